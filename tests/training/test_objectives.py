"""Training for an objective."""

import json
import math
import shlex
import warnings
from pathlib import Path

import pytest
import torch
from lightning import Trainer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from irs_torch import (
    EnergyEfficiency,
    LeastPower,
    MultiUserScenario,
    RicianScenario,
    load_pretrained,
    make_solver,
    objective_value,
)
from irs_torch.cli import main
from irs_torch.cli.train_flags import read_flags
from irs_torch.io.checkpoints.files import read_checkpoint
from irs_torch.io.configs import read_config
from irs_torch.training import ChannelDataModule, UnfoldingModule, module
from irs_torch.training.aims import as_aims
from irs_torch.training.rates import run_layers
from irs_torch.training.run import TrainingRun

QUICK = (
    "--iterations 1 --data.batch_size 4 --data.steps_per_epoch 2 --data.validation_samples 4 "
    "--trainer.max_steps 2 --trainer.enable_progress_bar false --out run"
)
LINK, USERS = RicianScenario(2, 2, 6), MultiUserScenario(2, 1, 4, users=2)
PLUGIN = "def logs(rates):\n    return rates.log().sum(-1) - 50\n"


@pytest.fixture(autouse=True)
def small_inputs(in_an_empty_folder, short_ending, monkeypatch):
    Path("link.yaml").write_text("{transmit_antennas: 2, receive_antennas: 2, elements: 6}")
    Path("users.yaml").write_text(
        "{model: multi-user, transmit_antennas: 2, receive_antennas: 1, elements: 4, users: 2}"
    )
    Path("aims.py").write_text(PLUGIN)
    monkeypatch.setattr("irs_torch.training.data._TEST_SIZE", 16)


def train(words):
    return main(["train", *shlex.split(words), *QUICK.split()])


def prepared(words):
    request = read_flags([*shlex.split(words), *QUICK.split()])
    return TrainingRun(request.config, request.folder)


def worth(objective, merits):
    return as_aims(objective)[0].worth(merits, torch.ones(1), users=4)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_loss_rises_through_zero_and_ignores_the_scale(scale):
    merits = torch.tensor([-math.inf, -30, -1e-9, 0, 1e-9, 2, 30], dtype=torch.float64)
    usual = worth(lambda r: r.log().sum(-1), merits)
    assert usual.isfinite().all()
    assert (usual.diff() > 0).all()
    torch.testing.assert_close(worth(lambda r: scale * r.log().sum(-1), scale * merits), usual)


@pytest.mark.parametrize(("objective", "most"), [("min-rate", 30), (lambda r: r.log().sum(-1), 2)])
def test_a_merit_near_zero_does_not_rule_the_gradient(objective, most):
    merits = torch.tensor([1e-9, 2.0], requires_grad=True)
    worth(objective, merits).sum().backward()
    assert 1 < merits.grad[0] / merits.grad[1] < most


@pytest.mark.filterwarnings("ignore:.*LeafSpec", "ignore:.*does not have many workers")
def test_batches_take_the_objectives_in_turn_across_epochs_and_in_validation(monkeypatch):
    seen = []

    def noting(solver, batch, surface, aim):
        seen.append((solver.training, aim.name))
        return run_layers(solver, batch, surface, aim)

    monkeypatch.setattr(module, "run_layers", noting)
    objectives = [LeastPower(1), None, LeastPower(2)]
    learner = UnfoldingModule(make_solver("unfolded", iterations=1), objective=objectives)
    data = ChannelDataModule(LINK, batch_size=2, steps_per_epoch=2, validation_samples=6)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    Trainer(max_steps=4, num_sanity_val_steps=0, accelerator="cpu", **quiet).fit(learner, data)
    names = ["least-power", "se", "least-power 2"]
    assert [name for is_training, name in seen if is_training] == [*names, names[0]]
    assert [name for is_training, name in seen if not is_training] == 2 * names


def test_a_plugins_function_is_trained_recorded_and_resumed(capsys):
    words = "--scenario users.yaml --objective aims:logs --plugin aims.py"
    assert train(f"{words} --json") == 0
    found, solver = json.loads(capsys.readouterr().out), load_pretrained("run")
    channels, power = ChannelDataModule(USERS).test_batches()[0][:2]

    def logs(rates):
        return rates.log().sum(-1) - 50

    with torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("error")
        value = solver(channels, power, objective=logs).value.mean().item()
    assert found["results"]["learned"]["value"] == pytest.approx(value)
    assert list(found["results"])[:4] == ["start", "learned", "shipped", "lbfgs"]
    assert read_config("run/config.yaml")["start_from"] == "objective-k20"
    validation = read_checkpoint("run").validation
    assert 0 < validation["loss"] <= validation["loss_before"]
    with pytest.warns(UserWarning, match="objective 'logs', but was called for 'min-rate'"):
        solver(channels, power, objective="min-rate")

    assert train("--scenario users.yaml --objective min-rate --resume") != 0
    assert "another objective" in capsys.readouterr().err
    assert train(f"{words} --resume") == 0
    assert "--objective aims:logs --method run unfolded lbfgs --plugin aims.py" in (
        capsys.readouterr().out
    )
    Path("aims.py").write_text(PLUGIN.replace("50", "5"))
    assert train(f"{words} --resume") != 0
    assert "objective's plugin changed" in capsys.readouterr().err


def test_least_power_is_reported_in_dbm_with_its_misses_counted(capsys):
    levels = "--power-dbm 0 --noise-dbm 10"
    assert (
        train(
            f"--scenario link.yaml {levels} --objective '{{name: least-power, rates: 2.5}}' --json"
        )
        == 0
    )
    found, solver = json.loads(capsys.readouterr().out), load_pretrained("run", backend="torch")
    channels = ChannelDataModule(LINK).test_batches()[0].channels
    methods = [solver, make_solver("unfolded", iterations=1), make_solver("lbfgs")]
    with torch.no_grad():
        milliwatts = torch.stack(
            [m(channels, 1, 10, objective=LeastPower(2.5)).value for m in methods]
        )
    is_reached, learned = milliwatts.isfinite(), found["results"]["learned"]
    assert 0 < learned["missed"] == (~is_reached[0]).sum() < 16
    dbm = 10 * milliwatts[0, is_reached.all(0)].log10()
    assert (found["objective"]["unit"], found["averaged"]) == ("dBm", len(dbm))
    assert learned["value"] is None
    assert learned["value_where_reached"] == pytest.approx(dbm.mean().item(), abs=1e-3)

    tags = EventAccumulator("run/tensorboard").Reload().Tags()["scalars"]
    assert "validation/transmit_power_dBm_missed_percent" in tags
    assert "layers_transmit_power_dBm/lbfgs" in tags
    assert "format_version: 4" in Path("run/config.yaml").read_text()
    assert torch.load("run/last.ckpt", weights_only=True)["irs_torch"]["format_version"] == 4
    with pytest.warns(UserWarning, match="was called with no objective"):
        solver(channels, 1.0)
    assert main(shlex.split(f"compare --scenario link.yaml {levels} --samples 2 --method run")) == 0
    remark = " ".join(capsys.readouterr().err.split())
    assert "trained for the objective {name: least-power, rates: 2.5}" in remark
    assert "--objective '{name: least-power, rates: 2.5}' --power-dbm 0 --noise-dbm 10" in remark


def test_efficiency_is_trained_in_watts_and_scored_on_the_true_channels():
    run = prepared(
        "--scenario link.yaml --power-dbm 30 --noise-dbm 20 --nmse-db -10 "
        "--objective '{name: energy-efficiency, circuit_power_dbm: 20}'"
    )
    batch, (aim,), goal = run.data.validation[0], run.module.aims, EnergyEfficiency(0.1)
    design = run.module.solver(batch.estimate, 1.0, 0.1, objective=goal)
    true = objective_value(batch.channels, *design[:2], 1.0, 0.1, objective=goal)
    found = run_layers(run.module.solver, batch, aim=aim)
    assert aim.measure.unit == "bit/J/Hz"
    assert not torch.allclose(true, design.value, rtol=1e-2)
    torch.testing.assert_close(aim.measure.shown(found.values[:, -1]), true.double())
    found.losses[-1].backward()
    assert any(weight.grad.any() for weight in run.module.parameters() if weight.grad is not None)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("objective: []", "empty list"),
        ("objective: aims2:logs", "needs --plugin aims2.py"),
        ("objective: [{class_path: os.getcwd}]", "needs a `name`"),
        ("objective: [min-rate, proportional-fair]", "need a validation batch each"),
        ("objective: {name: secrecy, eavesdroppers: [3]}", "eavesdropper 3 does not exist"),
        ("{objective: min-rate, start_from: search}", "is for the sum rate"),
        ("data: {noise_dbm: -90}", "only beside an objective"),
        (
            "{objective: {name: least-power, rates: 1}, start_from: unfolded, "
            "data: {estimation_nmse_db: -10}}",
            "cannot train on estimates for least-power",
        ),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(config, cause, capsys):
    Path("config.yaml").write_text(config)
    assert train("config.yaml --scenario link.yaml") != 0
    assert cause in capsys.readouterr().err
    assert not Path("run").exists()
