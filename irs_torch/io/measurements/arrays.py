"""Measurements in the variables of a MATLAB, NumPy or like file."""

import math
import shlex

import numpy as np
import torch

from irs_torch.channels.links import kind_with
from irs_torch.checks import as_tensor, check_choice
from irs_torch.io.guards import FileError
from irs_torch.io.kinds import inner_among, symbols
from irs_torch.io.measurements.cells import number
from irs_torch.io.measurements.record import Meaning, Measurements, no_such_rows, some_of, varying
from irs_torch.io.measurements.units import as_responses, described, form_of
from irs_torch.io.readers.variables import Variable, Variables, format_shape

_RESPONSE_AXES = ("batch", "pattern", "user", "subcarrier", "rx", "tx")
_FEWEST_TO_HINT = 8


def read_measurements(
    variables: Variables, responses: str, patterns: str, meaning: Meaning | None = None
) -> Measurements:
    """Read the two variables, each given as ``NAME`` or, with its axes, as ``NAME:AXES``.

    Responses in two parts are ``NAME,NAME``.
    """
    meaning = meaning or Meaning()
    form = form_of(meaning.responses_as)
    parts, axes = _named(variables, responses, "--responses")
    name = " and ".join(part.name for part in parts)
    heard = parts[0]._replace(name=name, array=as_responses([it.array for it in parts], form, name))
    axes = axes or (["pattern"] if heard.array.squeeze().ndim == 1 else [])
    for axis in axes:
        check_choice("axis of --responses", axis, _RESPONSE_AXES)
    array, inner = _with_axes(heard.array, len(axes)), inner_among(axes)
    if array is None or "pattern" not in axes or len(set(axes)) < len(axes):
        raise FileError(
            f"say what each axis of {heard} is, as in --responses NAME:pattern,subcarrier. One is "
            "pattern, and the others may be rx, tx, batch, user and subcarrier"
        )
    order = ["batch", "pattern", *inner, "rx", "tx"]
    array = array.transpose([axes.index(axis) for axis in order if axis in axes])
    array = np.expand_dims(array, [n for n, axis in enumerate(order) if axis not in axes])

    (sent, *more), sent_axes = _named(variables, patterns, "--patterns")
    if more:
        raise FileError(f"--patterns takes one array of {variables.path}, got {patterns!r:.60}")
    stored, total = _by_pattern(sent, sent_axes, array.shape[1]), array.shape[1]
    grid, by_columns = stored.shape[1:] or (1,), variables.from_matlab
    meaning.check_size(variables.path, total, math.prod(grid))
    rows = _picked(variables, meaning, total)
    array, count = array[:, rows], int(rows.sum())
    settings = stored[rows].reshape(count, -1, order="F" if by_columns else "C")
    reading = {
        "responses": f"{heard}, as [{', '.join(axes)}]" + f" of {described(form)}" * bool(form),
        "patterns": f"{sent}, as {count} patterns of {math.prod(grid)} elements",
    }
    if meaning.where:
        reading["rows"] = f"{count:,} of {total:,}, where {meaning.where}"
    if len(grid) > 1:
        way = "down the columns" if by_columns else "along the rows"
        reading["patterns"] += f", numbered {way} of {format_shape(grid)}"
    return Measurements(
        as_tensor("responses", array).to(torch.cdouble if heard.is_complex else torch.double),
        as_tensor("patterns", settings if sent.is_complex else settings.astype(float)),
        kind_with(symbols(inner)),
        grid,
        by_columns,
        reading,
        _left_out(variables, {it.name for it in (*parts, sent)}, rows),
    )


def _picked(variables: Variables, meaning: Meaning, count: int) -> np.ndarray:
    rows = np.ones(count, bool)
    for name, value in meaning.picks:
        (found, *_), _ = _named(variables, name, "--where")
        if found.is_matrix or found.array.size != count:
            raise FileError(f"--where needs a value for each of the {count} patterns, got {found}")
        values, before = found.array.ravel(), rows
        # As a Python number it takes the array's precision, so 5.8 is found in single precision.
        rows = rows & (values == (math.nan if (it := number(value)) is None else it))
        if not rows.any():
            raise no_such_rows(variables.path, name, value, list(np.unique(values[before])))
    return rows


def _left_out(variables: Variables, used: set[str], rows: np.ndarray) -> tuple[str, ...]:
    """The other variables that run over the patterns."""
    found, wider = [], []
    for it in variables.arrays.values():
        if it.name in used or len(rows) not in it.array.shape:
            continue
        if it.is_matrix or it.is_complex:
            wider.append(str(it))
        elif len(values := np.unique(it.array.ravel()[rows])) > 1:
            found.append(varying(it.name, list(values)))
    if wider:
        found.append(f"{some_of(wider, 8)}, with an entry for each pattern too")
    return tuple(found)


def measurement_hint(variables: Variables) -> list[str]:
    """Advice on the flags to give, if the file seems to hold patterns and their responses."""
    arrays = variables.largest(12)
    for sent in (it for it in arrays if it.is_matrix and _could_be_patterns(it)):
        for heard in (it for it in arrays if it.is_complex and it is not sent):
            sizes = [size for size in heard.array.shape if size > 1]
            if shared := [n for n in sizes if n in sent.array.shape and n >= _FEWEST_TO_HINT]:
                axes = ["AXIS"] * len(sizes)
                axes[sizes.index(max(shared))] = "pattern"
                flags = ["--patterns", sent.name, "--responses", f"{heard.name}:{','.join(axes)}"]
                return [
                    "If these are a surface's patterns and the responses measured with them, give "
                    f"`solve` {shlex.join(flags)}. An AXIS is subcarrier, rx, tx, user or batch. "
                    "For patterns of switches, add each state's coefficient, as in --states 1,-1."
                ]
    return []


def _could_be_patterns(variable: Variable) -> bool:
    if any(word in variable.name.lower() for word in ("pattern", "codebook")):
        return True
    values = () if variable.is_complex else np.unique(variable.array.flat[:4096])
    return 2 <= len(values) <= 16 and all(float(value).is_integer() for value in values)


def _named(variables: Variables, text: str, flag: str) -> tuple[list[Variable], list[str]]:
    name, _, axes = (text, "", "") if variables.find(text) else text.rpartition(":")
    if not name:
        name, axes = text, ""
    names = [name] if variables.find(name) else [each.strip() for each in name.split(",")]
    found = [variables.find(each) for each in names]
    if any(len(each) != 1 or not each[0].array.size for each in found):
        raise FileError(
            f"{variables.path} has no array {name!r:.80} for {flag}. Found {variables}."
        )
    return [each[0] for each in found], [axis.strip().lower() for axis in axes.split(",") if axis]


def _with_axes(array: np.ndarray, count: int) -> np.ndarray | None:
    """The array with ``count`` axes, if adding or dropping axes of length 1 can give that."""
    if array.ndim <= count:
        return array.reshape(array.shape + (1,) * (count - array.ndim))
    return array.squeeze() if array.squeeze().ndim == count else None


def _by_pattern(sent: Variable, axes: list[str], count: int) -> np.ndarray:
    """The patterns with their ``count`` on the first axis, and no other axis of length 1."""
    for axis in axes:
        check_choice("axis of --patterns", axis, ("pattern", "element"))
    array = _with_axes(sent.array, len(axes)) if axes else sent.array
    shape = () if array is None else array.shape
    places = [
        n for n, size in enumerate(shape) if size == count and (not axes or axes[n] == "pattern")
    ]
    if array is None or len(places) != 1:
        raise FileError(
            f"one axis of {sent} must run over the {count} patterns of the responses; where "
            "several could, say which, as in --patterns NAME:pattern,element"
        )
    array = np.moveaxis(array, places[0], 0)
    return array.reshape(count, *(size for size in array.shape[1:] if size > 1))
