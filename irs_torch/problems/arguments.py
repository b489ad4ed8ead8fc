"""The power, the streams and θ, checked as every kind of problem takes them."""

import math
from typing import Any, Protocol

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import (
    as_complex,
    as_positive,
    as_tensor,
    broadcast_batch,
    check_count,
    check_number,
    warn_if_not_coefficients,
)
from irs_torch.surfaces.base import Surface
from irs_torch.surfaces.settings import PHASES, SettingSet


class HasAntennas(Protocol):
    """Channels, or a scenario."""

    @property
    def transmit_antennas(self) -> int: ...
    @property
    def receive_antennas(self) -> int: ...


def check_streams(channels: HasAntennas, streams: int | None) -> int:
    """Ms, which by default is min(Mt, Mr)."""
    most = min(channels.transmit_antennas, channels.receive_antennas)
    if streams is None:
        return most
    if check_count("streams", streams) > most:
        raise ValueError(f"streams must be at most min(Mt, Mr) = {most}, got {streams}")
    return int(streams)


def check_physics(channels: Channels, surface: Surface) -> None:
    if surface.has_budget and "D" in channels.inner_axes:
        raise ValueError(
            f"{type(surface).__name__} takes no Draws, since its gains must fit each draw's power"
        )
    if not (channels.has_hops or surface.takes_cascades):
        raise ValueError(
            f"{type(surface).__name__} makes its channel from the two hops, to_irs and from_irs, "
            "which cascaded channels do not hold"
        )


def channel_scale(
    power: Tensor | float, noise: Tensor | float, streams: int, like: Tensor
) -> Tensor:
    """√C = √(P / (σ² Ms)) in float64, ``[..., 1, 1]``, on the device of ``like``."""
    if isinstance(power, float | int) and isinstance(noise, float | int):  # spares six dispatches
        ratio = check_number("power", power, positive=True) / check_number(
            "noise", noise, positive=True
        )
        return like.new_full((1, 1), math.sqrt(ratio / streams), dtype=torch.float64)
    power, noise = as_positive("power", power, like), as_positive("noise", noise, like)
    broadcast_batch(power=power.shape, noise=noise.shape)
    return (power / noise / streams).sqrt()[..., None, None]


def as_setting(
    name: str, theta: Any, links: Channels, settings: SettingSet, *, phases_only: bool = False
) -> Tensor:
    """A θ in its surface's shape, checked, as the one flat axis that solvers use."""
    given = as_tensor(name, theta)
    if settings is PHASES:
        flat = as_complex(name, given, links.direct, {"Mi": links.elements})
        warn_if_not_coefficients(name, given, phases_only=phases_only)
        return flat
    return settings.flat(as_complex(name, given, links.direct, settings.axes))
