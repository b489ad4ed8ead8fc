"""Measurements in CSV, with a row for each."""

from pathlib import Path

import numpy as np
import torch

from irs_torch.channels.links import PLAIN_KIND
from irs_torch.io.guards import FileError, open_guarded
from irs_torch.io.measurements.cells import Cells, number, read_cells
from irs_torch.io.measurements.hexadecimal import HEX, HexForm
from irs_torch.io.measurements.record import Meaning, Measurements, no_such_rows, varying
from irs_torch.io.measurements.units import as_responses, described, form_of

_HEX_ADVICE = "--hex msb-first if the leftmost bit is the first element, or else --hex lsb-first"
_SIGNS = {"dbm": "dbm", "db": "db", "degrees": "°"}
_LISTED = 8


def is_table(path: Path) -> bool:
    if path.suffix.lower() in (".txt", ".dat", ".log"):
        with open_guarded(path) as file:
            head = file.read(4096)
        return b" type: " not in head and (b"\0" not in head or head.startswith(b"\xff\xfe"))
    return path.suffix.lower() in (".csv", ".tsv")


def read_table(path: Path, responses: str, patterns: str, meaning: Meaning) -> Measurements:
    """``responses`` and ``patterns`` each name columns, as `Cells.columns` takes them."""
    form, picks = form_of(meaning.responses_as), meaning.picks
    cells = read_cells(path, [responses, patterns], meaning)
    heard, sent = cells.columns(responses, "--responses"), cells.columns(patterns, "--patterns")
    if len(used := {*heard, *sent}) < len(heard) + len(sent):
        twice = next(place for place in used if [*heard, *sent].count(place) > 1)
        raise FileError(f"--patterns and --responses name {cells.names[twice]!r:.40} twice")
    reading, total = {}, len(cells.lines)
    for name, value in picks:
        cells = _picked(cells, name, value)
        reading["rows"] = f"{len(cells.lines):,} of {total:,}, where {meaning.where}"
    units = (form or "").split(",")
    parts = [
        cells.numbers([place], _SIGNS.get(units[min(n, len(units) - 1)], ""))[:, 0]
        for n, place in enumerate(heard)
    ]
    values = as_responses(parts, form, _named(cells, heard))
    settings, hex_form, how = _patterns(cells, sent, meaning)
    count, elements = settings.shape
    reading["responses"] = f"{_named(cells, heard)}, as {described(form)}"
    reading["patterns"] = f"{_named(cells, sent)}, as {count} patterns of {elements} elements{how}"
    return Measurements(
        torch.from_numpy(values).reshape(1, -1, 1, 1),
        torch.from_numpy(settings),
        PLAIN_KIND,
        (elements,),
        False,
        reading,
        _left_out(cells, used),
        cells.separator,
        hex_form,
    )


def _named(cells: Cells, places: list[int]) -> str:
    names = [cells.names[place] for place in places]
    if len(names) > 2:
        return f"the columns {names[0]} to {names[-1]}"
    return "the column" + "s" * (len(names) > 1) + " " + " and ".join(names)


def _value(text: str) -> complex | str:
    """What a cell is compared by, so that 3 and 3.0 are one value."""
    return text if (value := number(text)) is None else value


def _values(cells: Cells, place: int) -> list[str]:
    texts = [cells.texts[code] for code in cells.distinct([place])]
    return list({_value(text): text for text in texts}.values())


def _picked(cells: Cells, name: str, value: str) -> Cells:
    place, *others = cells.columns(name, "--where")
    if others:
        raise FileError(f"--where takes one column for each value, but {name!r:.40} names several")
    codes = [code for code in cells.distinct([place]) if _value(cells.texts[code]) == _value(value)]
    if not codes:
        raise no_such_rows(cells.path, name, value, _values(cells, place))
    rows = np.isin(cells.codes[:, place], codes)
    return cells._replace(codes=cells.codes[rows], lines=cells.lines[rows])


def _patterns(
    cells: Cells, places: list[int], meaning: Meaning
) -> tuple[np.ndarray, HexForm | None, str]:
    if meaning.hex_order is None:
        what = "a number" + f" (for hexadecimal patterns, give {_HEX_ADVICE})" * (len(places) == 1)
        return cells.numbers(places, what=what), None, ""
    if len(places) > 1:
        raise FileError(f"--hex needs one column as --patterns, got {_named(cells, places)}")
    found = cells.parsed(places, HEX.fullmatch, "a hexadecimal string")
    form = HexForm.of([it.groups() for it in found.values()], meaning.hex_order, meaning.bits)
    meaning.check_size(cells.path, len(cells.lines), form.elements)
    strings = [found[code][2] for code in cells.codes[:, places[0]].tolist()]
    how = f", in {form.digits} hexadecimal digits, {form.order}"
    if short := sum(len(each) < form.digits for each in strings):
        how += f" ({short:,} shorter ones got zeros on the left)"
    return form.read(strings), form, how


def _left_out(cells: Cells, used: set[int]) -> tuple[str, ...]:
    others = [place for place in range(len(cells.names)) if place not in used]
    others = [place for place in others if (cells.codes[:, place] != cells.codes[0, place]).any()]
    found = [
        varying(f"the column {cells.names[place] or place + 1}", values)
        for place in others[:_LISTED]
        if len(values := _values(cells, place)) > 1
    ]
    if rest := others[_LISTED:]:
        found.append(f"{len(rest)} more that vary, among {_named(cells, rest)}")
    return tuple(found)
