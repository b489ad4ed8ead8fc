"""``irs-torch compare``."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from irs_torch import __version__
from irs_torch.checks import check_number
from irs_torch.cli.compare_report import Comparison
from irs_torch.cli.file_remarks import about_file
from irs_torch.cli.inputs import SharedFlags
from irs_torch.cli.output import note, pick_device, progress
from irs_torch.cli.result_remarks import (
    about_links,
    about_mean_history,
    about_objective,
    note_design_from_draws,
    note_published_start,
    warn_about_units,
)
from irs_torch.cli.trained_for import about_training
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.draws import Statistics
from irs_torch.experiments.methods import (
    FROM_DRAWS,
    OWN_SURFACE,
    REFERENCES,
    SWEPT,
    Method,
    check_fit,
    fitting_methods,
    parse_methods,
)
from irs_torch.experiments.options import PilotOptions
from irs_torch.experiments.pilot_plans import Pilots
from irs_torch.experiments.race import shorter_runs
from irs_torch.experiments.results import Score
from irs_torch.experiments.savings import savings
from irs_torch.experiments.sources import Source, listed
from irs_torch.io.atomic import atomic_write, check_output
from irs_torch.io.channels.matching.names import flag
from irs_torch.io.configs.surfaces import summarise_surface
from irs_torch.io.configs.yaml_dialect import parse_yaml
from irs_torch.reports.boards import how_to_view
from irs_torch.reports.plots import rate_label
from irs_torch.solvers.base import Solver
from irs_torch.solvers.compiling import SETTING, sparing
from irs_torch.words import counted

DEFAULT_METHODS = ("admm-apg", "unfolded", "lbfgs", "ao", "pgm", "random", "no-irs")
RESULTS, PLOT, BOARD = "results.json", "convergence.png", "tensorboard"
TIME_PLOT, CDF_PLOT, CDF_TABLE = "time.png", "cdf.png", "cdf.csv"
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

    def methods(self, specs: list[str]) -> dict[str, Method]:
        """By label, the methods that were typed as names, or as a sweep's entries in braces."""
        entries = [
            parse_yaml(Path("--method"), s) if s.startswith("{") else s
            for s in dict.fromkeys(specs)
        ]
        methods = {each.label: each for each in parse_methods(entries, in_full=True)}
        if len(methods) < len(entries):
            raise ValueError("two methods have the same label; give each its own")
        for label, method in methods.items():
            if OWN_SURFACE in method.options or method.draws == SWEPT:
                raise ValueError(f"{label}: {OWN_SURFACE} and `{SWEPT}` are only for sweeps")
            if self.pilots is not None and method.options.keys() & {FROM_DRAWS, "bits"}:
                raise ValueError(
                    f"{label}: with --pilots, no method has its own {FROM_DRAWS} or bits"
                )
        return methods

    def built(self, method: Method, iterations: int | None = None) -> Solver:
        return self.build(method, self._plugins, iterations)


def run(
    file: list[str] | str | None = None,
    *,
    scenario: str | None = None,
    method: list[str] | None = None,
    samples: int | None = None,
    out: str | None = None,
    against_time: bool = False,
    threshold: float | None = None,
    **shared: Annotated[Any, CompareFlags],
) -> None:
    """Run several solvers on the same channels: a table, plots and TensorBoard curves.

    Args:
        file: a channel file, in place of a scenario. Several are read as one.
        scenario: a shipped name or a YAML file; `paper` by default.
        method: solvers' names, shipped checkpoints, training runs or their files, or
            module:Class; by default the usual solvers that fit the channels and the surface.
            Options go in braces: '{method: unfolded, from_draws: 200}' designs from statistics.
        samples: how many channels; by default 200, or the whole file.
        out: a folder for the results; by default a new runs/compare-N.
        against_time: also draw the results against time, from timed calls with 1, 2, 5, 10, ...
            iterations.
        threshold: also give each method's outage probability: the share of channels under this
            rate in bit/s/Hz, or worse than this value of the objective.
    """
    if threshold is not None:
        check_number("--threshold", threshold)
    flags = CompareFlags(**shared)
    target, further = pick_device(flags.device), flags.pilot_keys | flags.recorded
    specs = _split_commas(method or [])
    file = flags.channel_files(file, specs)
    methods = flags.methods([spec for spec in specs if spec not in file])
    solvers = {label: flags.built(each) for label, each in methods.items()}
    source = flags.source(file, scenario, samples)
    if reading := source.describe():
        note("\n".join(reading))
    setting = flags.setting(source)
    source, conditions = setting.source, setting.conditions
    pilots = Pilots(setting, flags, flags.bits) if flags.pilot_keys else None
    problem = setting.example(from_pilots=pilots is not None)
    if not solvers:
        names = (name for name in DEFAULT_METHODS if not (flags.hedge and name in REFERENCES))
        methods = {each.label: each for each in fitting_methods(map(Method.parse, names), problem)}
        solvers = {label: flags.built(each) for label, each in methods.items()}
    from_draws = {}
    for label, each in methods.items():
        if each.draws:
            from_draws[label] = Statistics.of(
                source, conditions, each.draws, setting.limits, setting.error
            )
            from_draws[label].check(label, solvers[label], target)
        else:
            check_fit({label: solvers[label]}, problem)
    folder = _NUMBERED if out is None else Path(out).expanduser()
    inputs = [source.name, *file, *(each.method for each in methods.values()), *flags.files]
    plots = [PLOT, CDF_PLOT, CDF_TABLE, *[TIME_PLOT] * against_time]
    for name in (RESULTS, *plots):
        check_output(folder / name, overwrite=flags.overwrite or out is None, inputs=inputs)
    if pilots:
        for each in methods.values():
            pilots.check_method(each)
        estimation = setting.estimation._replace(from_pilots=pilots.sounding())
        setting = replace(setting, estimation=estimation)

    def scored(task: str, entrants: dict[str, Solver], drawn: dict[str, Statistics]) -> list[Score]:
        for label, solver in entrants.items():
            if found := setting.tune(solver):
                note(f"{label}: {found}")
        known = replace(setting, estimation=setting.estimation._replace(from_draws=drawn))
        with progress(task, source.samples * len(entrants)) as advance:
            return list(known.table(entrants, device=target, advance=advance).values())

    def raced(score: Score) -> list[Score]:
        build, statistics = (
            partial(flags.built, methods[score.method]),
            from_draws.get(score.method),
        )
        kind = (statistics.example() if statistics else problem).kind
        shorter = shorter_runs(build, score.summary()["iterations"], kind)
        entrants = {f"{score.method} at {fewer}": solver for fewer, solver in shorter.items()}
        drawn = dict.fromkeys(entrants, statistics) if statistics else {}
        return [*(scored(f"timing {score.method}", entrants, drawn) if entrants else ()), score]

    # When time is what is measured, the fused kernel is used however small the job is.
    saved = None if against_time else savings(solvers.values(), source.example, source.samples)
    with sparing(saved) as job:
        scores = scored("comparing", solvers, from_draws)
        races = [raced(score) for score in scores] if against_time else []
    comparison = Comparison(scores, races, methods, threshold)
    folder = _new_folder() if out is None else folder
    settings = _settings(flags, source, conditions) | {"compiled": job.used}
    report = comparison.report(settings | further, folder, setting.contents)
    name = " + ".join(Path(each).name for each in listed(file or source.name))
    title = flags.naming_bits(f"{name}: {flags.describe(source, conditions)}")
    title = flags.naming_further(title)
    if pilots:
        title += f", {flags.estimator} from {counted(flags.pilots or 0, 'pilot')}"
    with atomic_write(folder / RESULTS, overwrite=flags.overwrite) as temporary:
        temporary.write_text(report + "\n", encoding="utf-8")
    ylabel = rate_label(problem.channels.kind, conditions.measure)
    labels: dict[str, Any] = {"title": title, "ylabel": ylabel, "overwrite": flags.overwrite}
    comparison.draw_convergence(folder / PLOT, folder / BOARD, **labels)
    comparison.draw_cdf(folder / CDF_PLOT, folder / CDF_TABLE, **labels)
    if against_time:
        comparison.draw_race(folder / TIME_PLOT, **labels)
    if flags.json:
        print(report)
    else:
        comparison.print_table(title)
        if job.used.get("fused") is False:
            print(_ON_TENSORS)
        print("\nwrote", ", ".join(str(folder / name) for name in (RESULTS, *plots)))
        print(how_to_view(folder / BOARD))
    are_rates = setting.objective is None
    for score, (label, solver) in zip(scores, solvers.items(), strict=True):
        late = about_mean_history(label, solver, score.history.mean, conditions.surface)
        for remark in (
            *(late if are_rates else ()),
            *about_training(methods[label].method, flags, source, conditions),
        ):
            note(remark)
    if from_draws:
        note_design_from_draws(conditions.measure)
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
    parts = ([s] if s.startswith("{") or Path(s).exists() else s.split(",") for s in specs)
    return [part for each in parts for part in each]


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
