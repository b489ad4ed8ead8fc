"""From several users' tensors to their kernel and back."""

from functools import lru_cache
from threading import get_ident

import numpy as np

from irs_torch.channels.links import Channels
from irs_torch.problems import MultiUserProblem, Problem, multi_user, uplink, user_choice
from irs_torch.solvers import guards, multi_user_step
from irs_torch.solvers.feedback import size_signal
from irs_torch.solvers.fused import launch
from irs_torch.solvers.fused.cache import cached_kernel
from irs_torch.solvers.fused.simd import LANES, aligned_zeros
from irs_torch.solvers.fused.uplink import Scratch, Uplink
from irs_torch.solvers.fused.users import Sample, solve_users
from irs_torch.solvers.schedule import Schedule
from irs_torch.solvers.solution import Solution
from irs_torch.solvers.starts import scattered_phases

_CONSTANTS = (
    *launch.CONSTANTS,
    *(multi_user.CLEAR_GAIN, multi_user.FIRST_ROUNDS, multi_user.ROUNDS, multi_user.LAST_ROUNDS),
    *(uplink.FIRST_STRIDE, uplink.ROUNDING, user_choice.DEPENDENT, multi_user.LONE_ALIGNMENTS),
    *(multi_user_step.ALIGNMENTS, multi_user_step.FAINT, multi_user_step.SIGNALS),
    *(guards.LONGEST_STRIDE, guards.LearnedGuard.choice_at),
)
_kernel = cached_kernel(
    solve_users, _CONSTANTS, "the kernel for several users, once for each precision"
)


def launch_users(problem: MultiUserProblem, schedule: Schedule, iterations: int) -> Solution:
    (direct, to_irs, from_irs), batch = problem.channels, problem.batch_shape
    users, elements = problem.channels.user_count, problem.channels.elements
    direct, from_irs = (x[..., 0, :].expand(*x.shape[:-3], users, -1) for x in (direct, from_irs))
    stacked = Channels(direct, to_irs, from_irs)
    rows = Problem(stacked, problem.scale, users, scattered_phases(problem.theta0), False)
    job = launch.job_of(rows, schedule.table()[:iterations])
    # In any other memory order, numba would compile the kernel again.
    weights = np.array(problem.user_weights.numpy(force=True).reshape(-1, users), order="C")
    constants = size_signal(elements), launch.LIMITS[job.se.itemsize][1]

    def solve(start: int, stop: int) -> None:
        buffers = _sample(get_ident(), job.se.dtype, *job.direct.shape[1:], elements)
        _kernel(job, weights, *constants, buffers, start, stop)

    launch.run_in_threads(job, solve)
    theta, precoder, se, history = launch.solution_of(job, batch)
    return Solution(theta, precoder.mT.unsqueeze(-1).contiguous(), se, history)


@lru_cache(maxsize=16)
def _sample(thread: int, dtype: np.dtype, users: int, transmit: int, elements: int) -> Sample:
    """Each thread's own buffers."""

    def state() -> Uplink:
        gram, solved = np.zeros((users, users), complex), np.zeros((users, 2 * users), complex)
        channel = np.zeros((users, transmit, 2, 1))
        return Uplink(channel, gram, solved, np.zeros(users), np.zeros(users), np.zeros(2))

    big = launch.large(dtype, users, transmit, elements, 1)
    big = big._replace(signals=np.zeros((1, len(multi_user_step.SIGNALS))))
    columns = transmit, -(-3 * users // LANES)
    ascent, rows = aligned_zeros([(users, n, 2, LANES) for n in columns], np.dtype(np.float64))
    scratch = Scratch(
        weights=np.zeros(users),
        even=np.zeros(users),
        trial=state(),
        other=state(),
        matrix=np.zeros((users, users), complex),
        rows=rows,
        vectors=np.zeros((3, users)),
        tables=np.zeros((users + 1, users, users), complex),
        members=np.zeros(users, np.intp),
    )
    own = aligned_zeros([big.from_irs.shape[1:]] * 2, dtype)
    return Sample._make([big, *own, ascent, state(), state(), scratch])
