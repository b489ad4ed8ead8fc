"""What a reader returns, whatever the format."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from irs_torch.io.guards import FileError, SizeBudget, cause_of
from irs_torch.numerics.memory import is_allocation_failure


class Contents(NamedTuple):
    """A file as a tree of dicts, `cells`, arrays, strings, `Unread` and None (no data).

    MATLAB's arrays have their axes in the order that MATLAB shows.
    """

    format: str
    tree: dict[str, Any]
    from_matlab: bool = False


class Unread(NamedTuple):
    """Stands for a variable that may hold numbers but is not safe or not possible to read."""

    reason: str


def or_unread(read: Callable[..., Any], *arguments: Any) -> Any:
    """One variable's value. If its parser fails, the rest of the file is still of use."""
    try:
        return read(*arguments)
    except Exception as error:
        if isinstance(error, FileError | RecursionError) or is_allocation_failure(error):
            raise
        return Unread(cause_of(error))


def charge_sparse(shape: Sequence[int], itemsize: int, budget: SizeBudget) -> Unread | None:
    """Charge the dense form, unless that would leave the other variables less than it takes."""
    size = math.prod(map(int, shape)) * itemsize
    if budget.spent + 2 * size > budget.max_gib * 2**30:
        return Unread(f"sparse, and {size / 2**30:.3g} GiB in full; raise --max-gib to read it")
    budget.charge(size)
    return None


def cells(items: Sequence[Any], shape: Sequence[int] = (-1,)) -> np.ndarray:
    """A cell array or list, from its items in MATLAB's column-major order."""
    return np.fromiter(items, object, len(items)).reshape(shape, order="F")


def from_triplets(
    shape: Sequence[int], rows: Any, columns: Any, values: np.ndarray, budget: SizeBudget
) -> np.ndarray | Unread:
    """The dense form of a sparse matrix."""
    if too_large := charge_sparse(shape, values.itemsize, budget):
        return too_large
    dense = np.zeros(shape, values.dtype)
    dense[rows, columns] = values
    return dense


def from_columns(
    height: int, starts: np.ndarray, rows: np.ndarray, values: np.ndarray, budget: SizeBudget
) -> np.ndarray | Unread:
    """The dense form of a matrix in MATLAB's compressed sparse columns."""
    count = min(len(values), int(starts[-1]))
    columns = np.searchsorted(starts, np.arange(count), side="right") - 1
    return from_triplets((height, len(starts) - 1), rows[:count], columns, values[:count], budget)


def from_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    array = real.astype(np.result_type(real, imaginary, np.complex64))
    array.imag = imaginary
    return array
