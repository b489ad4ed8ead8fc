"""Channels to and from files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import check_choice
from irs_torch.io.array_files import Settings, check_suffix, write_arrays, written_kind
from irs_torch.io.atomic import PathLike
from irs_torch.io.guards import DEFAULT_MAX_GIB, FileError, SizeBudget
from irs_torch.io.kinds import KIND_KEY, KINDS, PLAIN_KIND, from_matlab, layouts_of, to_matlab
from irs_torch.io.matching.axes import CASCADE, MATRIX_AXES
from irs_torch.io.matching.choice import BATCH_AXES, LinkChooser, UnclearError
from irs_torch.io.matching.layouts import Layout
from irs_torch.io.matching.links import links_of
from irs_torch.io.matching.names import LINKS, requested
from irs_torch.io.matching.suggestions import alternatives, refusal
from irs_torch.io.matching.tracers import TRACER_AXES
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
        batch_axis: where the file keeps the realisations: first, last, cells, named or none.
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


class OpenedChannels(NamedTuple):
    """Channels, with all that their files tell.

    Attributes:
        layout: how the variables were matched; None if the file records its kind and axes.
    """

    channels: Channels
    reading: Reading
    variables: Variables
    layout: Layout | None


def load_channels(
    path: PathLike | Sequence[PathLike],
    *,
    direct: str | None = None,
    to_irs: str | None = None,
    from_irs: str | None = None,
    cascaded: str | None = None,
    layout: str | None = None,
    batch_axis: str | None = None,
    max_gib: float = DEFAULT_MAX_GIB,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
) -> Channels:
    """The channels in MATLAB, Octave, .npz, .npy, .pt or HDF5 files.

    Args:
        path: a file, or several that are read as one. Formats are found from the contents.
        direct: the variable for this link, such as ``"Hd"``, ``"sim.Hd^H"`` or ``"none"``, and
            optionally what each stored axis is, as in ``"Hd^*:tx,user,batch"``. A ``user`` axis
            gives `MultiUserChannels`, and a ``subcarrier`` axis `WidebandChannels`. By default
            the links are found by name and confirmed by shape.
        to_irs: likewise.
        from_irs: likewise.
        cascaded: the variable with the product of those two, in their place.
        layout: ``"sionna"`` or ``"deepmimo"``, for that tool's axes.
        batch_axis: ``"first"`` or ``"last"``, where the shapes leave it open.
        max_gib: files that would expand to more than this are refused.
        dtype: by default the precision of the file.
        device: by default the CPU.

    Raises:
        ValueError: if the file is unreadable or too large, or can be read in two ways.
    """
    return open_channels(
        path, direct=direct, to_irs=to_irs, from_irs=from_irs, cascaded=cascaded, layout=layout,
        batch_axis=batch_axis, max_gib=max_gib, dtype=dtype, device=device,
    ).channels  # fmt: skip


def read_channels(path: PathLike | Sequence[PathLike], **options: Any) -> tuple[Channels, Reading]:
    """As `load_channels`, and also how the file was read."""
    return open_channels(path, **options)[:2]


def open_channels(
    path: PathLike | Sequence[PathLike],
    *,
    direct: str | None = None,
    to_irs: str | None = None,
    from_irs: str | None = None,
    cascaded: str | None = None,
    layout: str | None = None,
    batch_axis: str | None = None,
    max_gib: float = DEFAULT_MAX_GIB,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
) -> OpenedChannels:
    """As `read_channels`, and also what else the file holds."""
    if batch_axis is not None:
        check_choice("batch_axis", batch_axis, BATCH_AXES)
    if layout is not None:
        check_choice("layout", layout, tuple(TRACER_AXES))
    if cascaded is not None and (to_irs, from_irs, layout) != (None, None, None):
        raise ValueError("--cascaded takes the place of --to-irs, --from-irs and --layout")
    variables = read_files(path, max_gib)
    arguments = zip((*LINKS, CASCADE), (direct, to_irs, from_irs, cascaded), strict=True)
    given = {link: text for link, text in arguments if text is not None}
    if (kind := written_kind(variables)) == "solution" and not given:
        raise FileError(
            f"{variables.path} holds a solution, not channels; give the file that was solved"
        )
    is_ours = kind == "channels" and not layout and not _names_axes(given, variables)
    links: Any
    if is_ours and KIND_KEY in variables.texts:
        found, (links, reading) = None, _as_written(variables, given, batch_axis)
    else:
        if is_ours:
            given = {link: f"{link}:matrix" for link in LINKS if link in variables.arrays} | given
            batch_axis = batch_axis or _written_batch_axis(variables)
        found = _match(LinkChooser(variables, given, batch_axis, layout))
        links = links_of(found, SizeBudget(variables.path, max_gib))
        if is_ours and _RANKS_KEY in variables.arrays:
            links = list(map(_unpad, links, variables.arrays[_RANKS_KEY].array.flat))
        sources = {link: _source(link, found) for link in ("direct", *found.views)}
        reading = Reading(variables.format, sources, _batch(found), alternatives(found, variables))
    try:
        channels = as_channels(links).to(device=device, dtype=dtype)
    except (ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise FileError(f"{variables.path}: {str(error).splitlines()[0]}") from None
    return OpenedChannels(channels, reading, variables, found)


def read_files(path: PathLike | Sequence[PathLike], max_gib: float) -> Variables:
    """The variables of one file, or of several as if they were one."""
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise ValueError("give at least one channel file")
    budget, files = SizeBudget(Path(" + ".join(map(str, paths))), max_gib), []
    for each in paths:
        files.append(file := read_variables(Path(each).expanduser(), max_gib))
        if len(paths) == 1:
            return file
        if kind := written_kind(file):
            raise FileError(f"{each} is a whole {kind} file from irs-torch; give it alone")
        budget.charge(sum(variable.array.nbytes for variable in file.arrays.values()))
    return Variables.merged(files, budget.fresh())


def _names_axes(given: dict[str, str], variables: Variables) -> bool:
    """Whether the user's axes are to replace those that a file of ours records."""
    requests = {link: requested(link, text, variables)[0] for link, text in given.items()}
    if KIND_KEY in variables.texts:  # A guess would take users or subcarriers for a batch.
        return len(requests) == len(LINKS) and all(not it or it.axes for it in requests.values())
    return CASCADE in given or any(request and request.axes for request in requests.values())


def _match(chooser: LinkChooser) -> Layout:
    try:
        return chooser.choose()
    except UnclearError as unclear:
        raise refusal(chooser, unclear) from None


def _as_written(
    variables: Variables, given: dict[str, str], batch_axis: str | None
) -> tuple[Any, Reading]:
    """The links of a file that names their kind, which settles every axis."""
    path, kind = variables.path, variables.texts[KIND_KEY]
    stored_axis = _written_batch_axis(variables)
    if kind not in KINDS:
        raise FileError(f"{path} holds {kind!r:.40} channels; upgrade irs-torch")
    if is_blocked := given.get("direct", "").lower() == "none":
        given = given | {"direct": "direct"}
    if batch_axis not in (None, stored_axis) or any(link != name for link, name in given.items()):
        raise FileError(
            f"{path} holds {kind} channels and records their names and axes; "
            "leave out the links' names and the batch axis, or name every link's axes"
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


def _source(link: str, layout: Layout) -> str:
    if (view := layout.views.get(link)) is None:
        return _BLOCKED
    matrix = format_shape(tuple(map(view.size, MATRIX_AXES[link])))
    notes = [
        str(view.variable),
        "conjugated" * view.request.conjugates
        if view.is_named
        else _OPERATIONS.get(view.request.operation),
        f"as [{', '.join(view.axes)}]" * view.is_named,
        f"as {matrix} with an axis restored" * bool(view.dropped),
        "without the direct link's row" * (link == CASCADE and layout.direct_row is not None),
        "common to the batch" * (link in layout.common_links),
    ]
    return ", ".join(filter(None, notes))


def _batch(layout: Layout) -> str:
    batched = [view for view in layout.views.values() if not view.is_single]
    if not batched:
        return "none"
    if all(view.is_named for view in batched):
        return "named"
    return "cells" if all(view.variable.cell_axes for view in batched) else layout.batch_axis
