"""NumPy's .npz archives and .npy arrays, without their pickles."""

import io
import math
import zipfile
from typing import IO, Any, BinaryIO

from numpy.lib import format as npy

from irs_torch.io.guards import SizeBudget
from irs_torch.io.readers.contents import Contents, Unread
from irs_torch.io.readers.variables import stem_of


def read(file: BinaryIO, budget: SizeBudget) -> Contents:
    if file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        return Contents("NumPy .npy", {stem_of(budget.path): _read_array(file, size, budget)})
    tree = {}
    with zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            if entry.filename.endswith(".npy"):
                with archive.open(entry) as member:
                    value = _read_array(member, entry.file_size, budget)
                tree[entry.filename.removesuffix(".npy")] = value
    return Contents("NumPy .npz", tree)


def _read_array(member: IO[bytes], stored_bytes: int, budget: SizeBudget) -> Any:
    budget.charge(stored_bytes)
    is_version_1 = npy.read_magic(member) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(member)
    if dtype.hasobject:
        return Unread("pickled objects could run code")
    if math.prod(shape) * dtype.itemsize != stored_bytes - member.tell():
        raise ValueError("an array's header and data differ in size")
    member.seek(0)
    array = npy.read_array(member, allow_pickle=False)
    return str(array) if dtype.kind == "U" and not shape else array
