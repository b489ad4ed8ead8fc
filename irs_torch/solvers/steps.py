"""The hooks with which a kind of step departs from the paper's, and names its own schedules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from irs_torch.problems import Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.solvers.admm_state import ADMMState
from irs_torch.solvers.admm_updates import Layer, projected_step
from irs_torch.solvers.algorithm1 import nesterov_momentum
from irs_torch.solvers.guards import Guard, StrideGuard
from irs_torch.solvers.schedule import Schedules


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

    def further_starts(self, problem: Problem) -> list[Tensor]:
        """The layers run from each of these too, and every sample keeps its best design."""
        return []

    def adapted(self, problem: Problem, state: ADMMState, layer: Layer) -> Layer:
        """The layer's constants as each sample takes them."""
        return layer

    def ascent(self, modes: Precoding, layer: Layer) -> Tensor:
        """The gradient in the channel where Z is zero, so that Y need not be formed."""
        return modes.ascent(layer.equal_share, layer.damping, layer.rho)

    def move(self, descent: Tensor, state: ADMMState, layer: Layer) -> Tensor:
        """The next position, from −∇."""
        return projected_step(
            descent, state.position, state.previous_theta, layer, state.stride, state.settings
        )

    def carried(self, modes: Precoding, layer: Layer) -> Precoding:
        """The precoding from which an iterative precoder goes on at the new θ."""
        return modes
