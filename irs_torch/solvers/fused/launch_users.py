"""From several users' tensors to their kernel and back."""

from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.problems import MultiUserProblem, Problem, multi_user, uplink, user_choice
from irs_torch.solvers import guards, lbfgs_schedule, multi_user_step
from irs_torch.solvers.feedback import size_signal
from irs_torch.solvers.fused import launch, users
from irs_torch.solvers.fused.cache import cached_kernel
from irs_torch.solvers.fused.several import Sample
from irs_torch.solvers.fused.simd import LANES, Array, aligned_zeros
from irs_torch.solvers.fused.uplink import Scratch, Uplink
from irs_torch.solvers.schedule import Schedule
from irs_torch.solvers.solution import Solution
from irs_torch.solvers.starts import scattered_phases

CONSTANTS = (
    *launch.CONSTANTS,
    *[
        value
        for module in (multi_user, uplink, user_choice, multi_user_step, guards, lbfgs_schedule)
        for name, value in vars(module).items()
        if name.isupper() and isinstance(value, int | float | tuple)
    ],
    guards.LearnedGuard.choice_at,
)
_kernel = cached_kernel(
    users.solve_users, CONSTANTS, "the kernel for several users, once for each precision"
)
# Converging a precoder takes about as long as this many layers.
_PRECODING_EFFORT = 8


def launch_users(problem: MultiUserProblem, schedule: Schedule, iterations: int) -> Solution:
    task = users.FROM_THETA if problem.warm else users.FROM_NOTHING
    return _run(problem, schedule.table()[:iterations], task)


def precoded(problem: MultiUserProblem) -> Solution:
    """``Solution.at`` its start."""
    return _run(problem, np.zeros((0, 0)), users.ONLY_PRECODE, _PRECODING_EFFORT)


def _run(problem: MultiUserProblem, layers: Array, task: int, effort: int = 1) -> Solution:
    size = size_signal(problem.channels.elements)
    return for_users(
        problem, layers, lambda job, x, *ends: _kernel(job, x, task, size, *ends), effort
    )


def for_users(
    problem: MultiUserProblem, layers: Array, solve: launch.Entry, effort: int = 1
) -> Solution:
    """Run a kernel for several users over the batch."""
    (direct, to_irs, from_irs), batch = problem.channels, problem.batch_shape
    count, elements = problem.channels.user_count, problem.channels.elements
    direct, from_irs = (x[..., 0, :].expand(*x.shape[:-3], count, -1) for x in (direct, from_irs))
    rows = Problem(Channels(direct, to_irs, from_irs), problem.scale, count, problem.theta0, False)
    job = launch.job_of(rows, np.array(layers, order="C"))

    def table(values: Tensor | None, shape: tuple[int, ...]) -> Array:
        """Always a new array of one type, or numba would compile the kernel again."""
        if values is None:
            return np.zeros((0, count))
        return np.array(
            values.expand(*shape, count).numpy(force=True).reshape(-1, count), order="C"
        )

    known = None if problem.known is None else problem.known[..., 0, 0].real
    given: dict[str, Any] = {
        "weights": table(problem.user_weights, batch),
        "known": table(known, batch),
        "favour": table(problem.favour, ()).reshape(-1),
    }
    sizes = job.se.dtype, *job.direct.shape[1:], elements
    launch.run_in_threads(
        job, lambda *ends: solve(job, _sample(get_ident(), *sizes)._replace(**given), *ends), effort
    )
    theta, precoder, se, history = launch.solution_of(job, batch)
    return Solution(theta, precoder.mT.unsqueeze(-1).contiguous(), se, history)


@lru_cache(maxsize=16)
def _sample(thread: int, dtype: np.dtype, count: int, transmit: int, elements: int) -> Sample:
    """Each thread's own buffers."""

    def state() -> Uplink:
        gram, solved = np.zeros((count, count), complex), np.zeros((count, 2 * count), complex)
        channel = np.zeros((count, transmit, 2, 1))
        return Uplink(channel, gram, solved, np.zeros(count), np.zeros(count), np.zeros(2))

    big = launch.large(dtype, count, transmit, elements, 1)
    big = big._replace(signals=np.zeros((1, len(multi_user_step.SIGNALS))))
    columns = transmit, -(-3 * count // LANES)
    ascent, rows = aligned_zeros([(count, n, 2, LANES) for n in columns], np.dtype(np.float64))
    scratch = Scratch(
        weights=np.zeros(count),
        even=np.zeros(count),
        trial=state(),
        other=state(),
        matrix=np.zeros((count, count), complex),
        rows=rows,
        vectors=np.zeros((3, count)),
        tables=np.zeros((count + 1, count, count), complex),
        members=np.zeros(count, np.intp),
    )
    own = aligned_zeros([big.from_irs.shape[1:]] * 2, dtype)
    scattered, blocks = np.zeros_like(big.theta), big.theta.shape[1]
    phases = scattered_phases(
        torch.from_numpy(np.zeros(elements, np.result_type(dtype, 1j)))
    ).numpy()
    padded = np.pad(phases, (0, big.theta.size // 2 - elements)).reshape(blocks, -1)
    scattered[0, :, 0], scattered[0, :, 1] = padded.real, padded.imag
    link = np.zeros((count, transmit), complex), np.zeros(1), scattered
    given = None, None, None, launch.LIMITS[dtype.itemsize][1]
    return Sample._make([big, *given, *link, *own, ascent, state(), state(), scratch])
