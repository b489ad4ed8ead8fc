"""The kinds of files that 0.3.0 was the first to write. Its folder holds that release's output."""

import json
import shutil
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import irs_torch as irs
from irs_torch.cli import main
from irs_torch.io.checkpoints.files import read_checkpoint
from irs_torch.io.solution_files import load_solution
from irs_torch.training import ChannelDataModule
from irs_torch.training.rates import validation_rates
from irs_torch.training.sources import ScenarioMix

FOLDER = Path(__file__).parent / "0.3.0"
SCENARIOS = {
    "narrowband": irs.RicianScenario(3, 2, 5),
    "wideband": irs.TappedScenario(3, 2, 5, subcarriers=4),
    "multi-user": irs.MultiUserScenario(3, 1, 5, users=2),
}


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("kind", SCENARIOS)
def test_channels_and_solutions_open_whole(kind, suffix):
    channels = irs.load_channels(FOLDER / f"{kind}.{suffix}")
    saved = load_solution(FOLDER / f"{kind}-solution.{suffix}")
    assert channels.kind == saved.kind == kind
    assert_close(channels, SCENARIOS[kind].sample(4, seed=0))
    (theta, precoder, se, history), settings, codes = saved
    design = channels, theta, precoder, settings["power"], settings["noise"]
    scored = irs.spectral_efficiency(*design, weights=saved.weights)
    assert_close((se, history[:, -1]), (scored, scored))
    if kind == "narrowband":
        assert_close(theta, torch.exp(2j * torch.pi * codes / 4))
    elif kind == "wideband":
        assert isinstance(saved.surface, irs.LossySurface)
        assert_close(saved.surface.coefficients(saved.controls), theta)
    else:
        assert (saved.weights == torch.tensor([1, 2])).all()
        assert_close(saved.user_rates.float(), irs.user_rates(*design))


@pytest.mark.parametrize("file", ["solver.safetensors", "last.ckpt", "best.ckpt"])
def test_adaptive_checkpoints_score_what_they_did(file):
    mix = ScenarioMix(transmit_antennas=(3, 4), receive_antennas=(2,), elements=(6, 12))
    data, path = ChannelDataModule(mix, batch_size=8, validation_samples=16), FOLDER / "training"
    solver = irs.load_pretrained(path / file)
    assert solver.adaptive
    se = validation_rates(solver, data.validation)[:, -1].mean().item()
    assert se == pytest.approx(read_checkpoint(path / file).validation["se"], rel=1e-5)


@pytest.mark.filterwarnings("ignore:The dirpath has changed")
def test_an_adaptive_run_resumes(tmp_path, monkeypatch, capsys):
    shutil.copytree(FOLDER / "training", tmp_path / "training")
    monkeypatch.chdir(tmp_path)
    before = read_checkpoint("training/solver.safetensors").validation["se"]
    command = "train training/config.yaml --out training --resume --trainer.max_steps 8 --json"
    assert main(command.split()) == 0
    assert json.loads(capsys.readouterr().out)["after"] > before
    optimiser = torch.load("training/last.ckpt")["optimizer_states"][0]
    assert {state["step"].item() for state in optimiser["state"].values()} == {8}
