"""Solutions to and from .npz and .mat files."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from irs_torch.checks import as_tensor
from irs_torch.io.array_files import (
    Settings,
    check_suffix,
    move_batch_last,
    read_settings,
    write_arrays,
    written_kind,
)
from irs_torch.io.atomic import PathLike
from irs_torch.io.guards import DEFAULT_MAX_GIB, FileError
from irs_torch.io.matching.layouts import move_batch_first
from irs_torch.io.readers import read_variables
from irs_torch.io.readers.variables import Variables
from irs_torch.solvers.base import Solution

_SAMPLE_AXES = {"theta": 1, "precoder": 2, "se": 0, "history": 1, "codes": 1}


class SavedSolution(NamedTuple):
    """All that a solution file holds. ``codes`` is None unless the surface has few bits."""

    solution: Solution
    settings: dict[str, Any]
    codes: Tensor | None


def save_solution(
    path: PathLike,
    solution: Solution,
    *,
    settings: Settings,
    codes: Tensor | None = None,
    overwrite: bool = False,
) -> None:
    """Write a solution to .npz, or to .mat with the batch last.

    Args:
        path: the file, ending in .npz or .mat.
        solution: what a solver returned.
        settings: a flat dict of strings, numbers, bools and None that records the run.
        codes: for a few-bit surface, each element's integer phase code, ``[..., Mi]``.
        overwrite: whether to replace an existing file.
    """
    arrays = {name: field.numpy(force=True) for name, field in solution._asdict().items()}
    if codes is not None:
        arrays["codes"] = as_tensor("codes", codes).numpy(force=True)
        if arrays["codes"].dtype.kind not in "iu" or codes.shape != solution.theta.shape:
            raise ValueError(
                f"codes must be integers of theta's shape {list(solution.theta.shape)}, "
                f"got {codes.dtype} {list(codes.shape)}"
            )
    if check_suffix(path) == ".mat":
        arrays = {
            name: move_batch_last(array, _SAMPLE_AXES[name]) for name, array in arrays.items()
        }
        arrays["se"] = np.atleast_2d(arrays["se"])  # a row, with the batch last like the rest
        arrays["batch_shape"] = np.array(solution.se.shape, int)
    write_arrays(path, "solution", arrays, settings, overwrite)


def load_solution(path: PathLike, *, max_gib: float = DEFAULT_MAX_GIB) -> SavedSolution:
    """Read back what `save_solution` wrote."""
    variables = read_variables(Path(path).expanduser(), max_gib)
    if written_kind(variables) != "solution":
        raise FileError(f"{path} is not a solution written by irs-torch. Found {variables}.")
    try:
        solution = Solution(*(_field(name, variables) for name in Solution._fields))
        codes = _field("codes", variables) if "codes" in variables.arrays else None
        return SavedSolution(solution, read_settings(variables), codes)
    except (LookupError, ValueError, TypeError) as error:
        raise FileError(f"{path} is not a whole solution ({error}). Found {variables}.") from None


def _field(name: str, variables: Variables) -> Tensor:
    array, sample_axes = variables.arrays[name].array, _SAMPLE_AXES[name]
    if variables.texts["batch_axis"] == "last":
        # MATLAB gives every array two axes, and leaves out trailing ones of length 1.
        batch = variables.arrays["batch_shape"].array.ravel().tolist()
        array = move_batch_first(array.reshape([*array.shape[:sample_axes], *batch]), sample_axes)
    return as_tensor(name, array)
