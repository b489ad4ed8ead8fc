"""What PyTorch's transforms allow: reading values, and derivatives beyond the first."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import wraps
from typing import Any, TypeVar, cast

import torch
from torch import Tensor
from torch._C import _functorch
from torch.autograd import forward_ad

_FIRST_ORDER_ONLY = "irs_torch has only first derivatives in reverse mode, such as backward() gives"

Function = TypeVar("Function", bound=Callable[..., Any])
Differentiable = TypeVar("Differentiable", bound=type[torch.autograd.Function])


def is_transformed() -> bool:
    """Whether this call is inside ``torch.compile`` or one of ``torch.func``'s transforms."""
    return torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active()


def constant_when_compiled(function: Function) -> Function:
    """Does what ``torch.compiler.assume_constant_result`` does, without its slow import."""

    # A bare tensor is named after its function, so a second call in one graph would clash.
    def boxed(*arguments: Any) -> tuple[Any]:
        return (function(*arguments),)

    @wraps(function)
    def unboxed(*arguments: Any) -> Any:
        return boxed(*arguments)[0]

    vars(boxed)["_dynamo_marked_constant"] = True
    return cast(Function, unboxed)


def quick_to_apply(function: Differentiable) -> Differentiable:
    """Store the signature of ``forward``, which ``apply`` would work out again in every call."""
    vars(function.forward)["__signature__"] = inspect.signature(function.forward)
    return function


def is_forward_mode() -> bool:
    return forward_ad._current_level >= 0


def readable(tensor: Tensor) -> Tensor | None:
    """The values behind a tensor, of all samples under ``vmap``; None if there are none yet."""
    if torch.compiler.is_compiling():
        return None
    while _functorch.is_functorch_wrapped_tensor(tensor):
        tensor = _functorch.get_unwrapped(tensor)
    if type(tensor) is Tensor:
        return None if tensor.is_meta else tensor
    return None if tensor.untyped_storage().device.type == "meta" else tensor  # it may be fake


def is_free_to_read(tensor: Tensor) -> bool:
    """Whether code may branch on its values. That would stall a GPU, and mislead a tracer."""
    is_plain = not (is_transformed() or torch.jit.is_tracing()) and type(tensor) is Tensor
    return is_plain and tensor.is_cpu and readable(tensor) is tensor


def needs_gradient(*tensors: Tensor) -> bool:
    """Whether a graph is being recorded for any of them. ``vmap`` hides ``requires_grad``."""
    if not torch.is_grad_enabled():
        return False
    if torch.compiler.is_compiling():
        return any(tensor.requires_grad for tensor in tensors)
    return any(layer.requires_grad for tensor in tensors for layer in _layers(tensor))


def is_differentiated(*tensors: Tensor) -> bool:
    """Whether a derivative of any kind may be taken through them."""
    return needs_gradient(*tensors) or is_forward_mode()


def refuse_tangent(name: str, tensor: Tensor) -> None:
    if is_forward_mode() and any(
        forward_ad.unpack_dual(layer).tangent is not None
        for layer in _layers(tensor)
        if not _functorch.is_batchedtensor(layer)
    ):
        raise ValueError(f"{name} has a tangent, but {_FIRST_ORDER_ONLY}")


def no_second_derivative(factor: Tensor, *sources: Tensor) -> Tensor:
    """A factor of a backward pass that depends on ``sources`` in a way that no graph records.

    Differentiating it raises an error. PyTorch's ``once_differentiable`` is not enough, because
    ``autograd.grad`` can skip its check and return a wrong number.
    """
    return _Refusal.apply(factor, *sources) if torch.is_grad_enabled() else factor


def with_gradient_of(value: Tensor, surrogate: Tensor) -> Tensor:
    """Exactly ``value``, with the first derivative of ``surrogate``."""
    return _Graft.apply(value, surrogate)


def adjoint_of(
    function: Callable[..., Tensor], at: Tensor, weights: Tensor, *constants: Tensor
) -> Tensor:
    """The gradient in ``at``, given the gradient ``weights`` in ``function(at, *constants)``.

    It also works under ``no_grad``, ``inference_mode`` and a non-strict ``torch.export``.
    """
    given = at, weights, *constants
    if torch.compiler.is_exporting():
        if torch.compiler.is_dynamo_compiling():  # which would return tensors with no values
            raise ValueError("export with strict=False, or give the surface an adjoint of its own")
        return _exported_adjoint(function, *given)
    is_inference = not is_transformed() and any(tensor.is_inference() for tensor in given)
    with torch.inference_mode(False) if is_inference else nullcontext():
        at, weights, *others = (x.detach().clone() for x in given) if is_inference else given
        value, pull_back = torch.func.vjp(lambda point: function(point, *others), at)[:2]
        return pull_back(weights.to(value.dtype).expand_as(value))[0]


def _exported_adjoint(function: Callable[..., Tensor], *given: Tensor) -> Tensor:
    """An export cannot follow a backward pass, so that is first traced to plain operations."""
    from torch.fx.experimental import proxy_tensor  # slow to load

    def adjoint(at: Tensor, weights: Tensor, *others: Tensor) -> Tensor:
        value = function(at, *others)
        return torch.autograd.grad(value, at, weights.to(value.dtype).expand_as(value))[0]

    with proxy_tensor.disable_proxy_modes_tracing(), torch.enable_grad():
        at, *others = (x.detach() for x in given)
        operations = proxy_tensor.make_fx(adjoint)(at.requires_grad_(), *others)
    return operations(*given)


def _layers(tensor: Tensor) -> Iterator[Tensor]:
    """The tensor, then what each of ``torch.func``'s wrappers holds."""
    yield tensor
    while _functorch.is_functorch_wrapped_tensor(tensor):
        yield (tensor := _functorch.get_unwrapped(tensor))


class _Refusal(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(factor: Tensor, *sources: Tensor) -> Tensor:
        return factor.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        """Nothing is kept for a backward pass that only refuses."""

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Any:
        raise ValueError(f"a second derivative was asked for, but {_FIRST_ORDER_ONLY}")


class _Graft(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(value: Tensor, surrogate: Tensor) -> Tensor:
        return value.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.save_for_backward(inputs[1])

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[None, Tensor]:
        return None, grad * no_second_derivative(grad.real.new_ones(()), *ctx.saved_tensors)
