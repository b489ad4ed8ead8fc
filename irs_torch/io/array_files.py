"""The .npz and .mat files that irs-torch writes: named arrays, settings and a version."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from irs_torch.io.atomic import PathLike, atomic_write
from irs_torch.io.readers.variables import Variables
from irs_torch.io.versions import FORMAT_VERSION, VERSION_KEY, check_version

Settings = Mapping[str, Any]

_MAT_VARIABLE_BYTES = 2**31


def check_suffix(path: PathLike) -> str:
    """``.npz`` or ``.mat``, whichever an output path ends in."""
    if (suffix := Path(path).suffix.lower()) not in (".npz", ".mat"):
        raise ValueError(f"cannot write {path}: the name must end in .npz or .mat")
    return suffix


def write_arrays(
    path: PathLike,
    kind: str,
    arrays: Mapping[str, np.ndarray | str],
    settings: Settings,
    overwrite: bool,
    version: int = FORMAT_VERSION,
) -> None:
    """Write a ``channels`` or ``solution`` file, whose arrays have the batch last if .mat."""
    is_mat = check_suffix(path) == ".mat"
    plain = {_check_key(key): _plain_value(key, value) for key, value in settings.items()}
    fields: dict[str, Any] = {
        **arrays,
        "format": f"irs-torch {kind}",
        VERSION_KEY: version,
        "batch_axis": "last" if is_mat else "first",
        "settings_json" if is_mat else "settings": json.dumps(plain),
    }
    if is_mat and any(np.asarray(array).nbytes >= _MAT_VARIABLE_BYTES for array in arrays.values()):
        raise ValueError(f"cannot write {path}: a .mat variable holds under 2 GiB; use .npz")
    with atomic_write(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
        if is_mat:
            from scipy.io import savemat

            fields["settings"] = {key: _matlab_value(value) for key, value in plain.items()}
            savemat(file, fields, long_field_names=True, oned_as="column")
        else:
            np.savez(file, **fields)


def written_kind(variables: Variables) -> str | None:
    """``channels`` or ``solution`` if irs-torch wrote the file, after checking its version."""
    writer, _, kind = variables.texts.get("format", "").partition(" ")
    if writer != "irs-torch":
        return None
    version = variables.arrays.get(VERSION_KEY)
    is_scalar = version is not None and version.array.size == 1
    check_version(variables.path, version.array.item() if version and is_scalar else None)
    return kind


def read_settings(variables: Variables) -> dict[str, Any]:
    return json.loads(variables.texts.get("settings_json") or variables.texts["settings"])


def to_matlab(array: np.ndarray, sample_axes: int) -> np.ndarray:
    """``[..., F, rows, columns]`` as rows × columns × F × ..., so that each page is a matrix."""
    return np.moveaxis(array, _sample_order(sample_axes), range(sample_axes))


def from_matlab(array: np.ndarray, sample_axes: int, batch_axes: int) -> np.ndarray:
    """The inverse of `to_matlab`. MATLAB leaves out trailing axes of length 1, down to two."""
    rank = sample_axes + batch_axes
    while array.ndim > rank and array.shape[-1] == 1:
        array = array[..., 0]
    array = array.reshape(array.shape + (1,) * (rank - array.ndim))
    return np.moveaxis(array, range(sample_axes), _sample_order(sample_axes))


def _sample_order(sample_axes: int) -> list[int]:
    axes = list(range(-sample_axes, 0))
    return axes[-2:] + axes[:-2]


def _check_key(key: Any) -> str:
    if not isinstance(key, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", key):
        raise ValueError(f"a setting's name must be a MATLAB name such as power_dbm, got {key!r}")
    return key


def _plain_value(key: str, value: Any) -> str | float | None:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str | int | float | None):
        raise ValueError(f"setting {key} must be a string, number, bool or None, got {value!r:.40}")
    return value


def _matlab_value(value: str | float | None) -> Any:
    if value is None:
        return np.empty((0, 0))
    if type(value) is int:  # MATLAB would round every formula that an integer type enters
        return float(value) if abs(value) <= 2**53 else str(value)
    return value
