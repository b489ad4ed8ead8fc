"""Argument checks whose errors name the argument and what was expected."""

import inspect
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from irs_torch.numerics.autodiff import constant_when_compiled, readable, refuse_tangent
from irs_torch.numerics.memory import host_limits

HALF_PRECISION = (torch.float16, torch.bfloat16, torch.complex32)

Built = TypeVar("Built")


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")
    return int(value)


def check_number(name: str, value: Any, *, positive: bool = False) -> float:
    is_number = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if not is_number or not math.isfinite(value) or (positive and value <= 0):
        kind = "positive, finite" if positive else "finite"
        raise ValueError(f"{name} must be a {kind} number, got {value!r}")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        near = get_close_matches(str(value), choices, n=1)
        hint = f" (did you mean {near[0]!r}?)" if near else ""
        listed = ", ".join(choices) or "none"
        raise ValueError(f"unknown {name} {value!r}{hint}; choose from {listed}")


def call_with_options(
    owner: str, function: Callable[..., Built], options: dict[str, Any], remedy: str = "add it"
) -> Built:
    """``function(**options)``, with an unknown or missing option refused by name."""
    parameters = inspect.signature(function).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for name in options:
            check_choice(f"option of {owner}", name, parameters)
        for name, parameter in parameters.items():
            is_named = parameter.kind is not parameter.VAR_POSITIONAL
            if is_named and parameter.default is parameter.empty and name not in options:
                raise ValueError(f"{owner} needs the option {name!r}; {remedy}")
    return function(**options)


def as_tensor(name: str, value: Any) -> Tensor:
    """A tensor of single or double precision from a tensor, an array or nested lists."""
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
            # PyTorch takes no read-only, reversed or byte-swapped array.
            value = torch.from_numpy(np.require(array, array.dtype.newbyteorder("="), ["C", "W"]))
        except (TypeError, ValueError, RuntimeError):
            raise ValueError(f"{name} must be an array of numbers, got {value!r:.60}") from None
    refuse_tangent(name, value)
    if value.dtype in HALF_PRECISION:
        raise ValueError(
            f"{name} is {value.dtype}: half precision is not supported, use single or double"
        )
    return value


def has_values(tensor: Tensor) -> bool:
    """False for meta, fake, traced and wrapped tensors, which cannot be read as they are."""
    return readable(tensor) is tensor


def check_finite(name: str, tensor: Tensor, sample_axes: int) -> None:
    """Refuse NaN and infinity, naming the first sample that holds one."""
    # A sum is far cheaper than a mask, and is finite only if every term is.
    if (values := readable(tensor)) is None or math.isfinite(abs(values.sum().item())):
        return
    bad = (~values.isfinite()).nonzero()
    if len(bad):
        # Under vmap the samples may lie along any axis.
        index = bad[0, : values.ndim - sample_axes].tolist() if values.ndim == tensor.ndim else []
        where = f" in sample {index[0] if len(index) == 1 else tuple(index)}" if index else ""
        raise ValueError(f"{name} must be finite, but has NaN or infinity{where}")


def as_positive(name: str, value: Any, like: Tensor) -> Tensor:
    """Positive, finite float64 values on the device of ``like``."""
    if isinstance(value, Real):
        number = check_number(name, value, positive=True)
        return torch.full((), number, dtype=torch.float64, device=like.device)
    tensor = as_tensor(name, value)
    if tensor.is_complex():
        raise ValueError(f"{name} must be real, got {tensor.dtype}")
    check_finite(name, tensor, sample_axes=0)
    if (values := readable(tensor)) is not None and (values <= 0).any():
        raise ValueError(f"{name} must be positive (linear, not dB), got {values.min().item():g}")
    return tensor.to(like.device, torch.float64)


def as_complex(name: str, value: Any, like: Tensor, sizes: Mapping[str, int | None]) -> Tensor:
    """Finite values of the dtype and device of ``like``, whose last axes have the named sizes."""
    tensor = as_tensor(name, value)
    found = tensor.shape[-len(sizes) :]
    if len(found) < len(sizes) or any(
        size not in (None, actual) for size, actual in zip(sizes.values(), found, strict=True)
    ):
        layout = ", ".join(axis if n is None else f"{axis} = {n}" for axis, n in sizes.items())
        raise ValueError(f"{name} must have shape [..., {layout}], got {list(tensor.shape)}")
    check_finite(name, tensor, sample_axes=len(sizes))
    return tensor.to(like.device, like.dtype)


def warn_if_not_coefficients(name: str, theta: Tensor, *, phases_only: bool = False) -> None:
    """Warn of angles, or of diag(θ), in place of reflection coefficients ``[..., Mi]``.

    Args:
        phases_only: the caller ignores magnitudes, so real amplitudes are a mistake as well.
    """
    if (values := readable(theta)) is None or not values.numel():
        return
    if not theta.is_complex():
        sizes = values.detach().double().abs()
        if phases_only:
            suspect = sizes.min() < sizes.max() and ((sizes != 0) & (sizes != 1)).any()
        else:
            suspect = sizes.max() > 1 + 1e-6
        if suspect:
            effect = "only its signs count" if phases_only else "it is taken as gains, some above 1"
            warnings.warn(
                f"{name} is real, so {effect}; for angles, pass torch.exp(1j * {name})",
                stacklevel=3,
            )
    if theta.ndim > 1 and theta.shape[-2] == theta.shape[-1] > 1:
        # Not from `values`, whose last axes under vmap may be the samples'.
        used = theta != 0
        count = used.diagonal(dim1=-2, dim2=-1).sum()
        diagonal = readable((count > 0) & (count == used.sum()))
        if diagonal is not None and diagonal.all():
            warnings.warn(
                f"{name} is a diagonal matrix, so each row is taken as a surface of its own; "
                f"pass {name}.diagonal(dim1=-2, dim2=-1)",
                stacklevel=3,
            )


def broadcast_batch(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The common batch shape of the named arguments."""
    # By hand, since NumPy's and PyTorch's own refusals do not survive torch.compile.
    common: list[int] = []
    for shape in shapes.values():
        if not shape:
            continue
        common = [1] * (len(shape) - len(common)) + common
        for axis in range(-len(shape), 0):
            if common[axis] == 1:
                common[axis] = shape[axis]
            elif shape[axis] != 1 and shape[axis] != common[axis]:
                found = ", ".join(f"{name} {list(each)}" for name, each in shapes.items() if each)
                raise ValueError(f"batch axes must broadcast together, got {found}")
    return tuple(common)


@constant_when_compiled
def memory_bytes(device: torch.device | str = "cpu") -> int:
    """The most that this process may hold on a device, or a generous guess if nothing tells."""
    if torch.device(device).type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    return min(host_limits(), default=256 * 2**30)


def check_fits(what: str, size: float, remedy: str, device: torch.device | str = "cpu") -> None:
    """Refuse, before allocating, a request for more bytes than the device has."""
    if size > (available := memory_bytes(device)):
        raise ValueError(
            f"{what} would need {size / 2**30:,.1f} GiB, "
            f"but there are {available / 2**30:,.1f} GiB of memory; {remedy}"
        )
