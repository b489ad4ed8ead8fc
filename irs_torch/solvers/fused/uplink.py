"""``problems/uplink.py`` and ``user_choice.py`` again, for one sample of single-antenna users.

All is written with the users' Gram matrix K = H Hᴴ and their powers q. With E = (I + K diag q)⁻¹,
the uplink's filters are X = E H and its reach is B = E K.
"""

import math
from typing import NamedTuple

from numba import uintp

from irs_torch.problems.multi_user import FIRST_ROUNDS
from irs_torch.problems.uplink import CHECK_EVERY, FIRST_STRIDE, ROUNDING, STILL
from irs_torch.problems.user_choice import DEPENDENT
from irs_torch.problems.waterfilling import NULL_MODE, SMALLEST_GAIN
from irs_torch.solvers.fused.simd import (
    LANES,
    Array,
    add_product,
    compiled,
    inlined,
    load,
    spread,
    store,
)

STRIDE, RATE = range(2)


class Uplink(NamedTuple):
    """The users at one θ.

    Attributes:
        channel: ``[U, Mt, 2, 1]``, as the large products write it.
        solved: B and E side by side, ``[U, 2U]``.
        numbers: the stride and the weighted rate.
    """

    channel: Array
    gram: Array
    solved: Array
    powers: Array
    nats: Array
    numbers: Array


class Scratch(NamedTuple):
    """Working memory. ``trial`` is for a round, and ``other`` for a rival choice of users."""

    weights: Array
    even: Array
    trial: Uplink
    other: Uplink
    matrix: Array
    rows: Array
    vectors: Array
    tables: Array
    members: Array


@compiled
def entry(channel: Array, user: int, antenna: int) -> complex:
    return complex(channel[user, antenna, 0, 0], channel[user, antenna, 1, 0])


@compiled
def square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@compiled
def copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inlined
def copy_precoding(source: Uplink, target: Uplink) -> None:
    copy(source.solved, target.solved)
    copy(source.powers, target.powers)
    copy(source.nats, target.nats)
    copy(source.numbers, target.numbers)


@inlined
def copy_all(source: Uplink, target: Uplink) -> None:
    copy(source.channel, target.channel)
    copy(source.gram, target.gram)
    copy_precoding(source, target)


@compiled
def normalise(powers: Array) -> None:
    total = 0.0
    for power in powers:
        total += power
    for u in range(len(powers)):
        powers[u] = powers[u] / total if total > 1e-277 else 0.0


@compiled
def find_gram(up: Uplink) -> None:
    for u in range(len(up.gram)):
        for v in range(u + 1):
            total = 0j
            for t in range(up.channel.shape[1]):
                total += entry(up.channel, u, t) * entry(up.channel, v, t).conjugate()
            up.gram[u, v], up.gram[v, u] = total, total.conjugate()


@compiled
def solve(gram: Array, gain: float, powers: Array, rows: Array, solved: Array) -> None:
    """B and E for the Gram matrix times ``gain``. The pivots are positive, so none is sought.

    Args:
        rows: room for the rows of [K, I, I + K diag q], as vectors, which are eliminated together.
    """
    count = len(powers)
    for u in range(count):
        for v in range(count):
            _put(rows, u, v, gram[u, v] * gain)
            _put(rows, u, count + v, 1.0 * (u == v))
            _put(rows, u, 2 * count + v, gram[u, v] * (gain * powers[v]) + 1.0 * (u == v))
    for pivot in range(count):
        inverse = 1 / _got(rows, pivot, 2 * count + pivot).real
        for block in range(rows.shape[1]):
            store(rows, pivot, block, load(rows, pivot, block) * inverse)
        for u in range(count):
            if u != pivot:
                factor = _got(rows, u, 2 * count + pivot)
                minus = spread(rows, -factor.real, -factor.imag)
                for block in range(rows.shape[1]):
                    row = add_product(load(rows, u, block), minus, load(rows, pivot, block))
                    store(rows, u, block, row)
    for u in range(count):
        for v in range(2 * count):
            solved[u, v] = _got(rows, u, v)


@compiled
def _put(rows: Array, u: int, column: int, z: complex) -> None:
    block, lane = divmod(uintp(column), uintp(LANES))
    rows[u, block, 0, lane], rows[u, block, 1, lane] = z.real, z.imag


@compiled
def _got(rows: Array, u: int, column: int) -> complex:
    block, lane = divmod(uintp(column), uintp(LANES))
    return complex(rows[u, block, 0, lane], rows[u, block, 1, lane])


@compiled
def respond(gram: Array, up: Uplink, s: Scratch) -> None:
    """``Uplink.at``: all that follows from the powers."""
    solve(gram, 1.0, up.powers, s.rows, up.solved)
    total = 0.0
    for u in range(len(gram)):
        up.nats[u] = -math.log1p(-up.powers[u] * up.solved[u, u].real)
        total += s.weights[u] * up.nats[u]
    up.numbers[RATE] = total / math.log(2.0)


@compiled
def residue(solved: Array, powers: Array, u: int) -> float:
    return powers[u] / (1 - powers[u] * solved[u, u].real)


@compiled
def improve(gram: Array, up: Uplink, s: Scratch, rounds: int) -> None:
    """``Uplink.improved``."""
    for count in range(1, rounds + 1):
        stride, powers, change = up.numbers[STRIDE], s.trial.powers, 0.0
        _best_responses(up, s, powers)
        for u in range(len(powers)):
            powers[u] = up.powers[u] + stride * (powers[u] - up.powers[u])
            change = max(change, abs(powers[u] - up.powers[u]))
        respond(gram, s.trial, s)
        if s.trial.numbers[RATE] >= up.numbers[RATE] * (1 - ROUNDING):
            copy_precoding(s.trial, up)
            up.numbers[STRIDE] = min(1.5 * stride, 1.0)
        else:
            up.numbers[STRIDE] = max(stride / 3, 0.01)
        if count % CHECK_EVERY == 0 and change <= STILL:
            break


@compiled
def restart(gram: Array, up: Uplink, s: Scratch, rounds: int) -> None:
    """From the powers that ``up`` holds, in any scale."""
    normalise(up.powers)
    respond(gram, up, s)
    up.numbers[STRIDE] = FIRST_STRIDE
    improve(gram, up, s, rounds)


@compiled
def start(up: Uplink, s: Scratch) -> None:
    """``MultiUserProblem.modes`` from nothing."""
    count, room, worths = len(up.powers), up.channel.shape[1], s.vectors[0]
    copy(s.even, up.powers)
    restart(up.gram, up, s, FIRST_ROUNDS)
    if room >= count:
        return
    for u in range(count):
        worths[u] = s.even[u] * math.log1p(up.gram[u, u].real)
    for u in range(count):
        better = 0
        for worth in worths:
            better += worth > worths[u]
        s.other.powers[u] = s.even[u] * (better < room)
    restart(up.gram, s.other, s, FIRST_ROUNDS)
    if s.other.numbers[RATE] > up.numbers[RATE]:
        copy_precoding(s.other, up)


@compiled
def choose(up: Uplink, s: Scratch, rounds: int, margin: float) -> None:
    """``MultiUserProblem._chosen``."""
    _zero_forcing_powers(up.gram, s, s.other.powers)
    restart(up.gram, s.other, s, rounds)
    if s.other.numbers[RATE] > up.numbers[RATE] * (1 + margin):
        copy_precoding(s.other, up)


@inlined
def _best_responses(up: Uplink, s: Scratch, powers: Array) -> None:
    count, solved, per_watt = len(powers), up.solved, 0.0
    priced, prices, floors = s.vectors[0], s.vectors[1], s.vectors[2]
    for u in range(count):
        priced[u] = s.weights[u] * residue(solved, up.powers, u)
        for v in range(count):
            per_watt += priced[u] * (solved[u, v] * solved[u, count + v].conjugate()).real
    budget = strongest = 0.0
    for u in range(count):
        harm, reach = 0.0, solved[u, u].real
        for v in range(count):
            harm += (v != u) * square(solved[u, v]) * priced[v]
        prices[u] = 1 + (harm / per_watt if per_watt > 1e-277 else 0.0)
        floors[u] = s.weights[u] * reach * (1 + reach * residue(solved, up.powers, u)) / prices[u]
        budget, strongest = budget + prices[u] * up.powers[u], max(strongest, floors[u])
    for u in range(count):
        is_usable = floors[u] > max(NULL_MODE * strongest, SMALLEST_GAIN)
        floors[u] = 1 / floors[u] - 1 / strongest if is_usable else math.inf
    level = _water_level(floors, s.weights, budget)
    for u in range(count):
        powers[u] = s.weights[u] * (level - floors[u]) / prices[u] if floors[u] < level else 0.0
    normalise(powers)


@compiled
def _water_level(floors: Array, widths: Array, budget: float) -> float:
    """Each pass leaves out the floors that the last one did not cover."""
    level = math.inf
    for _ in range(len(floors)):
        volume, width = budget, 0.0
        for u in range(len(floors)):
            if floors[u] < level:
                volume, width = volume + widths[u] * floors[u], width + widths[u]
        if not (width > 0 and volume / width < level):
            break
        level = volume / width
    return level


@compiled
def _zero_forcing_powers(gram: Array, s: Scratch, powers: Array) -> None:
    """Every set, depth first. ``tables[n]`` is the table of the first n members."""
    count, tables, members, scales = len(gram), s.tables, s.members, s.vectors[0]
    strongest = 0.0
    for u in range(count):
        strongest, powers[u] = max(strongest, gram[u, u].real), 0.0
    for u in range(count):
        gain = gram[u, u].real
        is_usable = s.weights[u] > 0 and gain > max(DEPENDENT**2 * strongest, 1e-277)
        scales[u] = 1 / gain if is_usable else 0.0
    for u in range(count):
        for v in range(count):
            tables[0, u, v] = gram[u, v] * math.sqrt(scales[u]) * math.sqrt(scales[v])
    best, size, new = -1.0, 0, 0
    while size or new < count:
        if new == count:
            size -= 1
            new = members[size]
        elif tables[size, new, new].real > DEPENDENT:
            members[size] = new
            _add_member(tables[size], tables[size + 1], new)
            size += 1
            best = _keep_if_best(tables[size], size, s, powers, best)
        new += 1


@compiled
def _add_member(table: Array, after: Array, new: int) -> None:
    """The sweep, on the diagonal and on the columns of the users that may still be added."""
    inverse = 1 / table[new, new].real
    for u in range(len(table)):
        factor = -inverse + 0j if u == new else table[u, new] * inverse
        for v in range(new + 1, len(table)):
            after[u, v] = (u != new) * table[u, v] - factor * table[new, v]
        if u <= new:
            after[u, u] = -inverse if u == new else table[u, u] - square(table[u, new]) * inverse


@inlined
def _keep_if_best(table: Array, size: int, s: Scratch, powers: Array, best: float) -> float:
    volume, width, index, rate, scales = 1.0, 0.0, 0, 0.0, s.vectors[0]
    for k in range(size):
        u = s.members[k]
        volume, width = volume - table[u, u].real * scales[u], width + s.weights[u]
        index += 1 << u
    for k in range(size):
        u = s.members[k]
        ratio = s.weights[u] * (volume / width) / (-table[u, u].real * scales[u])
        if not ratio >= 1:
            return best
        rate += s.weights[u] * math.log(ratio)
    rate -= rate * index * 1e-12
    if rate > best:
        for u in range(len(powers)):
            powers[u] = 0.0
        for k in range(size):
            u = s.members[k]
            powers[u] = s.weights[u] * (volume / width) + table[u, u].real * scales[u]
    return max(rate, best)
