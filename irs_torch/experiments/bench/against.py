"""This release against a checkout of another, each in fresh processes and in turns."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import irs_torch
from irs_torch.experiments.bench.report import Goal, Report, Row
from irs_torch.experiments.bench.setup import PAPER, Setup
from irs_torch.io.channels.written import save_channels
from irs_torch.solvers.compiling import SETTING

HERE = Path(irs_torch.__file__).resolve().parents[1]
_WIDTH = "IRS_TORCH_VECTOR_BYTES"
_SMALL_FILE = 20


class Timing(NamedTuple):
    """With the mean rate, which shows whether both releases did the same work."""

    seconds: float
    rate: float


def check_baseline(setup: Setup) -> Path:
    if setup.baseline is None:
        raise ValueError("the section against needs --baseline, a checkout of another release")
    if not (setup.baseline / "irs_torch" / "__init__.py").is_file():
        raise ValueError(f"--baseline must be a folder that holds irs_torch/, got {setup.baseline}")
    if setup.obstacle:
        raise ValueError(f"the section against times the fused kernel, but {setup.obstacle}")
    return setup.baseline.resolve()


def against(setup: Setup) -> Report:
    trees = check_baseline(setup), HERE
    many, few = setup.batch(1000), setup.batch(32)
    call, fused = partial(_call, 0.02 if setup.quick else 1.0), f"Fused unfolded, batch of {many:,}"
    cases: list[tuple[str, Callable[[Path], Timing], float]] = [
        (fused, partial(call, "fused", many), 1.4 if _has_wide_vectors() else 1),
        (f"{fused}, 32-byte vectors", partial(call, "fused", many, **{_WIDTH: "32"}), 1),
        ("Latency of one channel", partial(call, "latency", 1), 1.4),
        (f"Unfolded for 4 users, batch of {many:,}", partial(call, "users", many), 8),
        (f"Training step, batch of {few}", partial(call, "training", few), 1.3),
        (f"First solve of {_SMALL_FILE} channels, empty cache", _first_solve, 4),
    ]
    rows: list[Row] = []
    goals = []
    for name, timed, bound in cases:
        turns = [[timed(tree) for tree in trees] for _ in range(setup.rounds)]
        old, new = map(min, zip(*turns, strict=True))
        goals.append(Goal(f"{name}, over the baseline", old.seconds / new.seconds, at_least=bound))
        rows.append(
            {
                "case": name,
                "baseline, ms": 1e3 * old.seconds,
                "this release, ms": 1e3 * new.seconds,
                "speed-up": goals[-1].value,
                "baseline's SE": f"{old.rate:.4f}",
                "this release's SE": f"{new.rate:.4f}",
            }
        )
    return Report(f"Against the release in {setup.baseline}", rows, goals)


def _has_wide_vectors() -> bool:
    from irs_torch.solvers.fused.cache import vector_bytes

    return vector_bytes() == 64


def _call(allowed: float, job: str, count: int, tree: Path, **variables: str) -> Timing:
    script = Path(__file__).with_name("contender.py")
    seconds, rate, home = json.loads(_python(tree, [script, job, count, allowed], variables))
    if Path(home).resolve() != (tree / "irs_torch").resolve():
        raise ValueError(f"Python imported irs_torch from {home}, and not from {tree}")
    return Timing(seconds, rate)


def _first_solve(tree: Path) -> Timing:
    """The whole command, from starting Python to its exit."""
    with TemporaryDirectory() as folder:
        save_channels(file := Path(folder, "small.npz"), PAPER.sample(_SMALL_FILE, seed=0))
        command = ["-m", "irs_torch", "solve", file, "--method", "unfolded", "--json"]
        start = time.perf_counter()
        printed = _python(tree, command, {"NUMBA_CACHE_DIR": folder, SETTING: "auto"})
        return Timing(time.perf_counter() - start, json.loads(printed)["se"]["mean"])


def _python(tree: Path, arguments: list[object], variables: dict[str, str]) -> str:
    # -P keeps the present folder, which may be a checkout too, off the path.
    command = [sys.executable, "-P", *map(str, arguments)]
    environment = os.environ | variables | {"PYTHONPATH": str(tree)}
    child = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if child.returncode:
        cause = child.stderr.strip().rpartition("\n")[2] or f"exit status {child.returncode}"
        raise ValueError(f"timing the release in {tree} failed ({cause})")
    return child.stdout
