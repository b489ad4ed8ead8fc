"""An active surface from keys that carry their unit, since a command's own unit varies."""

import math
from typing import Any, NamedTuple

from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import call_with_options, check_choice, check_number
from irs_torch.numerics.units import from_db
from irs_torch.surfaces.active import ActiveSurface
from irs_torch.surfaces.base import Surface

SHARE = "power_share"
_POWER_KEYS = ("power_over_noise_db", "power_dbm", SHARE)
_NOISE_KEYS = ("noise_over_receiver_db", "noise_dbm")
LEVEL_KEYS = (*_POWER_KEYS, *_NOISE_KEYS)


class LinkLevels(NamedTuple):
    """What a surface's levels are measured against. The defaults are those of training.

    Attributes:
        power: the power of the transmitter and the surface together; None if it varies.
        noise: the receiver's noise, in the same unit.
        noise_dbm: the same noise, if it is known in dBm.
    """

    power: float | None = None
    noise: float = 1.0
    noise_dbm: float | None = None


class RelativeActiveSurface(ActiveSurface):
    """An active surface whose ``power`` and ``noise`` are multiples of each call's noise."""

    def prepared(self, links: Channels, noise: Tensor | float) -> Channels:
        return super().prepared(links, 1.0)

    def as_keys(self) -> dict[str, Any]:
        levels = {_POWER_KEYS[0]: self.power, _NOISE_KEYS[0]: self.noise}
        return {"model": "active"} | {key: 10 * math.log10(x) for key, x in levels.items()}


def as_trained(surface: Surface) -> Surface:
    """Training has a noise of 1, so the levels of its active surface are relative ones."""
    if type(surface) is ActiveSurface:
        return RelativeActiveSurface(surface.power, surface.noise)
    return surface


def active_surface(settings: dict[str, Any], link: LinkLevels | None) -> ActiveSurface:
    """A surface that amplifies. Give one key for its power budget and one for its noise.

    ``load_surface`` takes the two keys that are relative to the receiver's noise, and they then
    follow the ``noise`` of each call. It also takes ``power`` and ``noise``, as `ActiveSurface`
    does. The other keys need a command or `solve_scenario`.

    Keys:
        power_over_noise_db: the budget, in dB over the receiver's noise.
        power_dbm: the budget in dBm, if the receiver's noise is known in dBm too.
        power_share: the surface's share of the total power. The transmitter keeps the rest.
        noise_over_receiver_db: each element's noise, in dB over the receiver's.
        noise_dbm: each element's noise in dBm, if the receiver's is known in dBm too.
    """
    if link is None and not set(settings) & set(LEVEL_KEYS):
        return call_with_options("the active surface", ActiveSurface, settings)
    for key in settings:
        if key not in ("power", "noise"):
            check_choice("key of the active surface", key, LEVEL_KEYS)
    power, noise = ([key for key in keys if key in settings] for keys in (_POWER_KEYS, _NOISE_KEYS))
    if not len(power) == len(noise) == len(settings) - 1 == 1:
        raise ValueError(
            f"an active surface needs two keys that carry their unit: one of "
            f"{', '.join(_POWER_KEYS)}; and one of {', '.join(_NOISE_KEYS)}"
        )
    if link is None and (power, noise) != ([_POWER_KEYS[0]], [_NOISE_KEYS[0]]):
        raise ValueError(
            f"{power[0]} with {noise[0]} needs the link's own levels; give this surface to "
            f"solve_scenario or a command, or use {_POWER_KEYS[0]} with {_NOISE_KEYS[0]}, or give "
            "`power` and `noise` in the units of the call"
        )
    kind = ActiveSurface if link else RelativeActiveSurface
    return kind(*(_linear(key, settings[key], link or LinkLevels()) for key in (*power, *noise)))


def _linear(key: str, value: Any, link: LinkLevels) -> float:
    value = check_number(key, value)
    if key == SHARE:
        if not 0 < value < 1:
            raise ValueError(f"{SHARE} must be above 0 and under 1, got {value:g}")
        if link.power is None:
            raise ValueError(f"training needs a fixed budget; give {_POWER_KEYS[0]} for {SHARE}")
        return value * link.power
    if key.endswith("_dbm"):
        if link.noise_dbm is None:
            relative = _POWER_KEYS[0] if key in _POWER_KEYS else _NOISE_KEYS[0]
            raise ValueError(
                f"the surface's {key} needs the receiver's noise in dBm, but this run has only a "
                f"ratio of power to noise; give {relative}, which is {key} minus that noise in dBm"
            )
        value -= link.noise_dbm
    return link.noise * from_db(value, key)
