"""What ``irs-torch compare`` writes, draws and prints of its scores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from irs_torch.cli.output import (
    explain_mark,
    format_difference,
    format_rate,
    marked,
    print_table,
    to_json,
)
from irs_torch.experiments.methods import Method, with_knowledge
from irs_torch.experiments.race import time_curves
from irs_torch.experiments.results import Score, Table
from irs_torch.io.versions import VERSION_KEY, version_for
from irs_torch.reports.boards import write_board
from irs_torch.reports.csv_files import write_csv
from irs_torch.reports.distributions import plot_cdf
from irs_torch.reports.measures import Measure
from irs_torch.reports.plots import TIME_LABEL, Curve, plot_curves


def print_outages(
    headers: list[str], entries: Sequence[tuple[list[str], Score]], threshold: float
) -> None:
    """A row for each score, after the cells that name it."""
    rows, measure = [], entries[0][1].measure
    for names, score in entries:
        hits, share, low, high = score.outage(threshold)
        rows.append(
            [*names, f"{share:.3g}", f"{low:.3g} to {high:.3g}", f"{hits:,} of {score.count:,}"]
        )
    title = f"Outage probability: {measure.outage_event(threshold)}"
    print_table([*headers, "outage", "95% interval", "channels"], rows, title)
    if any(score.missed for _, score in entries):
        print(f"Channels that {measure.missing} are in outage.")


@dataclass(frozen=True)
class Comparison:
    """Each method's score. With ``--against-time``, ``races`` holds its runs, shortest first."""

    scores: list[Score]
    races: list[list[Score]]
    methods: dict[str, Method]
    threshold: float | None = None

    @cached_property
    def best(self) -> Score:
        return Table.of(self.scores).best

    @property
    def measure(self) -> Measure:
        return self.best.measure

    def report(self, settings: dict[str, Any], folder: Path, contents: list[str]) -> str:
        results = [score.summary(self.best) for score in self.scores]
        for result, runs in zip(results, self.races, strict=False):
            result["against_time"] = [
                {key: each[key] for key in each if key not in ("method", "history")}
                for each in (run.summary(self.best) for run in runs)
            ]
        if self.threshold is not None:
            contents = [*contents, "outage"]
            for result, score in zip(results, self.scores, strict=True):
                result |= score.outage_keys(self.threshold)
        has_draws = any(method.draws for method in self.methods.values())
        for result in results if has_draws else ():
            label = result["method"]
            result |= {"knowledge": self._knowledge(label), "draws": self.methods[label].draws}
        best, aim = self.best.method if self.best.se.count else None, self.measure.facts
        facts = {"settings": settings, **aim, "results": results, "best": best}
        return to_json(
            {
                VERSION_KEY: version_for(*aim, *contents, *["draws"] * has_draws),
                **facts,
                "out": str(folder),
            }
        )

    def draw_convergence(self, path: Path, board: Path, **options: Any) -> None:
        curves = self._named(score.curve() for score in self.scores)
        gaps = self._named(s.curve(less=self.best) for s in self.scores) if len(curves) > 1 else ()
        scale = "symlog" if any(x > 30 for curve in curves for x in curve.x) else "linear"
        options["measure"] = self.measure
        plot_curves(path, curves, xlabel="Iteration", xscale=scale, gaps=gaps, **options)
        write_board(board, f"{self.measure.tag}_against_iteration", curves)

    def draw_cdf(self, path: Path, table: Path, *, ylabel: str, **options: Any) -> None:
        """``ylabel`` names the rate, which here runs along the other axis."""
        panels = {"": self._named(score.cdf() for score in self.scores)}
        options |= {"measure": self.measure, "threshold": self.threshold}
        plot_cdf(path, panels, xlabel=ylabel, **options)
        write_csv(table, [{"method": s.method} | row for s in self.scores for row in s.cdf_keys()])

    def draw_race(self, path: Path, **options: Any) -> None:
        rates, gaps = zip(*(time_curves(runs, self.best) for runs in self.races), strict=True)
        options["measure"] = self.measure
        options["gaps"] = self._named(gaps)
        plot_curves(path, self._named(rates), xlabel=TIME_LABEL, xscale="log", **options)

    def print_table(self, title: str) -> None:
        measure = self.measure
        counts = measure.lower_is_better or any(score.missed for score in self.scores)
        headers = ["method", "iterations", measure.heading, "95% CI ±", *["missed"] * counts]
        rows = [self._row(score, counts) for score in self.scores]
        title += "; lower is better" * measure.lower_is_better
        print_table([*headers, "ms/channel", "paired difference"], rows, f"{title}\n")
        if any(0 < score.missed < score.count for score in self.scores):
            print(explain_mark(measure, with_differences=True))
        if self.threshold is not None:
            print()
            print_outages(
                ["method"], [([self._shown(s.method)], s) for s in self.scores], self.threshold
            )

    def _knowledge(self, label: str) -> str:
        return self.methods[label].knowledge(self.methods.values())

    def _shown(self, label: str) -> str:
        return with_knowledge(label, self._knowledge(label))

    def _named(self, curves: Iterable[Curve]) -> list[Curve]:
        return [c._replace(label=self._shown(c.label), method=c.label) for c in curves]

    def _row(self, score: Score, counts: bool) -> list[Any]:
        result = score.summary()
        gap = format_difference(*score.difference(self.best), self.measure.objective is not None)
        return [
            self._shown(score.method),
            result["iterations"],
            marked(format_rate(score.mean.item()), score.missed),
            format_rate(result["ci95"]),
            *[f"{score.missed:,} of {score.count:,}"] * counts,
            f"{1e3 * score.seconds / score.count:.3f}",
            marked(gap, score.missed),
        ]
