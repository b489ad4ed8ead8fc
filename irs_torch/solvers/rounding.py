"""From a continuous design to the states of a discrete surface."""

import cmath
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.samples import per_sample
from irs_torch.problems import Problem
from irs_torch.solvers.solution import Point, Solution
from irs_torch.surfaces.base import DiscreteSurface, Restated
from irs_torch.surfaces.dispersive import DispersiveSurface

# On a dispersive surface, this many steps of all the elements take the place of one sweep.
_STEPS_PER_SWEEP = 10
# The cost of a move in such a step, over the mean size of the pull.
_FIRST_CAUTION, _LEAST_CAUTION = 0.1, 0.01


class Rounding(NamedTuple):
    """Rounds a design in several ways, refines the best few element by element, and keeps the best.

    Each way first turns all the phases by one common angle, its offset. The precoder is solved
    again between sweeps. The result is never below plain rounding.

    Attributes:
        offsets: how many to try. They span the angle between two states, and the first is zero.
        candidates: how many of them are refined.
        sweeps: the passes over the elements that refine each candidate.
    """

    offsets: int = 16
    candidates: int = 4
    sweeps: int = 4

    def solve(
        self, solve: Callable[[Problem], Solution], problem: Problem, states: DiscreteSurface
    ) -> Solution:
        """The history is that of the continuous design, and then the final rate."""
        circle, relaxed = Restated(problem.channels, problem.surface), problem
        if isinstance(problem.surface, DiscreteSurface):
            circle = states.circle(problem.channels)
            start = circle.inward(problem.theta0)
            relaxed = problem._replace(channels=circle.links, surface=circle.surface, theta0=start)
        continuous = solve(relaxed)
        problem = problem.around(circle.outward(continuous.theta), continuous.precoder)
        with torch.no_grad():
            direction = relaxed.surface.frame(continuous.theta)[0]
            candidates = self._best_roundings(problem, direction, states)
            theta = self._refine(problem, candidates, states)
        solution = Solution.at(problem, theta)
        return solution._replace(history=torch.cat([continuous.history, solution.history], -1))

    def _best_roundings(
        self, problem: Problem, direction: Tensor, states: DiscreteSurface
    ) -> Tensor:
        """``[candidates, ..., Mi]``. An offset that repeats the last one's result ranks last."""
        turns = [(k / self.offsets + 0.5) % 1 - 0.5 for k in range(self.offsets)]
        offsets = (cmath.exp(1j * turn * states.spacing) for turn in turns)
        rounded = torch.stack([states.rounded(direction * offset) for offset in offsets])
        rates = torch.stack([problem.modes(candidate).rate for candidate in rounded])
        rates[1:] -= (rounded[1:] == rounded[:-1]).all(-1) * (1 + rates[1:])
        best = rates.sort(dim=0, descending=True, stable=True).indices[: self.candidates]
        return rounded.take_along_dim(best.unsqueeze(-1), 0)

    def _refine(self, problem: Problem, candidates: Tensor, states: DiscreteSurface) -> Tensor:
        points = Point.at(problem, candidates)
        if isinstance(states, DispersiveSurface):
            points = _stepped(problem, points, states, self.sweeps * _STEPS_PER_SWEEP)
        for _ in range(self.sweeps * problem.has_phases):
            swept = Point.at(problem, problem.sweep(*points, states.best), points.modes)
            points = per_sample(swept.modes.rate > points.modes.rate, swept, points)
        best = points.modes.rate.argmax(0, keepdim=True)
        return points.theta.take_along_dim(best.unsqueeze(-1), 0)[0]


def _stepped(problem: Problem, points: Point, states: DispersiveSurface, steps: int) -> Point:
    """All elements take their best states at once. After a loss, the steps are more cautious."""
    caution = torch.full_like(points.modes.rate, _FIRST_CAUTION)
    tried = torch.zeros(problem.channels.elements, dtype=torch.bool, device=caution.device)
    for _ in range(steps):
        pull = problem.pull(points.modes.ascent())
        wanted, is_forced = states.stepped(points.theta, pull, caution * pull.abs().mean(-1), tried)
        trial = Point.at(problem, wanted, points.modes)
        stands, tried = (
            (trial.modes.rate >= points.modes.rate) | is_forced.any(-1),
            tried | is_forced,
        )
        caution = (caution * torch.where(stands, 0.5, 3.0)).clamp_min(_LEAST_CAUTION)
        points = per_sample(trial.modes.rate > points.modes.rate, trial, points)
    return points
