"""The work that grows with Mi, one channel at a time, with surface elements in the lanes.

It is in the channels' precision. Elements are padded with zeros to whole vectors, and receive
antennas to a multiple of ``ROWS``.
"""

from typing import Any

from irs_torch.numerics.linalg import SOFTENING
from irs_torch.solvers.fused.simd import (
    Array,
    add_product,
    any_lane,
    compiled,
    complex_sums,
    conj,
    gather,
    imag,
    lane_sum,
    load,
    real,
    spread,
    sqrt,
    squared_magnitude,
    store,
    where,
)

# Receive antennas handled at once: their eight running sums keep the multipliers busy.
ROWS = 4
# Vectors of elements handled at once: their rows then stay in the first-level cache.
_TILE = 24


@compiled
def pack(matrix: Array, planes: Array) -> None:
    """Copy a complex ``[rows, Mi]`` matrix into vectors."""
    width, elements = planes.shape[-1], matrix.shape[1]
    whole = elements // width
    for block in range(whole):
        for row in range(len(matrix)):
            store(planes, row, block, gather(planes, matrix, row, block * width))
    for i in range(elements - whole * width):
        for row in range(len(matrix)):
            value = matrix[row, whole * width + i]
            planes[row, whole, 0, i], planes[row, whole, 1, i] = value.real, value.imag


@compiled
def unpack(planes: Array, row: int, out: Array) -> None:
    width = planes.shape[-1]
    for block in range(planes.shape[1]):
        for i in range(min(width, len(out) - block * width)):
            out[block * width + i] = complex(planes[row, block, 0, i], planes[row, block, 1, i])


@compiled
def copy_row(source: Array, target: Array, row: int) -> None:
    for block in range(source.shape[1]):
        store(target, row, block, load(source, row, block))


@compiled
def effective_channel(
    direct: Array,
    to_irs: Array,
    from_irs: Array,
    theta: Array,
    scale: float,
    lane: int,
    scratch: Array,
    channel: Array,
) -> None:
    """``Problem.channel``: √C · H(θ), into one lane of ``channel``.

    ``scratch`` holds a tile of reflected rows, and after those rows the running sums.
    """
    receive, transmit = direct.shape
    for first in range(0, receive, ROWS):
        for start in range(0, theta.shape[1], _TILE):
            count = min(_TILE, theta.shape[1] - start)
            for row in range(ROWS):
                for k in range(count):
                    reflected = load(from_irs, first + row, start + k) * load(
                        theta, lane, start + k
                    )
                    store(scratch, row, k, reflected)
            for t in range(transmit):
                a = b = c = d = spread(theta, 0.0, 0.0)
                if start:
                    a, b, c, d = (
                        load(scratch, ROWS + 0, t),
                        load(scratch, ROWS + 1, t),
                        load(scratch, ROWS + 2, t),
                        load(scratch, ROWS + 3, t),
                    )
                for k in range(count):
                    incident = load(to_irs, t, start + k)
                    a = add_product(a, load(scratch, 0, k), incident)
                    b = add_product(b, load(scratch, 1, k), incident)
                    c = add_product(c, load(scratch, 2, k), incident)
                    d = add_product(d, load(scratch, 3, k), incident)
                if start + count == theta.shape[1]:
                    _finish_entries(a, b, direct, scale, first, t, lane, channel)
                    _finish_entries(c, d, direct, scale, first + 2, t, lane, channel)
                else:
                    store(scratch, ROWS + 0, t, a)
                    store(scratch, ROWS + 1, t, b)
                    store(scratch, ROWS + 2, t, c)
                    store(scratch, ROWS + 3, t, d)


@compiled
def _finish_entries(
    a: Any, b: Any, direct: Array, scale: float, r: int, t: int, lane: int, channel: Array
) -> None:
    sums = complex_sums(a, b)
    for i in range(2):
        if r + i < len(direct):
            channel[r + i, t, 0, lane] = (direct[r + i, t].real + sums[2 * i]) * scale
            channel[r + i, t, 1, lane] = (direct[r + i, t].imag + sums[2 * i + 1]) * scale


@compiled
def pull(
    weights: Array,
    to_irs: Array,
    from_irs: Array,
    scale: float,
    lane: int,
    factors: Array,
    descent: Array,
) -> None:
    """``Problem.pull``: √C diag(H1ᴴ M Hmᴴ) for one lane of M, into the first row of ``descent``."""
    (receive, transmit), blocks = weights.shape[:2], to_irs.shape[1]
    for r in range(receive):
        for t in range(transmit):
            x, y = weights[r, t, 0, lane] * scale, weights[r, t, 1, lane] * scale
            store(factors, r, t, spread(factors, x, -y))
    for block in range(blocks):
        total = spread(descent, 0.0, 0.0)
        for first in range(0, receive, ROWS):
            a = b = c = d = spread(descent, 0.0, 0.0)
            for t in range(transmit):
                incident = load(to_irs, t, block)
                a = add_product(a, load(factors, first, t), incident)
                b = add_product(b, load(factors, first + 1, t), incident)
                c = add_product(c, load(factors, first + 2, t), incident)
                d = add_product(d, load(factors, first + 3, t), incident)
            upper = add_product(
                a * load(from_irs, first, block), b, load(from_irs, first + 1, block)
            )
            lower = add_product(
                c * load(from_irs, first + 2, block), d, load(from_irs, first + 3, block)
            )
            total = total + (upper + lower)
        store(descent, 0, block, conj(total))


@compiled
def make_scale_free(descent: Array, elements: int, tiny: float) -> None:
    """Replace the descent d by d / (|d| + a share of its mean)."""
    total, blocks = real(spread(descent, 0.0, 0.0)), -(-elements // descent.shape[-1])
    for block in range(blocks):
        magnitude = _magnitude(load(descent, 0, block))
        store(descent, 1, block, magnitude)
        total = total + magnitude
    softening = SOFTENING * lane_sum(total) / elements
    for block in range(blocks):
        divisor = real(load(descent, 1, block)) + softening
        store(
            descent, 0, block, load(descent, 0, block) * (1.0 / where(divisor > tiny, divisor, 1.0))
        )


@compiled
def step_theta(
    descent: Array,
    theta: Array,
    previous: Array,
    lane: int,
    momentum: float,
    step: float,
    relaxation: float,
    tiny: float,
) -> None:
    """Equations (12), (14) and (15): extrapolate, step against the gradient, project."""
    for block in range(theta.shape[1]):
        now = load(theta, lane, block)
        moved = now + momentum * (now - load(previous, lane, block))
        moved = moved + (load(descent, 0, block) - relaxation * now) * step
        store(previous, lane, block, now)
        store(theta, lane, block, unit_phase(moved, now, tiny))


@compiled
def unit_phase(z: Any, fallback: Any, tiny: float) -> Any:
    """Written so that NaN is passed on, not taken for zero."""
    magnitude = _magnitude(z)
    return where(tiny - magnitude > 0.0, fallback, z * (1.0 / magnitude))


@compiled
def _magnitude(z: Any) -> Any:
    """|z|. At extreme SNRs single precision cannot hold its square, and takes the slower way."""
    square = squared_magnitude(z)
    is_tiny = (1e-30 - square > 0.0) * (abs(real(z)) + abs(imag(z)) > 0.0)
    if not any_lane(is_tiny + (square > 1e30)):
        return sqrt(square)
    x, y = abs(real(z)), abs(imag(z))
    larger, smaller = where(x > y, x, y), where(x > y, y, x)
    ratio = smaller / where(larger > 0.0, larger, 1.0)
    return larger * sqrt(1.0 + ratio * ratio)
