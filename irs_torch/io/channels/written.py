"""The channel files that irs-torch writes, which record their own axes."""

from typing import Any

import numpy as np

from irs_torch.channels.links import KIND_AXES, Channels, as_channels, blank, class_with
from irs_torch.io.array_files import Settings, check_suffix, from_matlab, to_matlab, write_arrays
from irs_torch.io.atomic import PathLike
from irs_torch.io.channels.readings import BLOCKED, Reading
from irs_torch.io.guards import FileError
from irs_torch.io.kinds import KIND_KEY
from irs_torch.io.readers.variables import Variables
from irs_torch.io.versions import newer_contents, version_for

_RANKS_KEY = "batch_ranks"


def save_channels(
    path: PathLike, channels: Channels, *, settings: Settings | None = None, overwrite: bool = False
) -> None:
    """Write channels to .npz, or to .mat with the batch last. They read back exactly.

    ``settings`` is a flat dict of strings, numbers, bools and None, kept for the record.

    If the channels were read from a cascade, save ``channels.cascaded()``. Their two hops are made
    up, and a file cannot record that.
    """
    channels = as_channels(channels)
    arrays: dict[str, Any] = {
        name: link.numpy(force=True) for name, link in channels._asdict().items()
    }
    if check_suffix(path) == ".mat":
        ranks = [
            link.ndim - len(axes) for link, axes in zip(channels, channels.layouts, strict=True)
        ]
        for name, axes, rank in zip(channels._fields, channels.layouts, ranks, strict=True):
            # MATLAB aligns axes from the left, so a link with fewer batch axes needs leading ones.
            padded = np.array(arrays[name], ndmin=len(axes) + (rank and max(ranks)), copy=None)
            arrays[name] = to_matlab(padded, len(axes))
        arrays[_RANKS_KEY] = np.array(ranks)
    contents = newer_contents(channels)
    if channels.inner_axes or not channels.has_hops:
        contents.append("channel kind" if channels.has_hops else "cascaded channels")
        arrays[KIND_KEY] = channels.kind
    write_arrays(path, "channels", arrays, settings or {}, overwrite, version_for(*contents))


def as_written(
    variables: Variables, given: dict[str, str], batch_axis: str | None
) -> tuple[Any, Reading]:
    """The links of a file that names their kind, which settles every axis."""
    path, kind = variables.path, variables.texts[KIND_KEY]
    stored_axis = written_batch_axis(variables)
    if kind not in KIND_AXES:
        raise FileError(f"{path} holds {kind!r:.40} channels; upgrade irs-torch")
    if is_blocked := given.get("direct", "").lower() == "none":
        given = given | {"direct": "direct"}
    if batch_axis not in (None, stored_axis) or any(link != name for link, name in given.items()):
        raise FileError(
            f"{path} holds {kind} channels and records their names and axes; "
            "leave out the links' names and the batch axis, or name every link's axes"
        )
    form = class_with(KIND_AXES[kind], has_hops="cascade" not in variables.arrays)
    names: tuple[str, ...] = form._fields
    layouts = blank(form).layouts
    needed = (*names, _RANKS_KEY) if stored_axis == "last" else names
    if missing := [name for name in needed if name not in variables.arrays]:
        raise FileError(f"{path} lacks {missing[0]}. Found {variables}.")
    links = [variables.arrays[link].array for link in names]
    if stored_axis == "last":
        ranks = variables.arrays[_RANKS_KEY].array.ravel().tolist()
        if len(ranks) != len(names) or any(rank not in range(32) for rank in ranks):
            raise FileError(f"{path}: {_RANKS_KEY} must count each link's batch axes")
        links = [
            _unpad(from_matlab(link, len(axes), int(rank and max(ranks))), rank, len(axes))
            for link, axes, rank in zip(links, layouts, ranks, strict=True)
        ]
    sources = {
        name: f"{variables.arrays[name]}, as [{', '.join(('...', *axes))}]"
        for name, axes in zip(names, layouts, strict=True)
    }
    if is_blocked:
        links[0], sources["direct"] = np.zeros_like(links[0]), BLOCKED
    has_batch = any(link.ndim > len(axes) for link, axes in zip(links, layouts, strict=True))
    reading = Reading(variables.format, sources, stored_axis if has_batch else "none", [])
    return form._make(links), reading


def without_padding(links: Any, variables: Variables) -> Any:
    """The links of a file that names no kind, with the batch axes that they were saved with."""
    ranks = variables.arrays.get(_RANKS_KEY)
    return links if ranks is None else list(map(_unpad, links, ranks.array.flat))


def written_batch_axis(variables: Variables) -> str:
    return "last" if variables.texts.get("batch_axis") == "last" else "first"


def _unpad(link: np.ndarray, rank: float, sample_axes: int = 2) -> np.ndarray:
    """Take off the leading axes that `save_channels` added for MATLAB."""
    while link.ndim - sample_axes > max(rank, 0) and len(link) == 1:
        link = link[0]
    return link
