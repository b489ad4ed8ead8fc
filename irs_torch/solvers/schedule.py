"""Numbers that vary from layer to layer, fixed or learned."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn

from irs_torch.checks import as_tensor, check_choice, check_finite, has_values
from irs_torch.numerics.autodiff import (
    constant_when_compiled,
    is_transformed,
    needs_gradient,
    readable,
)

PerLayer = float | Sequence[float] | Tensor
Domain = Literal["positive", "share", "real"]
Schedules = dict[str, tuple[Domain, PerLayer]]

_PREFIX = {"positive": "log_", "share": "logit_", "real": ""}
# A share of exactly 0 or 1 has no gradient, so one that is learned starts this far inside.
_SHARE_MARGIN = 0.02
# The logit of a fixed share of 1. Its sigmoids are exactly 1 and 0, yet weights can be averaged.
SATURATED = 1000.0


class Schedule(nn.Module):
    """Named per-layer values, stored so that training cannot take them out of their domain.

    They are float64 whatever the channels are: float32 would spoil complex128 results.

    Args:
        parts: for a schedule with several numbers in each layer, their names.

    Attributes:
        zeros: the fixed schedules that were all zero when last built, assigned or loaded.
            ``torch.export`` hides the values themselves.
    """

    def __init__(
        self,
        layers: int,
        values: Schedules,
        learn: Collection[str],
        parts: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        super().__init__()
        for name in learn:
            check_choice("schedule to learn", name, values)
        self.layers, self.parts = layers, dict(parts or {})
        self.domains = {name: domain for name, (domain, _) in values.items()}
        for name, (domain, value) in values.items():
            stored = _encoded(
                _checked(name, domain, value, self._shape(name)), domain, name in learn
            )
            if name in learn:
                self.register_parameter(_PREFIX[domain] + name, nn.Parameter(stored))
            else:
                self.register_buffer(_PREFIX[domain] + name, stored)
        self.register_load_state_dict_post_hook(Schedule._settle_shares)
        self.register_load_state_dict_post_hook(Schedule._note_zeros)
        self._note_zeros()

    def stored(self, name: str) -> Tensor:
        key = _PREFIX[self.domains[name]] + name
        # ``getattr`` looks in the same places, but takes a tenth of one channel's latency.
        found = self._buffers.get(key, self._parameters.get(key))
        return getattr(self, key) if found is None else found

    @property
    def is_population(self) -> bool:
        """Whether each of n samples has its own learned values, ``[layers, n, ...]``.

        The smoothed gradient uses such a population to make all its perturbed runs in one call.
        """
        for key, values in self._parameters.items():
            if values is not None and values.ndim > 1 + (key in self.parts):
                return True
        return False

    def stays_zero(self, name: str) -> bool:
        """Whether a real schedule is known to be zero in every layer, with no gradient needed."""
        stored = self.stored(name)
        if needs_gradient(stored):
            return False
        if torch.compiler.is_exporting() and not torch.compiler.is_dynamo_compiling():
            is_zero = name in self.zeros
        else:
            is_zero = not _is_any_nonzero(stored)
        if torch.compiler.is_compiling() and is_zero:
            torch._assert_async(~stored.any(), f"{name} changed; assign it and compile again")
        return is_zero

    def assign(self, name: str, value: PerLayer) -> None:
        """Set one schedule in place, to one number or one for each layer."""
        stored, domain = self.stored(name), self.domains[name]
        checked = _checked(name, domain, value, self._shape(name))
        with torch.no_grad():
            stored.copy_(_encoded(checked, domain, isinstance(stored, nn.Parameter)))
        self._note_zeros()

    def forward(self, device: torch.device | None = None) -> dict[str, Tensor]:
        """Each schedule's values, ``[layers, ...]`` in float64."""
        values = {}
        for name, domain in self.domains.items():
            value = self.stored(name)
            if value.dtype not in (torch.float32, torch.float64):
                raise ValueError(
                    f"the solver was converted to {value.dtype}: half precision and complex "
                    "schedules are not supported; its precision follows the channels anyway"
                )
            if device is not None or not value.is_cpu or value.dtype != torch.float64:
                value = value.to(device, torch.float64)
            if domain != "real":
                value = value.exp() if domain == "positive" else value.sigmoid()
            values[name] = value
        return values

    def table(self) -> np.ndarray:
        """The values with a row for each layer, without the dispatches that `forward` costs."""
        held: list[Any] = [*self._buffers.values(), *self._parameters.values()]
        places = [values.data_ptr() for values in held]
        if (known := _views.get(self)) is None or known[0] != places:
            stored = [self.stored(name) for name in self.domains]
            is_plain = all(values.dtype == torch.float64 and values.is_cpu for values in stored)
            if not is_plain or set(map(id, stored)) != set(map(id, held)):  # as if parametrised
                return torch.column_stack(list(self.forward().values())).numpy(force=True)
            # Views follow any change in place, and keep their memory from being used again.
            known = _views[self] = places, [values.data.numpy() for values in stored]
        contents = tuple([view.tobytes() for view in known[1]])
        return _decoded(contents, tuple(self.domains.values()), self.layers)

    def _shape(self, name: str) -> tuple[int, ...]:
        return (self.layers, len(self.parts[name])) if name in self.parts else (self.layers,)

    def _note_zeros(self, *_: object) -> None:
        self.zeros = [k for k, v in self.named_buffers() if has_values(v) and not v.any()]

    @torch.no_grad()
    def _settle_shares(self, *_: object) -> None:
        """Give loaded shares of exactly 0 or 1 finite logits, with a gradient if learned."""
        for name, domain in self.domains.items():
            if domain == "share":
                stored = self.stored(name)
                settled = _encoded(stored.sigmoid(), domain, isinstance(stored, nn.Parameter))
                stored.copy_(torch.where(stored.abs() >= SATURATED, settled, stored))


_views: WeakKeyDictionary[Schedule, tuple[list[int], list[np.ndarray]]] = WeakKeyDictionary()


@lru_cache(maxsize=8)
def _decoded(contents: tuple[bytes, ...], domains: tuple[Domain, ...], layers: int) -> np.ndarray:
    columns = []
    for content, domain in zip(contents, domains, strict=True):
        values = np.frombuffer(content).reshape(layers, -1 if layers else 1)
        if domain != "real":
            values = np.exp(values) if domain == "positive" else np.tanh(values / 2) / 2 + 0.5
        columns.append(values)
    return np.concatenate(columns, 1)


@constant_when_compiled
def _is_any_nonzero(values: Tensor) -> bool:
    """Whether any value is not zero. It is also true if the values cannot be read."""
    if type(values) in (Tensor, nn.Parameter) and values.is_cpu and not is_transformed():
        with suppress(RuntimeError):  # under a mode that fakes tensors
            return any(values.tolist())  # a population's rows all count as true
    answer = values.any() if torch.compiler.is_compiling() else readable(values.any())
    return answer is None or bool(answer.any())


def _encoded(values: Tensor, domain: Domain, is_learned: bool) -> Tensor:
    if domain == "share":
        return values.logit(_SHARE_MARGIN if is_learned else None).clamp(-SATURATED, SATURATED)
    return values.log() if domain == "positive" else values


def _checked(name: str, domain: Domain, value: Any, shape: tuple[int, ...]) -> Tensor:
    tensor = as_tensor(name, value)
    if tensor.requires_grad:
        raise ValueError(f"{name} requires a gradient, which would be lost; use learn=({name!r},)")
    if tensor.is_complex() or tensor.shape not in ((), shape):
        raise ValueError(
            f"{name} must be a real number or one for each iteration, {list(shape)}; "
            f"got {tensor.dtype} of shape {list(tensor.shape)}"
        )
    check_finite(name, tensor, sample_axes=tensor.ndim)
    if domain == "positive" and (tensor <= 0).any():
        raise ValueError(f"{name} must be positive, got {tensor.min().item():g}")
    if domain == "share" and ((tensor < 0) | (tensor > 1)).any():
        raise ValueError(f"{name} must be between 0 and 1, got {value}")
    return tensor.to("cpu", torch.float64).expand(shape).clone()
