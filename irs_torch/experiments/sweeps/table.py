"""A finished sweep as rows, with each method's difference from the best."""

from collections.abc import Iterator
from typing import Any

from irs_torch.experiments.results import Score, Table
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.corrections import faults
from irs_torch.experiments.sweeps.folder import Estimates, Measured, missed_by, misses_of, rates_of
from irs_torch.experiments.sweeps.pilots import PilotMethod
from irs_torch.experiments.sweeps.positions import Point, Value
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


def scores(sweep: Sweep, results: Results) -> dict[str, list[Score]]:
    """By label, the score at each value, whose intervals allow for that method's own pilots."""
    groups = {m.label: m.group for m in sweep.methods if isinstance(m, PilotMethod)}
    return {
        label: [
            Score.stored(label, p[-1][0], rates_of(p), groups.get(label, 1), sweep.shown)
            for p in points
        ]
        for label, points in results.items()
    }


def why_outdated(results: Results) -> str:
    """The faults that some of the points have; empty if none has any."""
    return faults(c for points in results.values() for point in points for c in missed_by(point))


def first_columns(sweep: Sweep, label: str, value: Value) -> dict[str, Any]:
    """The method and the value. A point has a column for each coordinate."""
    if isinstance(value, Point):
        return {"method": label} | {f"{sweep.parameter}.{k}": x for k, x in value._asdict().items()}
    return {"method": label, sweep.parameter: value}


def rows(sweep: Sweep, results: Results) -> Iterator[dict[str, Any]]:
    """A row for each method and value. A history or a CDF has one for each of its steps."""
    measure = SE if sweep.measure == "time" else sweep.shown
    quantity = "ms_per_channel" if sweep.measure == "time" else measure.key
    gaps, has_outdated = differences(results, sweep.group, measure), bool(why_outdated(results))
    has_misses = any(misses_of(point) for points in results.values() for point in points)

    def means(estimates: Estimates, gap: tuple[float, float]) -> Iterator[dict[str, Any]]:
        for k, (mean, half_width) in enumerate(estimates):
            row: dict[str, Any] = {"iteration": k} if sweep.measure == "history" else {}
            row |= measure.mean_keys(quantity, mean, misses_of(estimates), always=has_misses)
            row |= {"ci95": half_width, "samples": sweep.samples}
            if sweep.measure != "time":
                is_last = k == len(estimates) - 1
                row["difference"], row["difference_ci95"] = gap if is_last else (None, None)
            yield row

    for label, scored in scores(sweep, results).items():
        points = zip(sweep.values, results[label], gaps[label], scored, strict=True)
        for value, estimates, (gap,), score in points:
            last: dict[str, Any] = {}
            if measure.objective is not None:
                last |= {"objective": measure.objective, "unit": measure.unit}
            if sweep.has_pilots or sweep.has_draws:
                last["knowledge"] = sweep.knowledge(label)
            if has_outdated:
                last["outdated"] = faults(missed_by(estimates))
            first = first_columns(sweep, label, value)
            if sweep.measure == "cdf":
                yield from (first | row | last for row in score.cdf_keys())
                continue
            if sweep.threshold is not None:
                first |= score.outage_keys(sweep.threshold)
            yield from (first | row | last for row in means(estimates, gap))
