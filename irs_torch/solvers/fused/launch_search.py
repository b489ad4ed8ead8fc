"""From tensors to the kernels for L-BFGS and for rounding, and back."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from torch import Tensor

from irs_torch.problems import MultiUserProblem, Problem
from irs_torch.solvers import state_steps
from irs_torch.solvers.fused import launch, launch_users, one_user, several
from irs_torch.solvers.fused.cache import cached_kernel
from irs_torch.solvers.fused.climbing import PAIRS, Climb, climbing
from irs_torch.solvers.fused.job import Job, Large
from irs_torch.solvers.fused.rounding import Round, rounding
from irs_torch.solvers.fused.simd import aligned_zeros
from irs_torch.solvers.solution import Solution

_climb_alone, _climb_together = climbing(one_user), climbing(several)
_round_alone, _round_together = rounding(one_user), rounding(several)


def climb_alone(job: Job, x: Any, c: Climb, start: int, stop: int) -> None:
    for first in range(start, stop, len(x.big.rate)):
        _climb_alone(job, x, c, first, min(len(x.big.rate), stop - first))


def round_alone(job: Job, x: Any, r: Round, start: int, stop: int) -> None:
    for first in range(start, stop, len(x.big.rate)):
        _round_alone(job, x, r, first, min(len(x.big.rate), stop - first))


def climb_together(job: Job, x: Any, c: Climb, start: int, stop: int) -> None:
    for n in range(start, stop):
        _climb_together(job, x, c, n, len(x.big.rate))


def round_together(job: Job, x: Any, r: Round, start: int, stop: int) -> None:
    for n in range(start, stop):
        _round_together(job, x, r, n, len(x.big.rate))


_CONSTANTS = (
    *launch_users.CONSTANTS,
    *(state_steps.FIRST_CAUTION, state_steps.LEAST_CAUTION, state_steps.BOLDER, state_steps.WARIER),
)
_climbs_alone, _climbs_together, _rounds_alone, _rounds_together = (
    cached_kernel(entry, _CONSTANTS, f"the kernel for {what}, once for each precision")
    for entry, what in (
        (climb_alone, "L-BFGS"),
        (climb_together, "L-BFGS with several users"),
        (round_alone, "rounding"),
        (round_together, "rounding with several users"),
    )
)


def climbed(
    problem: Problem, iterations: int, memory: int, tolerance: float | None, patience: int
) -> Solution:
    options = bool(problem.warm), -1.0 if tolerance is None else float(tolerance), patience

    def state(big: Large) -> Climb:
        slots, blocks, _, width = big.theta.shape
        (vectors,) = aligned_zeros([(slots, PAIRS + 2 * memory, blocks, width)], big.theta.dtype)
        numbers = np.zeros((slots, memory)), np.zeros(memory), np.zeros(slots)
        return Climb(*options, vectors, *numbers, np.zeros(slots, int), np.zeros(slots, bool))

    return _run(problem, iterations, state, _climbs_alone, _climbs_together)


def rounded(
    problem: Problem, states: Tensor, offsets: Sequence[complex], candidates: int, steps: int
) -> Tensor:
    """θ, from the design that is the problem's start."""
    options = np.array(states.numpy(force=True), complex), np.array(offsets), candidates, steps

    def state(big: Large) -> Round:
        slots, blocks, _, width = shape = big.theta.shape
        shapes = shape, (slots, blocks, width), (1, *shape[1:]), (blocks, width)
        vectors, flags = aligned_zeros(shapes, big.theta.dtype), np.zeros((2, slots), bool)
        rates = np.zeros((slots, len(offsets)))
        return Round._make([*options, rates, *vectors, *np.zeros((2, slots)), *flags])

    return _run(problem, candidates * steps, state, _rounds_alone, _rounds_together).theta


def _run(
    problem: Problem, length: int, state: Callable[[Large], Any], alone: Any, together: Any
) -> Solution:
    """``length`` is about the number of times that each sample's rate is worked out."""
    kernel, layers = together if problem.channels.has_users else alone, np.zeros((length, 0))

    def solve(job: Job, x: Any, start: int, stop: int) -> None:
        kernel(job, x, state(x.big), start, stop)

    if problem.channels.has_users:
        return launch_users.for_users(cast(MultiUserProblem, problem), layers, solve)
    return launch.for_one_user(problem, layers, solve)
