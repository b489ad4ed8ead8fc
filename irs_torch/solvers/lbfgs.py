"""The converged reference: batched L-BFGS on the water-filled rate, over the angles of θ."""

from typing import Literal, NamedTuple

import torch
from torch import Tensor

from irs_torch.checks import check_choice, check_count
from irs_torch.numerics.autodiff import needs_gradient
from irs_torch.numerics.linalg import inverse_or_zero
from irs_torch.numerics.randomness import random_phases
from irs_torch.numerics.samples import per_sample, take
from irs_torch.problems import Problem
from irs_torch.problems.narrowband import basic_kind
from irs_torch.problems.precoding import Precoding
from irs_torch.solvers import fused
from irs_torch.solvers.floors import not_under_one_user
from irs_torch.solvers.gradients import ImplicitGradient
from irs_torch.solvers.iterative import IterativeSolver
from irs_torch.solvers.lbfgs_schedule import CHOICES_AT, ONE_USER_AT, SHORTENING, SHORTEST, WARM_UP
from irs_torch.solvers.objective_step import ObjectiveStep, promising_start
from irs_torch.solvers.solution import Point, Solution
from irs_torch.solvers.starts import untrapped_start
from irs_torch.surfaces.settings import SettingSet

_LOOP = ("init", "step", "iterate", "is_finished", "tries_one_user")


class LBFGSState(NamedTuple):
    """Every sample keeps its own curvature pairs, oldest first, and its own step length."""

    theta: Tensor
    modes: Precoding
    direction: Tensor  # the position in the set of settings; on the ideal surface, θ itself
    pull: Tensor
    moves: Tensor  # [..., memory, n] changes of the set's coordinates, which are usually angles
    slope_drops: Tensor  # [..., memory, n] the matching falls of the slope
    length: Tensor
    stiffness: Tensor | None = None  # given by an active surface, whose ``pull`` is a θ to aim at


class LBFGS(IterativeSolver[LBFGSState]):
    """Quasi-Newton ascent to a local optimum. It is not in the paper.

    An iteration is one trial: a sample takes it if its rate rises, and otherwise shortens its
    step. Without ``theta0``, the first two iterations instead align θ at equal power, since a
    stream that water-filling switches off at the start never comes back.

    Args:
        iterations: the number of trials from each start.
        restarts: the number of further starts, from random phases. Each sample keeps its best run.
        memory: how many past moves, with their changes of slope, estimate the curvature.
        seed: the seed of the restarts.
        tolerance: stop a sample once eight trials have raised its rate by no more than this share.
        backend: ``"torch"``; ``"fused"``, the compiled CPU kernel; or ``"auto"``, the kernel
            wherever it can run and there are at least 32 channels.
    """

    patience, tries_one_user = 8, True
    channel_kinds, any_surface, any_physics, keeps_warm_start = None, True, True, True
    takes_cascades, backend = True, "auto"
    gradient, unrolls = ImplicitGradient(), False

    def __init__(
        self,
        iterations: int = 200,
        *,
        restarts: int = 0,
        memory: int = 8,
        seed: int = 0,
        tolerance: float | None = None,
        backend: Literal["auto", "torch", "fused"] = "auto",
    ) -> None:
        super().__init__(iterations, tolerance=tolerance)
        self.restarts = check_count("restarts", restarts, minimum=0)
        self.memory = check_count("memory", memory)
        self.seed = check_count("seed", seed, minimum=0)
        check_choice("backend", backend, fused.BACKENDS)
        self.backend = backend

    def solve(self, problem: Problem) -> Solution:
        best = self._from_one_start(problem)
        if basic_kind(problem.kind) in ObjectiveStep.kinds and not problem.warm:
            # An objective has local optima that differ widely, so a second start is always tried.
            other = self._from_one_start(
                problem._replace(theta0=promising_start(problem), warm=True)
            )
            best = per_sample(other.se > best.se, other, best)
        for start in random_phases(self.seed, (self.restarts,), problem.theta0):
            other = self._from_one_start(problem.restarted(start))
            best = per_sample(other.se > best.se, other, best)
        return best

    def _from_one_start(self, problem: Problem) -> Solution:
        own = [name for name in _LOOP if getattr(type(self), name) is not getattr(LBFGS, name)]
        obstacle = (
            f"{type(self).__name__} has iterations of its own" if own or self.keep_best else None
        )
        # With a gradient, this solver is called again with no graph.
        is_final = not needs_gradient(*problem.inputs, problem.theta0)
        if not (is_final and fused.searches(self.backend, problem, obstacle)):
            return super().solve(problem)
        problem = problem._replace(theta0=untrapped_start(problem))
        return fused.climbed(problem, self.iterations, self.memory, self.tolerance, self.patience)

    def init(self, problem: Problem) -> LBFGSState:
        return self._start(problem, untrapped_start(problem))

    def step(self, problem: Problem, state: LBFGSState, k: int) -> LBFGSState:
        settings = problem.setting_set
        if k < WARM_UP and not problem.warm:
            pull = problem.bearing(state.modes.ascent(1.0), state.theta, state.modes).pull
            aligned = self._start(problem, settings.position(pull, state.direction))
            if problem.is_linear:
                return aligned
            return per_sample(aligned.modes.rate > state.modes.rate, aligned, state)
        if k in CHOICES_AT:
            point = Point(*problem.rechosen(state.theta, state.modes, is_early=k == WARM_UP))
            state = _jumped(problem, state, point)
        elif k == ONE_USER_AT:
            state = _jumped(problem, state, not_under_one_user(problem, Point(*state[:2])))
        slope = _slope(settings, state)
        move = settings.limited(state.length * _move(settings, state, slope))
        trial = _at(
            problem, state, *problem.placed(settings.moved(state.direction, move), state.modes)
        )
        drop = slope - _slope(settings, trial)

        rises = trial.modes.rate > state.modes.rate
        taken = rises.unsqueeze(-1)
        remembered = (taken & (_dot(move, drop) > 0)).unsqueeze(-1)
        moves, drops = (
            torch.where(remembered, torch.cat([pairs[..., 1:, :], new.unsqueeze(-2)], -2), pairs)
            for pairs, new in ((state.moves, move), (state.slope_drops, drop))
        )
        length = torch.where(taken, 1.0, state.length / SHORTENING)
        return per_sample(rises, trial, state)._replace(
            moves=moves, slope_drops=drops, length=length
        )

    def is_finished(self, state: LBFGSState) -> Tensor:
        return state.length.squeeze(-1) < SHORTEST

    def narrowed(self, state: LBFGSState, index: Tensor) -> LBFGSState:
        return take(state, index)

    def _start(self, problem: Problem, direction: Tensor) -> LBFGSState:
        theta, modes, direction = problem.placed(direction)
        row = problem.setting_set.per_coordinate(direction.real).unsqueeze(-2)
        empty = row.new_zeros(*row.shape[:-2], self.memory, row.shape[-1])
        length = torch.ones_like(direction.real[..., :1])
        blank = LBFGSState(theta, modes, direction, direction, empty, empty, length)
        return _at(problem, blank, theta, modes, direction)


def _at(
    problem: Problem, state: LBFGSState, theta: Tensor, modes: Precoding, direction: Tensor
) -> LBFGSState:
    """The state moved to another point, with its curvature pairs and step length kept."""
    pull, stiffness, _ = problem.bearing(modes.ascent(), theta, modes)
    return LBFGSState(theta, modes, direction, pull, *state[4:7], stiffness)


def _jumped(problem: Problem, state: LBFGSState, point: Point) -> LBFGSState:
    """The samples whose rate is higher at ``point`` go on from there, with no memory."""
    if point.modes is state.modes:
        return state
    direction = problem.setting_set.position(problem.surface.frame(point.theta)[0], state.direction)
    empty, length = torch.zeros_like(state.moves), torch.ones_like(state.length)
    blank = state._replace(moves=empty, slope_drops=empty, length=length)
    return per_sample(
        point.modes.rate > state.modes.rate, _at(problem, blank, *point, direction), state
    )


def _slope(settings: SettingSet, state: LBFGSState) -> Tensor:
    slope = settings.slope(state.direction, state.pull)
    return slope if state.stiffness is None else slope * settings.per_coordinate(state.stiffness)


def _dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(-1, keepdim=True)


def _move(settings: SettingSet, state: LBFGSState, slope: Tensor) -> Tensor:
    """The L-BFGS step, whose usual two loops are written as two triangular solves.

    The first guess at the inverse Hessian is diag(1 / |g|), where g is the pull.
    """
    moves, drops = state.moves, state.slope_drops
    overlaps = moves @ drops.mT
    curvatures = overlaps.diagonal(dim1=-2, dim2=-1)
    is_empty = inverse_or_zero(curvatures) == 0
    upper = overlaps + torch.diag_embed(is_empty.to(overlaps.dtype))
    shares = torch.linalg.solve_triangular(upper, _dot(moves, slope.unsqueeze(-2)), upper=True)
    stiffness = state.stiffness
    if stiffness is None:
        stiffness = settings.stiffness(state.pull, state.direction)
    scaled = (slope - (shares * drops).sum(-2)) * settings.per_coordinate(
        inverse_or_zero(stiffness)
    )
    excess = curvatures.unsqueeze(-1) * shares - _dot(drops, scaled.unsqueeze(-2))
    return scaled + (torch.linalg.solve_triangular(upper.mT, excess, upper=False) * moves).sum(-2)
