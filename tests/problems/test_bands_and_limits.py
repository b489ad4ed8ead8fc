"""Users on a band, draws, dispersive elements and power limits: simpler cases and closed forms."""

import numpy as np
import pytest
import torch
from bands import draw, rates, resonators, usage
from quick_solvers import short
from torch.testing import assert_close

from irs_torch import (
    DispersiveSurface,
    Draws,
    LeastPower,
    PowerLimits,
    Secrecy,
    TabulatedSurface,
    make_solver,
    precode,
)

HALVES = PowerLimits([0, 0, 1, 1], [0.8, 0.2])
CASES = {
    "users on a band": ("wideband multi-user", {}),
    "draws": ("narrowband draws", {}),
    "draws of users": ("wideband multi-user draws", {"objective": "min-rate"}),
    "limits": ("multi-user", {"limits": HALVES}),
    "dispersive": ("wideband multi-user", {"surface": resonators()}),
}


def solver_of(name):
    return make_solver(name, **{"iterations": 40} if name == "lbfgs" else {})


@pytest.mark.parametrize("name", ["unfolded", "lbfgs"])
@pytest.mark.parametrize(
    ("kind", "axis", "objective"),
    [
        ("multi-user", "F", None),
        ("multi-user", "F", "min-rate"),
        ("wideband", "U", None),
        ("narrowband", "D", None),
        ("multi-user", "D", Secrecy([0])),
        ("wideband multi-user", "D", None),
    ],
)
@torch.no_grad()
def test_an_axis_of_length_one_changes_no_rate(name, kind, axis, objective):
    channels, solver = draw(kind, (8,), Mi=16), solver_of(name)
    simple, longer = (
        solver(x, 0.3, objective=objective).value for x in (channels, channels.with_axis(axis))
    )
    assert_close(longer.mean(), simple.mean(), rtol=0.005, atol=0)


@pytest.mark.parametrize("name", ["unfolded", "lbfgs"])
@pytest.mark.parametrize("kind", ["wideband", "wideband multi-user"])
@pytest.mark.parametrize("states", [[0.9, -0.8j], [0.9, 0.6j, -0.7, -0.8j]], ids=len)
@torch.no_grad()
def test_flat_states_give_the_rate_of_a_plain_table(name, kind, states):
    channels, solver = draw(kind, (8,), Mi=16), solver_of(name)
    surfaces = TabulatedSurface(states), DispersiveSurface(np.outer(states, np.ones(4)))
    plain, flat = (solver(channels, 0.3, surface=surface).se.mean() for surface in surfaces)
    assert_close(flat, plain, rtol=0.005, atol=0)


@torch.no_grad()
def test_one_transmitter_is_no_limit():
    channels, solver = draw("multi-user"), short("unfolded")
    assert_close(solver(channels, 2.0, limits=PowerLimits([0] * 4)), solver(channels, 2.0))


@pytest.mark.parametrize("kind", ["narrowband", "wideband", "multi-user", "wideband multi-user"])
@torch.no_grad()
def test_each_draw_gets_its_own_best_precoder(kind):
    channels, theta = draw(kind, (2, 3), Mr=2), torch.ones(6, dtype=torch.cdouble)
    alone = precode(channels, theta, 0.3).se.mean(-1)
    assert_close(precode(Draws(channels), theta, 0.3).se, alone, rtol=1e-3, atol=0)


@torch.no_grad()
def test_users_take_turns_where_they_cannot_be_told_apart():
    channels = draw("wideband multi-user", (1,), U=1, F=1, Mt=1)
    alike = channels._replace(direct=channels.direct.expand(1, 4, 4, 1, 1))
    alone = precode(channels, torch.ones(6) + 0j, 100.0).se
    assert precode(alike, torch.ones(6) + 0j, 100.0, objective="min-rate").value >= 0.99 * alone / 4


@pytest.mark.parametrize("kind", ["narrowband", "multi-user", "narrowband draws"])
@torch.no_grad()
def test_one_antenna_at_the_user_gets_every_antenna_in_phase_at_its_limit(kind):
    channels, shares = draw(kind, U=1), np.array([0.1, 0.2, 0.3, 0.4])
    # One antenna is 60 dB weaker than the rest, and all are at a real path loss.
    gains = torch.tensor([1e-8, 1e-5, 1e-5, 1e-5])
    channels = channels._replace(direct=channels.direct * gains, to_irs=channels.to_irs * gains)
    limits, theta = PowerLimits(range(4), shares), torch.ones(6) + 0j
    amplitudes = abs(channels.effective(theta).numpy()) @ np.sqrt(shares * 1e10)
    best = np.log2(1 + amplitudes**2).reshape(2, -1).mean(-1)
    np.testing.assert_allclose(precode(channels, theta, 1e10, limits=limits).se, best, rtol=1e-5)


@torch.no_grad()
def test_the_least_power_moves_to_other_transmitters_once_one_is_at_its_limit():
    channels = draw("narrowband", (1,), Mt=2)._replace(direct=torch.tensor([[[2.0 + 0j, 1.0]]]))
    # An SNR of 15 takes 3 with no limits. With 1 at the strong antenna, the other needs (√15 − 2)².
    call = {"objective": LeastPower(4.0), "limits": PowerLimits([0, 1], [0.1, 0.9])}
    found = precode(channels, torch.zeros(6) + 0j, 10.0, **call)
    assert found.value.item() == pytest.approx(1 + (15**0.5 - 2) ** 2, rel=1e-3)
    assert usage(channels, found.precoder, call["limits"]).max() <= 1
    assert precode(channels, torch.zeros(6) + 0j, 5.0, **call).value.item() == np.inf


@torch.no_grad()
def test_a_dispersive_design_is_near_the_best_of_all_settings():
    channels, surface = draw("wideband", (6,), Mi=5, Mt=2), resonators(states=4, width=1.5)
    every = surface.coefficients(torch.cartesian_prod(*[torch.arange(4)] * 5)).unsqueeze(1)
    best = precode(channels, every, 0.1, surface=surface).se.amax(0)
    found = make_solver("unfolded")(channels, 0.1, surface=surface)
    assert (found.se <= best * (1 + 1e-9)).all()
    assert found.se.mean() >= 0.98 * best.mean()
    assert_close(surface.coefficients(surface.controls(found.theta)), found.theta)
    true = rates(channels, found.theta, found.precoder, 0.1, by_subcarrier=True)
    np.testing.assert_allclose(found.se, true[:, 0])


@pytest.mark.parametrize("case", CASES)
@torch.no_grad()
def test_cascades_neighbours_units_and_warm_starts(case):
    kind, call = CASES[case]
    channels, solver = draw(kind), short("unfolded")
    found = solver(channels, 2.0, **call)
    assert_close(solver(channels.cascaded(), 2.0, **call).value, found.value)
    assert_close(solver(channels.select(1), 2.0, **call).value, found.value[1])
    assert solver(channels.select(slice(0)), 2.0, **call).se.shape == (0,)
    direct, to_irs, from_irs = channels.to(torch.cfloat)
    tiny = solver(type(channels)(direct * 1e-9, to_irs * 1e-9, from_irs), 2.0, 1e-18, **call)
    assert_close(tiny.value, found.value.float(), rtol=1e-3, atol=0)
    assert (short("lbfgs")(channels, 2.0, theta0=found, **call).value >= found.value - 1e-6).all()


@pytest.mark.parametrize("case", CASES)
def test_the_implicit_gradient_is_true(case):
    (kind, call), solver = CASES[case], make_solver("lbfgs", iterations=40)
    channels, direction = draw(kind, (1,), Mi=4), draw(kind, (1,), seed=1, Mi=4)

    def value(x):
        moved = type(channels)(*(a + x * b for a, b in zip(channels, direction, strict=True)))
        return solver(moved, 0.5 + x, **call).value.sum()

    origin = torch.zeros((), dtype=torch.float64, requires_grad=True)
    with torch.no_grad():
        true = (value(origin + 1e-3) - value(origin - 1e-3)) / 2e-3
    assert_close(torch.autograd.grad(value(origin), origin)[0], true, rtol=0.03, atol=1e-3)


@pytest.mark.parametrize("mode", ["implicit", "unrolled"])
@pytest.mark.parametrize("case", CASES)
def test_gradients_stay_finite_on_degenerate_channels(case, mode):
    kind, call = CASES[case]
    usual = draw(kind, (1,))
    dead = usual._replace(direct=0 * usual.direct, from_irs=usual.from_irs.clone())
    dead.from_irs[:, 0] = 0
    parts = usual.map(torch.zeros_like), usual.map(torch.ones_like), dead
    links = type(usual)(*(torch.cat(each).requires_grad_() for each in zip(*parts, strict=True)))
    found = short("unfolded", 2, gradient=mode)(links, 10.0, **call)
    (found.value.sum() + found.theta.real.sum() + found.precoder.real.sum()).backward()
    assert all(link.grad.isfinite().all() for link in links)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PowerLimits([1, 1, 2]), "counted from 0 with none left out"),
        (lambda: PowerLimits([0, 0.5]), "counted from 0"),
        (lambda: PowerLimits([]), "list of real numbers"),
        (lambda: PowerLimits([0, 1], [1.0, 2.0]), "add up to 1, got 3"),
        (lambda: PowerLimits([0, 1], [1.0]), "1 entries, but the groups number 2"),
        (lambda: PowerLimits([0, 1], [1.0, 0.0]), "a share must be"),
        (lambda: short("lbfgs")(draw("narrowband"), 1.0, limits=[0, 1]), "must be PowerLimits"),
        (lambda: short("lbfgs")(draw("narrowband", Mt=3), 1.0, limits=HALVES), "name 4 antennas"),
        (lambda: DispersiveSurface([0.5, 0.2]), "a column for each subcarrier"),
        (lambda: DispersiveSurface([[0.5, 0.2], [0.1, 2.0]]), "state 1 has a magnitude of 2"),
        (lambda: short("lbfgs")(draw("wideband", F=3), 1.0, surface=resonators()), "have 3"),
    ],
)
def test_mistakes_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("kind", ["narrowband", "multi-user"])
def test_more_draws_than_fit_are_refused_at_once(kind):
    many = draw(kind, (1,)).map(lambda link: link.expand(10**9, *link.shape[1:]))
    with pytest.raises(ValueError, match="1,000,000,000 subcarriers or draws"):
        short("unfolded")(Draws(many), 1.0)
