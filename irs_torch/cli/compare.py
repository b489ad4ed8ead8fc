"""``irs-torch compare``."""

from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from irs_torch import __version__
from irs_torch.cli.file_remarks import about_file
from irs_torch.cli.inputs import SharedFlags
from irs_torch.cli.output import (
    format_difference,
    format_rate,
    note,
    pick_device,
    print_table,
    progress,
    to_json,
)
from irs_torch.cli.remarks import Outcome, about_links, warn_about_units
from irs_torch.experiments.compare import Score, compare
from irs_torch.experiments.levels import Levels
from irs_torch.experiments.methods import Method, check_fit, fitting_methods
from irs_torch.experiments.race import shorter_runs, time_curves
from irs_torch.experiments.sources import FileSource, listed, open_source
from irs_torch.io.atomic import atomic_write, check_output
from irs_torch.io.surfaces import describe_surface
from irs_torch.io.versions import FORMAT_VERSION, VERSION_KEY
from irs_torch.reports.boards import how_to_view, write_board
from irs_torch.reports.plots import TIME_LABEL, plot_curves, rate_label
from irs_torch.solvers.base import Solver

DEFAULT_METHODS = ("admm-apg", "unfolded", "lbfgs", "ao", "pgm", "random", "no-irs")
RESULTS, PLOT, BOARD = "results.json", "convergence.png", "tensorboard"
TIME_PLOT = "time.png"
_NUMBERED = Path("runs", "compare")


def run(
    file: list[str] | str | None = None,
    *,
    scenario: str | None = None,
    method: list[str] | None = None,
    samples: int | None = None,
    out: str | None = None,
    against_time: bool = False,
    **shared: Annotated[Any, SharedFlags],
) -> None:
    """Run several solvers on the same channels: a table, a plot and TensorBoard curves.

    Args:
        file: a channel file, in place of a scenario. Several are read as one.
        scenario: a shipped name or a YAML file; `paper` by default.
        method: solvers' names, shipped checkpoints, training runs or their files, or
            module:Class; by default the usual solvers that fit the channels and the surface.
        samples: how many channels; by default 200, or the whole file.
        out: a folder for the results; by default a new runs/compare-N.
        against_time: also draw SE against time, from timed calls with 1, 2, 5, 10, ... iterations.
    """
    flags = SharedFlags(**shared)
    target = pick_device(flags.device)
    specs = _split_commas(method or [])
    file = flags.channel_files(file, specs)
    solvers = {spec: flags.solver(spec) for spec in specs if spec not in file}
    source = open_source(file, scenario, samples=samples, seed=flags.seed, **flags.file_options)
    if isinstance(source, FileSource):
        note("\n".join(source.reading.describe()))
    conditions = flags.conditions(source)
    power, noise, streams, surface, weights = conditions
    problem = conditions.problem(source.example.select(slice(1)))
    if not solvers:
        usual = fitting_methods(map(Method.parse, DEFAULT_METHODS), problem)
        solvers = {each.label: flags.solver(each.method) for each in usual}
    check_fit(solvers, problem)
    folder = _NUMBERED if out is None else Path(out).expanduser()
    inputs = [source.name, *file, *solvers, *flags.files]
    for name in (RESULTS, PLOT, *[TIME_PLOT] * against_time):
        check_output(folder / name, overwrite=flags.overwrite or out is None, inputs=inputs)

    def scored(task: str, entrants: dict[str, Solver]) -> list[Score]:
        with progress(task, source.samples * len(entrants)) as advance:
            options = {"device": target, "advance": advance, **conditions.keywords}
            return compare(entrants, source.blocks(), power, noise, streams, **options)

    scores = scored("comparing", solvers)
    best = max(scores, key=lambda score: score.se.estimate().mean.item())
    results, races = [score.summary(best) for score in scores], []
    for score, result in zip(scores, results, strict=True) if against_time else ():
        build = partial(flags.solver, score.method)
        shorter = shorter_runs(build, result["iterations"], problem.kind)
        entrants = {f"{score.method} at {fewer}": solver for fewer, solver in shorter.items()}
        runs = [*(scored(f"timing {score.method}", entrants) if entrants else ()), score]
        summaries = (each.summary(best) for each in runs)
        result["against_time"] = [
            {key: each[key] for key in each if key not in ("method", "history")}
            for each in summaries
        ]
        races.append(time_curves(runs, best))
    folder = _new_folder() if out is None else folder
    settings = {
        "source": source.name,
        "samples": source.samples,
        **source.example.inner_sizes,
        "streams": streams,
        "bits": flags.bits,
        **({"surface": describe_surface(surface)} if flags.surface else {}),
        **({"weights": weights} if weights else {}),
        "power": power,
        "noise": noise,
        "seed": flags.seed,
        "device": flags.device,
        "version": __version__,
    }
    report = to_json(
        {
            VERSION_KEY: FORMAT_VERSION,
            "settings": settings,
            "results": results,
            "best": best.method,
            "out": str(folder),
        }
    )
    setting = flags.describe(source, conditions)
    name = " + ".join(Path(each).name for each in listed(file or source.name))
    title = f"{name}: {setting}" + (f", {flags.bits}-bit" if flags.bits else "")
    _write(folder, report, scores, best, title, rate_label(problem.kind), flags.overwrite)
    if races:
        plot_curves(
            folder / TIME_PLOT,
            [rates for rates, _ in races],
            xlabel=TIME_LABEL,
            ylabel=rate_label(problem.kind),
            title=title,
            xscale="log",
            gaps=[gaps for _, gaps in races],
            overwrite=flags.overwrite,
        )
    if flags.json:
        print(report)
    else:
        _print(results, source.samples, title, folder)
    if isinstance(source, FileSource):
        outcomes = [Outcome(s.method, solvers[s.method], s.se.estimate().mean) for s in scores]
        for remark in (
            *about_file(source.opened, Levels(power, noise).snr_db),
            *about_links(source.channels, power / noise, outcomes, surface),
        ):
            note(remark)
    else:
        warn_about_units(max(result["se"] for result in results))


def _split_commas(specs: list[str]) -> list[str]:
    return [part for spec in specs for part in ([spec] if Path(spec).exists() else spec.split(","))]


def _new_folder() -> Path:
    """Made at once, so that two runs at the same time get different folders."""
    _NUMBERED.parent.mkdir(exist_ok=True)
    folders = (Path(f"{_NUMBERED}-{number}") for number in count(1))
    while True:
        with suppress(FileExistsError):
            (folder := next(folders)).mkdir()
            return folder


def _write(
    folder: Path,
    report: str,
    scores: list[Score],
    best: Score,
    title: str,
    ylabel: str,
    overwrite: bool,
) -> None:
    with atomic_write(folder / RESULTS, overwrite=overwrite) as temporary:
        temporary.write_text(report + "\n")
    curves = [score.curve() for score in scores]
    scale = "symlog" if max(len(curve.x) for curve in curves) > 31 else "linear"
    plot_curves(
        folder / PLOT,
        curves,
        xlabel="Iteration",
        ylabel=ylabel,
        title=title,
        xscale=scale,
        gaps=[score.curve(less=best) for score in scores] if len(scores) > 1 else (),
        overwrite=overwrite,
    )
    write_board(folder / BOARD, "se_against_iteration", curves)


def _print(results: list[dict[str, Any]], samples: int, title: str, folder: Path) -> None:
    rows = [
        [
            result["method"],
            result["iterations"],
            format_rate(result["se"]),
            format_rate(result["ci95"]),
            f"{1e3 * result['seconds'] / samples:.3f}",
            format_difference(result["difference"], result["difference_ci95"]),
        ]
        for result in results
    ]
    headers = [
        "method",
        "iterations",
        "SE (bit/s/Hz)",
        "95% CI ±",
        "ms/channel",
        "paired difference",
    ]
    print_table(headers, rows, f"{title}\n")
    plots = [PLOT, *[TIME_PLOT] * ("against_time" in results[0])]
    print(f"\nwrote {folder / RESULTS} and", " and ".join(str(folder / name) for name in plots))
    print(how_to_view(folder / BOARD))
