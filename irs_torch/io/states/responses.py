"""Each state's reflection against frequency, from a table, and its values on the subcarriers."""

from typing import NamedTuple

import numpy as np

from irs_torch.io.states.columns import Column, Reading, states_of
from irs_torch.io.states.headings import IGNORE, VALUE_ROLES
from irs_torch.io.states.others import account_for, check_one_condition, labels_of

_HERTZ = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
# How far the arc between two samples may lie from their chord. At full magnitude this is 52°.
_LARGEST_BULGE = 0.1


class Response(NamedTuple):
    """One state's coefficients at rising frequencies. ``name`` is for messages."""

    name: str
    hertz: np.ndarray
    values: np.ndarray

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """Magnitude and phase are interpolated apart, so a lossless state stays lossless."""
        name, hertz, values = self
        for wanted in (frequencies.min(), frequencies.max()):
            if not hertz[0] * (1 - 1e-9) <= wanted <= hertz[-1] * (1 + 1e-9):
                raise ValueError(
                    f"{name} covers {hertz[0]:.10g} to {hertz[-1]:.10g} Hz, but a subcarrier is "
                    f"at {wanted:.10g} Hz"
                )
        sizes, phases = np.abs(values), np.unwrap(np.angle(values))

        def arc(at: np.ndarray) -> np.ndarray:
            return np.interp(at, hertz, sizes) * np.exp(1j * np.interp(at, hertz, phases))

        below = np.searchsorted(hertz, frequencies * (1 + 1e-9), "right") - 1
        steps = np.unique(below[frequencies > hertz[below] * (1 + 2e-9)])
        middles = (hertz[steps] + hertz[steps + 1]) / 2
        bulges = np.abs(arc(middles) - np.interp(middles, hertz, values))
        for step in steps[bulges > _LARGEST_BULGE]:
            raise ValueError(
                f"{name} turns by {np.degrees(abs(phases[step + 1] - phases[step])):.0f} degrees "
                f"from {hertz[step]:.10g} to {hertz[step + 1]:.10g} Hz, too much to interpolate; "
                "give finer steps"
            )
        return arc(frequencies)


def responses_of(columns: list[Column]) -> tuple[list[Response], Reading, list[Column], list[str]]:
    """From a row for each state and frequency, or from matrices. States keep their order.

    Returns:
        the responses, then what `states_of` and `account_for` say of the table.
    """
    found = [column for column in columns if column.role == "frequency"]
    if len(found) != 1:
        remedy = found[1].named(IGNORE) if found else "`columns: {HEADING: frequency_ghz}`"
        raise ValueError(
            f"the table needs one column of frequencies, but it has {len(found)}; give {remedy}"
        )
    hertz, others = _hertz(found[0]), [column for column in columns if column is not found[0]]
    check_one_condition(others)
    if any(c.values.squeeze().ndim > 1 and c.role != IGNORE for c in others):
        hertz, others = _as_rows(hertz, others)
    reading, band = states_of(others), found[0]._replace(values=hertz)
    if len(values := reading.states) != len(hertz):
        raise ValueError(f"there are {len(hertz)} frequencies for {len(values)} values")
    if not np.isfinite(values).all():
        raise ValueError("the table holds a NaN or an infinity")
    named, left_out = account_for(others, reading, [band])
    if not named:
        raise ValueError(
            "the table needs a column that says whose row each is; give `columns: {HEADING: state}`"
        )
    labels, responses = np.array(labels_of(named)), []
    for label in dict.fromkeys(labels.tolist()):
        rows = np.flatnonzero(labels == label)
        rows = rows[np.argsort(hertz[rows])]
        responses.append(Response(f"state {label}", hertz[rows], values[rows]))
    return responses, reading, [*named, band], left_out


def _hertz(column: Column) -> np.ndarray:
    name, values, *_ = column
    units = column.heading.words & _HERTZ.keys() or {"hz"}
    is_numbers = values.dtype.kind in "iuf" and values.size and values.squeeze().ndim <= 1
    if len(units) > 1 or not is_numbers or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            f"{name!r} must be a list of plain numbers, in hertz or in the unit of its heading"
        )
    return values.ravel().astype(float) * _HERTZ[next(iter(units))]


def _as_rows(hertz: np.ndarray, columns: list[Column]) -> tuple[np.ndarray, list[Column]]:
    """Matrices with the frequencies along either axis, as a row for each entry."""
    columns = [c._replace(values=c.values.squeeze()) for c in columns if c.role != IGNORE]
    matrices = [column for column in columns if column.values.ndim > 1]
    name, first, *_ = matrices[0]
    is_alike = all(column.values.shape == first.shape for column in matrices)
    if not is_alike or first.ndim != 2 or first.shape.count(len(hertz)) != 1:
        raise ValueError(
            f"{name!r} has shape {list(first.shape)}, but the matrices need one shape, in which "
            f"just one of two axes fits the {len(hertz)} frequencies; or give a row for each "
            "state and frequency"
        )
    axis, count = first.shape.index(len(hertz)), first.size // len(hertz)
    rows = [c._replace(values=np.moveaxis(c.values, axis, -1).ravel()) for c in matrices]
    rows = [column for column in rows if column.role != "state"]
    # A list along the other axis says what that axis is, which may not be the states.
    lists = [c for c in columns if c.values.shape == (count,) and c.role not in VALUE_ROLES]
    if not any(column.role in ("unknown", "state", "control") for column in lists):
        lists.append(Column("place", np.arange(count), "state"))
    rows += [column._replace(values=column.values.repeat(len(hertz))) for column in lists]
    return np.tile(hertz, count), rows
