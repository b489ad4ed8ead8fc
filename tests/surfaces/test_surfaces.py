"""Lossy and tabulated elements."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from links import draw
from quick_solvers import short
from shared_data import DATA, needs_data
from torch.testing import assert_close

from irs_torch import Channels, LossySurface, Problem, TabulatedSurface, load_scenario, make_solver
from irs_torch.registry import SOLVERS
from irs_torch.solvers.baselines.references import RandomPhases
from irs_torch.solvers.few_bit import with_bits
from irs_torch.surfaces.base import IDEAL

pytestmark = pytest.mark.usefixtures("without_a_graph")

DIRECTIONS = torch.exp(1j * torch.linspace(-4, 4, 501, dtype=torch.float64))
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def assert_reaches_farthest(surface, options, error):
    chosen = surface.project(DIRECTIONS)
    farthest = (DIRECTIONS.conj()[:, None] * options).real.amax(-1)
    assert_close((DIRECTIONS.conj() * chosen).real, farthest, rtol=0, atol=error)
    assert_close(surface.coefficients(surface.controls(chosen)), chosen)


@quick
@given(st.floats(0, 1), st.floats(0.5, 4), st.floats(-3, 3), st.floats(-4, 1), st.floats(0.5, 7))
def test_a_lossy_element_reaches_farthest_in_its_direction(low, exponent, offset, start, span):
    surface = LossySurface(low, exponent, offset, (start, start + min(span, math.tau)))
    phases = torch.linspace(*surface.phase_range, 4000, dtype=torch.float64)
    assert_reaches_farthest(surface, surface.coefficients(phases), 5e-3)


@quick
@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=1, max_size=12))
def test_so_does_a_table_even_with_repeated_or_collinear_states(points):
    surface = TabulatedSurface([complex(*point) / 5 for point in points])
    assert_reaches_farthest(surface, surface.states, 1e-12)


@pytest.mark.parametrize("name", ["unfolded", "lbfgs", "ao", "pgm", "random"])
@pytest.mark.parametrize("bits", [None, 2])
def test_elements_with_no_loss_are_the_ideal_surface(name, bits):
    solver = short(name, 4, bits=bits)
    lossless = solver(draw("narrowband"), 1.0, surface=LossySurface(min_amplitude=1))
    assert_close(lossless, solver(draw("narrowband"), 1.0), rtol=0, atol=0)


def test_so_are_those_with_almost_none():
    solver, channels = make_solver("unfolded"), draw("narrowband")
    almost = solver(channels, 1.0, surface=LossySurface(min_amplitude=1 - 1e-9))
    assert_close(almost, solver(channels, 1.0), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("scenario", ["paper", "los", "small"])
def test_unfolded_is_near_lbfgs_and_far_above_an_ideal_design(scenario):
    channels, surface = load_scenario(scenario).sample(24, seed=0), LossySurface()
    found, best = (make_solver(n)(channels, 10.0, surface=surface) for n in ("unfolded", "lbfgs"))
    assert found.se.mean() > 0.995 * best.se.mean()
    blind = surface.coefficients(make_solver("unfolded")(channels, 10.0).theta.angle())
    assert Problem.of(channels, 10.0).modes(blind).rate.mean() < 0.95 * found.se.mean()


@pytest.mark.parametrize("name", ["ao", "lbfgs"])
def test_the_rate_never_falls_and_a_warm_start_is_kept(name):
    channels, surface = draw("narrowband"), LossySurface()
    first = make_solver(name, iterations=10)(channels, 1.0, surface=surface)
    assert first.history[:, 2:].diff().min() > -1e-10
    again = make_solver(name, iterations=0)(channels, 1.0, theta0=first.theta, surface=surface)
    assert_close(again.se, first.se, rtol=0.01, atol=0)


@pytest.mark.parametrize("states", [(0.9, -0.8), (0.81 + 0.25j, -0.47 + 0.28j), (1, 0.1)])
def test_two_states_are_within_a_percent_of_exhaustive_search(states):
    channels = load_scenario("small").sample(50, seed=0)
    every = torch.tensor(list(itertools.product(states, repeat=10)), dtype=torch.complex64)
    best = Problem.of(channels, 10.0).modes(every[:, None]).rate.amax(0).mean()
    found = make_solver("unfolded")(channels, 10.0, surface=TabulatedSurface(states))
    assert found.se.mean() > 0.99 * best


def test_bits_on_lossy_elements_are_a_grid_of_controls():
    solver, surface = make_solver("unfolded", bits=2), LossySurface()
    theta = solver(draw("narrowband"), 1.0, surface=surface).theta
    assert_close(surface.coefficients(solver.codes(theta, surface).double() * math.pi / 2), theta)


def test_random_states_are_uniform_and_not_optimised():
    surface = TabulatedSurface([0.9, 0.1, -0.9])
    theta = make_solver("random")(draw("narrowband", elements=1000), 1.0, surface=surface).theta
    assert surface.controls(theta).flatten().bincount().min() > 900


def test_random_phases_are_only_rounded_however_they_get_their_bits():
    links = draw("narrowband")
    free = RandomPhases()(links, 1.0).theta
    for solver in (with_bits(RandomPhases(), 3), make_solver("random", bits=3)):
        assert (solver(links, 1.0).theta / free).angle().abs().max() <= math.pi / 8 + 1e-6


def test_a_few_bit_solver_takes_the_kinds_of_its_designer():
    solver = make_solver("pgm", bits=2)
    assert (solver.takes_kind("narrowband"), solver.takes_kind("wideband")) == (True, False)
    with pytest.raises(ValueError, match="PGM solves only narrowband"):
        solver(draw("wideband"), 1.0)


@pytest.mark.parametrize("kind", ["narrowband", "multi-user"])
def test_the_registrys_own_builder_takes_bits(kind):
    solvers = SOLVERS["unfolded"](bits=1), make_solver("unfolded", bits=1)
    assert_close(*(solver(draw(kind), 1.0).theta for solver in solvers))


def test_a_control_may_be_any_turn_of_a_phase_in_the_range():
    surface, phases = LossySurface(phase_range=(2, 4)), torch.tensor([2.0, 3.0, 4.0])
    assert_close(surface.coefficients(phases - math.tau), surface.coefficients(phases))


@needs_data
@pytest.mark.parametrize("name", ["unfolded", "lbfgs"])
def test_the_published_lossy_rates_are_reached(name):
    with np.load(DATA / "references" / "lossy.npz") as file:
        channels = Channels(*(file[link] for link in Channels._fields))
        model = [float(file[key]) for key in ("beta_min", "alpha", "phi", "phase_min", "phase_max")]
        levels, published = (float(file["power"]), float(file["noise"])), file["rate"].mean()
    surface = LossySurface(*model[:3], model[3:])
    assert make_solver(name)(channels, *levels, surface=surface).se.mean() > published


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: LossySurface(min_amplitude=1.2), "min_amplitude"),
        (lambda: LossySurface(exponent=-1), "exponent"),
        (lambda: LossySurface(offset=77.4), "radians"),
        (lambda: LossySurface(phase_range=(-180, 180)), "radians"),
        (lambda: LossySurface(phase_range=3), "phase_range"),
        (lambda: TabulatedSurface([0, 180]), "state 1 has a magnitude of 180"),
        (lambda: TabulatedSurface([[1, 0], [0, 1]]), "list of coefficients"),
        (lambda: TabulatedSurface([]), "list of coefficients"),
        (lambda: TabulatedSurface([1, math.nan]), "finite"),
        (lambda: TabulatedSurface([1, -1]).coefficients([2]), "from 0 to 1"),
        (lambda: LossySurface().coefficients([-1j]), "real phases"),
        (lambda: LossySurface(phase_range=(-1, 2)).coefficients([0, 2.1]), "-1 to 2.*got 2.1"),
        (lambda: IDEAL.coefficients([-1j]), "real phases"),
        (lambda: make_solver("lbfgs")(draw("narrowband"), 1.0, surface="lossy"), "LossySurface"),
    ],
)
def test_bad_surfaces_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
