"""Surfaces whose elements take one of 2^bits phases."""

import math

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import check_count
from irs_torch.linalg import per_sample
from irs_torch.solvers.ao import sweep_elements
from irs_torch.solvers.base import Point, Solution, Solver
from irs_torch.solvers.gradients import GradientMode, gradient_mode
from irs_torch.solvers.problem import Problem
from irs_torch.solvers.references import NoIRS

MAX_BITS = 16


class FewBit(Solver):
    """Any solver's design, moved onto the grid θₙ = exp(2πj · codeₙ / 2^bits).

    The continuous design is rounded at several common offsets. The best few results are refined
    element by element on the grid, with the precoder re-solved between sweeps, and the best is
    kept. It is never below plain rounding. ``history`` is the solver's, then this final rate.

    θ is constant between jumps, so it has no gradient; the precoder and the rate have their exact
    ones for that θ. ``ImplicitGradient(steps=3)`` lets θ follow the continuous optimum instead.

    Args:
        offsets: spread over one grid step; the first is zero.
        candidates: how many of them are refined.
        sweeps: of refinement. ``offsets=1, sweeps=0`` is plain rounding.
    """

    implicit_steps = 0

    def __init__(
        self, solver: Solver, bits: int, *, offsets: int = 16, candidates: int = 4, sweeps: int = 4
    ) -> None:
        super().__init__()
        if check_count("bits", bits) > MAX_BITS:
            raise ValueError(f"bits must be at most {MAX_BITS}, got {bits}")
        self.solver, self.bits = solver, int(bits)
        self.offsets = check_count("offsets", offsets)
        self.candidates = min(check_count("candidates", candidates), self.offsets)
        self.sweeps = check_count("sweeps", sweeps, minimum=0)

    @property
    def iterations(self) -> int:
        """Those of the continuous design."""
        return getattr(self.solver, "iterations", 0)

    @property
    def gradient(self) -> GradientMode | str:
        return gradient_mode(self.solver)

    @gradient.setter
    def gradient(self, mode: GradientMode | str) -> None:
        self.solver.gradient = mode

    def codes(self, theta: Tensor) -> Tensor:
        """The integers 0 … 2^bits − 1 of the nearest grid points."""
        return (theta.detach().angle() / self._spacing).round().long() % 2**self.bits

    def working_bytes(self, channels: Channels) -> int:
        refining = self.candidates * super().working_bytes(channels)
        return self.solver.working_bytes(channels) + refining

    def solve(self, problem: Problem) -> Solution:
        continuous = self.solver.solve(problem)
        with torch.no_grad():
            theta = self._refine(problem, self._best_roundings(problem, continuous.theta))
        solution = Solution.at(problem, theta)
        return solution._replace(history=torch.cat([continuous.history, solution.history], -1))

    @property
    def _spacing(self) -> float:
        return 2 * math.pi / 2**self.bits

    def _round(self, z: Tensor) -> Tensor:
        angle = self.codes(z).double() * self._spacing
        # Quarter turns come out as exactly ±1 and ±j.
        parts = (part * (part.abs() > 1e-12) for part in (angle.cos(), angle.sin()))
        return torch.complex(*parts).to(z.dtype)

    def _best_roundings(self, problem: Problem, theta: Tensor) -> Tensor:
        """``[candidates, ..., Mi]``. An offset that repeats the last one's result ranks last."""
        turns = [(k / self.offsets + 0.5) % 1 - 0.5 for k in range(self.offsets)]
        angles = [turn * self._spacing for turn in turns]
        rounded = torch.stack(
            [self._round(theta * complex(math.cos(a), math.sin(a))) for a in angles]
        )
        rates = torch.stack([problem.modes(candidate).rate for candidate in rounded])
        rates[1:] -= (rounded[1:] == rounded[:-1]).all(-1) * (1 + rates[1:])
        best = rates.sort(dim=0, descending=True, stable=True).indices[: self.candidates]
        return rounded.take_along_dim(best.unsqueeze(-1), 0)

    def _refine(self, problem: Problem, candidates: Tensor) -> Tensor:
        def nearest(pull: Tensor, phase: Tensor) -> Tensor:
            return torch.where(pull == 0, phase, self._round(pull))

        points = Point.at(problem, candidates)
        for _ in range(self.sweeps):
            swept = sweep_elements(problem, points, nearest)
            points = per_sample(swept.modes.rate > points.modes.rate, swept, points)
        best = points.modes.rate.argmax(0, keepdim=True)
        return points.theta.take_along_dim(best.unsqueeze(-1), 0)[0]


def with_bits(solver: Solver, bits: int | None) -> Solver:
    """``solver`` for a surface of that many bits; itself if ``bits`` is None or it has none."""
    return solver if bits is None or isinstance(solver, NoIRS) else FewBit(solver, bits)
