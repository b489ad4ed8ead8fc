"""``irs-torch compare``."""

import math
import shlex
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from irs_torch import __version__
from irs_torch.channels.links import Channels
from irs_torch.channels.rician import RicianScenario
from irs_torch.checks import check_count
from irs_torch.cli.inputs import SharedFlags, describe_setting, read_batch
from irs_torch.cli.output import format_rate, note, pick_device, print_table, progress, to_json
from irs_torch.cli.remarks import Outcome, about_links, warn_about_units
from irs_torch.experiments.chunks import chunk_size, draw_chunks, split_channels
from irs_torch.experiments.compare import Score, compare
from irs_torch.io.atomic import atomic_write, check_output
from irs_torch.io.scenarios import load_scenario
from irs_torch.io.versions import FORMAT_VERSION, VERSION_KEY
from irs_torch.problems.arguments import check_streams
from irs_torch.reports.boards import write_board
from irs_torch.reports.plots import plot_curves
from irs_torch.solvers.baselines.references import NoIRS

DEFAULT_METHODS = ("admm-apg", "unfolded", "lbfgs", "ao", "pgm", "random", "no-irs")
DEFAULT_SAMPLES = 200
RESULTS, PLOT, BOARD = "results.json", "convergence.png", "tensorboard"


class _Source(NamedTuple):
    name: str
    example: Channels
    samples: int
    chunks: Iterator[Channels]
    snr_db: float


def run(
    file: str | None = None,
    *,
    scenario: str | None = None,
    method: list[str] | None = None,
    samples: int | None = None,
    out: str | None = None,
    **shared: Annotated[Any, SharedFlags],
) -> None:
    """Run several solvers on the same channels: a table, a plot and TensorBoard curves.

    Args:
        file: a channel file, in place of a scenario.
        scenario: a shipped name or a YAML file; `paper` by default.
        method: solvers' names, shipped checkpoints or trained files.
        samples: how many channels; by default 200, or the whole file.
        out: a folder for the results; by default a new runs/compare-N.
    """
    flags = SharedFlags(**shared)
    target = pick_device(flags.device)
    solvers = {spec: flags.solver(spec) for spec in _split_commas(method or list(DEFAULT_METHODS))}
    if samples is not None:
        check_count("--samples", samples)
    if file is None:
        if any(flags.links.values()):
            raise ValueError("the link flags and --batch-axis describe a file; give one first")
        source = _from_scenario(scenario or "paper", samples or DEFAULT_SAMPLES, flags.seed)
    elif scenario is None:
        source = _from_file(file, samples, max_gib=flags.max_gib, **flags.links)
    else:
        raise ValueError("give a channel file or --scenario, not both")
    levels = flags.levels(source.snr_db)
    streams = check_streams(source.example, flags.streams)
    folder = _new_folder() if out is None else Path(out).expanduser()
    for name in (RESULTS, PLOT):
        check_output(folder / name, overwrite=flags.overwrite, inputs=[source.name, *solvers])

    with progress("comparing", source.samples * len(solvers)) as advance:
        scores = compare(solvers, source.chunks, *levels, streams, device=target, advance=advance)
    results = [score.summary() for score in scores]
    settings = {
        "source": source.name,
        "samples": source.samples,
        "streams": streams,
        "bits": flags.bits,
        **levels._asdict(),
        "seed": flags.seed,
        "device": flags.device,
        "version": __version__,
    }
    report = to_json(
        {VERSION_KEY: FORMAT_VERSION, "settings": settings, "results": results, "out": str(folder)}
    )
    setting = describe_setting(source.example, source.samples, streams, levels)
    title = f"{Path(source.name).name}: {setting}" + (f", {flags.bits}-bit" if flags.bits else "")
    _write(folder, report, scores, title, flags.overwrite)
    if flags.json:
        print(report)
    else:
        _print(results, source.samples, title, folder)
    if file is None:
        warn_about_units(max(result["se"] for result in results))
    else:
        outcomes = [Outcome(s.method, solvers[s.method], s.se.estimate().mean) for s in scores]
        for remark in about_links(source.example, levels.power / levels.noise, outcomes):
            note(remark)


def _split_commas(specs: list[str]) -> list[str]:
    return [part for spec in specs for part in ([spec] if Path(spec).exists() else spec.split(","))]


def _from_scenario(name: str, samples: int, seed: int) -> _Source:
    scenario = load_scenario(name)
    example = scenario.sample(1, seed)
    chunks = draw_chunks(scenario, samples, seed, chunk_size([NoIRS()], example))
    return _Source(name, example, samples, chunks, scenario.snr_db)


def _from_file(file: str, samples: int | None, **options: Any) -> _Source:
    channels, reading = read_batch(file, **options)
    held = math.prod(channels.batch_shape)
    if samples is not None and samples > held:
        raise ValueError(f"--samples must be at most {held}, the number of channels in {file}")
    note("\n".join(reading.describe()))
    channels = channels.select(slice(samples))
    chunks = split_channels(channels, chunk_size([NoIRS()], channels))
    return _Source(file, channels, samples or held, chunks, RicianScenario.snr_db)


def _new_folder() -> Path:
    """Made at once, so that two runs at the same time get different folders."""
    check_output(Path("runs", "compare", RESULTS), overwrite=True)
    Path("runs").mkdir(exist_ok=True)
    folders = (Path("runs", f"compare-{number}") for number in count(1))
    while True:
        with suppress(FileExistsError):
            (folder := next(folders)).mkdir()
            return folder


def _write(folder: Path, report: str, scores: list[Score], title: str, overwrite: bool) -> None:
    with atomic_write(folder / RESULTS, overwrite=overwrite) as temporary:
        temporary.write_text(report + "\n")
    curves = [score.curve() for score in scores]
    scale = "symlog" if max(len(curve.x) for curve in curves) > 31 else "linear"
    plot_curves(
        folder / PLOT, curves, xlabel="Iteration", title=title, xscale=scale, overwrite=overwrite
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
