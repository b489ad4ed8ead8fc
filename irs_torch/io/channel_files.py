"""Channels to and from files."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import check_choice
from irs_torch.io.array_files import (
    Settings,
    check_suffix,
    write_arrays,
    written_kind,
)
from irs_torch.io.atomic import PathLike
from irs_torch.io.guards import DEFAULT_MAX_GIB, FileError, SizeBudget
from irs_torch.io.kinds import KIND_KEY, KINDS, PLAIN_KIND, from_matlab, layouts_of, to_matlab
from irs_torch.io.matching.choice import BATCH_AXES, LinkChooser
from irs_torch.io.matching.layouts import Layout, View
from irs_torch.io.matching.names import LINKS
from irs_torch.io.readers import read_variables
from irs_torch.io.readers.variables import Variables, format_shape
from irs_torch.io.versions import version_for

_OPERATIONS = {"^H": "conjugate-transposed", "^T": "transposed", "^*": "conjugated"}
_RANKS_KEY = "batch_ranks"
_BLOCKED = "none, taken as zero"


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
    if kind == "channels" and KIND_KEY in variables.texts:
        links, reading = _as_written(variables, given, batch_axis)
    else:
        links, reading = _by_matching(variables, given, batch_axis, max_gib, kind == "channels")
    try:
        return as_channels(links).to(device=device, dtype=dtype), reading
    except (ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise FileError(f"{path}: {str(error).splitlines()[0]}") from None


def _by_matching(
    variables: Variables,
    given: dict[str, str],
    batch_axis: str | None,
    max_gib: float,
    is_ours: bool,
) -> tuple[Any, Reading]:
    if is_ours:
        given = {link: f"{link}:matrix" for link in LINKS if link in variables.arrays} | given
        batch_axis = batch_axis or _written_batch_axis(variables)
    chooser = LinkChooser(variables, given, batch_axis)
    layout = chooser.choose()
    links = _complex_links(layout, SizeBudget(variables.path, max_gib))
    if is_ours and _RANKS_KEY in variables.arrays:
        links = list(map(_unpad, links, variables.arrays[_RANKS_KEY].array.flat))
    sources = {link: _source(link, layout) for link in LINKS}
    return links, Reading(variables.format, sources, _batch(layout), chooser.alternatives(layout))


def _as_written(
    variables: Variables, given: dict[str, str], batch_axis: str | None
) -> tuple[Any, Reading]:
    """The links of a file that names their kind, which settles every axis."""
    path, kind, stored_axis = (
        variables.path,
        variables.texts[KIND_KEY],
        _written_batch_axis(variables),
    )
    if kind not in KINDS:
        raise FileError(f"{path} holds {kind!r:.40} channels; upgrade irs-torch")
    if is_blocked := given.get("direct", "").lower() == "none":
        given = given | {"direct": "direct"}
    if batch_axis not in (None, stored_axis) or any(link != name for link, name in given.items()):
        raise FileError(
            f"{path} holds {kind} channels and records their names and axes; "
            "leave out the links' names and the batch axis"
        )
    needed = [*LINKS, *[_RANKS_KEY] * (stored_axis == "last")]
    if missing := [name for name in needed if name not in variables.arrays]:
        raise FileError(f"{path} lacks {missing[0]}. Found {variables}.")
    links, layouts = [variables.arrays[link].array for link in LINKS], layouts_of(kind)
    if stored_axis == "last":
        ranks = variables.arrays[_RANKS_KEY].array.ravel().tolist()
        if len(ranks) != len(LINKS) or any(rank not in range(32) for rank in ranks):
            raise FileError(f"{path}: {_RANKS_KEY} must count each link's batch axes")
        links = [
            _unpad(from_matlab(link, len(axes), int(rank and max(ranks))), rank, len(axes))
            for link, axes, rank in zip(links, layouts, ranks, strict=True)
        ]
    sources = {
        name: f"{variables.arrays[name]}, as [{', '.join(('...', *axes))}]"
        for name, axes in zip(LINKS, layouts, strict=True)
    }
    if is_blocked:
        links[0], sources["direct"] = np.zeros_like(links[0]), _BLOCKED
    has_batch = any(link.ndim > len(axes) for link, axes in zip(links, layouts, strict=True))
    reading = Reading(variables.format, sources, stored_axis if has_batch else "none", [])
    return KINDS[kind]._make(links), reading


def _written_batch_axis(variables: Variables) -> str:
    return "last" if variables.texts.get("batch_axis") == "last" else "first"


def save_channels(
    path: PathLike, channels: Channels, *, settings: Settings | None = None, overwrite: bool = False
) -> None:
    """Write channels to .npz, or to .mat with the batch last. They read back exactly.

    ``settings`` is a flat dict of strings, numbers, bools and None, kept for the record.
    """
    channels = as_channels(channels)
    arrays: dict[str, Any] = {
        name: link.numpy(force=True) for name, link in channels._asdict().items()
    }
    if check_suffix(path) == ".mat":
        ranks = [
            link.ndim - len(axes) for link, axes in zip(channels, channels.layouts, strict=True)
        ]
        for name, axes, rank in zip(LINKS, channels.layouts, ranks, strict=True):
            # MATLAB aligns axes from the left, so a link with fewer batch axes needs leading ones.
            padded = np.array(arrays[name], ndmin=len(axes) + (rank and max(ranks)), copy=None)
            arrays[name] = to_matlab(padded, len(axes))
        arrays[_RANKS_KEY] = np.array(ranks)
    version = version_for()
    if channels.kind != PLAIN_KIND:
        arrays[KIND_KEY], version = channels.kind, version_for("channel kind")
    write_arrays(path, "channels", arrays, settings or {}, overwrite, version)


def _unpad(link: np.ndarray, rank: float, sample_axes: int = 2) -> np.ndarray:
    """Take off the leading axes that `save_channels` added for MATLAB."""
    while link.ndim - sample_axes > max(rank, 0) and len(link) == 1:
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
        return _BLOCKED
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
