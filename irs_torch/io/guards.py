"""What all readers of binary files share: a limit on the size, and errors of one clear line."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

DEFAULT_MAX_GIB = 4.0
OBJECT_BYTES = 512  # what a cell, field or variable costs in Python, however little it holds


class FileError(ValueError):
    """A file that cannot be used, with a message meant for the user."""


class SizeBudget:
    """Counts the bytes a file expands to. Readers charge it before they allocate."""

    def __init__(self, path: Path, max_gib: float) -> None:
        if not isinstance(max_gib, int | float) or not max_gib > 0:
            raise FileError(f"--max-gib (max_gib) must be a positive number, got {max_gib!r}")
        self.path, self.max_gib, self.spent = path, max_gib, 0

    def charge(self, size: int) -> None:
        if size < 0:
            raise ValueError("a negative size")
        self.spent += size
        if self.spent > self.max_gib * 2**30:
            raise FileError(
                f"{self.path} would expand to at least {self.spent / 2**30:.3g} GiB, over the "
                f"limit of {self.max_gib:g} GiB; if you trust it, raise --max-gib (max_gib)"
            )

    def fresh(self) -> "SizeBudget":
        """A new budget with the same limit, to count another form of the same data."""
        return SizeBudget(self.path, self.max_gib)


@contextmanager
def open_guarded(path: Path) -> Iterator[BinaryIO]:
    """Open a file for a parser, and turn whatever the parser raises into a `FileError`."""
    try:
        if path.exists() and not path.is_file():
            raise FileError(f"cannot read {path}: it is not a file")
        file = path.open("rb")
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from None
    with file, warnings.catch_warnings(action="ignore"):
        if not file.peek(1):
            raise FileError(f"{path} is empty")
        try:
            yield file
        except (FileError, MemoryError):  # a sound file may be too large for what is left
            raise
        except Exception as error:  # parsers raise every kind of exception on damaged bytes
            raise FileError(f"{path} is truncated or damaged: {cause_of(error)}") from error


def cause_of(error: Exception) -> str:
    return textwrap.shorten(str(error), 80, placeholder=" ...") or type(error).__name__
