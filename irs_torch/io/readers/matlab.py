"""MATLAB's formats up to v7. SciPy reads them, but believes any header, so those are checked."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse
from scipy.io import loadmat, matlab

from irs_torch.io.guards import OBJECT_BYTES, SizeBudget
from irs_torch.io.readers.contents import (
    Contents,
    Unread,
    cells,
    from_columns,
    from_triplets,
    or_unread,
)

# Codes from MathWorks' "MAT-File Format": the types of elements, then the classes of arrays.
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _SINGLE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 7, 16, 17
_IS_COMPLEX = 0x800
_HEADER_BYTES, _TAG_BYTES = 128, 8


def read(file: BinaryIO, budget: SizeBudget) -> Contents:
    budget.fresh().charge(file.seek(0, io.SEEK_END))
    version, _ = matlab.matfile_version(file)
    if version == 2:
        raise ValueError("a v7.3 header with no HDF5 data")
    file.seek(0)
    data = file.read()
    tree = {} if version else _variables(data, budget)
    for piece in _checked_pieces(data, budget) if version else ():
        if isinstance(found := or_unread(_variables, piece, budget), Unread):
            found = {name: found for name, *_ in matlab.whosmat(io.BytesIO(piece))}
        tree |= found
    return Contents("MATLAB .mat", tree, from_matlab=True)


def _variables(data: bytes, budget: SizeBudget) -> dict[str, Any]:
    found = loadmat(io.BytesIO(data), spmatrix=False).items()
    return {name: _as_tree(value, budget) for name, value in found if not name.startswith("__")}


def _checked_pieces(data: bytes, budget: SizeBudget) -> Iterator[bytes]:
    """Each variable as an uncompressed file of its own, charged and found well-formed."""
    header, inflated = data[:_HEADER_BYTES], budget.fresh()
    order = "<" if header.endswith(b"IM") else ">"
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        matrix = _inflate(body, order, inflated) if kind == _COMPRESSED else body
        _check_matrix(matrix, order, budget)
        yield b"".join([header, struct.pack(f"{order}II", _MATRIX, len(matrix)), matrix])


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # up to four bytes are packed into the tag
            kind, body, size = kind & 0xFFFF, data[4 : 4 + (kind >> 16)], 0
        elif len(body := data[_TAG_BYTES : _TAG_BYTES + size]) < size and kind != _MATRIX:
            # Octave overstates the size of some arrays, so only their data must be whole.
            raise ValueError("it ends inside a variable")
        yield kind, body
        data = data[_TAG_BYTES + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _inflate(body: memoryview, order: str, budget: SizeBudget) -> memoryview:
    _, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, _TAG_BYTES))
    budget.charge(size)
    stream = zlib.decompressobj()
    # One byte to spare lets zlib reach the checksum.
    return memoryview(stream.decompress(body, _TAG_BYTES + size + 1))[_TAG_BYTES:]


def _check_matrix(matrix: memoryview, order: str, budget: SizeBudget) -> None:
    """Charge an array's full size, and refuse the malformed ones on which SciPy would crash."""
    budget.charge(OBJECT_BYTES)
    if not matrix:
        return
    (_, header), (_, dimensions), _name, *parts = _elements(matrix, order)
    flags, _ = struct.unpack(f"{order}II", header)
    kind, components = flags & 0xFF, 2 if flags & _IS_COMPLEX else 1
    count = 1 if kind == _OPAQUE else math.prod(np.frombuffer(dimensions, f"{order}u4").tolist())
    leading, nested = 0, 0
    if kind in (_CELL, _FUNCTION):
        nested = count if kind == _CELL else 1
    elif kind == _OPAQUE:
        leading, nested = 1, 1
    elif kind in (_STRUCT, _OBJECT):
        leading = 2 if kind == _STRUCT else 3
        (_, name_length), (_, names) = parts[leading - 2 : leading]
        nested = count * (len(names) // struct.unpack(f"{order}i", name_length)[0])
        budget.charge(count * OBJECT_BYTES)
    elif kind == _SPARSE:
        leading = 2 + components
    else:
        leading = components
        budget.charge(count * components * (4 if kind in (_SINGLE, _CHAR) else 8))
    types = [part_type for part_type, _ in parts]
    has_shape = dimensions or kind == _OPAQUE
    if not has_shape or len(types) != leading + nested or set(types[:leading]) - _DATA_TYPES:
        raise ValueError("a variable's header and data disagree")
    for _, child in parts[leading:]:
        _check_matrix(child, order, budget)


def _as_tree(value: Any, budget: SizeBudget) -> Any:
    if sparse.issparse(value):
        if value.format == "coo":
            return from_triplets(value.shape, value.row, value.col, value.data, budget)
        return from_columns(value.shape[0], value.indptr, value.indices, value.data, budget)
    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject):
        return Unread("a MATLAB object")
    if isinstance(value, matlab.MatlabFunction) or not isinstance(value, np.ndarray):
        return None
    if value.dtype.kind == "U":
        return "\n".join(value.flat)
    if not value.dtype.hasobject:
        return value
    items = list(value.flatten("F"))
    if fields := value.dtype.names:
        structs = [{field: _as_tree(item[field], budget) for field in fields} for item in items]
        return cells(structs, value.shape)
    return cells([_as_tree(item, budget) for item in items], value.shape)
