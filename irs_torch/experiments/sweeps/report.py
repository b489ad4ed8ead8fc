"""A finished sweep as a CSV file, a figure and TensorBoard curves."""

from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

from irs_torch.experiments.sweeps.axes import axis_of
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.folder import missed_by, misses_of
from irs_torch.experiments.sweeps.table import Results, differences, rows, why_outdated, write_csv
from irs_torch.reports.boards import write_board
from irs_torch.reports.measures import SE
from irs_torch.reports.plots import TIME_LABEL, Curve, plot_curves, rate_label
from irs_torch.reports.styles import STYLES
from irs_torch.words import counted


def report_files(name: str) -> list[str]:
    return [f"{name}.{suffix}" for suffix in ("csv", "png", "pdf")]


def write_report(folder: Path, name: str, sweep: Sweep, results: Results) -> None:
    table, *figures = (folder / file for file in report_files(name))
    write_csv(table, list(rows(sweep, results)))
    curves = list(_curves(sweep, results))
    axis = axis_of(sweep)
    history, timed = sweep.measure == "history", sweep.measure == "time"
    # The first few pilots or draws gain the most, so a shorter range of them gets a log axis too.
    saturates = sweep.parameter in ("pilots", "draws")
    is_log = 0 < (10 if saturates else 100) * min(axis.places) <= max(axis.places)
    has_gaps = sweep.measure == "se" and len(curves) > 1
    measure = SE if timed else sweep.shown
    gaps = list(_curves(sweep, differences(results, sweep.group, measure))) if has_gaps else []
    title = f"{sweep.title or name} ({counted(sweep.samples, 'channel')}{_fixed_inner_size(sweep)})"
    for figure in figures:
        plot_curves(
            figure,
            curves,
            xlabel="Iteration" if history else axis.label,
            ylabel=TIME_LABEL if timed else rate_label(sweep.example().channels.kind, measure),
            title=title,
            xscale="symlog" if history else "log" if is_log else "linear",
            yscale="log" if timed else "linear",
            xticks=_spaced(axis.places) if is_log and saturates else (),
            gaps=gaps,
            footnote=f"Outdated points: {why}" if (why := why_outdated(results)) else "",
            measure=measure,
            misses_apart=not history,
            overwrite=True,
        )
    quantity = {"se": measure.tag, "history": f"{measure.tag}_history"}
    tag = f"{quantity[sweep.measure] if measure.objective else sweep.measure}/{sweep.parameter}"
    if (factor := _step_factor({x for curve in curves for x in curve.x})) > 1:
        tag += f"_x{factor}"
        curves = [curve._replace(x=[factor * x for x in curve.x]) for curve in curves]
    write_board(folder / "tensorboard", tag, curves)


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
        style = method.label if method.label in STYLES else method.method
        points = sorted(zip(values, results[method.label], strict=True))
        if sweep.measure != "history":
            mean, half = zip(*(estimates[0] for _, estimates in points), strict=True)
            outdated = [bool(missed_by(estimates)) for _, estimates in points]
            label = sweep.shown_label(method.label)
            missed = [misses_of(estimates) for _, estimates in points]
            line = "--" if method.draws else "-"
            yield Curve(label, sorted(values), mean, half, style, line, outdated, missed)
            continue
        for (value, estimates), line in zip(points, cycle([":", "-.", "--", "-"])):
            mean, half = zip(*estimates, strict=True)
            label = f"{method.label}, {value:g} {unit or sweep.parameter}" + (
                " (outdated)" if missed_by(estimates) else ""
            )
            steps, missed = range(len(mean)) if len(mean) > 1 else (), [misses_of(estimates)]
            yield Curve(label, steps, mean, half, style, line, missed=missed * len(mean))
