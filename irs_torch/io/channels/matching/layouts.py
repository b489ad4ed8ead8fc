"""The ways in which the shapes of given variables make a set of channels."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from irs_torch.io.channels.matching.axes import (
    CASCADE,
    INNER_AXES,
    LINK_AXES,
    MATRIX_AXES,
    TIME_AXES,
    Request,
    View,
    is_index,
)
from irs_torch.io.channels.options import FileOptions
from irs_torch.io.kinds import inner_among

Requests = Mapping[str, Request | None]


class MismatchError(Exception):
    """Why some views are no set of channels."""


class Layout(NamedTuple):
    """Views whose shapes agree, by link. There may be no direct link, or no surface."""

    views: dict[str, View]
    batch_axis: str = "named"
    is_unusual: bool = False  # whether the batch axis is not where the format normally has it
    options: FileOptions = FileOptions()  # those that it was read with

    @property
    def names(self) -> tuple[str, ...]:
        requests = [view.request for view in self.views.values()]
        return tuple(each.name for it in requests for each in (it.variable, *it.joined))

    @property
    def axes(self) -> set[str]:
        return {axis for view in self.views.values() for axis in view.axes}

    @property
    def inner(self) -> tuple[str, ...]:
        """The axes from which the kind of channels follows."""
        return inner_among(self.axes)

    @property
    def batch(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(view.batch for view in self.views.values()))

    @property
    def direct_row(self) -> int | None:
        """The place among a cascade's elements that is taken as the direct link instead."""
        direct, cascade = self.views.get("direct"), self.views.get(CASCADE)
        if not direct or not cascade or direct.variable.name != cascade.variable.name:
            return None
        row = dict(zip(cascade.axes, direct.axes, strict=False)).get("element", "")
        return int(row) if is_index(row) else None

    @property
    def elements(self) -> int:
        """The number of elements of all surfaces together."""
        if self.views.keys() == {"direct"}:
            return 0
        return sum(it.size("element") for it in self.surfaces()) - (self.direct_row is not None)

    @property
    def common_links(self) -> list[str]:
        single = [link for link, view in self.views.items() if view.is_single]
        return single if len(single) < len(self.views) else []

    @property
    def rank(self) -> int:
        return max(view.variable.array.ndim for view in self.views.values())

    @property
    def flipped(self) -> set[str]:
        return {link for link, view in self.views.items() if view.flipped}

    @property
    def flips(self) -> int:
        return len(self.flipped)

    @property
    def drops_axes(self) -> bool:
        return any(view.dropped for view in self.views.values())

    @property
    def assumptions(self) -> int:
        """How much it assumes: common links, guessed transposes, and any dropped axis."""
        return len(self.common_links) + self.flips + self.drops_axes

    @property
    def remoteness(self) -> int:
        return self.assumptions + self.is_unusual

    @property
    def identity(self) -> tuple:
        """Equal for layouts that put the same numbers in the same places."""
        return tuple((view.placement, view.flipped) for view in self.views.values())

    @property
    def meaning(self) -> tuple:
        """Equal for layouts that give the same channels."""
        return self.inner, *(
            (link, view.placement, view.request.conjugates and view.is_complex)
            for link, view in self.views.items()
        )

    def conjugated(self, links: Collection[str]) -> "Layout":
        views = {
            link: view._replace(request=view.request._replace(operation="^*"))
            for link, view in self.views.items()
            if link in links
        }
        return self._replace(views=self.views | views)

    def size(self, axis: str) -> int:
        return max(view.size(axis) for view in self.views.values())

    def surfaces(self) -> list["Layout"]:
        """A layout for each of the surfaces that were joined with +, or a `MismatchError`."""
        hops = [view for view in self.views.values() if view.link != "direct"]
        if len({len(view.request.joined) for view in hops}) > 1:
            raise MismatchError("--to-irs and --from-irs must join the same number of surfaces")
        found = [self]
        for parts in zip(*(view.request.joined for view in hops), strict=True):
            views = dict(self.views)
            for view, part in zip(hops, parts, strict=True):
                request = view.request._replace(variable=part, joined=())
                views[view.link] = other = view._replace(request=request)
                lengths = zip(view.axes, view.shape, other.shape, strict=False)
                differ = {axis for axis, ours, its in lengths if ours != its}
                if len(other.shape) != len(view.shape) or differ - {"element", *TIME_AXES}:
                    raise MismatchError(f"{part} is not stored like {view.variable}")
            _check_lengths("element", [views[view.link] for view in hops])
            found.append(self._replace(views=views))
        return found


def find_layouts(
    requests: Requests, batch_axes: Sequence[str], by_length: bool = False
) -> list[Layout]:
    """Every choice of one guess at each link's axes in which the lengths agree.

    ``batch_axes`` are the places to try, the usual one first. With ``by_length``, a link with
    fewer batch axes is lined up as if they had been named. Layouts that assume least come first.
    """
    found = []
    for axis in batch_axes:
        guesses = (_guesses(link, request, axis) for link, request in requests.items() if request)
        for views in product(*guesses):
            fit = agreeing(views, "named" if by_length else axis)
            found += [layout._replace(is_unusual=axis != batch_axes[0]) for layout in fit]
    distinct: dict[tuple, Layout] = {}
    for layout in sorted(found, key=lambda layout: layout.assumptions):
        distinct.setdefault((layout.meaning, frozenset(layout.flipped)), layout)
    return list(distinct.values())


def agreeing(views: Iterable[View], batch_axis: str = "named") -> list[Layout]:
    """The layout of these views, or nothing."""
    try:
        return [agree(views, batch_axis)]
    except MismatchError:
        return []


def agree(views: Iterable[View], batch_axis: str = "named") -> Layout:
    """The layout of these views, with their batch axes lined up; or a `MismatchError`."""
    views = list(views)
    for axis in ("element", "tx", "rx", *INNER_AXES):
        _check_lengths(axis, [view for view in views if axis in LINK_AXES[view.link]])
    layout = Layout({view.link: _lined_up(view, views, batch_axis) for view in views}, batch_axis)
    try:
        batch = layout.batch
    except ValueError:
        found = " and ".join(f"{list(view.batch)} in {view.variable.name}" for view in views)
        raise MismatchError(f"the batch axes differ: {found}") from None
    if layout.elements == 0 and CASCADE in layout.views:
        raise MismatchError("the direct link's row leaves no element")
    if layout.drops_axes and len(batch) > 1:
        raise MismatchError("with more batch axes, any antenna axis could pass for one of them")
    if layout.elements == 1 and _crosses_axes(layout):
        raise MismatchError("batch axes would broadcast across each other, and leave one element")
    for view in views:
        for axis in layout.axes & {*INNER_AXES, *TIME_AXES}:
            others = [other.batch for other in views if other.is_named]
            could_have = axis in TIME_AXES + LINK_AXES[view.link] or view.batch not in others
            if could_have and not view.is_named and not view.is_single:
                raise MismatchError(f"{view.variable.name} may have a {axis} axis too")
    return layout


def contenders(layouts: list[Layout]) -> list[Layout]:
    """The layouts that could be meant. A matrix is also a batch of vectors, so some give way."""
    likely = [layout for layout in layouts if layout.flips <= 1] or layouts
    likely.sort(key=lambda layout: layout.assumptions, reverse=True)
    plainest = {(layout.names, layout.is_unusual): layout for layout in likely}.values()
    return [it for it in likely if not any(_gives_way(it, other) for other in plainest)]


def _gives_way(layout: Layout, other: Layout) -> bool:
    """Whether ``other`` assumes less, and has the same variables or avoids a guessed transpose."""
    is_full_and_usual = not layout.is_unusual and not layout.drops_axes
    if is_full_and_usual and (other.is_unusual or (other.drops_axes and layout.flipped)):
        return False  # The other may well fit by chance.
    if layout.assumptions > other.assumptions and layout.names == other.names:
        return True
    # Swapping two links and transposing one often fits by chance.
    return bool(layout.flipped) and layout.remoteness > other.remoteness


def _guesses(link: str, request: Request, batch_axis: str) -> Iterator[View]:
    """The axes that were named, or each guess at them that the suffixes allow."""
    if request.axes:
        yield View.of(link, request, request.axes)
        return
    matrix = MATRIX_AXES[link]
    samples: list[tuple[str, ...]] = []
    if request.form != ":vectors":
        samples.append(matrix[::-1] if request.operation in ("^H", "^T") else matrix)
        if not request.operation and not request.form:
            samples.append(matrix[::-1])
    if request.form != ":matrix":
        samples += [("element",)] if "element" in matrix else [("tx",), ("rx",), ()]
    shape, cells = request.variable.array.shape, request.variable.cell_axes
    for at, sample in enumerate(samples):
        skips: list[list[int]] = [[]]
        if len(sample) < 2 and len(shape) - cells == 2:  # MATLAB has only 1×n and n×1 vectors
            skips.append([place for place in (cells, cells + 1) if shape[place] == 1])
        for skipped in skips:
            count = len(shape) - len(skipped) - len(sample)
            if count == cells or (count > 0 and not cells):
                batch = ("batch",) * count
                names = iter(batch + sample if cells or batch_axis == "first" else sample + batch)
                axes = tuple("0" if i in skipped else next(names) for i in range(len(shape)))
                yield View.of(link, request, axes, flipped=at == 1 and len(sample) == 2)


def _check_lengths(axis: str, views: list[View]) -> None:
    """An axis has one length, except that a link may be the same all along an inner axis."""
    lengths = {view.size(axis) for view in views}
    if 0 in lengths or len(lengths - {1} if axis in INNER_AXES else lengths) > 1:
        found = " and ".join(f"{view.size(axis)} in {view.variable.name}" for view in views)
        raise MismatchError(f"the length of {axis} is {found}")


def _lined_up(view: View, views: list[View], batch_axis: str) -> View:
    """A link with fewer batch axes than another, with axes of length 1 in their place."""
    longest = max((other.batch for other in views), key=lambda it: (len(it), math.prod(it)))
    rank, missing = len(longest), len(longest) - len(view.batch)
    by_length = view.is_named or batch_axis == "named"
    if not view.batch or not missing or (by_length and view.is_single):
        return view
    if not by_length:  # MATLAB leaves out trailing axes, and NumPy leading ones.
        return view._replace(batch=view.batch + (1,) * missing * (batch_axis == "last"))
    fitting = set()
    for places in combinations(range(rank), len(view.batch)):
        lengths = dict(zip(places, view.batch, strict=True))
        if all(length in (1, longest[place]) for place, length in lengths.items()):
            fitting.add(tuple(lengths.get(place, 1) for place in range(rank)))
    if len(fitting) != 1:
        raise MismatchError(
            f"the batch of {view.variable.name}, {list(view.batch)}, fits into {list(longest)} in "
            f"{len(fitting)} ways; store it with axes of length 1 for those that it lacks"
        )
    return view._replace(batch=fitting.pop())


def _crosses_axes(layout: Layout) -> bool:
    """Whether the elements may have been taken for a batch axis that only some links have."""
    views = layout.views.values()
    if all(view.request.form == ":matrix" for view in views):
        return False
    counts = {math.prod(view.batch) for view in views} - {1}
    if max(counts, default=1) < math.prod(layout.batch):
        return True
    is_scalar = layout.size("tx") == layout.size("rx") == 1
    return is_scalar and len(counts) > 1 and not all(view.is_named for view in views)
