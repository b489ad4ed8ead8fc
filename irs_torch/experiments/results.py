"""The one table of results: a score for each method, on the same channels.

Every mean, interval and paired difference that a command reports is worked out here. Each command
maps the table to its own JSON keys.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from irs_torch.experiments.statistics import (
    Estimate,
    RunningMean,
    Share,
    finite_interval,
    paired_half_width,
    share_interval,
)
from irs_torch.reports.measures import SE, Measure

if TYPE_CHECKING:
    from irs_torch.reports.plots import Curve


@dataclass
class Score:
    """One method's rates, and the time spent solving, which leaves out drawing the channels.

    With an objective, the rates are its values. A channel whose final value is not finite has
    *missed*. It is counted, and the means are those of the other channels.

    Attributes:
        rates: the final rate on each channel, with one tensor for each block of channels.
        gaps: for each method's name, this method's history less that method's final rate.
        constants: the τ and ρ that a search found, if the method made one.
        group: the length of the runs of channels whose rates depend on each other.
    """

    method: str
    se: RunningMean = field(default_factory=RunningMean)
    history: RunningMean = field(default_factory=RunningMean)
    seconds: float = 0.0
    iterations: int | None = None  # None if the history's length tells it
    rates: list[Tensor] = field(default_factory=list)
    gaps: dict[str, RunningMean] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    group: int = 1
    measure: Measure = SE

    @classmethod
    def of(cls, method: str, rates: Tensor, group: int = 1, measure: Measure = SE) -> "Score":
        (score := cls(method, group=group, measure=measure)).add(rates)
        return score

    @classmethod
    def stored(
        cls, method: str, mean: float, rates: Tensor | None, group: int = 1, measure: Measure = SE
    ) -> "Score":
        """From a mean that was stored, with its rates if they were kept."""
        score = cls.of(method, torch.tensor([mean], dtype=torch.float64), group, measure)
        score.rates = [] if rates is None else [rates]
        return score

    def add(self, rates: Tensor, history: Tensor | None = None, seconds: float = 0.0) -> None:
        """Take a block's final rates ``[n]``, and its rates by iteration if those are known."""
        self.seconds += seconds
        self.se.add(rates[reached := rates.isfinite()])
        self.rates.append(rates.to("cpu", copy=True))
        history = (rates if history is None else history).reshape(len(rates), -1)
        self.history.add(history[reached.flatten()])

    @property
    def count(self) -> int:
        return sum(map(len, self.rates))

    @property
    def missed(self) -> int:
        return sum(int((~rates.isfinite()).sum()) for rates in self.rates)

    @property
    def final(self) -> Tensor | None:
        """The rate on each channel, if those were kept."""
        return torch.cat(self.rates) if self.rates else None

    @property
    def mean(self) -> Tensor:
        return self.se.mean

    @property
    def half_width(self) -> float:
        """That of the mean's 95% interval."""
        return self._grouped(self.se).half_width.item()

    @property
    def spread(self) -> dict[str, Any]:
        rates = torch.cat(self.rates)
        mean = self.measure.mean_keys("mean", self.mean.item(), self.missed)
        return mean | {"min": rates.min().item(), "max": rates.max().item()}

    @property
    def ranked(self) -> Tensor:
        """The rates in rising order. A channel that missed is infinitely bad."""
        return self._with_misses().sort().values

    def outage(self, threshold: float) -> Share:
        """The share of channels that are worse than the threshold, or that missed."""
        sign = self.measure.sign
        return share_interval(sign * self._with_misses() < sign * threshold, self.group)

    def outage_keys(self, threshold: float) -> dict[str, float]:
        """For JSON and CSV files."""
        keys = ("threshold", "outages", "outage", "outage_low", "outage_high")
        return dict(zip(keys, (threshold, *self.outage(threshold)), strict=True))

    def cdf_keys(self) -> list[dict[str, Any]]:
        """Each distinct rate, with the share of the channels that have at most that.

        The channels that missed share one entry, whose rate is None.
        """
        rates, counts = self.ranked.unique_consecutive(return_counts=True)
        pairs = zip(rates.tolist(), counts.cumsum(0).tolist(), strict=True)
        key, total = self.measure.key, self.count
        return [{key: x if math.isfinite(x) else None, "cdf": n / total} for x, n in pairs]

    def cdf(self) -> "Curve":
        """The corners of the CDF's steps, from the foot of the first."""
        from irs_torch.reports.plots import Curve

        steps = [step for step in self.cdf_keys() if step[self.measure.key] is not None]
        foot = self.ranked.isneginf().double().mean().item()
        xs, shares = ([step[key] for step in steps] for key in (self.measure.key, "cdf"))
        return Curve(self.method, xs[:1] + xs, [foot] * bool(xs) + shares, missed=[self.missed])

    def percentiles(self, percents: Iterable[int]) -> list[float]:
        """The least rates at which the CDF reaches these percentages."""
        ranked = self.ranked
        return [ranked[max(0, math.ceil(p * len(ranked) / 100) - 1)].item() for p in percents]

    def _with_misses(self) -> Tensor:
        rates = torch.cat(self.rates).double()
        return torch.where(rates.isfinite(), rates, -self.measure.sign * math.inf)

    def difference(self, other: "Score") -> tuple[float, float]:
        """The mean rate less the other's on the same channels, and its paired half-width."""
        group = max(self.group, other.group)
        if self.missed or other.missed:  # their own means are of different channels
            mean, half_width = finite_interval(
                torch.cat(self.rates) - torch.cat(other.rates), group
            )
            return mean.item(), half_width.item()
        return (self.mean - other.mean).item(), paired_half_width(self.final, other.final, group)

    def by_iteration(self, less: "Score | None" = None) -> list[tuple[float, float]]:
        """The mean and its half-width after each iteration, or those less a method's final rate."""
        if less and self.group > 1:
            return [self.difference(less)]
        estimate = self._grouped(self.gaps[less.method] if less else self.history)
        # There is no mean at an iteration where some of its channels had not yet reached.
        parts = (part.nan_to_num(math.nan, math.nan, math.nan) for part in estimate)
        return list(zip(*(part.reshape(-1).tolist() for part in parts), strict=True))

    def summary(self, best: "Score | None" = None) -> dict[str, Any]:
        history, keys = self.history.mean.tolist(), ("difference", "difference_ci95")
        return {
            "method": self.method,
            "iterations": len(history) - 1 if self.iterations is None else self.iterations,
            **self.measure.mean_keys(self.measure.key, self.mean.item(), self.missed),
            "ci95": self.half_width,
            "seconds": self.seconds,
            "history": history,
            **self.constants,
            **(dict(zip(keys, self.difference(best), strict=True)) if best else {}),
        }

    def curve(self, less: "Score | None" = None) -> "Curve":
        """SE against iteration, or that less a method's final SE; a level without iterations."""
        from irs_torch.reports.plots import Curve  # Matplotlib is slow to load

        mean, half_width = map(list, zip(*self.by_iteration(less), strict=True))
        missed = [self.missed] * len(mean) if self.missed else ()
        curve = Curve(self.method, range(len(mean)), mean, half_width, missed=missed)
        if len(mean) == 1 and self.iterations:  # only the end is known
            return curve._replace(x=[self.iterations])
        return curve._replace(x=(), linestyle="--") if len(mean) == 1 else curve

    def _grouped(self, running: RunningMean) -> Estimate:
        """Only final rates come in groups, and running moments cannot allow for those."""
        if self.group == 1:
            return running.estimate()
        return finite_interval(torch.cat(self.rates), self.group)


class Table(dict[str, Score]):
    """The scores by the names of their methods."""

    @classmethod
    def of(cls, scores: Iterable[Score]) -> "Table":
        return cls((score.method, score) for score in scores)

    @property
    def best(self) -> Score:
        """Of those that miss the fewest channels, the best on the channels that they all reach."""
        fewest = min(score.missed for score in self.values())
        rivals = [score for score in self.values() if score.missed == fewest]
        means = [score.mean for score in rivals]
        if fewest:
            rates = torch.stack([torch.cat(score.rates) for score in rivals])
            if (shared := rates.isfinite().all(0)).any():
                means = list(rates[:, shared].mean(1))
        merits = [score.measure.sign * x.item() for score, x in zip(rivals, means, strict=True)]
        return rivals[max(range(len(rivals)), key=merits.__getitem__)]
