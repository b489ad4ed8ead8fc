"""Eigendecompositions whose gradients stay finite at repeated eigenvalues."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.autodiff import (
    is_differentiated,
    is_free_to_read,
    no_second_derivative,
    quick_to_apply,
)
from irs_torch.numerics.linalg import small_matmul, squared_magnitude, unit_phase

# Eigenvalues closer than this, relative to their own size or to the largest, count as equal.
_TIE, _TIE_OF_LARGEST = 1e-6, 1e-14
MOST_MATRICES = 2**14
FASTER_EIGH: list[Callable[[Tensor], tuple[Tensor, Tensor] | None]] = []
"""Eigensolvers to try before LAPACK's. Each returns None for matrices that do not suit it."""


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
    """``torch.linalg.eigvalsh``, in parts where the batch is too large, as in :func:`eigh`."""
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
        if matrix.shape[-1] == 1:
            values, vectors = eigh(matrix.detach())
        else:  # Negated, since eigh puts the smallest first.
            negated, vectors = eigh(-matrix.detach())
            values = -negated
        if is_differentiated(matrix):
            values = _Eigenvalues.apply(matrix, values, vectors)
        return cls(matrix, values, vectors)

    def function(self, mapped: Tensor, slopes: Callable[[], Tensor]) -> Tensor:
        """f(matrix) = W diag(mapped) Wᴴ, where mapped = f(values) and slopes() = f′(values)."""
        if mapped.shape[-1] == 1:
            return mapped.unsqueeze(-1).to(self.matrix.dtype)
        if not is_differentiated(self.matrix):
            return _composed(self.vectors, mapped)
        with torch.no_grad():
            differences = _differences(mapped) / (gaps := _differences(self.values))
            if _are_far_apart(self.values):
                differences = differences.nan_to_num(0.0)  # the diagonal is 0 / 0
            else:  # Where two eigenvalues are tied, their divided difference becomes a slope.
                slope = slopes()
                limits = (slope.unsqueeze(-1) + slope.unsqueeze(-2)) / 2
                differences = torch.where(self._ties(gaps), limits, differences)
                differences = differences.triu(1) + differences.tril(-1)
        return _MatrixFunction.apply(self.matrix, mapped, self.vectors, differences)

    def basis(self, count: int) -> Tensor:
        """The leading eigenvectors, each with its largest entry real and positive.

        They carry a gradient, which leaves out rotations among equal eigenvalues.
        """
        vectors = self.vectors
        if is_differentiated(self.matrix):
            change = _rotated(self.matrix - self.matrix.detach(), vectors)
            gaps = _differences(self.values.detach())
            inverse_gaps = torch.where(self._ties(gaps), 0.0, gaps.reciprocal())
            vectors = vectors + small_matmul(vectors, change * inverse_gaps)
        return with_fixed_phases(vectors[..., :count])

    def _ties(self, gaps: Tensor) -> Tensor:
        size = self.values.detach().abs()
        limit = _TIE * size + _TIE_OF_LARGEST * size.amax(-1, keepdim=True) + 1e-150
        return gaps.abs() <= limit.unsqueeze(-1) + limit.unsqueeze(-2)


def _differences(values: Tensor) -> Tensor:
    return values.unsqueeze(-2) - values.unsqueeze(-1)


def _are_far_apart(descending: Tensor) -> bool:
    """Whether a quick look rules out any tie. NumPy is far quicker on so few numbers."""
    if not is_free_to_read(descending):
        return False
    values = descending.numpy(force=True)
    sizes = abs(values[..., :1]) + abs(values[..., -1:]) + 1e-140
    return bool((values[..., :-1] - values[..., 1:] > 3 * _TIE * sizes).all())


def _composed(vectors: Tensor, values: Tensor) -> Tensor:
    """W diag(values) Wᴴ."""
    return small_matmul(vectors * values.unsqueeze(-2), vectors.mH)


def _rotated(matrix: Tensor, vectors: Tensor) -> Tensor:
    """Wᴴ matrix W."""
    return small_matmul(small_matmul(vectors.mH, matrix), vectors)


@quick_to_apply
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
        return _composed(vectors, grad), None, None


@quick_to_apply
class _MatrixFunction(torch.autograd.Function):
    """The Daleckii–Krein backward W (L ∘ Wᴴ Ḡ W) Wᴴ, where L holds divided differences.

    L's diagonal is zero. That part goes back through ``mapped`` instead, so f may couple the
    eigenvalues, as the water level does, and may have parameters of its own.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(matrix: Tensor, mapped: Tensor, vectors: Tensor, differences: Tensor) -> Tensor:
        return _composed(vectors, mapped)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None, None]:
        matrix, mapped, vectors, differences = ctx.saved_tensors
        vectors = no_second_derivative(vectors, matrix, mapped)
        adjoint = vectors.mH.resolve_conj()
        rotated = small_matmul(small_matmul(adjoint, grad), vectors)
        off_diagonal = small_matmul(small_matmul(vectors, rotated * differences), adjoint)
        diagonal = rotated.diagonal(dim1=-2, dim2=-1).real
        return off_diagonal, diagonal, None, None
