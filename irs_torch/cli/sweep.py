"""``irs-torch sweep``."""

import math
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from irs_torch import __version__
from irs_torch.cli.compare_report import print_outages
from irs_torch.cli.file_remarks import about_file, about_reading
from irs_torch.cli.output import (
    explain_mark,
    format_difference,
    marked,
    note,
    pick_device,
    print_json,
    print_table,
    progress,
)
from irs_torch.cli.result_remarks import (
    CONFIG_REMEDY,
    about_objective,
    note_design_from_draws,
    note_published_start,
    warn_about_units,
)
from irs_torch.experiments.cluster.client import Cluster, connect
from irs_torch.experiments.levels import LEVEL_KEYS
from irs_torch.experiments.plugins import load_plugins
from irs_torch.experiments.savings import total
from irs_torch.experiments.sources import FileSource
from irs_torch.experiments.sweeps.axes import axis_of
from irs_torch.experiments.sweeps.config import FLAGS_AS_KEYS, Sweep, load_sweep
from irs_torch.experiments.sweeps.corrections import OutdatedPointsWarning
from irs_torch.experiments.sweeps.folder import Estimates, missed_by, misses_of, rates_of
from irs_torch.experiments.sweeps.run import SweepRun
from irs_torch.experiments.sweeps.table import (
    Results,
    differences,
    rows,
    scores,
    tables,
    why_outdated,
)
from irs_torch.io.configs.files import find_config
from irs_torch.reports.boards import how_to_view
from irs_torch.solvers.compiling import Savings, sparing
from irs_torch.words import counted


def run(
    config: str,
    *,
    out: str | None = None,
    plugin: list[str] | None = None,
    samples: int | None = None,
    seed: int | None = None,
    device: str = "cpu",
    cluster: str | None = None,
    overwrite: bool = False,
    json: bool = False,
) -> None:
    """Vary one setting and plot each solver's rate, outage or CDF. Run it again to resume.

    Args:
        config: a YAML file, or a shipped sweep such as fig2-power or bits.
        out: the folder for CSV, PNG, PDF and TensorBoard files; by default runs/<config's name>.
        plugin: Python files to run, whose classes the config may name as module:Class.
        samples: channels per point, in place of the config's.
        seed: the seed of the channels, in place of the config's.
        device: cpu, cuda or cuda:N.
        cluster: the address of a Dask scheduler whose workers measure the points, such as
            tcp://node1:8786.
        overwrite: discard the folder's results and start again.
        json: print the results as JSON.
    """
    plugins = load_plugins(plugin or ())
    sweep = load_sweep(config).with_changes(samples=samples, seed=seed)
    name = Path(config).stem
    if sweep.channel_file:
        _describe_file(sweep, sweep.channel_file)
    # Connected first, so that a wrong address does not cost the results that --overwrite discards.
    with nullcontext() if cluster is None else connect(cluster, note) as pool:
        job = open_run(
            sweep,
            out or Path("runs", name),
            name,
            plugins=plugins,
            device=pick_device(device),
            overwrite=overwrite,
            origin=str(find_config("sweeps", config)),
        )
        with sparing(savings_of([job])):
            results = complete(job, pool)
    if json:
        print_json(list(rows(sweep, results)))
    else:
        print_results(sweep, results)
        print(f"\n{how_to_view(job.folder.path)}")


def _describe_file(sweep: Sweep, source: FileSource) -> None:
    """Say how the file was read. An SNR that it records matters only if the sweep sets none."""
    remarks = list(about_reading(source.opened))
    if not {sweep.parameter, *sweep.fixed} & set(LEVEL_KEYS):
        remarks = list(about_file(source.opened, source.snr_db))
        note(f"power/noise is {source.snr_db:g} dB, unless `fixed` has snr_db or both in dBm")
    remarks += [FLAGS_AS_KEYS] if remarks else []
    note("\n".join([*source.reading.describe(), *remarks]))


def open_run(sweep: Sweep, folder: str | Path, name: str, **options: Any) -> SweepRun:
    """Open the sweep's folder silently, since :func:`complete` reports any outdated points."""
    with warnings.catch_warnings(action="ignore", category=OutdatedPointsWarning):
        return SweepRun(sweep, folder, name, tell=note, **options)


def savings_of(jobs: Iterable[SweepRun], workers: int = 1) -> Savings | None:
    """What compiling would save. It is None, which always compiles, if a sweep measures time."""
    unfinished = [job for job in jobs if job.pending()]
    if any(job.sweep.measure == "time" for job in unfinished):
        return None
    return total(job.savings() for job in unfinished).shared_by(workers)


def complete(job: SweepRun, pool: Executor | Cluster | None = None) -> Results:
    """Finish a sweep, showing its progress."""
    points = len(job.sweep.methods) * len(job.sweep.values)
    left = sum(len(values) for _, values in job.pending())
    if left < points:
        note(f"{job.name}: {points - left} of {points} points are already done")
        if job.folder.release != __version__:
            note(f"irs-torch {job.folder.release} began this sweep; --overwrite measures it afresh")
    for named, used in zip(job.sweep.methods, job.methods, strict=True):
        if used != named:
            note(f"{named.label} stays {used.method} in this folder, as it was when it was begun")
    scenario = job.sweep.point(job.sweep.values[0]).scenario
    if job.sweep.parameter == "elements" and scenario and not scenario.same_direct:
        note(
            "In this folder each number of elements has direct links of its own, so no-irs drifts. "
            "A new folder keeps them the same, unless `fixed` turns same_direct off."
        )
    if job.sweep.moves and "centre" in (axis := axis_of(job.sweep).name):
        note(f"{job.sweep.parameter} sets the {axis[0].lower()}{axis[1:]}")
    if job.outdated:
        note(job.outdated)
    if left and job.sweep.measure == "time" and isinstance(pool, Cluster):
        note(
            f"{job.name} is timed on this machine, since times of different workers do not compare"
        )
    with progress(job.name, left) as advance:
        for _, values in job.steps(pool):
            advance(len(values))
    results = job.finish()
    note(f"Wrote {job.folder.path / job.name}.csv, .png and .pdf")
    baselines = [method.build() for method in job.methods if method.method == "wmmse"]
    note_published_start(baselines, job.sweep.example().channels.kind)
    if job.sweep.measure != "time":
        if job.sweep.has_draws:
            note_design_from_draws(job.sweep.shown)
        if old := sum(rates_of(point) is None for each in results.values() for point in each):
            note(
                f"{old} points are of an earlier format, which kept no rate per channel, so they "
                "get no paired interval; --overwrite measures them afresh"
            )
        _remark_on_values(job.sweep, results)
    return results


def _remark_on_values(sweep: Sweep, results: Results) -> None:
    """Only on what holds even at the best of the values, since a sweep may seek out the limits."""
    if (measure := sweep.shown).objective is None:
        warn_about_units(
            max(point[-1][0] for points in results.values() for point in points), CONFIG_REMEDY
        )
        return
    is_exact = not (sweep.has_pilots or sweep.point(sweep.values[0]).error)
    each_value = list(zip(sweep.values, tables(results, sweep.group, measure), strict=True))
    value, easiest = min(
        each_value, key=lambda each: (each[1].best.missed, -measure.sign * each[1].best.mean.item())
    )
    hopeless = [f"{x:g}" for x, table in each_value if table.best.missed == table.best.count]
    if hopeless and is_exact and measure.lower_is_better and not easiest.best.missed:
        note(
            f"At {sweep.parameter} = {', '.join(hopeless)}, every channel misses its targets. They "
            "are rates in bit/s/Hz, and the link's power is the most that a design may spend."
        )
    for remark in about_objective(list(easiest.values()), is_exact=is_exact, remedy=CONFIG_REMEDY):
        note(f"At {sweep.parameter} = {value:g}: {remark}")


def print_results(sweep: Sweep, results: Results) -> None:
    if sweep.measure == "cdf":
        _print_percentiles(sweep, results)
    elif sweep.measure != "outage":
        _print_means(sweep, results)
    if sweep.threshold is not None:
        print(end="\n" * (sweep.measure != "outage"))
        entries = [
            ([sweep.shown_label(label), f"{value:g}"], score)
            for label, scored in scores(sweep, results).items()
            for value, score in zip(sweep.values, scored, strict=True)
        ]
        print_outages(["method", sweep.parameter], entries, sweep.threshold)
    if why := why_outdated(results):
        mark = (
            "* From an outdated point."
            if sweep.measure == sweep.measured
            else "Some points are outdated."
        )
        print(f"\n{mark} {why}")


def _print_percentiles(sweep: Sweep, results: Results) -> None:
    percents, measure = (5, 50, 95), sweep.shown
    cells = [
        [sweep.shown_label(label), f"{value:g}"]
        + [f"{x:#.4g}" if math.isfinite(x) else "missed" for x in score.percentiles(percents)]
        for label, scored in scores(sweep, results).items()
        for value, score in zip(sweep.values, scored, strict=True)
    ]
    title = f"Percentiles of {measure.heading}, {counted(sweep.samples, 'channel')}"
    print_table(["method", sweep.parameter, *(f"{p}%" for p in percents)], cells, title)


def _print_means(sweep: Sweep, results: Results) -> None:
    measure, is_aimed = sweep.shown, sweep.shown.objective is not None
    name = measure.heading if is_aimed else measure.unit
    quantity = {"se": name, "time": "ms per channel", "history": f"final {name}"}
    direction = "; lower is better" * (measure.lower_is_better and sweep.measure != "time")
    headers = ["method", *(f"{value:g}" for value in sweep.values)]
    print_table(
        headers,
        [
            [sweep.shown_label(label), *(_marked(_mean(p), p) for p in points)]
            for label, points in results.items()
        ],
        f"Mean {quantity[sweep.measure]} against {sweep.parameter}, "
        + counted(sweep.samples, "channel")
        + direction,
    )
    misses = {label: list(map(misses_of, points)) for label, points in results.items()}
    if any(map(any, misses.values())):
        cells = [[sweep.shown_label(label), *counts] for label, counts in misses.items()]
        print_table(headers, cells, f"\nChannels that {measure.missing}")
    if sweep.measure != "time" and len(results) > 1:
        print_table(
            headers,
            [
                [
                    sweep.shown_label(label),
                    *(_marked(format_difference(*g[0], is_aimed), g) for g in gaps),
                ]
                for label, gaps in differences(results, sweep.group, measure).items()
            ],
            "\nDifference from the best, with its paired 95% interval",
        )
    if any(0 < count < sweep.samples for counts in misses.values() for count in counts):
        print(explain_mark(measure, with_differences=len(results) > 1))


def _mean(point: Estimates) -> str:
    return "-" if math.isnan(mean := point[-1][0]) else f"{mean:#.4g}"


def _marked(cell: str, point: Estimates) -> str:
    return marked(cell, misses_of(point)) + ("*" if missed_by(point) else "")
