"""Unfolded Riemannian gradient ascent on the sum path gain."""

from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.linalg import unit_phase
from irs_torch.problems import Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.solvers.baselines.path_gain import PathGainSolver
from irs_torch.solvers.schedule import PerLayer, Schedule
from irs_torch.solvers.starts import untrapped_start
from irs_torch.solvers.trainable import ScheduledSolver


class RGDState(NamedTuple):
    theta: Tensor
    modes: Precoding
    steps: Tensor


class RGDNet(ScheduledSolver[RGDState], PathGainSolver[RGDState]):
    """Layers that turn θ along the gradient g of the sum path gain, by a learned step αₖ.

    Layer k forms θ + αₖ (g − Re(g θ*) θ) for each element, and then sets its magnitude to 1.
    g is divided by its mean magnitude, so that one schedule serves any units and sizes. This is
    a reconstruction from an abstract.
    """

    def __init__(
        self,
        iterations: int = 20,
        alpha: PerLayer = 1.0,
        *,
        keep_best: bool = False,
        tolerance: float | None = None,
    ) -> None:
        super().__init__(iterations, keep_best=keep_best, tolerance=tolerance)
        self.schedule = Schedule(self.iterations, {"alpha": ("positive", alpha)}, learn=["alpha"])

    def init(self, problem: Problem) -> RGDState:
        theta = untrapped_start(problem)
        return RGDState(theta, problem.modes(theta), self.layers(theta.device)["alpha"])

    def step(self, problem: Problem, state: RGDState, k: int) -> RGDState:
        pull = problem.pull(state.modes.channel)
        size = pull.abs().mean(-1, keepdim=True)
        slope = (pull * state.theta.conj()).imag / torch.where(size > 0, size, 1.0)
        tangent = 1j * slope * state.theta
        theta = unit_phase(state.theta + state.steps[k] * tangent, state.theta)
        return RGDState(theta, problem.modes(theta), state.steps)
