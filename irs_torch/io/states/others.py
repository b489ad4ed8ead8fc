"""The columns that hold no part of a coefficient, and whether the states are right without them."""

import re
from collections.abc import Sequence

import numpy as np

from irs_torch.io.states.columns import Column, Reading, as_key
from irs_torch.io.states.headings import IGNORE, VALUE_ROLES

_CONDITIONS = {
    "frequency": "frequencies",
    "incidence": "angles of incidence",
    "polarisation": "polarisations",
}


def check_one_condition(columns: list[Column]) -> None:
    """Rows for other frequencies would pass for more states than the element has."""
    for column in columns:
        if column.role in _CONDITIONS and column.distinct > 1:
            banded = ", or use every frequency with `model: dispersive`"
            raise ValueError(
                f"{column.name!r} holds {column.distinct} {_CONDITIONS[column.role]}, but a "
                f"surface has one table of states; pick one with {_pick(column)}"
                + banded * (column.role == "frequency")
                + f". If it sets the state instead, give {column.named('state')}"
            )


def account_for(
    columns: list[Column], reading: Reading, within: Sequence[Column] = ()
) -> tuple[list[Column], list[str]]:
    """The columns that tell the states apart, and a phrase for each one that is left out.

    Args:
        within: columns at each of whose values the states may come again.
    """
    size = len(reading.states)
    rest = [c for c in columns if not any(c.values is each.values for each in reading.columns)]
    rest = [c for c in rest if c.role != IGNORE and not _is_filler(c)]
    beside = [c for c in rest if c.values.size == size]
    unknown = [c for c in beside if c.role == "unknown"]
    if reading.lacks and (numbers := [c for c in unknown if _has_numbers(c)]):
        column = numbers[-1]
        raise ValueError(
            f"the table has no {reading.lacks}, and {column.name!r} is not understood; say what it "
            f"is, as in {column.named(reading.example)}, or else {column.named('state')} or "
            f"{column.named(IGNORE)}"
        )
    labels = [c for c in beside if c.role == "state"]
    labels = labels or [c for c in beside if c.role == "control" and c.distinct > 1]
    unknown = [c for c in unknown if c.distinct > 1]
    is_apart = len(set(labels_of([*labels, *within]))) == size
    if unknown and not (labels and is_apart):
        column = min(unknown, key=lambda column: column.distinct)
        both = ", ".join(f"{c.key}: state" for c in [*labels, column])
        raise ValueError(
            f"{column.name!r} varies but is not understood, so the rows may not all be states; "
            f"pick one value with {_pick(column)}, or give `columns: {{{both}}}` if it sets the "
            f"state, or {column.named(IGNORE)}"
        )
    if labels and not is_apart:
        if within:
            raise ValueError(f"a state of {labels[0].name!r} has two rows for one frequency")
        raise ValueError(
            f"{labels[0].name!r} names a state twice, as a table over several frequencies would; "
            f"keep one row for each state, or give {labels[0].named(IGNORE)} if each row is one"
        )
    return labels, [
        f"{c.name!r}, which {'varies' if c.distinct > 1 else 'is not understood'}; if it does not "
        f"matter, give {c.named(IGNORE)}"
        for c in rest
        if c.role in ("unknown", *VALUE_ROLES)
        and (c.distinct > 1 or (reading.lacks and _has_numbers(c)))
    ]


def labels_of(columns: Sequence[Column]) -> list[str]:
    cells = (column.values.ravel().tolist() for column in columns)
    return [", ".join(map(str, row)) for row in zip(*cells, strict=True)]


def _pick(column: Column) -> str:
    return f"`rows: {{{column.key}: {as_key(column.values.flat[0].item())}}}`"


def _has_numbers(column: Column) -> bool:
    return any(re.match(r"[-+−–]?[.,]?\d", str(cell)) for cell in column.values.flat[:1000])


def _is_filler(column: Column) -> bool:
    """Whether it is empty, or is the row numbers that pandas writes with no heading."""
    values = column.values
    if values.dtype.kind == "U":
        return bool(np.isin(values, ["", "-"]).all())
    if column.name or column.meaning:
        return values.dtype.kind == "f" and bool(np.isnan(values).all())
    return values.flat[0] in (0, 1) and bool((np.diff(values) == 1).all())
