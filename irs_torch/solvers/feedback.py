"""What an adaptive layer reads from each sample, to set its own damping, step and momentum.

No signal has a unit, so one set of weights suits any sizes, gains and SNR.
"""

import math

import torch
from torch import Tensor

from irs_torch.problems.waterfilling import Modes
from irs_torch.surfaces.settings import PHASES, SettingSet

LINK_SIGNALS = ("weakness", "unevenness", "size")
SIGNALS = (*LINK_SIGNALS, "lag")

# The lag compares the angles still to go with the last move, whose mean square is scaled by this.
MOVE_WEIGHT = 1 / 8
# In rad². Angles this small are rounding error, and say nothing.
STILL = 1e-8


def link_signals(modes: Modes, elements: int) -> Tensor:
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
    to_go, moved = (
        settings.slope(theta, z).square().mean(-1, keepdim=True) + STILL
        for z in (direction, previous)
    )
    moved = MOVE_WEIGHT * moved
    return ((to_go - moved) / (to_go + moved)).double()
