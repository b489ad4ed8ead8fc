"""The step that `unfolded` takes for several users with an objective."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, cast

import torch
from torch import Tensor

from irs_torch.numerics.samples import untied
from irs_torch.problems import MultiUserProblem, Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.solvers import feedback
from irs_torch.solvers.admm_state import ADMMState
from irs_torch.solvers.admm_updates import Layer
from irs_torch.solvers.multi_user_step import MultiUserStep
from irs_torch.solvers.scale_free import AdaptiveStep
from irs_torch.solvers.schedule import Schedules
from irs_torch.solvers.starts import scattered_start

LINK_SIGNALS = (*feedback.LINK_SIGNALS, "load", "reflection")
SIGNALS = (*LINK_SIGNALS, "lag", "agreement")


class ObjectiveStep(MultiUserStep):
    """The start and the guard for several users. It favours none of them: the objective decides."""

    kinds = ("multi-user objective", "multi-user secrecy")  # type: ignore[assignment]
    parts: ClassVar[Mapping[str, Sequence[str]]] = {
        "damping_feedback": LINK_SIGNALS,
        "tau_feedback": SIGNALS,
        "momentum_feedback": SIGNALS,
    }

    def schedules(self, layers: int) -> Schedules:
        return AdaptiveStep.schedules(self, layers)

    def start(self, problem: Problem) -> Tensor:
        return promising_start(problem)

    def further_starts(self, problem: Problem) -> list[Tensor]:
        """The objectives that need more steps also have optima that differ most."""
        return (
            [promising_start(problem, rank=1)]
            if problem.steps_per_layer > 1 and _has_choice(problem)
            else []
        )

    def link_signals(self, problem: Problem, state: ADMMState) -> Tensor:
        links = problem.channels
        count = state.modes.stream_nats()[1].clamp_min(1).double()
        load = (count * (problem.streams / links.transmit_antennas)).log() / 2
        reflection = cast(MultiUserProblem, problem).reflected_share(state.modes.channel) - 0.5
        own = torch.stack([load, reflection], -1)
        return torch.cat([AdaptiveStep.link_signals(self, problem, state), own], -1)

    def ascent(self, modes: Precoding, layer: Layer) -> Tensor:
        return AdaptiveStep.ascent(self, modes, layer)

    def carried(self, modes: Precoding, layer: Layer) -> Precoding:
        return modes


def promising_start(problem: Problem, rank: int = 0) -> Tensor:
    """The best of several starts: for all the users at once, scattered, and for each user alone.

    Where the surface passes on only one beam, no small step can turn it to another user.

    Args:
        rank: 1 for the second best.
    """
    together = MultiUserStep().start(problem)
    if not _has_choice(problem):
        return together
    each = cast(MultiUserProblem, problem).aligned_with_each()[0].movedim(-2, 0)
    starts = torch.cat([torch.stack([together, scattered_start(problem)]), each])
    with torch.no_grad():
        merits = problem.modes(problem.surface.project(starts)).rate
    best = untied(merits.movedim(0, -1)).argsort(-1, descending=True)[..., rank]
    return starts.take_along_dim(best[None, ..., None], 0)[0]


def _has_choice(problem: Problem) -> bool:
    return not problem.warm and problem.has_phases and problem.surface.has_usual_channel
