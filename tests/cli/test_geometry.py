import csv
from pathlib import Path

import pytest
import torch

from irs_torch import load_channels, load_scenario

pytestmark = pytest.mark.usefixtures("without_rendering")
ROOM = "model: geometric\ntransmit_antennas: 3\nelements: 9\nrician_factor_db: [0, .inf, 5]\n"


@pytest.fixture(params=["", "subcarriers: 2", "user_position: [[30, 9, 1], [40, 5, 1]]"])
def room(request, cli):
    Path("room.yaml").write_text(ROOM + request.param)
    return load_scenario("room.yaml")


def test_generated_channels_solve_as_compare_does(cli, room):
    assert "--snr-db 114" in cli("generate --scenario room.yaml --samples 3").out
    stored = load_channels("channels.npz")
    assert type(stored) is room.channel_class
    assert all(map(torch.equal, stored, room.sample(3, 0)))
    solved = cli.json("solve channels.npz --method random --power-dbm 20 --noise-dbm -94")
    compared = cli("compare --scenario room.yaml --samples 3 --method random").out
    assert f"{solved['se']['mean']:.3f}" in compared


def test_a_field_is_swept(cli, room):
    sweep = "scenario: room.yaml\nparameter: carrier\nvalues: [2e9, 28e9]\nmethods: [no-irs]"
    Path("bands.yaml").write_text(f"{sweep}\nsamples: 3")
    cli("sweep bands.yaml --out swept")
    low, high = csv.DictReader(Path("swept/bands.csv").read_text().splitlines())
    assert float(low["se"]) > float(high["se"]) + 5


@pytest.mark.usefixtures("short_ending")
def test_a_schedule_is_trained_on_a_geometry(cli):
    Path("room.yaml").write_text(ROOM)
    small = "--data.batch_size 2 --data.validation_samples 2 --trainer.max_steps 2"
    cli(f"train paper-k5 --data.scenario room.yaml {small} --out trained")
    assert Path("trained/solver.safetensors").exists()
