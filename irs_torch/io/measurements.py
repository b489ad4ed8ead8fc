"""A testbed's file: the patterns that the surface was set to, and the response to each."""

import math
import shlex
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.links import kind_with
from irs_torch.checks import as_tensor, check_choice
from irs_torch.io.guards import FileError
from irs_torch.io.kinds import inner_among, symbols
from irs_torch.io.readers.variables import Variable, Variables, format_shape

_RESPONSE_AXES = ("batch", "pattern", "user", "subcarrier", "rx", "tx")
_FEWEST_TO_HINT = 8


class Measurements(NamedTuple):
    """What the file holds.

    Attributes:
        responses: ``[batch, T, (F), (U), Mr, Mt]``.
        settings: the patterns as they are stored, ``[T, Mi]``; they may be the states' indices.
        grid: the shape of one stored pattern.
        by_columns: whether the elements run down its columns first, as in MATLAB.
        reading: for each flag, how its variable was used.
    """

    responses: Tensor
    settings: Tensor
    kind: str
    grid: tuple[int, ...]
    by_columns: bool
    reading: dict[str, str]

    def as_stored(self, values: Tensor) -> np.ndarray:
        """A value for each element, ``[Mi]``, in the shape of a stored pattern."""
        return values.numpy(force=True).reshape(self.grid, order="F" if self.by_columns else "C")


def read_measurements(variables: Variables, responses: str, patterns: str) -> Measurements:
    """Read the two variables, each given as ``NAME`` or, with its axes, as ``NAME:AXES``."""
    heard, axes = _named(variables, responses, "--responses")
    if not heard.is_complex:
        raise FileError(f"{heard} is real, but an estimate needs the responses' phases too")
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

    sent, sent_axes = _named(variables, patterns, "--patterns")
    stored, count = _by_pattern(sent, sent_axes, array.shape[1]), array.shape[1]
    grid, by_columns = stored.shape[1:] or (1,), variables.from_matlab
    settings = stored.reshape(count, -1, order="F" if by_columns else "C")
    reading = {
        "responses": f"{heard}, as [{', '.join(axes)}]",
        "patterns": f"{sent}, as {count} patterns of {math.prod(grid)} elements",
    }
    if len(grid) > 1:
        way = "down the columns" if by_columns else "along the rows"
        reading["patterns"] += f", numbered {way} of {format_shape(grid)}"
    return Measurements(
        as_tensor("responses", array).to(torch.cdouble),
        as_tensor("patterns", settings if sent.is_complex else settings.astype(float)),
        kind_with(symbols(inner)),
        grid,
        by_columns,
        reading,
    )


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


def _named(variables: Variables, text: str, flag: str) -> tuple[Variable, list[str]]:
    name, _, axes = (text, "", "") if variables.find(text) else text.rpartition(":")
    if len(found := variables.find(name or text)) != 1 or not found[0].array.size:
        raise FileError(
            f"{variables.path} has no array {name or text!r:.80} for {flag}. Found {variables}."
        )
    return found[0], [axis.strip().lower() for axis in axes.split(",") if axis]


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
