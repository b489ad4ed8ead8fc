"""The version stamp that every written file carries."""

from pathlib import Path
from typing import Any

VERSION_KEY = "format_version"
FORMAT_VERSION = 1
"""That of a file with none of the contents below."""
INTRODUCED_IN = {"own solver": 2}
"""Contents that earlier releases would misread, each with the version that they refuse it by."""
NEWEST_VERSION = max(INTRODUCED_IN.values())


def version_for(*contents: str) -> int:
    """The lowest version that holds these contents, so that the most releases read the file."""
    return max((INTRODUCED_IN[name] for name in contents), default=FORMAT_VERSION)


def check_version(path: Path, version: Any) -> None:
    """Refuse a file from a newer release, whose contents may mean something else."""
    if type(version) not in (int, float) or not version >= 1 or version % 1:
        raise ValueError(f"{path}: {VERSION_KEY} must be a positive integer, got {version!r:.40}")
    if version > NEWEST_VERSION:
        raise ValueError(
            f"{path} has {VERSION_KEY} {version:g}, but this release reads up to "
            f"{NEWEST_VERSION}; upgrade irs-torch"
        )
