"""The guarded layers of ``multi_user_step.py`` for single-antenna users, one channel at a time."""

import math

from irs_torch.problems.multi_user import CLEAR_GAIN
from irs_torch.problems.waterfilling import NULL_MODE
from irs_torch.solvers import multi_user_step
from irs_torch.solvers.feedback import MOVE_WEIGHT, STILL
from irs_torch.solvers.fused import feedback, several, surface, uplink
from irs_torch.solvers.fused.feedback import DAMPING, EQUAL_SHARE, MOMENTUM, RELAXATION, TAU
from irs_torch.solvers.fused.job import Job
from irs_torch.solvers.fused.several import Sample
from irs_torch.solvers.fused.simd import (
    Array,
    compiled,
    inlined,
    load,
    store,
)
from irs_torch.solvers.fused.uplink import RATE, Scratch
from irs_torch.solvers.guards import LONGEST_STRIDE, LearnedGuard
from irs_torch.solvers.multi_user_step import ALIGNMENTS, FAINT

_LINK, _ALL = len(multi_user_step.LINK_SIGNALS), len(multi_user_step.SIGNALS)
_DAMPING_FEEDBACK = DAMPING + 1
_TAU_FEEDBACK = _DAMPING_FEEDBACK + _LINK
_MOMENTUM_FEEDBACK = _TAU_FEEDBACK + _ALL
_TILT, _SHARPENING, _SLACK, _LONGER, _SHORTER = (_MOMENTUM_FEEDBACK + _ALL + k for k in range(5))
_CHOICE_AT = LearnedGuard.choice_at
FROM_NOTHING, FROM_THETA, ONLY_PRECODE = range(3)


def solve_users(job: Job, x: Sample, task: int, size: float, start: int, stop: int) -> None:
    """Solve samples ``start`` to ``stop``, or only find their precoders."""
    big, now = x.big, x.now
    for n in range(start, stop):
        several.load(job, x, n, 1)
        if task == FROM_NOTHING:
            _align(x)
        several.begin(x, n, now)
        if task == ONLY_PRECODE:
            several.converge(x)
            several.write(job, x, n)
            continue
        job.history[n, 0], stride = now.numbers[RATE], 1.0
        for k in range(len(job.layers)):
            layer = job.layers[k]
            _read_links(size, x)
            _find_ascent(layer, x)
            _step_theta(layer, stride, job.theta.shape[1], x)
            if _stands(layer, k == _CHOICE_AT, x):
                several.keep(x)
                stride = min(layer[_LONGER] * stride, LONGEST_STRIDE)
            else:
                surface.copy_row(big.previous, big.theta, 0)
                stride *= layer[_SHORTER]
            job.history[n, k + 1] = now.numbers[RATE]
        surface.copy_row(big.theta, big.chosen, 0)
        several.finish(job, x, n, 1)


@compiled
def _align(x: Sample) -> None:
    """``MultiUserStep.start``."""
    big, now, s, count = x.big, x.now, x.scratch, len(x.direct)
    for block in range(big.theta.shape[1]):
        store(big.theta, 0, block, load(x.scattered, 0, block) * FAINT)
    surface.copy_row(x.scattered, big.previous, 0)
    for _ in range(ALIGNMENTS):
        several.find_channel(x, big.from_irs[0], big.theta, now)
        heaviest, served, strength = 1e-277, 0, 0.0
        for weight in s.even:
            heaviest, served = max(heaviest, weight), served + (weight > 0)
        for u in range(count):
            strength += s.even[u] / heaviest * now.gram[u, u].real
        for u in range(count):
            now.powers[u] = s.even[u] / heaviest / (max(served, 1) + NULL_MODE * strength)
        uplink.solve(now.gram, 1.0, now.powers, s.rows, now.solved)
        for u in range(count):
            for v in range(count):
                s.matrix[u, v] = now.powers[u] * now.solved[u, count + v]
        several.mix(s.matrix, now.channel, x.ascent)
        several.pull(x, 0)
        surface.align(big.descent, big.previous, 0, x.tiny)
        surface.copy_row(big.previous, big.theta, 0)


@inlined
def _served(s: Scratch) -> int:
    count = 0
    for share in s.even:
        count += share > 0
    return count


@inlined
def _read_links(size: float, x: Sample) -> None:
    """``MultiUserStep.link_signals``."""
    now, signals, count = x.now, x.big.signals[0], _served(x.scratch)
    best = nats = apart = 0.0
    for u in range(len(x.direct)):
        if x.scratch.weights[u] == 0:
            continue
        best, nats = max(best, now.nats[u]), nats + now.nats[u]
        apart += math.log1p(now.gram[u, u].real * now.powers[u])
    signals[0], signals[1] = math.exp(-best / 2), 1 - nats / max(count * best, 1e-100)
    signals[2], signals[3] = size, math.log(max(count, 1) / x.direct.shape[1]) / 2
    signals[4] = 3 * max(1 - (nats / apart if apart > 1e-277 else 0.0), -0.3)
    signals[5] = several.reflected_share(x) - 0.5


@inlined
def _favoured(values: Array, strength: float, x: Sample, out: Array) -> None:
    weights, nats, best = x.scratch.weights, x.now.nats, 1e-277
    for u in range(len(out)):
        best = max(best, weights[u] * nats[u])
    for u in range(len(out)):
        out[u] = values[u] * math.exp(strength * (weights[u] * nats[u] / best - 1))


@inlined
def _find_ascent(layer: Array, x: Sample) -> None:
    """``MultiUserStep.ascent``: with damping, and with tilted weights."""
    s, nats = x.scratch, 0.0
    for each in x.now.nats:
        nats += each
    exponent = feedback.weighed(x.big.signals, 0, layer, _DAMPING_FEEDBACK, _LINK)
    floor = layer[DAMPING] * math.exp(exponent) * math.expm1(nats / max(_served(s), 1))
    _favoured(s.weights, layer[_TILT], x, s.vectors[0])
    several.find_ascent(x, s.vectors[0], layer[EQUAL_SHARE], floor)


@inlined
def _step_theta(layer: Array, stride: float, elements: int, x: Sample) -> None:
    big, heading, signals, tiny = x.big, x.big.descent, x.big.signals, x.tiny
    several.pull(x, 0)
    surface.make_scale_free(heading, elements, tiny)
    ahead, behind, both = feedback.mean_slopes(heading, big.theta, big.previous, 0, elements)
    to_go, moved = ahead + STILL, behind + STILL
    signals[0, _LINK] = (to_go - MOVE_WEIGHT * moved) / (to_go + MOVE_WEIGHT * moved)
    signals[0, _LINK + 1] = -both / math.sqrt(to_go * moved)
    step = stride / (
        layer[TAU] * math.exp(feedback.weighed(signals, 0, layer, _TAU_FEEDBACK, _ALL))
    )
    momentum = layer[MOMENTUM] + feedback.weighed(signals, 0, layer, _MOMENTUM_FEEDBACK, _ALL)
    surface.step_theta(heading, big.theta, big.previous, 0, momentum, step, layer[RELAXATION], tiny)


@inlined
def _stands(layer: Array, chooses: bool, x: Sample) -> bool:
    """Precode for the new θ, and say whether the guard lets the layer stand."""
    new, s = x.new, x.scratch
    several.find_channel(x, x.big.from_irs[0], x.big.theta, new)
    _favoured(x.now.powers, layer[_SHARPENING], x, new.powers)
    uplink.normalise(new.powers)
    several.go_on(x)
    if chooses:
        uplink.choose(new, s, 0, CLEAR_GAIN)
    return new.numbers[RATE] >= x.now.numbers[RATE] * (1 - layer[_SLACK])
