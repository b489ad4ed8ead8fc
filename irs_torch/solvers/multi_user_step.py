"""The adaptive step, with what several users add: their interference, and their shares of power."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, cast

import torch
from torch import Tensor

from irs_torch.numerics.linalg import (
    cholesky,
    divided_by,
    identity_like,
    inverse_or_zero,
    squared_magnitude,
    trace,
)
from irs_torch.numerics.samples import aligned
from irs_torch.problems import MultiUserProblem, Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.uplink import Uplink
from irs_torch.problems.waterfilling import NULL_MODE
from irs_torch.solvers import feedback
from irs_torch.solvers.admm_state import ADMMState
from irs_torch.solvers.admm_updates import Layer
from irs_torch.solvers.feedback import lag_of, slopes_of
from irs_torch.solvers.guards import Guard, LearnedGuard
from irs_torch.solvers.scale_free import AdaptiveStep
from irs_torch.solvers.schedule import Schedules
from irs_torch.solvers.starts import scattered_start

LINK_SIGNALS = (*feedback.LINK_SIGNALS, "load", "crowding", "reflection")
SIGNALS = (*LINK_SIGNALS, "lag", "agreement")
# The start begins with a θ of this small magnitude, and turns it to its pull this many times.
FAINT, ALIGNMENTS = 0.1, 2


class MultiUserStep(AdaptiveStep):
    """Reads more signals, and can favour the users with the higher weighted rates.

    A user's standing is its weighted rate over the highest one, less 1. Its weight in the gradient
    is multiplied by exp(``tilt`` · standing), and its power by exp(``sharpening`` · standing).
    """

    kinds = ("multi-user",)
    guard: ClassVar[Guard] = LearnedGuard()
    parts: ClassVar[Mapping[str, Sequence[str]]] = {
        "damping_feedback": LINK_SIGNALS,
        "tau_feedback": SIGNALS,
        "momentum_feedback": SIGNALS,
    }

    def schedules(self, layers: int) -> Schedules:
        return super().schedules(layers) | dict.fromkeys(("tilt", "sharpening"), ("real", 0.0))

    def start(self, problem: Problem) -> Tensor:
        """A θ that suits the users as if they were one receiver, which needs no precoder to find.

        It begins with a very small θ. The direct links then dominate the first pull, so the
        reflected paths line up with them.
        """
        direction = scattered_start(problem)
        if problem.warm or not (problem.is_linear):
            return direction
        users = cast(MultiUserProblem, problem)
        weights, theta = users.user_weights * users.channels.reached(), FAINT * direction
        weights = weights * inverse_or_zero(weights.amax(-1, keepdim=True))
        weights = problem.bands.aligned(weights, 1)[..., None, None]
        for _ in range(ALIGNMENTS):
            channel = problem.channel(theta)
            rows, weighted = channel.flatten(-3, -2), (weights * channel).flatten(-3, -2)
            gram = rows.mH @ weighted
            noise = (weights > 0).sum(-3).clamp_min(1) + NULL_MODE * aligned(trace(gram), gram)
            ascent = divided_by(weighted, cholesky(gram + noise * identity_like(gram))).reshape(
                channel.shape
            )
            direction = problem.setting_set.position(problem.pull(ascent), direction)
            theta = problem.surface.project(direction)
        return direction

    def link_signals(self, problem: Problem, state: ADMMState) -> Tensor:
        users = cast(Uplink, state.modes)
        count = (trace(users.even) > 0).sum(-1).clamp_min(1).double()
        load = (count * (users.streams / users.channel.shape[-1])).log() / 2
        gains = squared_magnitude(users.channel).sum((-2, -1))
        snr = gains * trace(users.covariances) / (users.channel.shape[-2] * users.streams)
        apart = users.streams * users.bands.mean(snr.log1p().sum(-1))
        crowding = 1 - users.user_nats.sum(-1) * inverse_or_zero(apart)
        reflection = cast(MultiUserProblem, problem).reflected_share(users.channel) - 0.5
        own = torch.stack([load, 3 * crowding.clamp_min(-0.3), reflection], -1)
        return torch.cat([super().link_signals(problem, state), own], -1)

    def move_signals(self, heading: Tensor, state: ADMMState) -> Tensor:
        slopes, sizes = slopes_of(heading, state.position, state.previous_theta, state.settings)
        (ahead, behind), (to_go, moved) = slopes.unbind(-2), sizes.split(1, -1)
        agreement = -(ahead * behind).mean(-1, keepdim=True) * (to_go * moved).rsqrt()
        return torch.cat([lag_of(sizes), agreement], -1)

    def ascent(self, modes: Precoding, layer: Layer) -> Tensor:
        users = cast(Uplink, modes)
        return super().ascent(users.favouring(weights=_favour(users, layer.extra["tilt"])), layer)

    def carried(self, modes: Precoding, layer: Layer) -> Precoding:
        users = cast(Uplink, modes)
        return users.favouring(powers=_favour(users, layer.extra["sharpening"]))


def _favour(users: Uplink, strength: Tensor) -> Tensor:
    earned = users.weights * users.user_nats
    standing = earned * inverse_or_zero(earned.amax(-1, keepdim=True)) - 1
    return (aligned(strength, standing) * standing).exp()
