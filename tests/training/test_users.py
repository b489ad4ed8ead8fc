"""Training for several users."""

import json
from pathlib import Path

import pytest
import torch

from irs_torch import ADMMAPG, MultiUserScenario, load_pretrained, save_channels
from irs_torch import spectral_efficiency as score
from irs_torch.cli import main
from irs_torch.training import ChannelDataModule, ScenarioMix
from irs_torch.training.batches import as_batch
from irs_torch.training.rates import layer_rates

pytestmark = pytest.mark.usefixtures("in_an_empty_folder", "short_ending")
SCENARIO = MultiUserScenario(3, 1, 6, users=2, weights=(1, 3))
MODEL = {"iterations": 2, "adaptive": True, "scale_free": True, "tau": 2.0, "learn": ["tau"]}
MIX = {"users": [2, 3], "receive_antennas": [1], "elements": [4, 6], "weight_spread": 0.5}


def train(data, **keys):
    data = data | {"batch_size": 4, "validation_samples": 4}
    trainer = {"max_steps": 2, "enable_progress_bar": False}
    Path("c.yaml").write_text(json.dumps({"data": data, "trainer": trainer, **keys}))
    return main(["train", "c.yaml", "--out", "run", "--json"])


def has_learned():
    start = ADMMAPG(**MODEL).schedule.log_tau
    return not torch.equal(load_pretrained("run/last.ckpt").schedule.log_tau, start)


@pytest.mark.parametrize(("given", "used"), [(None, [1, 3]), ([2, 1], [2, 1])])
def test_a_scenarios_weights_serve_unless_others_are_given(given, used, capsys):
    Path("users.yaml").write_text(
        "{model: multi-user, transmit_antennas: 3, receive_antennas: 1, elements: 6, users: 2, "
        "weights: [1, 3]}"
    )
    assert train(model=MODEL, data={"scenario": "users.yaml", "weights": given}) == 0
    (batch,) = ChannelDataModule(SCENARIO, batch_size=4, validation_samples=4).validation
    expected = ADMMAPG(**MODEL)(*batch[:2], weights=used).se.mean().item()
    assert json.loads(capsys.readouterr().out)["before"] == pytest.approx(expected)
    assert has_learned()


def test_a_file_trains_on_estimates_for_a_lossy_surface():
    save_channels("h.mat", SCENARIO.sample(10, seed=0))
    data = {"file": {"path": "h.mat", "snr_db": 10}, "estimation_nmse_db": -10, "weights": [1, 2]}
    assert train(model=MODEL, surface="lossy", data=data) == 0
    assert has_learned()


def test_a_mix_trains_and_is_recorded_as_format_2():
    assert train(model=MODEL, data={"mix": MIX | {"spread_db": 10}}) == 0
    assert has_learned()
    assert "format_version: 2" in Path("run/config.yaml").read_text()


def test_a_mix_varies_the_users_and_their_weights():
    batches = ChannelDataModule(ScenarioMix(**MIX), batch_size=4, validation_samples=32).validation
    assert {batch.weights.shape for batch in batches} == {(4, 2), (4, 3)}
    weights = torch.cat([batch.weights.flatten() for batch in batches])
    assert 0.5 <= weights.min() < 0.6 < 1.4 < weights.max() <= 1.5


def test_a_design_from_estimates_is_scored_with_the_weights():
    data = ChannelDataModule(SCENARIO, batch_size=2, validation_samples=2, estimation_nmse_db=-5)
    (batch,), solver = data.validation, ADMMAPG(**MODEL)
    design = solver(batch.estimate, batch.power, weights=[1, 3])
    true = score(batch.channels, design.theta, design.precoder, batch.power, weights=[1, 3])
    torch.testing.assert_close(layer_rates(solver, batch)[:, -1], true)


@pytest.mark.parametrize(
    ("weights", "message"),
    [(torch.ones(2, 1, 2), "one set"), ([torch.ones(2), torch.ones(2)], "transposes lists")],
)
def test_weights_that_would_be_paired_wrongly_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        as_batch({"channels": SCENARIO.sample(2, seed=0), "weights": weights}, 1.0)
