"""The reflection of an element that a variable capacitor tunes."""

from typing import Any

import numpy as np

from irs_torch.checks import check_count, check_fits, check_number

# Past these limits a capacitance is surely in pF, and an inductance in nH.
_MOST_FARADS, _MOST_HENRIES = 1e-6, 1e-4


def varactor_states(
    frequencies: np.ndarray,
    l1: float,
    l2: float,
    resistance: float,
    capacitance: Any,
    z0: float = 377.0,
    states: int = 128,
) -> np.ndarray:
    """θ = (Z − z0)/(Z + z0) as ``[S, F]``, for Z = jω·l1 ∥ (jω·l2 + 1/(jωC) + resistance).

    Args:
        frequencies: those of the subcarriers, in hertz.
        l1: the inductance in parallel with the varactor's branch, in henries.
        l2: the inductance in series with the varactor, in henries.
        resistance: the loss in series with the varactor, in ohms.
        capacitance: the lowest and the highest C, in farads.
        z0: the impedance of free space, in ohms.
        states: how many values C takes. They are evenly spaced, and state 0 has the lowest.
    """
    if not isinstance(capacitance, list | tuple) or len(capacitance) != 2:
        raise ValueError(
            f"capacitance must be a range in farads, such as [0.47e-12, 2.35e-12]; "
            f"got {capacitance!r:.40}"
        )
    low, high = (check_number("capacitance", end, positive=True) for end in capacitance)
    if not low < high < _MOST_FARADS:
        raise ValueError(
            f"capacitance must rise, and is in farads, such as [0.47e-12, 2.35e-12]; "
            f"got [{low:g}, {high:g}]"
        )
    check_number("l1", l1, positive=True)
    for name, henries in (("l1", l1), ("l2", l2)):
        if not 0 <= check_number(name, henries) < _MOST_HENRIES:
            raise ValueError(f"{name} is in henries, such as 2.5e-9; got {henries:g}")
    if check_number("resistance", resistance) < 0:
        raise ValueError(f"resistance must be at least 0, got {resistance:g}")
    check_number("z0", z0, positive=True)
    size = check_count("states", states, minimum=2) * len(frequencies)
    check_fits("the table of states", 128 * size, "use fewer states or subcarriers")
    jw = 2j * np.pi * frequencies
    branch = jw * l2 + 1 / (jw * np.linspace(low, high, states)[:, None]) + resistance
    # Z is their ratio, which is infinite where a lossless circuit resonates.
    product, total = jw * l1 * branch, jw * l1 + branch
    return (product - z0 * total) / (product + z0 * total)
