"""Batched linear algebra whose gradients stay finite at zeros and repeated eigenvalues."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import torch
from torch import Tensor

from irs_torch.autodiff import (
    is_differentiated,
    is_forward_mode,
    needs_gradient,
    no_second_derivative,
)

# Eigenvalues closer than this, relative to their own size or to the largest, count as equal.
_TIE, _TIE_OF_LARGEST = 1e-6, 1e-14
# The share of the mean in a scale-free step's divisor. It calms elements with almost no gradient.
SOFTENING = 0.1
MOST_MATRICES = 2**14
FASTER_EIGH: list[Callable[[Tensor], tuple[Tensor, Tensor] | None]] = []
"""Eigensolvers to try before LAPACK's. Each returns None for matrices that do not suit it."""

Nested = TypeVar("Nested")


def shared_matmul(left: Tensor, right: Tensor) -> Tensor:
    """``left @ right``, without copying a ``right`` that is common to part of the batch."""
    if left.shape[:-2] == right.shape[:-2]:
        is_plain = not needs_gradient(left, right) or is_forward_mode()
        return left @ right if is_plain else _Product.apply(left, right)
    return torch.einsum("...ij,...jk->...ik", left, right)


def small_matmul(left: Tensor, right: Tensor) -> Tensor:
    """``left @ right``. Where one of its three sizes is 1, broadcasting is far faster than BLAS."""
    if left.shape[-1] == 1:
        return left * right
    if left.shape[-2] == right.shape[-1] == 1:
        return (left * right.mT).sum(-1, keepdim=True)
    return left @ right


def identity_like(matrix: Tensor) -> Tensor:
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


def trace(hermitian: Tensor) -> Tensor:
    return hermitian.diagonal(dim1=-2, dim2=-1).real.sum(-1)


def select_samples(
    matrices: Tensor, batch: tuple[int, ...], index: int | slice | Tensor, axes: int = 2
) -> Tensor:
    """Index by the flattened batch. What is common to the batch stays single.

    Args:
        axes: those of one sample.
    """
    count, shape = math.prod(batch), matrices.shape[-axes:]
    if math.prod(matrices.shape[:-axes]) == 1 != count:
        return matrices.reshape(shape)
    return matrices.expand(*batch, *shape).reshape(count, *shape)[index]


def per_sample(condition: Tensor, chosen: Nested, otherwise: Nested) -> Nested:
    """``torch.where`` by sample, through nested tuples of tensors that lead with the batch."""

    def choose(first: Tensor, second: Tensor) -> Tensor:
        if first is second:
            return first
        mask = condition.reshape(condition.shape + (1,) * (first.ndim - condition.ndim))
        return torch.where(mask, first, second)

    return map_tensors(choose, chosen, otherwise)


def map_tensors(function: Callable[..., Tensor], first: Nested, *others: Nested) -> Nested:
    """``function`` of the matching tensors in nested tuples and lists of one structure."""
    if isinstance(first, Tensor):
        return cast(Nested, function(first, *others))
    if isinstance(first, tuple | list):
        fields = (map_tensors(function, *parts) for parts in zip(first, *others, strict=True))
        return cast(Nested, getattr(first, "_make", type(first))(fields))
    return first


def squared_magnitude(z: Tensor) -> Tensor:
    return z.real.square() + z.imag.square()


def unit_phase(z: Tensor, fallback: Tensor | float) -> Tensor:
    """z / |z| element-wise, equation (15), and ``fallback`` where z is zero."""
    square = _wide_square(z)
    is_zero = square < _negligible(z) ** 2
    square = torch.where(is_zero, 1.0, square)
    # Not rsqrt, which would turn an overflow into a plausible zero.
    return torch.where(is_zero, fallback, z * (square.sqrt() / square).to(z.real.dtype))


def magnitude(z: Tensor) -> Tensor:
    """``z.abs()``, sooner."""
    square = _wide_square(z)
    return (safe_sqrt(square) if is_differentiated(z) else square.sqrt()).to(z.real.dtype)


def softened_magnitude(z: Tensor) -> Tensor:
    """|z| plus a share of its mean over the last axis."""
    size = magnitude(z)
    return size + SOFTENING * size.mean(-1, keepdim=True)


def _wide_square(z: Tensor) -> Tensor:
    """|z|² in double precision, which holds that of any single, and is faster than ``abs``."""
    if not z.is_complex():
        return z.double().square()
    real, imaginary = torch.view_as_real(z.resolve_conj()).double().square().unbind(-1)
    return real + imaginary


def _negligible(z: Tensor) -> float:
    return max(torch.finfo(z.real.dtype).tiny ** 0.75, 1e-100)


def inverse_or_zero(x: Tensor) -> Tensor:
    """1 / x, and 0 where x is zero or negative."""
    usable = x > torch.finfo(x.dtype).tiny ** 0.9
    return usable / torch.where(usable, x, 1.0)


def clip_samples(medians: float, vectors: Tensor) -> Tensor:
    """Vectors ``[..., n]``, none longer than that many times the median of the non-zero ones."""
    lengths = torch.linalg.vector_norm(vectors, dim=-1, keepdim=True)
    limit = medians * torch.where(lengths > 0, lengths, torch.nan).nanmedian()
    return vectors * torch.where(lengths > limit, limit / lengths, 1.0)


def safe_sqrt(x: Tensor) -> Tensor:
    """√x, with a zero gradient at x = 0."""
    positive = x > 0
    return torch.where(positive, x, 1.0).sqrt() * positive


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """``torch.linalg.eigh``, in parts where the batch is more than cuSOLVER takes at once."""
    if matrices.shape[-1] == 1:
        return matrices.real[..., 0], torch.ones_like(matrices)
    for solver in FASTER_EIGH:
        if (found := solver(matrices)) is not None:
            return found
    if matrices.shape[:-2].numel() <= MOST_MATRICES:
        return tuple(torch.linalg.eigh(matrices))
    parts = [torch.linalg.eigh(part) for part in matrices.flatten(0, -3).split(MOST_MATRICES)]
    values, vectors = (torch.cat(fields) for fields in zip(*parts, strict=True))
    return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)


def eigenvalues(matrices: Tensor) -> Tensor:
    """``torch.linalg.eigvalsh``, likewise."""
    if matrices.shape[-1] == 1:
        return matrices.real[..., 0]
    if matrices.shape[:-2].numel() <= MOST_MATRICES:
        return torch.linalg.eigvalsh(matrices)
    parts = [eigenvalues(part) for part in matrices.flatten(0, -3).split(MOST_MATRICES)]
    return torch.cat(parts).reshape(matrices.shape[:-1])


def with_fixed_phases(columns: Tensor) -> Tensor:
    """Each column turned so that its largest entry is real and positive."""
    largest = squared_magnitude(columns.detach()).argmax(-2, keepdim=True)
    return columns * unit_phase(columns.gather(-2, largest), 1.0).conj()


class Spectrum(NamedTuple):
    """The eigendecomposition of Hermitian matrices, largest eigenvalue first.

    ``values`` carries a gradient and ``vectors`` does not: eigenvectors have no derivative at
    repeated eigenvalues, whereas the matrix functions built by :meth:`function` do.
    """

    matrix: Tensor
    values: Tensor
    vectors: Tensor

    @classmethod
    def of(cls, matrix: Tensor) -> "Spectrum":
        values, vectors = eigh(-matrix.detach())
        values = -values
        if is_differentiated(matrix):
            values = _Eigenvalues.apply(matrix, values, vectors)
        return cls(matrix, values, vectors)

    def function(self, mapped: Tensor, slopes: Callable[[], Tensor]) -> Tensor:
        """f(matrix) = W diag(mapped) Wᴴ, where mapped = f(values) and slopes() = f′(values)."""
        if mapped.shape[-1] == 1:
            return mapped.unsqueeze(-1).to(self.matrix.dtype)
        if is_differentiated(self.matrix):
            with torch.no_grad():
                inverse_gaps, tied = self._inverse_gaps()
                slope = slopes()
                divided_differences = torch.where(
                    tied,
                    (slope.unsqueeze(-1) + slope.unsqueeze(-2)) / 2,
                    (mapped.unsqueeze(-2) - mapped.unsqueeze(-1)) * inverse_gaps,
                )
            return _MatrixFunction.apply(self.matrix, mapped, self.vectors, divided_differences)
        return (self.vectors * mapped.unsqueeze(-2)) @ self.vectors.mH

    def basis(self, count: int) -> Tensor:
        """The leading eigenvectors, each with its largest entry real and positive.

        They carry a gradient, which leaves out rotations among equal eigenvalues.
        """
        vectors = self.vectors
        if is_differentiated(self.matrix):
            change = vectors.mH @ (self.matrix - self.matrix.detach()) @ vectors
            vectors = vectors + vectors @ (change * self._inverse_gaps()[0])
        return with_fixed_phases(vectors[..., :count])

    def _inverse_gaps(self) -> tuple[Tensor, Tensor]:
        """1 / (λⱼ − λᵢ), zero for ties, and the ties."""
        values = self.values.detach()
        gaps, size = values.unsqueeze(-2) - values.unsqueeze(-1), values.abs()
        limit = _TIE * size + _TIE_OF_LARGEST * size.amax(-1, keepdim=True) + 1e-150
        tied = gaps.abs() <= limit.unsqueeze(-1) + limit.unsqueeze(-2)
        return torch.where(tied, 0.0, 1 / gaps), tied


class _Product(torch.autograd.Function):
    """``left @ right``, without the conjugated copy of ``right`` that PyTorch's backward makes."""

    generate_vmap_rule = True

    @staticmethod
    def forward(left: Tensor, right: Tensor) -> Tensor:
        return left @ right

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        (left, right), for_left, for_right = ctx.saved_tensors, None, None
        if ctx.needs_input_grad[0]:
            for_left = (grad.conj().resolve_conj() @ right.mT).conj().resolve_conj()
        if ctx.needs_input_grad[1]:  # laid out as ``right`` is, so that gradients add up quickly
            conjugate = left.conj().resolve_conj()
            for_right = conjugate.mT @ grad if right.is_contiguous() else (grad.mT @ conjugate).mT
        return for_left, for_right


class _Eigenvalues(torch.autograd.Function):
    """Ties eigenvalues already computed to their matrix: dλᵢ = wᵢᴴ dQ wᵢ."""

    generate_vmap_rule = True

    @staticmethod
    def forward(matrix: Tensor, values: Tensor, vectors: Tensor) -> Tensor:
        return values.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.save_for_backward(inputs[2], output)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        vectors = no_second_derivative(*ctx.saved_tensors)
        return (vectors * grad.unsqueeze(-2)) @ vectors.mH, None, None


class _MatrixFunction(torch.autograd.Function):
    """The Daleckii–Krein backward W (L ∘ Wᴴ Ḡ W) Wᴴ, where L holds divided differences.

    The diagonal goes back through ``mapped`` instead, so f may couple the eigenvalues, as the
    water level does, and may have parameters of its own.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(matrix: Tensor, mapped: Tensor, vectors: Tensor, differences: Tensor) -> Tensor:
        return (vectors * mapped.unsqueeze(-2)) @ vectors.mH

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None, None]:
        matrix, mapped, vectors, differences = ctx.saved_tensors
        vectors = no_second_derivative(vectors, matrix, mapped)
        rotated = vectors.mH @ grad @ vectors
        off_diagonal = rotated * (differences.triu(1) + differences.tril(-1))
        diagonal = rotated.diagonal(dim1=-2, dim2=-1).real
        return vectors @ off_diagonal @ vectors.mH, diagonal, None, None
