"""Several solvers on the same channels."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import torch

from irs_torch.channels.links import Channels
from irs_torch.experiments.evaluation import EXACT, Conditions, Estimation, evaluate
from irs_torch.experiments.methods import rates_by_iteration
from irs_torch.experiments.statistics import RunningMean, paired_half_width
from irs_torch.experiments.tuning import found_constants
from irs_torch.reports.plots import Curve
from irs_torch.solvers.base import Solver
from irs_torch.solvers.plan import plan
from irs_torch.surfaces.base import Surface, as_surface


@dataclass
class Score:
    """One method's rates, and the time spent solving, which leaves out drawing the channels.

    Attributes:
        rates: the final rate on each channel, with one tensor for each block of channels.
        gaps: for each method's name, this method's history less that method's final rate.
        constants: the τ and ρ that a search found, if the method made one.
    """

    method: str
    se: RunningMean = field(default_factory=RunningMean)
    history: RunningMean = field(default_factory=RunningMean)
    seconds: float = 0.0
    iterations: int | None = None  # None if the history's length tells it
    rates: list[torch.Tensor] = field(default_factory=list)
    gaps: dict[str, RunningMean] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)

    @property
    def mean(self) -> torch.Tensor:
        return self.se.estimate().mean

    def difference(self, other: "Score") -> tuple[float, float]:
        """The mean rate less the other's on the same channels, and its paired half-width."""
        gap = self.mean - other.mean
        return gap.item(), paired_half_width(torch.cat(self.rates), torch.cat(other.rates))

    def summary(self, best: "Score | None" = None) -> dict[str, Any]:
        se, history = self.se.estimate(), self.history.estimate().mean.tolist()
        gap = (
            dict(zip(("difference", "difference_ci95"), self.difference(best), strict=True))
            if best
            else {}
        )
        return {
            "method": self.method,
            "iterations": len(history) - 1 if self.iterations is None else self.iterations,
            "se": se.mean.item(),
            "ci95": se.half_width.item(),
            "seconds": self.seconds,
            "history": history,
            **self.constants,
            **gap,
        }

    def curve(self, less: "Score | None" = None) -> Curve:
        """SE against iteration, or that less a method's final SE; a level without iterations."""
        running = self.gaps[less.method] if less else self.history
        mean, half_width = (values.tolist() for values in running.estimate())
        if len(mean) == 1 and self.iterations:  # only the end is known
            return Curve(self.method, [self.iterations], mean, half_width)
        if len(mean) == 1:
            return Curve(self.method, (), mean, half_width, linestyle="--")
        return Curve(self.method, range(len(mean)), mean, half_width)


def compare(
    solvers: dict[str, Solver],
    chunks: Iterable[Channels],
    power: float,
    noise: float = 1.0,
    streams: int | None = None,
    *,
    surface: Surface | None = None,
    weights: Sequence[float] | None = None,
    estimation: Estimation = EXACT,
    device: torch.device | None = None,
    advance: Callable[[int], None] | None = None,
) -> list[Score]:
    """Score each solver on every chunk. Of each channel, only the final rates are kept.

    A solver's history is of the channels that it saw. If those are estimates, the true final rate
    stands in its place.
    """
    conditions = Conditions(power, noise, streams, as_surface(surface), weights)
    scores, blocks = [], iter(chunks)
    first = list(islice(blocks, 1))
    for name, solver in solvers.items():
        work = plan(solver, first[0] if first else None, conditions.surface)
        iterations = (work.iterations or 0) if work.is_rounded else work.iterations
        scores.append(Score(name, iterations=iterations, constants=found_constants(solver)))
    for trials in evaluate(
        solvers, chain(first, blocks), conditions, estimation, device=device, advance=advance
    ):
        for score, (solution, (rates,), seconds) in zip(scores, trials.values(), strict=True):
            score.seconds += seconds
            score.se.add(rates)
            score.rates.append(rates.cpu())
            history = rates_by_iteration(solvers[score.method], solution, conditions.surface)
            history = history if estimation.is_exact else rates
            score.history.add(history := history.reshape(len(rates), -1))
            for name, other in trials.items():
                gaps = history.double() - other.rates[0].double()[:, None]
                score.gaps.setdefault(name, RunningMean()).add(gaps)
    return scores
