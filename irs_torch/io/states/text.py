"""The columns of a CSV file, as spreadsheets and instruments write it."""

import csv
import io
import re
from collections.abc import Callable
from itertools import dropwhile

import numpy as np

from irs_torch.io.states.columns import FORMS, Column
from irs_torch.io.states.decoding import text_of
from irs_torch.io.states.headings import VALUE_ROLES, Heading, is_unit
from irs_torch.io.states.keys import TableKeys

Row = tuple[int, list[str]]
"""A line's number and its cells."""
IsValue = Callable[[str], bool]
"""Whether numbers are expected under a heading."""

# Where two of them fit a table equally well, the earlier separates its cells.
_SEPARATORS = "\t;|,"
_COMMENT = "#%!"
_HEADER_WITHIN = 100
_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)
_NO_VALUE = re.compile(r"[-=:]*|END|```\w*")
_OTHER_UNIT = re.compile(r"[(\[]?(m?[VvA]|.?[Hh][Zz]|[pnf][Ff]|mm)[)\]]?")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_UNIT_AFTER = re.compile(r"(.*?)\s*(°|deg|rad|dB|)", re.IGNORECASE | re.DOTALL)


def read_columns(data: bytes, keys: TableKeys) -> list[Column]:
    text = text_of(data)
    split = {delimiter: _rows(text, delimiter) for delimiter in _SEPARATORS + " "}
    # Where no heading is understood, the header is still found, so that a refusal can quote it.
    for is_value in (lambda name: _is_value(keys.meaning(name) or name), _is_word):
        tables = {delimiter: _from_header(rows, is_value) for delimiter, rows in split.items()}
        delimiter = max(tables, key=lambda delimiter: _fit(tables[delimiter], is_value))
        if rows := tables[delimiter]:
            break
    else:
        raise ValueError(f"found no header with a row of numbers directly below it; {FORMS}")
    (_, names), *body = rows
    _check_separation(names, body, delimiter)
    for line, cells in body:
        if summary := next(filter(_SUMMARY.fullmatch, cells), None):
            raise ValueError(f"line {line} is marked {summary!r}, so it is no state; remove it")
    columns = [
        (name, keys.meaning(name, i + 1), [(line, "".join(row[i : i + 1])) for line, row in body])
        for i, name in enumerate(names)
    ]
    values = (cells for name, meaning, cells in columns if _is_value(meaning or name))
    _check_decimal_mark([cell for cells in values for cell in cells])
    return [_column(*column) for column in columns]


def _check_separation(names: list[str], body: list[Row], delimiter: str) -> None:
    for line, cells in body:
        if any(cells[len(names) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells under {len(names)} headings; with decimal "
                "commas, separate the cells by semicolons"
            )
    named = [name for name in names if name]
    if len(named) == 1:
        marks = set(named[0]) & set(_SEPARATORS)
        in_doubt = any(marks & set("".join(cells)) for _, cells in body)
    else:  # "0.5 -0.2j" is two cells or one number
        whole = (_number(" ".join(cells)) is not None for _, cells in body)
        in_doubt = delimiter == " " and all(whole)
    if in_doubt:
        raise ValueError(
            f"the header {' '.join(named)!r:.60} could be one column or several; give every row "
            "one cell for each heading, with semicolons between them"
        )


def _check_decimal_mark(cells: list[tuple[int, str]]) -> None:
    """Beside 0.5, the cell 1,080 is not a number just above 1."""
    if not all(any(mark in cell for _, cell in cells) for mark in ".,"):
        return
    for line, cell in cells:
        if re.fullmatch(r"\D?[1-9]\d{0,2}[.,]\d{3}", _split_unit(cell)[0]):
            raise ValueError(
                f"line {line}: the mark in {cell!r} may separate thousands, since the table has "
                "both commas and points in its numbers; save it with one decimal mark and no other"
            )


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":  # a unit in brackets belongs to the word before it
        text = re.sub(r"(?m)^ +|^[#%!] +(?=[^-+.\d ])| +(?=[(\[][^\d-])", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_tidy(cell) for cell in cells]) for cells in reader]
    except csv.Error:
        return []
    return [row for row in rows if any(row[1])]


def _tidy(cell: str) -> str:
    return cell.translate(_FULL_WIDTH).strip()


def _from_header(rows: list[Row], is_value: IsValue) -> list[Row]:
    """The rows from the header on, with a row of units joined to it. Titles are left behind."""
    for place, (line, cells) in enumerate(rows[:_HEADER_WITHIN]):
        names, body = [cells[0].lstrip(_COMMENT + " "), *cells[1:]], rows[place + 1 :]
        units = body[0][1] if body else []
        if any(map(is_unit, units)) and not _count_numbers(names, units, is_value):
            units = units + [""] * len(names)
            names, body = (
                [" ".join(pair).strip() for pair in zip(names, units, strict=False)],
                body[1:],
            )
        body = list(dropwhile(lambda row: _is_remark(row[1]), body))
        if body and _holds_other_units(names, body[0][1]):
            body = list(dropwhile(lambda row: _is_remark(row[1]), body[1:]))
        if body and _count_numbers(names, body[0][1], is_value):
            # Among the numbers, a lone dash is a spreadsheet's zero or gap, not a rule.
            kept = (row for row in body if not _is_remark(row[1]) or {*row[1]} <= {"-", ""})
            return [(line, names), *kept]
    return []


def _is_remark(cells: list[str]) -> bool:
    """Whether the row is a comment, a ruled line or an instrument's END."""
    is_comment = re.match(rf"[{_COMMENT}]+(\s|$)", cells[0])
    return bool(is_comment) or all(_NO_VALUE.fullmatch(cell) for cell in cells)


def _holds_other_units(names: list[str], cells: list[str]) -> bool:
    """Whether the row gives a unit such as volts, and has no values."""
    values = (cell for name, cell in zip(names, cells, strict=False) if _is_value(name))
    has_unit = any(map(_OTHER_UNIT.fullmatch, cells))
    is_bare = all(_number(cell) is None for cell in cells) or any(map(_is_value, names))
    return has_unit and is_bare and all(map(_NO_VALUE.fullmatch, values))


def _is_value(name: str) -> bool:
    return Heading.of(name).role in VALUE_ROLES


def _is_word(name: str) -> bool:
    return bool(re.search(r"[^\W\d_]{2}|[^\0-\x7f−–°]", name)) and _number(name) is None


def _count_numbers(names: list[str], cells: list[str], is_value: IsValue) -> int:
    """How many cells under headings of values hold a number, or an error such as #N/A."""
    return sum(
        is_value(name) and (_number(cell) is not None or bool(_ERROR.fullmatch(cell)))
        for name, cell in zip(names, cells, strict=False)
    )


def _fit(rows: list[Row], is_value: IsValue) -> tuple[int, int, bool]:
    """A separator's score, in which each part counts only if the parts before it are equal.

    The parts are the numbers found (two suffice), an early header, and a first row of equal length.
    """
    if not rows:
        return 0, 0, False
    (line, names), (_, cells) = rows[:2]
    is_even = len(names) == len(cells) and sum(map(bool, names)) > 1
    return min(2, _count_numbers(names, cells, is_value)), -line, is_even


def _column(name: str, meaning: str, cells: list[tuple[int, str]]) -> Column:
    numbers = [_number(cell) for _, cell in cells]
    if not _is_value(meaning or name) or (None in numbers and name.lower() == "states"):
        # As text, since the states 01 and 1 may differ; but 28 GHz and 28.0 GHz do not.
        is_text = None in numbers or Heading.of(meaning or name).role == "state"
        return Column(
            name, np.array([cell for _, cell in cells] if is_text else numbers).real, meaning
        )
    for (line, cell), number in zip(cells, numbers, strict=True):
        if number is None:
            raise ValueError(f"line {line}: {name!r} must be a number, got {cell!r:.40}")
    units = {_split_unit(cell)[1] for _, cell in cells} - {""}
    values = np.array(numbers)
    meaning = " ".join([meaning or name, *sorted(units)])
    return Column(name, values if values.imag.any() else values.real, meaning)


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
