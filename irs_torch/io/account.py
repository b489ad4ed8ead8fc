"""An account of a file: what was read from it, and what was left out that could matter."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class LeftOutWarning(UserWarning):
    """A file holds something that was not used, and that could change the result."""


class Account(NamedTuple):
    """Each entry is a phrase that a user can check against the file.

    Attributes:
        is_described: whether the commands print ``used`` in their own way.
    """

    file: str
    used: tuple[str, ...]
    left_out: tuple[str, ...]
    is_described: bool

    @property
    def lines(self) -> list[str]:
        used = () if self.is_described else self.used
        return [
            *(f"{self.file}: used {each}" for each in used),
            *(f"{self.file}: left out {each}" for each in self.left_out),
        ]


_reader: ContextVar[tuple[list[Account], Callable[[str], None]] | None] = ContextVar(
    "reader", default=None
)


def give_account(
    file: object, used: Sequence[str], left_out: Sequence[str] = (), *, is_described: bool = False
) -> None:
    """A command shows it once. In Python, what was left out is a warning."""
    account = Account(str(file), tuple(used), tuple(left_out), is_described)
    if (reader := _reader.get()) is None:
        if left_out:
            warnings.warn(f"{file}: left out {'; '.join(left_out)}", LeftOutWarning, stacklevel=3)
    elif account not in reader[0]:
        reader[0].append(account)
        for line in account.lines:
            reader[1](line)


@contextmanager
def collecting(show: Callable[[str], None]) -> Iterator[None]:
    token = _reader.set(([], show))
    try:
        yield
    finally:
        _reader.reset(token)


def collected() -> list[dict[str, object]]:
    """The accounts so far, for JSON."""
    accounts = reader[0] if (reader := _reader.get()) else []
    return [{"file": a.file, "used": a.used, "left_out": a.left_out} for a in accounts]
