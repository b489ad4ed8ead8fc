"""The reference of a run's table, and the advice after a run that gains little."""

import json
from pathlib import Path

import pytest
import torch

from irs_torch import MultiUserScenario, RicianScenario, load_scenario, load_surface, make_solver
from irs_torch.cli import main
from irs_torch.cli.train_report import _advice
from irs_torch.training import Batch, ChannelDataModule
from irs_torch.training.aims import SUM_RATE
from irs_torch.training.references import Scored, final_table, gained_little, restarts_for


def scored(**means):
    noise = torch.randn(len(means), 400, 1, generator=torch.Generator().manual_seed(0)) / 100
    noise -= noise.mean(1, keepdim=True)
    return [Scored(name, "", means[name] + x) for name, x in zip(means, noise, strict=True)]


@pytest.mark.usefixtures("in_an_empty_folder", "short_ending")
def test_an_idle_run_for_several_users_measures_restarts_and_more_layers(monkeypatch, capsys):
    monkeypatch.setattr("irs_torch.training.data._TEST_SIZE", 16)
    Path("users.yaml").write_text(
        "{model: multi-user, transmit_antennas: 2, receive_antennas: 1, elements: 6, users: 3}"
    )
    words = "--iterations 1 --trainer.max_steps 0 --data.validation_samples 4 --gradient unrolled"
    assert main(f"train --scenario users.yaml {words} --out run --json".split()) == 0
    facts = json.loads(capsys.readouterr().out)
    channels, power = ChannelDataModule(load_scenario("users.yaml")).test_batches()[0][:2]
    solvers = {
        "lbfgs": make_solver("lbfgs", restarts=7),
        "single": make_solver("lbfgs"),
        "deeper": make_solver("unfolded", backend="torch"),
    }
    with torch.no_grad():
        means = {name: solver(channels, power).se.mean().item() for name, solver in solvers.items()}
    assert {name: facts["results"][name]["se"] for name in means} == pytest.approx(means, rel=1e-4)
    assert means["lbfgs"] > means["single"]
    assert facts["results"]["lbfgs"]["label"] == "lbfgs, 7 restarts"
    assert facts["advice"][0].startswith("More layers would help: K = 20 gains")


@pytest.mark.parametrize(
    ("scenario", "kind", "surface", "restarts"),
    [
        (RicianScenario(2, 2, 4), "narrowband", "ideal", 0),
        (MultiUserScenario(2, 1, 4, users=8), "multi-user", "ideal", 7),
        (MultiUserScenario(2, 1, 4, users=9), "multi-user", "ideal", 2),
        (MultiUserScenario(2, 2, 4), "multi-user", "ideal", 2),
        (MultiUserScenario(2, 1, 4), "multi-user", "lossy", 2),
    ],
)
def test_the_reference_has_fewer_restarts_where_they_are_slow(scenario, kind, surface, restarts):
    batch = Batch(scenario.sample(1, seed=0), torch.ones(1))
    assert restarts_for([batch], kind, load_surface(surface)) == restarts


@pytest.mark.parametrize(("learned", "is_little"), [(9.0, True), (9.06, True), (9.4, False)])
def test_a_sure_gain_is_little_if_it_leaves_most_of_the_gap(learned, is_little):
    assert gained_little(scored(start=9, learned=learned, lbfgs=10), SUM_RATE, 1) == is_little


@pytest.mark.parametrize(
    ("means", "expected"),
    [
        ((9, 9.9, 10), ["More layers would help: K = 20 gains 0.900"]),
        ((9, 9.9, 9.98), ["More layers would help"]),
        ((9, 9, 9.5), ["More layers do not", "by 1.000 bit/s/Hz, and one start by 0.500"]),
        ((9, 9.5, 9.5), ["More layers would help", "Restarts would help: lbfgs with 7 restarts"]),
        ((9, 8, 10), ["More layers do not", "For the last 1.000 bit/s/Hz, solve with lbfgs"]),
        ((10, 10, 9.5), ["Neither"]),
    ],
)
def test_the_advice_follows_what_was_measured(means, expected):
    rows = scored(lbfgs=10, **dict(zip(("learned", "deeper", "single"), means, strict=True)))
    labels = {"deeper": "more layers, untuned, K = 20", "lbfgs": "lbfgs, 7 restarts"}
    advice = list(_advice(final_table(rows, 1), SUM_RATE.measure, labels))
    assert all(part in line for part, line in zip(expected, advice, strict=True))
