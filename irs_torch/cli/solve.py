"""``irs-torch solve``."""

import math
from time import perf_counter
from typing import Annotated, Any

from torch import Tensor

from irs_torch import __version__
from irs_torch.channels.rician import RicianScenario
from irs_torch.cli.inputs import SharedFlags, describe_setting, read_batch
from irs_torch.cli.output import format_rate, note, pick_device, print_json, print_table, progress
from irs_torch.cli.remarks import Outcome, about_history, about_links
from irs_torch.experiments.chunks import solve_in_chunks
from irs_torch.io.array_files import check_suffix
from irs_torch.io.atomic import check_output
from irs_torch.io.solution_files import save_solution
from irs_torch.problems.arguments import check_streams
from irs_torch.solvers.baselines.references import NoIRS
from irs_torch.solvers.few_bit import FewBit


def run(
    file: str,
    *,
    method: str = "admm-apg",
    out: str | None = None,
    **shared: Annotated[Any, SharedFlags],
) -> None:
    """Design the surface and the precoder for each channel in a file.

    Args:
        file: MATLAB, Octave, .npz, .pt or HDF5.
        method: a solver's name, a shipped checkpoint or a trained file.
        out: a .npz or .mat file for the solution; without it, only the summary is printed.
    """
    flags = SharedFlags(**shared)
    levels, target = flags.levels(RicianScenario.snr_db), pick_device(flags.device)
    solver = flags.solver(method)
    if out is not None:
        check_output(out, overwrite=flags.overwrite, inputs=[file, method])
        check_suffix(out)
    channels, reading = read_batch(file, max_gib=flags.max_gib, **flags.links)
    samples, streams = math.prod(channels.batch_shape), check_streams(channels, flags.streams)
    if not flags.json:
        print(*reading.describe(), describe_setting(channels, samples, streams, levels), sep="\n")

    start = perf_counter()
    with progress("solving", samples) as advance:
        solution = solve_in_chunks(
            solver, channels, *levels, streams, device=target, advance=advance
        )
    seconds = perf_counter() - start
    codes = solver.codes(solution.theta) if isinstance(solver, FewBit) else None
    settings: dict[str, Any] = {
        "file": file,
        **reading.links,
        "method": method,
        "iterations": getattr(solver, "iterations", 0),
        "bits": flags.bits,
        "streams": streams,
        **levels._asdict(),
        "snr_db": levels.snr_db,
        "power_dbm": flags.power_dbm,
        "noise_dbm": flags.noise_dbm,
        "seed": flags.seed,
        "version": __version__,
    }
    if out is not None:
        save_solution(out, solution, settings=settings, codes=codes, overwrite=flags.overwrite)

    rates = _spread(solution.se)
    without = _spread(solve_in_chunks(NoIRS(), channels, *levels, streams).se)
    remarks = [
        *about_links(channels, levels.power / levels.noise, [Outcome(method, solver, solution.se)]),
        *about_history(method, solver, solution),
    ]
    if flags.json:
        facts = {"samples": samples, "se": rates, "se_no_irs": without, "seconds": seconds}
        facts |= {"reading": reading._asdict(), "settings": settings, "out": out}
        print_json(facts | {"remarks": remarks})
    else:
        rows = {
            method if codes is None else f"{method}, {flags.bits}-bit": rates,
            "no-irs": without,
        }
        cells = [[name, *map(format_rate, row.values())] for name, row in rows.items()]
        print()
        print_table(["SE (bit/s/Hz)", *rates], cells)
        print(f"\nsolved in {seconds:.2f} s;", f"wrote {out}" if out else "--out FILE saves it")
    for remark in remarks:
        note(remark)


def _spread(se: Tensor) -> dict[str, float]:
    return {"mean": se.double().mean().item(), "min": se.min().item(), "max": se.max().item()}
