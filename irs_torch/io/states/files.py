"""The states in a CSV, .mat or .npz file."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from irs_torch.io.guards import FileError, open_guarded
from irs_torch.io.readers import read_variables
from irs_torch.io.states.columns import FORMS, Column, states_of
from irs_torch.io.states.responses import Response, responses_of
from irs_torch.io.states.text import read_columns

_ARRAY_FILES = (".mat", ".npz", ".npy", ".pt", ".h5", ".hdf5")
_MAX_BYTES = 2**24

Read = TypeVar("Read")


def read_states(path: Path) -> np.ndarray:
    return _read(path, states_of)


def read_responses(path: Path) -> list[Response]:
    """The states of a table that has several frequencies."""
    return _read(path, responses_of)


def _read(path: Path, interpret: Callable[[list[Column]], Read]) -> Read:
    try:
        return interpret(_columns(path))
    except FileError:
        raise
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None


def _columns(path: Path) -> list[Column]:
    if path.suffix.lower() in _ARRAY_FILES:
        variables = read_variables(path, max_gib=1.0)
        if not variables.arrays:
            raise ValueError(f"{FORMS}; found {variables}")
        return [Column(name, variable.array) for name, variable in variables.arrays.items()]
    with open_guarded(path) as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"over {_MAX_BYTES // 2**20} MiB, too large for a table of states")
    return read_columns(data)
