"""Batched products, and element-wise functions whose gradients stay finite at zero."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import threshold

from irs_torch.numerics.autodiff import (
    is_differentiated,
    is_forward_mode,
    is_free_to_read,
    needs_gradient,
    quick_to_apply,
)

# A scale-free step divides each element's gradient by its size plus this share of the mean size.
# Without that share, an element with almost no gradient would take a full, arbitrary step.
SOFTENING = 0.1
_LARGE_FOR_LU = 128


def shared_matmul(left: Tensor, right: Tensor) -> Tensor:
    """``left @ right``, without copying a ``right`` that is common to part of the batch."""
    if left.shape[:-2] == right.shape[:-2]:
        # A compiled graph would silently drop the gradient through `_Product`'s backward pass.
        is_traced = is_forward_mode() or torch.compiler.is_compiling()
        is_plain = is_traced or not needs_gradient(left, right)
        return _matmul(left, right) if is_plain else _Product.apply(left, right)
    return torch.einsum("...ij,...jk->...ik", left, right)


def small_matmul(left: Tensor, right: Tensor) -> Tensor:
    """``left @ right``. Where one of its three sizes is 1, broadcasting is far faster than BLAS."""
    if left.shape[-1] == 1:
        return left * right
    if left.shape[-2] == right.shape[-1] == 1:
        return (left * right.mT).sum(-1, keepdim=True)
    return _matmul(left, right)


def _matmul(left: Tensor, right: Tensor) -> Tensor:
    """``@`` reshapes both sides and the result, and each reshape is a step of the backward pass."""
    is_flat = left.ndim == right.ndim == 3 and left.shape[0] == right.shape[0]
    return torch.bmm(left, right) if is_flat else left @ right


def solve(matrices: Tensor, right: Tensor) -> Tensor:
    """``matrices⁻¹ right``. Large ones go one by one, since a batched LU can hang on them.

    A singular matrix gives infinities or NaN. Raising an error would stall a GPU.
    """
    batch = torch.broadcast_shapes(matrices.shape[:-2], right.shape[:-2])
    matrices, right = (each.expand(*batch, -1, -1) for each in (matrices, right))
    if matrices.shape[-1] < _LARGE_FOR_LU or not matrices.is_cpu or not batch or not batch[0]:
        return torch.linalg.solve_ex(matrices, right).result
    return torch.stack([solve(*pair) for pair in zip(matrices, right, strict=True)])


def cholesky(positive: Tensor) -> Tensor:
    """The lower factor, or NaN where there is none. Raising an error would stall a GPU."""
    factor, failed = torch.linalg.cholesky_ex(positive)
    return factor.mT.masked_fill(failed.bool()[..., None, None], torch.nan).mT  # in LAPACK's order


def divided_by(rows: Tensor, factor: Tensor) -> Tensor:
    """``rows · A⁻¹``, from the Cholesky factor of A."""
    # Transposed, so that LAPACK's result lies row by row and needs no copy to be reshaped.
    half = torch.linalg.solve_triangular(factor.conj(), rows.mT, upper=False)
    return torch.linalg.solve_triangular(factor.mT, half, upper=True).mT


def widened(values: Tensor) -> Tensor:
    return values.to(torch.complex128)


def identity_like(matrix: Tensor) -> Tensor:
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


def trace(hermitian: Tensor) -> Tensor:
    if hermitian.shape[-1] == 1:
        return hermitian.real[..., 0, 0]
    if hermitian.shape[-1] == 2:  # a sum over so short an axis is slow
        return torch.add(*hermitian.real.diagonal(dim1=-2, dim2=-1).unbind(-1))
    return hermitian.diagonal(dim1=-2, dim2=-1).real.sum(-1)


def squared_magnitude(z: Tensor) -> Tensor:
    real, imaginary = z.real, z.imag
    return torch.addcmul(real.square(), imaginary, imaginary)


def unit_phase(z: Tensor, fallback: Tensor | float) -> Tensor:
    """z / |z| element-wise, equation (15), and ``fallback`` where z is zero."""
    is_watched = is_differentiated(z)
    if is_watched and _is_ordinary(z):
        return z.sgn()  # which spares the backward pass three steps
    is_zero = z.detach().abs() < _negligible(z)
    z = torch.where(is_zero, 1.0, z) if is_watched else z
    # Halved, since an overflow in |z| would give a plausible zero.
    return torch.where(is_zero, fallback, (0.5 * z).sgn())


def softened_magnitude(z: Tensor) -> Tensor:
    """|z| plus a share of its mean over the last axis."""
    size = z.abs()
    return size.add(size.sum(-1, keepdim=True), alpha=SOFTENING / size.shape[-1])


def _is_ordinary(z: Tensor) -> bool:
    """Whether a quick look shows that no magnitude is negligible, and none overflows."""
    if not (is_free_to_read(z) and z.numel()):
        return False
    sizes = abs(z.numpy(force=True))
    return bool(sizes.min() >= _negligible(z) and sizes.max() < torch.inf)


def _negligible(z: Tensor) -> float:
    return max(torch.finfo(z.dtype).tiny ** 0.75, 1e-100)


def inverse_or_zero(x: Tensor) -> Tensor:
    """1 / x, and 0 where x is zero or negative."""
    return threshold(x, torch.finfo(x.dtype).tiny ** 0.9, torch.inf).reciprocal()


def safe_sqrt(x: Tensor) -> Tensor:
    """√x, with a zero gradient at x = 0."""
    return threshold(x, 0.0, 1.0).sqrt() * (x > 0)


@quick_to_apply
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
