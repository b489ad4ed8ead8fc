"""The text that Octave's plain ``save`` writes."""

import io
import math
import re
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from irs_torch.io.guards import OBJECT_BYTES, SizeBudget
from irs_torch.io.readers.contents import Contents, Unread, cells, from_triplets

_HEADING = re.compile(rb"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEYWORD = re.compile(rb"\n*[#%] (\w+): (\d+)\n")
_PUNCTUATION = bytes.maketrans(b"(,)", b"   ")


class _Block(NamedTuple):
    """One heading and what follows it. A container's members are the next blocks."""

    name: str
    kind: str
    keywords: dict[str, int]
    shape: tuple[int, ...]
    data: bytes


def read(file: BinaryIO, budget: SizeBudget) -> Contents:
    budget.fresh().charge(file.seek(0, io.SEEK_END))
    file.seek(0)
    text = file.read().replace(b"\r\n", b"\n")
    if not text.endswith(b"\n"):  # the last number may have lost digits
        raise ValueError("it ends inside a line")
    blocks = _blocks(text)
    tree = {block.name: _value(block, blocks, budget) for block in blocks}
    return Contents("Octave text", tree, from_matlab=True)


def _blocks(text: bytes) -> Iterator[_Block]:
    heading = _HEADING.search(text)
    while heading:
        name, kind = (group.decode(errors="replace") for group in heading.groups())
        keywords, shape, start = _read_keywords(text, heading.end())
        # A string may hold anything, even a heading.
        length = keywords.get("length", 0) if "string" in kind else 0
        heading = _HEADING.search(text, start + length)
        yield _Block(
            name, kind, keywords, shape, text[start : heading.start() if heading else None]
        )


def _read_keywords(text: bytes, position: int) -> tuple[dict[str, int], tuple[int, ...], int]:
    keywords: dict[str, int] = {}
    shape: tuple[int, ...] = ()
    while match := _KEYWORD.match(text, position):
        keywords[match[1].decode()], position = int(match[2]), match.end()
        if match[1] == b"ndims":
            end = text.index(b"\n", position)
            shape, position = tuple(map(int, text[position:end].split())), end + 1
        elif match[1] == b"columns":
            shape = (keywords["rows"], keywords["columns"])
        elif match[1] == b"length":
            break
    return keywords, shape, position


def _value(block: _Block, blocks: Iterator[_Block], budget: SizeBudget) -> Any:
    def members(count: int) -> Iterator[tuple[str, Any]]:
        for _ in range(count):
            if (member := next(blocks, None)) is None:
                raise ValueError(f"it ends inside {block.name}")
            yield member.name, _value(member, blocks, budget)

    budget.charge(OBJECT_BYTES)
    if "string" in block.kind:
        return block.data[: block.keywords.get("length", 0)].decode(errors="replace")
    if block.kind == "cell":
        return cells([value for _, value in members(math.prod(block.shape))], block.shape)
    if block.kind.endswith("struct"):
        return dict(members(block.keywords["length"]))
    if re.search("(scalar|matrix|bool)$", block.kind) and "permutation" not in block.kind:
        return _array(block, budget)
    # An object's fields, or what a function captured, are not variables of the file.
    length = re.search(rb"^[#%] length: (\d+)\s*\Z", block.data, re.MULTILINE)
    dict(members(int(length[1]) if length else 0))
    return None if re.search("range|function", block.kind) else Unread(f"an Octave {block.kind}")


def _array(block: _Block, budget: SizeBudget) -> np.ndarray | Unread:
    is_complex = "complex" in block.kind
    if not re.search("sparse|diagonal", block.kind):
        budget.charge(math.prod(block.shape) * (16 if is_complex else 8))
    text = block.data.translate(_PUNCTUATION).replace(b"NA", b"NaN").strip()
    numbers = np.fromstring(text, np.float32 if "float" in block.kind else np.float64, sep=" ")
    if "sparse" in block.kind:
        table = numbers.reshape(block.keywords["nnz"], 4 if is_complex else 3)
        (rows, columns), numbers = table[:, :2].T.astype(int) - 1, table[:, 2:].flatten()
    values = numbers.view(np.result_type(numbers, np.complex64)) if is_complex else numbers
    if "diagonal" in block.kind:
        rows = columns = np.arange(min(block.shape))
        values = values.reshape(rows.shape)
    elif "sparse" not in block.kind:
        return values.reshape(block.shape, order="F" if "ndims" in block.keywords else "C")
    return from_triplets(block.shape, rows, columns, values, budget)
