"""An active surface under a line of sight, where its budget depends most on the precoder."""

import math

import numpy as np
import pytest
import torch
from numpy_physics import rate_and_budget
from quick_solvers import short
from scipy.optimize import minimize

from irs_torch import (
    ActiveSurface,
    IterativeSolver,
    MultiUserScenario,
    Point,
    Problem,
    RicianScenario,
    Surface,
    make_solver,
)

pytestmark = pytest.mark.usefixtures("without_a_graph")
SIGHT = {
    "rician_factor_db": (-math.inf, 300, -math.inf),
    "steering": "unit-modulus",
    "gain_db": (-90, -50, -70),
}
USERS = MultiUserScenario(4, 1, 16, users=3, **SIGHT)


def rated(surface, channels, theta, precoder):
    """Each sample's rate and spending, in NumPy, at a power of 1 and a noise of 1e-12."""
    parts = ([x.numpy().astype(complex) for x in part] for part in (*channels, theta, precoder))
    return np.transpose([
        rate_and_budget(surface, channels.kind, each[:3], *each[3:], 1.0, 1e-12)
        for each in zip(*parts, strict=True)
    ])  # fmt: skip


@pytest.mark.parametrize(("budget", "own_noise"), [(0.1, 1e-12), (0.1, 1e-24), (1e-3, 1e-12)])
@pytest.mark.parametrize("method", ["unfolded", "lbfgs"])
def test_it_is_feasible_and_never_under_the_passive_design(method, budget, own_noise):
    channels, surface = USERS.sample(16, 0), ActiveSurface(budget, own_noise)
    solver = short(method, 8)
    found = solver(channels, 1.0, 1e-12, surface=surface)
    rates, spent = rated(surface, channels, *found[:2])
    np.testing.assert_allclose(found.se, rates, rtol=1e-5)
    assert spent.max() <= budget * (1 + 1e-4)
    assert (found.se >= solver(channels, 1.0, 1e-12).se).all()
    assert (found.history.amax(-1) <= 1.01 * found.se).all()


def test_the_precoder_allows_for_the_budget():
    """A joint ascent on θ and the precoder, in SciPy, finds next to nothing more."""
    channels = RicianScenario(4, 2, 4, **SIGHT).sample(1, 0, torch.cdouble)
    surface, links = ActiveSurface(0.1, 1e-12), [link[0].numpy() for link in channels]
    found = make_solver("lbfgs")(channels, 1.0, 1e-12, surface=surface)
    size = found.theta.abs().max().item()

    def loss(x):
        theta, precoder = size * x.view(complex)[:4], x.view(complex)[4:].reshape(4, 2)
        precoder = precoder * 2**0.5 / np.linalg.norm(precoder)
        spent = rate_and_budget(surface, "narrowband", links, theta, precoder, 1.0, 1e-12)[1]
        theta = theta * (surface.power / spent) ** 0.5
        return -rate_and_budget(surface, "narrowband", links, theta, precoder, 1.0, 1e-12)[0]

    start = np.concatenate([found.theta[0] / size, found.precoder.flatten()]).view(float)
    assert found.se.item() >= -0.998 * minimize(loss, start, options={"maxiter": 40}).fun


def test_a_warm_start_with_its_precoder_is_never_lost():
    channels, surface = USERS.sample(8, 1), ActiveSurface(0.1, 1e-12)
    found = short("unfolded", 6)(channels, 1.0, 1e-12, surface=surface)
    again = short("lbfgs", 0)(channels, 1.0, 1e-12, theta0=found, surface=surface)
    assert (again.se >= found.se * (1 - 1e-5)).all()
    louder = found._replace(precoder=3 * found.precoder, theta=3 * found.theta)
    again = short("lbfgs", 0)(channels, 1.0, 1e-12, theta0=louder, surface=surface)
    assert rated(surface, channels, *again[:2])[1].max() <= 0.1 * (1 + 1e-4)
    assert again.precoder.abs().square().sum((1, 2, 3)).max() <= 3 * (1 + 1e-5)


class Louder(IterativeSolver):
    """A user's own solver, which knows nothing of the budget."""

    channel_kinds, any_surface, any_physics = None, True, True

    def init(self, problem):
        return Point.at(problem, problem.theta0)

    def step(self, problem, state, k):
        return Point.at(problem, 100 * state.theta, state.modes)


class OwnBudget(ActiveSurface):
    """A user's own budget, which does not say what the precoder costs it."""

    drain = Surface.drain


@pytest.mark.parametrize("kind", [ActiveSurface, OwnBudget])
def test_the_iterates_of_a_users_own_solver_are_feasible_too(kind):
    channels, surface = USERS.sample(4, 2), kind(0.1, 1e-12)
    for state in Louder(3).iterate(Problem.of(channels, 1.0, 1e-12, surface=surface)):
        rates, spent = rated(surface, channels, state.theta, state.modes.precoder())
        np.testing.assert_allclose(state.modes.rate, rates, rtol=1e-4)
        assert spent.max() <= 0.1 * (1 + 1e-4)
