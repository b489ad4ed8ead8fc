"""From tensors to the kernel and back: buffers and threads."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np
import torch
from numba import typeof
from torch import Tensor

from irs_torch.numerics.linalg import SOFTENING
from irs_torch.problems import Problem
from irs_torch.problems.waterfilling import NULL_MODE, SMALLEST_GAIN
from irs_torch.solvers.feedback import MOVE_WEIGHT, SIGNALS, STILL, size_signal
from irs_torch.solvers.fused.cache import cached_kernel
from irs_torch.solvers.fused.job import Job, Large
from irs_torch.solvers.fused.kernel import Options, solve_range
from irs_torch.solvers.fused.one_user import OneUser
from irs_torch.solvers.fused.products import PARTS, ROWS, TILE, Work, suits_antennas_in_lanes
from irs_torch.solvers.fused.simd import LANES, VECTOR_BYTES, Array, aligned_zeros
from irs_torch.solvers.fused.updates import Small
from irs_torch.solvers.schedule import Schedule
from irs_torch.solvers.solution import Solution

# In complex multiplications. Less work than this does not repay starting a thread, and a call
# does no more than the larger figure, so that Ctrl-C is heard.
_THREAD_WORK, _CALL_WORK = 4_000_000, 1_000_000_000
# For each thread, so that one that is held up does not hold up the rest.
_SHARES = 8
# Of an iteration's eigendecompositions, in the same unit, over Mr³.
_ROTATION_WORK = 40
# A group of channels is kept small enough for its links to stay in the second-level cache.
_GROUP_BYTES = 700_000
LIMITS = {
    limits.bits // 8: (limits.eps / 16, limits.tiny**0.75)
    for limits in map(torch.finfo, (torch.float32, torch.float64))
}

CONSTANTS = SOFTENING, NULL_MODE, SMALLEST_GAIN, MOVE_WEIGHT, STILL
_kernel = cached_kernel(solve_range, CONSTANTS)
# The compiled kernel for each set of dtypes, which are all that can differ between two jobs' types.
# numba would look at the type of every array in every call.
_entries: dict[tuple[np.dtype, ...], Callable[..., None]] = {}
Entry = Callable[[Job, Any, int, int], None]
"""Runs a kernel on a job, with a thread's buffers, from one sample up to another."""


def launch(
    problem: Problem,
    schedule: Schedule,
    iterations: int,
    has_dual: bool,
    keep_best: bool,
    tolerance: float | None,
) -> Solution:
    options = Options(
        "relaxation" in schedule.domains,
        "damping" in schedule.domains,
        bool(has_dual),
        bool(keep_best),
        -1.0 if tolerance is None else float(tolerance),
        size_signal(problem.channels.elements),
    )

    def solve(job: Job, x: OneUser, start: int, stop: int) -> None:
        arguments = job, x, options, start, stop
        dtypes = tuple([array.dtype for array in job])
        if dtypes not in _entries:
            _entries[dtypes] = _kernel.compile(tuple(map(typeof, arguments)))
        _entries[dtypes](*arguments)

    return for_one_user(problem, schedule.table()[:iterations], solve, may_reverse=not has_dual)


def for_one_user(
    problem: Problem, layers: Array, solve: Entry, may_reverse: bool = True
) -> Solution:
    """Run a kernel for one user over the batch."""
    direct, to_irs, from_irs = links = problem.channels
    if direct.shape[-2] > direct.shape[-1] and may_reverse:
        # The reverse link has the same rate and the same gradient, and smaller matrices.
        reverse = problem._replace(channels=type(links)(direct.mT, from_irs.mT, to_irs.mT))
        theta, _, se, history = for_one_user(reverse, layers, solve)
        return Solution(theta, Solution.at(problem, theta).precoder, se, history)
    inner = tuple(links.inner_sizes.values())
    job, bands = job_of(problem, layers, inner), math.prod(inner)
    size = job.to_irs[0].nbytes + job.from_irs[0].nbytes if len(job.se) else 1
    slots = max(1, min(LANES // bands, len(job.se), _GROUP_BYTES // (size * bands)))
    sizes = job.se.dtype, *job.direct.shape[1:], job.theta.shape[1], slots, bands, problem.streams
    run_in_threads(job, lambda *ends: solve(job, _workspace(get_ident(), *sizes), *ends))
    return solution_of(job, problem.batch_shape, inner)


def solution_of(job: Job, batch: tuple[int, ...], inner: tuple[int, ...] = ()) -> Solution:
    return Solution(
        torch.from_numpy(job.theta.reshape(*batch, job.theta.shape[1])),
        torch.from_numpy(job.precoder.reshape(*batch, *inner, *job.precoder.shape[1:])),
        torch.from_numpy(job.se.reshape(batch)),
        torch.from_numpy(job.history.reshape(*batch, job.history.shape[1])),
    )


def job_of(problem: Problem, layers: Array, inner: tuple[int, ...] = ()) -> Job:
    """``inner`` holds the number of subcarriers, if there is such an axis."""
    cells, count = (*problem.batch_shape, *inner), problem.batch_shape.numel()
    inputs = [_as_array(tensor) for tensor in (*problem.channels, problem.scale, problem.theta0)]
    inputs[-1] = inputs[-1][..., None, :]
    if inner:
        inputs[3:] = [each[..., None, :, :] for each in inputs[3:]]
    sources = np.zeros((len(inputs), math.prod(cells)), np.intp)
    stored = [_stored_once(matrices, sources, i, cells) for i, matrices in enumerate(inputs)]
    elements, transmit = inputs[1].shape[-2:]
    dtype, real_dtype = inputs[0].dtype, inputs[0].real.dtype
    return Job._make(
        (
            *stored,
            sources,
            layers,
            np.empty((count, elements), dtype),
            np.empty((sources.shape[1], transmit, problem.streams), dtype),
            np.empty(count, real_dtype),
            np.empty((count, len(layers) + 1), real_dtype),
        )
    )


def _as_array(tensor: Tensor) -> Array:
    # Forcing costs several dispatches, which one channel's latency would feel.
    try:
        return tensor.numpy()
    except RuntimeError:
        return tensor.numpy(force=True)


def _stored_once(matrices: Array, sources: Array, row: int, batch: tuple[int, ...]) -> Array:
    """Stack the distinct matrices, and write each sample's place in the stack to that row."""
    if matrices.ndim == 2:
        return np.ascontiguousarray(matrices)[None]
    if 0 in matrices.strides[:-2]:
        matrices = matrices[tuple(slice(None if step else 1) for step in matrices.strides[:-2])]
    count = math.prod(matrices.shape[:-2])
    if count > 1:
        sources[row].reshape(batch)[...] = np.arange(count).reshape(matrices.shape[:-2])
    return np.ascontiguousarray(matrices).reshape(count, *matrices.shape[-2:])


def run_in_threads(job: Job, solve: Callable[[int, int], None], effort: int = 1) -> None:
    """Share the samples among plain threads, which unlike numba's own survive a fork."""
    count, steps = job.history.shape
    receive, transmit = job.direct.shape[1:]
    work = steps * receive * (2 * transmit * job.theta.shape[1] + _ROTATION_WORK * receive**2)
    work *= effort * max(1, len(job.precoder) // max(1, count))
    threads = max(1, min(torch.get_num_threads(), count * work // _THREAD_WORK))
    share = max(
        1, min(-(-count // (_SHARES * threads)) if threads > 1 else count, _CALL_WORK // work)
    )
    share = _round_up(share, LANES) if len(job.precoder) == count else share
    starts = iter(range(0, count, share))

    def take_shares() -> None:
        try:
            for start in starts:
                solve(start, min(start + share, count))
        finally:
            deque(starts, 0)  # After an error or Ctrl-C, the other threads find nothing left.

    if threads == 1:
        take_shares()
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(take_shares) for _ in range(threads - 1)]
        take_shares()
        for helper in helpers:
            helper.result()


@lru_cache(maxsize=16)
def _workspace(
    thread: int,
    dtype: np.dtype,
    receive: int,
    transmit: int,
    elements: int,
    slots: int,
    bands: int,
    streams: int,
) -> OneUser:
    """Each thread's own buffers. They are kept, since making them takes as long as a channel."""
    big = large(dtype, receive, transmit, elements, slots, bands)
    small = _small(len(big.factors), receive, transmit)
    return OneUser(big, small, streams, bands, *LIMITS[dtype.itemsize])


def large(
    dtype: np.dtype, receive: int, transmit: int, elements: int, slots: int, bands: int = 1
) -> Large:
    cells = slots * bands
    width, rows = VECTOR_BYTES // dtype.itemsize, _round_up(receive, ROWS)
    by_elements, by_antennas = ((-(-n // width), 2, width) for n in (elements, transmit))
    copied = elements if suits_antennas_in_lanes(transmit, elements, width) else 0

    def zeros(*shape: int) -> Array:
        return aligned_zeros([shape], dtype)[0]

    return Large(
        to_irs=zeros(cells, transmit, *by_elements),
        by_element=zeros(cells, copied, *by_antennas),
        from_irs=zeros(cells, rows, *by_elements),
        theta=zeros(slots, *by_elements),
        previous=zeros(slots, *by_elements),
        chosen=zeros(slots, *by_elements),
        descent=zeros(2, *by_elements),
        work=Work(
            reflected=zeros(PARTS, TILE * width),
            sums=zeros(2 * ROWS, _round_up(transmit, width)),
            paths=zeros(rows // ROWS, transmit, 2 * ROWS, LANES),
        ),
        factors=zeros(-(-cells // LANES), 3 * rows * transmit, LANES),
        rate=np.zeros(slots),
        chosen_rate=np.zeros(slots),
        running=np.zeros(slots),
        signals=np.zeros((slots, len(SIGNALS))),
    )


def _small(groups: int, receive: int, transmit: int) -> Small:
    shapes = [
        (4, groups, receive, transmit, 2, LANES),
        (8, groups, receive, receive, 2, LANES),
        (6, groups, receive, LANES),
    ]
    wide, square, diagonal = aligned_zeros(shapes, np.dtype(np.float64))
    return Small(*wide, *square, *diagonal)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
