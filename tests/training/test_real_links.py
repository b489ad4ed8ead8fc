"""Training for users on a band, draws, dispersive elements and power limits."""

import json
from pathlib import Path

import pytest
import torch
from safetensors import safe_open

from irs_torch import load_pretrained, load_scenario, load_trained_surface, precode
from irs_torch.channels.banded import Draws
from irs_torch.cli import main
from irs_torch.io.configs.files import stored_version
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.training import ChannelDataModule

pytestmark = pytest.mark.usefixtures("in_an_empty_folder", "short_ending")
QUICK = (
    "--scenario link.yaml --iterations 1 --out run --json --gradient unrolled --data.batch_size 2 "
    "--data.validation_samples 2 --trainer.max_steps 1 --trainer.enable_progress_bar false"
)
VARACTOR = (
    "{model: varactor, carrier: 2.4e9, l1: 2.5e-9, l2: 0.7e-9, resistance: 1, states: 8, "
    "capacitance: [0.47e-12, 2.35e-12]}"
)
BAND = "model: tapped, subcarriers: 2"


def train(link, flags):
    Path("link.yaml").write_text(
        f"{{transmit_antennas: 2, receive_antennas: 1, elements: 4, {link}}}"
    )
    Path("v.yaml").write_text(VARACTOR)
    return main(["train", *QUICK.split(), *flags.split()])


@pytest.mark.parametrize(
    ("link", "flags", "contents"),
    [
        (f"{BAND}, users: 2", "--objective min-rate", "users on a band"),
        (BAND, "--surface v.yaml", "dispersive surface"),
    ],
)
def test_a_run_is_stored_in_version_4_and_reopens(capsys, link, flags, contents):
    assert train(link, flags) == 0
    assert {"learned", "shipped", "lbfgs"} <= set(json.loads(capsys.readouterr().out)["results"])
    with safe_open("run/solver.safetensors", "pt") as export:
        records = [json.loads(export.metadata()["irs_torch"])]
    records.append(torch.load("run/last.ckpt", weights_only=True)["irs_torch"])
    for record in records:
        assert (record["format_version"], record["training"]["newer_contents"]) == (4, [contents])
    assert stored_version(Path("run/config.yaml")) == 4
    assert load_pretrained("run").iterations == 1
    if "surface" in flags:
        assert load_trained_surface("run").states.shape == (8, 2)


def test_a_design_from_draws_is_scored_on_other_draws_within_its_limits(capsys):
    assert train("snr_db: 10", "--draws 3 --limits per-antenna") == 0
    reported = json.loads(capsys.readouterr().out)["results"]["learned"]["se"]
    data = ChannelDataModule(load_scenario("link.yaml"), batch_size=2, draws=3)
    each, limits = data.test_batches()[0].channels.each, PowerLimits([0, 1])
    seen, unseen = (
        Draws(type(each)(*links)) for links in zip(*(x.split(3, 1) for x in each), strict=True)
    )
    with torch.no_grad():
        theta = load_pretrained("run", backend="torch")(seen, 10.0, limits=limits).theta
    assert reported == pytest.approx(precode(unseen, theta, 10.0, limits=limits).se.mean().item())
    assert stored_version(Path("run/config.yaml")) == 4


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--limits 3", "do not make 3 equal"),
        ("--draws 2 --nmse-db -10", "draws and on estimates"),
        ("--surface v.yaml", "channels with subcarriers"),
    ],
)
def test_what_does_not_fit_is_refused_before_any_work(capsys, flags, cause):
    assert train("snr_db: 10", flags) == 2
    assert cause in capsys.readouterr().err
    assert not Path("run").exists()
