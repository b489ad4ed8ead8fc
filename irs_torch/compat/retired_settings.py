"""What programs for earlier releases use where the commands now have a `Setting`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from torch import Tensor

from irs_torch.channels.scenario import Scenario
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.levels import Levels
from irs_torch.experiments.methods import Method
from irs_torch.experiments.options import LinkOptions
from irs_torch.experiments.pilot_plans import Pilots
from irs_torch.experiments.plugins import Plugin
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.pilots import PilotMethod
from irs_torch.solvers.base import Solver
from irs_torch.surfaces.base import IDEAL, Surface

LinkFlags = LinkOptions
pilot_plan = Sweep.pilots


class Outcome(NamedTuple):
    method: str
    solver: Solver
    se: Tensor


@dataclass(frozen=True)
class Point:
    """A sweep's point that is built by hand. A `Setting` has all of these attributes."""

    scenario: Scenario | None
    streams: int | None
    bits: int | None
    iterations: int | None
    error: dict[str, Any]
    surface: Surface = IDEAL
    weights: tuple[float, ...] | None = None
    levels: Levels | None = None

    @property
    def conditions(self) -> Conditions:
        levels = self.levels or Levels(cast(Scenario, self.scenario).power, 1.0)
        return Conditions(*levels, self.streams, self.surface, self.weights)


class PilotPlan(Pilots):
    def __init__(self, sweep: Sweep, method: Method, value: float) -> None:
        vars(self).update(vars(sweep.pilots(PilotMethod(**vars(method)), value)))
        self.sweep, self.point = sweep, self.setting


def build_solver(method: Method, point: Point, seed: int, plugins: Mapping[str, Plugin]) -> Solver:
    return method.build(iterations=point.iterations, seed=seed, bits=point.bits, plugins=plugins)
