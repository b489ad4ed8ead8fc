"""Readings that shapes can suggest, though never settle: conjugates, users, rows, any order."""

from collections.abc import Iterable, Iterator
from itertools import product

from irs_torch.io.channels.matching.axes import CASCADE, LINK_AXES, MATRIX_AXES, Request, View
from irs_torch.io.channels.matching.layouts import Layout, Requests, agreeing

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


def inner_readings(layout: Layout, axis: str) -> Iterator[tuple[int, Layout]]:
    """Each batch axis, the last first, as the users or the subcarriers; and its length."""
    batch = layout.batch
    for place in reversed(range(len(batch))):
        views = [_with_inner(view, place - len(batch), axis) for view in layout.views.values()]
        if batch[place] > 1 and all(views):
            yield from ((batch[place], it) for it in agreeing(filter(None, views)))


def with_direct_row(layout: Layout) -> list[Layout]:
    """A cascade without a direct link, with its last row taken as that."""
    cascade = layout.views.get(CASCADE)
    if not cascade or "direct" in layout.views or "element" not in cascade.axes:
        return []
    direct = _renamed(cascade, "element", "-1")._replace(link="direct")
    return agreeing([direct, cascade.named()])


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
            _named(link, request, tuple(axis_of[length] for length in shapes[link]))
            for link, request in requests.items()
            if request
        ]
        is_single = all(view.axes.count(axis) <= 1 for view in views for axis in _SIZED)
        if is_single and "element" in chosen and possible <= set(chosen):
            yield from agreeing(views)


def unique(layouts: Iterable[Layout]) -> Iterator[Layout]:
    seen = set()
    for layout in layouts:
        if (key := meaning(layout)) not in seen:
            seen.add(key)
            yield layout


def meaning(layout: Layout) -> tuple:
    """Equal for layouts that give the same channels."""
    return layout.inner, *(
        (link, view.placement, view.request.conjugates and view.is_complex)
        for link, view in layout.views.items()
    )


def _named(link: str, request: Request, axes: tuple[str, ...]) -> View:
    return View.of(link, request, axes).named()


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


def _with_inner(view: View, place: int, axis: str) -> View | None:
    """The view with the batch axis at ``place``, counted from the end, renamed; if it can be."""
    if len(view.batch) < -place or view.batch[place] == 1:
        return view.named()
    if axis not in LINK_AXES[view.link] or axis in view.axes:
        return None
    stored = [at for at, name in enumerate(view.axes) if name == "batch" and view.shape[at] != 1]
    at = stored[sum(length != 1 for length in view.batch[:place])]
    return view.named((*view.axes[:at], axis, *view.axes[at + 1 :]))
