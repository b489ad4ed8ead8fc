"""What the commands share: tables and JSON on stdout, notes and progress on stderr."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from irs_torch.cli.spelling import as_printed
from irs_torch.io.account import collected
from irs_torch.reports.measures import Measure


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None
) -> None:
    """Cells are printed as they are, never as markup, and never cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, header in enumerate(headers):
        table.add_column(
            Text(as_printed(header)), justify="right" if column else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(as_printed(str(cell))) for cell in row))
    if title:
        print(title)
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def format_rate(rate: float) -> str:
    """A small rate keeps its digits; the interval of a single channel is undefined."""
    if math.isnan(rate):
        return "-"
    return f"{rate:.2e}" if 0 < rate < 1e-3 else f"{rate:.3f}"


def format_difference(difference: float, half_width: float, any_size: bool = False) -> str:
    """A difference from the best method, with as many digits as its interval needs.

    Args:
        any_size: the values may be tiny in their unit, so that a tiny difference still matters.
    """
    if math.isnan(difference):
        return "-"
    if difference == 0 and not half_width > 0:
        return "best"
    size = half_width if half_width > 0 else abs(difference)
    if any_size and max(size, abs(difference)) < 1e-4:
        return f"{difference:.2e}" + ("" if math.isnan(half_width) else f" ± {half_width:.1e}")
    digits = min(6, max(3, 1 - math.floor(math.log10(size))))
    interval = "" if math.isnan(half_width) else f" ± {half_width:.{digits}f}"
    return f"{difference:.{digits}f}{interval}"


def marked(cell: str, missed: int) -> str:
    """A number that leaves out missed channels gets a mark, which `explain_mark` explains."""
    return f"{cell}†" if missed and cell != "-" else cell


def explain_mark(measure: Measure, with_differences: bool = False) -> str:
    text = f"\n† Some channels {measure.missing}. The mean leaves them out, which flatters it."
    if with_differences:
        text += (
            "\n  A difference is over the channels that both methods reach, and the best method is "
            "one that misses the fewest."
        )
    return text


def to_json(value: Any) -> str:
    """Strict JSON: NaN and infinity become null."""
    plain = json.loads(json.dumps(value, default=str), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2)


def print_json(value: Any) -> None:
    """With the account of the files that were read. In a list, each row has it."""
    if account := collected():
        is_rows = isinstance(value, list)
        value = (
            [row | {"account": account} for row in value]
            if is_rows
            else value | {"account": account}
        )
    print(to_json(value))


def note(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield ``advance(n)``. A terminal gets a bar; a log gets a line at each tenth."""
    if not sys.stderr.isatty():
        yield _logged_progress(description, total)
        return
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        yield partial(bar.advance, bar.add_task(description, total=total))


def _logged_progress(description: str, total: float) -> Callable[[float], None]:
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done
        before, done = done, done + amount
        if 0 < done < total and 10 * done // total > 10 * before // total:
            note(f"{description}: {done / total:.0%}")

    return advance


def pick_device(name: str) -> torch.device:
    """The CPU or a CUDA device that this machine has."""
    present = ["cpu", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]
    if ("cuda:0" if name == "cuda" else name) not in present:
        raise ValueError(f"device {name!r} is not available; choose from {', '.join(present)}")
    return torch.device(name)
