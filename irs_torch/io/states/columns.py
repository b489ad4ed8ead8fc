"""Complex states from named columns, whatever kind of file held them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from irs_torch.io.states.headings import Heading

FORMS = (
    "a table of states needs the columns `real` and `imag`, or `magnitude` (or `magnitude_db`) "
    "and `phase_deg` (or `phase_rad`), or one of complex numbers"
)
_DISPERSIVE = ", or name the file in YAML as {model: dispersive, table: FILE}"
# Two forms of one table, each rounded by itself, agree to within this.
_AGREEMENT = 0.03
# Complex values under any other name are taken as reflection coefficients.
_NOT_COEFFICIENTS = {"z", "ohm", "ohms", "impedance", "admittance"}


class Column(NamedTuple):
    name: str
    values: np.ndarray

    @property
    def heading(self) -> Heading:
        return Heading.of(self.name)

    @property
    def role(self) -> str:
        role, _, words = self.heading
        is_complex = self.values.dtype.kind == "c" and self.values.imag.any()
        return "coefficient" if is_complex and not words & _NOT_COEFFICIENTS else role


@np.errstate(all="ignore")  # what overflows is refused as not finite
def states_of(columns: Iterable[Column]) -> np.ndarray:
    """One complex coefficient for each row."""
    columns = list(columns)
    _check_one_condition(columns)
    real, imaginary = _only(columns, "real"), _only(columns, "imaginary")
    size, phase = _only(columns, "magnitude", "loss"), _only(columns, "phase")
    coefficients = [column for column in columns if column.role == "coefficient"]
    if real and imaginary:
        for part in (real, imaginary):
            _unit(part, None, "lin")
        first, second = _vectors(real, imaginary)
        states = first.real + 1j * second.real
    elif whole := _only([c for c in coefficients if c.values.dtype.kind == "c"], "coefficient"):
        (states,) = _vectors(whole)
    elif size and phase:
        return _from_polar(size, phase)
    elif not (real or imaginary or size or phase) and (whole := _only(columns, "coefficient")):
        return _vectors(whole)[0].astype(complex)
    else:
        found = ", ".join(repr(column.name) for column in columns[:12]) or "none"
        raise ValueError(f"{FORMS}; found {found}")
    if size and phase and phase.heading.unit:
        polar = _from_polar(size, phase)
        if polar.shape != states.shape or np.abs(polar - states).max() > _AGREEMENT:
            raise ValueError(
                f"{size.name!r} and {phase.name!r} disagree with the complex values; keep one form"
            )
    return states


def _check_one_condition(columns: list[Column]) -> None:
    """Rows for other frequencies would pass for more states than the element has."""
    plurals = {"frequency": "frequencies", "incidence": "angles of incidence"}
    for column in columns:
        if column.role in plurals and (count := len(np.unique(column.values))) > 1:
            raise ValueError(
                f"{column.name!r} holds {count} {plurals[column.role]}, but a surface has one "
                "table of states; keep the rows of one" + _DISPERSIVE * (column.role == "frequency")
            )
    for column in columns:
        is_label = column.role == "state" and len(column.heading.words) == 1
        if is_label and len(np.unique(column.values)) < column.values.size:
            raise ValueError(
                f"{column.name!r} names a state twice, as a table over several frequencies "
                "would; keep one row for each state"
            )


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
            f"both {found[0].name!r} and {found[1].name!r} could be the {roles[0]}; keep the "
            "columns of one frequency and polarisation"
        )
    return found[0] if found else None


def _vectors(*columns: Column) -> list[np.ndarray]:
    for name, values in columns:
        if values.dtype.kind not in "iufc" or not values.size:
            raise ValueError(f"{name!r} must be a list of numbers")
        if values.squeeze().ndim > 1:
            raise ValueError(
                f"{name!r} has shape {list(values.shape)}, as a table over several frequencies "
                f"would; give one value for each state{_DISPERSIVE}"
            )
    if len({column.values.size for column in columns}) > 1:
        sizes = " and ".join(f"{name!r} has {values.size}" for name, values in columns)
        raise ValueError(f"the columns must have one value for each state, but {sizes}")
    return [values.ravel().astype(np.result_type(values, float)) for _, values in columns]


def _from_polar(size: Column, phase: Column) -> np.ndarray:
    _vectors(size, phase)
    return _magnitudes(size) * np.exp(1j * _radians(phase))


def _magnitudes(column: Column) -> np.ndarray:
    values, unit = _vectors(column)[0].real, _unit(column, None, "lin", "db")
    is_loss = column.role == "loss"
    if unit == "db":
        return 10 ** ((-values if is_loss else values) / 20)
    # A gain may be one of power. A passive magnitude above 0 cannot be in dB.
    if is_loss or "gain" in column.heading.words or (values < 0).any() or not values.any():
        raise ValueError(
            f"{column.name!r} does not say that it is in dB, nor is it plainly a linear "
            "magnitude; call it magnitude_db, loss_db or magnitude"
        )
    return values


def _radians(column: Column) -> np.ndarray:
    values, unit = _vectors(column)[0].real, _unit(column, None, "deg", "rad")
    if unit is None:
        raise ValueError(
            f"{column.name!r} does not say whether it is in degrees or radians; "
            "call it phase_deg or phase_rad"
        )
    if unit == "rad" and (largest := np.abs(values).max()) > 4 * np.pi:
        raise ValueError(f"{column.name!r} reaches {largest:g}, which looks like degrees")
    return np.deg2rad(values) if unit == "deg" else values


def _unit(column: Column, *known: str | None) -> str | None:
    if (unit := column.heading.unit) not in known:
        raise ValueError(f"the unit of {column.name!r} ({unit}) is not one that is read; {FORMS}")
    return unit
