"""What ADMM-APG does about a layer that lowers a sample's rate.

A guard may undo the layer. It also keeps a stride for each sample, which is a factor on its steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.samples import per_sample
from irs_torch.problems import Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.solvers.admm_state import ADMMState
from irs_torch.solvers.admm_updates import Layer
from irs_torch.solvers.schedule import Schedules

LONGEST_STRIDE = 1.5


class Limits(NamedTuple):
    """How strict a guard is.

    Attributes:
        slack: the share of the rate that a layer may lose without being undone.
        longer: the factor on the stride after a layer that stands.
        longest: the largest stride.
        shorter: the factor on the stride after a layer that is undone.
    """

    slack: Tensor | float
    longer: Tensor | float
    longest: float
    shorter: Tensor | float


@dataclass(frozen=True)
class Guard:
    """As in the paper, it lets every layer stand."""

    def schedules(self, layers: int) -> Schedules:
        return {}

    def first_stride(self, modes: Precoding) -> Tensor | None:
        return None

    def checked(self, problem: Problem, before: ADMMState, after: ADMMState, k: int) -> ADMMState:
        return after


class StrideGuard(Guard):
    """Undoes such a layer and shortens the sample's later steps; lengthens those of the others.

    Attributes:
        choice_at: the layer, counted from 0, that chooses whom to serve. An earlier one would drop
            users that θ can still tell apart.
    """

    choice_at = 4

    def first_stride(self, modes: Precoding) -> Tensor | None:
        return torch.ones_like(modes.rate)

    def checked(self, problem: Problem, before: ADMMState, after: ADMMState, k: int) -> ADMMState:
        if k == self.choice_at:
            theta, modes = problem.rechosen(after.theta, after.modes)
            direction = after.direction if theta is after.theta else theta
            after = after._replace(theta=theta, modes=modes, direction=direction)
        slack, longer, longest, shorter = self.limits(before.layers[k])
        rate = before.modes.rate  # which an objective may make negative
        stands = after.modes.rate >= rate * (1 - slack * rate.sign())
        # An undone layer leaves θ equal to the previous one, and so with no momentum.
        theta, modes, direction = per_sample(
            stands,
            (after.theta, after.modes, after.direction),
            (before.theta, before.modes, before.direction),
        )
        assert before.stride is not None
        stride = torch.where(
            stands, (longer * before.stride).clamp_max(longest), shorter * before.stride
        )
        return after._replace(theta=theta, modes=modes, direction=direction, stride=stride)

    def limits(self, layer: Layer) -> Limits:
        return Limits(slack=0.0, longer=1.2, longest=LONGEST_STRIDE, shorter=0.45)


class CautiousGuard(StrideGuard):
    """For a channel that is not linear in θ, on which a schedule's long steps would overshoot."""

    def first_stride(self, modes: Precoding) -> Tensor | None:
        return torch.full_like(modes.rate, 0.5)

    def limits(self, layer: Layer) -> Limits:
        return Limits(slack=0.01, longer=1.1, longest=0.8, shorter=0.6)


class LearnedGuard(StrideGuard):
    """A guard with trainable limits. A little ``slack`` lets a sample leave a poor optimum."""

    choice_at = 1  # earlier, since the multi-user step starts from a θ that is already aligned

    def schedules(self, layers: int) -> Schedules:
        return {
            "slack": ("positive", torch.logspace(-2, -4, layers, dtype=torch.float64)),
            "longer": ("positive", 1.2),
            "shorter": ("positive", 0.45),
        }

    def limits(self, layer: Layer) -> Limits:
        return Limits(
            layer.extra["slack"], layer.extra["longer"], LONGEST_STRIDE, layer.extra["shorter"]
        )
