"""Files from ``torch.save``, loaded as data only."""

import pickle
import pickletools
import re
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import torch

from irs_torch.channels.links import Channels
from irs_torch.checks import HALF_PRECISION
from irs_torch.io.atomic import PathLike
from irs_torch.io.guards import DEFAULT_MAX_GIB, OBJECT_BYTES, FileError, SizeBudget, open_guarded
from irs_torch.io.readers.contents import Contents, cells

# PyTorch trusts these, but called with a number they allocate that many bytes.
_ALLOCATORS = re.compile(r"\S+ (bytearray|(Untyped|Typed)Storage)")


def load_torch_file(path: PathLike, *, max_gib: float = DEFAULT_MAX_GIB) -> Any:
    """What ``torch.save`` wrote, on the CPU: size-checked first, and with no code run."""
    path = Path(path).expanduser()
    with open_guarded(path) as file:
        if file.read(2) != b"PK":
            raise FileError(f"{path} is not a file from torch.save of PyTorch 1.6 or later")
        return _load(file, SizeBudget(path, max_gib))


def read(file: BinaryIO, budget: SizeBudget) -> Contents:
    tree = _as_tree(_load(file, budget), budget.fresh())
    return Contents("PyTorch .pt", tree if isinstance(tree, dict) else {"data": tree})


def _load(file: BinaryIO, budget: SizeBudget) -> Any:
    _check_archive(file, budget)
    file.seek(0)
    try:
        with (
            torch.serialization.safe_globals([Channels]),
            torch.sparse.check_sparse_tensor_invariants(),
        ):
            return torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        if culprit := re.search(r"GLOBAL (\S+)", str(error)):
            raise _not_plain_data(budget.path, culprit[1]) from None
        raise ValueError("its pickle is not plain data") from error


def _check_archive(file: BinaryIO, budget: SizeBudget) -> None:
    with zipfile.ZipFile(file) as archive:
        budget.charge(sum(entry.file_size for entry in archive.infolist()))
        pickles = [name for name in archive.namelist() if name.lower().endswith("/data.pkl")]
        if (
            len(pickles) != 1
            or pickles[0].replace("data.pkl", "constants.pkl") in archive.namelist()
        ):
            raise FileError(f"{budget.path} is not a file from torch.save")
        for opcode, argument, _ in pickletools.genops(archive.read(pickles[0])):
            if opcode.name == "GLOBAL" and _ALLOCATORS.fullmatch(str(argument)):
                raise _not_plain_data(budget.path, str(argument).replace(" ", "."))


def _not_plain_data(path: Path, culprit: str) -> FileError:
    return FileError(
        f"{path} holds a Python object ({culprit}) that is not safe to load; "
        "save only tensors, numbers and strings, in dicts and lists"
    )


def _as_tree(value: Any, budget: SizeBudget) -> Any:
    budget.charge(OBJECT_BYTES)
    if isinstance(value, Channels):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _as_tree(item, budget) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return cells([_as_tree(item, budget) for item in value])
    if isinstance(value, torch.Tensor):
        budget.charge(value.numel() * value.element_size())  # sparse or expanded, it grows here
        if value.dtype in HALF_PRECISION:
            value = value.to(torch.complex64 if value.is_complex() else torch.float32)
        return value.to_dense().numpy(force=True)
    return np.asarray(value) if isinstance(value, int | float | complex) else value
