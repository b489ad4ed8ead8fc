"""``irs-torch solve``."""

import math
from time import perf_counter
from typing import Any, Literal

from torch import Tensor

from irs_torch import __version__
from irs_torch.channels.rician import RicianScenario
from irs_torch.cli.inputs import Levels, describe_setting, format_rate, read_batch, warn_about_units
from irs_torch.cli.output import pick_device, print_json, print_table, progress
from irs_torch.experiments.chunks import solve_in_chunks
from irs_torch.experiments.methods import build_method
from irs_torch.io.array_files import check_suffix
from irs_torch.io.atomic import check_output
from irs_torch.io.guards import DEFAULT_MAX_GIB
from irs_torch.io.solution_files import save_solution
from irs_torch.solvers.few_bit import FewBit
from irs_torch.solvers.problem import check_streams
from irs_torch.solvers.references import NoIRS


def run(
    file: str,
    *,
    method: str = "admm-apg",
    iterations: int | None = None,
    bits: int | None = None,
    streams: int | None = None,
    snr_db: float | None = None,
    power_dbm: float | None = None,
    noise_dbm: float | None = None,
    seed: int = 0,
    device: str = "cpu",
    direct: str | None = None,
    to_irs: str | None = None,
    from_irs: str | None = None,
    batch_axis: Literal["first", "last"] | None = None,
    max_gib: float = DEFAULT_MAX_GIB,
    out: str | None = None,
    overwrite: bool = False,
    json: bool = False,
) -> None:
    """Design the surface and the precoder for each channel in a file.

    Args:
        file: MATLAB, Octave, .npz, .pt or HDF5.
        method: a solver's name, a shipped checkpoint or a trained file.
        iterations: by default the method's own number.
        bits: design for a surface with this many bits per element.
        streams: Ms; by default min(Mt, Mr).
        snr_db: power over noise; 10 by default.
        power_dbm: transmit power, with --noise-dbm, in place of --snr-db.
        noise_dbm: noise power.
        seed: for methods that draw random phases.
        device: cpu, cuda or cuda:N.
        direct: the variable with the direct link, such as Hd, sim.Hd^H or none.
        to_irs: the variable with the link from the transmitter to the surface.
        from_irs: the variable with the link from the surface to the receiver.
        batch_axis: where the file keeps the realisations, if the shapes leave it open.
        max_gib: refuse a file that would expand past this size.
        out: a .npz or .mat file for the solution; without it, only the summary is printed.
        overwrite: replace that file if it exists.
        json: print the summary as JSON.
    """
    levels = Levels.from_flags(snr_db, power_dbm, noise_dbm, RicianScenario.snr_db)
    target = pick_device(device)
    solver = build_method(method, iterations=iterations, seed=seed, bits=bits)
    if out is not None:
        check_output(out, overwrite=overwrite, inputs=[file, method])
        check_suffix(out)
    channels, reading = read_batch(
        file, direct=direct, to_irs=to_irs, from_irs=from_irs, batch_axis=batch_axis,
        max_gib=max_gib,
    )  # fmt: skip
    samples, streams = math.prod(channels.batch_shape), check_streams(channels, streams)
    if not json:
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
        "iterations": solution.history.shape[-1] - 1 - (codes is not None),
        "bits": bits,
        "streams": streams,
        **levels._asdict(),
        "snr_db": levels.snr_db,
        "power_dbm": power_dbm,
        "noise_dbm": noise_dbm,
        "seed": seed,
        "version": __version__,
    }
    if out is not None:
        save_solution(out, solution, settings=settings, codes=codes, overwrite=overwrite)

    rates = _spread(solution.se)
    without = _spread(solve_in_chunks(NoIRS(), channels, *levels, streams).se)
    if json:
        facts = {"samples": samples, "se": rates, "se_no_irs": without, "seconds": seconds}
        print_json(facts | {"reading": reading._asdict(), "settings": settings, "out": out})
    else:
        rows = {method if codes is None else f"{method}, {bits}-bit": rates, "no-irs": without}
        cells = [[name, *map(format_rate, row.values())] for name, row in rows.items()]
        print()
        print_table(["SE (bit/s/Hz)", *rates], cells)
        print(f"\nsolved in {seconds:.2f} s;", f"wrote {out}" if out else "--out FILE saves it")
    warn_about_units(rates["mean"])


def _spread(se: Tensor) -> dict[str, float]:
    return {"mean": se.double().mean().item(), "min": se.min().item(), "max": se.max().item()}
