"""The loop of ``iterative.py`` and the step of ``admm_apg.py``, a few channels at a time."""

import math
from typing import NamedTuple

from irs_torch.solvers.fused import feedback, products, surface, updates
from irs_torch.solvers.fused.feedback import DUAL_STEP, EQUAL_SHARE, MOMENTUM, RELAXATION, RHO, TAU
from irs_torch.solvers.fused.matrices import set_identity
from irs_torch.solvers.fused.simd import Array, compiled, inlined, load_real, prefetch, store
from irs_torch.solvers.fused.updates import Small

# Eigenvectors are carried from one iteration to the next, and reset before rounding builds up.
_RESET_EVERY = 32
# In bytes. A longer burst of prefetches would stall the products that it is meant to overlap.
_CACHE_LINE, _MOST_PREFETCHED = 64, 2048


class Job(NamedTuple):
    """Inputs and outputs. ``sources[i, sample]`` is the sample's place in the i-th input."""

    direct: Array
    to_irs: Array
    from_irs: Array
    scale: Array
    theta0: Array
    sources: Array
    layers: Array  # a row for each Layer
    theta: Array
    precoder: Array
    se: Array
    history: Array


class Options(NamedTuple):
    streams: int
    scale_free: bool
    adaptive: bool
    has_dual: bool
    keep_best: bool
    tolerance: float  # negative for none
    accuracy: float  # of the eigendecompositions
    size: float  # the signal of that name
    tiny: float  # a magnitude that counts as zero


class Large(NamedTuple):
    """A group's links and phases, packed along Mi, and each lane's progress."""

    to_irs: Array
    by_element: Array  # to_irs packed along Mt, if products.reflect is quicker with it
    from_irs: Array
    theta: Array
    previous: Array
    chosen: Array
    descent: Array
    work: products.Work
    factors: Array
    rate: Array
    chosen_rate: Array
    running: Array
    signals: Array


def solve_range(job: Job, options: Options, big: Large, s: Small, start: int, stop: int) -> None:
    """Solve samples ``start`` to ``stop``, taking each group through all its iterations."""
    for first in range(start, stop, len(big.rate)):
        count = min(len(big.rate), stop - first)
        _load_group(job, big, s, first, count)
        for k in range(job.history.shape[1]):
            if k > 0:
                _step_theta(job, options, big, s, first, count, k - 1)
            _find_channels(big, big.theta, s, count)
            if k > 0 and options.has_dual:
                updates.update_z(s, job.layers[k - 1, DUAL_STEP])
            if k % _RESET_EVERY == 0:
                set_identity(s.vectors)
                set_identity(s.shifted_vectors)
            updates.find_modes(s, options.streams, options.accuracy)
            if not _record(job, options, big, s, first, count, k):
                break
        if options.keep_best or options.tolerance >= 0:
            _find_channels(big, big.chosen, s, count)
            set_identity(s.vectors)
            updates.find_modes(s, options.streams, options.accuracy)
        updates.blend(s, options.streams, 0.0)
        updates.update_g(s)
        for lane in range(count):
            surface.unpack(big.chosen, lane, job.theta[first + lane])
            updates.write_precoder(s, lane, job.precoder[first + lane])
            job.se[first + lane] = big.chosen_rate[lane]


@compiled
def load_links(to_irs: Array, from_irs: Array, big: Large, lane: int) -> None:
    surface.pack(to_irs.T, big.to_irs[lane])
    surface.pack(to_irs[: big.by_element.shape[1]], big.by_element[lane])
    surface.pack(from_irs, big.from_irs[lane])


@compiled
def _load_group(job: Job, big: Large, s: Small, first: int, count: int) -> None:
    for lane in range(count):
        sample = first + lane
        load_links(
            job.to_irs[job.sources[1, sample]], job.from_irs[job.sources[2, sample]], big, lane
        )
        store(big.theta, lane, big.theta.shape[1] - 1, 0.0)  # an overflow leaves NaN in the padding
        surface.pack(job.theta0[job.sources[4, sample]], big.theta[lane : lane + 1])
        surface.copy_row(big.theta, big.previous, lane)
        big.running[lane], s.floor[0, lane] = 1.0, 0.0
        direct, s.scale[0, lane] = (
            job.direct[job.sources[0, sample]],
            job.scale[job.sources[3, sample], 0, 0],
        )
        for r in range(direct.shape[0]):
            for t in range(direct.shape[1]):
                s.direct[r, t, 0, lane], s.direct[r, t, 1, lane] = (
                    direct[r, t].real,
                    direct[r, t].imag,
                )
    for i in range(len(s.z)):
        for j in range(len(s.z)):
            store(s.z, i, j, 0.0)


@compiled
def _find_channels(big: Large, theta: Array, s: Small, count: int) -> None:
    for lane in range(count):
        products.reflect(
            big.to_irs[lane], big.by_element[lane], big.from_irs[lane], theta, lane, big.work
        )
    products.effective_channel(s.direct, load_real(s.scale, 0), big.work, s.channel)


@compiled
def _step_theta(
    job: Job, options: Options, big: Large, s: Small, first: int, count: int, k: int
) -> None:
    """Layer ``k``'s updates of G, Y and θ."""
    layer, descent, elements = job.layers[k], big.descent, job.theta.shape[1]
    updates.blend(s, options.streams, layer[EQUAL_SHARE] if options.scale_free else 0.0)
    if options.adaptive:
        for lane in range(count):
            rate = big.rate[lane]
            feedback.set_floor(s, big.signals, layer, lane, options.streams, rate, options.size)
    if options.has_dual:
        updates.update_g(s)
        updates.decompose_shifted(s, job.layers[max(k - 1, 0), RHO] / layer[RHO], options.accuracy)
        updates.update_y(s, layer[RHO])
    else:
        updates.find_ascent(s, layer[RHO])
    products.set_factors(s.weights, 2.0 * load_real(s.scale, 0), big.factors)
    for lane in range(count):
        _prefetch_part(job.to_irs, job.sources[1], first + count + lane, k, len(job.layers))
        _prefetch_part(job.from_irs, job.sources[2], first + count + lane, k, len(job.layers))
        products.pull(big.factors, big.to_irs[lane], big.from_irs[lane], lane, descent)
        step, momentum, relaxation = 1 / layer[TAU], layer[MOMENTUM], 0.0
        if options.scale_free:
            surface.make_scale_free(descent, elements, options.tiny)
            relaxation = layer[RELAXATION]
        if options.adaptive:
            step, momentum = feedback.step_and_momentum(
                descent, big.theta, big.previous, big.signals, layer, lane, elements
            )
        surface.step_theta(
            descent, big.theta, big.previous, lane, momentum, step, relaxation, options.tiny
        )


@inlined
def _prefetch_part(links: Array, sources: Array, sample: int, part: int, parts: int) -> None:
    """Each layer fetches a part of the next group's links, so that loading them need not wait."""
    if sample < len(sources):
        size = links.strides[0]
        start, share = sources[sample] * size, min(size // parts + 1, _MOST_PREFETCHED)
        for offset in range(start + part * share, start + (part + 1) * share, _CACHE_LINE):
            prefetch(links, offset)


@compiled
def _record(
    job: Job, options: Options, big: Large, s: Small, first: int, count: int, k: int
) -> bool:
    """Note the rates after ``k`` iterations, and say whether any sample is still running."""
    any_running = False
    for lane in range(count):
        if not big.running[lane]:
            continue
        rate = updates.rate_of(s.gains, s.powers, lane)
        if k == 0 or not options.keep_best or rate > big.chosen_rate[lane] or math.isnan(rate):
            surface.copy_row(big.theta, big.chosen, lane)
            big.chosen_rate[lane] = rate
        change = abs(rate - big.rate[lane]) if k > 0 else math.inf
        stops = options.tolerance >= 0 and change <= options.tolerance * rate
        for later in range(k, job.history.shape[1] if stops else k + 1):
            job.history[first + lane, later] = rate
        big.rate[lane], big.running[lane] = rate, not stops
        any_running |= not stops
    return any_running
