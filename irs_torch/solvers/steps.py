"""How a layer of ADMM-APG moves θ. Each kind of step is a class that names its own schedules."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from irs_torch.problems import Problem
from irs_torch.problems.waterfilling import Modes
from irs_torch.solvers.admm_state import ADMMState
from irs_torch.solvers.admm_updates import Layer, projected_step, weighed
from irs_torch.solvers.feedback import LINK_SIGNALS, SIGNALS, lag_signal, link_signals
from irs_torch.solvers.guards import Guard, StrideGuard
from irs_torch.solvers.schedule import Schedules, nesterov_momentum
from irs_torch.solvers.starts import scattered_start


@dataclass(frozen=True)
class Step:
    """The paper's step: along −∇ by 1/τ, with momentum. Give a subclass to ``ADMMAPG(rule=...)``.

    Attributes:
        kinds: the kinds of channels that it serves, if it is made only for some.
        parts: for a schedule with several numbers in each layer, their names.
        guard: what checks each layer if the solver is ``guarded``.
    """

    kinds: ClassVar[tuple[str, ...] | None] = None
    parts: ClassVar[Mapping[str, Sequence[str]]] = {}
    guard: ClassVar[Guard] = StrideGuard()

    def schedules(self, layers: int) -> Schedules:
        """Each one's domain and default. A name that ``Layer`` lacks is in ``layer.extra``."""
        return {
            "tau": ("positive", 1e-3),
            "rho": ("positive", 1.0),
            "momentum": ("real", nesterov_momentum(layers)),
            "dual_step": ("real", 1.0),
        }

    def start(self, problem: Problem) -> Tensor:
        return problem.theta0

    def adapted(self, problem: Problem, state: ADMMState, layer: Layer) -> Layer:
        """The layer's constants as each sample takes them."""
        return layer

    def ascent(self, modes: Modes, layer: Layer) -> Tensor:
        """The gradient in the channel where Z is zero, so that Y need not be formed."""
        return modes.ascent(layer.equal_share, layer.damping, layer.rho)

    def move(self, descent: Tensor, state: ADMMState, layer: Layer) -> Tensor:
        """The next position, from −∇."""
        return projected_step(
            descent, state.position, state.previous_theta, layer, state.stride, state.settings
        )

    def carried(self, modes: Modes, layer: Layer) -> Modes:
        """The precoding from which an iterative precoder goes on at the new θ."""
        return modes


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
