"""The columns of a CSV file, as spreadsheets and instruments write it."""

import csv
import io
import json
import re

import numpy as np

from irs_torch.io.states.columns import FORMS, Column
from irs_torch.io.states.headings import VALUE_ROLES, Heading, is_unit

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_COMMENT = "#%!"
_HEADER_WITHIN = 100
_UNIT_AFTER = re.compile(r"(.*?)\s*(°|deg|rad|dB|)", re.IGNORECASE | re.DOTALL)


def read_columns(data: bytes) -> list[Column]:
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:  # of a code page's own characters, only the degree sign matters
        text = data.decode("latin-1")
    if text.startswith("PK") or "\0" in text:
        raise ValueError("not a text file; save the table as CSV, .mat or .npz")
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
    tables = [_from_header(_rows(text, delimiter)) for delimiter in "\t;,| "]
    # A wrong delimiter leaves the headings in one cell, or cuts them into more than a row has.
    if not (rows := max(tables, key=_fit)):
        raise ValueError(f"found no header above rows of numbers; {FORMS}")
    (_, names), *body = rows
    for line, cells in body:
        if any(cells[len(names) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells under {len(names)} headings; with decimal "
                "commas, separate the cells by semicolons"
            )
    return [
        _column(name, [(line, "".join(cells[place : place + 1])) for line, cells in body])
        for place, name in enumerate(names)
    ]


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":  # a unit in brackets belongs to the word before it
        text = re.sub(r"(?m)^ +|^[#%!] +(?=[^-+.\d ])| +(?=[(\[][^\d-])", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return []
    return [row for row in rows if any(row[1])]


def _from_header(rows: list[Row]) -> list[Row]:
    """The rows from the header on, with a row of units joined to it. Titles are left behind."""
    for place, (line, cells) in enumerate(rows[:_HEADER_WITHIN]):
        names, body = [cells[0].lstrip(_COMMENT + " "), *cells[1:]], rows[place + 1 :]
        if body and any(map(is_unit, units := body[0][1])) and not _has_numbers(names, units):
            units = units + [""] * len(names)
            names, body = (
                [" ".join(pair).strip() for pair in zip(names, units, strict=False)],
                body[1:],
            )
        body = [row for row in body if not _is_remark(row[1])]
        if body and _has_numbers(names, body[0][1]):
            return [(line, names), *body]
    return []


def _is_remark(cells: list[str]) -> bool:
    """A comment, a rule or a row of other units. A spreadsheet's #N/A is none of these."""
    is_comment = re.match(rf"[{_COMMENT}]+(\s|$)", cells[0])
    return bool(is_comment) or all(
        re.fullmatch(r"[-=:]*|[(\[]?(m?[VA]|.?Hz)[)\]]?", cell) for cell in cells
    )


def _has_numbers(names: list[str], cells: list[str]) -> bool:
    return any(
        Heading.of(name).role in VALUE_ROLES and _number(cell) is not None
        for name, cell in zip(names, cells, strict=False)
    )


def _fit(rows: list[Row]) -> tuple[int, int]:
    """How many columns of values a reading finds, up to the two needed; then how early."""
    if not rows:
        return 0, 0
    line, names = rows[0]
    return min(2, sum(Heading.of(name).role in VALUE_ROLES for name in names)), -line


def _column(name: str, cells: list[tuple[int, str]]) -> Column:
    numbers = [_number(cell) for _, cell in cells]
    if Heading.of(name).role not in VALUE_ROLES or (None in numbers and name.lower() == "states"):
        # As text, since the states 01 and 1 may differ; but 28 GHz and 28.0 GHz do not.
        is_text = None in numbers or Heading.of(name).role == "state"
        return Column(name, np.array([cell for _, cell in cells] if is_text else numbers).real)
    for (line, cell), number in zip(cells, numbers, strict=True):
        if number is None:
            raise ValueError(f"line {line}: {name!r} must be a number, got {cell!r:.40}")
    units = {_split_unit(cell)[1] for _, cell in cells} - {""}
    values = np.array(numbers)
    return Column(" ".join([name, *sorted(units)]), values if values.imag.any() else values.real)


def _split_unit(cell: str) -> tuple[str, str]:
    match = _UNIT_AFTER.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def _number(cell: str) -> complex | None:
    text = re.sub("[−–]", "-", _split_unit(cell)[0]).replace(",", ".")
    text = re.sub(r"\s*([-+])\s*", r"\1", re.sub(r"i(?=\)?$)", "j", text))
    if text.startswith("(") and "j" not in text:  # a spreadsheet's way to write a negative number
        return None
    try:
        return complex(text) if re.search(r"\d|inf", text, re.IGNORECASE) else None
    except ValueError:
        return None
