import gc
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from irs_torch import registry
from irs_torch.solvers.lbfgs import LBFGS


@pytest.fixture
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())  # a plugin adds its folder


@pytest.fixture
def without_a_graph():
    with torch.no_grad():
        yield


@pytest.fixture
def short_ending(monkeypatch):
    """The table at the end of `train` gets a few test channels and a short lbfgs."""
    monkeypatch.setattr("irs_torch.training.data._TEST_BATCHES", 1)
    monkeypatch.setattr("irs_torch.training.data._TEST_SIZE", 4)
    monkeypatch.setitem(registry.SOLVERS, "lbfgs", lambda **options: LBFGS(3, **options))


def pytest_sessionstart(session):
    """Compile each kernel once, side by side. Otherwise every worker would compile all of them."""
    if getattr(session.config.option, "numprocesses", None):
        command = [sys.executable, Path(__file__).parent / "helpers" / "kernels.py"]
        with subprocess.Popen([*command, "multi-user"]):
            subprocess.run([*command, "paper"], check=False)
            subprocess.run([*command, "paper", "other width"], check=False)


def pytest_collection_finish():
    """What the imports made lives to the end, so no garbage collection need look through it."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)  # tracing and compiling make many objects that all stay in use
