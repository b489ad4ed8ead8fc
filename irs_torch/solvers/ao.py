"""Alternating optimisation (Zhang and Zhang, arXiv:1910.01573)."""

from collections.abc import Callable

import torch
from torch import Tensor

from irs_torch.checks import check_count
from irs_torch.linalg import per_sample, shared_matmul, squared_magnitude, unit_phase
from irs_torch.randomness import random_phases
from irs_torch.solvers.base import IterativeSolver, Point
from irs_torch.solvers.problem import Problem
from irs_torch.solvers.starts import untrapped_start
from irs_torch.waterfilling import NULL_MODE


class AO(IterativeSolver[Point]):
    """Water-fill, then give each element in turn its best phase. The rate never falls.

    Args:
        iterations: sweeps over the surface.
        starts: without ``theta0``, begin at the best of this many random phase vectors, the same
            for every sample; 0 begins at θ = 1.
        seed: of those vectors.
    """

    def __init__(
        self,
        iterations: int = 30,
        *,
        starts: int = 100,
        seed: int = 0,
        tolerance: float | None = None,
    ) -> None:
        super().__init__(iterations, tolerance=tolerance)
        self.starts = check_count("starts", starts, minimum=0)
        self.seed = check_count("seed", seed, minimum=0)

    def init(self, problem: Problem) -> Point:
        if problem.warm or not self.starts:
            return Point.at(problem, untrapped_start(problem))
        candidates = (
            Point.at(problem, theta.expand_as(problem.theta0))
            for theta in random_phases(self.seed, (self.starts,), problem.theta0)
        )
        best = next(candidates)
        for other in candidates:
            best = per_sample(other.modes.rate > best.modes.rate, other, best)
        return best

    def step(self, problem: Problem, state: Point, k: int) -> Point:
        return sweep_elements(problem, state, unit_phase)


def sweep_elements(
    problem: Problem, point: Point, project: Callable[[Tensor, Tensor], Tensor]
) -> Point:
    """Maximise the rate over each θₙ in turn, with the precoder fixed.

    With bₙ a column of H1, tₙ a row of Hm G and R = H G − θₙ bₙ tₙ, the rate grows with
    Re(θₙ* zₙ) for zₙ = bₙᴴ R (I + Rᴴ R)⁻¹ tₙᴴ. ``project(zₙ, θₙ)`` picks the allowed phase.
    """
    precoder = point.modes.precoder()
    received = point.modes.channel @ precoder
    scaled = (precoder * problem.scale).to(point.theta.dtype)
    rows = shared_matmul(scaled.mT, problem.channels.to_irs.mT)
    identity = torch.eye(problem.streams, dtype=received.dtype, device=received.device)
    noise = identity * _noise_floor(received, problem.channels.from_irs, rows)
    phases = []
    for phase, column, row in zip(
        point.theta.to(torch.cdouble).unbind(-1),
        problem.channels.from_irs.unbind(-1),
        rows.unbind(-1),
        strict=True,
    ):
        path = column.to(torch.cdouble).unsqueeze(-1) * row.to(torch.cdouble).unsqueeze(-2)
        rest = received - phase[..., None, None] * path
        factor = torch.linalg.cholesky_ex(noise + rest.mH @ rest).L
        equalised = torch.cholesky_solve(row.to(torch.cdouble).conj().unsqueeze(-1), factor)
        pull = (column.conj().unsqueeze(-1) * (rest @ equalised)).sum((-2, -1))
        phases.append(project(pull, phase))
        received = rest + phases[-1][..., None, None] * path
    return Point.at(problem, torch.stack(phases, -1).to(point.theta.dtype))


def _noise_floor(received: Tensor, columns: Tensor, rows: Tensor) -> Tensor:
    """1, or more at an SNR where rounding in Rᴴ R would leave I + Rᴴ R with no Cholesky factor."""
    column_gains, row_gains = (
        squared_magnitude(part.detach().to(torch.cdouble)).sum(-2) for part in (columns, rows)
    )
    power = squared_magnitude(received.detach()).sum((-2, -1)) + (column_gains * row_gains).sum(-1)
    return (NULL_MODE * power).clamp_min(1)[..., None, None]
