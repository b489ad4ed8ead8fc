"""What a reader of measurements is told, and what it returns."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from irs_torch.io.guards import DEFAULT_MAX_GIB, FileError, SizeBudget
from irs_torch.io.measurements.hexadecimal import HexForm

_ENTRY_BYTES = 128  # an entry of a pattern, with the copies that a fit makes


class Meaning(NamedTuple):
    """What the user says of a file, beyond the names of the responses and the patterns.

    Attributes:
        bits: how many bits of a hexadecimal pattern set one element.
    """

    responses_as: str | None = None
    where: str | None = None
    hex_order: str | None = None
    bits: int = 1
    max_gib: float = DEFAULT_MAX_GIB

    @property
    def picks(self) -> list[tuple[str, str]]:
        pairs = [] if self.where is None else [it.partition("=") for it in self.where.split(",")]
        if not all(name.strip() and sign for name, sign, _ in pairs):
            raise ValueError(
                f"--where takes NAME=VALUE, as in position=3,ghz=5.8; got {self.where!r:.40}"
            )
        return [(name.strip(), value.strip()) for name, _, value in pairs]

    def check_size(self, path: Path, rows: int, width: int) -> None:
        most = int(SizeBudget(path, self.max_gib).max_gib * 2**30 / _ENTRY_BYTES)
        if rows * width > most:
            raise FileError(
                f"{path} has {rows:,} rows of {width:,} entries, over the limit of {most:,} "
                "entries in all; use fewer rows, or raise --max-gib"
            )


class Measurements(NamedTuple):
    """What the file holds.

    Attributes:
        responses: ``[batch, T, (F), (U), Mr, Mt]``; complex, or else linear powers.
        settings: the patterns as they are stored, ``[T, Mi]``; they may be the states' indices.
        grid: the shape of one stored pattern.
        by_columns: whether the elements run down its columns first, as in MATLAB.
        reading: for each flag, how its variable was used.
        left_out: what was not used, though it varies with the patterns.
        separator: what stands between the elements of a printed pattern.
    """

    responses: Tensor
    settings: Tensor
    kind: str
    grid: tuple[int, ...]
    by_columns: bool
    reading: dict[str, str]
    left_out: tuple[str, ...] = ()
    separator: str | None = None
    hex_form: HexForm | None = None

    def as_stored(self, values: Tensor) -> np.ndarray:
        """A value for each element, ``[Mi]``, in the form of a stored pattern."""
        array = values.numpy(force=True)
        if self.hex_form:
            return np.array(self.hex_form.write(array))
        return array.reshape(self.grid, order="F" if self.by_columns else "C")


def no_such_rows(path: Path, name: str, value: str, present: Sequence[Any]) -> FileError:
    return FileError(f"{path} has no rows with {name} = {value:.40}; it has {some_of(present)}")


def varying(name: str, values: Sequence[Any]) -> str:
    """An entry for the account, on something that differs between the rows."""
    return (
        f"{name:.60}, which takes {len(values):,} values ({some_of(values)}); if the link "
        "changes with it, pick one with --where"
    )


def some_of(values: Sequence[Any], most: int = 4) -> str:
    shown = [" ".join(f"{x}".split())[:32] or "an empty cell" for x in values[:most]]
    return ", ".join(shown + ["..."] * (len(values) > most))
