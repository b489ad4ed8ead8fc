"""Small float64 matrices, one channel in each lane. No lane's result depends on another's."""

from typing import Any

from irs_torch.solvers.fused.simd import (
    Array,
    add_product,
    any_lane,
    compiled,
    conj,
    load,
    load_real,
    real,
    spread,
    sqrt,
    squared_magnitude,
    store,
    store_real,
    where,
)

# Jacobi converges quadratically, so only non-finite input could get this far.
_MOST_SWEEPS = 40
_UNDERFLOW = 1e-290


@compiled
def multiply(a: Array, b: Array, out: Array) -> None:
    """out = A B."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = spread(out, 0.0, 0.0)
            for k in range(a.shape[1]):
                total = add_product(total, load(a, i, k), load(b, k, j))
            store(out, i, j, total)


@compiled
def adjoint_times(a: Array, b: Array, out: Array) -> None:
    """out = Aᴴ B."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = spread(out, 0.0, 0.0)
            for k in range(a.shape[0]):
                total = add_product(total, conj(load(a, k, i)), load(b, k, j))
            store(out, i, j, total)


@compiled
def times_adjoint(a: Array, b: Array, out: Array, hermitian: bool) -> None:
    """out = A Bᴴ, at half the cost if that is known to be Hermitian."""
    for i in range(out.shape[0]):
        for j in range(i if hermitian else 0, out.shape[1]):
            total = spread(out, 0.0, 0.0)
            for k in range(a.shape[1]):
                total = add_product(total, load(a, i, k), conj(load(b, j, k)))
            store(out, i, j, total)
            if hermitian:
                store(out, j, i, conj(total))


@compiled
def scale_columns(a: Array, factors: Array, out: Array) -> None:
    """out = A diag(factors)."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            store(out, i, j, load(a, i, j) * load_real(factors, j))


@compiled
def set_identity(a: Array) -> None:
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            store(a, i, j, 1.0 if i == j else 0.0)


@compiled
def decompose_near(
    a: Array, values: Array, vectors: Array, scratch: Array, accuracy: float
) -> None:
    """:func:`decompose` from a unitary guess; the last iteration's saves most of the rotations."""
    multiply(a, vectors, scratch)
    adjoint_times(vectors, scratch, a)
    decompose(a, values, vectors, accuracy)


@compiled
def decompose(a: Array, values: Array, vectors: Array, accuracy: float) -> None:
    """The spectrum of a Hermitian A, largest first, by Jacobi rotations that destroy A.

    The rotations are applied to ``vectors``.
    """
    size = len(a)
    for i in range(size):
        store_real(values, i, real(load(a, i, i)))
        for j in range(i):
            store(a, i, j, conj(load(a, j, i)))
    for _ in range(_MOST_SWEEPS):
        if not _sweep(a, values, vectors, accuracy):
            break
    _sort(values, vectors)


@compiled
def _sweep(a: Array, values: Array, vectors: Array, accuracy: float) -> bool:
    """Rotate each pair once, and say whether any needed it."""
    size, rotated = len(a), False
    # Pairs with the same p XOR q are disjoint, so their square roots overlap in the pipeline.
    end = 1
    while end < size:
        end *= 2
    for difference in range(1, end):
        for p in range(size):
            q = p ^ difference
            if p < q < size:
                limit = accuracy * accuracy * abs(load_real(values, p) * load_real(values, q))
                active = squared_magnitude(load(a, p, q)) > limit + _UNDERFLOW
                if any_lane(active):
                    _rotate(a, values, vectors, p, q, active)
                    rotated = True
    return rotated


@compiled
def _rotate(a: Array, values: Array, vectors: Array, p: int, q: int, active: Any) -> None:
    """Zero A[p, q] in the active lanes, and leave the others exactly as they are."""
    entry, first, second = load(a, p, q), load_real(values, p), load_real(values, q)
    half_gap, square = 0.5 * (second - first), squared_magnitude(entry)
    radius = sqrt(half_gap * half_gap + square)
    outer = radius + abs(half_gap)
    inverse = 1.0 / sqrt(2.0 * radius * outer)
    signed = where(active, where(half_gap > 0.0, inverse, 0.0 - inverse), 0.0)
    cosine, sine = where(active, outer * inverse, 1.0), entry * signed
    shift = where(active, square * signed * (2.0 * radius * inverse), 0.0)
    store_real(values, p, first - shift)
    store_real(values, q, second + shift)
    store(a, p, q, where(active, 0.0, entry))
    store(a, q, p, where(active, 0.0, conj(entry)))
    for k in range(len(a)):
        _mix(vectors, k, p, q, cosine, sine)
        if k != p and k != q:
            _mix(a, k, p, q, cosine, sine)
            store(a, p, k, conj(load(a, k, p)))
            store(a, q, k, conj(load(a, k, q)))


@compiled
def _mix(a: Array, row: int, p: int, q: int, cosine: Any, sine: Any) -> None:
    x, y = load(a, row, p), load(a, row, q)
    store(a, row, p, x * cosine - y * conj(sine))
    store(a, row, q, y * cosine + x * sine)


@compiled
def _sort(values: Array, vectors: Array) -> None:
    size = len(values)
    for p in range(size):
        for q in range(p + 1, size):
            first, second = load_real(values, p), load_real(values, q)
            swap = second > first
            if any_lane(swap):
                store_real(values, p, where(swap, second, first))
                store_real(values, q, where(swap, first, second))
                for k in range(size):
                    x, y = load(vectors, k, p), load(vectors, k, q)
                    store(vectors, k, p, where(swap, y, x))
                    store(vectors, k, q, where(swap, x, y))
