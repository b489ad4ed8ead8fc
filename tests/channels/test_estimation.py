import pytest
import torch

from irs_torch import RicianScenario, estimate_channels

TRUTH = RicianScenario(gain_db=(-80, 0, 20)).sample(200, seed=0)


def test_delta_sets_the_variance_of_equation_19():
    error = estimate_channels(TRUTH, delta=0.4, seed=0).direct - TRUTH.direct
    expected = 0.4 * TRUTH.direct.abs().square().sum((1, 2)).mean() / 8
    assert error.abs().square().mean().item() == pytest.approx(expected.item(), rel=0.05)


def test_the_nmse_is_relative_to_each_link():
    for true, estimate in zip(TRUTH, estimate_channels(TRUTH, nmse_db=-10, seed=0), strict=True):
        assert ((estimate - true).norm() / true.norm()).item() ** 2 == pytest.approx(0.1, rel=0.05)


def test_the_seed_decides_the_error():
    first, again, other = (estimate_channels(TRUTH, delta=0.1, seed=s).direct for s in (0, 0, 1))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


@pytest.mark.parametrize(
    ("error", "cause"),
    [({}, "either"), ({"delta": 1, "nmse_db": 0}, "either"), ({"delta": -1}, "negative")],
)
def test_a_bad_error_is_named(error, cause):
    with pytest.raises(ValueError, match=cause):
        estimate_channels(TRUTH, **error)
