"""This release against a checkout of another, each in processes of its own and in turns."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, NamedTuple, cast

import irs_torch
from irs_torch.experiments.bench.report import Goal, Report, Row
from irs_torch.experiments.bench.setup import PAPER, Setup
from irs_torch.io.channels.written import save_channels
from irs_torch.solvers.compiling import SETTING

HERE = Path(irs_torch.__file__).resolve().parents[1]
_WIDTH = "IRS_TORCH_VECTOR_BYTES"
_SMALL_FILE, _LEVEL = 20, 0.95
_GAINS = (
    ("lbfgs", "lbfgs", 8),
    ("lbfgs for 4 users", "lbfgs for users", 8),
    ("Unfolded with 2 bits", "bits", 8),
    ("Unfolded with 2 bits for 4 users", "bits for users", 8),
    ("Unfolded on wideband", "wideband", 4),
    ("Unfolded for 4 users from a warm start", "warm", 6),
    ("Unfolded for 4 users with 2 antennas", "two antennas", 1.5),
)


class Timing(NamedTuple):
    """With the mean rate, which shows whether both releases did the same work."""

    seconds: float
    rate: float


Turn = Callable[[], Timing]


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
    call = partial(_contender, 0.02 if setup.quick else 0.25)
    batch = f"batch of {many:,}"
    # The bounds are for release 0.4.0 as the baseline. The first cases must only not be slower.
    cases: list[tuple[str, Callable[[Path], AbstractContextManager[Turn]], float]] = [
        (f"Fused unfolded, {batch}", partial(call, "fused", many), _LEVEL),
        ("The same with 32-byte vectors", partial(call, "fused", many, **{_WIDTH: "32"}), _LEVEL),
        ("Latency of one channel", partial(call, "latency", 1), _LEVEL),
        (f"Unfolded for 4 users, {batch}", partial(call, "users", many), _LEVEL),
        (f"Training step, batch of {few}", partial(call, "training", few), _LEVEL),
        (f"First solve of {_SMALL_FILE} channels, empty cache", _first_solves, _LEVEL),
        *((f"{name}, {batch}", partial(call, job, many), bound) for name, job, bound in _GAINS),
    ]
    rows: list[Row] = []
    goals = []
    for name, started, bound in cases:
        # A machine's speed drifts, so short turns are compared in pairs, and the median counts.
        count = setup.rounds if started is _first_solves or bound > 1 else setup.rounds**3
        with started(trees[0]) as theirs, started(trees[1]) as ours:
            turns = [(theirs(), ours()) for _ in range(count)]
        old, new = sorted(turns, key=lambda turn: turn[0].seconds / turn[1].seconds)[count // 2]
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


@contextmanager
def _contender(
    allowed: float, job: str, count: int, tree: Path, **variables: str
) -> Iterator[Turn]:
    with _python(tree, [Path(__file__).with_name("contender.py"), job, count], variables) as ask:

        def turn() -> Timing:
            seconds, rate, home = json.loads(ask(f"{allowed}\n"))
            if Path(home).resolve() != (tree / "irs_torch").resolve():
                raise ValueError(f"Python imported irs_torch from {home}, and not from {tree}")
            return Timing(seconds, rate)

        yield turn


def _first_solves(tree: Path) -> AbstractContextManager[Turn]:
    return nullcontext(partial(_first_solve, tree))


def _first_solve(tree: Path) -> Timing:
    """The whole command, from starting Python to its exit."""
    with TemporaryDirectory() as folder:
        save_channels(file := Path(folder, "small.npz"), PAPER.sample(_SMALL_FILE, seed=0))
        command = ["-m", "irs_torch", "solve", file, "--method", "unfolded", "--json"]
        start = time.perf_counter()
        with _python(tree, command, {"NUMBA_CACHE_DIR": folder, SETTING: "auto"}) as ask:
            printed = ask(None)
        return Timing(time.perf_counter() - start, json.loads(printed)["se"]["mean"])


@contextmanager
def _python(
    tree: Path, arguments: list[object], variables: dict[str, str]
) -> Iterator[Callable[[str | None], str]]:
    """A child that imports that release. Ask it a line, or None for all that it prints."""
    # -P keeps the present folder, which may be a checkout too, off the path.
    command = [sys.executable, "-P", *map(str, arguments)]
    environment = os.environ | variables | {"PYTHONPATH": str(tree)}
    with (
        TemporaryFile("w+") as errors,
        Popen(command, 0, env=environment, stdin=PIPE, stdout=PIPE, stderr=errors) as child,
    ):
        questions, answers = cast(IO[bytes], child.stdin), cast(IO[bytes], child.stdout)

        def ask(line: str | None) -> str:
            with suppress(BrokenPipeError):  # The missing answer is reported below.
                questions.write((line or "").encode())
            answer = answers.readline() if line else answers.read()
            if not answer or (not line and child.wait()):
                errors.seek(0)
                cause = errors.read().strip().rpartition("\n")[2] or f"exit status {child.wait()}"
                raise ValueError(f"timing the release in {tree} failed ({cause})")
            return answer.decode()

        yield ask
