"""``irs-torch solve``."""

from typing import Annotated, Any

from irs_torch.channels.rician import RicianScenario
from irs_torch.cli.output import note, pick_device, print_json, progress
from irs_torch.cli.result_remarks import note_published_start
from irs_torch.cli.solve_measured import SolveFlags
from irs_torch.cli.solve_report import Solved
from irs_torch.experiments.methods import Method, check_fit
from irs_torch.experiments.savings import savings
from irs_torch.io.array_files import check_suffix
from irs_torch.io.atomic import check_output
from irs_torch.solvers.compiling import sparing
from irs_torch.solvers.plan import plan


def run(
    file: list[str] | str | None = None,
    *,
    scenario: str | None = None,
    samples: int | None = None,
    method: str | None = None,
    out: str | None = None,
    plot: str | None = None,
    **shared: Annotated[Any, SolveFlags],
) -> None:
    """Design the surface and the precoder for each channel of a file or a scenario.

    Args:
        file: MATLAB, Octave, .npz, .npy, .pt or HDF5. Several are read as one. Measurements may
            also be in CSV.
        scenario: a shipped name or a YAML file, in place of a channel file.
        samples: how many channels; by default the whole file, or 200.
        method: a solver's name, a shipped checkpoint, a training run or its file, or
            module:Class; by default admm-apg, or lbfgs for several users, draws, measurements, an
            objective, limits or a surface that changes the channel's formula.
        out: a .npz or .mat file for the solution; without it, only the summary is printed.
        plot: a .png, .pdf or .svg file for the distribution of the results and one design.
    """
    flags = SolveFlags(**shared)
    files, target = flags.channel_files(file), pick_device(flags.device)
    if not files and scenario is None:
        raise ValueError("give a channel file, or --scenario; see `irs-torch solve --help`")
    _ = flags.levels(RicianScenario.snr_db), flags.recorded  # refused before a large file is read
    name = "admm-apg" if method is None else method
    solver = flags.solver(name)
    inputs = [*files, *filter(None, [scenario]), Method.named(name, name, {}).method, *flags.files]
    _check_outputs(out, plot, flags.overwrite, inputs)
    setting = flags.setting(flags.source(files, scenario, samples))
    source, conditions, problem = setting.source, setting.conditions, setting.example()
    channels = source.whole()
    is_the_papers_link = set(channels.inner_axes) <= {"F"} and problem.surface.has_usual_channel
    has_other_aim = setting.objective is not None or setting.limits is not None
    if method is None and (flags.is_measured or has_other_aim or not is_the_papers_link):
        solver = flags.solver(name := "lbfgs")
    solver = plan(solver, problem).solver
    if not flags.json:
        print(
            *source.describe(), flags.naming_further(flags.describe(source, conditions)), sep="\n"
        )
    check_fit({name: solver}, problem)
    with sparing(savings([solver], channels, source.samples)):
        if found := setting.tune(solver):
            note(f"{name}: {found}")
        with progress("solving", source.samples) as advance:
            (trials,) = setting.trials({name: solver}, [channels], device=target, advance=advance)
    solved = Solved(flags, source, channels, conditions, name, solver, trials[name])
    if out is not None:
        solved.save(out)
    if plot is not None:
        solved.draw(plot)
    if flags.json:
        print_json(solved.facts() | {"out": out, "plot": plot})
    else:
        solved.print_tables()
        saved = f"wrote {out}" if out else "--out FILE saves it"
        print(f"\nsolved in {solved.trial.seconds:.2f} s; {saved}")
        if out and not conditions.surface.has_usual_channel and solved.trial.solution.theta.any():
            print(f"its `controls` hold {conditions.surface.what_to_program}")
        if out and setting.objective:
            unit = "multiples of the noise" if flags.power_dbm is None else "watts"
            print(f"its `value`, `history` and `power` count power in {unit}")
        if plot is not None:
            print(f"drew {plot}")
    note_published_start([solver], channels.kind)
    for remark in solved.remarks:
        note(remark)


def _check_outputs(out: str | None, plot: str | None, overwrite: bool, inputs: list[str]) -> None:
    if out is not None:
        check_output(out, overwrite=overwrite, inputs=inputs)
        check_suffix(out)
    if plot is not None:
        from irs_torch.reports.plots import check_figure  # Matplotlib is slow to load

        check_figure(plot, overwrite=overwrite, inputs=inputs)
