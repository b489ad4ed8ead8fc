"""Channels to and from files."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import check_choice
from irs_torch.io.array_files import (
    Settings,
    check_suffix,
    move_batch_last,
    write_arrays,
    written_kind,
)
from irs_torch.io.atomic import PathLike
from irs_torch.io.guards import DEFAULT_MAX_GIB, FileError, SizeBudget
from irs_torch.io.matching.choice import BATCH_AXES, LinkChooser
from irs_torch.io.matching.layouts import Layout, View
from irs_torch.io.matching.names import LINKS
from irs_torch.io.readers import read_variables
from irs_torch.io.readers.variables import format_shape

_OPERATIONS = {"^H": "conjugate-transposed", "^T": "transposed", "^*": "conjugated"}
_RANKS_KEY = "batch_ranks"


class Reading(NamedTuple):
    """How a file was understood.

    Attributes:
        format: the kind of file.
        links: for each link, the variable and shape it came from and how that was used.
        batch_axis: where the file keeps the realisations: first, last, cells or none.
        alternatives: the flags for a less likely reading that the shapes also allow.
    """

    format: str
    links: dict[str, str]
    batch_axis: str
    alternatives: list[str]

    def describe(self) -> list[str]:
        return [
            f"format: {self.format}",
            *(f"{link}: {source}" for link, source in self.links.items()),
            f"batch axis: {self.batch_axis}",
            *(f"the shapes also allow: {flags}" for flags in self.alternatives),
        ]


def load_channels(
    path: PathLike,
    *,
    direct: str | None = None,
    to_irs: str | None = None,
    from_irs: str | None = None,
    batch_axis: str | None = None,
    max_gib: float = DEFAULT_MAX_GIB,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
) -> Channels:
    """The channels in a MATLAB, Octave, .npz, .pt or HDF5 file.

    Args:
        path: the file. Its format is found from its contents.
        direct: the variable for this link, such as ``"Hd"``, ``"sim.Hd^H"`` or ``"none"``.
            By default the links are found by name and confirmed by shape.
        to_irs: likewise.
        from_irs: likewise.
        batch_axis: ``"first"`` or ``"last"``, where the shapes leave it open.
        max_gib: a file that would expand to more than this is refused.
        dtype: by default the precision of the file.
        device: by default the CPU.

    Raises:
        ValueError: if the file is unreadable or too large, or can be read in two ways.
    """
    return read_channels(
        path, direct=direct, to_irs=to_irs, from_irs=from_irs, batch_axis=batch_axis,
        max_gib=max_gib, dtype=dtype, device=device,
    )[0]  # fmt: skip


def read_channels(
    path: PathLike,
    *,
    direct: str | None = None,
    to_irs: str | None = None,
    from_irs: str | None = None,
    batch_axis: str | None = None,
    max_gib: float = DEFAULT_MAX_GIB,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
) -> tuple[Channels, Reading]:
    """As `load_channels`, and also how the file was read."""
    if batch_axis is not None:
        check_choice("batch_axis", batch_axis, BATCH_AXES)
    path = Path(path).expanduser()
    variables = read_variables(path, max_gib)
    arguments = zip(LINKS, (direct, to_irs, from_irs), strict=True)
    given = {link: text for link, text in arguments if text is not None}
    if (kind := written_kind(variables)) == "solution" and not given:
        raise FileError(f"{path} holds a solution, not channels; give the file that was solved")
    if is_ours := kind == "channels":
        given = {link: f"{link}:matrix" for link in LINKS if link in variables.arrays} | given
        batch_axis = batch_axis or (
            "last" if variables.texts.get("batch_axis") == "last" else "first"
        )
    chooser = LinkChooser(variables, given, batch_axis)
    layout = chooser.choose()
    links = _complex_links(layout, SizeBudget(path, max_gib))
    if is_ours and _RANKS_KEY in variables.arrays:
        links = list(map(_unpad, links, variables.arrays[_RANKS_KEY].array.flat))
    try:
        channels = as_channels(links).to(device=device, dtype=dtype)
    except (ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise FileError(f"{path}: {str(error).splitlines()[0]}") from None
    sources = {link: _source(link, layout) for link in LINKS}
    return channels, Reading(
        variables.format, sources, _batch(layout), chooser.alternatives(layout)
    )


def save_channels(
    path: PathLike, channels: Channels, *, settings: Settings | None = None, overwrite: bool = False
) -> None:
    """Write channels to .npz, or to .mat with the batch last. They read back exactly.

    ``settings`` is a flat dict of strings, numbers, bools and None, kept for the record.
    """
    channels = as_channels(channels)
    arrays = {name: link.numpy(force=True) for name, link in channels._asdict().items()}
    if check_suffix(path) == ".mat":
        # MATLAB aligns axes from the left, so a link with fewer batch axes needs leading ones.
        ndim = len(channels.batch_shape) + 2
        arrays = {
            name: move_batch_last(np.array(link, ndmin=ndim, copy=None), 2)
            if link.ndim > 2
            else link
            for name, link in arrays.items()
        }
        arrays[_RANKS_KEY] = np.array([link.ndim - 2 for link in channels])
    write_arrays(path, "channels", arrays, settings or {}, overwrite)


def _unpad(link: np.ndarray, rank: float) -> np.ndarray:
    """Take off the leading axes that `save_channels` added for MATLAB."""
    while link.ndim - 2 > max(rank, 0) and len(link) == 1:
        link = link[0]
    return link


@np.errstate(all="ignore")  # `as_channels` reports what does not fit in double precision
def _complex_links(layout: Layout, budget: SizeBudget) -> list[np.ndarray]:
    views = layout.views
    # MATLAB stores whole numbers as integers whatever their class, so those tell no precision.
    floats = [view.array.real.itemsize for view in views.values() if view.array.dtype.kind in "fc"]
    dtype = np.dtype(np.complex64 if max(floats, default=8) <= 4 else np.complex128)
    zeros = np.broadcast_to(0, (views["from_irs"].array.shape[-2], views["to_irs"].array.shape[-1]))
    stored = [views[link].array if link in views else zeros for link in LINKS]
    budget.charge(sum(array.size for array in stored) * dtype.itemsize)
    return [
        np.ascontiguousarray(array.conj() if _is_conjugated(views.get(link)) else array, dtype)
        for link, array in zip(LINKS, stored, strict=True)
    ]


def _is_conjugated(view: View | None) -> bool:
    return view is not None and view.request.operation in ("^H", "^*")


def _source(link: str, layout: Layout) -> str:
    if (view := layout.views.get(link)) is None:
        return "none, taken as zero"
    notes = [
        str(view.request.variable),
        _OPERATIONS.get(view.request.operation),
        f"as {format_shape(view.array.shape[-2:])} with an axis restored" if view.dropped else None,
        "common to the batch" if link in layout.common_links else None,
    ]
    return ", ".join(filter(None, notes))


def _batch(layout: Layout) -> str:
    batched = [view for view in layout.views.values() if not view.is_single]
    if not batched:
        return "none"
    return (
        "cells" if all(view.request.variable.cell_axes for view in batched) else layout.batch_axis
    )
