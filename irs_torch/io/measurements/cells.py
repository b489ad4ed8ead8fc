"""The cells of a long CSV file. Each distinct text is kept, and later parsed, only once."""

import csv
import io
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from irs_torch.io.guards import FileError, SizeBudget, open_guarded
from irs_torch.io.measurements.record import Meaning, some_of
from irs_torch.io.states.decoding import text_of

T = TypeVar("T")
_SEPARATORS = "\t;|, "
_HEADER_WITHIN = 100
_UNIT = re.compile(r"[(\[]?(|dBm?|[mun]?W|deg(rees)?|rad(ians)?|°|.?Hz|[cm]?m|m?s|[-=:]+)[)\]]?")


class Cells(NamedTuple):
    """``texts[codes[row, column]]`` is a cell, and ``lines[row]`` is its line in the file."""

    path: Path
    names: list[str]
    separator: str
    texts: list[str]
    codes: np.ndarray
    lines: np.ndarray

    def columns(self, wanted: str, flag: str) -> list[int]:
        if not (found := _find(self.names, wanted)):
            listed = some_of(
                self.names if len(self.names) < 12 else [*self.names[:4], "...", *self.names[-6:]],
                12,
            )
            raise FileError(f"{self.path} has no column {wanted!r:.60} for {flag}. Found {listed}")
        for name in (self.names[place] for place in found):
            if self.names.count(name) > 1:
                raise FileError(f"{self.path} has two columns named {name!r:.40}; rename one")
        return found

    def distinct(self, places: Sequence[int]) -> np.ndarray:
        """The codes that occur in these columns."""
        occurs = np.zeros(len(self.texts), bool)
        occurs[self.codes[:, places]] = True
        return occurs.nonzero()[0]

    def parsed(
        self, places: list[int], parse: Callable[[str], T | None], what: str
    ) -> dict[int, T]:
        found = {}
        for code in self.distinct(places).tolist():
            if (value := parse(self.texts[code])) is None:
                row, place = np.argwhere(self.codes[:, places] == code)[0]
                raise FileError(
                    f"{self.path}, line {self.lines[row]}: {self.names[places[place]]!r:.40} must "
                    f"be {what}, got {self.texts[code]!r:.40}"
                )
            found[code] = value
        return found

    def numbers(self, places: list[int], unit: str = "", what: str = "a number") -> np.ndarray:
        """``[rows, places]``, which is real if it can be. A cell may end in ``unit``."""
        found = self.parsed(places, lambda text: number(text, unit), what)
        if _may_mark_thousands([self.texts[code] for code in found]):
            raise FileError(
                f"{self.path}: a mark in {self.names[places[0]]!r:.40} may separate thousands; "
                "save its numbers with a decimal point and no other mark"
            )
        values = np.zeros(len(self.texts), complex)
        values[list(found)] = list(found.values())
        return (values if values.imag.any() else values.real)[self.codes[:, places]]


def _may_mark_thousands(texts: list[str]) -> bool:
    """As in 1,250 beside 0.5, or beside 980."""
    with_comma = [text for text in texts if "," in text]
    if not with_comma or len(with_comma) == len(texts):
        return False
    is_grouped = all(re.fullmatch(r"\d{1,3},\d{3}", text) for text in with_comma)
    return is_grouped or any("." in text for text in texts)


def number(text: str, unit: str = "") -> complex | None:
    text = re.sub("[−–]", "-", text.lower()).removesuffix(unit).replace(",", ".").strip()
    text = re.sub(r"\s*([-+])\s*", r"\1", re.sub(r"i(?=\)?$)", "j", text))
    # Brackets around a real number are a spreadsheet's minus sign.
    if "_" not in text and ("(" not in text or "j" in text):
        with suppress(ValueError):
            return value if np.isfinite(value := complex(text)) else None
    return None


def read_cells(path: Path, wanted: Sequence[str], meaning: Meaning) -> Cells:
    """The header is the first line that has the ``wanted`` columns."""
    with open_guarded(path) as file:
        SizeBudget(path, meaning.max_gib).charge(16 * path.stat().st_size)
        data = file.read()
    try:
        text = text_of(data)
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None
    separator, start, names = _header(text, wanted)
    meaning.check_size(path, text.count("\n") - start, len(names))
    known: defaultdict[str, int] = defaultdict(count().__next__)
    lines: list[int] = []
    codes, width = array("i"), len(names)
    try:
        for line, cells in _rows(text, separator):
            if line <= start or cells == names or (not lines and all(map(_UNIT.fullmatch, cells))):
                continue
            if re.match(r"[#%!]+(\s|$)", cells[0]):
                continue
            if any(cell.strip() for cell in cells[width:]):
                raise FileError(
                    f"{path}, line {line} has {len(cells)} cells under {width} headings; with "
                    "decimal commas, separate the cells by semicolons"
                )
            codes.extend(map(known.__getitem__, (cells + [""] * (width - len(cells)))[:width]))
            lines.append(line)
    except csv.Error as error:
        raise FileError(f"{path} is not a CSV file: {error}") from None
    if not lines:
        raise FileError(f"{path} has no rows below its header")
    table = np.frombuffer(codes, np.intc).reshape(-1, width)
    return Cells(path, names, separator, [it.strip() for it in known], table, np.array(lines))


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader if any(map(str.strip, cells)))


def _header(text: str, wanted: Sequence[str]) -> tuple[str, int, list[str]]:
    """The separator, the header's line and the names. With no header they are col1, col2, ..."""
    head, found = "".join(islice(io.StringIO(text[: 2**22]), _HEADER_WITHIN)), []
    for separator in _SEPARATORS:
        with suppress(csv.Error):
            rows = list(_rows(head, separator))
            for at, (line, cells) in enumerate(rows):
                names = [" ".join(cell.split()) for cell in (cells[0].lstrip("#%! "), *cells[1:])]
                names = names[1:] if separator == " " and not names[0] else names
                fits = len(names) > 1 and len(names) == len(rows[min(at + 1, len(rows) - 1)][1])
                score = sum(bool(_find(names, each)) for each in wanted)
                found.append(((score, fits, -line), separator, line, names))
    (score, *_), separator, line, names = max(
        found, key=lambda each: each[0], default=((0,), ",", 1, [""])
    )
    numbered = [f"col{n + 1}" for n in range(len(names))]
    if not score and all(_find(numbered, each) for each in wanted):
        return separator, line - 1, numbered
    return separator, line, names


def _find(names: list[str], wanted: str) -> list[int]:
    """The places of a name, a range a..b, a wildcard or a list of these; none if one is missing."""
    wanted, lower = " ".join(wanted.split()), [name.lower() for name in names]
    if wanted and wanted in names:
        return [names.index(wanted)]
    if wanted and lower.count(wanted.lower()) == 1:
        return [lower.index(wanted.lower())]
    if "," in wanted:
        parts = [_find(names, part) for part in wanted.split(",")]
        return [place for part in parts for place in part] if all(parts) else []
    if ".." in wanted:
        first, last = (_find(names, end) for end in wanted.split("..", 1))
        if len(first) != 1 or len(last) != 1:
            return []
        step = 1 if first <= last else -1
        return list(range(first[0], last[0] + step, step))
    if not {"*", "?"} & {*wanted}:
        return []
    wildcard = wanted.lower().replace("[", "[[]")
    return [place for place, name in enumerate(lower) if name and fnmatchcase(name, wildcard)]
