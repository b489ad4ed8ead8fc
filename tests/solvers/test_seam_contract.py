"""Every solver on every kind of problem and surface: it is right, or it refuses."""

from operator import methodcaller

import numpy as np
import pytest
import torch
from links import KINDS, draw, true_rates
from quick_solvers import declaring, short, shortest
from torch.testing import assert_close

from irs_torch import (
    ImplicitGradient,
    LossySurface,
    Solution,
    Solver,
    TabulatedSurface,
    estimate_channels,
    make_solver,
    spectral_efficiency,
)
from irs_torch.problems.narrowband import KINDS as PROBLEMS
from irs_torch.registry import SOLVERS

STATES = np.array([0.9, 0.6j, -0.7 - 0.1j])
SURFACES = {
    "ideal": None,
    "lossy": LossySurface(),
    "short range": LossySurface(0.4, 1.0, 0.5, (-2.0, 1.5)),
    "table": TabulatedSurface(STATES),
}
ANYTHING = {"unfolded", "lbfgs", "random", "no-irs"}
TAKES_KIND = {
    "narrowband": set(SOLVERS),
    "wideband": ANYTHING | {"admm-apg", "ao", "middle-subcarrier", "zero-forcing"},
    "multi-user": ANYTHING | {"wmmse"},
}
for each in ("wideband", "multi-user"):
    TAKES_KIND[each] |= declaring(methodcaller("takes_kind", each))
TAKES_LOSSY = ANYTHING | {"admm-apg", "ao", "middle-subcarrier", "wmmse", "zero-forcing"}
TAKES_LOSSY |= declaring(lambda solver: solver.any_surface)
NEEDS_HOPS = {"ao"} | declaring(lambda solver: not solver.takes_cascades)
WEIGHTS = torch.tensor([1.0, 0.5, 2.0], dtype=torch.float64)


def weights_for(kind):
    return {"weights": WEIGHTS} if kind == "multi-user" else {}


def assert_on_surface(theta, surface, bits):
    theta = theta.numpy()
    if isinstance(surface, TabulatedSurface):
        assert abs(theta[..., None] - STATES).min(-1).max() < 1e-6
    else:
        surface, phase = surface or LossySurface(1.0), np.angle(theta)
        dip = ((np.sin(phase - surface.offset) + 1) / 2) ** surface.exponent
        amplitude = (1 - surface.min_amplitude) * dip + surface.min_amplitude
        np.testing.assert_allclose(abs(theta), amplitude, atol=1e-5)
        assert surface.phase_range[0] - 1e-5 <= phase.min()
        assert phase.max() <= surface.phase_range[1] + 1e-5
    assert bits is None or len(np.unique(theta.round(5))) <= 2**bits


@pytest.mark.parametrize(("bits", "dtype"), [(None, torch.cdouble), (1, torch.cfloat)], ids=str)
@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SOLVERS)
@torch.inference_mode()
def test_the_design_is_feasible_and_its_rate_is_true(name, kind, surface, bits, dtype):
    channels, solver = draw(kind, (2, 1)).to(dtype), shortest(name, bits=bits)
    streams, surface = 1 if bits else 2, SURFACES[surface]
    options = {"streams": streams, "surface": surface, **weights_for(kind)}
    is_lossy = isinstance(surface, LossySurface)
    if (name, kind) == ("zero-forcing", "multi-user"):  # test_zero_forcing.py has sizes that fit
        with pytest.raises(ValueError, match=r"^zero forcing"):
            solver(channels, 3.0, 2.0, **options | {"streams": 2})
        return
    if name not in TAKES_KIND[kind] or (is_lossy and name not in TAKES_LOSSY):
        with pytest.raises(
            ValueError, match=r"^\w+ (solves|designs) only [^\n]*use unfolded, lbfgs"
        ):
            solver(channels, 3.0, 2.0, **options)
        return
    theta, precoder, se, history = solver(channels, 3.0, 2.0, **options)
    inner = () if kind == "narrowband" else (3,)
    assert (theta.shape, precoder.shape) == ((2, 1, 6), (2, 1, *inner, 3, streams))
    assert theta.dtype == precoder.dtype == dtype
    if name != "no-irs":
        assert_on_surface(theta, surface, bits)
    powers = (abs(precoder.numpy()) ** 2).sum((-2, -1)).reshape(2, -1).mean(-1)
    np.testing.assert_allclose(powers, streams, rtol=1e-5)
    rates = true_rates(channels, theta, precoder, 1.5)
    rate = rates @ WEIGHTS.numpy() if kind == "multi-user" else rates.mean(-1)
    scored = spectral_efficiency(channels, theta, precoder, 3.0, 2.0, **weights_for(kind))
    for claimed in (se, history[..., -1], scored):
        np.testing.assert_allclose(claimed, rate, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for kind in KINDS for name in sorted(TAKES_KIND[kind])]
)
@torch.inference_mode()
def test_a_cascade_gets_the_design_of_its_hops_or_is_refused(name, kind):
    channels, solver = draw(kind, (2, 1)), shortest(name)
    channels = channels._replace(to_irs=channels.to_irs[0, 0], from_irs=channels.from_irs[0])
    if name in NEEDS_HOPS:
        refusal = rf"^{type(solver).__name__} needs the two hops[^\n]*use unfolded or lbfgs$"
        with pytest.raises(ValueError, match=refusal):
            solver(channels.cascaded(), 3.0)
        return
    found = solver(channels.cascaded(), 3.0)
    assert_close(found.se, solver(channels, 3.0).se)
    assert_close(found.se, spectral_efficiency(channels, found.theta, found.precoder, 3.0))
    assert solver(channels.cascaded().select(slice(0)), 3.0).se.shape == (0,)


@pytest.mark.parametrize("kind", KINDS)
def test_the_solvers_that_a_refusal_names_do_take_that_kind(kind):
    assert set(PROBLEMS[kind].solver_names) <= TAKES_KIND[kind]


OTHER_KINDS = [
    (name, kind) for kind in ("wideband", "multi-user") for name in sorted(TAKES_KIND[kind])
]


@pytest.mark.parametrize(("name", "kind"), OTHER_KINDS)
@torch.no_grad()
def test_units_neighbours_and_broadcasting_do_not_matter(name, kind):
    solver, channels = shortest(name), draw(kind)
    channels = channels._replace(to_irs=channels.to_irs[0])
    se = solver(channels, 2.0).se
    assert_close(solver(channels.select(0), 2.0).se, se[0])
    assert_close(solver(channels.select(0), torch.tensor([2.0, 5.0])).se[0], se[0])
    assert solver(channels.select(slice(0)), 2.0).se.shape == (0,)
    direct, to_irs, from_irs = channels.to(torch.cfloat)
    tiny = type(channels)(direct * 1e-10, to_irs * 1e-10, from_irs)
    assert_close(solver(tiny, 2.0, 1e-20).se, se.float(), rtol=1e-3, atol=0)


@pytest.mark.parametrize("dtype", [torch.cfloat, torch.cdouble])
@pytest.mark.parametrize("mode", ["implicit", "unrolled"])
@pytest.mark.parametrize("surface", ["ideal", "lossy"])
@pytest.mark.parametrize("kind", KINDS)
def test_gradients_stay_finite_on_degenerate_channels(kind, surface, mode, dtype):
    usual = draw(kind, (1,)).to(dtype)
    dead_row = usual._replace(direct=0 * usual.direct, from_irs=usual.from_irs.clone())
    dead_row.from_irs[:, 0] = 0
    for channels in (usual.map(torch.zeros_like), usual.map(torch.ones_like), dead_row):
        links = channels.map(lambda link: link.clone().requires_grad_())
        theta, precoder, se, _ = short("unfolded", gradient=mode)(
            links, 10.0, surface=SURFACES[surface]
        )
        (se.sum() + theta.real.sum() + precoder.real.sum()).backward()
        assert all(link.grad.isfinite().all() for link in links)


def slopes(solve, kind, quantity, step=1e-6):
    """In the power, along one direction of the channels and in a weight: found, and true."""
    channels, direction = draw(kind, (1,)), draw(kind, (1,), seed=1)

    def value(x):
        moved = type(channels)(*(a + x[1] * b for a, b in zip(channels, direction, strict=True)))
        weights = {"weights": WEIGHTS + x[2] * torch.eye(3)[0]} if kind == "multi-user" else {}
        return quantity(solve(moved, 0.5 + x[0], **weights)).sum()

    origin = torch.zeros(3, dtype=torch.float64, requires_grad=True)
    with torch.no_grad():
        true = torch.stack([value(h) - value(-h) for h in step * torch.eye(3).double()]) / 2 / step
    return torch.autograd.grad(value(origin), origin)[0], true


@pytest.mark.parametrize("surface", ["ideal", "lossy"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("streams", [1, 2])
def test_the_unrolled_gradient_is_exact(kind, surface, streams):
    solver = short("unfolded")

    def solve(*arguments, **weights):
        return solver(*arguments, streams=streams, surface=SURFACES[surface], **weights)

    found, true = slopes(solve, kind, lambda s: s.se + s.theta.real.sum() + s.precoder.imag.sum())
    assert_close(found, true, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("kind", KINDS)
def test_the_implicit_gradient_of_a_converged_rate_is_true(kind, surface):
    solver = make_solver("lbfgs", iterations=60)

    def solve(*arguments, **weights):
        return solver(*arguments, surface=SURFACES[surface], **weights)

    assert_close(*slopes(solve, kind, lambda solution: solution.se), rtol=0.02, atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "surface"), [("narrowband", "lossy"), ("wideband", "ideal"), ("multi-user", "ideal")]
)
def test_a_long_series_gives_the_true_gradient_of_theta(kind, surface):
    solver = make_solver("lbfgs", iterations=60, gradient=ImplicitGradient(steps=100))

    def solve(*arguments, **weights):
        return solver(*arguments, surface=SURFACES[surface], **weights)

    assert_close(*slopes(solve, kind, lambda design: design.theta.imag, 1e-3), rtol=0.03, atol=3e-3)


@pytest.mark.filterwarnings("ignore:.*should not be instantiated", "ignore:.*torch.jit.script")
@pytest.mark.parametrize(("kind", "surface"), [("wideband", "lossy"), ("multi-user", "ideal")])
def test_torch_func_works(kind, surface):
    solver, channels = short("unfolded", gradient="implicit"), draw(kind)

    def loss(*links):
        solution = solver(KINDS[kind](*links), 2.0, surface=SURFACES[surface])
        return solution.se.sum() + solution.theta.real.sum()

    links = channels.map(lambda link: link.clone().requires_grad_())
    expected = torch.autograd.grad(loss(*links), links)
    assert_close(torch.func.vmap(torch.func.grad(loss, (0, 1, 2)))(*channels), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_estimates_keep_their_kind(kind):
    assert type(estimate_channels(draw(kind), nmse_db=-10, seed=0)) is KINDS[kind]


def test_a_users_solver_is_given_only_what_it_declares():
    class Align(Solver):
        def solve(self, problem):
            pull = problem.rate_pull(problem.modes(problem.theta0))
            return Solution.at(problem, problem.surface.project(pull.sgn()))

    solver = Align()
    assert_on_surface(
        solver(draw("narrowband"), 1.0, surface=SURFACES["table"]).theta, SURFACES["table"], None
    )
    for kind, surface in [("wideband", None), ("narrowband", LossySurface())]:
        with pytest.raises(ValueError, match=r"Align \w+ only"):
            solver(draw(kind), 1.0, surface=surface)
    Align.channel_kinds, Align.any_surface = None, True
    assert_on_surface(
        solver(draw("multi-user"), 1.0, surface=LossySurface()).theta, LossySurface(), None
    )
