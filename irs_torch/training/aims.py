"""The objectives that a run trains for: their order, their loss and how their values are shown."""

import math
from collections.abc import Sequence
from types import NoneType
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.numerics.units import from_db
from irs_torch.problems import Problem
from irs_torch.problems.objectives import (
    OBJECTIVES,
    EnergyEfficiency,
    Function,
    Objective,
    ObjectiveSpec,
    as_objective,
)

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
    def is_power(self) -> bool:
        return self.objective is not None and self.objective.lower_is_better

    @property
    def sign(self) -> int:
        """Times this, a higher value is better."""
        return -1 if self.is_power else 1

    @property
    def label(self) -> str:
        if self.objective is None:
            return "SE"
        return self.objective.label + self.name.removeprefix(self.objective.name)

    @property
    def unit(self) -> str:
        """That of :meth:`shown`. With no noise in dBm, a power is known only relative to it."""
        if self.objective is None:
            return "bit/s/Hz"
        if self.is_power:
            return "dB over the noise" if self.noise_dbm is None else "dBm"
        if isinstance(self.objective, EnergyEfficiency) and self.noise_dbm is None:
            return "bit/s/Hz per noise power"
        return self.objective.unit

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def tag(self) -> str:
        """The name of its curves. A slash would open a group of cards in TensorBoard."""
        return self.name if self.objective is None else self.heading.replace("/", "\u2215")

    @property
    def may_miss(self) -> bool:
        """Whether a value may be infinite: a missed target, or the logarithm of no rate."""
        is_own = self.objective is not None and type(self.objective) not in OBJECTIVES.values()
        return self.is_power or is_own

    @property
    def misses(self) -> str:
        return f"{self.label}, {'targets missed' if self.is_power else 'not finite'} (%)"

    def kind(self, channels: Channels) -> str:
        """That of the problem, by which ``unfolded`` chooses its layers."""
        return Problem.of(channels, 1.0, objective=self.objective).kind

    def shown(self, values: Tensor) -> Tensor:
        """The values as people read them. One that is not finite is a miss, to be counted."""
        if self.is_power:
            return 10 * (values / self.noise).log10() + (self.noise_dbm or 0)
        if isinstance(self.objective, EnergyEfficiency) and self.noise_dbm is not None:
            return values * (self.noise / from_db(self.noise_dbm - 30))
        return values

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
