"""A design that allows for the estimate's uncertainty."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import as_tensor, check_count
from irs_torch.numerics.linalg import inverse_or_zero
from irs_torch.numerics.memory import if_out_of_memory
from irs_torch.numerics.samples import aligned, per_sample
from irs_torch.pilots.patterns import probing
from irs_torch.problems import Problem
from irs_torch.solvers.solution import Solution
from irs_torch.surfaces.base import DiscreteSurface, Surface

DRAWS = 64
"""How often the commands draw each channel. With far fewer draws, a design overfits them."""
# The first step, in radians for an element and as a share of the precoder's length.
_STRIDE, _MOMENTUM = 0.15, 0.7


@if_out_of_memory("hedge fewer channels at a time, or use fewer draws")
def hedge(
    solution: Solution,
    draws: Channels,
    power: Tensor | float,
    noise: Tensor | float = 1.0,
    *,
    surface: Surface | None = None,
    bits: int | None = None,
    weights: Tensor | Sequence[float] | None = None,
    steps: int = 24,
) -> Solution:
    """Move a design uphill in its mean rate over channels that the pilots leave possible.

    ``se`` and ``history`` are then that mean. On a surface with few states only the precoder moves.
    The result has no gradient. The other arguments are those that the design was made with.

    Args:
        solution: a solver's design for the estimate.
        draws: the result of :meth:`Estimator.sample` for the same observations.
    """
    surface, draws, axes = probing(surface, bits), as_channels(draws), solution.se.ndim
    if not draws.batch_shape or draws.batch_shape[:-1] != solution.se.shape:
        raise ValueError(
            f"draws must have the design's batch {list(solution.se.shape)} and one more axis, as "
            f"estimator.sample gives them; got {list(draws.batch_shape)}"
        )
    with torch.inference_mode(False), torch.enable_grad():
        start, precoder = (_plain(part) for part in solution[:2])
        power, noise = (_for_each_draw(level, 0) for level in (power, noise))
        problem = Problem.of(
            draws.map(_plain), power, noise, precoder.shape[-1],
            surface=surface, weights=_for_each_draw(weights, 1), scan=False,
        )  # fmt: skip
        apart = axes + ("D" in draws.inner_axes)  # each of `Draws` has a power of its own
        direction, size = surface.frame(start)[0], _length(precoder, apart)
        is_fixed = isinstance(surface, DiscreteSurface)
        free = [torch.zeros_like(start.real), precoder]
        moves = list(map(torch.zeros_like, free))
        scales = [size.new_tensor(math.sqrt(start.shape[-1])), _length(precoder, axes)]
        stride, history = torch.full_like(solution.se, _STRIDE), list[Tensor]()
        for step in range(check_count("steps", steps, minimum=0) + 1):
            angles, unscaled = free = [part.detach().requires_grad_() for part in free]
            theta = start if is_fixed else surface.project(direction * torch.exp(1j * angles))
            precoder = unscaled * size * inverse_or_zero(_length(unscaled, apart))
            rate = problem.score(theta.unsqueeze(axes), precoder.unsqueeze(axes)).mean(-1)
            now = theta.detach(), precoder.detach(), rate.detach().to(stride.dtype)
            if not step:
                best, before = now, now[2]
            best = per_sample(now[2] > best[2], now, best)
            history.append(best[2])
            if step == steps:
                break
            stride, before = stride * torch.where(now[2] >= before, 1.1, 0.5), now[2]
            slopes = torch.autograd.grad(rate.sum(), free, materialize_grads=True)
            for n, (slope, scale) in enumerate(zip(slopes, scales, strict=True)):
                heading = slope * inverse_or_zero(_length(slope, axes))
                moves[n] = _MOMENTUM * moves[n] + (1 - _MOMENTUM) * heading
                free[n] = free[n] + aligned(stride, slope) * scale * moves[n]
    return Solution(*best, torch.stack(history, -1))


def _plain(tensor: Tensor) -> Tensor:
    """The tensor without its graph, in a form that autograd accepts even after inference mode."""
    return tensor.clone() if tensor.is_inference() else tensor.detach()


def _for_each_draw(value: Any, own_axes: int) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    return _plain(as_tensor("power, noise and weights", value)).unsqueeze(-1 - own_axes)


def _length(values: Tensor, batch_axes: int) -> Tensor:
    return aligned(torch.linalg.vector_norm(values.flatten(batch_axes), dim=-1), values)
