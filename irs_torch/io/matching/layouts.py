"""The ways in which the shapes of given variables make a set of channels."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from irs_torch.io.matching.names import LINKS, Request
from irs_torch.io.readers.variables import Variable

# The axes of a link's matrix that a file may leave out: those of a single antenna.
_DROPPABLE: dict[str, list[tuple[int, ...]]] = {
    "direct": [(-2,), (-1,), (-2, -1)],
    "to_irs": [(-1,)],
    "from_irs": [(-2,)],
}


class View(NamedTuple):
    """One way to take a variable as a link.

    Attributes:
        array: ``[..., rows, columns]``, not yet conjugated.
        dropped: the axes of the matrix that the file left out.
        flipped: transposed though nobody asked, so it is unknown whether to conjugate.
    """

    request: Request
    array: np.ndarray
    dropped: tuple[int, ...] = ()
    flipped: bool = False

    @property
    def batch(self) -> tuple[int, ...]:
        return self.array.shape[:-2]

    @property
    def is_single(self) -> bool:
        return math.prod(self.batch) == 1


class Layout(NamedTuple):
    """Views whose shapes agree, by link. There may be no direct link."""

    views: dict[str, View]
    batch_axis: str
    is_unusual: bool  # whether the batch axis is not where the format normally has it

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(view.request.variable.name for view in self.views.values())

    @property
    def common_links(self) -> list[str]:
        single = [link for link, view in self.views.items() if view.is_single]
        return single if len(single) < len(self.views) else []

    @property
    def flips(self) -> int:
        return sum(view.flipped for view in self.views.values())

    @property
    def drops_axes(self) -> bool:
        return any(view.dropped for view in self.views.values())

    @property
    def assumptions(self) -> int:
        """How far this is from three full, plain arrays."""
        return len(self.common_links) + self.flips + self.drops_axes

    @property
    def remoteness(self) -> int:
        return self.assumptions + self.is_unusual

    @property
    def identity(self) -> tuple:
        """Equal for layouts that put the same numbers in the same places."""
        return self.names, *(
            (view.flipped, view.array.shape[-2:], core.shape, core.strides)
            for view in self.views.values()
            for core in [view.array.squeeze()]
        )


def find_layouts(requests: Sequence[Request | None], batch_axes: Sequence[str]) -> list[Layout]:
    """All distinct layouts of one variable for each link, those that assume least first.

    ``batch_axes`` are the places to try, the usual one first.
    """
    present = {link: request for link, request in zip(LINKS, requests, strict=True) if request}
    found = [
        layout
        for axis in batch_axes
        for views in product(*(_views(link, request, axis) for link, request in present.items()))
        if (layout := _agree(dict(zip(present, views, strict=True)), axis, axis != batch_axes[0]))
    ]
    distinct: dict[tuple, Layout] = {}
    for layout in sorted(found, key=lambda layout: layout.assumptions):
        distinct.setdefault(layout.identity, layout)
    return list(distinct.values())


def plainest(layouts: list[Layout]) -> list[Layout]:
    """Of the sorted layouts of the same variables, those that could be meant.

    A matrix always doubles as a batch of vectors, so some ranking is needed to read any file.
    """
    likely = _with_few_flips(layouts)
    best = [layout for layout in likely if layout.assumptions == likely[0].assumptions]
    return best + [layout for layout in likely[len(best) :] if _casts_doubt(layout, best)]


def contenders(layouts: list[Layout]) -> list[Layout]:
    """Of the layouts of different variables, those that could be meant.

    Swapping two links and transposing one often fits by chance, so a transposed layout stays
    only if it is no more far-fetched than the rest.
    """
    likely = _with_few_flips(layouts)
    least = min(layout.remoteness for layout in likely)
    best = [layout for layout in likely if layout.remoteness == least]
    return [it for it in likely if not it.flips or it.remoteness == least or _casts_doubt(it, best)]


def _with_few_flips(layouts: list[Layout]) -> list[Layout]:
    return [layout for layout in layouts if layout.flips <= 1] or layouts


def _casts_doubt(rival: Layout, best: list[Layout]) -> bool:
    """Full matrices in the format's convention are not overruled by a chance fit outside it."""
    if rival.is_unusual or rival.drops_axes:
        return False
    return all(layout.is_unusual or (layout.drops_axes and rival.flips) for layout in best)


def _views(link: str, request: Request, batch_axis: str) -> Iterator[View]:
    if request.form != ":vectors":
        for array in _batch_first(request.variable, 2, batch_axis):
            yield View(request, array.mT if request.operation in ("^H", "^T") else array)
            if not request.operation and not request.form:
                yield View(request, array.mT, flipped=True)
    if request.form != ":matrix":
        for dropped in _DROPPABLE[link]:
            for array in _batch_first(request.variable, 2 - len(dropped), batch_axis):
                yield View(request, np.expand_dims(array, dropped), dropped)


def _batch_first(variable: Variable, sample_axes: int, batch_axis: str) -> Iterator[np.ndarray]:
    """The variable with the axes of one sample at the end."""
    array, cell_axes = variable.array, variable.cell_axes
    forms = [array]
    if sample_axes < 2 and array.ndim - cell_axes == 2:  # MATLAB has no vectors, only 1×n and n×1
        forms.append(array.squeeze(tuple(axis for axis in (-2, -1) if array.shape[axis] == 1)))
    for form in forms:
        if cell_axes:
            if form.ndim == cell_axes + sample_axes:
                yield form
        elif form.ndim >= sample_axes:
            yield move_batch_first(form, sample_axes) if batch_axis == "last" else form


def move_batch_first(array: np.ndarray, sample_axes: int) -> np.ndarray:
    return np.moveaxis(array, range(sample_axes), range(-sample_axes, 0))


def _agree(views: dict[str, View], batch_axis: str, is_unusual: bool) -> Layout | None:
    elements, transmit = views["to_irs"].array.shape[-2:]
    receive, reflecting = views["from_irs"].array.shape[-2:]
    if elements != reflecting or 0 in (elements, transmit, receive):
        return None
    if "direct" in views and views["direct"].array.shape[-2:] != (receive, transmit):
        return None
    rank = max(len(view.batch) for view in views.values())
    if batch_axis == "last":
        views = {link: _pad_batch(view, rank) for link, view in views.items()}
    try:
        np.broadcast_shapes(*(view.batch for view in views.values()))
    except ValueError:
        return None
    layout = Layout(views, batch_axis, is_unusual)
    # With more batch axes, any antenna axis could pass for one of them.
    return None if layout.drops_axes and rank > 1 else layout


def _pad_batch(view: View, rank: int) -> View:
    """Restore the trailing axes of length 1 that MATLAB leaves out."""
    missing = tuple(range(len(view.batch), rank)) if view.batch else ()
    return view._replace(array=np.expand_dims(view.array, missing))
