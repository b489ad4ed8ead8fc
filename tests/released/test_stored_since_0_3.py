"""The kinds of files that 0.3.0 and later releases write. Each folder holds a release's output."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import irs_torch as irs
from irs_torch.cli import main
from irs_torch.experiments.sweeps import report
from irs_torch.io.checkpoints.files import read_checkpoint
from irs_torch.io.configs.files import read_config
from irs_torch.io.solution_files import load_solution
from irs_torch.training import ChannelDataModule
from irs_torch.training.rates import validation_rates
from irs_torch.training.sources import ScenarioMix

HERE = Path(__file__).parent
SCENARIOS = {
    "narrowband": irs.RicianScenario(3, 2, 5),
    "wideband": irs.TappedScenario(3, 2, 5, subcarriers=4),
    "multi-user": irs.MultiUserScenario(3, 1, 5, users=2),
}
HOPS = irs.MultiUserScenario(3, 1, 4, users=2, gain_db=(-60, -30, -30)).sample(2, seed=0)
SURFACES = {
    "connected": irs.ConnectedSurface,
    "star": irs.StarSurface,
    "coupled": irs.CoupledSurface,
    "active": irs.ActiveSurface,
}
MIX = ScenarioMix(transmit_antennas=(3, 4), receive_antennas=(2,), elements=(6, 12))


def each(pattern):
    """Run the test on every match, as ``stored``, in the folders of 0.3.0 and later."""
    paths = sorted(p for p in HERE.glob(f"*/{pattern}") if (p.parent / "narrowband.npz").exists())
    assert paths
    return pytest.mark.parametrize("stored", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


@pytest.fixture
def in_a_copy(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(stored.parent, tmp_path / "copy"))


def scores_what_it_did(saved, channels):
    (theta, precoder, se, history), settings, _ = saved
    design = channels, theta, precoder, settings["power"], settings["noise"]
    scored = irs.spectral_efficiency(*design, surface=saved.surface, weights=saved.weights)
    assert_close((se, history[:, -1]), (scored, scored))
    assert channels.kind == saved.kind
    if saved.kind == "multi-user":
        assert_close(saved.user_rates.float(), irs.user_rates(*design, surface=saved.surface))


@each("narrowband.*")
@pytest.mark.parametrize("kind", SCENARIOS)
def test_channels_and_solutions_open_whole(kind, stored):
    channels = irs.load_channels(stored.with_stem(kind))
    saved = load_solution(stored.with_stem(f"{kind}-solution"))
    assert channels.kind == kind
    assert_close(channels, SCENARIOS[kind].sample(4, seed=0))
    scores_what_it_did(saved, channels)
    if kind == "narrowband":
        assert_close(saved.solution.theta, torch.exp(2j * torch.pi * saved.codes / 4))
    elif kind == "wideband":
        assert isinstance(saved.surface, irs.LossySurface)
        assert_close(saved.surface.coefficients(saved.controls), saved.solution.theta)
    else:
        assert (saved.weights == torch.tensor([1, 2])).all()


@each("cascaded.*")
def test_cascaded_channels_and_their_solution_open_whole(stored):
    channels = irs.load_channels(stored)
    assert_close(tuple(channels), tuple(HOPS.cascaded()))
    scores_what_it_did(load_solution(stored.with_stem("cascaded-solution")), channels)


@each("hops.*")
@pytest.mark.parametrize("model", SURFACES)
def test_a_solution_keeps_its_surface_and_controls(model, stored):
    saved = load_solution(stored.with_stem(f"{model}-solution"))
    assert isinstance(saved.surface, SURFACES[model])
    assert_close(saved.surface.coefficients(saved.controls), saved.solution.theta)
    scores_what_it_did(saved, irs.load_channels(stored))


@each("training")
@pytest.mark.parametrize("file", ["solver.safetensors", "last.ckpt", "best.ckpt"])
def test_adaptive_checkpoints_score_what_they_did(file, stored):
    data = ChannelDataModule(MIX, batch_size=8, validation_samples=16)
    solver = irs.load_pretrained(stored / file)
    assert solver.adaptive
    se = validation_rates(solver, data.validation)[:, -1].mean().item()
    assert se == pytest.approx(read_checkpoint(stored / file).validation["se"], rel=1e-5)


@each("training*")
@pytest.mark.filterwarnings("ignore:The dirpath has changed")
@pytest.mark.usefixtures("in_a_copy", "short_ending")
def test_a_run_resumes(stored, capsys):
    run = stored.name
    command = f"train {run}/config.yaml --out {run} --resume --trainer.max_steps 8 --json"
    assert main(command.split()) == 0
    if run == "training":  # the others' layers may score otherwise after a correction
        assert (
            json.loads(capsys.readouterr().out)["after"] > read_checkpoint(stored).validation["se"]
        )
    optimiser = torch.load(f"{run}/last.ckpt")["optimizer_states"][0]
    assert {state["step"].item() for state in optimiser["state"].values()} == {8}


@each("sweep*.yaml")
@pytest.mark.usefixtures("in_a_copy")
def test_a_sweep_keeps_its_points_and_measures_a_lost_one(stored, monkeypatch, capsys):
    def rates():
        rows = csv.DictReader(Path(name, f"{name}.csv").read_text("utf-8").splitlines())
        return {(row["method"], float(row[keys["parameter"]])): float(row["se"]) for row in rows}

    for drawing in ("plot_curves", "write_board"):  # they are slow
        monkeypatch.setattr(report, drawing, lambda *_, **__: None)
    name, keys = stored.stem, read_config(stored)
    before = rates()
    min(Path(name).glob("points/unfolded-*/*.npz")).unlink()
    assert main(["sweep", stored.name, "--out", name]) == 0
    assert f"{len(before) - 1} of {len(before)} points are already done" in capsys.readouterr().err
    after = rates()
    assert after.keys() == before.keys()
    assert sum(after[point] != rate for point, rate in before.items()) <= 1
    assert min(after.values()) > 0
