"""Each process of the cluster has a folder of its own, in which the sweep's paths mean nothing."""

import os
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from sweep_samples import config

import irs_torch
from irs_torch import ADMMAPG, save_pretrained
from irs_torch.experiments.cluster import client
from irs_torch.io.checkpoints.estimators import save_estimator
from irs_torch.pilots.estimators import make_estimator

distributed = pytest.importorskip("distributed")
loopback_cluster = pytest.importorskip("loopback_cluster")

ROOT = Path(irs_torch.__file__).parents[1]
PLUGIN = """
import os, signal
from pathlib import Path
from irs_torch import LossySurface, Solution, Solver
from cluster_parts.turn import TURN

class Dim(LossySurface):
    pass

class Turned(Solver):
    any_surface = True

    def __init__(self, dies_once=None):
        super().__init__()
        self.dies_once = dies_once

    def solve(self, problem):
        if self.dies_once and problem.channels.elements == 8 and not Path(self.dies_once).exists():
            Path(self.dies_once).write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return Solution.at(problem, problem.surface.project(problem.theta0 * TURN))
"""


@contextmanager
def node(folder, *scheduler, path=ROOT):
    """Yields the address and the process."""
    environment = os.environ | {"PYTHONPATH": str(path), "TMPDIR": str(folder)}
    command = [sys.executable, loopback_cluster.__file__, *scheduler]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, cwd=folder, env=environment, **options) as process:
        try:
            address = process.stdout.readline().strip()
            assert address.startswith("tcp://127.0.0.1:")
            yield address, process
        finally:
            process.kill()


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    monkeypatch.setattr("distributed.utils._get_ip", loopback_cluster.loopback)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with ExitStack() as stack:
        address, _ = stack.enter_context(node(tmp_path_factory.mktemp("scheduler")))
        for _ in range(2):
            stack.enter_context(node(tmp_path_factory.mktemp("worker"), address))
        yield address


def write_plugin(turn):
    Path("own.py").write_text(PLUGIN)
    Path("cluster_parts").mkdir(exist_ok=True)
    Path("cluster_parts/turn.py").write_text(f"TURN = {turn}")
    for name in ("cluster_parts.turn", "cluster_parts"):
        sys.modules.pop(name, None)


def same_as_local(cli, command, address):
    far = cli.json(f"{command} --overwrite --out far --cluster {address}")
    assert far == cli.json(f"{command} --overwrite --out near")
    points = sorted(path.relative_to("near") for path in Path("near").rglob("*.npz"))
    assert points
    for point in points:
        with np.load("near" / point) as near, np.load("far" / point) as other:
            np.testing.assert_equal(dict(near), dict(other))
    return far


@pytest.fixture
def without_figures(monkeypatch):
    monkeypatch.setattr("irs_torch.experiments.sweeps.run.write_report", lambda *_: None)


@pytest.mark.usefixtures("without_figures")
def test_a_saved_prior_reaches_the_workers(cli, address):
    unseen = irs_torch.RicianScenario(elements=4).sample(20, seed=1)
    save_estimator("prior.safetensors", make_estimator("lmmse").fit(unseen))
    methods = [{"method": "unfolded", "estimator": "prior.safetensors"}]
    name = config(parameter="pilots", values=[8], fixed={"elements": 4}, methods=methods)
    same_as_local(cli, f"sweep {name}", address)


@pytest.mark.usefixtures("without_figures")
def test_the_workers_make_the_same_draws(cli, address):
    methods = [{"method": "lbfgs", "iterations": 2, "from_draws": "swept"}]
    name = config(parameter="draws", values=[2], fixed={"elements": 4}, methods=methods)
    same_as_local(cli, f"sweep {name}", address)


@pytest.mark.parametrize("node", ["scheduler", "worker"])
def test_another_python_is_refused(cli, address, monkeypatch, node):
    versions = distributed.Client.get_versions

    def with_another(self):
        other = {"host": {"python": "3.99.0.final.0"}}
        return (
            versions(self) | {"scheduler": {node: other}, "worker": {"workers": {"w": other}}}[node]
        )

    monkeypatch.setattr(distributed.Client, "get_versions", with_another)
    message = cli(f"sweep {config()} --cluster {address}", status=2).err
    assert f"the {node}" in message
    assert "has Python 3.99" in message


@pytest.mark.usefixtures("without_figures")
def test_paused_workers_are_reported_once_and_waited_for(cli, address, monkeypatch):
    def set_status(name, dask_worker):
        dask_worker.status = type(dask_worker.status)[name]

    with distributed.Client(address, set_as_default=False) as other:
        told, measure = [], client.Cluster._as_completed

        def resume_later(self, futures):
            threading.Timer(0.3, other.run, (set_status, "running")).start()
            return measure(self, futures)

        monkeypatch.setattr(client, "WATCH_SECONDS", 0.02)
        monkeypatch.setattr(client.Cluster, "_as_completed", resume_later)
        monkeypatch.setattr("irs_torch.cli.sweep.note", told.append)
        other.run(set_status, "paused")
        assert cli.json(f"sweep {config()} --cluster {address}")
    assert sum("paused at its memory limit" in sentence for sentence in told) == 1


@pytest.mark.usefixtures("channels", "without_figures")
def test_files_and_plugins_reach_the_workers_and_an_edit_does_too(cli, address):
    save_pretrained("mine.safetensors", ADMMAPG(2, tau=0.3, learn=["tau"]))
    Path("states.csv").write_text("real,imag\n0.9,0\n0,0.8\n-0.7,0\n")
    methods = [
        {"method": "mine.safetensors", "on_surface": "states.csv"},
        {"method": "own:Turned", "on_surface": "own:Dim"},
    ]
    name = config(parameter="snr_db", file="in.npz", samples=5, methods=methods)
    results = []
    for turn in ("1j", "-1.0"):
        write_plugin(turn)
        results.append(same_as_local(cli, f"sweep {name} --plugin own.py", address))
    assert results[0] != results[1]


@pytest.mark.usefixtures("without_figures")
def test_reproduce_gives_the_same_points(cli, address):
    same_as_local(cli, "reproduce --quick --only fig8 --samples 2", address)


@pytest.mark.usefixtures("without_figures")
def test_a_killed_worker_loses_nothing(cli, address, tmp_path):
    write_plugin("1j")
    Path("small.yaml").write_text("transmit_antennas: 3\nreceive_antennas: 2")
    methods = ["unfolded", {"method": "own:Turned", "dies_once": str(tmp_path / "died")}]
    name = config(scenario="small.yaml", values=[4, 6, 8, 10], methods=methods)
    assert len(same_as_local(cli, f"sweep {name} --plugin own.py", address)) == 8
    assert int(Path("died").read_text()) != os.getpid()


def test_a_worker_of_another_release_is_refused_even_if_it_joins_late(cli, tmp_path):
    Path("old/irs_torch").mkdir(parents=True)
    Path("old/irs_torch/__init__.py").write_text("__version__ = '0.2.0'")
    with ExitStack() as stack:
        address, _ = stack.enter_context(node(tmp_path / "old"))

        def join(_):
            stack.enter_context(node(tmp_path / "old", address, path=tmp_path / "old"))

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("irs_torch.cli.sweep.note", join)  # it says that it waits for a worker
            late = cli(f"sweep {config()} --out late --cluster {address}", status=2).err
        early = cli(f"sweep {config()} --out early --cluster {address}", status=2).err
    assert "has irs-torch 0.2.0" in late
    assert "has irs-torch 0.2.0" in early
    assert not list(Path("late").rglob("*.npz"))
    assert not Path("early").exists()


def test_losing_the_scheduler_is_an_error(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "CONNECT_SECONDS", 1)
    with node(tmp_path) as (address, scheduler):
        monkeypatch.setattr("irs_torch.cli.sweep.note", lambda _: scheduler.kill())
        assert "was lost" in cli(f"sweep {config()} --cluster {address}", status=2).err


@pytest.mark.parametrize("listens", [False, True])
def test_an_address_that_does_not_answer_is_an_error(cli, monkeypatch, listens):
    monkeypatch.setattr(client, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        message = cli(f"sweep {config()} --cluster {address}", status=2).err
    assert f"no Dask scheduler answered at {address}" in message
    assert len(message.splitlines()) == 1
    assert not Path("runs").exists()


@pytest.mark.parametrize("address", ["''", "127.0.0.1", "127.0.0.1:99999"])
def test_what_is_no_address_never_reaches_dask(cli, monkeypatch, address):
    monkeypatch.delattr("distributed.Client")
    assert "such as tcp://" in cli(f"sweep {config()} --cluster {address}", status=2).err
