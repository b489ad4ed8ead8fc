"""What ``irs-torch compare`` writes, draws and prints of its scores."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from irs_torch.cli.output import format_difference, format_rate, print_table, to_json
from irs_torch.experiments.race import time_curves
from irs_torch.experiments.results import Score, Table
from irs_torch.io.versions import FORMAT_VERSION, VERSION_KEY
from irs_torch.reports.boards import write_board
from irs_torch.reports.plots import TIME_LABEL, plot_curves

_HEADERS = ("method", "iterations", "SE (bit/s/Hz)", "95% CI ±", "ms/channel", "paired difference")


@dataclass(frozen=True)
class Comparison:
    """Each method's score. With ``--against-time``, ``races`` holds its runs, shortest first."""

    scores: list[Score]
    races: list[list[Score]]

    @cached_property
    def best(self) -> Score:
        return Table.of(self.scores).best

    def report(self, settings: dict[str, Any], folder: Path) -> str:
        results = [score.summary(self.best) for score in self.scores]
        for result, runs in zip(results, self.races, strict=False):
            result["against_time"] = [
                {key: each[key] for key in each if key not in ("method", "history")}
                for each in (run.summary(self.best) for run in runs)
            ]
        facts = {"settings": settings, "results": results, "best": self.best.method}
        return to_json({VERSION_KEY: FORMAT_VERSION, **facts, "out": str(folder)})

    def draw_convergence(self, path: Path, board: Path, **options: Any) -> None:
        curves = [score.curve() for score in self.scores]
        gaps = [score.curve(less=self.best) for score in self.scores] if len(curves) > 1 else ()
        scale = "symlog" if any(x > 30 for curve in curves for x in curve.x) else "linear"
        plot_curves(path, curves, xlabel="Iteration", xscale=scale, gaps=gaps, **options)
        write_board(board, "se_against_iteration", curves)

    def draw_race(self, path: Path, **options: Any) -> None:
        rates, gaps = zip(*(time_curves(runs, self.best) for runs in self.races), strict=True)
        plot_curves(path, rates, xlabel=TIME_LABEL, xscale="log", gaps=gaps, **options)

    def print_table(self, title: str) -> None:
        print_table(_HEADERS, map(self._row, self.scores), f"{title}\n")

    def _row(self, score: Score) -> list[Any]:
        result = score.summary()
        return [
            score.method,
            result["iterations"],
            format_rate(result["se"]),
            format_rate(result["ci95"]),
            f"{1e3 * score.seconds / score.se.count:.3f}",
            format_difference(*score.difference(self.best)),
        ]
