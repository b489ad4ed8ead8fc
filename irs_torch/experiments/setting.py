"""The one route from options and a source to channels, levels and a surface."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from irs_torch.channels.links import Channels
from irs_torch.channels.scenario import Scenario
from irs_torch.experiments.compare import tabulate
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.evaluation import Estimation, Trial, evaluate
from irs_torch.experiments.levels import Levels
from irs_torch.experiments.options import KEYWORDS, Options
from irs_torch.experiments.results import Table
from irs_torch.experiments.sources import Source
from irs_torch.experiments.tuning import tune
from irs_torch.io.configs.active_levels import LinkLevels
from irs_torch.io.configs.surfaces import SurfaceKeys
from irs_torch.io.versions import newer_contents
from irs_torch.problems import Problem
from irs_torch.problems.arguments import check_streams
from irs_torch.problems.objectives import Objective
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.solvers.base import Solver
from irs_torch.surfaces.base import Surface

Once = Callable[[str, Callable[[], Any]], Any]
"""Takes a name and a function that makes something, and may remember the result by that name."""


def each_time(_: str, make: Callable[[], Any]) -> Any:
    return make()


@dataclass(frozen=True)
class Setting:
    """All that a method is run on. It is never stored: folders record the keys that gave it.

    Attributes:
        source: the channels that this surface has.
        scenario: the one that they are drawn from; None for a file.
        levels: the transmitter's power, which is what an active surface leaves it, and the noise.
        estimation: what the methods know of the channels.
        objective: with its levels in the unit of ``levels``; None for the sum rate.
        noise_dbm: the noise, if it is known in dBm.
    """

    options: Options
    source: Source = field(compare=False)
    scenario: Scenario | None
    levels: Levels
    streams: int | None
    surface: Surface
    weights: tuple[float, ...] | None
    estimation: Estimation
    objective: Objective | None = None
    noise_dbm: float | None = None

    @classmethod
    def of(
        cls,
        options: Options,
        source: Source,
        keys: SurfaceKeys | None = None,
        *,
        estimate: str = "links",
        per_batch: bool = False,
        once: Once = each_time,
    ) -> "Setting":
        """Check the options against the source, and fill in what they leave open.

        Args:
            keys: the surface, in place of the options'.
            estimate: where an estimation error enters: the ``links`` or the ``effective`` channel.
            per_batch: for training, where each batch brings its own power, streams and weights.
            once: lets several settings share a surface that is slow to build.
        """
        error = options.error
        options = options.with_antennas(source.example.transmit_antennas)
        levels, streams, weights, link = options.levels(source.snr_db), None, None, LinkLevels()
        noise_dbm = source.noise_dbm if options.noise_dbm is None else options.noise_dbm
        aim = options.objective_keys
        objective = aim.build(LinkLevels(*levels, noise_dbm)) if aim else None
        if not per_batch:
            streams = check_streams(source.scenario or source.example, options.streams)
            weights = source.weights_for(options.given_weights)
            link = LinkLevels(*levels, noise_dbm)
        placed = (keys or options.surface_keys).placed_in(source.scenario or source)
        depends_on = link, placed.settings.get("sides"), placed.band
        surface = once(repr(depends_on), lambda: placed.build(link))
        levels = levels._replace(power=levels.power * placed.transmit_share)
        source = source.for_surface(surface)
        estimation = Estimation(in_links=error, seed=options.seed)
        if error and estimate == "effective":
            estimation = Estimation(in_effective=[error], seed=options.seed)
            estimation.check_fits(source.example, surface, objective)
        if source.opened:
            source.opened.check_surface(surface)
            if estimation.in_links:
                source.opened.check_estimation_error()
        parts = (levels, streams, surface, weights, estimation, objective, noise_dbm)
        setting = cls(options, source, source.scenario, *parts)
        if setting.limits is not None or placed.band:
            setting.example()  # refuses limits or states that do not fit the link
        return setting

    @property
    def bits(self) -> int | None:
        return self.options.bits

    @property
    def iterations(self) -> int | None:
        return self.options.iterations

    @property
    def error(self) -> dict[str, float]:
        return self.options.error

    @property
    def limits(self) -> PowerLimits | None:
        return self.options.keywords.get("limits")

    @property
    def contents(self) -> list[str]:
        """What a file of results in this setting must tell `version_for`."""
        keywords = [KEYWORDS[name].metadata["contents"] for name in self.options.keywords]
        return [*keywords, *newer_contents(self.source.example, self.surface)]

    @property
    def conditions(self) -> Conditions:
        plain = Conditions(*self.levels, self.streams, self.surface, self.weights)
        return plain._replace(objective=self.objective, noise_dbm=self.noise_dbm)

    @property
    def keywords(self) -> dict[str, Any]:
        """The objective and the options' further keywords, for a solver's call."""
        return self.options.keywords | self.conditions.aim

    def example(self, from_pilots: bool = False) -> Problem:
        """A problem like those that the methods get. Pilots show only the cascade."""
        links = self.source.example.select(slice(1))
        problem = self.conditions.problem(links.cascaded() if from_pilots else links)
        return problem.limited_to(self.limits)

    @property
    def link(self) -> Problem | Channels:
        """What `plan` needs to find a method's layers, which depend on objective and limits."""
        is_plain = self.objective is None and self.limits is None
        return self.source.example if is_plain else self.example()

    def tune(self, solver: Solver) -> str | None:
        """Search for the solver's constants, if it needs any, and say what was found."""
        return tune(solver, self.source, self.conditions, self.estimation.in_links)

    def trials(
        self, solvers: Mapping[str, Solver], blocks: Iterable[Channels] | None = None, **how: Any
    ) -> Iterator[dict[str, Trial]]:
        """:func:`evaluate` in this setting; by default on all its channels, block by block."""
        blocks = self.source.blocks(group=self.estimation.group) if blocks is None else blocks
        keywords = self.options.keywords
        return evaluate(solvers, blocks, self.conditions, self.estimation, keywords=keywords, **how)

    def table(self, solvers: Mapping[str, Solver], **how: Any) -> Table:
        """Each method's results on all the channels."""
        trials = self.trials(solvers, **how)
        measure = self.conditions.measure
        return tabulate(solvers, trials, self.link, self.surface, self.estimation, measure)
