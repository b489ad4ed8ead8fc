import contextlib
import json
import subprocess
import sys
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from sweep_samples import config

from irs_torch import RicianScenario, make_solver
from irs_torch.cli import COMMANDS
from irs_torch.cli.parser import call_with_flags
from irs_torch.experiments.savings import savings
from irs_torch.solvers import compiling, fused
from irs_torch.solvers.compiling import ONE_USER, Savings, is_allowed, sparing

SCRIPT = """
import json, sys
from irs_torch.cli import main
for command in sys.argv[1:]:
    assert main(command.split()) == 0, command
print(json.dumps(list(sys.modules)))
"""


def modules_after(*commands):
    done = subprocess.run([sys.executable, "-c", SCRIPT, *commands], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(json.loads(done.stdout.splitlines()[-1]))


def test_no_help_loads_pytorch_or_lightning():
    loaded = modules_after(*(f"{command} --help" for command in COMMANDS))
    assert not loaded & {"torch", "lightning", "numpy"}


@pytest.mark.parametrize("command", COMMANDS)
def test_that_help_is_the_real_parsers(cli, capsys, command):
    module = import_module(f"irs_torch.cli.{command}")
    with contextlib.suppress(SystemExit):
        if command == "train":
            module.main(["--help"])
        call_with_flags(f"irs-torch {command}", module.run, ["--help"])
    real = capsys.readouterr().out
    assert cli(f"{command} --help").out == real


@pytest.mark.usefixtures("channels", "in_an_empty_folder")
def test_small_jobs_never_import_numba():
    loaded = modules_after(
        "solve in.npz --method unfolded",
        "solve --scenario multi-user --samples 2 --method unfolded",
        "solve --scenario paper --samples 130 --iterations 2",  # enough for the eigensolver
        "compare in.npz --method unfolded admm-apg-tuned",
        f"sweep {config()}",
    )
    assert not loaded & {"numba", "distributed"}


@pytest.mark.parametrize(
    ("samples", "method", "is_cached", "runs"),
    [
        (100, "unfolded", True, False),
        (2000, "admm-apg", True, True),
        (2000, "admm-apg", False, False),
        (50_000, "admm-apg", False, True),
        (50_000, "pgm", True, False),
    ],
)
def test_the_kernel_runs_where_it_repays_its_wait(monkeypatch, samples, method, is_cached, runs):
    monkeypatch.setattr(compiling, "is_cached", lambda *_: is_cached)
    with sparing(savings([make_solver(method)], RicianScenario().sample(1, 0), samples)):
        assert is_allowed(ONE_USER, torch.complex64) == runs
    assert is_allowed(ONE_USER, torch.complex64)


def test_the_cache_is_asked_for_one_precision(monkeypatch, tmp_path):
    numba = pytest.importorskip("numba")
    from irs_torch.solvers.fused.cache import cached_kernel

    def size(job):
        return job[0].size

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernel = cached_kernel(size, ())
    monkeypatch.setattr(compiling, "import_module", lambda _: SimpleNamespace(_kernel=kernel))
    assert not compiling.is_cached(ONE_USER, torch.complex64)
    kernel((np.zeros(2, np.complex64), 1.0))
    assert compiling.is_cached(ONE_USER, torch.complex64)
    assert not compiling.is_cached(ONE_USER, torch.complex128)


@pytest.fixture
def launches(monkeypatch):
    """The number of channels in each call of the real kernel."""
    pytest.importorskip("numba")
    calls, solve = [], fused.solve

    def counted(problem, *arguments):
        calls.append(problem.batch_shape.numel())
        return solve(problem, *arguments)

    monkeypatch.setattr(fused, "solve", counted)
    return calls


@pytest.mark.usefixtures("channels")
def test_compare_says_which_backend_it_timed(cli, monkeypatch, launches):
    command = "compare in.npz --method unfolded"
    assert "times are of tensors" in cli(command).out
    spared = cli.json(command)
    assert not launches
    monkeypatch.setenv(compiling.SETTING, "always")
    assert "times are of tensors" not in cli(command).out
    compiled = cli.json(command)
    assert launches
    assert [each["settings"]["compiled"]["fused"] for each in (spared, compiled)] == [False, True]
    assert spared["results"][0]["se"] == pytest.approx(compiled["results"][0]["se"], rel=1e-5)
    monkeypatch.setenv(compiling.SETTING, "yes")
    assert "auto or always" in cli(command, status=2).err


@pytest.mark.usefixtures("channels")
def test_where_time_is_the_result_or_the_kernel_is_asked_for_it_runs(cli, launches):
    cli("compare in.npz --method unfolded --iterations 3 --against-time")
    assert launches.count(5) == 3
    launches.clear()
    cli(f"sweep {config(measure='time', values=[4])}")
    assert launches
    launches.clear()
    with sparing(Savings()):
        make_solver("admm-apg", backend="fused")(RicianScenario(3, 2, 8).sample(2, 0), 1.0)
    assert launches == [2]


def test_a_sweep_begun_on_tensors_goes_on_with_the_kernel(cli, monkeypatch, launches):
    begun = cli.json(f"sweep {config(values=[4])}")
    monkeypatch.setenv(compiling.SETTING, "always")
    assert cli.json(f"sweep {config(values=[4, 8])}")[:1] == begun
    assert launches == [6]
