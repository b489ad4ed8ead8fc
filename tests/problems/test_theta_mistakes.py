"""Angles, or diag(θ), given in place of reflection coefficients."""

import pytest
import torch

from irs_torch import ADMMAPG, RicianScenario, spectral_efficiency

CHANNELS = RicianScenario(3, 2, 4).sample(1, seed=0).select(0)
ANGLES = torch.tensor([0.3, 2.0, -3.0, 1.0])
THETA = torch.exp(1j * ANGLES)


def score(theta):
    return spectral_efficiency(CHANNELS, theta, torch.eye(3, 2), 10.0)


def start(theta):
    return ADMMAPG(0, backend="torch")(CHANNELS, 10.0, theta0=theta).se


def score_under_vmap(theta):
    return torch.func.vmap(score, in_dims=-1)(torch.stack([theta] * 3, -1))


@pytest.mark.parametrize("use", [score, start, score_under_vmap])
@pytest.mark.parametrize(
    ("theta", "cause"),
    [(ANGLES, "angles"), (torch.pi * (ANGLES > 0), "angles"), (THETA.diag(), "diagonal matrix")],
)
def test_a_mistake_draws_a_warning(use, theta, cause):
    with pytest.warns(UserWarning, match=cause):
        use(theta)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("use", [score, start, score_under_vmap])
@pytest.mark.parametrize(
    "theta", [ANGLES.sign(), ANGLES > 0, torch.zeros(4, 4), THETA.expand(4, 4), 0.8 * ANGLES.sign()]
)
def test_coefficients_do_not(use, theta):
    assert use(theta).isfinite().all()


@pytest.mark.filterwarnings("error")
def test_real_amplitudes_are_scored_as_given_under_any_transform():
    amplitudes = (ANGLES / 3).expand(4, 4)
    compiled = torch.compile(score, fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(amplitudes), score(amplitudes + 0j))
    assert torch.func.grad(lambda theta: score(theta).sum())(amplitudes).abs().min() > 0
