"""Where a solver begins when the caller gives no warm start.

θ = 1 is a trap on structured links: the paths may cancel there, and on real-valued links no
gradient leads away from ±1.
"""

import torch
from torch import Tensor

from irs_torch.numerics.randomness import scattered_phases
from irs_torch.problems import Problem

# A slope under this share of the gradient counts as zero. So does a channel under this share of the
# size that it has at the scattered phases.
_NEGLIGIBLE = 1e-3


def scattered_start(problem: Problem) -> Tensor:
    """The warm start if there is one, and otherwise the scattered phases.

    A warm start at which one of several users receives nothing is replaced by those phases too.
    """
    if not problem.warm:
        phases = scattered_phases(problem.theta0)
        if problem.has_phases:
            return phases
        return (
            problem.spread(phases[(0,) * (phases.ndim - 1)]).expand_as(phases)
            if phases.numel()
            else phases
        )
    if not (problem.channels.has_users and problem.has_phases):
        return problem.theta0
    scattered, fixed = scattered_phases(problem.theta0), problem.detach()
    hides = _cancels(fixed, fixed.channel(fixed.theta0), scattered)
    return torch.where(hides.unsqueeze(-1), scattered, problem.theta0)


def untrapped_start(problem: Problem) -> Tensor:
    """The usual start, or the scattered one for the samples that it would trap."""
    if problem.warm:
        return scattered_start(problem)
    if not (problem.has_phases and problem.surface.has_usual_channel):
        return problem.theta0 if problem.is_restart else scattered_start(problem)
    problem, usual, scattered = problem.detach(), problem.theta0, scattered_start(problem)
    channel = problem.channel(usual)
    size = _sizes(channel, problem).sum(-1)
    # Scaled, since the pull is in the channels' precision.
    unit = (1 / size.clamp_min(1e-150)).reshape(size.shape + (1,) * (channel.ndim - size.ndim))
    pull = problem._replace(scale=torch.ones_like(problem.scale)).pull(channel * unit)
    is_flat = (pull * usual.conj()).imag.abs().sum(-1) <= _NEGLIGIBLE * pull.abs().sum(-1)
    is_trapped = _cancels(problem, channel, scattered) | is_flat
    return torch.where(is_trapped.unsqueeze(-1), scattered, usual)


def _cancels(problem: Problem, channel: Tensor, scattered: Tensor) -> Tensor:
    """Whether the paths to any user cancel in ``channel``."""
    usual = _sizes(problem.channel(scattered), problem)
    return (_sizes(channel, problem) < _NEGLIGIBLE * usual).any(-1)


def _sizes(channel: Tensor, problem: Problem) -> Tensor:
    """The sum of the magnitudes in each user's channel, ``[..., U]``."""
    return problem.channels.by_user(channel).abs().sum(-1)
