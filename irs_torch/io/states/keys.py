"""The keys `columns` and `rows`, with which a user says what a table means."""

import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from irs_torch.io.states.columns import Column, as_key, listed
from irs_torch.io.states.headings import IGNORE, Heading


class TableKeys:
    """Both map a column's heading, or its number from 1, to a meaning or to a value."""

    def __init__(self, columns: Any = None, rows: Any = None) -> None:
        self.columns = _mapping("columns", columns, "{Fase: phase_deg}")
        self.rows = _mapping("rows", rows, "{pol: TE}")
        for key, meaning in self.columns.items():
            if not isinstance(meaning, str) or Heading.of(meaning).role == "unknown":
                raise ValueError(
                    f"`columns` calls {key!r} {meaning!r:.40}; choose from real, imag, gamma, "
                    "magnitude, magnitude_db, loss_db, phase_deg, phase_rad, frequency_ghz, "
                    f"state, {IGNORE}"
                )

    def meaning(self, name: str, number: int | None = None) -> str:
        return next((x for key, x in self.columns.items() if _is(key, name, number)), "")

    def applied(self, columns: list[Column]) -> tuple[list[Column], list[str]]:
        """The columns with their meanings and only the picked rows, and what was picked."""
        names = [_plain(column.name) for column in columns]
        columns = [
            column._replace(
                meaning=column.meaning or self.meaning(column.name, number),
                number=number if names.count(name) > 1 or not _is_typable(name) else None,
            )
            for number, (name, column) in enumerate(zip(names, columns, strict=True), 1)
        ]
        for key in self.columns:
            _place("columns", key, columns)
        picked = []
        for key, wanted in self.rows.items():
            column = columns[_place("rows", key, columns)]
            wanted = wanted if isinstance(wanted, list) and wanted else [wanted]
            kept = np.any([_matches(column, value) for value in wanted], axis=0)
            columns = [each._replace(values=_kept(each.values, kept)) for each in columns]
            picked.append(f"{column.name!r} is {' or '.join(map(str, wanted))}")
        return columns, picked


def _mapping(name: str, value: Any, example: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping | None):
        raise ValueError(f"`{name}` must be a mapping such as {example}, got {value!r:.40}")
    return value or {}


def _plain(text: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().split())


def _is_typable(name: str) -> bool:
    """A heading in an unknown code page is garbled into the upper half of Latin-1."""
    return bool(name) and name.isprintable() and sum("\x80" <= c <= "\xff" for c in name) < 2


def _is(key: Any, name: str, number: int | None) -> bool:
    return key == number if type(key) is int else _plain(key) == _plain(name)


def _place(owner: str, key: Any, columns: list[Column]) -> int:
    found = [place for place, column in enumerate(columns) if _is(key, column.name, place + 1)]
    if len(found) != 1:
        raise ValueError(
            f"`{owner}` names {key!r}, which fits {len(found)} columns; give a column's number "
            f"from 1, or one of {listed(repr(column.name) for column in columns)}"
        )
    return found[0]


def _matches(column: Column, wanted: Any) -> np.ndarray:
    values = column.values.ravel()
    found = np.array([_plain(value) == _plain(wanted) for value in values], bool)
    if not found.any():
        with suppress(TypeError, ValueError, OverflowError):
            # The tolerance is for numbers that were stored in single precision.
            tolerance = 1e-7 if values.dtype == np.float32 else 1e-11
            found = np.isclose(values.astype(complex), float(wanted), rtol=tolerance, atol=0)
    if not found.any():
        raise ValueError(
            f"`rows` asks for {wanted!r:.40} in {column.name!r}, which holds "
            f"{listed(map(as_key, dict.fromkeys(values.tolist())))}"
        )
    return found


def _kept(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """A matrix is cut along the one axis that fits, and other arrays stay whole."""
    if values.shape.count(len(kept)) != 1:
        return values
    return values.compress(kept, values.shape.index(len(kept)))
