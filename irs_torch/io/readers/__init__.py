"""One reader for each file format, chosen by the file's first bytes and not by its name."""

import io
import re
import zipfile
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from irs_torch.io.account import give_account
from irs_torch.io.guards import FileError, SizeBudget, open_guarded
from irs_torch.io.readers.variables import Variables

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    b"Octave-1-": "in Octave's binary format; save it with `save -v7`",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with `git lfs pull`",
    b"\x80": "a pickle, which could run code; save it with numpy.savez or a current torch.save",
}


def read_variables(path: Path, max_gib: float) -> Variables:
    """Everything in a .mat, Octave, .npz, .npy, .pt or HDF5 file, by dotted name."""
    budget = SizeBudget(path, max_gib)
    with open_guarded(path) as file:
        # Imported on demand, so that an .npz waits for neither SciPy nor h5py.
        reader = import_module(f"{__name__}.{_reader_name(path, file)}")
        file.seek(0)
        variables = Variables(reader.read(file, budget), budget.fresh())
    if variables.unread:
        give_account(path, [], variables.skipped)
    return variables


def _is_hdf5(file: BinaryIO) -> bool:
    """The data may follow a user block, whose size is a power of two from 512 bytes."""
    size = file.seek(0, io.SEEK_END)
    for offset in (0, *(2**power for power in range(9, size.bit_length()))):
        file.seek(offset)
        if file.read(len(_HDF5)) == _HDF5:
            return True
    return False


def _reader_name(path: Path, file: BinaryIO) -> str:
    head = file.read(4096)
    if _is_hdf5(file):
        return "hdf5"
    if head.startswith(b"\x93NUMPY"):
        return "npz"
    if head.startswith(b"PK"):
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
        if any(name.endswith("/data.pkl") for name in names):
            return "pytorch"
        if any(name.endswith(".npy") for name in names):
            return "npz"
    for magic, reason in _REFUSED.items():
        if head.startswith(magic):
            raise FileError(f"{path} is {reason}")
    is_version_4 = path.suffix.lower() == ".mat" and re.match(rb"(?s)..\0\0|\0\0", head)
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI") or is_version_4:
        return "matlab"
    if re.search(rb"[#%] name: .*\n[#%] type: ", head):
        return "octave_text"
    raise FileError(f"{path} is not a MATLAB, Octave, NumPy, PyTorch .pt or HDF5 file")
