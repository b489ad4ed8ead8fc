"""The objectives that a run trains for, and the loss of each."""

import math
from collections.abc import Sequence
from types import NoneType
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.problems import Problem
from irs_torch.problems.objectives import (
    OBJECTIVES,
    EnergyEfficiency,
    Function,
    Objective,
    ObjectiveSpec,
    as_objective,
)
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.reports.measures import Measure

_LOW_RATE, _HIGH_RATE = 0.1, 10.0
# A merit of −∞, such as the logarithm of a dead user's rate, counts as this many knees under zero.
_FLOOR = 1e6


class Aim(NamedTuple):
    """One objective of a run. The default is the sum rate.

    Attributes:
        name: the objective's, with a number if the run has several of that name.
        noise: the receiver's, in the unit in which the objective takes a power.
        noise_dbm: the same noise, if it is known in dBm.
    """

    objective: Objective | None = None
    name: str = "se"
    noise: float = 1.0
    noise_dbm: float | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        return {} if self.objective is None else {"objective": self.objective, "noise": self.noise}

    @property
    def needs_unit(self) -> bool:
        """Whether its best design may depend on the unit of power."""
        is_known = type(self.objective) in (NoneType, Function, *OBJECTIVES.values())
        return isinstance(self.objective, EnergyEfficiency) or not is_known

    @property
    def measure(self) -> Measure:
        """How its values are shown. One that is not finite is a miss, to be counted."""
        measure = Measure.of(self.objective, self.noise, self.noise_dbm)
        number = self.name.removeprefix(measure.objective or self.name)
        return measure._replace(label=measure.label + number)

    def kind(self, channels: Channels, limits: PowerLimits | None = None) -> str:
        """That of the problem, by which ``unfolded`` chooses its layers."""
        return Problem.of(channels, 1.0, objective=self.objective).limited_to(limits).kind

    def worth(self, merits: Tensor, power: Tensor, users: int) -> Tensor:
        """What the loss averages: a logarithm, or one that goes on through zero.

        asinh(merit / knee) is a logarithm far from zero and a straight line near it, so a merit
        near zero gets no huge weight. The knee scales with the objective, and does not depend on
        the solver, so the losses of any two checkpoints can be compared.
        """
        if self.objective is None:
            return merits.clamp_min(1e-20).log()
        knee = _knee(self.objective, power, users)
        return (merits.double() / knee).clamp_min(-_FLOOR).asinh().to(merits.dtype)


SUM_RATE = Aim()


def as_aims(
    objective: ObjectiveSpec | Sequence[ObjectiveSpec] | Sequence[Aim],
    noise: float = 1.0,
    noise_dbm: float | None = None,
) -> list[Aim]:
    """One aim for each entry of a list, which the batches take in turn."""
    specs: Any = objective if isinstance(objective, list | tuple) else [objective]
    if not specs:
        raise ValueError("objective is an empty list; name at least one, or leave it out")
    aims: list[Aim] = []
    for spec in specs:
        if isinstance(spec, Aim):
            aims.append(spec)
            continue
        goal = as_objective(spec)
        aim = next((aim for aim in [SUM_RATE, *aims] if aim.objective == goal), None)
        if aim is None and goal is not None:
            alike = {a.name for a in aims if a.objective and a.objective.name == goal.name}
            aim = Aim(
                goal, f"{goal.name} {len(alike) + 1}" if alike else goal.name, noise, noise_dbm
            )
        aims.append(aim or SUM_RATE)
    return aims


def distinct(aims: Sequence[Aim]) -> list[Aim]:
    return [aim for place, aim in enumerate(aims) if aim not in aims[:place]]


@torch.no_grad()
def _knee(objective: Objective, power: Tensor, users: int) -> float:
    """A share of what the objective gains between low rates and high ones."""
    if objective.lower_is_better:
        return _LOW_RATE  # the merit is a ratio of powers, or a share of the targets
    rates = power.new_tensor([_LOW_RATE, _HIGH_RATE], dtype=torch.float64).outer(
        ones := power.new_ones(users, dtype=torch.float64)
    )
    spent = power.double().median().expand(2)
    low, high = objective.value(rates, spent, ones.expand_as(rates)).tolist()
    # A built-in value is zero at no rate, so its percents mean something down to small values. The
    # zero of a user's function may lie anywhere, and the channels near it must count no more.
    share = 0.01 if type(objective) in OBJECTIVES.values() else 0.25
    return share * (high - low) if 0 < high - low < math.inf else 1.0
