"""``irs-torch compare``."""

import shlex
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from irs_torch import __version__
from irs_torch.cli.file_remarks import about_file
from irs_torch.cli.inputs import Levels, SharedFlags
from irs_torch.cli.output import format_rate, note, pick_device, print_table, progress, to_json
from irs_torch.cli.remarks import Outcome, about_links, warn_about_units
from irs_torch.experiments.compare import Score, compare
from irs_torch.experiments.methods import Method, check_fit, fitting_methods
from irs_torch.experiments.sources import FileSource, listed, open_source
from irs_torch.io.atomic import atomic_write, check_output
from irs_torch.io.surfaces import describe_surface
from irs_torch.io.versions import FORMAT_VERSION, VERSION_KEY
from irs_torch.reports.boards import write_board
from irs_torch.reports.plots import plot_curves, rate_label

DEFAULT_METHODS = ("admm-apg", "unfolded", "lbfgs", "ao", "pgm", "random", "no-irs")
RESULTS, PLOT, BOARD = "results.json", "convergence.png", "tensorboard"


def run(
    file: list[str] | str | None = None,
    *,
    scenario: str | None = None,
    method: list[str] | None = None,
    samples: int | None = None,
    out: str | None = None,
    **shared: Annotated[Any, SharedFlags],
) -> None:
    """Run several solvers on the same channels: a table, a plot and TensorBoard curves.

    Args:
        file: a channel file, in place of a scenario. Several are read as one.
        scenario: a shipped name or a YAML file; `paper` by default.
        method: solvers' names, shipped checkpoints or trained files; by default the usual
            solvers that fit the channels and the surface.
        samples: how many channels; by default 200, or the whole file.
        out: a folder for the results; by default a new runs/compare-N.
    """
    flags = SharedFlags(**shared)
    target = pick_device(flags.device)
    solvers = {spec: flags.solver(spec) for spec in _split_commas(method or [])}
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
    folder = _new_folder() if out is None else Path(out).expanduser()
    inputs = [source.name, *listed(file or []), *solvers, *flags.files]
    for name in (RESULTS, PLOT):
        check_output(folder / name, overwrite=flags.overwrite, inputs=inputs)

    with progress("comparing", source.samples * len(solvers)) as advance:
        scores = compare(
            solvers,
            source.blocks(),
            power,
            noise,
            streams,
            device=target,
            advance=advance,
            **conditions.keywords,
        )
    results = [score.summary() for score in scores]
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
        {VERSION_KEY: FORMAT_VERSION, "settings": settings, "results": results, "out": str(folder)}
    )
    setting = flags.describe(source, conditions)
    name = " + ".join(Path(each).name for each in listed(file or source.name))
    title = f"{name}: {setting}" + (f", {flags.bits}-bit" if flags.bits else "")
    _write(folder, report, scores, title, rate_label(problem.kind), flags.overwrite)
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
    check_output(Path("runs", "compare", RESULTS), overwrite=True)
    Path("runs").mkdir(exist_ok=True)
    folders = (Path("runs", f"compare-{number}") for number in count(1))
    while True:
        with suppress(FileExistsError):
            (folder := next(folders)).mkdir()
            return folder


def _write(
    folder: Path, report: str, scores: list[Score], title: str, ylabel: str, overwrite: bool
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
        ]
        for result in results
    ]
    headers = ["method", "iterations", "SE (bit/s/Hz)", "95% CI ±", "ms/channel"]
    print_table(headers, rows, f"{title}\n")
    print(f"\nwrote {folder / RESULTS} and {folder / PLOT}")
    print(f"curves: tensorboard --logdir {shlex.quote(str(folder / BOARD))}")
