"""What an earlier release wrote still opens. Each folder here holds that release's own output."""

import json
import shutil
from pathlib import Path

import pytest
import torch

from irs_torch import (
    RicianScenario,
    __version__,
    load_channels,
    load_pretrained,
    spectral_efficiency,
)
from irs_torch.cli import main
from irs_torch.io.checkpoints.files import read_checkpoint
from irs_torch.io.configs.files import read_config, write_config
from irs_torch.io.solution_files import load_solution
from irs_torch.reports import plots
from irs_torch.training import ChannelDataModule
from irs_torch.training.rates import validation_rates
from irs_torch.training.sources import ScenarioMix

RELEASES = ["0.1.0", "0.2.0"]

# 0.2.0's run is on a mix, and its sweep has a plugin.
MIX = ScenarioMix(transmit_antennas=(3, 4), receive_antennas=(2,), elements=(6, 12))


def sweep():
    plugins = [f"--plugin={path}" for path in Path().glob("*plugin.py")]
    return main(["sweep", "sweep.yaml", "--out", "sweep", *plugins])


@pytest.fixture(autouse=True, params=RELEASES)
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / request.param, tmp_path / "copy"))
    monkeypatch.setattr(plots, "save_figure", lambda *_, **__: None)  # rendering is slow
    return request.param


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_channels_and_solutions(suffix):
    channels = load_channels(f"channels.{suffix}")
    torch.testing.assert_close(channels, RicianScenario(3, 2, 5).sample(4, seed=0))
    for path in Path().glob(f"solution*.{suffix}"):
        (theta, precoder, se, history), settings, codes = saved = load_solution(path)
        scored = spectral_efficiency(
            channels, theta, precoder, settings["power"], settings["noise"]
        )
        torch.testing.assert_close((se, history[:, -1]), (scored, scored))
        assert (saved.kind, saved.surface.is_ideal) == ("narrowband", True)
        if "continuous" in path.name:
            assert codes is None
        else:
            phases = 2 * torch.pi * codes / 2 ** settings["bits"]
            torch.testing.assert_close(theta, torch.exp(1j * phases))


@pytest.mark.parametrize("file", ["training/solver.safetensors", "training/last.ckpt"])
def test_checkpoints_score_what_they_did(file, release):
    source = RicianScenario(elements=10) if release == "0.1.0" else MIX
    data = ChannelDataModule(source, batch_size=8, validation_samples=16)
    se = validation_rates(load_pretrained(file), data.validation)[:, -1].mean().item()
    assert se == pytest.approx(read_checkpoint(file).validation["se"], rel=1e-5)


@pytest.mark.filterwarnings("ignore:The dirpath has changed")
def test_a_training_run_resumes(capsys):
    command = "train training/config.yaml --out training --resume --trainer.max_steps 8 --json"
    before = read_checkpoint("training/solver.safetensors").validation["se"]
    assert main(command.split()) == 0
    assert json.loads(capsys.readouterr().out)["after"] > before


def test_a_sweep_goes_on_with_the_checkpoint_that_it_began_with(capsys):
    before = {point: json.loads(point.read_text()) for point in Path().glob("sweep/points/value1*")}
    for point in before:
        point.unlink()
    assert sweep() == 0
    assert "unfolded stays general-k10" in capsys.readouterr().err
    for point, rates in before.items():
        assert json.loads(point.read_text())[0] == pytest.approx(rates[0], rel=1e-4)


def test_a_sweep_keeps_its_points_and_names_their_release(release, capsys):
    table = Path("sweep/sweep.csv").read_text()
    assert sweep() == 0
    notes = capsys.readouterr().err
    assert (f"irs-torch {release} began" in notes) == (release != __version__)
    assert "no paired interval" in notes
    rows = [row.rsplit(",", 2) for row in Path("sweep/sweep.csv").read_text().splitlines()]
    assert [row[0] for row in rows] == table.splitlines()
    assert {row[2] for row in rows} == {"difference_ci95", "nan"}


def test_a_sweep_takes_new_methods_and_values(capsys):
    before = Path("sweep/sweep.csv").read_text().splitlines()
    keys = read_config("sweep.yaml")
    keys |= {"values": [2, *keys["values"]], "methods": ["random", *keys["methods"]]}
    write_config("sweep.yaml", keys, overwrite=True)
    assert sweep() == 0
    assert f"{len(before) - 1} of {3 * len(keys['methods'])} points" in capsys.readouterr().err
    after = Path("sweep/sweep.csv").read_text().splitlines()
    assert all(any(row.startswith(old) for row in after) for old in before)
    assert list(Path().glob("sweep/points/general-k10-*/at_2.0.npz"))
