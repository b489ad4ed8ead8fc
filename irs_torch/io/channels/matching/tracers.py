"""The axes in which ray tracers return a link."""

from irs_torch.io.channels.matching import names
from irs_torch.io.channels.matching.axes import MATRIX_AXES, Request, View
from irs_torch.io.guards import FileError
from irs_torch.io.readers.variables import Variables

TRACER_AXES = {
    "sionna": ("receivers", "rows", "transmitters", "columns", "times", "frequencies"),
    "deepmimo": ("receivers", "rows", "columns", "frequencies"),
}

Given = dict[str, list[Request | None]]


def with_tracer_axes(tracer: str, given: Given, variables: Variables) -> Given:
    """The requests for the links, with that tool's axes wherever the user named none."""
    stored = TRACER_AXES[tracer]
    options = {
        link: given.get(link) or [Request(found) for found in names.candidates(link, variables)]
        for link in names.LINKS
    }
    if missing := [link for link in names.LINKS[1:] if not options[link]]:
        raise FileError(
            f"{variables.path}: no name tells which variable is {missing[0]}. Found {variables}.\n"
            f"Give --direct NAME (or none) --to-irs NAME --from-irs NAME with --layout {tracer}."
        )
    shapes = [it.variable.array.shape for requests in options.values() for it in requests if it]
    long = {axis for shape in shapes for axis, n in zip(stored, shape, strict=False) if n > 1}

    def with_axes(link: str, request: Request) -> Request:
        variable, (rows, columns) = request.variable, MATRIX_AXES[link]
        rank = variable.array.ndim
        if rank > len(stored) or (rank < len(stored) and not variables.from_matlab):
            raise FileError(
                f"{variables.path}: --layout {tracer} needs {len(stored)} axes "
                f"({', '.join(stored)}), but found {variable}"
            )
        meanings = {"rows": rows, "columns": columns}
        meanings |= {"receivers": "batch"} if link != "to_irs" else {}
        meanings |= {"times": "batch"} if "times" in long else {}
        meanings |= {"frequencies": "subcarrier"} if "frequencies" in long else {}
        named = request._replace(axes=tuple(meanings.get(axis, "0") for axis in stored), form="")
        for axis, length in zip(stored, View.of(link, named, named.axes).shape, strict=True):
            if axis not in meanings and length != 1:
                raise FileError(
                    f"{variables.path}: {variable} has {length} {axis}, where {link} takes one. "
                    f'Pick it by index, as in {names.flag(link)} "{named}"'
                )
        if "times" in long and link == "to_irs":  # lined up with the receivers of the others
            return named._replace(axes=("batch", *named.axes[1:]))
        return named

    return {
        link: [with_axes(link, it) if it and not it.axes else it for it in requests]
        for link, requests in options.items()
        if requests
    }
