"""What an adaptive layer reads from each sample, to set its own damping, step and momentum.

No signal has a unit, so one set of weights suits any sizes, gains and SNR.
"""

import math

import torch
from torch import Tensor

from irs_torch.problems.precoding import Precoding
from irs_torch.surfaces.settings import PHASES, SettingSet

LINK_SIGNALS = ("weakness", "unevenness", "size")
SIGNALS = (*LINK_SIGNALS, "lag")

# The lag compares the angles still to go with the last move, whose mean square is scaled by this.
MOVE_WEIGHT = 1 / 8
# In rad². Angles this small are rounding error, and say nothing.
STILL = 1e-8


def link_signals(modes: Precoding, elements: int) -> Tensor:
    """``[..., 3]``: how weak the best stream is, how far the others trail it, and log Mi."""
    nats, count = modes.stream_nats()
    best = nats.amax(-1)
    unevenness = 1 - nats.sum(-1) / (count * best).clamp_min(1e-100)
    size = torch.full_like(best, size_signal(elements))
    return torch.stack([(best * -0.5).exp(), unevenness, size], -1)


def size_signal(elements: int) -> float:
    return math.log(elements / 100) / 5


def lag_signal(
    direction: Tensor, theta: Tensor, previous: Tensor, settings: SettingSet = PHASES
) -> Tensor:
    """How far θ is from the ``direction`` that it aims at, compared with its last move.

    The result ``[..., 1]`` is −1 if θ has arrived, and near 1 if the last move was far too short.
    """
    return lag_of(slopes_of(direction, theta, previous, settings)[1])


def slopes_of(
    direction: Tensor, theta: Tensor, previous: Tensor, settings: SettingSet
) -> tuple[Tensor, Tensor]:
    """The angles ahead and those behind, ``[..., 2, n]``, and their mean squares, ``[..., 2]``."""
    both = torch.stack(torch.broadcast_tensors(direction, previous), -2)
    slopes = settings.slope(theta.unsqueeze(-2), both)
    return slopes, (slopes * slopes).mean(-1).double() + STILL


def lag_of(mean_squares: Tensor) -> Tensor:
    to_go, moved = mean_squares.split(1, -1)
    return to_go.sub(moved, alpha=MOVE_WEIGHT) / to_go.add(moved, alpha=MOVE_WEIGHT)
