"""What an earlier release wrote still opens. Each folder here holds that release's own output."""

import json
import shutil
from pathlib import Path

import pytest
import torch

from irs_torch import RicianScenario, load_channels, load_pretrained, spectral_efficiency
from irs_torch.cli import main
from irs_torch.io.checkpoints import read_checkpoint
from irs_torch.io.solution_files import load_solution
from irs_torch.training import ChannelDataModule
from irs_torch.training.board import validation_rates

RELEASES = sorted(folder.name for folder in Path(__file__).parent.glob("*.*.*/"))


@pytest.fixture(autouse=True, params=RELEASES)
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / request.param, tmp_path / "copy"))
    return request.param


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_channels_and_solutions(suffix):
    channels = load_channels(f"channels.{suffix}")
    torch.testing.assert_close(channels, RicianScenario(3, 2, 5).sample(4, seed=0))
    (theta, precoder, se, history), settings, codes = load_solution(f"solution.{suffix}")
    scored = spectral_efficiency(channels, theta, precoder, settings["power"], settings["noise"])
    torch.testing.assert_close((se, history[:, -1]), (scored, scored))
    torch.testing.assert_close(theta, torch.exp(2j * torch.pi * codes / 2 ** settings["bits"]))


@pytest.mark.parametrize("file", ["training/solver.safetensors", "training/last.ckpt"])
def test_checkpoints_score_what_they_did(file):
    data = ChannelDataModule(RicianScenario(elements=10), batch_size=8, validation_samples=16)
    se = validation_rates(load_pretrained(file), data.validation)[:, -1].mean().item()
    assert se == pytest.approx(read_checkpoint(file).validation["se"], rel=1e-5)


@pytest.mark.filterwarnings("ignore:The dirpath has changed")
def test_a_training_run_resumes(capsys):
    command = "train training/config.yaml --out training --resume --trainer.max_steps 8 --json"
    before = read_checkpoint("training/solver.safetensors").validation["se"]
    assert main(command.split()) == 0
    assert json.loads(capsys.readouterr().out)["after"] > before


def test_a_sweep_goes_on_with_the_checkpoint_that_it_began_with(capsys):
    point = Path("sweep/points/value1-method0.json")
    before = json.loads(point.read_text())
    point.unlink()
    assert main(["sweep", "sweep.yaml", "--out", "sweep"]) == 0
    assert "unfolded stays general-k10" in capsys.readouterr().err
    assert json.loads(point.read_text())[0] == pytest.approx(before[0], rel=1e-4)


def test_a_sweep_keeps_its_points_and_names_their_release(release, capsys):
    table = Path("sweep/sweep.csv").read_text()
    assert main(["sweep", "sweep.yaml", "--out", "sweep"]) == 0
    assert f"irs-torch {release} began" in capsys.readouterr().err
    assert Path("sweep/sweep.csv").read_text() == table
