"""The notation for a stored link, ``Hd^*:tx,user,batch``, and the array that it stands for."""

import math
import re
from typing import NamedTuple

import numpy as np

from irs_torch.io.readers.variables import Variable

CASCADE = "cascaded"
ANTENNA_AXES = ("tx", "rx", "element")
INNER_AXES = ("user", "subcarrier", "draw")
TIME_AXES = ("path", "tap")
AXES = (*ANTENNA_AXES, *INNER_AXES, *TIME_AXES, "batch")
MATRIX_AXES = {
    "direct": ("rx", "tx"),
    "to_irs": ("element", "tx"),
    "from_irs": ("rx", "element"),
    CASCADE: ("element", "tx"),
}
"""The rows and the columns of each link."""
LINK_AXES = {
    "direct": (*INNER_AXES, "rx", "tx"),
    "to_irs": ("subcarrier", "draw", "element", "tx"),
    "from_irs": (*INNER_AXES, "rx", "element"),
    CASCADE: (*INNER_AXES, "rx", "element", "tx"),
}
"""The axes that each link can have besides the batch. A matrix's are in our order."""

Axes = tuple[str, ...]


class Request(NamedTuple):
    """A variable to use as a link, with the suffixes of ``Hr^H:matrix`` or ``Hr^*:element,rx``."""

    variable: Variable
    operation: str = ""
    form: str = ""
    axes: Axes = ()
    joined: tuple[Variable, ...] = ()  # the further surfaces of G1+G2, stored like the first

    @property
    def name(self) -> str:
        return "+".join(it.name for it in (self.variable, *self.joined))

    def __str__(self) -> str:
        suffix = ":" + ",".join(self.axes) if self.axes else self.form
        return self.name + self.operation + suffix

    @property
    def conjugates(self) -> bool:
        return self.operation in ("^H", "^*")


class View(NamedTuple):
    """One way to take a variable as a link.

    Attributes:
        axes: what each stored axis is, whether the request named it or it is a guess.
        batch: the lengths of the batch axes, with ones that line them up with other links'.
        flipped: whether it is only a guess that it is transposed. It may then be conjugated too.
    """

    link: str
    request: Request
    axes: Axes
    batch: tuple[int, ...]
    flipped: bool = False

    @classmethod
    def of(cls, link: str, request: Request, axes: Axes, flipped: bool = False) -> "View":
        stored = zip(axes, request.variable.array.shape, strict=False)
        batch = [length for axis, length in stored if axis == "batch"]
        trailing = [1] * (axes.count("batch") - len(batch))
        return cls(link, request, axes, (*batch, *trailing), flipped)

    @property
    def variable(self) -> Variable:
        return self.request.variable

    @property
    def shape(self) -> tuple[int, ...]:
        """The stored shape, with the trailing axes of length 1 that MATLAB leaves out."""
        shape = self.variable.array.shape
        return shape + (1,) * (len(self.axes) - len(shape))

    @property
    def is_named(self) -> bool:
        return bool(self.request.axes)

    @property
    def is_single(self) -> bool:
        return math.prod(self.batch) == 1

    @property
    def is_complex(self) -> bool:
        return self.variable.is_complex

    @property
    def is_turned(self) -> bool:
        """Whether the columns are stored before the rows."""
        matrix = MATRIX_AXES[self.link]
        return tuple(axis for axis in self.axes if axis in matrix) == matrix[::-1]

    @property
    def is_square(self) -> bool:
        return len(set(map(self.size, MATRIX_AXES[self.link]))) == 1

    @property
    def dropped(self) -> Axes:
        """The axes of single antennas that the file is guessed to leave out."""
        missing = tuple(axis for axis in MATRIX_AXES[self.link] if axis not in self.axes)
        return () if self.is_named else missing

    @property
    def placement(self) -> tuple[str, Axes]:
        """Equal for views that put the same numbers in the same places."""
        stored = zip(self.axes, self.shape, strict=True)
        return self.variable.name, tuple(axis for axis, length in stored if length != 1)

    def size(self, axis: str) -> int:
        return self.shape[self.axes.index(axis)] if axis in self.axes else 1

    def named(self, axes: Axes | None = None, conjugate: bool | None = None) -> "View":
        """This view, or one with other axes or conjugation, as a user would spell it out."""
        axes = axes or self.axes or ("0",)
        operation = "^*" * (self.request.conjugates if conjugate is None else conjugate)
        return View.of(self.link, self.request._replace(operation=operation, axes=axes), axes)

    def renamed(self, old: str, new: str) -> "View":
        return self.named(tuple(new if axis == old else axis for axis in self.axes))

    def arranged(self, inner: Axes) -> np.ndarray:
        """``[..., inner, rows, columns]``, not yet conjugated. It shares the file's memory."""
        picks = tuple(int(axis) if is_index(axis) else slice(None) for axis in self.axes)
        array = np.asarray(self.variable.array.reshape(self.shape)[picks])
        kept = [axis for axis in self.axes if not is_index(axis)]
        own = [axis for axis in LINK_AXES[self.link] if axis not in INNER_AXES]
        sample = [axis for axis in inner if axis in LINK_AXES[self.link]] + own
        order = ["batch", *sample]
        array = array.transpose(sorted(range(len(kept)), key=lambda at: order.index(kept[at])))
        return array.reshape(*self.batch, *map(self.size, sample))


def is_index(axis: str) -> bool:
    return re.fullmatch(r"-?[0-9]+", axis) is not None


def fit_axes(link: str, axes: Axes, variable: Variable, from_matlab: bool) -> Axes:
    """One checked entry for each stored axis. Those of length 1 need not be named."""
    for axis in axes:
        if axis not in AXES and not is_index(axis):
            raise ValueError(f"{axis!r:.40} is not an axis; use {', '.join(AXES)} or an index")
        if axis in AXES[:-1] and axis not in TIME_AXES + LINK_AXES[link]:
            raise ValueError(f"{link} has no {axis} axis, only {', '.join(LINK_AXES[link])}, batch")
        if axis in AXES[:-1] and axes.count(axis) > 1:
            raise ValueError(f"{axis} is named twice")
    if len(set(axes) & {"subcarrier", *TIME_AXES}) > 1:
        raise ValueError("a link has only one of subcarrier, path and tap")
    shape = variable.array.shape
    if len(axes) < len(shape) and len(axes) == len(shape) - shape.count(1):
        names = iter(axes)
        axes = tuple("0" if length == 1 else next(names) for length in shape)
    elif math.prod(shape[len(axes) :]) == 1:
        axes += ("0",) * (len(shape) - len(axes))
    if len(axes) < len(shape) or (len(axes) > len(shape) > 0 and not from_matlab):
        raise ValueError(f"{variable} has {len(shape)} axes, not {len(axes)}")
    for axis, length in zip(axes, shape + (1,) * len(axes), strict=False):
        if is_index(axis) and not -length <= int(axis) < length:
            raise ValueError(f"index {axis} is outside an axis of length {length} of {variable}")
    return axes
