"""The guarded layers of ``multi_user_step.py`` for single-antenna users, one channel at a time.

The users' rows stand where one user's antennas would, so the large products are ``products.py``'s.
"""

import math
from typing import NamedTuple

from irs_torch.problems.multi_user import CLEAR_GAIN, LAST_ROUNDS, LONE_ALIGNMENTS, ROUNDS
from irs_torch.problems.waterfilling import NULL_MODE
from irs_torch.solvers import multi_user_step
from irs_torch.solvers.feedback import MOVE_WEIGHT, STILL
from irs_torch.solvers.fused import feedback, products, surface, uplink
from irs_torch.solvers.fused.feedback import DAMPING, EQUAL_SHARE, MOMENTUM, RELAXATION, TAU
from irs_torch.solvers.fused.kernel import Job, Large, load_links
from irs_torch.solvers.fused.products import ROWS
from irs_torch.solvers.fused.simd import (
    Array,
    add_product,
    compiled,
    conj,
    inlined,
    load,
    spread,
    store,
)
from irs_torch.solvers.fused.uplink import RATE, STRIDE, Scratch, Uplink, entry, square
from irs_torch.solvers.guards import LONGEST_STRIDE, LearnedGuard
from irs_torch.solvers.multi_user_step import ALIGNMENTS, FAINT

_LINK, _ALL = len(multi_user_step.LINK_SIGNALS), len(multi_user_step.SIGNALS)
_DAMPING_FEEDBACK = DAMPING + 1
_TAU_FEEDBACK = _DAMPING_FEEDBACK + _LINK
_MOMENTUM_FEEDBACK = _TAU_FEEDBACK + _ALL
_TILT, _SHARPENING, _SLACK, _LONGER, _SHORTER = (_MOMENTUM_FEEDBACK + _ALL + k for k in range(5))
_CHOICE_AT = LearnedGuard.choice_at


class Sample(NamedTuple):
    """One channel's links and all that its layers keep.

    Attributes:
        own_theta: for each user alone, its θ, and
        own_rows: its ``from_irs`` times that.
        ascent: the gradient in the channel, in the first of its lanes.
    """

    big: Large
    own_theta: Array
    own_rows: Array
    ascent: Array
    now: Uplink
    new: Uplink
    scratch: Scratch


def solve_users(
    job: Job, weights: Array, size: float, tiny: float, x: Sample, start: int, stop: int
) -> None:
    """Solve samples ``start`` to ``stop``. ``job.theta0`` is the scattered start."""
    big, now, s, elements = x.big, x.now, x.scratch, job.theta.shape[1]
    for n in range(start, stop):
        direct, scale = job.direct[job.sources[0, n]], job.scale[job.sources[3, n], 0, 0]
        _load(job, weights[n], x, n)
        _align(direct, scale, x, tiny)
        _find_channel(direct, scale, big, big.from_irs[0], big.theta, now)
        uplink.start(now, s)
        job.history[n, 0], stride = now.numbers[RATE], 1.0
        for k in range(len(job.layers)):
            layer = job.layers[k]
            _read_links(direct, scale, size, x)
            _find_ascent(layer, x)
            _step_theta(layer, scale, stride, elements, tiny, x)
            if _stands(direct, scale, layer, k == _CHOICE_AT, x):
                uplink.copy_all(x.new, now)
                stride = min(layer[_LONGER] * stride, LONGEST_STRIDE)
            else:
                surface.copy_row(big.previous, big.theta, 0)
                stride *= layer[_SHORTER]
            job.history[n, k + 1] = now.numbers[RATE]
        _try_one_user(direct, scale, x, tiny)
        uplink.choose(now, s, ROUNDS)
        uplink.improve(now.gram, now, s, LAST_ROUNDS)
        surface.unpack(big.theta, 0, job.theta[n])
        job.se[n] = job.history[n, -1] = _write_precoder(x, job.precoder[n])


@compiled
def _load(job: Job, weights: Array, x: Sample, n: int) -> None:
    big, s = x.big, x.scratch
    direct, to_irs = job.direct[job.sources[0, n]], job.to_irs[job.sources[1, n]]
    from_irs = job.from_irs[job.sources[2, n]]
    load_links(to_irs, from_irs, big, 0)
    surface.pack(job.theta0[job.sources[4, n]], big.chosen)
    is_lit = _is_any(to_irs)
    for u in range(len(weights)):
        is_reached = _is_any(direct[u]) or (is_lit and _is_any(from_irs[u]))
        s.weights[u], s.even[u] = weights[u], weights[u] * is_reached
    uplink.normalise(s.even)


@compiled
def _is_any(values: Array) -> bool:
    for value in values.flat:  # noqa: SIM110 (numba has no generator expressions)
        if value != 0:
            return True
    return False


@compiled
def _find_channel(
    direct: Array, scale: float, big: Large, rows: Array, theta: Array, up: Uplink
) -> None:
    products.reflect(big.to_irs[0], big.by_element[0], rows, theta, 0, big.work)
    for u in range(len(direct)):
        paths, at = big.work.paths[u // ROWS], 2 * (u % ROWS)
        for t in range(direct.shape[1]):
            up.channel[u, t, 0, 0] = (direct[u, t].real + paths[t, at, 0]) * scale
            up.channel[u, t, 1, 0] = (direct[u, t].imag + paths[t, at + 1, 0]) * scale
    uplink.find_gram(up)


@compiled
def _pull(ascent: Array, scale: float, big: Large) -> None:
    products.set_factors(ascent, scale, big.factors)
    products.pull(big.factors, big.to_irs[0], big.from_irs[0], 0, big.descent)


@compiled
def _align(direct: Array, scale: float, x: Sample, tiny: float) -> None:
    """``MultiUserStep.start``."""
    big, now, s, count = x.big, x.now, x.scratch, len(direct)
    for block in range(big.theta.shape[1]):
        store(big.theta, 0, block, load(big.chosen, 0, block) * FAINT)
    surface.copy_row(big.chosen, big.previous, 0)
    for _ in range(ALIGNMENTS):
        _find_channel(direct, scale, big, big.from_irs[0], big.theta, now)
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
        _mix(s.matrix, now.channel, x.ascent)
        _pull(x.ascent, scale, big)
        for block in range(big.theta.shape[1]):
            turned = surface.unit_phase(
                load(big.descent, 0, block), load(big.previous, 0, block), tiny
            )
            store(big.theta, 0, block, turned)
        surface.copy_row(big.theta, big.previous, 0)


@compiled
def _mix(matrix: Array, channel: Array, mixed: Array) -> None:
    for u in range(len(channel)):
        for t in range(channel.shape[1]):
            total = 0j
            for v in range(len(channel)):
                total += matrix[u, v] * entry(channel, v, t)
            mixed[u, t, 0, 0], mixed[u, t, 1, 0] = total.real, total.imag


@inlined
def _served(s: Scratch) -> int:
    count = 0
    for share in s.even:
        count += share > 0
    return count


@inlined
def _read_links(direct: Array, scale: float, size: float, x: Sample) -> None:
    """``MultiUserStep.link_signals``."""
    now, signals, count = x.now, x.big.signals[0], _served(x.scratch)
    best = nats = apart = reflected = whole = 0.0
    for u in range(len(direct)):
        if x.scratch.weights[u] == 0:
            continue
        best, nats, whole = max(best, now.nats[u]), nats + now.nats[u], whole + now.gram[u, u].real
        apart += math.log1p(now.gram[u, u].real * now.powers[u])
        for t in range(direct.shape[1]):
            reflected += square(entry(now.channel, u, t) - direct[u, t] * scale)
    signals[0], signals[1] = math.exp(-best / 2), 1 - nats / max(count * best, 1e-100)
    signals[2], signals[3] = size, math.log(max(count, 1) / direct.shape[1]) / 2
    signals[4] = 3 * max(1 - (nats / apart if apart > 1e-277 else 0.0), -0.3)
    signals[5] = (min(reflected / whole, 1.0) if whole > 1e-277 else 0.0) - 0.5


@inlined
def _favoured(values: Array, strength: float, x: Sample, out: Array) -> None:
    weights, nats, best = x.scratch.weights, x.now.nats, 1e-277
    for u in range(len(out)):
        best = max(best, weights[u] * nats[u])
    for u in range(len(out)):
        out[u] = values[u] * math.exp(strength * (weights[u] * nats[u] / best - 1))


@inlined
def _find_ascent(layer: Array, x: Sample) -> None:
    """``Uplink.ascent`` with tilted weights, up to a positive factor."""
    now, s, share, count, nats = x.now, x.scratch, layer[EQUAL_SHARE], len(x.ascent), 0.0
    powers, solved, weights, row = s.trial.powers, s.trial.solved, s.vectors[0], s.tables[0, 0]
    for u in range(count):
        powers[u], nats = now.powers[u] + share * (s.even[u] - now.powers[u]), nats + now.nats[u]
    exponent = feedback.weighed(x.big.signals, 0, layer, _DAMPING_FEEDBACK, _LINK)
    floor = layer[DAMPING] * math.exp(exponent) * math.expm1(nats / max(_served(s), 1))
    uplink.solve(now.gram, 1 / (1 + floor), powers, s.rows, solved)
    _favoured(s.weights, layer[_TILT], x, weights)
    for u in range(count):
        for v in range(count):
            row[v] = (share - 1) * solved[u, v] * weights[v] * uplink.residue(solved, powers, v)
        row[u] = weights[u]
        for j in range(count):
            total = 0j
            for v in range(count):
                total += row[v] * solved[v, count + j]
            s.matrix[u, j] = total * (powers[u] / math.sqrt(1 + floor))
    _mix(s.matrix, now.channel, x.ascent)


@inlined
def _step_theta(
    layer: Array, scale: float, stride: float, elements: int, tiny: float, x: Sample
) -> None:
    big, heading, signals = x.big, x.big.descent, x.big.signals
    _pull(x.ascent, scale, big)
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
def _stands(direct: Array, scale: float, layer: Array, chooses: bool, x: Sample) -> bool:
    """Precode for the new θ, and say whether the guard lets the layer stand."""
    new, s = x.new, x.scratch
    _find_channel(direct, scale, x.big, x.big.from_irs[0], x.big.theta, new)
    _favoured(x.now.powers, layer[_SHARPENING], x, new.powers)
    uplink.normalise(new.powers)
    uplink.respond(new.gram, new, s)
    new.numbers[STRIDE] = x.now.numbers[STRIDE]
    uplink.improve(new.gram, new, s, ROUNDS)
    if chooses:
        uplink.choose(new, s, 0)
    return new.numbers[RATE] >= x.now.numbers[RATE] * (1 - layer[_SLACK])


@compiled
def _try_one_user(direct: Array, scale: float, x: Sample, tiny: float) -> None:
    """``not_under_one_user``. Each user's row is turned by its own θ, and the common θ is 1."""
    big, new, s, blocks = x.big, x.new, x.scratch, x.big.theta.shape[1]
    to_irs, from_irs, ones = big.to_irs[0], big.from_irs[0], big.previous
    for block in range(blocks):
        store(ones, 0, block, 1.0)
    for turn in range(LONE_ALIGNMENTS + 1):
        for u in range(len(direct)):
            factor = scale / (1 + new.gram[u, u].real)
            for block in range(blocks):
                theta = load(big.chosen, 0, block)
                if turn:
                    path = spread(ones, 0.0, 0.0)
                    for t in range(direct.shape[1]):
                        h = entry(new.channel, u, t) * factor
                        path = add_product(
                            path, spread(ones, h.real, -h.imag), load(to_irs, t, block)
                        )
                    pull = conj(path * load(from_irs, u, block))
                    theta = surface.unit_phase(pull, load(x.own_theta, u, block), tiny)
                store(x.own_theta, u, block, theta)
                store(x.own_rows, u, block, load(from_irs, u, block) * theta)
        _find_channel(direct, scale, big, x.own_rows, ones, new)
    best, rate = 0, -1.0
    for u in range(len(direct)):
        own = s.weights[u] * math.log1p(new.gram[u, u].real) / math.log(2.0) * (1 - u * 1e-12)
        best, rate = (u, own) if own > rate else (best, rate)
    if rate > x.now.numbers[RATE] * (1 + CLEAR_GAIN):
        for block in range(blocks):
            store(big.theta, 0, block, load(x.own_theta, best, block))
        for u in range(len(direct)):
            x.now.powers[u] = 1.0 * (u == best)
        _find_channel(direct, scale, big, big.from_irs[0], big.theta, x.now)
        uplink.restart(x.now.gram, x.now, s, 0)


@compiled
def _write_precoder(x: Sample, precoder: Array) -> float:
    """``Uplink.precoder`` as ``[Mt, U]``, and the downlink's rate with it."""
    now, s, beams, count = x.now, x.scratch, x.ascent, len(x.ascent)
    shares, largest, power, rate = s.vectors[0], 0.0, 0.0, 0.0
    for u in range(count):
        shares[u] = s.weights[u] * uplink.residue(now.solved, now.powers, u)
        largest = max(largest, shares[u])
    for u in range(count):
        root = math.sqrt(shares[u]) if shares[u] > NULL_MODE * largest else 0.0
        for v in range(count):
            s.matrix[u, v] = root * now.solved[u, count + v]
    _mix(s.matrix, now.channel, beams)
    for value in beams.flat:
        power += value * value
    for u in range(count):
        signal, noise = 0.0, power
        for v in range(count):
            heard = 0j
            for t in range(len(precoder)):
                heard += entry(now.channel, u, t) * entry(beams, v, t).conjugate()
            signal, noise = (square(heard), noise) if u == v else (signal, noise + square(heard))
        rate += s.weights[u] * math.log1p(signal / noise) if power != 0 else 0.0
        for t in range(len(precoder)):
            beam = entry(beams, u, t).conjugate() * math.sqrt(count / power)
            precoder[t, u] = beam if power != 0 else (1 + 0j) * (t == 0)
    return rate / math.log(2.0)
