"""From tensors to the kernel and back: buffers and threads."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from threading import get_ident

import numpy as np
import torch
from numba import typeof
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.numerics.linalg import SOFTENING
from irs_torch.problems import Problem
from irs_torch.problems.waterfilling import NULL_MODE, SMALLEST_GAIN
from irs_torch.solvers.feedback import MOVE_WEIGHT, SIGNALS, STILL, size_signal
from irs_torch.solvers.fused.cache import cached_kernel
from irs_torch.solvers.fused.kernel import Job, Large, Options, solve_range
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


def launch(
    problem: Problem,
    schedule: Schedule,
    iterations: int,
    has_dual: bool,
    keep_best: bool,
    tolerance: float | None,
) -> Solution:
    direct, to_irs, from_irs = problem.channels
    if direct.shape[-2] > direct.shape[-1] and not has_dual:
        # The reverse link has the same rate and the same gradient, and smaller matrices.
        reverse = problem._replace(channels=Channels(direct.mT, from_irs.mT, to_irs.mT))
        theta, _, se, history = launch(
            reverse, schedule, iterations, has_dual, keep_best, tolerance
        )
        return Solution(theta, Solution.at(problem, theta).precoder, se, history)
    job = job_of(problem, schedule.table()[:iterations])
    accuracy, tiny = LIMITS[job.se.itemsize]
    options = Options(
        problem.streams,
        "relaxation" in schedule.domains,
        "damping" in schedule.domains,
        bool(has_dual),
        bool(keep_best),
        -1.0 if tolerance is None else float(tolerance),
        accuracy,
        size_signal(problem.channels.elements),
        tiny,
    )
    size = job.to_irs[0].nbytes + job.from_irs[0].nbytes if len(job.se) else 1
    lanes = max(1, min(LANES, len(job.se), _GROUP_BYTES // size))
    sizes = job.se.dtype, *job.direct.shape[1:], job.theta.shape[1], lanes

    def solve(start: int, stop: int) -> None:
        arguments = job, options, *_workspace(get_ident(), *sizes), start, stop
        dtypes = tuple([array.dtype for array in job])
        if dtypes not in _entries:
            _entries[dtypes] = _kernel.compile(tuple(map(typeof, arguments)))
        _entries[dtypes](*arguments)

    run_in_threads(job, solve)
    return solution_of(job, problem.batch_shape)


def solution_of(job: Job, batch: tuple[int, ...]) -> Solution:
    outputs = (job.theta, job.precoder, job.se, job.history)
    return Solution._make(
        [
            torch.from_numpy(out.reshape(*batch, *out.shape[1:]) if batch else out[0, ...])
            for out in outputs
        ]
    )


def job_of(problem: Problem, layers: Array) -> Job:
    batch = problem.batch_shape
    count = batch.numel()
    inputs = [_as_array(tensor) for tensor in (*problem.channels, problem.scale, problem.theta0)]
    inputs[-1] = inputs[-1][..., None, :]
    sources = np.zeros((len(inputs), count), np.intp)
    stored = [_stored_once(matrices, sources, i, batch) for i, matrices in enumerate(inputs)]
    elements, transmit = inputs[1].shape[-2:]
    dtype, real_dtype = inputs[0].dtype, inputs[0].real.dtype
    return Job._make(
        (
            *stored,
            sources,
            layers,
            np.empty((count, elements), dtype),
            np.empty((count, transmit, problem.streams), dtype),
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


def run_in_threads(job: Job, solve: Callable[[int, int], None]) -> None:
    """Share the samples among plain threads, which unlike numba's own survive a fork."""
    count, steps = job.history.shape
    receive, transmit = job.direct.shape[1:]
    work = steps * receive * (2 * transmit * job.theta.shape[1] + _ROTATION_WORK * receive**2)
    threads = max(1, min(torch.get_num_threads(), count * work // _THREAD_WORK))
    share = max(
        1, min(-(-count // (_SHARES * threads)) if threads > 1 else count, _CALL_WORK // work)
    )
    share = _round_up(share, LANES)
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
    thread: int, dtype: np.dtype, receive: int, transmit: int, elements: int, lanes: int
) -> tuple[Large, Small]:
    """Each thread's own buffers. They are kept, since making them takes as long as a channel."""
    return large(dtype, receive, transmit, elements, lanes), _small(receive, transmit)


def large(dtype: np.dtype, receive: int, transmit: int, elements: int, lanes: int) -> Large:
    width, rows = VECTOR_BYTES // dtype.itemsize, _round_up(receive, ROWS)
    by_elements, by_antennas = ((-(-n // width), 2, width) for n in (elements, transmit))
    copied = elements if suits_antennas_in_lanes(transmit, elements, width) else 0

    def zeros(*shape: int) -> Array:
        return aligned_zeros([shape], dtype)[0]

    return Large(
        to_irs=zeros(lanes, transmit, *by_elements),
        by_element=zeros(lanes, copied, *by_antennas),
        from_irs=zeros(lanes, rows, *by_elements),
        theta=zeros(lanes, *by_elements),
        previous=zeros(lanes, *by_elements),
        chosen=zeros(lanes, *by_elements),
        descent=zeros(2, *by_elements),
        work=Work(
            reflected=zeros(PARTS, TILE * width),
            sums=zeros(2 * ROWS, _round_up(transmit, width)),
            paths=zeros(rows // ROWS, transmit, 2 * ROWS, LANES),
        ),
        factors=zeros(3 * rows * transmit, LANES),
        rate=np.zeros(lanes),
        chosen_rate=np.zeros(lanes),
        running=np.zeros(lanes),
        signals=np.zeros((lanes, len(SIGNALS))),
    )


def _small(receive: int, transmit: int) -> Small:
    shapes = [
        (4, receive, transmit, 2, LANES),
        (8, receive, receive, 2, LANES),
        (6, receive, LANES),
    ]
    wide, square, diagonal = aligned_zeros(shapes, np.dtype(np.float64))
    return Small(*wide, *square, *diagonal)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
