"""Climbing among a surface's states, with all the elements moving at once.

Each element takes its best state for the pull, less a *caution* times the square of its move. A
step is kept only if the rate rises, and after a loss the next is more cautious.
"""

import math

import torch
from torch import Tensor

from irs_torch.numerics.linalg import inverse_or_zero
from irs_torch.numerics.samples import per_sample
from irs_torch.problems import Problem
from irs_torch.solvers.solution import Point
from irs_torch.surfaces.base import DiscreteSurface

# For a pull whose mean size is 1. The last two are the factors after a gain and after a loss.
FIRST_CAUTION, LEAST_CAUTION, BOLDER, WARIER = 0.1, 0.01, 0.5, 3.0
# With more states than this, they lie so close that only the nearest to the aim is tried.
MOST_COMPARED = 64


def refined(problem: Problem, points: Point, states: DiscreteSurface, steps: int) -> Point:
    caution = torch.full_like(points.modes.rate, FIRST_CAUTION)
    tried = torch.zeros(problem.channels.elements, dtype=torch.bool, device=caution.device)
    for _ in range(steps):
        pull = problem.rate_pull(points.modes, theta=points.theta).to(torch.cdouble)
        pull = pull * inverse_or_zero(pull.abs().mean(-1, keepdim=True))
        wanted, is_forced = stepped(states, points.theta, pull, caution.unsqueeze(-1), tried)
        trial, tried = Point.at(problem, wanted, points.modes), tried | is_forced
        stands = (trial.modes.rate >= points.modes.rate) | is_forced.any(-1)
        caution = (caution * torch.where(stands, BOLDER, WARIER)).clamp_min(LEAST_CAUTION)
        points = per_sample(trial.modes.rate > points.modes.rate, trial, points)
    return points


def stepped(
    states: DiscreteSurface, theta: Tensor, pull: Tensor, caution: Tensor, tried: Tensor
) -> tuple[Tensor, Tensor]:
    """The next θ, and which elements were forced to move.

    An element's own path adds to its pull, which may hold it in a poor state. So if none would
    move, the least certain of those not yet ``tried`` takes its second best.
    """
    aim, count = pull + 2 * caution * theta, len(states.states)
    if count > MOST_COMPARED and states.states.ndim == 1:
        return states.best(aim / 2, -caution.expand(aim.shape), theta.to(aim)).to(theta), tried
    scores, best = states.scores(aim, caution.unsqueeze(-1)).topk(min(2, count))
    is_stuck = (states.setting(best[..., 0], theta) == theta).all(-1, keepdim=True)
    leads = (scores[..., 0] - scores[..., -1]).masked_fill(tried, math.inf)
    is_forced = is_stuck & (leads == leads.amin(-1, keepdim=True)) & ~tried
    return states.setting(torch.where(is_forced, best[..., -1], best[..., 0]), theta), is_forced
