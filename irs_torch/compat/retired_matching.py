"""Guesses at a file's layout that only programs for earlier releases ask for."""

from collections.abc import Iterable, Iterator
from itertools import product

from irs_torch.io.channels.matching.axes import LINK_AXES, MATRIX_AXES, View
from irs_torch.io.channels.matching.layouts import Layout, Requests, agreeing
from irs_torch.io.channels.matching.names import links_named
from irs_torch.io.readers.variables import Variables

_SIZED = ("element", "tx", "rx")
_MOST_LENGTHS = 6


def turned_readings(layout: Layout, doubtful: list[str]) -> Iterator[Layout]:
    """The layout with its open transposes settled each way, and its columns taken as users.

    Args:
        doubtful: the links whose shapes could hide a transpose.
    """
    views = list(layout.views.values())
    conjugated = [_hermitian(view) if view.flipped else view.named() for view in views]
    hidden = [
        _hermitian(view) if view.flipped or view.link in doubtful else view.named()
        for view in views
    ]
    plain = [view.named() for view in views]
    column = _user_column(layout)
    yield from agreeing(hidden if column == "batch" else conjugated)  # a column h is meant as hᴴ
    for axis in ("user", "batch", "rx", "0") if column else ():
        if axis != "batch" or not layout.batch:
            yield from agreeing(_renamed(view, column, axis) for view in hidden)
    yield from agreeing(hidden)
    yield from agreeing(plain)


def by_lengths(requests: Requests) -> Iterator[Layout]:
    """Axes in any order, told apart by which links share their lengths."""
    shapes = {link: it.variable.array.shape for link, it in requests.items() if it}
    lengths = sorted({length for shape in shapes.values() for length in shape} - {1})
    if len(lengths) > _MOST_LENGTHS:
        return
    meanings = []
    for length in lengths:
        links = {link for link, shape in shapes.items() if length in shape}
        owners = {axis: {it for it in shapes if axis in LINK_AXES[it]} for axis in _SIZED}
        meanings.append([*(axis for axis in _SIZED if owners[axis] == links), "batch"])
    possible = {axis for axes in meanings for axis in axes} - {"batch"}
    for chosen in product(*meanings):
        axis_of = dict(zip(lengths, chosen, strict=True)) | {1: "0"}
        views = [
            View.of(link, request, tuple(axis_of[length] for length in shapes[link])).named()
            for link, request in requests.items()
            if request
        ]
        is_single = all(view.axes.count(axis) <= 1 for view in views for axis in _SIZED)
        if is_single and "element" in chosen and possible <= set(chosen):
            yield from agreeing(views)


def unique(layouts: Iterable[Layout]) -> Iterator[Layout]:
    seen = set()
    for layout in layouts:
        if layout.meaning not in seen:
            seen.add(layout.meaning)
            yield layout


def meaning(layout: Layout) -> tuple:
    return layout.meaning


def has_stem(link: str, name: str, variables: Variables) -> bool:
    """Whether the name is one of this link's, with or without a suffix."""
    return link in links_named(name, variables)


def plainest(layouts: list[Layout]) -> list[Layout]:
    """Of the sorted layouts of the same variables, those that could be meant.

    A matrix always doubles as a batch of vectors, so some ranking is needed to read any file.
    """
    likely = [layout for layout in layouts if layout.flips <= 1] or layouts
    best = [layout for layout in likely if layout.assumptions == likely[0].assumptions]
    return best + [layout for layout in likely[len(best) :] if _casts_doubt(layout, best)]


def _casts_doubt(rival: Layout, best: list[Layout]) -> bool:
    """Full matrices in the format's convention are not overruled by a chance fit outside it."""
    if rival.is_unusual or rival.drops_axes:
        return False
    return all(layout.is_unusual or (layout.drops_axes and rival.flips) for layout in best)


def _user_column(layout: Layout) -> str:
    """The axis of from_irs that follows its elements and that to_irs lacks, if there is one."""
    view = layout.views.get("from_irs")
    if not view or view.is_named or layout.inner:
        return ""
    if view.is_turned and view.size("rx") > 1:
        return "rx"
    is_column = "rx" in view.dropped and view.axes[-1] == "batch" and not view.is_single
    return "batch" if is_column and layout.views["to_irs"].is_single else ""


def _hermitian(view: View) -> View:
    rows, columns = MATRIX_AXES[view.link]
    swapped = {} if view.flipped or view.dropped else {rows: columns, columns: rows}
    return view.named(tuple(swapped.get(axis, axis) for axis in view.axes), view.is_complex)


def _renamed(view: View, old: str, new: str) -> View:
    stored = zip(view.axes, view.shape, strict=True)
    return view.named(tuple(new if axis == old and n > 1 else axis for axis, n in stored))
