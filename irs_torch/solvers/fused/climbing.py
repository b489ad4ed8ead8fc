"""``lbfgs.py`` again, for any link that answers as ``one_user.py`` does.

The present point is ``big.chosen``, and the one that is being tried ``big.theta``.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from irs_torch.solvers.fused import surface
from irs_torch.solvers.fused.job import Job, Large
from irs_torch.solvers.fused.simd import (
    Array,
    compiled,
    conj,
    from_parts,
    imag,
    inlined,
    lane_sum,
    load,
    load_real,
    real,
    spread,
    store,
    store_real,
    where,
)
from irs_torch.solvers.lbfgs_schedule import SHORTENING, SHORTEST, WARM_UP

# The first rows of a slot's vectors. After them, each remembered move is followed by its drop.
SLOPE, SOFTNESS, DIRECTION, MOVE, PAIRS = range(5)


class Climb(NamedTuple):
    """The options of L-BFGS, and what it keeps for each slot.

    Attributes:
        tolerance: negative for none.
        vectors: ``[slots, rows, blocks, width]``.
        curvatures: each pair's move times its drop of the slope, ``[slots, memory]``.
        shares: room for one number for each pair.
        remembered: how many pairs there have been since the memory was last emptied.
    """

    warm: bool
    tolerance: float
    patience: int
    vectors: Array
    curvatures: Array
    shares: Array
    lengths: Array
    remembered: Array
    rises: Array


def climbing(link: Any) -> Callable[..., None]:
    """L-BFGS on a few samples of the links that this module describes."""

    @compiled
    def start_from(x: Any, c: Climb, count: int) -> None:
        link.set_ascent(x, count, 0.0)
        for slot in range(count):
            link.pull(x, slot)
            c.remembered[slot] = 0
            _arrive(x.big, c, slot, x.tiny, False)

    @compiled
    def climb(job: Job, x: Any, c: Climb, first: int, count: int) -> None:
        big, iterations = x.big, job.history.shape[1] - 1
        link.load(job, x, first, count)
        aligned = 0 if c.warm else min(WARM_UP, iterations)
        for k in range(aligned + 1):
            if k > 0:
                link.set_ascent(x, count, 1.0)
                for slot in range(count):
                    link.pull(x, slot)
                    surface.align(big.descent, big.theta, slot, x.tiny)
            link.evaluate(job, x, first, count, k, True)
            link.keep(x)
            for slot in range(count):
                surface.copy_row(big.theta, big.chosen, slot)
                job.history[first + slot, k] = big.chosen_rate[slot] = big.rate[slot]
        for k in range(aligned, iterations):
            if link.jump(job, x, first, k) or k == aligned:
                start_from(x, c, count)
            for slot in range(count):
                if big.running[slot]:
                    _try(big, c, slot, x.tiny)
            link.evaluate(job, x, first, count, k + 1, False)
            if _any_rises(big, c, count):
                link.keep(x)
                link.set_ascent(x, count, 0.0)
            for slot in range(count):
                if c.rises[slot]:
                    link.pull(x, slot)
                    _arrive(big, c, slot, x.tiny, True)
            if not _record(job.history[first:], big, c, count, k + 1):
                break
        link.finish(job, x, first, count)

    return climb


@inlined
def _any_rises(big: Large, c: Climb, count: int) -> bool:
    """Take each trial whose rate rose, and shorten the steps of the others."""
    is_any = False
    for slot in range(count):
        c.rises[slot] = big.running[slot] != 0 and big.rate[slot] > big.chosen_rate[slot]
        c.lengths[slot] /= SHORTENING
        if c.rises[slot]:
            surface.copy_row(big.theta, big.chosen, slot)
            big.chosen_rate[slot], is_any = big.rate[slot], True
    return is_any


@inlined
def _record(history: Array, big: Large, c: Climb, count: int, k: int) -> bool:
    """Note the rates after ``k`` iterations, and say whether any sample is still running."""
    any_running = False
    for slot in range(count):
        if big.running[slot]:
            rate = big.chosen_rate[slot]
            change = abs(rate - history[slot, k - c.patience]) if k >= c.patience else math.inf
            stops = c.lengths[slot] < SHORTEST or (
                c.tolerance >= 0 and change <= c.tolerance * rate
            )
            for later in range(k, history.shape[1] if stops else k + 1):
                history[slot, later] = rate
            big.running[slot], any_running = not stops, any_running or not stops
    return any_running


@inlined
def _try(big: Large, c: Climb, slot: int, tiny: float) -> None:
    vectors, blocks = c.vectors[slot], big.theta.shape[1]
    for block in range(blocks):
        move = load_real(vectors, DIRECTION * blocks + block) * c.lengths[slot]
        move = where(abs(move) > math.pi / 2, where(move > 0.0, math.pi / 2, -math.pi / 2), move)
        store_real(vectors, MOVE * blocks + block, move)
        now = load(big.chosen, slot, block)
        store(big.theta, slot, block, surface.unit_phase(now * _turn(move), now, tiny))


@compiled
def _turn(angle: Any) -> Any:
    """exp(j · angle) by its series, which is exact to rounding up to a quarter turn."""
    square = angle * angle
    cosine = sine = square * 0.0 + 1.0
    for n in (18, 16, 14, 12, 10, 8, 6, 4, 2):
        cosine = 1.0 - cosine * (square * (1 / (n * (n - 1))))
        sine = 1.0 - sine * (square * (1 / (n * (n + 1))))
    return from_parts(cosine, sine * angle)


@compiled
def _arrive(big: Large, c: Climb, slot: int, tiny: float, has_moved: bool) -> None:
    """From the pull at a new point: its slope, the pair to remember, and the next direction."""
    vectors, blocks, memory = c.vectors[slot], big.theta.shape[1], c.curvatures.shape[1]
    for block in range(blocks):
        pull = load(big.descent, 0, block)
        slope, size = imag(pull * conj(load(big.chosen, slot, block))), surface.magnitude(pull)
        drop = load_real(vectors, SLOPE * blocks + block) - slope
        store_real(vectors, DIRECTION * blocks + block, drop)
        store_real(vectors, SLOPE * blocks + block, slope)
        store_real(vectors, SOFTNESS * blocks + block, where(size > tiny, 1.0 / size, 0.0))
    curvature = _dot(vectors, MOVE, DIRECTION)
    if has_moved and curvature > tiny:
        place = c.remembered[slot] % memory
        _copy(vectors, MOVE, PAIRS + 2 * place)
        _copy(vectors, DIRECTION, PAIRS + 2 * place + 1)
        c.curvatures[slot, place] = curvature
        c.remembered[slot] += 1
    last, count = c.remembered[slot] - 1, min(c.remembered[slot], memory)
    _copy(vectors, SLOPE, DIRECTION)
    for age in range(count):
        place = (last - age) % memory
        c.shares[place] = _dot(vectors, PAIRS + 2 * place, DIRECTION) / c.curvatures[slot, place]
        _add(vectors, PAIRS + 2 * place + 1, -c.shares[place])
    for block in range(blocks):
        at, softness = DIRECTION * blocks + block, load_real(vectors, SOFTNESS * blocks + block)
        store_real(vectors, at, load_real(vectors, at) * softness)
    for age in range(count - 1, -1, -1):
        place = (last - age) % memory
        excess = _dot(vectors, PAIRS + 2 * place + 1, DIRECTION) / c.curvatures[slot, place]
        _add(vectors, PAIRS + 2 * place, c.shares[place] - excess)
    c.lengths[slot] = 1.0


@inlined
def _dot(vectors: Array, left: int, right: int) -> float:
    total, blocks = real(spread(vectors, 0.0, 0.0)), vectors.shape[1]
    for block in range(blocks):
        total = total + load_real(vectors, left * blocks + block) * load_real(
            vectors, right * blocks + block
        )
    return lane_sum(total)


@inlined
def _copy(vectors: Array, source: int, target: int) -> None:
    blocks = vectors.shape[1]
    for block in range(blocks):
        store_real(vectors, target * blocks + block, load_real(vectors, source * blocks + block))


@inlined
def _add(vectors: Array, row: int, factor: float) -> None:
    """Add a multiple of that row to the direction."""
    blocks = vectors.shape[1]
    for block in range(blocks):
        at = DIRECTION * blocks + block
        store_real(
            vectors, at, load_real(vectors, at) + load_real(vectors, row * blocks + block) * factor
        )
