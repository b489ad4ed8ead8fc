"""Marks the keys of a config that an earlier format lacks. ``io/versions.py`` reads the marks."""

from dataclasses import field
from typing import Any

NEWER = "newer"


def newer_field(default: Any, contents: str = "newer key", **options: Any) -> Any:
    """A config key that format 1 lacks. It is not written at its default.

    Args:
        contents: the entry of ``INTRODUCED_IN`` that gives the version which has the key.
        options: for ``dataclasses.field``.
    """
    return field(default=default, metadata={NEWER: contents}, **options)
