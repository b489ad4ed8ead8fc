"""The version stamp that every written file carries."""

import json
from collections.abc import Iterator
from dataclasses import Field, fields, is_dataclass
from pathlib import Path
from typing import Any

from irs_torch.channels.links import Channels
from irs_torch.newer import NEWER
from irs_torch.newer import newer_field as newer_field
from irs_torch.surfaces.base import Surface
from irs_torch.surfaces.dispersive import DispersiveSurface

VERSION_KEY = "format_version"
FORMAT_VERSION = 1
"""The version of a file that has none of the contents below."""
INTRODUCED_IN = {
    "own solver": 2,
    "adaptive solver": 2,
    "newer key": 2,
    "channel kind": 2,
    "surface": 2,
    "choice of users": 3,
    "step rule": 3,
    "surface with its own channel": 3,
    "newer training key": 3,
    "newer file option": 3,
    "cascaded channels": 3,
    "estimator": 3,
    "newer scenario key": 4,
    "links behind the surface": 4,
    "uncoupled links": 4,
    "orders of physics": 4,
    "objective": 4,
    "users on a band": 4,
    "draws": 4,
    "swept position": 4,
    "outage": 4,
    "dispersive surface": 4,
    "power limits": 4,
    "rounding in steps": 4,
    "said meaning": 4,
    "power measurements": 4,
}
"""Contents that earlier releases would misread, each with the first version that may hold it."""
NEWEST_VERSION = max(INTRODUCED_IN.values())


def version_for(*contents: str) -> int:
    """The lowest version that holds these contents, so that the most releases read the file."""
    return max((INTRODUCED_IN[name] for name in contents), default=FORMAT_VERSION)


def newer_contents(channels: Channels | None = None, surface: Surface | None = None) -> list[str]:
    """The entries of ``INTRODUCED_IN`` that these channels and this surface bring to a file."""
    axes = set(() if channels is None else channels.inner_axes)
    found = {
        "users on a band": {"F", "U"} <= axes,
        "draws": "D" in axes,
        "dispersive surface": isinstance(surface, DispersiveSurface),
    }
    return [name for name, applies in found.items() if applies]


def as_record(config: Any) -> dict[str, Any]:
    """A dataclass as plain values, as they would be read back from a file."""

    def expanded(value: Any) -> Any:
        return (
            {key.name: part for key, part in _written(value)} if is_dataclass(value) else str(value)
        )

    return json.loads(json.dumps(config, default=expanded))


def version_of(config: Any) -> int:
    """The lowest version that holds :func:`as_record` of this dataclass."""
    versions = [
        version_for(key.metadata[NEWER]) if NEWER in key.metadata else version_of(part)
        for key, part in (_written(config) if is_dataclass(config) else ())
    ]
    if getattr(config, "has_newer_values", False):
        versions.append(version_for("newer key"))
    if getattr(config, "needs_format_3", False):
        versions.append(version_for("newer file option"))
    if getattr(config, "says_meaning", False):
        versions.append(version_for("said meaning"))
    if getattr(config, "serves_behind", False):
        versions.append(version_for("links behind the surface"))
    return max(versions, default=FORMAT_VERSION)


def _written(config: Any) -> Iterator[tuple[Field[Any], Any]]:
    for key in fields(config):
        if NEWER not in key.metadata or getattr(config, key.name) != key.default:
            yield key, getattr(config, key.name)


def check_version(path: Path, version: Any) -> None:
    """Refuse a file from a newer release, whose contents may mean something else."""
    if type(version) not in (int, float) or not version >= 1 or version % 1:
        raise ValueError(f"{path}: {VERSION_KEY} must be a positive integer, got {version!r:.40}")
    if version > NEWEST_VERSION:
        raise ValueError(
            f"{path} has {VERSION_KEY} {version:g}, but this release reads up to "
            f"{NEWEST_VERSION}; upgrade irs-torch"
        )
