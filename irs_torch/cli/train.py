"""``irs-torch train``."""

import math
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import SIGTERMException

from irs_torch.cli.output import note, print_json
from irs_torch.cli.result_remarks import CONFIG_REMEDY, FLAG_REMEDY, warn_about_units
from irs_torch.cli.train_flags import read_flags
from irs_torch.cli.train_report import describe_run, next_command, print_outcome, summary
from irs_torch.experiments.savings import savings
from irs_torch.reports.boards import how_to_view
from irs_torch.solvers.compiling import Savings, sparing
from irs_torch.solvers.few_bit import with_bits
from irs_torch.solvers.lbfgs import LBFGS
from irs_torch.training.folder import RunFolder
from irs_torch.training.references import restarts_for
from irs_torch.training.run import TrainingRun


def main(argv: list[str]) -> None:
    config, folder, flags, origin = read_flags(argv)
    with _stopping_politely(folder):
        run = TrainingRun(config, folder, plugins=flags.plugin or (), origin=origin)
        rank_zero_only(note)("\n".join(describe_run(run)))
        with sparing(_savings(run)):
            result = run.fit(resume=flags.resume)
    if result is None:
        return
    warn_about_units(result.after, CONFIG_REMEDY if origin else FLAG_REMEDY)
    if flags.json:
        print_json(result._asdict() | summary(run))
        return
    print_outcome(run)
    print(f"exported {result.export}")
    if command := next_command(run):
        print(f"compare: {command}")
    print(how_to_view(folder))


def _savings(run: TrainingRun) -> Savings:
    """The fused kernel is always allowed: only a smoothed gradient uses it, and in many runs."""
    bits, held_out = run.config.bits, run.data.test_batches()
    example, solver = held_out[0].channels, with_bits(run.module.solver, bits)
    step = savings([solver], example, run.data.batch_size)
    steps = run.options["max_steps"] if run.options["max_steps"] >= 0 else sys.maxsize
    reference = LBFGS(restarts=restarts_for(held_out, example.kind, run.surface))
    report = savings([with_bits(reference, bits)], example, sum(len(b.power) for b in held_out))
    rounding = step.rounding * steps + report.rounding
    return Savings(math.inf, step.eigensolver * steps, report.lbfgs, rounding)


@contextmanager
def _stopping_politely(folder: Path) -> Iterator[None]:
    """On Ctrl-C or SIGTERM, say how to go on, and exit as a shell reports that signal."""

    def terminate(*_: object) -> NoReturn:
        raise SIGTERMException

    takes_signals = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGTERM, terminate) if takes_signals else None
    try:
        yield
    except (KeyboardInterrupt, SIGTERMException) as stop:
        cause = signal.SIGINT if isinstance(stop, KeyboardInterrupt) else signal.SIGTERM
        remedy = f"; to go on with {folder}, run the same command with --resume"
        begun = RunFolder(folder).config.exists()
        note(f"irs-torch: stopped by {cause.name}{remedy if begun else ' before the run began'}")
        raise SystemExit(128 + cause) from None
    finally:
        if earlier is not None:
            signal.signal(signal.SIGTERM, earlier)
