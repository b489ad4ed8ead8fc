"""A layer's constants, and the paper's updates as a layer with more constants takes them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.eigen import Spectrum
from irs_torch.numerics.samples import aligned
from irs_torch.solvers.algorithm1 import y_excess
from irs_torch.surfaces.settings import PHASES, SettingSet


class Layer(NamedTuple):
    """One iteration's constants. Each is one number, or one for each sample.

    Those that may be None are for scale-free and adaptive layers.

    Attributes:
        extra: the schedules of any other kind of step, by name.
        signals: what an adaptive layer has read from each sample.
    """

    tau: Tensor
    rho: Tensor
    momentum: Tensor
    dual_step: Tensor
    equal_share: Tensor | None = None
    relaxation: Tensor | None = None
    damping: Tensor | None = None
    damping_feedback: Tensor | None = None
    tau_feedback: Tensor | None = None
    momentum_feedback: Tensor | None = None
    extra: Mapping[str, Tensor] = {}
    signals: Tensor | None = None

    @classmethod
    def each_of(cls, schedules: Mapping[str, Tensor]) -> list["Layer"]:
        layers = []
        for values in zip(*schedules.values(), strict=True):
            extra: dict[str, Any] = dict(zip(schedules, values, strict=True))
            usual = {name: extra.pop(name) for name in cls._fields if name in extra}
            layers.append(cls(**usual, extra=extra))
        return layers

    def damping_for(self, signals: Tensor | None) -> Tensor | None:
        """Each sample's own damping, ``[...]``."""
        if signals is None or self.damping is None or self.damping_feedback is None:
            return None
        return self.damping * weighed(signals, self.damping_feedback).exp()


def weighed(signals: Tensor, weights: Tensor) -> Tensor:
    """Each sample's weighted sum of its signals. The weights may be each sample's own too."""
    return signals @ weights if weights.ndim == 1 else torch.linalg.vecdot(signals, weights)


def update_y(shifted: Spectrum, layer: Layer, floor: Tensor | None = None) -> Tensor:
    """:func:`y_excess`, after an adaptive layer's damping has raised every eigenvalue."""
    shifted = shifted if floor is None else shifted._replace(values=shifted.values + floor)
    return y_excess(shifted, aligned(layer.rho, shifted.values))


def projected_step(
    descent: Tensor,
    theta: Tensor,
    previous: Tensor,
    layer: Layer,
    stride: Tensor | None = None,
    settings: SettingSet = PHASES,
) -> Tensor:
    """Equations (12), (14) and (15): extrapolate, step along −∇, project.

    A scale-free layer's relaxation and a guard's stride are no part of the paper.
    """
    step = layer.tau.reciprocal() if stride is None else stride / layer.tau
    if layer.relaxation is not None:
        descent = descent - _per_element(layer.relaxation, theta) * theta
    ahead = theta + _per_element(layer.momentum, theta) * (theta - previous)
    point = ahead + descent * _per_element(step, theta)
    if settings.keeps_scale:  # the weights must add up to 1, or θ would grow at its very optimum
        kept = 1 if layer.relaxation is None else 1 - layer.relaxation
        point = point / _per_element((1 + kept * step).clamp_min(0.1), theta)
    return settings.position(point, theta)


def _per_element(per_sample: Tensor, theta: Tensor) -> Tensor:
    return per_sample.to(theta.dtype).unsqueeze(-1) if per_sample.ndim else per_sample
