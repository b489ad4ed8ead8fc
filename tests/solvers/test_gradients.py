"""Both gradient modes, for every solver in the registry."""

import runpy
import warnings
from pathlib import Path

import pytest
import torch
from degenerate import DEGENERATE
from quick_solvers import NO_ITERATIONS, declaring, short, shortest
from torch.testing import assert_close

from irs_torch import (
    ADMMAPG,
    Channels,
    ImplicitGradient,
    Problem,
    RicianScenario,
    Solution,
    Solver,
    load_pretrained,
    make_solver,
)
from irs_torch.registry import SOLVERS

EXAMPLES = Path(__file__).parents[2] / "train"
SCENARIO = RicianScenario(3, 2, 6)
CHANNELS, DIRECTION = (SCENARIO.sample(3, seed, torch.complex128) for seed in (0, 1))
IMPLICIT_BY_DEFAULT = {"lbfgs", "pgm", "spgm", "ladmm", "middle-subcarrier", "zero-forcing"}
IMPLICIT_BY_DEFAULT |= declaring(lambda solver: str(solver.gradient) == "implicit")
CASES = [
    (name, mode)
    for name in SOLVERS
    for mode in ("implicit", "unrolled")
    if mode == "implicit" or name not in IMPLICIT_BY_DEFAULT
]


def tracked(channels):
    return Channels(*(link.clone().requires_grad_() for link in channels))


def assert_matches_differences(solve, quantity, error):
    """Per sample, in the power and along one direction of the channels."""

    def value(shift, power):
        moved = (
            link + shift[:, None, None] * d for link, d in zip(CHANNELS, DIRECTION, strict=True)
        )
        return quantity(solve(Channels(*moved), power))

    point = [torch.full((3,), at, dtype=torch.float64, requires_grad=True) for at in (0.0, 2.0)]
    found = torch.autograd.grad(value(*point).sum(), point, materialize_grads=True)
    with torch.no_grad():
        for gradient, step in zip(found, 1e-5 * torch.eye(2, dtype=torch.float64), strict=True):
            up, down = (value(point[0] + s * step[0], point[1] + s * step[1]) for s in (1, -1))
            assert_close(gradient, (up - down) / 2e-5, rtol=error, atol=error / 20)


def everything(solution):
    return solution.se + solution.theta.real.sum(-1) + solution.precoder.imag.sum((-2, -1))


@pytest.mark.parametrize("name", [name for name, mode in CASES if mode == "unrolled"])
def test_an_unrolled_gradient_is_the_derivative_of_the_iterations(name):
    assert_matches_differences(short(name, gradient="unrolled"), everything, 1e-3)


def converged(name, gradient):
    """Started at its own optimum, so that the differences stay at that one."""
    solver = make_solver(name, gradient=gradient, iterations=800 if name == "dsm" else 300)
    start = solver(CHANNELS, 2.0).theta
    return lambda channels, power: solver(channels, power, theta0=start)


@pytest.mark.parametrize("name", ["lbfgs", "pgm", "spgm", "ladmm", "ao", "dsm"])
def test_a_converged_rate_has_its_true_gradient(name):
    assert_matches_differences(converged(name, "implicit"), lambda design: design.se, 0.02)


def test_a_long_series_gives_the_true_gradient_of_the_design():
    assert_matches_differences(converged("ao", ImplicitGradient(steps=200)), everything, 0.02)


def test_a_long_series_is_cut_short_away_from_an_optimum():
    links = tracked(RicianScenario(8, 8, 40).sample(4, seed=0))
    rates = [ADMMAPG(3, gradient=ImplicitGradient(steps))(links, 10.0).se for steps in (3, 60)]
    assert_close(*(torch.autograd.grad(se.sum(), links) for se in rates))


@pytest.mark.parametrize("name", SOLVERS)
def test_the_default_mode(name):
    assert (str(make_solver(name).gradient) == "implicit") == (name in IMPLICIT_BY_DEFAULT)


@pytest.mark.parametrize(("name", "mode"), CASES)
def test_no_field_is_detached_and_the_values_are_those_without_a_graph(name, mode):
    solver, links = short(name, gradient=mode), tracked(CHANNELS)
    solution = solver(links, 2.0)
    with torch.no_grad():
        error = 0 if mode == "implicit" else 1e-9
        assert_close(solution, solver(CHANNELS, 2.0), rtol=error, atol=error)
    fields = [solution.se, solution.precoder] + [solution.theta] * (name not in NO_ITERATIONS)
    for field in fields:
        gradients = torch.autograd.grad(field.real.sum(), links, retain_graph=True)
        assert all(g.abs().sum() > 1e-6 for g in gradients[: 1 if name == "no-irs" else 3])


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize(("name", "mode"), CASES)
def test_gradients_stay_finite_on_degenerate_channels(name, mode, dtype):
    solver = shortest(name, gradient=mode)
    solver.implicit_steps = min(solver.implicit_steps, 5)
    for case, channels in DEGENERATE.items():
        links, power = tracked(channels.to(dtype)), torch.tensor(10.0, requires_grad=True)
        (1e5 * everything(solver(links, power)).sum()).backward()
        assert all(value.grad.isfinite().all() for value in (*links, power)), case


@pytest.mark.parametrize("mode", ["implicit", "unrolled"])
def test_the_gradient_does_not_depend_on_the_units(mode):
    found = []
    for unit in (1.0, 1e-10):
        direct, to_irs, from_irs = links = tracked(CHANNELS.to(torch.complex64))
        scaled = Channels(direct * unit, to_irs * unit, from_irs)
        solution = short("unfolded", gradient=mode)(scaled, 2.0, unit**2)
        found.append(torch.autograd.grad(everything(solution).sum(), links))
    assert_close(*found, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("name", sorted(IMPLICIT_BY_DEFAULT))
def test_solvers_that_detach_are_never_unrolled(name):
    with pytest.raises(ValueError, match="no unrolled gradient"):
        make_solver(name, gradient="unrolled")
    solver, links = short(name), tracked(CHANNELS)
    direct = solver.solve(Problem.of(links, 2.0))
    assert_close(*(torch.autograd.grad(s.se.sum(), links) for s in (direct, solver(links, 2.0))))
    states = solver.iterate(Problem.of(links, 2.0)) if name != "middle-subcarrier" else ()
    assert not any(state.modes.rate.requires_grad for state in states)


def test_the_implicit_graph_does_not_grow_with_the_iterations():
    def saved(iterations, gradient):
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(lambda t: sizes.append(t.nbytes), id):
            ADMMAPG(iterations, gradient=gradient)(tracked(CHANNELS), 2.0)
        return sum(sizes)

    assert saved(4, "implicit") == saved(40, "implicit") < saved(40, "unrolled") / 5


def test_the_implicit_mode_runs_on_the_kernel():
    pytest.importorskip("numba")
    assert ADMMAPG(backend="fused", gradient="implicit")(tracked(CHANNELS), 2.0).se.requires_grad


@pytest.mark.parametrize(
    "build",
    [
        lambda: ADMMAPG(3, learn=("tau",), gradient="implicit"),
        lambda: make_solver("admm-apg", learn=("tau",), gradient="implicit", bits=2),
        lambda: load_pretrained("general-k10", gradient="implicit").requires_grad_(True),
    ],
)
def test_a_schedule_that_needs_a_gradient_is_not_left_without_one(build):
    with pytest.raises(ValueError, match=r"log_tau needs a gradient.*requires_grad_\(False\)"):
        build()(CHANNELS, 2.0)
    with torch.no_grad():
        assert build()(CHANNELS, 2.0).se.min() > 0


def test_a_deep_unrolled_stack_warns_once_and_only_when_the_inputs_get_a_gradient():
    solver = ADMMAPG(12, learn=("tau",))
    with warnings.catch_warnings(record=True, action="always") as caught:
        solver(CHANNELS, 2.0).se.sum().backward()
        torch.autograd.grad(solver(tracked(CHANNELS), 2.0).se.sum(), solver.parameters())
        assert not caught
        for _ in range(2):
            solver(tracked(CHANNELS), 2.0).se.sum().backward()
    assert ['gradient="implicit"' in str(each.message) for each in caught] == [True]


@pytest.mark.parametrize(
    ("name", "bits", "advice"),
    [
        ("unfolded", None, 'use gradient="unrolled"'),
        ("unfolded", 2, "has no gradient in theta0"),
        *(
            (name, bits, "has no gradient in theta0")
            for name in ("lbfgs", "pgm", "spgm", "ladmm", "middle-subcarrier")
            for bits in (None, 2)
        ),
    ],
)
def test_a_learned_start_is_advised_to_unroll_only_where_that_helps(name, bits, advice):
    start = torch.ones(6, dtype=torch.complex128, requires_grad=True)
    se = short(name, bits=bits, gradient=ImplicitGradient(1))(CHANNELS, 2.0, theta0=start).se
    with pytest.warns(UserWarning, match=advice):
        se.sum().backward()
    assert not start.grad.any()


@pytest.mark.parametrize(("name", "mode"), [("unfolded", "unrolled"), ("lbfgs", "implicit")])
def test_few_bit_phases_are_constant_and_the_rest_is_exact(name, mode):
    solver = short(name, gradient=mode, bits=2)
    assert not solver(tracked(CHANNELS), 2.0).theta.requires_grad
    assert_matches_differences(solver, everything, 1e-3)
    solver.gradient = ImplicitGradient(steps=3)
    assert solver.requires_grad_(False)(tracked(CHANNELS), 2.0).theta.requires_grad


def test_a_users_solver_takes_the_implicit_mode_and_keeps_its_own_names():
    class Rotated(Solver):
        def solve(self, problem):
            found = make_solver("lbfgs", iterations=3).solve(problem)
            return found._replace(precoder=1j * found.precoder.flip(-1))

    class WithMethod(Solver):
        def gradient(self, problem):
            return problem.pull(problem.channel(problem.theta0))

        def solve(self, problem):
            return Solution.at(problem, self.gradient(problem).sgn())

    solver, links = Rotated(), tracked(CHANNELS)
    solver.gradient = "implicit"
    own = solver(links, 2.0).precoder[..., 0].imag
    usual = short("lbfgs")(links, 2.0).precoder[..., 1].real
    assert_close(*(torch.autograd.grad(column.sum(), links) for column in (own, usual)))
    assert WithMethod()(links, 2.0).theta.requires_grad


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ADMMAPG(gradient="implict"), "did you mean 'implicit'"),
        (lambda: ADMMAPG(gradient=3), "gradient"),
        (lambda: make_solver("ao", gradient=3), "gradient"),
        (lambda: load_pretrained("paper-k5", gradient=3), "gradient"),
        (lambda: ImplicitGradient(-1), "steps"),
    ],
)
def test_a_bad_mode_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("name", ["unfolded", "admm-apg"])
@pytest.mark.parametrize("antennas", [(8, 2), (1, 1)])
def test_phase_errors_are_learned_away_through_the_solver(name, antennas):
    regained_share = runpy.run_path(str(EXAMPLES / "measure_gradients.py"))["regained_share"]
    solver = make_solver(name, gradient="implicit")
    assert regained_share(solver, RicianScenario(*antennas, 32)) > 0.9


def test_the_denoiser_example_raises_the_se():
    before, after = runpy.run_path(str(EXAMPLES / "denoiser.py"))["main"](20)
    assert after > 1.03 * before
