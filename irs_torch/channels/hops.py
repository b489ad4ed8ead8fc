"""The two large products of the hops. Each is the other's adjoint, and so its gradient."""

from typing import Any

import torch
from torch import Tensor

from irs_torch.numerics.autodiff import is_forward_mode, is_transformed, needs_gradient
from irs_torch.numerics.linalg import shared_matmul


def reflected(theta: Tensor, to_irs: Tensor, from_irs: Tensor) -> Tensor:
    """from_irs · diag(θ) · to_irs."""
    if _is_only_variable(theta, to_irs, from_irs):
        return _Linear.apply(reflected, pulled, theta, to_irs, from_irs)
    return shared_matmul(from_irs * theta.unsqueeze(-2), to_irs)


def pulled(weights: Tensor, to_irs: Tensor, from_irs: Tensor) -> Tensor:
    """diag(from_irsᴴ · M · to_irsᴴ), for the matrix M of ``weights``."""
    if _is_only_variable(weights, to_irs, from_irs):
        return _Linear.apply(pulled, reflected, weights, to_irs, from_irs)
    # Working with the conjugate spares a conjugated copy of the large links.
    rows = shared_matmul(weights.conj().resolve_conj(), to_irs.mT)
    if needs_gradient(rows, from_irs) or is_transformed():
        paths = rows * from_irs
    else:  # a second temporary of this size costs more in page faults than the product
        paths = rows.mul_(from_irs)
    return paths.sum(-2).conj().resolve_conj()


def _is_only_variable(x: Tensor, to_irs: Tensor, from_irs: Tensor) -> bool:
    """Whether an ordinary backward pass will want a gradient in x and none in the hops."""
    if not (x.requires_grad and torch.is_grad_enabled()) or is_transformed() or is_forward_mode():
        return False
    is_alike = x.dtype == to_irs.dtype == from_irs.dtype
    return is_alike and not (to_irs.requires_grad or from_irs.requires_grad)


class _Linear(torch.autograd.Function):
    """One step of the backward pass, where autograd would take several with large temporaries."""

    @staticmethod
    def forward(ctx: Any, function: Any, adjoint: Any, x: Tensor, *hops: Tensor) -> Tensor:
        ctx.adjoint = adjoint
        ctx.save_for_backward(*hops)
        return function(x, *hops)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, ctx.adjoint(grad, *ctx.saved_tensors), None, None
