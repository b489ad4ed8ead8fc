"""The states in a CSV, .mat or .npz file, with an account of how they were read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from irs_torch.io.account import give_account
from irs_torch.io.guards import FileError, open_guarded
from irs_torch.io.readers import read_variables
from irs_torch.io.states.columns import FORMS, Column, Reading, as_key, in_polar, states_of
from irs_torch.io.states.keys import TableKeys
from irs_torch.io.states.others import account_for, check_one_condition
from irs_torch.io.states.responses import Response, responses_of
from irs_torch.io.states.text import read_columns

_ARRAY_FILES = (".mat", ".npz", ".npy", ".pt", ".h5", ".hdf5")
_MAX_BYTES = 2**24
_ASSUMED = {"": "", "phase": ", and no imaginary part", "magnitude": ", and a magnitude of 1"}


def read_states(path: Path, keys: TableKeys) -> np.ndarray:
    with _naming(path):
        return states_in(_columns(path, keys), keys, path)


def states_in(columns: list[Column], keys: TableKeys, origin: Path | None) -> np.ndarray:
    """``origin`` is None for lists that stand in no file of their own."""
    columns, picked = keys.applied(columns)
    check_one_condition(columns)
    reading = states_of(columns)
    labels, left_out = account_for(columns, reading)
    if origin or left_out:
        used = [*_used(reading, labels, picked), in_polar(reading.states)]
        give_account(origin or "the surface", used, left_out)
    return reading.states


def read_responses(path: Path, keys: TableKeys) -> list[Response]:
    """The states of a table that has several frequencies."""
    with _naming(path):
        columns, picked = keys.applied(_columns(path, keys))
        responses, reading, labels, left_out = responses_of(columns)
    give_account(path, _used(reading, labels, picked), left_out)
    return responses


def _used(reading: Reading, labels: Sequence[Column], picked: Sequence[str]) -> list[str]:
    columns = ", ".join(f"{c.name!r} as {c.description}" for c in [*labels, *reading.columns])
    count = len(reading.states)
    rows = f"the {count} rows where {' and '.join(picked)}" if picked else f"all {count} rows"
    return [f"{rows}, with {columns}" + _ASSUMED[reading.lacks]]


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except ValueError as error:
        has_keys = "`columns:" in str(error) or "`rows:" in str(error)
        where = f". Such keys go in the surface's YAML, beside `table: {as_key(path.name)}`"
        raise FileError(f"{path}: {error}{where * has_keys}") from None


def _columns(path: Path, keys: TableKeys) -> list[Column]:
    if path.suffix.lower() in _ARRAY_FILES:
        variables = read_variables(path, max_gib=1.0)
        if not variables.arrays:
            raise ValueError(f"{FORMS}; found {variables}")
        return [Column(name, variable.array) for name, variable in variables.arrays.items()]
    with open_guarded(path) as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"over {_MAX_BYTES // 2**20} MiB, too large for a table of states")
    return read_columns(data, keys)
