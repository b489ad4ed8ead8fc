"""A sweep of the surface leaves the users and their direct links as they are."""

import shutil
from pathlib import Path

import pytest
import torch
from sweep_samples import config

from irs_torch import RicianScenario, load_scenario, make_solver
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.experiments.sweeps.run import SweepRun
from irs_torch.io.configs.files import read_config, write_config

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


def rates(path, folder="out"):
    job = SweepRun(load_sweep(path), folder)
    list(job.steps())
    last = len(job.sweep.methods) - 1
    return [job.folder.read(i, last).rates for i in range(len(job.sweep.values))]


@pytest.mark.parametrize(
    "changes",
    [
        *({"scenario": name} for name in ("paper", "wideband", "multi-user", "pilots")),
        {"scenario": "geometric"},
        {"scenario": "geometric", "parameter": "surface_spacing", "values": [0.25, 0.5]},
        {"fixed": {"nmse_db": -5}},
        {"fixed": {"nmse_db": -5}, "estimate": "effective"},
    ],
    ids=str,
)
def test_no_irs_is_flat(changes, monkeypatch):
    # So that the larger surface is solved in several blocks, as in a long sweep.
    monkeypatch.setattr("irs_torch.experiments.chunks.CHUNK_BYTES", 2**22)
    keys = {"values": [4, 600], "methods": ["no-irs"], "samples": 20}
    small, large = rates(config(**keys | changes))
    torch.testing.assert_close(small, large, rtol=1e-5, atol=0)
    assert len(small.unique()) == 20


def test_the_hops_still_belong_to_the_users_of_the_direct_link():
    scenario = load_scenario("geometric", elements=4, same_direct=True, rician_factor_db=torch.inf)
    place = scenario.sample_positions(20, 0)[-1]
    fixed = load_scenario("geometric", elements=4, rician_factor_db=torch.inf, user_area=None,
                          user_position=place.tolist())  # fmt: skip
    torch.testing.assert_close(
        scenario.sample(1, 0, start=19), fixed.sample(1, 0), rtol=1e-5, atol=0
    )
    users = load_scenario("multi-user", spread_db=60, same_direct=True).sample(20, 0)
    levels = [link.abs().square().mean((-2, -1)).log().flatten() for link in users[::2]]
    assert torch.stack(levels).corrcoef()[0, 1] > 0.95


def test_the_record_keeps_its_version_when_a_corrected_point_is_added():
    rates(config(scenario="multi-user", methods=["no-irs"], samples=2))
    assert "format_version: 4" in Path("out/sweep-record.yaml").read_text()


def released_rates(elements, samples):
    return make_solver("random")(RicianScenario(elements=elements).sample(samples, 0), 10.0).se


def test_a_folder_of_an_earlier_release_goes_on_with_its_own_draws():
    shutil.copytree(Path(__file__).parents[2] / "released" / "0.3.0" / "sweep", "out")
    keys = read_config(Path(__file__).parents[2] / "released" / "0.3.0" / "sweep.yaml")
    write_config("more.yaml", keys | {"values": [4, 8, 12], "methods": ["unfolded", "random"]})
    torch.testing.assert_close(rates("more.yaml")[2].float(), released_rates(12, 4))
    assert "format_version: 2" in Path("out/sweep-record.yaml").read_text()


def test_the_earlier_draws_can_be_asked_for():
    found = rates(config(methods=["random"], fixed={"same_direct": False}))
    torch.testing.assert_close(found[1].float(), released_rates(8, 6))
