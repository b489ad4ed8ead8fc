"""Files from ``torch.save``, loaded as data only."""

import pickle
import pickletools
import re
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import torch

import irs_torch.channels.cascaded  # noqa: F401  (it registers the last of the classes)
from irs_torch.channels.links import Channels, registered_classes
from irs_torch.checks import HALF_PRECISION
from irs_torch.io.atomic import PathLike
from irs_torch.io.guards import DEFAULT_MAX_GIB, OBJECT_BYTES, FileError, SizeBudget, open_guarded
from irs_torch.io.kinds import KIND_KEY
from irs_torch.io.readers.contents import Contents, cells, charge_sparse, or_unread
from irs_torch.io.versions import FORMAT_VERSION, VERSION_KEY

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
    found: list[Channels] = []
    tree = _as_tree(_load(file, budget), expanded := budget.fresh(), found)
    tree = tree if isinstance(tree, dict) else {"data": tree}
    # Only a whole file can record a kind. Without it, users or subcarriers would pass for a batch.
    if kinded := [channels for channels in found if type(channels) is not Channels]:
        kind = kinded[0].kind
        if len(found) > 1 or tree.keys() & {*Channels._fields, "cascade"}:
            raise FileError(
                f"{budget.path} holds {kind} channels beside others; "
                "save them in a file of their own"
            )
        marks = {"format": "irs-torch channels", VERSION_KEY: FORMAT_VERSION, KIND_KEY: kind}
        tree |= _as_tree(kinded[0]._asdict() | marks | {"batch_axis": "first"}, expanded, [])
    return Contents("PyTorch .pt", tree)


def _load(file: BinaryIO, budget: SizeBudget) -> Any:
    protocol = _check_archive(file, budget)
    file.seek(0)
    try:
        with (
            torch.serialization.safe_globals([*registered_classes()]),
            torch.sparse.check_sparse_tensor_invariants(),
        ):
            return torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        if culprit := re.search(r"GLOBAL (\S+)", str(error)):
            raise _not_plain_data(budget.path, culprit[1]) from None
        if protocol != 2:
            raise FileError(
                f"{budget.path} was saved with pickle_protocol={protocol or '0 or 1'}, which "
                "PyTorch cannot load safely; save it again without that argument"
            ) from None
        raise ValueError("its pickle is not plain data") from error


def _check_archive(file: BinaryIO, budget: SizeBudget) -> int | None:
    """Return the pickle's protocol, if it states one."""
    protocol = None
    with zipfile.ZipFile(file) as archive:
        budget.charge(sum(entry.file_size for entry in archive.infolist()))
        pickles = [name for name in archive.namelist() if name.lower().endswith("/data.pkl")]
        if (
            len(pickles) != 1
            or pickles[0].replace("data.pkl", "constants.pkl") in archive.namelist()
        ):
            raise FileError(f"{budget.path} is not a file from torch.save")
        for opcode, argument, _ in pickletools.genops(archive.read(pickles[0])):
            if opcode.name == "PROTO":
                protocol = argument
            if opcode.name == "GLOBAL" and _ALLOCATORS.fullmatch(str(argument)):
                raise _not_plain_data(budget.path, str(argument).replace(" ", "."))
    return protocol


def _not_plain_data(path: Path, culprit: str) -> FileError:
    return FileError(
        f"{path} holds a Python object ({culprit}) that is not safe to load; "
        "save only tensors, numbers and strings, in dicts and lists"
    )


def _as_tree(value: Any, budget: SizeBudget, found: list[Channels]) -> Any:
    """All channels are added to ``found``, and only the plain ones stay in the tree."""
    budget.charge(OBJECT_BYTES)
    if isinstance(value, Channels):
        found.append(value)
        value = value._asdict() if type(value) is Channels else {}
    if isinstance(value, dict):
        return {key: _as_tree(item, budget, found) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return cells([_as_tree(item, budget, found) for item in value])
    if isinstance(value, torch.Tensor):
        return or_unread(_as_array, value, budget)
    return np.asarray(value) if isinstance(value, int | float | complex) else value


def _as_array(tensor: torch.Tensor, budget: SizeBudget) -> Any:
    if tensor.layout == torch.strided:
        budget.charge(tensor.numel() * tensor.element_size())  # an expanded one grows here
    elif too_large := charge_sparse(tensor.shape, tensor.element_size(), budget):
        return too_large
    if tensor.dtype in HALF_PRECISION:
        tensor = tensor.to(torch.complex64 if tensor.is_complex() else torch.float32)
    return tensor.to_dense().numpy(force=True)
