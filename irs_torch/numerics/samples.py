"""Choosing, mixing and limiting the samples of a batch."""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import torch
from torch import Tensor

Nested = TypeVar("Nested")
Number = TypeVar("Number", bound=Tensor | float)


def select_samples(
    matrices: Tensor, batch: tuple[int, ...], index: int | slice | Tensor, axes: int = 2
) -> Tensor:
    """Index by the flattened batch. What is common to the batch stays single.

    Args:
        axes: how many trailing axes belong to one sample.
    """
    count, shape = math.prod(batch), matrices.shape[-axes:]
    if math.prod(matrices.shape[:-axes]) == 1 != count:
        return matrices.reshape(shape)
    return matrices.expand(*batch, *shape).reshape(count, *shape)[index]


def per_sample(condition: Tensor, chosen: Nested, otherwise: Nested) -> Nested:
    """``torch.where`` by sample, through nested tuples of tensors that lead with the batch."""

    def choose(first: Tensor, second: Tensor) -> Tensor:
        if first is second:
            return first
        return torch.where(aligned(condition, first), first, second)

    return map_tensors(choose, chosen, otherwise)


def aligned(values: Number, like: Tensor) -> Number:
    """One number, or one for each sample, shaped to broadcast with a tensor of that batch."""
    if not isinstance(values, Tensor) or not values.ndim:
        return values
    return cast(Number, values.reshape(values.shape + (1,) * (like.ndim - values.ndim)))


def map_tensors(function: Callable[..., Tensor], first: Nested, *others: Nested) -> Nested:
    """``function`` of the matching tensors in nested tuples and lists of one structure."""
    if isinstance(first, Tensor):
        return cast(Nested, function(first, *others))
    if isinstance(first, tuple | list):
        fields = (map_tensors(function, *parts) for parts in zip(first, *others, strict=True))
        return cast(Nested, getattr(first, "_make", type(first))(fields))
    return first


def take(nested: Nested, index: Tensor) -> Nested:
    """Some samples of nested tensors that lead with a flat batch."""
    return map_tensors(lambda tensor: tensor[index], nested)


def clip_samples(medians: float, vectors: Tensor) -> Tensor:
    """Shorten vectors ``[..., n]`` to at most ``medians`` times their median non-zero length."""
    lengths = torch.linalg.vector_norm(vectors, dim=-1, keepdim=True)
    limit = medians * torch.where(lengths > 0, lengths, torch.nan).nanmedian()
    return vectors * torch.where(lengths > limit, limit / lengths, 1.0)


def untied(scores: Tensor) -> Tensor:
    """Break ties in scores ``[..., n]``: of two that differ only by rounding, the earlier wins."""
    places = torch.arange(scores.shape[-1], dtype=scores.dtype, device=scores.device)
    return scores - scores.abs() * places * 1e-12
