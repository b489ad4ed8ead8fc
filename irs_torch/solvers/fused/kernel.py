"""The loop of ``iterative.py`` and the step of ``admm_apg.py``, for one user."""

import math
from typing import NamedTuple

from irs_torch.solvers.fused import feedback, one_user, surface, updates
from irs_torch.solvers.fused.feedback import DUAL_STEP, EQUAL_SHARE, MOMENTUM, RELAXATION, RHO, TAU
from irs_torch.solvers.fused.job import Job
from irs_torch.solvers.fused.one_user import OneUser
from irs_torch.solvers.fused.simd import Array, compiled, inlined, prefetch
from irs_torch.solvers.fused.updates import group_of

# In bytes. A longer burst of prefetches would stall the products that it is meant to overlap.
_CACHE_LINE, _MOST_PREFETCHED = 64, 2048


class Options(NamedTuple):
    scale_free: bool
    adaptive: bool
    has_dual: bool
    keep_best: bool
    tolerance: float  # negative for none
    size: float  # the signal of that name


def solve_range(job: Job, x: OneUser, options: Options, start: int, stop: int) -> None:
    """Solve samples ``start`` to ``stop``, taking a few at a time through all their iterations."""
    for first in range(start, stop, len(x.big.rate)):
        count = min(len(x.big.rate), stop - first)
        one_user.load(job, x, first, count)
        for i in range(x.small.z.size * options.has_dual):
            x.small.z.flat[i] = 0.0
        for k in range(job.history.shape[1]):
            if k > 0:
                _step_theta(job, x, options, first, count, k - 1)
            one_user.find_channels(x, count)
            for g in range(one_user.groups(x, count) * (k > 0 and options.has_dual)):
                updates.update_z(group_of(x.small, g), job.layers[k - 1, DUAL_STEP])
            one_user.find_modes(x, count, k)
            if not _record(job, x, options, first, count, k):
                break
        one_user.write(job, x, first, count, options.keep_best or options.tolerance >= 0)


@compiled
def _step_theta(job: Job, x: OneUser, options: Options, first: int, count: int, k: int) -> None:
    """Layer ``k``'s updates of G, Y and θ."""
    big, layer, elements = x.big, job.layers[k], job.theta.shape[1]
    for g in range(one_user.groups(x, count)):
        share = layer[EQUAL_SHARE] if options.scale_free else 0.0
        updates.blend(group_of(x.small, g), x.streams, share)
    for slot in range(count * options.adaptive):
        feedback.set_floor(x, layer, slot, options.size)
    for g in range(one_user.groups(x, count)):
        s = group_of(x.small, g)
        if options.has_dual:
            updates.update_g(s)
            updates.decompose_shifted(s, job.layers[max(k - 1, 0), RHO] / layer[RHO], x.accuracy)
            updates.update_y(s, layer[RHO])
        else:
            updates.find_ascent(s, layer[RHO])
        one_user.set_factors(x, g, 2.0)
    for slot in range(count):
        following = (first + count + slot) * x.bands
        _prefetch_part(job.to_irs, job.sources[1], following, k, len(job.layers))
        _prefetch_part(job.from_irs, job.sources[2], following, k, len(job.layers))
        one_user.pull(x, slot)
        step, momentum, relaxation = 1 / layer[TAU], layer[MOMENTUM], 0.0
        if options.scale_free:
            surface.make_scale_free(big.descent, elements, x.tiny)
            relaxation = layer[RELAXATION]
        if options.adaptive:
            step, momentum = feedback.step_and_momentum(
                big.descent, big.theta, big.previous, big.signals, layer, slot, elements
            )
        surface.step_theta(
            big.descent, big.theta, big.previous, slot, momentum, step, relaxation, x.tiny
        )


@inlined
def _prefetch_part(links: Array, sources: Array, cell: int, part: int, parts: int) -> None:
    """Each layer fetches a part of the next samples' links, so that loading them need not wait."""
    if cell < len(sources):
        size = links.strides[0]
        start, share = sources[cell] * size, min(size // parts + 1, _MOST_PREFETCHED)
        for offset in range(start + part * share, start + (part + 1) * share, _CACHE_LINE):
            prefetch(links, offset)


@compiled
def _record(job: Job, x: OneUser, options: Options, first: int, count: int, k: int) -> bool:
    """Note the rates after ``k`` iterations, and say whether any sample is still running."""
    big, any_running = x.big, False
    for slot in range(count):
        if not big.running[slot]:
            continue
        rate = one_user.rate_of(x, slot)
        if k == 0 or not options.keep_best or rate > big.chosen_rate[slot] or math.isnan(rate):
            surface.copy_row(big.theta, big.chosen, slot)
            big.chosen_rate[slot] = rate
        change = abs(rate - big.rate[slot]) if k > 0 else math.inf
        stops = options.tolerance >= 0 and change <= options.tolerance * rate
        for later in range(k, job.history.shape[1] if stops else k + 1):
            job.history[first + slot, later] = rate
        big.rate[slot], big.running[slot] = rate, not stops
        any_running |= not stops
    return any_running
