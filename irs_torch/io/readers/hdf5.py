"""HDF5: plain, MATLAB v7.3 and Octave's ``save -hdf5``. Nothing outside the file is read."""

import math
from typing import Any, BinaryIO

import h5py
import numpy as np

from irs_torch.io.guards import OBJECT_BYTES, SizeBudget
from irs_torch.io.readers.contents import (
    Contents,
    Unread,
    cells,
    from_columns,
    from_parts,
    or_unread,
)

_OCTAVE_MARK, _MATLAB_MARK = "OCTAVE_NEW_FORMAT", "MATLAB_class"


def read(file: BinaryIO, budget: SizeBudget) -> Contents:
    is_matlab = file.read(6) == b"MATLAB"
    with h5py.File(file, "r") as root:
        reader = _Reader(root, budget, is_matlab)
        tree = reader.read(root)
    name = "MATLAB v7.3" if is_matlab else "HDF5"
    return Contents(name, tree, reader.from_matlab)


class _Reader:
    def __init__(self, root: h5py.File, budget: SizeBudget, from_matlab: bool) -> None:
        self.root, self.budget, self.from_matlab = root, budget, from_matlab
        self.seen: set[h5py.Group | h5py.Dataset] = set()

    def read(self, node: Any) -> Any:
        self.budget.charge(OBJECT_BYTES)
        self.from_matlab |= _MATLAB_MARK in node.attrs or _OCTAVE_MARK in node.attrs
        if "MATLAB_object_decode" in node.attrs:
            return Unread("a MATLAB object")
        if isinstance(node, h5py.Group):
            return self._group(node) if self._is_new(node) else Unread("a link to a group")
        if not isinstance(node, h5py.Dataset):
            return None
        if node.is_virtual or node.external:
            return Unread("its data are in another file")
        if node.shape is None:
            return None
        if node.attrs.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in node.attrs:
            return np.empty((0, 0))
        try:
            return self._dataset(node)
        except OSError:  # only now, since data may have been stored without an optional filter
            if missing := _missing_filters(node):
                return Unread(f"it needs HDF5 filter {missing[0]}; save it with gzip")
            raise

    def _is_new(self, container: Any) -> bool:
        """False for a container met before: links can form cycles."""
        is_new = container not in self.seen
        self.seen.add(container)
        return is_new

    def _group(self, group: h5py.Group) -> Any:
        members: dict[str, Any] = {}
        for name in group:
            if isinstance(name, bytes):
                members[name.decode(errors="backslashreplace")] = Unread("its name is not UTF-8")
            elif name not in ("#refs#", "#subsystem#"):
                members[name] = or_unread(self._member, group, name)
        if "MATLAB_sparse" in group.attrs:
            if unread := [part for part in members.values() if isinstance(part, Unread)]:
                return unread[0]
            rows, values = members.get("ir", np.empty(0, int)), members.get("data", np.empty(0))
            height = int(group.attrs["MATLAB_sparse"])
            return from_columns(height, members["jc"], rows, values, self.budget)
        return _octave_value(members) if _OCTAVE_MARK in group.attrs else members

    def _member(self, group: h5py.Group, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return Unread("links are not followed")
        return self.read(group[name])

    def _dataset(self, dataset: h5py.Dataset) -> Any:
        # A chunk is inflated whole, and may be larger than its dataset.
        count = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        self.budget.charge(count * dataset.dtype.itemsize)
        if h5py.check_string_dtype(dataset.dtype):
            return None if dataset.shape else dataset.asstr(errors="replace")[()]
        if h5py.check_ref_dtype(dataset.dtype) and self._is_new(dataset):
            if not all(references := np.ravel(dataset[()])):
                return Unread("it holds a null reference")
            items = [self.read(self.root[reference]) for reference in references]
            return cells(items, dataset.shape[::-1])
        if dataset.dtype.hasobject:
            return Unread("not an array of numbers")
        array = np.asarray(dataset[()])
        if dataset.attrs.get(_MATLAB_MARK) == b"char":
            return array.astype("<u2").tobytes().decode("utf-16-le", "replace")
        if array.dtype.names == ("real", "imag"):
            array = from_parts(array["real"], array["imag"])
        return array.T if self.from_matlab else array  # MATLAB is column-major


def _missing_filters(dataset: h5py.Dataset) -> list[int]:
    storage = dataset.id.get_create_plist()
    codes = (storage.get_filter(index)[0] for index in range(storage.get_nfilters()))
    return [code for code in codes if not h5py.h5z.filter_avail(code)]


def _octave_value(members: dict[str, Any]) -> Any:
    """Octave keeps each variable as a group of its type and its value."""
    kind, value = members["type"], members["value"]
    if kind == "cell" and isinstance(value, dict):
        shape = value.pop("dims")[::-1]
        return cells([value[key] for key in sorted(value, key=lambda key: int(key[1:]))], shape)
    if isinstance(value, Unread):
        return value
    if "string" in kind:
        return value.astype("u1").tobytes().decode(errors="replace") if np.ndim(value) else value
    if "sparse" in kind and isinstance(value, dict):
        return Unread("sparse in Octave's HDF5; save it with -v7")
    return None if "range" in kind or "function" in kind else value
