"""The version stamp that every written file carries."""

from pathlib import Path
from typing import Any

VERSION_KEY = "format_version"
FORMAT_VERSION = 1


def check_version(path: Path, version: Any) -> None:
    """Refuse a file from a newer release, whose contents may mean something else."""
    if type(version) not in (int, float) or not version >= 1 or version % 1:
        raise ValueError(f"{path}: {VERSION_KEY} must be a positive integer, got {version!r:.40}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has {VERSION_KEY} {version:g}, but this release reads up to "
            f"{FORMAT_VERSION}; upgrade irs-torch"
        )
