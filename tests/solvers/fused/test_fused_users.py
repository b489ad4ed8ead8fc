"""The kernel for several users, against the tensor path."""

import numpy as np
import pytest
import torch
from links import draw
from torch.testing import assert_close

from irs_torch import GeometricScenario, MultiUserChannels, make_solver

pytest.importorskip("numba")
pytestmark = pytest.mark.usefixtures("without_a_graph")


def assert_agree(channels, power, iterations=6, **keywords):
    """In single precision, since each precision is compiled by itself."""
    fused, tensors = (
        make_solver("unfolded", iterations=iterations, backend=backend)(
            channels.to(torch.cfloat), power, **keywords
        )
        for backend in ("fused", "torch")
    )
    assert_close(fused.history, tensors.history, rtol=2e-4, atol=1e-12)
    assert_close(fused[:2], tensors[:2], rtol=0, atol=2e-2)
    assert_close(fused.se, fused.history[..., -1], rtol=0, atol=0)


@pytest.mark.parametrize("power", [1e-6, 0.1, 1e3])
@pytest.mark.parametrize(
    "sizes", [(8, 21, 4), (2, 16, 7), (1, 3, 2), (5, 40, 8), (3, 1, 1), (16, 20, 5)], ids=str
)
def test_any_sizes_and_snr(sizes, power):
    transmit, elements, users = sizes
    weights = np.random.default_rng(0).uniform(0.5, 2, (5, users))
    assert_agree(draw("multi-user", (5,), transmit, 1, elements, users), power, weights=weights)


def test_all_layers_on_users_who_are_alike():
    scenario = GeometricScenario(users=6, receive_antennas=1, elements=16)
    assert_agree(scenario.sample(8, seed=0), scenario.power, iterations=20)


def test_a_surface_that_passes_one_beam():
    direct, to_irs, from_irs = draw("multi-user", (8,), 4, 1, 32, inner=4)
    assert_agree(MultiUserChannels(0 * direct, to_irs[:, :, :1] * to_irs[:, :1], from_irs), 1.0)


def test_dead_users_identical_users_and_no_channel_at_all():
    channels = draw("multi-user", (4,), receive=1, inner=4)
    for link in (channels.direct, channels.from_irs):
        link[0, 1], link[1], link[2] = 0, link[1, 0].clone(), 0
    assert_agree(channels, 10.0, weights=[[1, 1, 1, 1]] * 3 + [[0, 1, 0, 2]])


@pytest.mark.parametrize("iterations", [0, 2])
def test_common_links_and_batches_of_any_shape(iterations):
    direct, to_irs, from_irs = draw("multi-user", (3,), receive=1)
    channels = MultiUserChannels(direct, to_irs[0], from_irs[:, :1])
    assert_agree(channels, torch.tensor([[1.0], [5.0]]), iterations)
    assert_agree(channels.select(0), 2.0, iterations)
    assert_agree(channels.select(slice(0)), 2.0, iterations)


def test_nan_is_named_and_leaves_nothing_behind():
    channels = draw("multi-user", receive=1).to(torch.cfloat)
    for name, link in channels._asdict().items():
        spoilt = link.clone()
        spoilt[1].view(-1)[0] = torch.nan
        with pytest.raises(ValueError, match=f"{name} must be finite"):
            make_solver("unfolded", backend="fused")(channels._replace(**{name: spoilt}), 1.0)
    assert_agree(channels, 1.0)


@pytest.mark.parametrize(
    ("sizes", "options", "keywords", "cause"),
    [
        ({"receive": 2}, {}, {}, "one antenna each"),
        ({"receive": 1, "inner": 9}, {}, {}, "up to 8"),
        ({"receive": 1}, {"keep_best": True}, {}, "without keep_best"),
    ],
)
def test_what_it_cannot_run_is_named(sizes, options, keywords, cause):
    solver = make_solver("unfolded", backend="fused", **options)
    with pytest.raises(ValueError, match=cause):
        solver(draw("multi-user", **sizes), 1.0, **keywords)


def test_one_compilation_serves_every_layout_of_the_weights():
    from irs_torch.solvers.fused.launch_users import _kernel

    solver, channels = make_solver("unfolded", iterations=1), draw("multi-user", (3,), receive=1)
    for weights in (None, [1, 2, 3], torch.ones(3, 3), torch.ones(3, 3).T):
        for links in (channels, channels.select(0)):
            solver(links, 1.0, weights=weights)
    dtypes = [signature[0][0].dtype for signature in _kernel.signatures]
    assert len(dtypes) == len(set(dtypes))
