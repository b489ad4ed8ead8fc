import inspect

import pytest
import torch

from irs_torch import LossySurface, RicianScenario, Solution, Solver, TabulatedSurface
from irs_torch.experiments import chunks
from irs_torch.experiments.evaluation import Conditions, evaluate
from irs_torch.experiments.methods import Method
from irs_torch.registry import SHARED_OPTIONS, SOLVERS

CHANNELS = RicianScenario(3, 2, 8).sample(6, seed=0)


class Boaster(Solver):
    """Reflects fully on any surface, and reports twice its rate."""

    any_surface = any_states = True

    def solve(self, problem):
        solution = Solution.at(problem, problem.theta0)
        return solution._replace(se=2 * solution.se)


class FiveArguments(Boaster):
    def forward(self, channels, power, noise=1.0, streams=None, theta0=None):
        return super().forward(channels, power, noise, streams, theta0)


def test_a_design_is_scored_afresh_in_chunks_of_any_batch(monkeypatch):
    monkeypatch.setattr(chunks, "MAX_CHUNK", 4)
    grid = CHANNELS.map(lambda link: link.unflatten(0, (2, 3)))
    (trials,) = evaluate({"own": FiveArguments()}, [grid], Conditions(10.0))
    torch.testing.assert_close(trials["own"].rates[0], Boaster()(CHANNELS, 10.0).se / 2)


@pytest.mark.parametrize("surface", [LossySurface(), TabulatedSurface([0.9, -0.8j])])
def test_a_design_off_the_surface_is_refused(surface):
    with pytest.raises(ValueError, match="own returned a θ that the surface cannot take"):
        list(evaluate({"own": Boaster()}, [CHANNELS], Conditions(10.0, surface=surface)))


@pytest.mark.parametrize("name", SOLVERS)
def test_the_registry_knows_what_each_solver_takes(name):
    taken = inspect.signature(type(Method.parse(name).build(iterations=2, seed=1))).parameters
    assert set(SHARED_OPTIONS[name]) == {"iterations", "seed"} & set(taken)
