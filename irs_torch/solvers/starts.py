"""Where a solver begins when the caller gives no warm start.

θ = 1 is a trap on structured links: the paths may cancel there, and on real-valued links no
gradient leads away from ±1.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from irs_torch.autodiff import constant_when_compiled
from irs_torch.problems import Problem
from irs_torch.randomness import random_stream

# A slope under this share of the gradient, or a channel under this share of its usual size, is nil.
_NEGLIGIBLE = 1e-3


def scattered_start(problem: Problem) -> Tensor:
    """Phases with no pattern that a link could share. They are the same for every sample."""
    if problem.warm:
        return problem.theta0
    ones = problem.theta0
    return _scattered(int(ones.shape[-1]), ones.dtype).to(ones.device).expand_as(ones)


def untrapped_start(problem: Problem) -> Tensor:
    """The usual start, or the scattered one for the samples that it would trap."""
    if problem.warm:
        return problem.theta0
    problem, usual, scattered = problem.detach(), problem.theta0, scattered_start(problem)
    channel = problem.channel(usual)
    size = _size(channel, problem)
    cancels = size < _NEGLIGIBLE * _size(problem.channel(scattered), problem)
    # Scaled, since the pull is in the channels' precision.
    unit = (1 / size.clamp_min(1e-150)).reshape(size.shape + (1,) * (channel.ndim - size.ndim))
    pull = problem._replace(scale=torch.ones_like(problem.scale)).pull(channel * unit)
    is_flat = (pull * usual.conj()).imag.abs().sum(-1) <= _NEGLIGIBLE * pull.abs().sum(-1)
    return torch.where((cancels | is_flat).unsqueeze(-1), scattered, usual)


def _size(channel: Tensor, problem: Problem) -> Tensor:
    return channel.flatten(len(problem.batch_shape)).abs().sum(-1)


@constant_when_compiled
def _scattered(elements: int, dtype: torch.dtype) -> Tensor:
    return torch.from_numpy(
        _drawn(elements).astype(np.complex64 if dtype == torch.complex64 else np.complex128)
    )


@lru_cache(maxsize=8)
def _drawn(elements: int) -> np.ndarray:
    """Kept, since seeding a stream takes a tenth as long as solving one channel."""
    return np.exp(2j * np.pi * random_stream(0, "start").random(elements))
