"""The scale-free steps, which `unfolded` takes. They need neither Y nor Z."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import torch
from torch import Tensor

from irs_torch.problems import Problem
from irs_torch.solvers.admm_state import ADMMState
from irs_torch.solvers.admm_updates import Layer, weighed
from irs_torch.solvers.feedback import LINK_SIGNALS, SIGNALS, lag_signal, link_signals
from irs_torch.solvers.schedule import Schedules
from irs_torch.solvers.starts import scattered_start
from irs_torch.solvers.steps import Step


class ScaleFreeStep(Step):
    """A step whose size does not depend on the link's size, gain or SNR.

    It moves θ along −∇/|∇| − κθ, where ∇ is the gradient and κ is the ``relaxation``.
    """

    def schedules(self, layers: int) -> Schedules:
        return super().schedules(layers) | {
            "dual_step": ("real", 0.0),
            "equal_share": ("share", [float(k < 2) for k in range(layers)]),
            "relaxation": ("real", 0.0),
        }

    def move(self, descent: Tensor, state: ADMMState, layer: Layer) -> Tensor:
        heading = state.settings.heading(descent, state.position)
        return super().move(heading, state, self.steered(heading, state, layer))

    def steered(self, heading: Tensor, state: ADMMState, layer: Layer) -> Layer:
        """The constants once the sample's new heading is known too."""
        return layer


class AdaptiveStep(ScaleFreeStep):
    """Damps the weak modes, and lets each sample's signals adjust its damping, τ and momentum."""

    parts: ClassVar[Mapping[str, Sequence[str]]] = {
        "damping_feedback": LINK_SIGNALS,
        "tau_feedback": SIGNALS,
        "momentum_feedback": SIGNALS,
    }

    def schedules(self, layers: int) -> Schedules:
        falling = torch.logspace(math.log10(0.6), -2, layers, dtype=torch.float64)
        own: Schedules = {"damping": ("positive", falling)}
        return super().schedules(layers) | own | dict.fromkeys(self.parts, ("real", 0.0))

    def start(self, problem: Problem) -> Tensor:
        return scattered_start(problem)

    def link_signals(self, problem: Problem, state: ADMMState) -> Tensor:
        """The signals that are known before the gradient is, ``[..., n]``."""
        return link_signals(state.modes, problem.channels.elements)

    def move_signals(self, heading: Tensor, state: ADMMState) -> Tensor:
        return lag_signal(heading, state.position, state.previous_theta, state.settings)

    def adapted(self, problem: Problem, state: ADMMState, layer: Layer) -> Layer:
        signals = self.link_signals(problem, state)
        return layer._replace(damping=layer.damping_for(signals), signals=signals)

    def steered(self, heading: Tensor, state: ADMMState, layer: Layer) -> Layer:
        assert layer.signals is not None
        assert layer.tau_feedback is not None
        assert layer.momentum_feedback is not None
        signals = torch.cat([layer.signals, self.move_signals(heading, state)], -1)
        return layer._replace(
            tau=layer.tau * weighed(signals, layer.tau_feedback).exp(),
            momentum=layer.momentum + weighed(signals, layer.momentum_feedback),
        )
