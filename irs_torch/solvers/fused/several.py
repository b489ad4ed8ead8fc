"""``MultiUserProblem`` again, for one sample of single-antenna users.

The users' rows stand where one user's antennas would, so the large products are ``products.py``'s.
"""

import math
from typing import NamedTuple

from irs_torch.problems.multi_user import (
    CLEAR_GAIN,
    CONVERGING_ROUNDS,
    DOUBT,
    LAST_ROUNDS,
    LONE_ALIGNMENTS,
    RIVAL_ROUNDS,
    ROUNDS,
)
from irs_torch.problems.waterfilling import NULL_MODE
from irs_torch.solvers.fused import products, simd, surface, uplink
from irs_torch.solvers.fused.job import Job, Large, load_links
from irs_torch.solvers.fused.products import ROWS
from irs_torch.solvers.fused.simd import Array, add_product, compiled, conj, inlined, spread, store
from irs_torch.solvers.fused.uplink import RATE, STRIDE, Scratch, Uplink, entry, square
from irs_torch.solvers.lbfgs_schedule import CHOICES_AT, ONE_USER_AT, WARM_UP


class Sample(NamedTuple):
    """What the problem says of the users, one channel's links, and all that is kept of them.

    Attributes:
        weights: each sample's, ``[N, U]``.
        known: each sample's powers to go on from; empty if there are none.
        favour: a restart's factors on the first powers; empty if this is none.
        own_theta: for each user alone, its θ, and
        own_rows: its ``from_irs`` times that.
        ascent: the gradient in the channel, in the first of its lanes.
        now: the users at the present θ, and
        new: at the θ that is being tried.
    """

    big: Large
    weights: Array
    known: Array
    favour: Array
    tiny: float
    direct: Array
    scale: Array
    scattered: Array
    own_theta: Array
    own_rows: Array
    ascent: Array
    now: Uplink
    new: Uplink
    scratch: Scratch


@compiled
def load(job: Job, x: Sample, n: int, count: int) -> None:
    big, s = x.big, x.scratch
    direct, to_irs = job.direct[job.sources[0, n]], job.to_irs[job.sources[1, n]]
    from_irs = job.from_irs[job.sources[2, n]]
    load_links(to_irs, from_irs, big, 0)
    store(big.theta, 0, big.theta.shape[1] - 1, 0.0)  # an overflow leaves NaN in the padding
    surface.pack(job.theta0[job.sources[4, n]], big.theta)
    surface.copy_row(big.theta, big.previous, 0)
    x.scale[0], big.running[0], is_lit = job.scale[job.sources[3, n], 0, 0], 1.0, _is_any(to_irs)
    for u in range(len(direct)):
        is_reached = _is_any(direct[u]) or (is_lit and _is_any(from_irs[u]))
        s.weights[u] = x.weights[n, u]
        s.even[u] = s.weights[u] * is_reached * (x.favour[u] if len(x.favour) else 1.0)
        for t in range(direct.shape[1]):
            x.direct[u, t] = direct[u, t]
    uplink.normalise(s.even)


@compiled
def _is_any(values: Array) -> bool:
    for value in values.flat:  # noqa: SIM110 (numba has no generator expressions)
        if value != 0:
            return True
    return False


@compiled
def find_channel(x: Sample, rows: Array, theta: Array, up: Uplink) -> None:
    big, direct, scale = x.big, x.direct, x.scale[0]
    products.reflect(big.to_irs[0], big.by_element[0], rows, theta, 0, 0, big.work)
    for u in range(len(direct)):
        paths, at = big.work.paths[u // ROWS], 2 * (u % ROWS)
        for t in range(direct.shape[1]):
            up.channel[u, t, 0, 0] = (direct[u, t].real + paths[t, at, 0]) * scale
            up.channel[u, t, 1, 0] = (direct[u, t].imag + paths[t, at + 1, 0]) * scale
    uplink.find_gram(up)


@compiled
def begin(x: Sample, n: int, up: Uplink) -> None:
    """``modes`` at ``big.theta``, with no nearby precoding."""
    find_channel(x, x.big.from_irs[0], x.big.theta, up)
    if len(x.known):
        uplink.copy(x.known[n], up.powers)
        uplink.restart(up.gram, up, x.scratch, ROUNDS)
    else:
        uplink.start(up, x.scratch)


@inlined
def go_on(x: Sample) -> None:
    """``modes`` for ``new``, from the powers that it holds."""
    uplink.respond(x.new.gram, x.new, x.scratch)
    x.new.numbers[STRIDE] = x.now.numbers[STRIDE]
    uplink.improve(x.new.gram, x.new, x.scratch, ROUNDS)


@compiled
def converge(x: Sample) -> None:
    """``finish`` for ``now``, where there was no solver's precoding to go on from."""
    now, s, is_cold = x.now, x.scratch, len(x.known) == 0
    surface.copy_row(x.big.theta, x.big.chosen, 0)
    uplink.improve(now.gram, now, s, RIVAL_ROUNDS * is_cold)
    uplink.choose(now, s, RIVAL_ROUNDS if is_cold else ROUNDS, CLEAR_GAIN)
    uplink.improve(now.gram, now, s, CONVERGING_ROUNDS if is_cold else LAST_ROUNDS)


@compiled
def write(job: Job, x: Sample, n: int) -> None:
    surface.unpack(x.big.chosen, 0, job.theta[n])
    job.se[n] = job.history[n, -1] = _write_precoder(x, job.precoder[n])


@inlined
def reflected_share(x: Sample) -> float:
    reflected = whole = 0.0
    for u in range(len(x.direct)):
        if x.scratch.weights[u] != 0:
            whole += x.now.gram[u, u].real
            for t in range(x.direct.shape[1]):
                reflected += square(entry(x.now.channel, u, t) - x.direct[u, t] * x.scale[0])
    return min(reflected / whole, 1.0) if whole > 1e-277 else 0.0


@inlined
def find_ascent(x: Sample, weights: Array, share: float, floor: float) -> None:
    """``Uplink.ascent``, up to a positive factor. ``floor`` is added to the noise."""
    now, s, count = x.now, x.scratch, len(x.ascent)
    powers, solved, row = s.trial.powers, now.solved, s.tables[0, 0]
    for u in range(count):
        powers[u] = now.powers[u] + share * (s.even[u] - now.powers[u])
    if share != 0 or floor != 0:
        solved = s.trial.solved
        uplink.solve(now.gram, 1 / (1 + floor), powers, s.rows, solved)
    for u in range(count):
        for v in range(count):
            row[v] = (share - 1) * solved[u, v] * weights[v] * uplink.residue(solved, powers, v)
        row[u] = weights[u]
        for j in range(count):
            total = 0j
            for v in range(count):
                total += row[v] * solved[v, count + j]
            s.matrix[u, j] = total * (powers[u] / math.sqrt(1 + floor))
    mix(s.matrix, now.channel, x.ascent)


@compiled
def mix(matrix: Array, channel: Array, mixed: Array) -> None:
    for u in range(len(channel)):
        for t in range(channel.shape[1]):
            total = 0j
            for v in range(len(channel)):
                total += matrix[u, v] * entry(channel, v, t)
            mixed[u, t, 0, 0], mixed[u, t, 1, 0] = total.real, total.imag


@compiled
def _try_one_user(x: Sample) -> None:
    """``not_under_one_user``. Each user's row is turned by its own θ, and the common θ is 1."""
    big, new, s, blocks = x.big, x.new, x.scratch, x.big.theta.shape[1]
    direct, scale, tiny = x.direct, x.scale[0], x.tiny
    to_irs, from_irs, ones = big.to_irs[0], big.from_irs[0], big.previous
    for block in range(blocks):
        store(ones, 0, block, 1.0)
    for turn in range(LONE_ALIGNMENTS + 1):
        for u in range(len(direct)):
            factor = scale / (1 + new.gram[u, u].real)
            for block in range(blocks):
                theta = simd.load(x.scattered, 0, block)
                if turn:
                    path = spread(ones, 0.0, 0.0)
                    for t in range(direct.shape[1]):
                        h = entry(new.channel, u, t) * factor
                        path = add_product(
                            path, spread(ones, h.real, -h.imag), simd.load(to_irs, t, block)
                        )
                    pull = conj(path * simd.load(from_irs, u, block))
                    theta = surface.unit_phase(pull, simd.load(x.own_theta, u, block), tiny)
                store(x.own_theta, u, block, theta)
                store(x.own_rows, u, block, simd.load(from_irs, u, block) * theta)
        find_channel(x, x.own_rows, ones, new)
    best, rate = 0, -1.0
    for u in range(len(direct)):
        own = s.weights[u] * math.log1p(new.gram[u, u].real) / math.log(2.0) * (1 - u * 1e-12)
        best, rate = (u, own) if own > rate else (best, rate)
    if rate > x.now.numbers[RATE] * (1 + CLEAR_GAIN):
        for block in range(blocks):
            store(big.chosen, 0, block, simd.load(x.own_theta, best, block))
        for u in range(len(direct)):
            x.now.powers[u] = 1.0 * (u == best)
        find_channel(x, big.from_irs[0], big.chosen, x.now)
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
    mix(s.matrix, now.channel, beams)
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


# The rest is what `climbing.py` and `rounding.py` ask of a link. `one_user.py` describes each.


@compiled
def evaluate(job: Job, x: Sample, n: int, count: int, k: int, is_fresh: bool) -> None:
    if is_fresh:
        begin(x, n, x.new)
    else:
        find_channel(x, x.big.from_irs[0], x.big.theta, x.new)
        uplink.copy(x.now.powers, x.new.powers)
        go_on(x)
    x.big.rate[0] = x.new.numbers[RATE]


@compiled
def keep(x: Sample) -> None:
    uplink.copy_all(x.new, x.now)


@compiled
def set_ascent(x: Sample, count: int, equal_share: float) -> None:
    find_ascent(x, x.scratch.weights, equal_share, 0.0)


@compiled
def pull(x: Sample, slot: int) -> None:
    big = x.big
    products.set_factors(x.ascent, x.scale[0], big.factors[0])
    products.pull(big.factors[0], big.to_irs[0], big.from_irs[0], 0, big.descent, False)


@inlined
def jump(job: Job, x: Sample, n: int, k: int) -> bool:
    """Serve other users, if iteration ``k`` asks and they do better. A restart never does."""
    before = x.now.numbers[RATE]
    if len(x.favour) == 0 and k in CHOICES_AT:
        doubt = DOUBT * reflected_share(x) * (k == WARM_UP)
        uplink.choose(x.now, x.scratch, 0, CLEAR_GAIN + doubt)
    elif k == ONE_USER_AT and not len(x.favour):
        _try_one_user(x)
    x.big.chosen_rate[0] = x.now.numbers[RATE]
    return x.now.numbers[RATE] > before


@compiled
def finish(job: Job, x: Sample, n: int, count: int) -> None:
    if not len(x.favour):
        _try_one_user(x)
    uplink.choose(x.now, x.scratch, ROUNDS, CLEAR_GAIN)
    uplink.improve(x.now.gram, x.now, x.scratch, LAST_ROUNDS)
    write(job, x, n)
