"""``irs-torch train``."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from lightning.pytorch.utilities.exceptions import SIGTERMException

from irs_torch.cli.output import format_rate, note, print_json, print_table
from irs_torch.cli.remarks import CONFIG_REMEDY, warn_about_units
from irs_torch.cli.train_flags import read_flags
from irs_torch.reports.boards import how_to_view
from irs_torch.training.folder import RunFolder
from irs_torch.training.run import train


def main(argv: list[str]) -> None:
    config, folder, flags, origin = read_flags(argv)
    with _stopping_politely(folder):
        result = train(
            config, folder, resume=flags.resume, plugins=flags.plugin or (), origin=origin
        )
    if result is None:
        return
    warn_about_units(result.after, CONFIG_REMEDY)
    if flags.json:
        print_json(result._asdict() | {"export": str(result.export)})
        return
    rows = [
        ["before training", format_rate(result.before)],
        ["after training", format_rate(result.after)],
    ]
    print_table(["solver", "validation SE (bit/s/Hz)"], rows)
    print(f"exported {result.export}")
    print(how_to_view(folder))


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
