"""Packing the links, and the step on θ: one channel at a time, with its elements in the lanes."""

from typing import Any

from irs_torch.numerics.linalg import SOFTENING
from irs_torch.solvers.fused.simd import (
    Array,
    any_lane,
    compiled,
    gather,
    imag,
    inlined,
    lane_sum,
    load,
    real,
    spread,
    sqrt,
    squared_magnitude,
    store,
    where,
)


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


@inlined
def make_scale_free(descent: Array, elements: int, tiny: float) -> None:
    """Replace the descent d by d / (|d| + a share of its mean)."""
    total, blocks = real(spread(descent, 0.0, 0.0)), -(-elements // descent.shape[-1])
    for block in range(blocks):
        size = magnitude(load(descent, 0, block))
        store(descent, 1, block, size)
        total = total + size
    softening = SOFTENING * lane_sum(total) / elements
    for block in range(blocks):
        divisor = real(load(descent, 1, block)) + softening
        store(
            descent, 0, block, load(descent, 0, block) * (1.0 / where(divisor > tiny, divisor, 1.0))
        )


@inlined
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


@inlined
def align(descent: Array, theta: Array, slot: int, tiny: float) -> None:
    """Turn each element to its pull."""
    for block in range(theta.shape[1]):
        store(
            theta, slot, block, unit_phase(load(descent, 0, block), load(theta, slot, block), tiny)
        )


@compiled
def unit_phase(z: Any, fallback: Any, tiny: float) -> Any:
    """Written so that NaN is passed on, not taken for zero."""
    size = magnitude(z)
    return where(tiny - size > 0.0, fallback, z * (1.0 / size))


@compiled
def magnitude(z: Any) -> Any:
    """|z|. At extreme SNRs single precision cannot hold its square, and takes the slower way."""
    square = squared_magnitude(z)
    is_tiny = (1e-30 - square > 0.0) * (abs(real(z)) + abs(imag(z)) > 0.0)
    if not any_lane(is_tiny + (square > 1e30)):
        return sqrt(square)
    x, y = abs(real(z)), abs(imag(z))
    larger, smaller = where(x > y, x, y), where(x > y, y, x)
    ratio = smaller / where(larger > 0.0, larger, 1.0)
    return larger * sqrt(1.0 + ratio * ratio)
