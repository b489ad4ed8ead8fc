"""A file's tree as a flat list of named arrays: structs opened, cells stacked, parts joined."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irs_torch.io.guards import OBJECT_BYTES, FileError, SizeBudget
from irs_torch.io.readers.contents import Contents, Unread, cells, from_parts

_LISTED = 12
_EVERY_CELL = re.compile(r"\{:\}|\[:\]")
_REAL_OF = {"imag": "real", "imaginary": "real", "im": "re", "i": "r"}
_IMAGINARY_NAMES = (
    r"(?P<before>.+?)[_.]?(?P<part>imaginary|imag|im|(?<=[_.])i)(?P<after>)",
    r"(?P<before>(?:.*\.)?)(?P<part>imag|im)[_.]?(?P<after>[^.]+)",
)


class Variable(NamedTuple):
    """A numeric array. Its first ``cell_axes`` axes run over the cells it was stacked from."""

    name: str
    array: np.ndarray
    cell_axes: int = 0

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.array)

    @property
    def is_matrix(self) -> bool:
        """Whether it is more than a number or a list of them."""
        return self.array.squeeze().ndim > 1

    def __str__(self) -> str:
        grid, entry = self.array.shape[: self.cell_axes], self.array.shape[self.cell_axes :]
        count = f"{format_shape(grid)} cells of " if grid else ""
        return f"{self.name} ({count}{format_shape(entry)})"


class Variables:
    """The arrays, texts and unread variables of a file, by dotted name."""

    def __init__(self, contents: Contents, budget: SizeBudget) -> None:
        self.path = budget.path
        self.format, self.from_matlab = contents.format, contents.from_matlab
        self.arrays: dict[str, Variable] = {}
        self.texts: dict[str, str] = {}
        self.unread: dict[str, str] = {}
        self._budget = budget
        self._add("", contents.tree)
        self._join_all_parts()

    @classmethod
    def merged(cls, files: Sequence["Variables"], budget: SizeBudget) -> "Variables":
        """Several files as one. A name that two of them use gets its file's name before it."""
        formats = ", ".join(dict.fromkeys(file.format for file in files))
        whole = cls(Contents(formats, {}, any(file.from_matlab for file in files)), budget)
        uses = Counter(name for file in files for name in file.arrays)
        for file in files:
            for name, variable in file.arrays.items():
                if uses[name] > 1:
                    name = stem_of(file.path) + (f".{name}" if len(file.arrays) > 1 else "")
                if name in whole.arrays:
                    raise FileError(f"{whole.path}: two files give the name {name}; rename one")
                whole.arrays[name] = variable._replace(name=name)
            whole.unread |= file.unread
        whole._join_all_parts()
        return whole

    @property
    def has_complex(self) -> bool:
        return any(it.is_complex and it.array.size > 1 for it in self.arrays.values())

    @property
    def skipped(self) -> list[str]:
        """The first of the unread variables, each with its cause."""
        listed = [f"{name} (not read: {reason})" for name, reason in self.unread.items()]
        others = len(listed) - _LISTED
        return listed[:_LISTED] + [f"{others} more that were not read"] * (others > 0)

    def find(self, name: str) -> list[Variable]:
        """The array of that name, or those whose names differ only in case.

        ``user{:}.H`` and ``user[:].H`` stack that field of every cell along a new first axis.
        """
        name = dotted(name)
        if name in self.arrays:
            return [self.arrays[name]]
        if _EVERY_CELL.search(name):
            return self._stacked(name)
        self._check_read(re.compile(re.escape(name)))
        return [it for it in self.arrays.values() if it.name.lower() == name.lower()]

    def find_joined(self, names: str, flag: str) -> list[Variable]:
        """One array for each of the names in ``a+b``."""
        found = [self.find(name.strip()) for name in names.split("+")]
        if any(len(arrays) != 1 for arrays in found):
            raise FileError(f"{self.path} has no array {names!r:.80} for {flag}. Found {self}.")
        return [arrays[0] for arrays in found]

    def _check_read(self, pattern: re.Pattern[str]) -> None:
        for name in filter(pattern.fullmatch, self.unread):
            raise FileError(f"{self.path}: cannot read {name}: {self.unread[name]}")

    def _stacked(self, name: str) -> list[Variable]:
        pieces = _EVERY_CELL.split(name)
        if len(pieces) > 2:
            raise FileError(f"{name!r:.80} may take every cell of only one cell array")
        before, after = map(re.escape, pieces)
        # The index of a struct array follows its field.
        pattern = re.compile(rf"(?i){before}(?:[{{\[]\d+[}}\]]{after}|{after}[{{\[]\d+[}}\]])")
        self._check_read(pattern)
        self._check_read(re.compile(rf"(?i){before}[{{\[]\d+[}}\]]"))
        items = [it for it in self.arrays.values() if pattern.fullmatch(it.name)]
        if not items:  # Equal matrices were stacked as they were read, and one cell was opened.
            whole = self.find("".join(pieces))
            return [it if it.cell_axes else Variable(name, it.array[None], 1) for it in whole]
        if odd := [it for it in items if it.array.shape != items[0].array.shape]:
            raise FileError(f"{self.path}: the cells of {name} differ: {items[0]} and {odd[0]}")
        self._budget.fresh().charge(len(items) * max(it.array.nbytes for it in items))
        return [Variable(name, np.stack([it.array for it in items]), 1 + items[0].cell_axes)]

    def largest(self, count: int) -> list[Variable]:
        return sorted(self.arrays.values(), key=lambda found: -found.array.size)[:count]

    def __str__(self) -> str:
        listed = [*map(str, self.largest(_LISTED)), *self.skipped[:_LISTED]]
        if others := len(self.arrays) + len(self.unread) - len(listed):
            listed.append(f"and {others} more")
        return ", ".join(listed) or "no arrays"

    def _add(self, name: str, value: Any) -> None:
        self._budget.charge(OBJECT_BYTES)
        if isinstance(value, dict):
            for key, item in value.items():
                self._add(dotted(f"{name}.{key}"), item)
        elif isinstance(value, str):
            self.texts[name] = value
        elif isinstance(value, Unread):
            self.unread[name] = value.reason
        elif _is_numeric(value):
            self.arrays[name] = Variable(name, value)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            self._add(name, {field: value[field] for field in value.dtype.names})
        elif isinstance(value, np.ndarray) and value.dtype == object and value.size:
            self._add_cells(name, value)

    def _add_cells(self, name: str, grid: np.ndarray) -> None:
        items = list(grid.flatten("F"))
        first = items[0]
        if len(items) == 1:
            self._add(name, first)
        elif all(isinstance(item, dict) and item.keys() == first.keys() for item in items):
            self._add(name, {key: cells([it[key] for it in items], grid.shape) for key in first})
        elif all(_is_numeric(item) and item.shape == first.shape for item in items) and (
            first.ndim <= 2
        ):
            self._budget.charge(len(items) * max(item.nbytes for item in items))
            grid = grid.squeeze()
            stacked = np.stack(list(grid.flat)).reshape(grid.shape + first.shape)
            self.arrays[name] = Variable(name, stacked, grid.ndim)
        else:
            for at, item in enumerate(items):
                self._add(f"{name}{{{at + 1}}}" if self.from_matlab else f"{name}[{at}]", item)

    def _join_all_parts(self) -> None:
        for name in [*self.arrays, *self.unread]:
            self._join_parts(name)

    def _join_parts(self, name: str) -> None:
        """If ``name`` is an imaginary part, replace it and its real part by the complex array."""
        for pattern in _IMAGINARY_NAMES:
            if not (match := re.fullmatch(pattern, name, re.IGNORECASE)):
                continue
            whole, imaginary = match["before"] + match["after"], self.arrays.get(name)
            start, end = match.span("part")
            real_name = name[:start] + _in_case_of(match["part"]) + name[end:]
            # Without a G_real, the real part may go by the plain name, as in G and G_imag.
            plain = self.arrays.get(whole)
            real = plain if plain and plain.is_complex else self.arrays.get(real_name, plain)
            if real and not real.is_complex and name in self.unread:
                del self.arrays[real.name]
                self.unread[real.name] = f"its imaginary part, {name}, was not read"
            elif real and imaginary and _are_parts(real.array, imaginary.array):
                self._budget.charge(real.array.size * np.dtype(complex).itemsize)
                del self.arrays[name], self.arrays[real.name]
                joined = from_parts(real.array, imaginary.array)
                self.arrays[whole] = Variable(whole, joined, real.cell_axes)


def stem_of(path: Path) -> str:
    """A file's name without its extension, in the form of a variable's name."""
    return dotted(path.stem.replace(".", "_"))


def dotted(name: str) -> str:
    """One spelling for the paths of structs and HDF5 groups, on one line."""
    return re.sub(r"\s", " ", name).replace("/", ".").strip(".")


def plain_name(name: str) -> str:
    """The name in lower case, without separators and enclosing structs."""
    return re.sub("[-_ ]", "", name.rpartition(".")[2].lower())


def format_shape(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape)) or "scalar"


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc"


def _are_parts(real: np.ndarray, imaginary: np.ndarray) -> bool:
    return real.shape == imaginary.shape and np.isrealobj(real) and np.isrealobj(imaginary)


def _in_case_of(imaginary: str) -> str:
    """The word for the real part, in the letter case of the word for the imaginary part."""
    real = _REAL_OF[imaginary.lower()]
    return real.upper() if imaginary.isupper() else real.title() if imaginary.istitle() else real
