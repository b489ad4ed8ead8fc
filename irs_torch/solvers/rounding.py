"""From a continuous design to the states of a discrete surface."""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.samples import per_sample
from irs_torch.problems import Problem
from irs_torch.solvers.solution import Point, Solution
from irs_torch.surfaces.base import IDEAL, DiscreteSurface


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
        relaxed = (
            _on_circle(problem, states) if isinstance(problem.surface, DiscreteSurface) else problem
        )
        continuous = solve(relaxed)
        circle = states.centre + states.radius * continuous.theta
        problem = problem.around(
            continuous.theta if relaxed is problem else circle, continuous.precoder
        )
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
        spacing = math.tau / len(states.states)
        offsets = (cmath.exp(1j * turn * spacing) for turn in turns)
        rounded = torch.stack([states.project(direction * offset) for offset in offsets])
        rates = torch.stack([problem.modes(candidate).rate for candidate in rounded])
        rates[1:] -= (rounded[1:] == rounded[:-1]).all(-1) * (1 + rates[1:])
        best = rates.sort(dim=0, descending=True, stable=True).indices[: self.candidates]
        return rounded.take_along_dim(best.unsqueeze(-1), 0)

    def _refine(self, problem: Problem, candidates: Tensor, states: DiscreteSurface) -> Tensor:
        points = Point.at(problem, candidates)
        for _ in range(self.sweeps):
            swept = Point.at(problem, problem.sweep(*points, states.best), points.modes)
            points = per_sample(swept.modes.rate > points.modes.rate, swept, points)
        best = points.modes.rate.argmax(0, keepdim=True)
        return points.theta.take_along_dim(best.unsqueeze(-1), 0)[0]


def _on_circle(problem: Problem, states: DiscreteSurface) -> Problem:
    """θ = centre + radius · u, as a problem in u on the ideal surface, which every solver takes."""
    channels = problem.channels
    direct = channels.effective(channels.direct.new_full((channels.elements,), states.centre))
    shifted = channels.with_gain(states.radius)._replace(direct=direct)
    return problem._replace(channels=shifted, surface=IDEAL)
