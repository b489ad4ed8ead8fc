"""The two designs that optimise no phases."""

import torch

from irs_torch.checks import check_count
from irs_torch.numerics.randomness import random_phases
from irs_torch.problems import Problem
from irs_torch.solvers import fused
from irs_torch.solvers.base import Solver
from irs_torch.solvers.solution import Solution


class RandomPhases(Solver):
    """A random setting of the surface for each sample, with the best precoder for it."""

    channel_kinds, any_surface, any_physics, any_states, optimises = None, True, True, True, False
    takes_cascades = True
    implicit_steps = 0  # θ does not depend on the inputs

    def __init__(self, *, seed: int = 0) -> None:
        super().__init__()
        self.seed = check_count("seed", seed, minimum=0)

    def solve(self, problem: Problem) -> Solution:
        return fused.precoded(problem, problem.spread(self.phases(problem)))

    def phases(self, problem: Problem) -> torch.Tensor:
        return random_phases(self.seed, problem.batch_shape, problem.theta0)


class NoIRS(Solver):
    """The direct link alone: θ is zero."""

    channel_kinds, any_surface, any_physics, any_states, optimises = None, True, True, True, False
    takes_cascades = True
    implicit_steps = 0

    def solve(self, problem: Problem) -> Solution:
        return fused.precoded(problem, torch.zeros_like(problem.theta0))
