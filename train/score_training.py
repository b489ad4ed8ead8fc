"""Run ``irs-torch train`` with its defaults, and print what it reaches on its held-out channels.

Usage: python train/score_training.py [TABLE ... [flags of irs-torch train]]

The tables are gap, users, random, tau-rho and bits; by default all. Times leave out start-up.
"""

import argparse
import io
import json
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from score_checkpoints import random_setting

from irs_torch import RicianScenario
from irs_torch.channels.scenario import Scenario
from irs_torch.cli import main as irs_torch
from irs_torch.io.configs.files import write_config
from irs_torch.io.versions import as_record

Cases = dict[str, tuple[str | Scenario, str]]
"""For each row, its scenario and its further words on the command line."""


def run(scenario: str | Scenario, words: list[str]) -> dict[str, Any]:
    printed, notes, start = io.StringIO(), io.StringIO(), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(printed), redirect_stderr(notes):
        if not isinstance(scenario, str):
            write_config(Path(folder, "scenario.yaml"), as_record(scenario))
            scenario = f"{folder}/scenario.yaml"
        status = irs_torch(
            ["train", *words, "--scenario", scenario, "--out", f"{folder}/run", "--json"]
        )
    if status:
        raise SystemExit(notes.getvalue())
    return json.loads(printed.getvalue()) | {"seconds": time.perf_counter() - start}


def cells(found: dict[str, Any]) -> Iterator[str]:
    results = found["results"]
    best, start = results["lbfgs"]["se"], results["start"]
    yield from (f"{100 * results[name]['se'] / best:.2f}" for name in ("start", "learned"))
    yield f"{0 - start['difference']:.3f} ± {start['difference_half_width']:.3f}"
    is_gap = found["gap_closed"] is not None and math.isclose(
        start["se"], results["shipped"]["se"], rel_tol=1e-3
    )
    yield f"{found['gap_closed']:.0%}" if is_gap else "-"
    yield f"{found['seconds']:.0f}"


def at_depths(cases: Cases) -> Cases:
    return {
        f"{label}, K = {depth}": (scenario, f"{words} --iterations {depth}")
        for label, (scenario, words) in cases.items()
        for depth in (3, 5)
    }


def random_cases() -> Cases:
    settings = [random_setting(2026, index) for index in range(10)]
    return {each.description: (each.scenario, f"--streams {each.streams}") for each in settings}


TABLES: dict[str, Callable[[], Cases]] = {
    "gap": lambda: at_depths(
        {
            "`square`": ("square", ""),
            "`paper`, lossy surface": ("paper", "--surface lossy"),
            "`wideband`": ("wideband", ""),
        }
    ),
    "users": lambda: at_depths({"`multi-user`": ("multi-user", "")}),
    "random": lambda: at_depths(random_cases()),
    "tau-rho": lambda: {
        "4×4, 100 elements": (RicianScenario(4, 4), "tau-rho"),
        **{f"`{name}`": (name, "tau-rho") for name in ("paper", "low-snr", "los", "square")},
    },
    "bits": lambda: {f"`{n}`, K = 3": (n, "--bits 1 --iterations 3") for n in ("paper", "square")},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("words", nargs=argparse.REMAINDER)
    words = parser.parse_args().words
    flags = [word for word in words if word not in TABLES]
    for table in [word for word in words if word in TABLES] or TABLES:
        print(f"\n| {table} | Start, % of lbfgs | Result | Gain, bit/s/Hz | Gap closed | Seconds |")
        print("|---" * 6 + "|")
        for label, (scenario, own) in TABLES[table]().items():
            found = run(scenario, [*own.split(), *flags])
            print(f"| {label} | {' | '.join(cells(found))} |", flush=True)


if __name__ == "__main__":
    main()
