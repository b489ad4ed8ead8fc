"""The two large products of ``channels/hops.py``, one channel at a time and in its precision.

Elements are padded with zeros to whole vectors, and receive antennas to a multiple of ``ROWS``.

The products use Gauss's three real multiplications in place of four. For (a + jb)(c + jd) they sum
ac, bd and (a + b)(c + d), and form the real and imaginary parts from those at the end.
"""

from typing import Any, NamedTuple

from irs_torch.solvers.fused.simd import (
    LANES,
    Array,
    compiled,
    complex_sums,
    conj,
    from_parts,
    imag,
    inlined,
    load,
    load_entry,
    load_real,
    load_widened,
    real,
    spread,
    store,
    store_narrowed,
    store_real,
    width_of,
)

# Receive antennas handled at once: their twelve running sums keep the multipliers busy.
ROWS = 4
PARTS = 3 * ROWS  # a, b and a + b for each of them
# Vectors of elements handled at once: their rows then stay in the first-level cache.
TILE = 24
# The sums across lanes for one transmit antenna cost as much as this many vectors of products.
_LANE_SUMS = 3


class Work(NamedTuple):
    """Room for the large products of ``ROWS`` receive antennas."""

    reflected: Array  # the parts of from_irs · diag(θ) for one tile
    sums: Array  # the real and imaginary parts of that tile's share of H(θ)
    paths: Array  # those of all tiles and channels, [groups of rows, Mt, 2 ROWS, LANES]


@inlined
def reflect(
    to_irs: Array,
    by_element: Array,
    from_irs: Array,
    theta: Array,
    slot: int,
    lane: int,
    work: Work,
) -> None:
    """from_irs · diag(θ) · to_irs, into one lane of ``work.paths``.

    Args:
        by_element: ``to_irs`` with transmit antennas in the lanes, or else an empty array.
    """
    blocks, sums, paths = theta.shape[1], work.sums, work.paths
    for group in range(len(paths)):
        for start in range(0, blocks, TILE):
            count = min(TILE, blocks - start)
            for k in range(count):
                for row in range(ROWS):
                    z = load(from_irs, group * ROWS + row, start + k) * load(theta, slot, start + k)
                    store_real(work.reflected, 3 * row * TILE + k, real(z))
                    store_real(work.reflected, (3 * row + 1) * TILE + k, imag(z))
                    store_real(work.reflected, (3 * row + 2) * TILE + k, real(z) + imag(z))
            if len(by_element):
                _sum_with_antennas_in_lanes(work.reflected, by_element, sums)
            else:
                _sum_with_elements_in_lanes(work.reflected, to_irs, start, count, sums)
            for t in range(len(to_irs)):
                for part in range(2 * ROWS):
                    if start:
                        paths[group, t, part, lane] += sums[part, t]
                    else:
                        paths[group, t, part, lane] = sums[part, t]


@compiled
def effective_channel(direct: Array, scale: Any, work: Work, channel: Array) -> None:
    """``Problem.channel``: √C · H(θ) in every lane, from the paths that :func:`reflect` found."""
    receive, transmit = channel.shape[:2]
    for r in range(receive):
        for t in range(transmit):
            at = 2 * ((r // ROWS * transmit + t) * ROWS + r % ROWS)
            path = from_parts(load_widened(work.paths, at), load_widened(work.paths, at + 1))
            store(channel, r, t, (load(direct, r, t) + path) * scale)


def suits_antennas_in_lanes(transmit: int, elements: int, width: int) -> bool:
    """Whether :func:`reflect` is quicker with transmit antennas in the lanes than with elements.

    That spares the sums across lanes, but needs a second copy of ``to_irs``.
    """
    blocks = -(-elements // width)
    return blocks <= TILE and -(-transmit // width) * elements < transmit * (blocks + _LANE_SUMS)


@inlined
def _sum_with_elements_in_lanes(
    reflected: Array, to_irs: Array, start: int, count: int, out: Array
) -> None:
    for t in range(len(to_irs)):
        sums = _no_sums(out)
        for k in range(count):
            sums = _add_products(sums, load_real, reflected, k, TILE, load(to_irs, t, start + k))
        a, b, c, d = _finished(sums)
        parts = complex_sums(a, b, c, d)
        for i in range(2 * ROWS):
            out[i, t] = parts[i]


@inlined
def _sum_with_antennas_in_lanes(reflected: Array, by_element: Array, out: Array) -> None:
    blocks, stride = by_element.shape[1], TILE * width_of(out)
    for block in range(blocks):
        sums = _no_sums(out)
        for n in range(len(by_element)):
            sums = _add_products(sums, load_entry, reflected, n, stride, load(by_element, n, block))
        rows = _finished(sums)
        for row in range(ROWS):
            store_real(out, 2 * row * blocks + block, real(rows[row]))
            store_real(out, (2 * row + 1) * blocks + block, imag(rows[row]))


@compiled
def set_factors(weights: Array, scale: Any, factors: Array) -> None:
    """Prepare √C · M of every lane for :func:`pull`."""
    receive, transmit = weights.shape[:2]
    for r in range(receive):
        for t in range(transmit):
            z = conj(load(weights, r, t)) * scale
            at = 3 * ((r // ROWS * transmit + t) * ROWS + r % ROWS)
            store_narrowed(factors, at, real(z))
            store_narrowed(factors, at + 1, imag(z))
            store_narrowed(factors, at + 2, real(z) + imag(z))


@inlined
def pull(
    factors: Array, to_irs: Array, from_irs: Array, lane: int, descent: Array, adds: bool
) -> None:
    """``Problem.pull``: √C diag(H1ᴴ M Hmᴴ) for one lane of M, into the first row of ``descent``.

    Args:
        adds: whether it is added to what that row holds.
    """
    for first in range(0, len(from_irs), ROWS):
        for block in range(to_irs.shape[1]):
            sums = _no_sums(descent)
            for t in range(len(to_irs)):
                at = 3 * (first * len(to_irs) + t * ROWS) * LANES + lane
                sums = _add_products(sums, load_entry, factors, at, LANES, load(to_irs, t, block))
            rows = _finished(sums)
            total = conj(load(descent, 0, block)) if first or adds else spread(descent, 0.0, 0.0)
            for row in range(ROWS):
                total = total + rows[row] * load(from_irs, first + row, block)
            store(descent, 0, block, conj(total))


@compiled
def _no_sums(like: Array) -> Any:
    zero = real(spread(like, 0.0, 0.0))
    row = zero, zero, zero
    return row, row, row, row


@inlined
def _add_products(sums: Any, read: Any, factors: Array, at: int, stride: int, z: Any) -> Any:
    """Add z times a factor to each row. The factors' parts lie ``stride`` apart from ``at`` on."""
    return (
        _add_product(sums[0], read, factors, at, stride, z),
        _add_product(sums[1], read, factors, at + 3 * stride, stride, z),
        _add_product(sums[2], read, factors, at + 6 * stride, stride, z),
        _add_product(sums[3], read, factors, at + 9 * stride, stride, z),
    )


@compiled
def _add_product(sums: Any, read: Any, factors: Array, at: int, stride: int, z: Any) -> Any:
    return (
        sums[0] + read(factors, at) * real(z),
        sums[1] + read(factors, at + stride) * imag(z),
        sums[2] + read(factors, at + 2 * stride) * (real(z) + imag(z)),
    )


@compiled
def _finished(sums: Any) -> Any:
    return _complex(sums[0]), _complex(sums[1]), _complex(sums[2]), _complex(sums[3])


@compiled
def _complex(sums: Any) -> Any:
    return from_parts(sums[0] - sums[1], sums[2] - sums[0] - sums[1])
