"""Complex states from named columns, whatever kind of file held them."""

import json
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from irs_torch.io.states.headings import IGNORE, Heading

FORMS = (
    "a table of states needs the columns `real` and `imag`, or `magnitude` (or `magnitude_db`) "
    "and `phase_deg` (or `phase_rad`), or one of complex numbers"
)
# Two forms of one table, each rounded by itself, agree to within this.
_AGREEMENT = 0.03
# Complex values under any other name are taken as reflection coefficients.
_NOT_COEFFICIENTS = {"z", "ohm", "ohms", "impedance", "admittance"}


class Column(NamedTuple):
    """Its values under its heading.

    Attributes:
        meaning: a heading that is read in place of ``name``.
        number: its place from 1, if ``name`` could not serve as a key.
    """

    name: str
    values: np.ndarray
    meaning: str = ""
    number: int | None = None

    @property
    def heading(self) -> Heading:
        return Heading.of(self.meaning or self.name)

    @property
    def role(self) -> str:
        role, _, words = self.heading
        is_complex = self.values.dtype.kind == "c" and self.values.imag.any()
        is_other = words & _NOT_COEFFICIENTS or (self.meaning and role == IGNORE)
        return "coefficient" if is_complex and not is_other else role

    @property
    def distinct(self) -> int:
        return len(np.unique(self.values))

    @property
    def description(self) -> str:
        role = {"control": "state", "real": "real part", "imaginary": "imaginary part"}
        unit = {"db": " in dB", "deg": " in degrees", "rad": " in radians"}
        return f"the {role.get(self.role, self.role)}{unit.get(self.heading.unit or '', '')}"

    @property
    def key(self) -> str:
        return as_key(self.number or self.name)

    def named(self, meaning: str) -> str:
        return f"`columns: {{{self.key}: {meaning}}}`"


class Reading(NamedTuple):
    """A coefficient for each row, the columns that gave it, and any quantity that none gave."""

    states: np.ndarray
    columns: list[Column]
    lacks: str = ""

    @property
    def example(self) -> str:
        return "phase_deg" if self.lacks == "phase" else self.lacks


def as_key(value: object) -> str:
    """As it is typed in YAML."""
    return (
        f"{value:.12g}"
        if isinstance(value, float)
        else json.dumps(value, ensure_ascii=False, default=str)
    )


def listed(words: Iterable[str], most: int = 12) -> str:
    first = list(islice(words, most + 1))
    return ", ".join(first[:most]) + ", ..." * (len(first) > most)


def in_polar(states: np.ndarray) -> str:
    each = (f"{abs(x):.3g} at {np.angle(x + 0, deg=True):.4g} deg" for x in states)
    return f"{len(states)} state{'s' * (len(states) > 1)}, of magnitude {listed(each, 8)}"


@np.errstate(all="ignore")  # what overflows is refused as not finite
def states_of(columns: list[Column]) -> Reading:
    real, imaginary = _only(columns, "real"), _only(columns, "imaginary")
    size, phase = _only(columns, "magnitude", "loss"), _only(columns, "phase")
    polar = [column for column in columns if column.role in ("magnitude", "loss", "phase")]
    coefficients = [column for column in columns if column.role == "coefficient"]
    if real and imaginary:
        for part in (real, imaginary):
            _unit(part, "real" if part is real else "imag", None, "lin")
        first, second = _vectors(real, imaginary)
        states, used = first.real + 1j * second.real, [real, imaginary]
    elif whole := _only([c for c in coefficients if c.values.dtype.kind == "c"], "coefficient"):
        states, used = _vectors(whole)[0], [whole]
    elif size and phase:
        return Reading(_from_polar(size, phase), polar)
    elif real or imaginary or size or not (phase or coefficients):
        raise ValueError(_missing(columns, real or imaginary or size))
    elif whole := _only(coefficients, "coefficient"):
        if phase:  # beside a phase, a real "S11" is the magnitude
            size = whole._replace(meaning=f"magnitude {whole.heading.unit or ''}")
            return Reading(_from_polar(size, phase), [size, *polar])
        return Reading(_vectors(whole)[0].astype(complex), [whole], "phase")
    else:
        return Reading(np.exp(1j * _radians(polar[0])), polar, "magnitude")
    if not (size and phase and phase.heading.unit):
        return Reading(states, used)
    other = _from_polar(size, phase)
    if other.shape != states.shape or np.abs(other - states).max() > _AGREEMENT:
        raise ValueError(
            f"{size.name!r} and {phase.name!r} disagree with the complex values; leave one form "
            f"out, as in `columns: {{{size.key}: {IGNORE}, {phase.key}: {IGNORE}}}`"
        )
    return Reading(states, [*used, *polar])


def _missing(columns: list[Column], half: Column | None) -> str:
    found = listed(repr(column.name) for column in columns) or "none"
    lacks = {"real": ["imag"], "imaginary": ["real"]}.get(half.role, ["phase_deg"]) if half else []
    unknown = [column for column in columns if column.role == "unknown"]
    pairs = [*zip(unknown[::-1], lacks or ["phase_deg", "magnitude"], strict=False)][::-1]
    keys = ", ".join(f"{column.key}: {meaning}" for column, meaning in pairs)
    remedy = f". Give `columns: {{{keys}}}` only if that is true; a scan angle is no phase"
    has_no = "this table has no phase: " * (lacks == ["phase_deg"])
    return f"{has_no}{FORMS}; found {found}{remedy * bool(keys)}"


def _only(columns: list[Column], *roles: str) -> Column | None:
    found = [column for column in columns if column.role in roles]
    # One quantity may stand in two units side by side.
    if len(found) == 2 and found[0].heading.unit != found[1].heading.unit:
        read = _radians if roles == ("phase",) else _magnitudes
        first, second = (np.exp(1j * read(column)) for column in found)
        if first.shape == second.shape and np.abs(first - second).max() <= _AGREEMENT:
            return found[0]
    if len(found) > 1:
        raise ValueError(
            f"both {found[0].name!r} and {found[1].name!r} could be the {roles[0]}; use the "
            f"columns of one frequency and polarisation, as with {found[1].named(IGNORE)}"
        )
    return found[0] if found else None


def _vectors(*columns: Column) -> list[np.ndarray]:
    for name, values, *_ in columns:
        if values.dtype.kind not in "iufc" or not values.size:
            raise ValueError(f"{name!r} must be a list of numbers")
        if values.squeeze().ndim > 1:
            raise ValueError(
                f"{name!r} has shape {list(values.shape)}, as a table over several frequencies "
                f"would; pick one frequency with `rows: {{NAME: VALUE}}`, or use them all with "
                "`model: dispersive`"
            )
    if len({column.values.size for column in columns}) > 1:
        sizes = " and ".join(f"{c.name!r} has {c.values.size}" for c in columns)
        raise ValueError(f"the columns must have one value for each state, but {sizes}")
    return [c.values.ravel().astype(np.result_type(c.values, float)) for c in columns]


def _from_polar(size: Column, phase: Column) -> np.ndarray:
    _vectors(size, phase)
    return _magnitudes(size) * np.exp(1j * _radians(phase))


def _magnitudes(column: Column) -> np.ndarray:
    values, unit = _vectors(column)[0].real, _unit(column, "magnitude", None, "lin", "db")
    is_loss = column.role == "loss"
    if unit == "db":
        return 10 ** ((-values if is_loss else values) / 20)
    # A gain may be one of power. A passive magnitude above 0 cannot be in dB.
    if is_loss or "gain" in column.heading.words or (values < 0).any() or not values.any():
        raise ValueError(
            f"{column.name!r} does not say that it is in dB, nor is it plainly a linear "
            f"magnitude; give {column.named('loss_db' if is_loss else 'magnitude_db')}, or "
            f"{column.named('magnitude')}"
        )
    return values


def _radians(column: Column) -> np.ndarray:
    values, unit = _vectors(column)[0].real, _unit(column, "phase_deg", None, "deg", "rad")
    if unit is None:
        raise ValueError(
            f"{column.name!r} does not say whether it is in degrees or radians; "
            f"give {column.named('phase_deg')} or {column.named('phase_rad')}"
        )
    if unit == "rad" and (largest := np.abs(values).max()) > 4 * np.pi:
        raise ValueError(
            f"{column.name!r} reaches {largest:g}, which looks like degrees; if so, give "
            + column.named("phase_deg")
        )
    return np.deg2rad(values) if unit == "deg" else values


def _unit(column: Column, usual: str, *known: str | None) -> str | None:
    if (unit := column.heading.unit) not in known:
        raise ValueError(
            f"the unit of {column.name!r} ({unit}) is not one that is read; convert its "
            f"values, and give {column.named(usual)}"
        )
    return unit
