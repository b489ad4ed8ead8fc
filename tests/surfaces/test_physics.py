"""Connected, STAR, coupled and active surfaces, and physics of a user's own."""

import numpy as np
import pytest
import torch
from links import KINDS, draw
from numpy_physics import rate_and_budget, violation
from physics import scattering, surfaces
from quick_solvers import short
from shared_data import DATA, needs_data
from torch.testing import assert_close
from watchers import LargestDecomposition

from irs_torch import (
    ADMMAPG,
    ActiveSurface,
    Channels,
    ConnectedSurface,
    CoupledSurface,
    ImplicitGradient,
    MultiUserChannels,
    Problem,
    RicianScenario,
    StarSurface,
    make_solver,
    spectral_efficiency,
    user_rates,
)

NAMES = list(surfaces())
SHAPES = {"groups": (2, 3, 3), "reciprocal": (1, 6, 6), "star": (2, 6), "quadrature": (2, 6)}


def surface_for(kind, name):
    return surfaces(3 if kind == "multi-user" else 1)[name]


def assert_true_and_feasible(surface, channels, found, power, noise, is_absent=False):
    for k, se in enumerate(found.se):
        links = [link.numpy().astype(complex) for link in channels.select(k)]
        theta, precoder = (part[k].numpy().astype(complex) for part in found[:2])
        rate, budget = rate_and_budget(surface, channels.kind, links, theta, precoder, power, noise)
        assert se.item() == pytest.approx(rate, rel=1e-4)
        assert is_absent or violation(surface, theta, budget) < 1e-4
        assert (abs(precoder) ** 2).sum((-2, -1)).mean() == pytest.approx(precoder.shape[-1], 1e-4)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", KINDS)
@torch.inference_mode()
def test_designs_are_feasible_and_their_rates_are_true(kind, name):
    channels, surface, rates = draw(kind).to(torch.cfloat), surface_for(kind, name), {}
    for method in ("unfolded", "lbfgs", "random", "no-irs"):
        found = short(method, 6)(channels, 3.0, 2.0, surface=surface)
        assert (found.theta.shape[1:], found.theta.dtype) == (SHAPES.get(name, (6,)), torch.cfloat)
        assert_true_and_feasible(surface, channels, found, 3.0, 2.0, method == "no-irs")
        scored = spectral_efficiency(channels, *found[:2], 3.0, 2.0, surface=surface)
        assert_close((scored, found.history[:, -1]), (found.se, found.se), rtol=1e-4, atol=0)
        rates[method] = found.se.mean()
    assert min(rates["unfolded"], rates["lbfgs"]) > 1.1 * max(rates["random"], rates["no-irs"])
    assert_close(user_rates(channels, *found[:2], 3.0, 2.0, surface=surface).sum(-1), found.se)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", ["wideband", "multi-user"])
@torch.no_grad()
def test_neighbours_common_links_and_warm_starts(kind, name):
    channels, surface = draw(kind), surface_for(kind, name)
    channels = channels._replace(
        to_irs=channels.to_irs[0, :1] if kind == "wideband" else channels.to_irs[0]
    )
    solver, levels = short("lbfgs", 5, restarts=1), (2.0, torch.tensor([1.0, 2.0, 3.0]))
    found = solver(channels, *levels, surface=surface)
    assert_close(solver(channels.select(1), 2.0, 2.0, surface=surface).se, found.se[1])
    assert_close(surface.coefficients(surface.controls(found.theta)), found.theta)
    warm = short("unfolded", 1)(channels, *levels, theta0=found, surface=surface)
    assert (warm.se >= 0.9999 * found.se).all()
    assert solver(channels.select(slice(0)), 2.0, surface=surface).se.shape == (0,)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("mode", ["implicit", "unrolled"])
def test_dead_links_give_finite_results_and_gradients(name, mode):
    links = draw("narrowband")
    links.from_irs[0], links.to_irs[1, :3], links.direct[:2] = 0, 0, 0
    links = links.map(torch.Tensor.requires_grad_)
    surface = surfaces()[name]
    found = short("unfolded", 2, gradient=mode)(links, 2.0, surface=surface)
    assert all(grad.isfinite().all() for grad in torch.autograd.grad(found.se.sum(), links))
    assert surface.miss(found.theta.detach()).max() < 1e-6


def slope(solve, channels, step):
    """Along one direction of the channels: as found, and by central differences."""
    direction = [
        torch.randn(x.shape, dtype=x.dtype, generator=torch.Generator().manual_seed(1))
        for x in channels
    ]

    def value(x):
        return solve(type(channels)(*(a + x * b for a, b in zip(channels, direction, strict=True))))

    origin = torch.zeros((), dtype=torch.float64, requires_grad=True)
    with torch.no_grad():
        true = (value(origin + step) - value(origin - step)) / (2 * step)
    return torch.autograd.grad(value(origin), origin)[0], true


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", ["narrowband", "multi-user"])
def test_the_unrolled_gradient_is_exact(kind, name):
    def solve(links):
        found = short("unfolded", 2)(links, 0.5, surface=surface_for(kind, name))
        return found.se.sum() + found.theta.real.sum()

    assert_close(*slope(solve, draw(kind, (1,)), 1e-6), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_the_implicit_gradient_is_that_of_the_optimum(name):
    surface = surfaces()[name]
    steps = 250 if name == "groups" else 80  # its optimum is nearly flat
    solver = make_solver("lbfgs", iterations=steps, gradient=ImplicitGradient(steps))
    channels = draw("narrowband", (1,), 1, 1) if name == "active" else draw("narrowband", (1,))

    def solve(links):  # the channel, since θ is free in the directions that it does not use
        found = solver(links, 0.5, surface=surface)
        return found.se.sum() + surface.channel(channels, found.theta).imag.sum()

    assert_close(*slope(solve, channels, 1e-3), rtol=0.05, atol=0.01)


@pytest.mark.parametrize("mode", ["unrolled", "smoothed"])
@pytest.mark.parametrize("name", NAMES)
def test_the_layers_can_be_trained(name, mode):
    solver = short("unfolded", 2, gradient=mode)
    solver(draw("narrowband"), 1.0, surface=surfaces()[name]).se.sum().backward()
    assert 0 < solver.schedule.log_tau.grad.norm() < np.inf


@pytest.mark.parametrize("reciprocal", [False, True])
@pytest.mark.parametrize("size", [2, 8, 32])
@torch.no_grad()
def test_a_connected_surface_reaches_its_closed_form(size, reciprocal):
    direct, to_irs, from_irs = channels = draw("narrowband", (4,), 1, 1, 32)
    norms = (link.reshape(4, -1, size).norm(dim=-1) for link in (to_irs, from_irs))
    best = (1 + (direct.abs().flatten() + torch.mul(*norms).sum(-1)) ** 2).log2()
    surface = ConnectedSurface(size, reciprocal)
    for method, share in (("lbfgs", 1e-5), ("unfolded", 0.025)):
        found = make_solver(method)(channels, 1.0, surface=surface)
        assert_close(found.se, best, rtol=share, atol=0)
        assert_true_and_feasible(surface, channels, found, 1.0, 1.0)


@pytest.mark.parametrize(("budget", "own_noise"), [(1e-2, 1e-3), (10.0, 1.0), (1e4, 10.0)])
@torch.no_grad()
def test_an_active_surface_reaches_its_closed_form(budget, own_noise):
    direct, to_irs, from_irs = draw("narrowband", (4,), 1, 1, 16)
    r, t = from_irs.abs().square()[:, 0], 5 * to_irs.abs().square()[..., 0]
    best = (1 + (r * t / (own_noise * r + 2 * (t + own_noise) / budget)).sum(-1)).log2()
    links, surface = (0 * direct, to_irs, from_irs), ActiveSurface(budget, own_noise)
    for method, share in (("lbfgs", 1e-5), ("unfolded", 0.01)):
        assert_close(
            make_solver(method)(links, 5.0, 2.0, surface=surface).se, best, rtol=share, atol=0
        )


@torch.no_grad()
def test_noisy_amplifiers_leave_part_of_a_large_budget_unspent():
    """With any budget, the best that one antenna can get is the sum of the branches' SNRs."""
    direct, to_irs, _ = channels = draw("narrowband", (4,), 1, 1, 4)
    best = (1 + direct.abs().square().flatten() + to_irs.abs().square().sum((1, 2)) / 9).log2()
    found = make_solver("lbfgs")(channels, 1.0, surface=ActiveSurface(1e6, 9.0))
    assert_close(found.se, best, rtol=2e-3, atol=0)


@pytest.mark.parametrize("method", ["unfolded", "lbfgs"])
@pytest.mark.parametrize("kind", KINDS)
@torch.no_grad()
def test_groups_of_one_and_no_coupling_are_the_ideal_surface(kind, method):
    ideal = short(method, 4)(draw(kind), 2.0)
    for surface in (ConnectedSurface(1), CoupledSurface(np.zeros((6, 6)))):
        found = short(method, 4)(draw(kind), 2.0, surface=surface)
        assert_close((found.theta.flatten(1), found.se), (ideal.theta, ideal.se))


@pytest.mark.parametrize("kind", KINDS)
@torch.no_grad()
def test_a_large_block_is_solved_in_the_span_of_its_links(kind):
    channels, surface = draw(kind, (2,), 2, 1, 96, inner=2), ConnectedSurface(48)
    with LargestDecomposition() as largest:
        found = short("lbfgs", 30)(channels, 0.1, surface=surface)
    assert largest.size <= 12
    assert_true_and_feasible(surface, channels, found, 0.1, 1.0)
    whole = short("lbfgs", 30).solve(Problem.of(channels, 0.1, surface=surface))
    assert_close(found.se, whole.se, rtol=3e-3, atol=0)


@torch.no_grad()
def test_bits_on_a_coupled_surface_are_scored_with_the_coupling():
    channels, surface = draw("narrowband"), surfaces()["coupled"]
    for method in ("unfolded", "random"):
        found = short(method, bits=1)(channels, 2.0, surface=surface)
        assert set(found.theta.flatten().tolist()) == {1, -1}
        assert_true_and_feasible(surface, channels, found, 2.0, 1.0)


def test_an_impedance_model_gives_its_own_channel():
    z_rt, z_it, z_ri = (link.numpy() for link in draw("narrowband", ()))
    z_ii, reactances = 20 * scattering(6) + 60 * np.eye(6), np.linspace(-90, 70, 6)
    surface, links = CoupledSurface.from_impedances(z_ii, z_rt, z_it, z_ri)
    theta = torch.tensor((1j * reactances - 50) / (1j * reactances + 50))
    expected = (z_rt - z_ri @ np.linalg.solve(z_ii + np.diag(1j * reactances), z_it)) / 100
    np.testing.assert_allclose(surface.channel(links, theta), expected)


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (lambda: ConnectedSurface(4), {}, "group_size must divide the 6 elements"),
        (lambda: ConnectedSurface(0), {}, "group_size"),
        (lambda: ConnectedSurface(2), {"bits": 1}, "leave out the bits"),
        (lambda: StarSurface([0, 1]), {}, "2 entries, but the users number 1"),
        (lambda: StarSurface([2]), {}, "a 0 or a 1"),
        (lambda: StarSurface([0], "coupled"), {}, "unknown phases"),
        (lambda: CoupledSurface(scattering(6, 1.1)), {}, "not passive"),
        (lambda: CoupledSurface(scattering(5)), {}, "for 5 elements"),
        (lambda: ActiveSurface(-1, 1), {}, "power must be a positive"),
        (lambda: ActiveSurface(1, 1), {"bits": 2}, "leave out the bits"),
    ],
)
def test_bad_input_is_named(make, options, cause):
    with pytest.raises(ValueError, match=cause):
        short("lbfgs", **options)(draw("narrowband"), 1.0, surface=make())


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("method", ["ao", "pgm", "wmmse"])
def test_a_method_for_separate_elements_refuses(method, name):
    with pytest.raises(ValueError, match="use unfolded or lbfgs"):
        short(method)(draw("narrowband"), 1.0, surface=surfaces()[name])


@needs_data
@pytest.mark.parametrize(
    "file",
    [f"connected_{name}" for name in ("groups", "reciprocal", "users")]
    + ["star", "active_weak", "active_strong", "coupling_2", "coupling_4"],
)
@torch.no_grad()
def test_the_references_are_reached(file):
    with np.load(DATA / "references" / f"{file}.npz") as data:
        data = dict(data)
    direct, to_irs, from_irs = (torch.tensor(data[name]) for name in Channels._fields)
    kind = MultiUserChannels if direct.ndim == 4 else Channels
    if direct.shape[1:] == (1, 4, 4):
        kind, direct, from_irs = Channels, direct[:, 0], from_irs[:, 0]
    if "side" in data:
        surface, shares = StarSurface(data["side"], "quadrature"), (0.993, 0.985)
    elif "irs_power" in data:
        surface, shares = (
            ActiveSurface(data["irs_power"].item(), data["irs_noise"].item()),
            (0.99, 0.97),
        )
    elif "s_ii" in data:
        surface, shares, data["rate"] = (
            CoupledSurface(data["s_ii"]),
            (1, 0.993),
            np.log2(1 + data["gain"]),
        )
    else:
        surface, shares = (
            ConnectedSurface(data["group_size"].item(), data["symmetric"].item()),
            (1, 0.993),
        )
    channels, levels = kind(direct, to_irs, from_irs), (data["power"].item(), data["noise"].item())
    for method, share in zip(("lbfgs", "unfolded"), shares, strict=True):
        found = make_solver(method)(channels, *levels, surface=surface)
        assert found.se.mean() >= share * data.get("best_known_rate", data["rate"]).mean()
        assert_true_and_feasible(surface, channels, found, *levels)


@pytest.mark.parametrize("reciprocal", [True, False])
@pytest.mark.parametrize("smallest", [1e-4, 1e-6, 1e-8, 1e-12, 1e-16, 0])
def test_the_nearest_blocks_to_a_nearly_singular_point_are_unitary(smallest, reciprocal):
    surface, sizes = ConnectedSurface(4, reciprocal), torch.tensor([1, 0.3, smallest, smallest])
    turn = torch.linalg.qr(draw("narrowband", (20,), 4, 4).direct).Q
    turn[0] = torch.eye(4)
    point = (turn * sizes.double()) @ turn.mT
    nearest = surface.setting_set(4).nearest
    for found in (nearest(point), torch.func.vmap(nearest)(point)):
        assert surface.miss(found).max() < 1e-8
        assert_close((found.conj() * point).real.sum((-2, -1)), sizes.double().sum().expand(20))


@pytest.mark.parametrize("name", [*NAMES, "blocks of four"])
@torch.no_grad()
def test_the_papers_long_steps_stay_on_every_surface(name):
    scenario = RicianScenario(4, 2, 24, 6, "unit-modulus", gain_db=(-15, 0, -10), snr_db=5)
    surface = surfaces(elements=24).get(name, ConnectedSurface(4))
    for iterations in (3, 5):
        found = ADMMAPG(iterations)(scenario.sample(100, seed=0), scenario.power, surface=surface)
        assert surface.miss(found.theta).max() < 1e-5
