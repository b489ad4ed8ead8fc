"""Each layer turns θ towards the rate's gradient, by a step that a small network sets per sample.

Usage: irs-torch train train/step_net.yaml --plugin train/step_net.py
"""

import torch
from torch import nn

from irs_torch import IterativeSolver, Point, Problem


class StepNet(IterativeSolver[Point]):
    """Untrained, every step is 1, the whole way. The features suit any size and units."""

    def __init__(self, iterations: int = 5, hidden: int = 16) -> None:
        super().__init__(iterations)
        self.hidden = hidden
        self.features, self.log_step = nn.Linear(4, hidden), nn.Linear(hidden, 1)
        nn.init.zeros_(self.log_step.weight)
        nn.init.zeros_(self.log_step.bias)

    def init(self, problem: Problem) -> Point:
        return Point.at(problem, problem.theta0)

    def step(self, problem: Problem, state: Point, k: int) -> Point:
        # Its angle is how far each element is from the gradient's phase.
        pull = problem.rate_pull(state.modes) * state.theta.conj()
        pull = pull / pull.abs().mean(-1, keepdim=True).clamp_min(1e-18)
        rate = state.modes.rate
        depth = torch.full_like(rate, k / self.iterations)
        seen = torch.stack([depth, rate.log1p(), pull.real.mean(-1), pull.imag.abs().mean(-1)], -1)
        hidden = self.features(seen.to(self.features.weight.dtype)).tanh()
        turn = self.log_step(hidden).exp().to(pull.real.dtype) * pull.angle()
        return Point.at(problem, state.theta * torch.exp(1j * turn))
