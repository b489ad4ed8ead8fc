"""``irs-torch compare``."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from irs_torch import __version__
from irs_torch.cli.compare_report import Comparison
from irs_torch.cli.file_remarks import about_file
from irs_torch.cli.inputs import SharedFlags
from irs_torch.cli.output import note, pick_device, progress
from irs_torch.cli.result_remarks import (
    about_links,
    about_mean_history,
    about_objective,
    note_published_start,
    warn_about_units,
)
from irs_torch.cli.trained_for import about_training
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.methods import REFERENCES, Method, check_fit, fitting_methods
from irs_torch.experiments.options import PilotOptions
from irs_torch.experiments.pilot_plans import Pilots
from irs_torch.experiments.race import shorter_runs
from irs_torch.experiments.results import Score
from irs_torch.experiments.savings import savings
from irs_torch.experiments.sources import Source, listed
from irs_torch.io.atomic import atomic_write, check_output
from irs_torch.io.channels.matching.names import flag
from irs_torch.io.configs.surfaces import summarise_surface
from irs_torch.reports.boards import how_to_view
from irs_torch.reports.plots import rate_label
from irs_torch.solvers.base import Solver
from irs_torch.solvers.compiling import SETTING, sparing
from irs_torch.words import counted

DEFAULT_METHODS = ("admm-apg", "unfolded", "lbfgs", "ao", "pgm", "random", "no-irs")
RESULTS, PLOT, BOARD = "results.json", "convergence.png", "tensorboard"
TIME_PLOT = "time.png"
# Without --out, a folder of this name and a number is made once there are results.
_NUMBERED = Path("runs", "compare")
_ON_TENSORS = (
    "\nAll times are of tensors, which finish this job before the faster fused kernel would be "
    f"ready.\nSet {SETTING}=always to time the kernel."
)


@dataclass(frozen=True, kw_only=True)
class CompareFlags(PilotOptions, SharedFlags):
    """The flags of ``compare``, which adds those for pilots to the shared ones."""

    @property
    def files(self) -> list[str]:
        return [*super().files, self.estimator]

    @property
    def pilot_keys(self) -> dict[str, Any]:
        """The flags for pilots as the results record them; empty without pilots."""
        keys = {name: getattr(self, name) for name in asdict(PilotOptions())}
        given = [name for name, usual in asdict(PilotOptions()).items() if keys[name] != usual]
        if given and self.pilots is None:
            raise ValueError(f"{flag(given[0])} is for pilots; give their number with --pilots")
        if given and self.error:
            raise ValueError(f"give --pilots or {flag(*self.error)}, not both")
        return keys if given else {}


def run(
    file: list[str] | str | None = None,
    *,
    scenario: str | None = None,
    method: list[str] | None = None,
    samples: int | None = None,
    out: str | None = None,
    against_time: bool = False,
    **shared: Annotated[Any, CompareFlags],
) -> None:
    """Run several solvers on the same channels: a table, a plot and TensorBoard curves.

    Args:
        file: a channel file, in place of a scenario. Several are read as one.
        scenario: a shipped name or a YAML file; `paper` by default.
        method: solvers' names, shipped checkpoints, training runs or their files, or
            module:Class; by default the usual solvers that fit the channels and the surface.
        samples: how many channels; by default 200, or the whole file.
        out: a folder for the results; by default a new runs/compare-N.
        against_time: also draw the results against time, from timed calls with 1, 2, 5, 10, ...
            iterations.
    """
    flags = CompareFlags(**shared)
    target, further = pick_device(flags.device), flags.pilot_keys | flags.recorded
    specs = _split_commas(method or [])
    file = flags.channel_files(file, specs)
    solvers = {spec: flags.solver(spec) for spec in specs if spec not in file}
    source = flags.source(file, scenario, samples)
    if reading := source.describe():
        note("\n".join(reading))
    setting = flags.setting(source)
    source, conditions = setting.source, setting.conditions
    pilots = Pilots(setting, flags, flags.bits) if flags.pilot_keys else None
    problem = setting.example(from_pilots=pilots is not None)
    if not solvers:
        names = (name for name in DEFAULT_METHODS if not (flags.hedge and name in REFERENCES))
        usual = fitting_methods(map(Method.parse, names), problem)
        solvers = {each.label: flags.solver(each.method) for each in usual}
    check_fit(solvers, problem)
    folder = _NUMBERED if out is None else Path(out).expanduser()
    inputs = [source.name, *file, *solvers, *flags.files]
    plots = [PLOT, TIME_PLOT] if against_time else [PLOT]
    for name in (RESULTS, *plots):
        check_output(folder / name, overwrite=flags.overwrite or out is None, inputs=inputs)
    if pilots:
        for spec in solvers:
            pilots.check_method(Method.named(spec, spec, {}))
        estimation = setting.estimation._replace(from_pilots=pilots.sounding())
        setting = replace(setting, estimation=estimation)

    def scored(task: str, entrants: dict[str, Solver]) -> list[Score]:
        for label, solver in entrants.items():
            if found := setting.tune(solver):
                note(f"{label}: {found}")
        with progress(task, source.samples * len(entrants)) as advance:
            return list(setting.table(entrants, device=target, advance=advance).values())

    def raced(score: Score) -> list[Score]:
        build = partial(flags.solver, score.method)
        shorter = shorter_runs(build, score.summary()["iterations"], problem.kind)
        entrants = {f"{score.method} at {fewer}": solver for fewer, solver in shorter.items()}
        return [*(scored(f"timing {score.method}", entrants) if entrants else ()), score]

    # When time is what is measured, the fused kernel is used however small the job is.
    saved = None if against_time else savings(solvers.values(), source.example, source.samples)
    with sparing(saved) as job:
        scores = scored("comparing", solvers)
        comparison = Comparison(scores, [raced(score) for score in scores] if against_time else [])
    folder = _new_folder() if out is None else folder
    settings = _settings(flags, source, conditions) | {"compiled": job.used}
    report = comparison.report(settings | further, folder)
    name = " + ".join(Path(each).name for each in listed(file or source.name))
    title = flags.naming_bits(f"{name}: {flags.describe(source, conditions)}")
    title = flags.naming_further(title)
    if pilots:
        title += f", {flags.estimator} from {counted(flags.pilots or 0, 'pilot')}"
    with atomic_write(folder / RESULTS, overwrite=flags.overwrite) as temporary:
        temporary.write_text(report + "\n")
    ylabel = rate_label(problem.channels.kind, conditions.measure)
    labels = {"title": title, "ylabel": ylabel, "overwrite": flags.overwrite}
    comparison.draw_convergence(folder / PLOT, folder / BOARD, **labels)
    if against_time:
        comparison.draw_race(folder / TIME_PLOT, **labels)
    if flags.json:
        print(report)
    else:
        comparison.print_table(title)
        if job.used.get("fused") is False:
            print(_ON_TENSORS)
        print("\nwrote", " and ".join(str(folder / name) for name in (RESULTS, *plots)))
        print(how_to_view(folder / BOARD))
    are_rates = setting.objective is None
    for score, (spec, solver) in zip(scores, solvers.items(), strict=True):
        late = about_mean_history(spec, solver, score.history.mean, conditions.surface)
        for remark in (
            *(late if are_rates else ()),
            *about_training(spec, flags, source, conditions),
        ):
            note(remark)
    note_published_start(solvers.values(), problem.channels.kind)
    for remark in (
        () if are_rates else about_objective(scores, is_exact=setting.estimation.is_exact)
    ):
        note(remark)
    if source.opened is None:
        if are_rates:
            warn_about_units(comparison.best.mean.item())
        return
    levels, outcomes = setting.levels, [(s.method, solvers[s.method], s.mean) for s in scores]
    for remark in (
        *about_file(source.opened, levels.snr_db),
        *about_links(
            source.whole(), levels.power / levels.noise, outcomes, setting.surface, are_rates
        ),
    ):
        note(remark)


def _split_commas(specs: list[str]) -> list[str]:
    return [part for spec in specs for part in ([spec] if Path(spec).exists() else spec.split(","))]


def _new_folder() -> Path:
    """Create the next free folder. Two runs at the same time never get the same one."""
    _NUMBERED.parent.mkdir(exist_ok=True)
    folders = (Path(f"{_NUMBERED}-{number}") for number in count(1))
    while True:
        with suppress(FileExistsError):
            (folder := next(folders)).mkdir()
            return folder


def _settings(flags: SharedFlags, source: Source, conditions: Conditions) -> dict[str, Any]:
    return {
        "source": source.name,
        "samples": source.samples,
        **source.example.inner_sizes,
        "streams": conditions.streams,
        "bits": flags.bits,
        **({"surface": summarise_surface(conditions.surface)} if flags.surface else {}),
        **({"weights": conditions.weights} if conditions.weights else {}),
        "power": conditions.power,
        "noise": conditions.noise,
        "seed": flags.seed,
        "device": flags.device,
        "version": __version__,
    }
