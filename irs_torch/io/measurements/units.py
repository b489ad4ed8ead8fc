"""From the numbers in a file to complex responses or linear powers."""

from collections.abc import Sequence

import numpy as np

from irs_torch.io.guards import FileError

POWER_UNITS = ("dbm", "db", "linear")
_PAIRS = ("real,imag", "magnitude,degrees", "magnitude,radians", "db,degrees", "db,radians")
_FORMS = (
    "dbm, db or linear for powers, or for two names real,imag or such as db,degrees or "
    "magnitude,radians"
)


def form_of(text: str | None) -> str | None:
    form = None if text is None else "".join(text.lower().split())
    if form not in (None, *POWER_UNITS, *_PAIRS):
        raise ValueError(f"--responses-as takes {_FORMS}; got {text!r:.40}")
    return form


def as_responses(parts: Sequence[np.ndarray], form: str | None, name: str) -> np.ndarray:
    if form is None:
        if len(parts) == 1 and np.iscomplexobj(parts[0]):
            return parts[0]
        raise FileError(f"say what {name} holds with --responses-as: {_FORMS}")
    units = form.split(",")
    if len(parts) != len(units) or any(
        np.iscomplexobj(x) or x.shape != parts[0].shape for x in parts
    ):
        needs = "one name of real numbers" if len(units) == 1 else "two names of real numbers alike"
        raise FileError(f"--responses-as {form} needs {needs} in --responses, got {name}")
    first, last = parts[0].astype(float), parts[-1].astype(float)
    if form == "real,imag":
        return first + 1j * last
    if units[0].startswith("db"):
        if not (abs(first) <= 300).all():
            worst = first.flat[abs(first).argmax()]
            raise FileError(f"{name} holds {worst:g}, which is no level in dB; remove that reading")
        first = 10 ** (first / (10 if form in POWER_UNITS else 20))
    elif first.min() < 0:
        raise FileError(f"{name} goes down to {first.min():g}, so it is not {units[0]}; is it dB?")
    if form in POWER_UNITS:
        return first
    if units[1] == "radians" and abs(last).max() > 4 * np.pi:
        raise FileError(f"the phases of {name} reach {abs(last).max():g}; are they in degrees?")
    return first * np.exp(1j * (last if units[1] == "radians" else np.radians(last)))


def in_unit(powers: np.ndarray, unit: str) -> np.ndarray:
    """Linear powers as the file would hold them."""
    with np.errstate(divide="ignore"):
        return powers if unit == "linear" else 10 * np.log10(powers)


def described(form: str | None) -> str:
    if form in POWER_UNITS:
        return "powers in " + {"dbm": "dBm", "db": "dB"}.get(form, "a linear unit")
    return form.replace(",", " and ").replace("db", "dB") if form else "complex numbers"
