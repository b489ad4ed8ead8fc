"""The arguments of a solver's call, beside the channels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from irs_torch.channels.links import Channels
from irs_torch.experiments.levels import Levels
from irs_torch.io.configs.active_levels import LinkLevels
from irs_torch.io.configs.surfaces import SurfaceKeys
from irs_torch.problems import Problem
from irs_torch.problems.objectives import Objective
from irs_torch.reports.measures import Measure
from irs_torch.solvers.base import needed_keywords
from irs_torch.surfaces.base import IDEAL, Surface


class Conditions(NamedTuple):
    """What every method is given beside the channels, as :meth:`Solver.forward` names it.

    Attributes:
        noise_dbm: the same noise, if it is known in dBm. It gives results their unit.
    """

    power: float
    noise: float = 1.0
    streams: int | None = None
    surface: Surface = IDEAL
    weights: Sequence[float] | None = None
    objective: Objective | None = None
    noise_dbm: float | None = None

    @property
    def levels(self) -> Levels:
        return Levels(self.power, self.noise)

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that a solver and `spectral_efficiency` both take."""
        return needed_keywords(self.surface, self.weights)

    @property
    def aim(self) -> dict[str, Any]:
        """The objective as a keyword; empty for the sum rate."""
        return {} if self.objective is None else {"objective": self.objective}

    @property
    def measure(self) -> Measure:
        return Measure.of(self.objective, self.noise, self.noise_dbm)

    def on(self, keys: SurfaceKeys, noise_dbm: float | None) -> "Conditions":
        """These conditions on that surface. An active one may take a share of the power."""
        surface = keys.build(LinkLevels(self.power, self.noise, noise_dbm))
        return self._replace(surface=surface, power=self.power * keys.transmit_share)

    def problem(self, channels: Channels) -> Problem:
        return Problem.of(
            channels, self.power, self.noise, self.streams, **self.keywords, **self.aim
        )
