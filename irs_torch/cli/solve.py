"""``irs-torch solve``."""

from collections.abc import Sequence
from typing import Annotated, Any

from torch import Tensor

from irs_torch import __version__
from irs_torch.channels.rician import RicianScenario
from irs_torch.cli.file_remarks import about_file
from irs_torch.cli.inputs import SharedFlags
from irs_torch.cli.output import format_rate, note, pick_device, print_json, print_table, progress
from irs_torch.cli.remarks import Outcome, about_history, about_links
from irs_torch.experiments.evaluation import evaluate
from irs_torch.experiments.methods import Method
from irs_torch.experiments.sources import FileSource, open_source
from irs_torch.io.array_files import check_suffix
from irs_torch.io.atomic import check_output
from irs_torch.io.solution_files import save_solution
from irs_torch.problems.rates import user_rates
from irs_torch.solvers.baselines.references import NoIRS
from irs_torch.solvers.few_bit import FewBit


def run(
    file: list[str] | str | None = None,
    *,
    scenario: str | None = None,
    samples: int | None = None,
    method: str | None = None,
    out: str | None = None,
    plot: str | None = None,
    **shared: Annotated[Any, SharedFlags],
) -> None:
    """Design the surface and the precoder for each channel of a file or a scenario.

    Args:
        file: MATLAB, Octave, .npz, .npy, .pt or HDF5. Several are read as one.
        scenario: a shipped name or a YAML file, in place of a channel file.
        samples: how many channels; by default the whole file, or 200.
        method: a solver's name, a shipped checkpoint, a training run or its file, or
            module:Class; by default admm-apg, or lbfgs for several users.
        out: a .npz or .mat file for the solution; without it, only the summary is printed.
        plot: a .png, .pdf or .svg file for the distribution of the SE and one design's phases.
    """
    flags = SharedFlags(**shared)
    files, target = flags.channel_files(file), pick_device(flags.device)
    if not files and scenario is None:
        raise ValueError("give a channel file, or --scenario; see `irs-torch solve --help`")
    flags.levels(RicianScenario.snr_db)  # refused before a large file is read
    is_chosen, method = method is not None, "admm-apg" if method is None else method
    solver = flags.solver(method)
    inputs = [
        *files,
        *filter(None, [scenario]),
        Method.named(method, method, {}).method,
        *flags.files,
    ]
    if out is not None:
        check_output(out, overwrite=flags.overwrite, inputs=inputs)
        check_suffix(out)
    if plot is not None:
        # Only here, since Matplotlib is slow to load.
        from irs_torch.reports import designs, plots

        plots.check_figure(plot, overwrite=flags.overwrite, inputs=inputs)
    source = open_source(files, scenario, samples=samples, seed=flags.seed, **flags.file_options)
    channels, samples, levels = source.whole(), source.samples, flags.levels(source.snr_db)
    opened = source.opened if isinstance(source, FileSource) else None
    reading = opened.reading if opened else None
    users = channels.inner_sizes.get("U")
    if users and not is_chosen:
        solver = flags.solver(method := "lbfgs")
    solver, conditions = solver.for_kind(channels.kind), flags.conditions(source)
    surface = conditions.surface
    if not flags.json:
        print(
            *(reading.describe() if reading else ()), flags.describe(source, conditions), sep="\n"
        )

    with progress("solving", samples) as advance:
        (trials,) = evaluate(
            {method: solver}, [channels], conditions, device=target, advance=advance
        )
    solution, (se,), seconds = trials[method]
    codes = solver.codes(solution.theta, surface) if isinstance(solver, FewBit) else None
    per_user: dict[str, Any] = {}
    if users:
        per_user["weights"] = conditions.weights or (1.0,) * users
        per_user["user_rates"] = user_rates(channels, solution.theta, solution.precoder, *levels)
    settings: dict[str, Any] = {
        **({"file": source.name, **reading.links} if reading else {"scenario": source.name}),
        "method": method,
        "iterations": getattr(solver, "iterations", 0),
        "bits": flags.bits,
        **({"surface": flags.surface} if flags.surface else {}),
        "streams": conditions.streams,
        **levels._asdict(),
        "snr_db": levels.snr_db,
        "power_dbm": flags.power_dbm,
        "noise_dbm": flags.noise_dbm,
        "seed": flags.seed,
        "version": __version__,
    }
    if out is not None:
        save_solution(
            out,
            solution,
            settings=settings,
            codes=codes,
            surface=surface,
            channels=channels,
            overwrite=flags.overwrite,
            **per_user,
        )

    (bare,) = evaluate({"no-irs": NoIRS()}, [channels], conditions, warm_up=False)
    (se_no_irs,) = bare["no-irs"].rates
    rates, without = _spread(se), _spread(se_no_irs)
    remarks = [
        *(about_file(opened, levels.snr_db) if opened else ()),
        *about_links(channels, levels.power / levels.noise, [Outcome(method, solver, se)], surface),
        *about_history(method, solver, solution, surface),
    ]
    if plot is not None:
        designs.plot_designs(
            plot,
            {method: se, "no-irs": se_no_irs},
            solution.theta,
            xlabel=plots.rate_label(channels.kind),
            title=flags.describe(source, conditions) + f", {flags.bits}-bit" * bool(flags.bits),
            overwrite=flags.overwrite,
        )
    shares = _user_rows(**per_user) if users else []
    if flags.json:
        facts = {"samples": samples, "se": rates, "se_no_irs": without, "seconds": seconds}
        facts |= {
            "reading": reading and reading._asdict(),
            "settings": settings,
            "out": out,
            "plot": plot,
        }
        print_json(facts | ({"users": shares} if shares else {}) | {"remarks": remarks})
    else:
        rows = {
            method if codes is None else f"{method}, {flags.bits}-bit": rates,
            "no-irs": without,
        }
        cells = [[name, *map(format_rate, row.values())] for name, row in rows.items()]
        print()
        print_table(["SE (bit/s/Hz)", *rates], cells)
        if shares:
            cells = [
                [f"user {n}", *(format_rate(row[key]) for key in rates), f"{row['weight']:g}"]
                for n, row in enumerate(shares, 1)
            ]
            print()
            print_table(["Rate (bit/s/Hz)", *rates, "weight"], cells)
        print(f"\nsolved in {seconds:.2f} s;", f"wrote {out}" if out else "--out FILE saves it")
        if plot is not None:
            print(f"drew {plot}")
    for remark in remarks:
        note(remark)


def _user_rows(weights: Sequence[float], user_rates: Tensor) -> list[dict[str, float]]:
    columns = zip(weights, user_rates.unbind(-1), strict=True)
    return [{"weight": weight, **_spread(rates)} for weight, rates in columns]


def _spread(se: Tensor) -> dict[str, float]:
    return {"mean": se.double().mean().item(), "min": se.min().item(), "max": se.max().item()}
