"""The converged reference: batched L-BFGS on the water-filled rate, over the angles of θ."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.checks import check_count
from irs_torch.linalg import inverse_or_zero, magnitude, unit_phase
from irs_torch.problems import Problem
from irs_torch.problems.waterfilling import Modes
from irs_torch.randomness import random_phases
from irs_torch.samples import per_sample, take
from irs_torch.solvers.floors import not_under_one_user
from irs_torch.solvers.gradients import ImplicitGradient
from irs_torch.solvers.iterative import IterativeSolver
from irs_torch.solvers.solution import Point, Solution
from irs_torch.solvers.starts import untrapped_start

WARM_UP = 2
# The trials before which it chooses whom to serve, and tries the best user alone.
_CHOICES_AT, _ONE_USER_AT = (WARM_UP, 7, 27, 62), 20
# A sample has finished once its step has shrunk to this: thirteen trials in a row have failed.
SHORTEST = 1e-6


class LBFGSState(NamedTuple):
    """Every sample keeps its own curvature pairs, oldest first, and its own step length."""

    theta: Tensor
    modes: Modes
    direction: Tensor  # of unit modulus; on the ideal surface, θ itself
    pull: Tensor
    moves: Tensor  # [..., memory, Mi] changes of angle
    slope_drops: Tensor  # [..., memory, Mi] the matching falls of the slope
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
        tolerance: stop a sample once eight trials have raised its rate by no more than this share.
    """

    patience, tries_one_user = 8, True
    channel_kinds, any_surface, keeps_warm_start = None, True, True
    gradient, unrolls = ImplicitGradient(), False

    def __init__(
        self,
        iterations: int = 200,
        *,
        restarts: int = 0,
        memory: int = 8,
        seed: int = 0,
        tolerance: float | None = None,
    ) -> None:
        super().__init__(iterations, tolerance=tolerance)
        self.restarts = check_count("restarts", restarts, minimum=0)
        self.memory = check_count("memory", memory)
        self.seed = check_count("seed", seed, minimum=0)

    def solve(self, problem: Problem) -> Solution:
        best = super().solve(problem)
        for start in random_phases(self.seed, (self.restarts,), problem.theta0):
            other = super().solve(problem.restarted(start))
            best = per_sample(other.se > best.se, other, best)
        return best

    def init(self, problem: Problem) -> LBFGSState:
        return self._start(problem, untrapped_start(problem))

    def step(self, problem: Problem, state: LBFGSState, k: int) -> LBFGSState:
        if k < WARM_UP and not problem.warm:
            pull = problem.rate_pull(state.modes, equal_share=1.0)
            return self._start(problem, unit_phase(pull, state.direction))
        if k in _CHOICES_AT:
            modes = problem.reconsidered(state.modes, is_early=k == WARM_UP)
            state = _jumped(problem, state, Point(state.theta, modes))
        elif k == _ONE_USER_AT:
            state = _jumped(problem, state, not_under_one_user(problem, Point(*state[:2])))
        slope = _slope(state.direction, state.pull)
        move = (state.length * _move(state, slope)).clamp(-math.pi / 2, math.pi / 2)
        turned = state.direction * torch.complex(move.cos(), move.sin())
        _, modes, direction, pull = trial = _at(problem, unit_phase(turned, 1.0), state.modes)
        drop = slope - _slope(direction, pull)

        rises = modes.rate > state.modes.rate
        taken = rises.unsqueeze(-1)
        remembered = (taken & (_dot(move, drop) > 0)).unsqueeze(-1)
        moves, drops = (
            torch.where(remembered, torch.cat([pairs[..., 1:, :], new.unsqueeze(-2)], -2), pairs)
            for pairs, new in ((state.moves, move), (state.slope_drops, drop))
        )
        point = per_sample(rises, trial, (state.theta, state.modes, state.direction, state.pull))
        return LBFGSState(*point, moves, drops, torch.where(taken, 1.0, state.length / 3))

    def is_finished(self, state: LBFGSState) -> Tensor:
        return state.length.squeeze(-1) < SHORTEST

    def narrowed(self, state: LBFGSState, index: Tensor) -> LBFGSState:
        return take(state, index)

    def _start(self, problem: Problem, direction: Tensor) -> LBFGSState:
        empty = direction.real.new_zeros(*direction.shape[:-1], self.memory, direction.shape[-1])
        length = torch.ones_like(direction.real[..., :1])
        return LBFGSState(*_at(problem, direction), empty, empty, length)


def _at(
    problem: Problem, direction: Tensor, near: Modes | None = None
) -> tuple[Tensor, Modes, Tensor, Tensor]:
    theta = problem.surface.project(direction)
    modes = problem.modes(theta, near)
    return theta, modes, direction, problem.rate_pull(modes)


def _jumped(problem: Problem, state: LBFGSState, point: Point) -> LBFGSState:
    """The samples whose rate is higher at ``point`` go on from there, with no memory."""
    if point.modes is state.modes:
        return state
    direction = unit_phase(problem.surface.frame(point.theta)[0], 1.0)
    empty, length = torch.zeros_like(state.moves), torch.ones_like(state.length)
    there = LBFGSState(*point, direction, problem.rate_pull(point.modes), empty, empty, length)
    return per_sample(point.modes.rate > state.modes.rate, there, state)


def _slope(theta: Tensor, pull: Tensor) -> Tensor:
    return (pull * theta.conj()).imag


def _dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(-1, keepdim=True)


def _move(state: LBFGSState, slope: Tensor) -> Tensor:
    """The two-loop recursion from the inverse Hessian diag(1 / |g|), as two triangular solves."""
    moves, drops = state.moves, state.slope_drops
    overlaps = moves @ drops.mT
    curvatures = overlaps.diagonal(dim1=-2, dim2=-1)
    is_empty = inverse_or_zero(curvatures) == 0
    upper = overlaps + torch.diag_embed(is_empty.to(overlaps.dtype))
    shares = torch.linalg.solve_triangular(upper, _dot(moves, slope.unsqueeze(-2)), upper=True)
    scaled = (slope - (shares * drops).sum(-2)) * inverse_or_zero(magnitude(state.pull))
    excess = curvatures.unsqueeze(-1) * shares - _dot(drops, scaled.unsqueeze(-2))
    return scaled + (torch.linalg.solve_triangular(upper.mT, excess, upper=False) * moves).sum(-2)
