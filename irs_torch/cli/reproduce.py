"""``irs-torch reproduce``."""

from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import torch

from irs_torch.checks import check_choice, check_count
from irs_torch.cli.output import note, pick_device, print_json, print_table
from irs_torch.cli.sweep import complete, open_run, print_results, savings_of
from irs_torch.experiments.cluster.client import connect
from irs_torch.experiments.complexity import Cost, table_one
from irs_torch.experiments.sweeps.config import Sweep, load_sweep
from irs_torch.experiments.sweeps.table import rows
from irs_torch.io.configs.files import shipped_configs
from irs_torch.solvers.compiling import sparing

TABLE = "table1"
QUICK_SAMPLES = 4
QUICK_ITERATIONS = 5
MAX_WORKERS = 4


def run(
    *,
    only: list[str] | None = None,
    out: str | None = None,
    quick: bool = False,
    samples: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    device: str = "cpu",
    overwrite: bool = False,
    json: bool = False,
    transmit_antennas: int = 16,
    receive_antennas: int = 4,
    elements: int = 100,
    streams: int | None = None,
) -> None:
    """Redraw the paper's Figs. 2 to 8 and print its Table I. Run it again to resume.

    Args:
        only: some of fig2 to fig8 and table1.
        out: the folder, with one inside per figure; by default runs/paper or runs/paper-quick.
        quick: a rough look, with 4 channels, 5 iterations and three values per axis.
        samples: channels per point; by default 1,000.
        seed: the seed of the channels and of the solvers that draw random numbers.
        workers: processes; by default one per core up to 4, and one with --quick or a GPU.
        cluster: the address of a Dask scheduler whose workers take the place of those processes.
        device: cpu, cuda or cuda:N.
        overwrite: discard the folder's results and start again.
        json: print the results as JSON.
        transmit_antennas: Mt, for Table I only.
        receive_antennas: Mr, for Table I only.
        elements: Mi, for Table I only.
        streams: Ms, for Table I only; by default min(Mt, Mr).
    """
    costs = table_one(transmit_antennas, receive_antennas, elements, streams)
    folder = Path(out or ("runs/paper-quick" if quick else "runs/paper"))
    where = pick_device(device)
    if cluster is not None and workers is not None:
        raise ValueError("give --workers or --cluster, not both")
    if workers is None:
        is_alone = quick or where.type != "cpu" or cluster is not None
        workers = 1 if is_alone else min(torch.get_num_threads(), MAX_WORKERS)
    check_count("workers", workers)
    sweeps = {}
    for name in _figures(only):
        sweep = _shortened(load_sweep(name)) if quick else load_sweep(name)
        sweeps[name] = sweep.with_changes(samples=samples, seed=seed)

    report: dict[str, Any] = {}
    with _pool(workers) if cluster is None else connect(cluster, note) as pool:
        jobs = [
            open_run(sweep, folder / name, name, device=where, overwrite=overwrite)
            for name, sweep in sweeps.items()
        ]
        savings = savings_of(jobs, workers)
        for job in jobs:
            with sparing(savings):
                results = complete(job, pool)
            report[job.name] = list(rows(job.sweep, results))
            if not json:
                print_results(job.sweep, results)
    if not only or TABLE in only:
        report[TABLE] = [cost._asdict() | {"total": cost.total} for cost in costs]
        if not json:
            _print_costs(costs)
    if json:
        print_json(report)


def _figures(only: list[str] | None) -> list[str]:
    numbers = {name: name.split("-")[0] for name in shipped_configs("sweeps") if name[:3] == "fig"}
    for choice in only or ():
        check_choice("figure", choice, [*dict.fromkeys(numbers.values()), TABLE])
    return [name for name, number in numbers.items() if not only or number in only]


def _shortened(sweep: Sweep) -> Sweep:
    if sweep.measure == "history":
        return sweep.with_changes(samples=QUICK_SAMPLES)
    return sweep.with_changes(
        samples=QUICK_SAMPLES,
        values=[sweep.values[index] for index in (0, len(sweep.values) // 2, -1)],
        fixed=sweep.fixed | {"iterations": QUICK_ITERATIONS},
        title=f"{sweep.title}, only {QUICK_ITERATIONS} iterations",
    )


@contextmanager
def _pool(workers: int) -> Iterator[Executor | None]:
    """Processes of one thread each, since batches of small matrices gain little from threads."""
    if workers == 1:
        yield None
        return
    pool = ProcessPoolExecutor(workers, get_context("spawn"), torch.set_num_threads, (1,))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _print_costs(costs: list[Cost]) -> None:
    print_table(
        ["method", "set-up", "per iteration", "iterations", "total"],
        [[cost.method, *(f"{n:,.0f}" for n in (*cost[1:], cost.total))] for cost in costs],
        "Table I: complex multiplications, by the paper's formulas",
    )
