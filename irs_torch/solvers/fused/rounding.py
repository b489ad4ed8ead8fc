"""``solvers/rounding.py`` again, for any link that answers as ``one_user.py`` does.

The design that is rounded is ``big.previous``, the present candidate ``big.chosen``, and the one
that is being tried ``big.theta``.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from irs_torch.solvers.fused import surface
from irs_torch.solvers.fused.job import Job, Large
from irs_torch.solvers.fused.simd import (
    Array,
    any_lane,
    compiled,
    conj,
    inlined,
    lane_sum,
    load,
    load_real,
    real,
    spread,
    squared_magnitude,
    store,
    store_real,
    where,
)
from irs_torch.solvers.state_steps import BOLDER, FIRST_CAUTION, LEAST_CAUTION, WARIER

_FAR = 1e30


class Round(NamedTuple):
    """The states and the effort, and what is kept for each slot.

    Attributes:
        offsets: the turns to try, as unit phases.
        rates: that of each offset, ``[slots, offsets]``.
        pulls: at the present candidates, over their mean size.
        tried: 1 for each element that has been forced to move, ``[slots, blocks, width]``.
        seconds: room for each element's second best state, and
        leads: for how far its best is ahead.
    """

    states: Array
    offsets: Array
    candidates: int
    steps: int
    rates: Array
    pulls: Array
    tried: Array
    seconds: Array
    leads: Array
    cautions: Array
    best: Array
    is_forced: Array
    rises: Array


def rounding(link: Any) -> Callable[..., None]:
    """The rounding of a few samples of the links that this module describes, into ``job.theta``."""

    @compiled
    def take(x: Any, r: Round, count: int, elements: int) -> None:
        """Go on from the trials whose rate rose."""
        link.keep(x)
        link.set_ascent(x, count, 0.0)
        for slot in range(count):
            if r.rises[slot]:
                link.pull(x, slot)
                _arrive(x.big, r, slot, elements, x.tiny)

    @compiled
    def round_to_states(job: Job, x: Any, r: Round, first: int, count: int) -> None:
        big, elements = x.big, job.theta.shape[1]
        link.load(job, x, first, count)
        for offset in range(len(r.offsets)):
            for slot in range(count):
                _project(big, r, slot, offset)
            link.evaluate(job, x, first, count, offset, True)
            for slot in range(count):
                is_new = offset == 0 or _differs(big, slot)
                r.rates[slot, offset] = big.rate[slot] if is_new else -1.0
                surface.copy_row(big.theta, big.chosen, slot)
        for candidate in range(r.candidates):
            for slot in range(count):
                _begin(big, r, slot, elements)
            for step in range(r.steps + 1):
                for slot in range(count * (step > 0)):
                    _propose(big, r, slot)
                link.evaluate(job, x, first, count, step, step == 0)
                if _any_rises(big, r, count, step == 0):
                    take(x, r, count, elements)
            for slot in range(count):
                if candidate == 0 or big.chosen_rate[slot] > r.best[slot]:
                    r.best[slot] = big.chosen_rate[slot]
                    surface.unpack(big.chosen, slot, job.theta[first + slot])

    return round_to_states


@compiled
def _ranked(aim: Any, caution: float, states: Array, like: Array) -> tuple[Any, Any, Any]:
    """The two states s with the highest Re(conj(aim) · s) − caution · |s|², and their gap."""
    first = second = spread(like, states[0].real, states[0].imag)
    top = following = real(spread(like, -_FAR, 0.0))
    for each in states:
        state = spread(like, each.real, each.imag)
        score = real(conj(aim) * state) - caution * (each.real**2 + each.imag**2)
        is_top, is_next = score > top, score > following
        second = where(is_top, first, where(is_next, state, second))
        following = where(is_top, top, where(is_next, score, following))
        first, top = where(is_top, state, first), where(is_top, score, top)
    return first, second, top - following


@compiled
def _project(big: Large, r: Round, slot: int, offset: int) -> None:
    turn = spread(big.theta, r.offsets[offset].real, r.offsets[offset].imag)
    for block in range(big.theta.shape[1]):
        aim = load(big.previous, slot, block) * turn
        store(big.theta, slot, block, _ranked(aim, 0.0, r.states, big.theta)[0])


@compiled
def _differs(big: Large, slot: int) -> bool:
    for block in range(big.theta.shape[1]):
        if any_lane(
            squared_magnitude(load(big.theta, slot, block) - load(big.chosen, slot, block))
        ):
            return True
    return False


@compiled
def _begin(big: Large, r: Round, slot: int, elements: int) -> None:
    """From the best offset that is left. The padding counts as tried, so it is never forced."""
    best = 0
    for offset in range(len(r.offsets)):
        best = offset if r.rates[slot, offset] > r.rates[slot, best] else best
    r.rates[slot, best], r.cautions[slot] = -math.inf, FIRST_CAUTION
    _project(big, r, slot, best)
    for n in range(r.tried[slot].size):
        r.tried[slot].flat[n] = n >= elements


@compiled
def _arrive(big: Large, r: Round, slot: int, elements: int, tiny: float) -> None:
    surface.copy_row(big.theta, big.chosen, slot)
    big.chosen_rate[slot], total = big.rate[slot], real(spread(big.theta, 0.0, 0.0))
    for block in range(big.theta.shape[1]):
        total = total + surface.magnitude(load(big.descent, 0, block))
    factor = elements / max(lane_sum(total), tiny)
    for block in range(big.theta.shape[1]):
        store(r.pulls, slot, block, load(big.descent, 0, block) * factor)


@compiled
def _propose(big: Large, r: Round, slot: int) -> None:
    """``state_steps.stepped``."""
    caution, tried, blocks = r.cautions[slot], r.tried[slot], big.theta.shape[1]
    for block in range(blocks):
        aim = load(r.pulls, slot, block) + load(big.chosen, slot, block) * (2 * caution)
        first, second, lead = _ranked(aim, caution, r.states, big.theta)
        store(big.theta, slot, block, first)
        store(r.seconds, 0, block, second)
        store_real(r.leads, block, where(load_real(tried, block), math.inf, lead))
    r.is_forced[slot], least = False, math.inf
    if not _differs(big, slot):
        for lead in r.leads.flat:
            least = min(least, lead)
    for block in range(blocks * (least < math.inf)):
        is_forced = 1.0 - (load_real(r.leads, block) > least)
        forced = where(is_forced, load(r.seconds, 0, block), load(big.theta, slot, block))
        store(big.theta, slot, block, forced)
        store_real(tried, block, load_real(tried, block) + is_forced)
        r.is_forced[slot] = True


@inlined
def _any_rises(big: Large, r: Round, count: int, is_first: bool) -> bool:
    is_any = False
    for slot in range(count):
        r.rises[slot] = is_first or big.rate[slot] > big.chosen_rate[slot]
        if not is_first:
            stands = big.rate[slot] >= big.chosen_rate[slot] or r.is_forced[slot]
            r.cautions[slot] = max(r.cautions[slot] * (BOLDER if stands else WARIER), LEAST_CAUTION)
        is_any |= r.rises[slot]
    return is_any
