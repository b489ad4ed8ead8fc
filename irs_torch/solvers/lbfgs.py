"""The converged reference: batched L-BFGS on the water-filled rate, over the angles of θ."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.checks import check_count
from irs_torch.linalg import inverse_or_zero, per_sample, unit_phase
from irs_torch.randomness import random_phases
from irs_torch.solvers.base import IterativeSolver, Solution
from irs_torch.solvers.gradients import ImplicitGradient
from irs_torch.solvers.problem import Problem
from irs_torch.solvers.starts import untrapped_start
from irs_torch.waterfilling import Modes

WARM_UP = 2


class LBFGSState(NamedTuple):
    """Every sample keeps its own curvature pairs, oldest first, and its own step length."""

    theta: Tensor
    modes: Modes
    pull: Tensor
    moves: Tensor  # [memory, ..., Mi] changes of angle
    slope_drops: Tensor  # [memory, ..., Mi] the matching falls of the slope
    length: Tensor


class LBFGS(IterativeSolver[LBFGSState]):
    """Quasi-Newton ascent to a local optimum. It is not in the paper.

    An iteration is one trial: a sample takes it if its rate rises, and otherwise shortens its
    step. Without ``theta0``, the first two iterations instead align θ at equal power, since a
    stream that water-filling switches off at the start never comes back.

    Args:
        iterations: trials per start.
        restarts: further starts from random phases. Each sample keeps its best run.
        memory: curvature pairs kept.
        seed: of the restarts.
    """

    gradient, unrolls = ImplicitGradient(), False

    def __init__(
        self, iterations: int = 200, *, restarts: int = 0, memory: int = 8, seed: int = 0
    ) -> None:
        super().__init__(iterations)
        self.restarts = check_count("restarts", restarts, minimum=0)
        self.memory = check_count("memory", memory)
        self.seed = check_count("seed", seed, minimum=0)

    def solve(self, problem: Problem) -> Solution:
        best = super().solve(problem)
        for start in random_phases(self.seed, (self.restarts,), problem.theta0):
            restart = problem._replace(theta0=start.expand_as(problem.theta0), warm=False)
            other = super().solve(restart)
            best = per_sample(other.se > best.se, other, best)
        return best

    def init(self, problem: Problem) -> LBFGSState:
        return self._start(problem, untrapped_start(problem))

    def step(self, problem: Problem, state: LBFGSState, k: int) -> LBFGSState:
        if k < WARM_UP and not problem.warm:
            pull = problem.rate_pull(state.modes, equal_share=1.0)
            return self._start(problem, unit_phase(pull, state.theta))
        slope = _slope(state.theta, state.pull)
        move = (state.length * _direction(state, slope)).clamp(-math.pi / 2, math.pi / 2)
        theta = unit_phase(state.theta * torch.complex(move.cos(), move.sin()), state.theta)
        modes = problem.modes(theta)
        pull = problem.rate_pull(modes)
        drop = slope - _slope(theta, pull)

        rises = modes.rate > state.modes.rate
        taken = rises.unsqueeze(-1)
        remembered = taken & (_dot(move, drop) > 0)
        return LBFGSState(
            *per_sample(rises, (theta, modes, pull), (state.theta, state.modes, state.pull)),
            torch.where(remembered, torch.cat([state.moves[1:], move[None]]), state.moves),
            torch.where(
                remembered, torch.cat([state.slope_drops[1:], drop[None]]), state.slope_drops
            ),
            torch.where(taken, 1.0, state.length / 3),
        )

    def _start(self, problem: Problem, theta: Tensor) -> LBFGSState:
        modes = problem.modes(theta)
        empty = theta.real.new_zeros(self.memory, *theta.shape)
        length = torch.ones_like(theta.real[..., :1])
        return LBFGSState(theta, modes, problem.rate_pull(modes), empty, empty, length)


def _slope(theta: Tensor, pull: Tensor) -> Tensor:
    return (pull * theta.conj()).imag


def _dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(-1, keepdim=True)


def _direction(state: LBFGSState, slope: Tensor) -> Tensor:
    """The two-loop recursion, from the inverse Hessian diag(1 / |g|)."""
    inverse_curvatures = inverse_or_zero(_dot(state.moves, state.slope_drops))
    pairs = list(zip(state.moves, state.slope_drops, inverse_curvatures, strict=True))
    direction, shares = slope, []
    for move, drop, inverse_curvature in reversed(pairs):
        shares.append(inverse_curvature * _dot(move, direction))
        direction = direction - shares[-1] * drop
    direction = direction * inverse_or_zero(state.pull.abs())
    for (move, drop, inverse_curvature), share in zip(pairs, reversed(shares), strict=True):
        direction = direction + (share - inverse_curvature * _dot(drop, direction)) * move
    return direction
