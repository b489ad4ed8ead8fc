"""How a channel file was understood, in words."""

from typing import NamedTuple

from irs_torch.io.channels.matching.axes import CASCADE, MATRIX_AXES
from irs_torch.io.channels.matching.layouts import Layout
from irs_torch.io.channels.matching.names import LINKS
from irs_torch.io.channels.matching.suggestions import alternatives
from irs_torch.io.readers.variables import Variables, format_shape

BLOCKED = "none, taken as zero"
_OPERATIONS = {"^H": "conjugate-transposed", "^T": "transposed", "^*": "conjugated"}


class Reading(NamedTuple):
    """How a file was understood.

    Attributes:
        format: the kind of file.
        links: for each link, the variable and shape it came from and how that was used.
        batch_axis: where the file keeps the samples: first, last, cells, named or none.
        alternatives: the flags for a less likely reading that the shapes also allow.
    """

    format: str
    links: dict[str, str]
    batch_axis: str
    alternatives: list[str]

    @classmethod
    def of(cls, layout: Layout, variables: Variables) -> "Reading":
        links = ("direct", *layout.views) if layout.elements else LINKS
        sources = {link: _source(link, layout) for link in links}
        return cls(variables.format, sources, _batch(layout), alternatives(layout, variables))

    def describe(self) -> list[str]:
        return [
            f"format: {self.format}",
            *(f"{link}: {source}" for link, source in self.links.items()),
            f"batch axis: {self.batch_axis}",
            *(f"the shapes also allow: {flags}" for flags in self.alternatives),
        ]


def _source(link: str, layout: Layout) -> str:
    if (view := layout.views.get(link)) is None:
        return BLOCKED
    matrix = format_shape(tuple(map(view.size, MATRIX_AXES[link])))
    options = layout.options
    notes = [" + ".join(map(str, (view.variable, *view.request.joined)))]
    if view.is_named:
        notes += ["conjugated"] if view.request.conjugates else []
        notes.append(f"as [{', '.join(view.axes)}]")
    elif view.request.operation:
        notes.append(_OPERATIONS[view.request.operation])
    remarks = {
        f"as {matrix} with an axis restored": view.dropped,
        "without the direct link's row": link == CASCADE and layout.direct_row is not None,
        "paths summed": "path" in view.axes and not options.delays,
        f"on {options.subcarriers} subcarriers over {options.bandwidth or 0:g} Hz with the delays "
        f"{options.delays}": "path" in view.axes and options.delays,
        f"on {options.subcarriers} subcarriers by an FFT": "tap" in view.axes,
        f"times sqrt({options.total_subcarriers})": options.total_subcarriers,
        "common to the batch": link in layout.common_links,
    }
    return ", ".join([*notes, *(remark for remark, holds in remarks.items() if holds)])


def _batch(layout: Layout) -> str:
    batched = [view for view in layout.views.values() if not view.is_single]
    if not batched:
        return "none"
    if all(view.is_named for view in batched):
        return "named"
    return "cells" if all(view.variable.cell_axes for view in batched) else layout.batch_axis
