"""Dimension-wise sinusoidal maximisation (Sirojuddin and others, arXiv:2204.04915)."""

import torch

from irs_torch.numerics.linalg import unit_phase
from irs_torch.problems import Problem
from irs_torch.solvers.baselines.path_gain import PathGainSolver
from irs_torch.solvers.solution import Point
from irs_torch.solvers.starts import untrapped_start


class DSM(PathGainSolver[Point]):
    """Give each element in turn the phase with the highest sum path gain, which never falls.

    The best θₙ has the phase of the inner product of element n's path with the rest of the
    channel, so no Mi × Mi matrix is formed. An iteration is one sweep over the surface.
    """

    def __init__(self, iterations: int = 30, *, tolerance: float | None = None) -> None:
        super().__init__(iterations, tolerance=tolerance)

    def init(self, problem: Problem) -> Point:
        return Point.at(problem, untrapped_start(problem))

    def step(self, problem: Problem, state: Point, k: int) -> Point:
        channel, phases = state.modes.channel, []
        paths = problem.channels.paths(problem.scale)
        for phase, path in zip(state.theta.to(torch.cdouble).unbind(-1), paths, strict=True):
            rest = torch.addcmul(channel, phase[..., None, None], path, value=-1)
            phases.append(unit_phase((path.conj() * rest).sum((-2, -1)), phase))
            channel = torch.addcmul(rest, phases[-1][..., None, None], path)
        return Point.at(problem, torch.stack(phases, -1).to(state.theta.dtype))
