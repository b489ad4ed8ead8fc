"""The axes in which ray tracers return a link."""

import re

from irs_torch.io.channels.matching import names
from irs_torch.io.channels.matching.axes import MATRIX_AXES, Request
from irs_torch.io.channels.recorded import recorded_delays
from irs_torch.io.guards import FileError
from irs_torch.io.readers.variables import Variables

TRACER_AXES = {
    "sionna": ("receivers", "rows", "transmitters", "columns", "times", "frequencies"),
    "sionna-cir": ("receivers", "rows", "transmitters", "columns", "paths", "times"),
    "deepmimo": ("receivers", "rows", "columns", "frequencies"),
    "deepmimo-paths": ("receivers", "rows", "columns", "paths"),
}
# DeepMIMO for MATLAB keeps each receiver in a cell, so one cell has no axis of receivers.
_ONE_CELL = re.compile(r"[^*]*\{\d+\}\.channel(\*.*)?")

Given = dict[str, list[Request | None]]


def with_tracer_axes(tracer: str, given: Given, variables: Variables) -> Given:
    """The requests for the links, with that tool's axes wherever the user named none."""
    options = {
        link: given.get(link) or [Request(found) for found in names.candidates(link, variables)]
        for link in names.LINKS
    }
    if missing := [link for link in names.LINKS[1:] if not options[link]]:
        raise FileError(
            f"{variables.path}: no name tells which variable is {missing[0]}. Found {variables}.\n"
            f"Give --direct NAME (or none) --to-irs NAME --from-irs NAME with --layout {tracer}."
        )
    found = [it.variable for requests in options.values() for it in requests if it]
    usual = TRACER_AXES[tracer]
    if tracer.startswith("sionna") and any(it.array.ndim == len(usual) + 1 for it in found):
        usual = ("examples", *usual)  # Sionna 0.x has a batch axis in front.
    axes_of = {it.name: usual[bool(_ONE_CELL.fullmatch(it.name)) :] for it in found}
    long = {
        axis
        for it in found
        for axis, length in zip(axes_of[it.name], it.array.shape, strict=False)
        if length > 1
    }

    def with_axes(link: str, request: Request) -> Request:
        variable, (rows, columns) = request.variable, MATRIX_AXES[link]
        stored, rank = axes_of[variable.name], variable.array.ndim
        if rank > len(stored) or (rank < len(stored) and not variables.from_matlab):
            raise FileError(
                f"{variables.path}: --layout {tracer} needs {len(stored)} axes "
                f"({', '.join(stored)}), but found {variable}"
            )
        optional = {"examples": "batch", "times": "batch", "frequencies": "subcarrier"}
        meanings = {axis: optional[axis] for axis in long & optional.keys()}
        meanings |= {"rows": rows, "columns": columns, "paths": "path"}
        meanings |= {"receivers": "batch"} if link != "to_irs" else {}
        named = request._replace(axes=tuple(meanings.get(axis, "0") for axis in stored), form="")
        for axis, length in zip(stored, variable.array.shape, strict=False):
            if axis not in meanings and length != 1:
                raise FileError(
                    f"{variables.path}: {variable} has {length} {axis}, where {link} takes one. "
                    f'Pick it by index, as in {names.flag(link)} "{named}"'
                )
        if long & {"examples", "times"}:  # to_irs is lined up with the receivers of the others.
            meanings["receivers"] = "batch"
        named = named._replace(axes=tuple(meanings.get(axis, "0") for axis in stored))
        times = dict(zip(stored, variable.array.shape, strict=False)).get("times", 1)
        if tracer == "sionna" and times > 1 and (delays := recorded_delays(variables, times)):
            raise FileError(
                f"{variables.path}: {delays} has a delay for each of the {times} times of "
                f"{variable}, so those may be the paths of cir(). If so, give --layout sionna-cir. "
                f'If they are times, name each link\'s axes, as in {names.flag(link)} "{named}"'
            )
        return named

    return {
        link: [with_axes(link, it) if it and not it.axes else it for it in requests]
        for link, requests in options.items()
        if requests
    }
