"""A finished sweep as rows, with each method's difference from the best."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from irs_torch.experiments.results import Score, Table
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.corrections import faults
from irs_torch.experiments.sweeps.folder import Estimates, Measured, missed_by, misses_of, rates_of
from irs_torch.experiments.sweeps.positions import Point, Value
from irs_torch.io.atomic import atomic_write
from irs_torch.reports.measures import SE, Measure

Results = dict[str, list[Estimates]]
"""By method label, the estimates at each of the sweep's values."""


def tables(results: Results, group: int = 1, measure: Measure = SE) -> Iterator[Table]:
    """The methods' final scores at each value."""
    for column in zip(*results.values(), strict=True):
        points = zip(results, column, strict=True)
        yield Table.of(Score.stored(k, p[-1][0], rates_of(p), group, measure) for k, p in points)


def differences(results: Results, group: int = 1, measure: Measure = SE) -> Results:
    """Each final rate less the best at its value, with the paired half-width, or NaN for none.

    A difference is outdated if either of its two points is. ``group`` is ``Sweep.group``.
    """
    gaps: Results = {label: [] for label in results}
    for place, table in enumerate(tables(results, group, measure)):
        best = table.best
        for label, score in table.items():
            missed = [*missed_by(results[label][place]), *missed_by(results[best.method][place])]
            gaps[label].append(Measured([score.difference(best)], score.final, missed))
    return gaps


def why_outdated(results: Results) -> str:
    """The faults that some of the points have; empty if none has any."""
    return faults(c for points in results.values() for point in points for c in missed_by(point))


def first_columns(sweep: Sweep, label: str, value: Value) -> dict[str, Any]:
    """The method and the value. A point has a column for each coordinate."""
    if isinstance(value, Point):
        return {"method": label} | {f"{sweep.parameter}.{k}": x for k, x in value._asdict().items()}
    return {"method": label, sweep.parameter: value}


def rows(sweep: Sweep, results: Results) -> Iterator[dict[str, Any]]:
    """A row for each method and value. A history has one for each iteration as well."""
    measure = SE if sweep.measure == "time" else sweep.shown
    quantity = "ms_per_channel" if sweep.measure == "time" else measure.key
    gaps, has_outdated = differences(results, sweep.group, measure), bool(why_outdated(results))
    has_misses = any(misses_of(point) for points in results.values() for point in points)
    for label, points in results.items():
        for value, estimates, (gap,) in zip(sweep.values, points, gaps[label], strict=True):
            for k, (mean, half_width) in enumerate(estimates):
                row = first_columns(sweep, label, value)
                if sweep.measure == "history":
                    row["iteration"] = k
                row |= measure.mean_keys(quantity, mean, misses_of(estimates), always=has_misses)
                row |= {"ci95": half_width, "samples": sweep.samples}
                if sweep.measure != "time":
                    is_last = k == len(estimates) - 1
                    row["difference"], row["difference_ci95"] = gap if is_last else (None, None)
                if measure.objective is not None:
                    row |= {"objective": measure.objective, "unit": measure.unit}
                if sweep.has_pilots or sweep.has_draws:
                    row["knowledge"] = sweep.knowledge(label)
                if has_outdated:
                    row["outdated"] = faults(missed_by(estimates))
                yield row


def write_csv(path: Path, table: list[dict[str, Any]]) -> None:
    with (
        atomic_write(path, overwrite=True) as temporary,
        temporary.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        texts = table[0].keys() & {"method", "objective", "unit"}
        writer.writerows(row | {key: _as_text(row[key]) for key in texts} for row in table)


def _as_text(label: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label
