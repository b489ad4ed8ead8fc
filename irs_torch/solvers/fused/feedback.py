"""``solvers/feedback.py`` again, for one lane. A layer is a row of ``Layer``'s fields."""

import math

from irs_torch.solvers.feedback import LINK_SIGNALS, MOVE_WEIGHT, SIGNALS, STILL
from irs_torch.solvers.fused.one_user import OneUser
from irs_torch.solvers.fused.simd import (
    LANES,
    Array,
    conj,
    imag,
    inlined,
    lane_sum,
    load,
    real,
    spread,
)
from irs_torch.solvers.fused.updates import nats_of

TAU, RHO, MOMENTUM, DUAL_STEP, EQUAL_SHARE, RELAXATION, DAMPING, DAMPING_FEEDBACK = range(8)
_LAG, _ALL = len(LINK_SIGNALS), len(SIGNALS)
TAU_FEEDBACK = DAMPING_FEEDBACK + _LAG
MOMENTUM_FEEDBACK = TAU_FEEDBACK + _ALL


@inlined
def set_floor(x: OneUser, layer: Array, slot: int, size: float) -> None:
    """``link_signals``, and from them ``Modes.floor``."""
    s, signals, best, count = x.small, x.big.signals, 0.0, 0
    for cell in range(slot * x.bands, (slot + 1) * x.bands):
        g, lane = divmod(cell, LANES)
        best += math.log1p(s.gains[g, 0, lane] * s.powers[g, 0, lane]) / x.bands
        while count < s.gains.shape[1] and s.gains[g, count, lane] > 0:
            count += 1
    signals[slot, 0], signals[slot, 2] = math.exp(-best / 2), size
    signals[slot, 1] = 1 - x.big.rate[slot] * math.log(2.0) / max(count * best, 1e-100)
    damping = layer[DAMPING] * math.exp(weighed(signals, slot, layer, DAMPING_FEEDBACK, _LAG))
    for cell in range(slot * x.bands, (slot + 1) * x.bands):
        g, lane = divmod(cell, LANES)
        s.floor[g, 0, lane] = damping * math.expm1(
            nats_of(s.gains[g], s.blended[g], lane) / x.streams
        )


@inlined
def step_and_momentum(
    direction: Array,
    theta: Array,
    previous: Array,
    signals: Array,
    layer: Array,
    lane: int,
    elements: int,
) -> tuple[float, float]:
    """``lag_signal``, and from all the signals this sample's 1/τ and t."""
    ahead, behind, _ = mean_slopes(direction, theta, previous, lane, elements)
    to_go, moved = ahead + STILL, MOVE_WEIGHT * (behind + STILL)
    signals[lane, _LAG] = (to_go - moved) / (to_go + moved)
    return (
        math.exp(-weighed(signals, lane, layer, TAU_FEEDBACK, _ALL)) / layer[TAU],
        layer[MOMENTUM] + weighed(signals, lane, layer, MOMENTUM_FEEDBACK, _ALL),
    )


@inlined
def mean_slopes(
    direction: Array, theta: Array, previous: Array, lane: int, elements: int
) -> tuple[float, float, float]:
    """The mean squares of the angles ahead and of those behind, and their mean product."""
    ahead = behind = both = real(spread(theta, 0.0, 0.0))
    for block in range(theta.shape[1]):
        turned = conj(load(theta, lane, block))
        forward = imag(load(direction, 0, block) * turned)
        backward = imag(load(previous, lane, block) * turned)
        ahead, behind = ahead + forward * forward, behind + backward * backward
        both = both + forward * backward
    return lane_sum(ahead) / elements, lane_sum(behind) / elements, lane_sum(both) / elements


@inlined
def weighed(signals: Array, lane: int, layer: Array, first: int, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += signals[lane, i] * layer[first + i]
    return total
