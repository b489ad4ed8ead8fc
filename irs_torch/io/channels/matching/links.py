"""The arrays of the links, from a layout."""

import math
from typing import Any

import numpy as np

from irs_torch.channels.links import Channels, class_with
from irs_torch.io.channels.matching.axes import CASCADE, LINK_AXES, Axes
from irs_torch.io.channels.matching.layouts import Layout
from irs_torch.io.guards import SizeBudget
from irs_torch.io.kinds import symbols

# A share of an element's largest entry. It is above rounding errors, and below an estimate's noise.
_RANK_ONE_TOLERANCE = 1e-5


@np.errstate(all="ignore")  # `as_channels` reports what does not fit in double precision
def links_of(layout: Layout, budget: SizeBudget) -> Channels:
    """The links as complex NumPy arrays in the file's precision. The axes decide their kind."""
    stored = {link: view.arranged(layout.inner) for link, view in layout.views.items()}
    # MATLAB stores whole numbers as integers whatever their class, so those tell no precision.
    floats = [array.real.itemsize for array in stored.values() if array.dtype.kind in "fc"]
    dtype = np.dtype(np.complex64 if max(floats, default=8) <= 4 else np.complex128)
    rx, tx = layout.size("rx"), layout.size("tx")
    stored.setdefault("direct", np.broadcast_to(0, _common("direct", layout.inner, rx, tx)))
    if len(stored) == 1:  # No surface is one element that nothing reaches.
        stored["to_irs"] = np.zeros(_common("to_irs", layout.inner, 1, tx))
        stored["from_irs"] = np.zeros(_common("from_irs", layout.inner, rx, 1))
    budget.charge(sum(array.size for array in stored.values()) * dtype.itemsize)
    conjugated = [link for link, view in layout.views.items() if view.request.conjugates]
    links = {
        link: np.ascontiguousarray(array.conj() if link in conjugated else array, dtype)
        for link, array in stored.items()
    }
    inner = symbols(layout.inner)
    if CASCADE in links:
        cascade = links.pop(CASCADE)
        if layout.direct_row is not None:
            cascade = np.delete(cascade, layout.direct_row, axis=-2)
        return class_with(inner, has_hops=False)._make([links["direct"], cascade.swapaxes(-3, -2)])
    return class_with(inner)._make(links[link] for link in Channels._fields)


def _common(link: str, inner: Axes, rows: int, columns: int) -> tuple[int, ...]:
    """The shape of a link that is the same all along the inner axes."""
    return *(1 for axis in inner if axis in LINK_AXES[link]), rows, columns


def joined_links(surfaces: list[Layout], budget: SizeBudget) -> Channels:
    """The links of several surfaces as those of one, with the elements in order.

    A cascade becomes two hops if it is their product, since every solver and surface takes those.
    """
    parts: list[Any] = [links_of(layout, budget) for layout in surfaces]
    if not parts[0].has_hops:
        whole, inner = parts[0], surfaces[0].inner
        if len(parts) > 1:
            whole = whole._replace(cascade=np.concatenate([part.cascade for part in parts], -3))
        if hops := _factors(whole.cascade.swapaxes(-3, -2), inner):
            return class_with(whole.inner_axes)._make([whole.direct, *hops])
        return whole.map(np.ascontiguousarray)
    if len(parts) == 1:
        return parts[0]
    return parts[0]._replace(
        to_irs=np.concatenate([part.to_irs for part in parts], -2),
        from_irs=np.concatenate([part.from_irs for part in parts], -1),
    )


@np.errstate(all="ignore")
def _factors(cascade: np.ndarray, inner: Axes) -> list[np.ndarray]:
    """A ``to_irs`` and a ``from_irs`` whose product is ``[..., rx, element, tx]``, if any."""
    *leading, elements, transmit = cascade.shape
    has_users = "user" in inner
    outer, receivers = leading[: -1 - has_users], leading[-1 - has_users :]
    rows = cascade.reshape(*outer, math.prod(receivers), elements, transmit)
    if transmit == 1:
        return [np.ones_like(cascade, shape=_common("to_irs", inner, elements, 1)), cascade[..., 0]]
    if math.prod(receivers) == 1:
        ones = np.ones_like(cascade, shape=_common("from_irs", inner, 1, elements))
        return [rows[..., 0, :, :], ones]
    # Every receiving antenna sees a multiple of what the transmitter sends to an element.
    strongest = np.abs(rows).max(-1, keepdims=True).argmax(-3, keepdims=True)
    to_irs = np.take_along_axis(rows, strongest, -3)
    peak = np.abs(to_irs).argmax(-1, keepdims=True)
    largest = np.take_along_axis(to_irs, peak, -1)
    from_irs = np.take_along_axis(rows, peak, -1) / np.where(largest == 0, 1, largest)
    if (np.abs(from_irs * to_irs - rows) > _RANK_ONE_TOLERANCE * np.abs(largest)).any():
        return []
    return [to_irs[..., 0, :, :], from_irs.reshape(*leading, elements)]


def looks_factored(channels: Channels) -> bool:
    """Whether the hops have the gains of exactly 1 that `_factors` gives to every live element."""
    _, to_irs, from_irs = channels
    rows = from_irs.flatten(-3, -2) if channels.has_users else from_irs
    is_one, is_dead = (rows - 1).abs() < 1e-6, (rows == 0).all(-2)
    return bool((to_irs == 1).all() or (is_one.any() and (is_one.any(-2) | is_dead).all()))
