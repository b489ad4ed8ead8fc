"""Decibels."""

import math
from numbers import Real


def from_db(value: float, name: str = "a level in dB") -> float:
    """A power ratio from decibels; −inf gives 0."""
    if not isinstance(value, Real) or not (value == -math.inf or abs(value) <= 500):
        raise ValueError(f"{name} must be a number between -500 and 500 dB, got {value!r}")
    return 10 ** (float(value) / 10)
