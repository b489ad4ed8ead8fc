"""Training on wideband links and on real elements."""

import json
from pathlib import Path

import pytest
import torch

from irs_torch import (
    ADMMAPG,
    Channels,
    TappedScenario,
    load_pretrained,
    load_surface,
    save_channels,
)
from irs_torch.cli import main
from irs_torch.io.configs.files import read_config
from irs_torch.training import ChannelDataModule

pytestmark = pytest.mark.usefixtures("in_an_empty_folder", "short_ending")
SCENARIO = TappedScenario(3, 2, 6, subcarriers=4)
MODEL = {"iterations": 2, "tau": 0.05, "learn": ["tau"]}
TABLE = "magnitude,phase_deg\n0.9,0\n0.7,100\n0.8,200\n"


def train(*flags, data=(), **keys):
    Path("link.yaml").write_text(
        "{model: tapped, transmit_antennas: 3, receive_antennas: 2, elements: 6, subcarriers: 4}"
    )
    sizes = {"batch_size": 4, "steps_per_epoch": 2, "validation_samples": 4}
    config = {
        "model": MODEL,
        "data": sizes | (dict(data) if "file" in data else {"scenario": "link.yaml", **dict(data)}),
        "trainer": {"max_steps": 2, "enable_progress_bar": False},
    }
    Path("c.yaml").write_text(json.dumps(config | keys))
    return main(["train", "c.yaml", "--out", "run", "--json", *flags])


def has_learned():
    start = ADMMAPG(**MODEL).schedule.log_tau
    return not torch.equal(load_pretrained("run/last.ckpt").schedule.log_tau, start)


@pytest.mark.parametrize("surface", [{"model": "lossy", "min_amplitude": 0.5}, "table.csv"])
def test_a_run_learns_and_is_scored_on_its_surface(surface, capsys):
    Path("table.csv").write_text(TABLE)
    assert train(surface=surface) == 0
    (batch,) = ChannelDataModule(SCENARIO, batch_size=4, validation_samples=4).validation
    solution = ADMMAPG(**MODEL, backend="torch")(*batch[:2], surface=load_surface(surface))
    assert json.loads(capsys.readouterr().out)["before"] == pytest.approx(solution.se.mean().item())
    assert has_learned()
    assert read_config("run/config.yaml")["surface"] == surface
    assert "format_version: 2" in Path("run/config.yaml").read_text()


def test_a_wideband_file_trains_on_estimates():
    save_channels("h.mat", SCENARIO.sample(10, seed=0))
    data = {"file": {"path": "h.mat", "snr_db": 10}, "estimation_nmse_db": -10}
    assert train("--surface", "lossy", data=data) == 0
    assert has_learned()


def test_an_edited_table_is_not_resumed(capsys):
    Path("table.csv").write_text(TABLE)
    assert train("--surface", "table.csv") == 0
    Path("table.csv").write_text(TABLE.replace("0.7", "0.6"))
    assert train("--surface", "table.csv", "--resume") != 0
    assert "the surface changed" in capsys.readouterr().err


def test_the_same_numbers_as_another_kind_of_channels_are_not_resumed(capsys):
    band, data = SCENARIO.sample(10, seed=0), {"file": {"path": "h.npz", "snr_db": 10}}
    save_channels("h.npz", band)
    assert train(data=data) == 0
    save_channels("h.npz", Channels(*band), overwrite=True)
    assert train("--resume", data=data) != 0
    assert "the kind of channels changed" in capsys.readouterr().err


def test_a_table_with_estimates_is_refused_before_the_run_begins(capsys):
    assert train(surface={"states": [1, -1]}, data={"estimation_nmse_db": -10}) != 0
    assert "cannot train on estimates" in capsys.readouterr().err
    assert not Path("run").exists()
