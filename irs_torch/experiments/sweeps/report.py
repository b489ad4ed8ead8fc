"""A finished sweep as a CSV file, a figure and TensorBoard curves."""

from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import Any

from irs_torch.experiments.methods import Method
from irs_torch.experiments.sweeps.axes import axis_of
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.folder import missed_by, misses_of
from irs_torch.experiments.sweeps.table import Results, differences, rows, scores, why_outdated
from irs_torch.reports.boards import write_board
from irs_torch.reports.csv_files import write_csv
from irs_torch.reports.distributions import plot_cdf, plot_outage
from irs_torch.reports.measures import SE
from irs_torch.reports.plots import TIME_LABEL, Curve, plot_curves, rate_label
from irs_torch.reports.styles import STYLES
from irs_torch.words import counted

Board = tuple[str, list[Curve]]
"""What TensorBoard calls a figure's quantity, and the curves that it gets."""


def report_files(name: str) -> list[str]:
    return [f"{name}.{suffix}" for suffix in ("csv", "png", "pdf")]


def write_report(folder: Path, name: str, sweep: Sweep, results: Results) -> None:
    table, *figures = (folder / file for file in report_files(name))
    write_csv(table, list(rows(sweep, results)))
    title = f"{sweep.title or name} ({counted(sweep.samples, 'channel')}{_fixed_inner_size(sweep)})"
    footnote = f"Outdated points: {why}" if (why := why_outdated(results)) else ""
    draw = {"outage": _draw_outage, "cdf": _draw_cdf}.get(sweep.measure, _draw_means)
    quantity, curves = draw(figures, sweep, results, title=title, footnote=footnote)
    tag = f"{quantity}/{sweep.parameter}"
    if (factor := _step_factor({x for curve in curves for x in curve.x})) > 1:
        tag += f"_x{factor}"
        curves = [curve._replace(x=[factor * x for x in curve.x]) for curve in curves]
    write_board(folder / "tensorboard", tag, curves)


def _draw_means(figures: list[Path], sweep: Sweep, results: Results, **options: Any) -> Board:
    curves = list(_curves(sweep, results))
    history, timed = sweep.measure == "history", sweep.measure == "time"
    has_gaps = sweep.measure == "se" and len(curves) > 1
    measure = SE if timed else sweep.shown
    gaps = list(_curves(sweep, differences(results, sweep.group, measure))) if has_gaps else []
    options |= {"xlabel": "Iteration", "xscale": "symlog"} if history else _horizontal(sweep)
    for figure in figures:
        plot_curves(
            figure,
            curves,
            ylabel=TIME_LABEL if timed else rate_label(sweep.example().channels.kind, measure),
            yscale="log" if timed else "linear",
            gaps=gaps,
            measure=measure,
            misses_apart=not history,
            overwrite=True,
            **options,
        )
    return measure.tag + "_history" * history if measure.objective else sweep.measure, curves


def _draw_outage(figures: list[Path], sweep: Sweep, results: Results, **options: Any) -> Board:
    assert sweep.threshold is not None
    curves, scored, places = [], scores(sweep, results), axis_of(sweep).places
    for method in sweep.methods:
        shares = (score.outage(sweep.threshold) for score in scored[method.label])
        x, points = zip(*sorted(zip(places, shares, strict=True)), strict=True)
        curve = Curve("", x, [p.share for p in points], bounds=[(p.low, p.high) for p in points])
        curves.append(_styled(curve, sweep, method))
    ylabel = f"Outage probability\n{sweep.shown.outage_event(sweep.threshold)}"
    if any(score.missed for each in scored.values() for score in each):
        options["footnote"] += f" Channels that {sweep.shown.missing} are in outage."
    for figure in figures:
        plot_outage(figure, curves, ylabel=ylabel, **_horizontal(sweep), **options)
    return "outage", curves


def _draw_cdf(figures: list[Path], sweep: Sweep, results: Results, **options: Any) -> Board:
    """TensorBoard's steps are integers, so it gets each percentile against its percentage."""
    scored, measure, panels, board = scores(sweep, results), sweep.shown, {}, []
    for place, value in enumerate(sweep.values):
        heading = f"{sweep.parameter} = {value:.12g}"
        pairs = [(method, scored[method.label][place]) for method in sweep.methods]
        panels[heading] = [_styled(score.cdf(), sweep, method) for method, score in pairs]
        board += [
            Curve(f"{m.label}, {heading}", range(101), s.percentiles(range(101))) for m, s in pairs
        ]
    options |= {"measure": measure, "threshold": sweep.threshold, "overwrite": True}
    for figure in figures:
        plot_cdf(
            figure, panels, xlabel=rate_label(sweep.example().channels.kind, measure), **options
        )
    return f"{measure.tag}_percentile", board


def _horizontal(sweep: Sweep) -> dict[str, Any]:
    axis = axis_of(sweep)
    # The first few pilots or draws gain the most, so a shorter range of them gets a log axis too.
    saturates = sweep.parameter in ("pilots", "draws")
    is_log = 0 < (10 if saturates else 100) * min(axis.places) <= max(axis.places)
    ticks = _spaced(axis.places) if is_log and saturates else ()
    return {"xlabel": axis.label, "xscale": "log" if is_log else "linear", "xticks": ticks}


def _styled(curve: Curve, sweep: Sweep, method: Method) -> Curve:
    return curve._replace(
        label=sweep.shown_label(method.label),
        method=method.label if method.label in STYLES else method.method,
        linestyle="--" if method.draws else "-",
    )


def _spaced(values: list[float]) -> list[float]:
    """The values whose labels have room beside each other on a log axis."""
    first, *others = sorted(values)
    kept, least = [first], (max(values) / first) ** (1 / 12)
    for value in others:
        if value >= least * kept[-1]:
            kept.append(value)
    return kept


def _fixed_inner_size(sweep: Sweep) -> str:
    """The numbers of subcarriers and users for the title, as in ``, F = 32``, unless they vary."""
    examples = (sweep.point(value).source.example for value in sweep.values)
    sizes = {(axis, n) for each in examples for axis, n in each.inner_sizes.items() if n > 1}
    swept = {"subcarriers": "F", "users": "U"}.get(sweep.parameter)
    axes = [axis for axis, _ in sizes]
    fixed = [(axis, n) for axis, n in sorted(sizes) if axes.count(axis) == 1 and axis != swept]
    return "".join(f", {axis} = {n}" for axis, n in fixed)


def _step_factor(xs: set[float]) -> int:
    """TensorBoard's steps are integers; this power of 1,000 keeps fractional values apart."""
    if all(float(x).is_integer() for x in xs):
        return 1
    factors = [1000**power for power in range(1, 5)]
    return next((f for f in factors if len({round(f * x) for x in xs}) == len(xs)), factors[0])


def _curves(sweep: Sweep, results: Results) -> Iterator[Curve]:
    _, unit, values = axis_of(sweep)
    for method in sweep.methods:
        points = sorted(zip(values, results[method.label], strict=True))
        if sweep.measure != "history":
            mean, half = zip(*(estimates[0] for _, estimates in points), strict=True)
            outdated = [bool(missed_by(estimates)) for _, estimates in points]
            missed = [misses_of(estimates) for _, estimates in points]
            curve = Curve("", sorted(values), mean, half, outdated=outdated, missed=missed)
            yield _styled(curve, sweep, method)
            continue
        for (value, estimates), line in zip(points, cycle([":", "-.", "--", "-"])):
            mean, half = zip(*estimates, strict=True)
            label = f"{method.label}, {value:g} {unit or sweep.parameter}" + (
                " (outdated)" if missed_by(estimates) else ""
            )
            steps, missed = range(len(mean)) if len(mean) > 1 else (), [misses_of(estimates)]
            curve = _styled(Curve("", steps, mean, half, missed=missed * len(mean)), sweep, method)
            yield curve._replace(label=label, linestyle=line)
