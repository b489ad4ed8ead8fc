"""Transmit power and noise, from a ratio in dB or from both in dBm."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from irs_torch.checks import check_number
from irs_torch.numerics.units import from_db

LEVEL_KEYS = ("snr_db", "power_dbm", "noise_dbm")
SAME_DB = 0.05
"""Two levels count as equal if they are this close, since people type only a few digits."""


class Levels(NamedTuple):
    """Linear power and noise: watts if they were given in dBm, and otherwise a noise of 1."""

    power: float
    noise: float

    @classmethod
    def from_flags(
        cls, snr_db: float | None, power_dbm: float | None, noise_dbm: float | None, usual_db: float
    ) -> "Levels":
        given = {"--snr-db": snr_db, "--power-dbm": power_dbm, "--noise-dbm": noise_dbm}
        return cls.from_named(given, usual_db)

    @classmethod
    def from_keys(cls, config: Mapping[str, Any], usual_db: float) -> "Levels":
        return cls.from_named({key: config.get(key) for key in LEVEL_KEYS}, usual_db)

    @classmethod
    def from_named(cls, given: Mapping[str, Any], usual_db: float) -> "Levels":
        ratio, power, noise = given
        linear = {
            name: from_db(check_number(name, level), name)
            for name, level in given.items()
            if level is not None
        }
        if set(linear) <= {ratio}:
            return cls(linear.get(ratio, from_db(usual_db)), 1.0)
        if set(linear) != {power, noise}:
            raise ValueError(f"give either {ratio}, or both {power} and {noise}")
        return cls(linear[power] / 1e3, linear[noise] / 1e3)

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.power / self.noise)
