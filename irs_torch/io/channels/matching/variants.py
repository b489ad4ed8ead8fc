"""Readings that no shape tells apart: users, subcarriers, a cascade's direct row."""

from collections.abc import Iterator

from irs_torch.io.channels.matching.axes import CASCADE, LINK_AXES, View
from irs_torch.io.channels.matching.layouts import Layout, agreeing


def with_receivers(layout: Layout, axis: str) -> list[Layout]:
    """With the receive antennas taken as single-antenna users, or as a batch."""
    if layout.size("rx") == 1 or layout.inner:
        return []
    return agreeing(view.renamed("rx", axis) for view in layout.views.values())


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
    return agreeing([cascade.renamed("element", "-1")._replace(link="direct"), cascade.named()])


def _with_inner(view: View, place: int, axis: str) -> View | None:
    """The view with the batch axis at ``place``, counted from the end, renamed; if it can be."""
    if len(view.batch) < -place or view.batch[place] == 1:
        return view.named()
    if axis not in LINK_AXES[view.link] or axis in view.axes:
        return None
    stored = [at for at, name in enumerate(view.axes) if name == "batch" and view.shape[at] != 1]
    at = stored[sum(length != 1 for length in view.batch[:place])]
    return view.named((*view.axes[:at], axis, *view.axes[at + 1 :]))
