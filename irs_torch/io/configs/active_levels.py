"""An active surface from keys that carry their unit, since a command's own unit varies."""

from typing import Any, NamedTuple

from irs_torch.checks import call_with_options, check_choice, check_number
from irs_torch.numerics.units import from_db
from irs_torch.surfaces.active import ActiveSurface

SHARE = "power_share"
_POWER_KEYS = ("power_over_noise_db", "power_dbm", SHARE)
_NOISE_KEYS = ("noise_over_receiver_db", "noise_dbm")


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


def active_surface(settings: dict[str, Any], link: LinkLevels | None) -> ActiveSurface:
    """A surface that amplifies. Give one key for its power budget and one for its noise.

    In Python there is no command to measure these levels against, so ``load_surface`` takes
    ``power`` and ``noise`` instead, as `ActiveSurface` does.

    Keys:
        power_over_noise_db: the budget, in dB over the receiver's noise.
        power_dbm: the budget in dBm, if the receiver's noise is known in dBm too.
        power_share: the surface's share of the total power. The transmitter keeps the rest.
        noise_over_receiver_db: each element's noise, in dB over the receiver's.
        noise_dbm: each element's noise in dBm, if the receiver's is known in dBm too.
    """
    if link is None:
        if set(settings) & {*_POWER_KEYS, *_NOISE_KEYS}:
            raise ValueError(
                "these levels are relative to a command's link; in Python, give the active "
                "surface's `power` and `noise` in the units of the call"
            )
        return call_with_options("the active surface", ActiveSurface, settings)
    for key in settings:
        if key not in ("power", "noise"):
            check_choice("key of the active surface", key, [*_POWER_KEYS, *_NOISE_KEYS])
    power, noise = ([key for key in keys if key in settings] for keys in (_POWER_KEYS, _NOISE_KEYS))
    if not len(power) == len(noise) == len(settings) - 1 == 1:
        raise ValueError(
            f"an active surface needs two keys that carry their unit: one of "
            f"{', '.join(_POWER_KEYS)}; and one of {', '.join(_NOISE_KEYS)}"
        )
    return ActiveSurface(*(_linear(key, settings[key], link) for key in (*power, *noise)))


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
