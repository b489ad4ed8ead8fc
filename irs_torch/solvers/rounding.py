"""From a continuous design to the states of a discrete surface."""

import cmath
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.problems import Problem
from irs_torch.solvers import fused
from irs_torch.solvers.solution import Point, Solution
from irs_torch.solvers.state_steps import MOST_COMPARED, refined
from irs_torch.surfaces.base import DiscreteSurface, Restated


class Rounding(NamedTuple):
    """Rounds a design in several ways, refines the best few, and keeps the best.

    Each way first turns all the phases by one common angle, its offset. The result is never below
    plain rounding.

    Attributes:
        offsets: how many to try. They span the angle between two states, and the first is zero.
        candidates: how many of them are refined.
        sweeps: how long each is refined. A sweep is a few of the steps in ``state_steps.py``.
    """

    offsets: int = 16
    candidates: int = 4
    sweeps: int = 4

    def solve(
        self,
        solve: Callable[[Problem], Solution],
        problem: Problem,
        states: DiscreteSurface,
        backend: str = "auto",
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
            theta = self._rounded(problem, direction, states, backend)
        solution = fused.precoded(problem, theta, backend)
        return solution._replace(history=torch.cat([continuous.history, solution.history], -1))

    def _rounded(
        self, problem: Problem, direction: Tensor, states: DiscreteSurface, backend: str
    ) -> Tensor:
        turns = [(k / self.offsets + 0.5) % 1 - 0.5 for k in range(self.offsets)]
        offsets = [cmath.exp(1j * turn * states.spacing) for turn in turns]
        steps = self.sweeps * states.steps_per_sweep
        if steps and len(states.states) <= MOST_COMPARED and fused.rounds(backend, problem):
            design = problem._replace(theta0=direction)
            return fused.rounded(design, states.states, offsets, self.candidates, steps)
        rounded = torch.stack([states.rounded(direction * offset) for offset in offsets])
        rates = torch.stack([problem.modes(candidate).rate for candidate in rounded])
        # An offset that repeats the last one's result ranks last.
        rates[1:] -= (rounded[1:] == rounded[:-1]).all(-1) * (1 + rates[1:])
        best = rates.sort(dim=0, descending=True, stable=True).indices[: self.candidates]
        candidates = Point.at(problem, rounded.take_along_dim(best.unsqueeze(-1), 0))
        points = refined(problem, candidates, states, steps)
        return points.theta.take_along_dim(points.modes.rate.argmax(0)[None, ..., None], 0)[0]
