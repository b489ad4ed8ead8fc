"""Choosing whom to serve.

Users whose channels are nearly parallel jam each other, and small changes of power cannot break the
tie between them. So whole sets of streams are compared, by the rate that zero forcing gives them.
That is the precoder under which no stream disturbs another, and its rate has a closed form.

Each of the N streams is one of a user's strongest modes. K holds the inner products of their
channels, and K_S is its part for a set S. In that set, stream i needs the power ``[K_S⁻¹]ᵢᵢ`` to
reach an SNR of 1. We call this power its cost.

To toggle a stream is to add it to the set or to drop it. The sweep operator of statistics does
either with one rank-one update of a table, which starts as K. For a stream in the set, the table's
diagonal holds minus its cost. For any other, it holds the gain of the part of its channel that is
orthogonal to those of the set.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.autodiff import is_differentiated, is_free_to_read, with_gradient_of
from irs_torch.numerics.eigen import Spectrum
from irs_torch.numerics.linalg import (
    identity_like,
    inverse_or_zero,
    small_matmul,
    squared_magnitude,
)
from irs_torch.numerics.samples import aligned, per_sample, untied

# Up to this many streams, every set is tried. With more, each pass tries every way to toggle a few.
EXHAUSTIVE, WINDOW = 8, 6
# A stream that keeps less than this share of its gain lies in the span of the others.
DEPENDENT = 1e-10
# A user keeps this share of its power on the others' bands, in case it has none of its own.
_WAITING = 1e-4
# The streams of all sets that a CPU works on at once, so that they stay in its cache.
_MOST_ENTRIES = 2**18


class _Streams(NamedTuple):
    """One set of served streams, with fields ``[..., N]``.

    The table is made for channels scaled to a gain of 1. ``scales`` holds 1 / gain, to undo that.
    """

    diagonal: Tensor
    served: Tensor
    scales: Tensor
    weights: Tensor


class _Choice(NamedTuple):
    rate: Tensor
    powers: Tensor


def zero_forcing_covariances(
    channel: Tensor, weights: Tensor, streams: int, searches: int
) -> Tensor:
    """The uplink covariances ``[..., U, Mr, Mr]`` of the best set found, with a total trace of 1.

    Args:
        channel: √(P / σ²) Hᵤ, ``[..., U, Mr, Mt]``.
        weights: ``[..., U]``.
        searches: how many to run, where there are too many streams to try every set.
    """
    receivers = Spectrum.of(small_matmul(channel, channel.mH)).basis(streams)
    rows = small_matmul(receivers.mH, channel).flatten(-3, -2)
    weights = weights.repeat_interleave(streams, -1)
    powers = _best_powers(rows.detach(), weights.detach(), searches)
    if is_differentiated(rows, weights):
        powers = with_gradient_of(powers, _powers_of(powers > 0, rows, weights))
    return small_matmul(receivers * powers.unflatten(-1, (-1, 1, streams)), receivers.mH)


def taking_turns(channel: Tensor, counts: Tensor, streams: int, band_axes: int) -> Tensor:
    """Factors on the powers ``[..., bands, U]``, which give each user its own best bands.

    Args:
        counts: which users are to be served, ``[..., U]``.
    """
    gains = squared_magnitude(channel.detach()).sum((-2, -1))
    flat, users = gains.flatten(-1 - band_axes, -2), gains.shape[-1]
    room = max(1, min(channel.shape[-1] // streams, users - 1))
    band, user = (torch.arange(size, device=gains.device) for size in flat.shape[-2:])
    wait = (user - room * band.unsqueeze(-1)) % users / users  # decides where the bands are alike
    ranks = (flat * (1 - 1e-3 * wait)).argsort(-2).argsort(-2) + 1 - wait
    ranks = ranks * counts.unsqueeze(-2)
    is_served = ranks >= ranks.topk(room).values[..., -1:]
    return torch.where(is_served, 1.0, _WAITING).to(gains.dtype).view_as(gains)


def _powers_of(served: Tensor, rows: Tensor, weights: Tensor) -> Tensor:
    """The streams' powers for one given set, in a form that can be differentiated."""
    gram = rows @ rows.mH
    gram = torch.where(served.unsqueeze(-1) & served.unsqueeze(-2), gram, identity_like(gram))
    costs = _diagonal(torch.cholesky_inverse(torch.linalg.cholesky_ex(gram).L)) * served
    widths = weights * served
    level = (1 + costs.sum(-1, keepdim=True)) * inverse_or_zero(widths.sum(-1, keepdim=True))
    return widths * level - costs


def _best_powers(rows: Tensor, weights: Tensor, searches: int) -> Tensor:
    """Each stream's power ``[..., N]``, from the streams' channels ``[..., N, Mt]``."""
    gains, room = squared_magnitude(rows).sum(-1), min(rows.shape[-2:])
    is_usable = (weights > 0) & (gains > DEPENDENT**2 * gains.amax(-1, keepdim=True))
    scales = inverse_or_zero(gains * is_usable)
    rows = rows * scales.sqrt().unsqueeze(-1)
    gram = rows @ rows.mH
    streams = _Streams(_diagonal(gram), torch.zeros_like(is_usable), scales, weights)
    if rows.shape[-2] <= EXHAUSTIVE:
        return _best_toggles(gram, streams).powers
    best = found = _search(gram, streams, room, uses := torch.zeros_like(gains))
    for _ in range(searches - 1):  # each starts from the streams that the others used least
        found = _search(gram, streams, room, uses := uses + (found.powers > 0))
        best = per_sample(found.rate > best.rate * (1 + DEPENDENT), found, best)
    return best.powers


def _search(gram: Tensor, streams: _Streams, room: int, setbacks: Tensor) -> _Choice:
    """Grow a set from nothing, in passes. A pass tries every way to toggle a window of streams.

    Args:
        room: the most streams that zero forcing can serve.
        setbacks: for each stream, how far back to put it in the queue for the window.
    """
    for _ in range(2 + room // 2):
        table = _swept(gram, streams.served, room)
        streams = streams._replace(diagonal=_diagonal(table))
        order = _most_promising(table, streams, setbacks)[..., : WINDOW + room]
        window, picked = order[..., :WINDOW], _Streams(*(x.gather(-1, order) for x in streams))
        rate, powers = _best_toggles(_block(table, order, window), picked)
        powers = torch.zeros_like(setbacks).scatter(-1, order, powers)
        is_stuck = ((powers > 0) == streams.served).all(-1, keepdim=True)
        setbacks = setbacks.scatter_add(-1, window, torch.ones_like(setbacks)) * is_stuck
        streams = streams._replace(served=powers > 0)
    return _Choice(rate, powers)


def _best_toggles(columns: Tensor, streams: _Streams) -> _Choice:
    """:func:`_best_of_all`, in parts on a CPU, where fresh memory costs more than the sums do."""
    if not is_free_to_read(columns):
        return _best_of_all(columns, streams)
    batch, (rows, count) = columns.shape[:-2], columns.shape[-2:]
    size = max(1, _MOST_ENTRIES // (rows * 2**count))
    if batch.numel() <= size:
        return _best_of_all(columns, streams)
    parts = (each.flatten(0, len(batch) - 1).split(size) for each in (columns, *streams))
    found = [_best_of_all(part, _Streams(*rest)) for part, *rest in zip(*parts, strict=True)]
    return _Choice(*(torch.cat(field).unflatten(0, batch) for field in zip(*found, strict=True)))


def _best_of_all(columns: Tensor, streams: _Streams) -> _Choice:
    """The best set that toggling any of the first n streams gives.

    Args:
        columns: the table's first n columns, ``[..., N, n]``. Served streams come first, so that
            dropping them makes room before others are added.
    """
    # Each stream doubles the sets. They lead and the batch comes last, so that memory is read in
    # long runs: the columns are ``[sets, n, N, ...]``.
    columns = columns.movedim((-1, -2), (0, 1)).contiguous().unsqueeze(0)
    streams = _batch_last(streams)
    diagonals, count = streams.diagonal.unsqueeze(0), columns.shape[1]
    for n in range(count):
        inverse = _inverse_pivot(diagonals[:, n : n + 1])
        factors = torch.stack([torch.zeros_like(inverse), inverse])  # as it was, and toggled
        column, columns = columns[:, :1], columns[:, 1:]
        row = columns[:, :, n : n + 1] * factors.unsqueeze(2)
        columns = columns.addcmul(column, row, value=-1)
        diagonals = diagonals.addcmul(squared_magnitude(column[:, 0]), factors, value=-1)
        columns[1, :, :, n : n + 1], diagonals[1, :, n : n + 1] = row[1], -inverse
        columns, diagonals = columns.flatten(0, 1), diagonals.flatten(0, 1)
    places = torch.arange(diagonals.shape[1], device=columns.device).clamp_max(count)
    is_toggled = torch.arange(2**count, device=columns.device).unsqueeze(-1) // 2**places % 2 == 1
    served = streams.served ^ aligned(is_toggled, diagonals)
    rates = _rates(diagonals, served, streams)
    best = untied(rates).argmax(-1, keepdim=True)
    index = best.movedim(-1, 0).unsqueeze(0).expand_as(diagonals[:1])
    diagonal, served = diagonals.gather(0, index)[0], served.gather(0, index)[0]
    costs = torch.where(served, diagonal * -streams.scales, 0.0)
    widths = streams.weights * served
    powers = (widths * ((1 + costs.sum(0)) / widths.sum(0)) - costs).movedim(0, -1)
    return _Choice(rates.gather(-1, best).squeeze(-1), powers.nan_to_num(0.0).relu())


def _rates(diagonals: Tensor, served: Tensor, streams: _Streams) -> Tensor:
    """The water-filled weighted rates ``[..., sets]`` of sets ``[sets, N, ...]``.

    A set in which a stream would get no power has the rate −1, since a smaller set is better.
    These are the largest tensors of a solve, so this works in place.
    """
    is_idle, weights = ~served, streams.weights
    costs = (diagonals * -streams.scales).masked_fill_(is_idle, 0.0)
    level = (1 + costs.sum(1, keepdim=True)) / served.to(weights).mul_(weights).sum(1, True)
    ratios = costs.reciprocal_().mul_(weights).mul_(level).masked_fill_(is_idle, 1.0)  # 1 + SNR
    is_sound = (ratios.amin(1) >= 1) & level[:, 0].isfinite()
    rates = torch.where(is_sound, ratios.log_().mul_(weights).sum(1), -1.0)
    return rates.nan_to_num(-1.0, -1.0).movedim(0, -1)


def _batch_last(streams: _Streams) -> _Streams:
    return _Streams(*(field.movedim(-1, 0).contiguous() for field in streams))


def _swept(gram: Tensor, served: Tensor, room: int) -> Tensor:
    """The table of a set of at most ``room`` streams, formed afresh so that no error builds up."""
    slots = served.sort(descending=True, stable=True).indices[..., :room]
    is_used, identity = served.gather(-1, slots).unsqueeze(-1), identity_like(gram)
    rows = torch.where(served.unsqueeze(-2), -identity, gram)
    rows = rows.take_along_dim(slots.unsqueeze(-1), -2) * is_used
    inner = torch.where(is_used & is_used.mT, _block(gram, slots, slots), identity[:room, :room])
    half = torch.linalg.solve_triangular(torch.linalg.cholesky_ex(inner).L, rows, upper=False)
    return gram * ~(served.unsqueeze(-1) | served.unsqueeze(-2)) - half.mH @ half


def _most_promising(table: Tensor, streams: _Streams, setbacks: Tensor) -> Tensor:
    """The streams in order: the window, with its served ones first, and then the other served ones.

    The window alternates between the best streams to add and the best to drop, so that a pass can
    swap one for another. A stream that was in the window of a pass that gained nothing is set back,
    so that others get their turn.
    """
    served, is_own = streams.served, identity_like(table.real) > 0
    inverse = _inverse_pivot(streams.diagonal).unsqueeze(-2)
    others = streams.diagonal.unsqueeze(-1) - squared_magnitude(table) * inverse
    toggled = torch.where(is_own, -inverse, others), served.unsqueeze(-1) ^ is_own
    diagonals, sets = (each.movedim((-1, -2), (0, 1)) for each in toggled)
    rates = _rates(diagonals, sets, _batch_last(streams))
    alone = streams.weights * inverse_or_zero(streams.scales).log1p()
    merits = untied(torch.where(rates > 0, rates, -1 / (alone + 1e-100)))
    is_alike = served.unsqueeze(-1) == served.unsqueeze(-2)
    ranks = ((merits.unsqueeze(-2) > merits.unsqueeze(-1)) & is_alike).sum(-1)
    window = (2 * ranks + served + WINDOW * setbacks).sort(stable=True).indices[..., :WINDOW]
    is_inside = torch.zeros_like(served).scatter(-1, window, True)
    return (2 * is_inside + served).sort(descending=True, stable=True).indices


def _inverse_pivot(pivot: Tensor) -> Tensor:
    """NaN marks the sets that zero forcing cannot serve."""
    return 1 / torch.where(pivot.abs() > DEPENDENT, pivot, math.nan)


def _diagonal(table: Tensor) -> Tensor:
    return table.diagonal(dim1=-2, dim2=-1).real


def _block(matrix: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    return matrix.take_along_dim(rows.unsqueeze(-1), -2).take_along_dim(columns.unsqueeze(-2), -1)
