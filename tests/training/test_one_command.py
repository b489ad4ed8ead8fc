"""Training with no config, and flags laid over one."""

import json
from pathlib import Path

import pytest
import scipy.stats
import torch

from irs_torch import (
    RicianScenario,
    load_pretrained,
    make_solver,
    registry,
    save_channels,
    search_constants,
)
from irs_torch.cli import main
from irs_torch.cli.train_flags import read_flags
from irs_torch.io.configs import read_config
from irs_torch.solvers.lbfgs import LBFGS
from irs_torch.training import ChannelDataModule, ChannelFile
from irs_torch.training.board import ScheduleBoard
from irs_torch.training.run import TrainingRun

QUICK = (
    "--data.batch_size 8 --data.steps_per_epoch 2 --data.validation_samples 8 "
    "--trainer.max_steps 4 --trainer.enable_progress_bar false"
)
LINK = RicianScenario(2, 2, 6)


@pytest.fixture(autouse=True)
def small_inputs(in_an_empty_folder, monkeypatch):
    Path("link.yaml").write_text("{transmit_antennas: 2, receive_antennas: 2, elements: 6}")
    Path("users.yaml").write_text(
        "{model: multi-user, transmit_antennas: 2, receive_antennas: 1, elements: 4, users: 2}"
    )
    Path("table.csv").write_text("magnitude,phase_deg\n0.9,0\n0.7,100\n0.8,200\n")
    save_channels("h.npz", LINK.sample(20, seed=0))
    monkeypatch.setitem(registry.SOLVERS, "lbfgs", lambda **options: LBFGS(20, **options))


def train(words, out="run"):
    return main(["train", *words.split(), *QUICK.split(), "--out", out])


def prepared(words):
    request = read_flags([*words.split(), *QUICK.split()])
    return TrainingRun(request.config, request.folder)


def weights(path):
    return torch.cat([value.flatten() for value in load_pretrained(path).state_dict().values()])


def test_the_table_holds_each_solvers_rate_on_channels_that_the_run_never_saw(capsys):
    assert train("--scenario link.yaml --iterations 2 --snr-db 3 --json") == 0
    printed = capsys.readouterr()
    assert "scenario link.yaml" in printed.err
    assert "power/noise = 3 dB" in printed.err
    data = ChannelDataModule(LINK, batch_size=8, validation_samples=8)
    unseen = data.test_batches()
    seen = [*data.validation, *map(data.training_batch, range(4))]
    firsts = [x for batch in unseen + seen for x in batch.channels.direct[:, 0, 0].tolist()]
    assert len(set(firsts)) == len(firsts)
    solvers = {
        "learned": load_pretrained("run", backend="torch"),
        "shipped": make_solver("unfolded", iterations=2, backend="torch"),
        "fixed": make_solver("admm-apg", iterations=2, backend="torch"),
        "lbfgs": make_solver("lbfgs"),
    }
    results = json.loads(printed.out)["results"]
    for name, solver in solvers.items():
        se = torch.cat([solver(batch.channels, 10**0.3).se for batch in unseen])
        assert results[name]["se"] == pytest.approx(se.mean().item(), rel=1e-5)
    assert results["start"]["se"] == pytest.approx(results["shipped"]["se"])
    assert Path("run/config.yaml").read_text().startswith("format_version: 3")


@pytest.mark.usefixtures("short_ending")
def test_the_intervals_of_a_mix_count_settings_and_not_channels(capsys):
    Path("mix.yaml").write_text(
        "{start_from: unfolded, data: {mix: {elements: [4, 8], transmit_antennas: [1, 8]}}}"
    )
    words = f"train mix.yaml --iterations 1 {QUICK} --data.validation_samples 32 --out run --json"
    assert main(words.split()) == 0
    facts = json.loads(capsys.readouterr().out)
    batches = read_flags(words.split()[1:]).config.build_data().test_batches()
    solver = make_solver("unfolded", iterations=1, backend="torch")
    means = [solver(*batch[:2], streams=batch.streams).se.mean().item() for batch in batches]
    expected = scipy.stats.sem(means) * scipy.stats.t.ppf(0.975, 3)
    assert facts["samples"] == 32
    assert facts["results"]["shipped"]["half_width"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.usefixtures("short_ending")
def test_training_that_does_harm_exports_the_start_and_says_so(monkeypatch, capsys):
    def spoil(self, trainer, module, *_):
        module.solver.schedule.log_tau.data.fill_(10)

    monkeypatch.setattr(ScheduleBoard, "on_train_batch_start", spoil)
    assert train("--scenario link.yaml --iterations 2") == 0
    assert "Training did not help" in capsys.readouterr().out
    shipped = make_solver("unfolded", iterations=2).schedule.log_tau
    assert torch.equal(load_pretrained("run").schedule.log_tau, shipped)


def test_a_file_is_split_in_three_and_takes_the_flags_of_compare(capsys):
    assert train("h.npz --iterations 1 --power-dbm 20 --noise-dbm 15 --streams 1") == 0
    assert "On 4 channels that neither" in capsys.readouterr().out
    data = read_config("run/config.yaml")["data"]
    assert (data["scenario"], data["streams"], data["file"]["snr_db"]) == (None, 1, 5)
    parts = ChannelFile(**data["file"]).parts(seed=0)
    assert sorted(torch.cat(parts).tolist()) == list(range(20))


def test_a_file_too_small_for_a_test_is_scored_on_validation_and_says_so(capsys):
    save_channels("few.npz", LINK.sample(3, seed=0))
    assert train("few.npz --iterations 1") == 0
    assert "did choose the export" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "start", "gradient"),
    [
        ("--scenario link.yaml --surface lossy", registry.TRAINED["unfolded"], "unrolled"),
        ("--scenario link.yaml --bits 1", registry.TRAINED["unfolded"], "smoothed"),
        ("--scenario link.yaml --surface table.csv", registry.TRAINED["unfolded"], "smoothed"),
        ("--scenario users.yaml --weights 1,2", registry.UNFOLDED_FOR_USERS, "smoothed"),
        ("--scenario users.yaml --nmse-db -5", registry.UNFOLDED_FOR_USERS, "unrolled"),
        ("paper-k5 --scenario link.yaml --bits 1", None, "smoothed"),
        ("paper-k5 --scenario users.yaml --start_from unfolded", registry.UNFOLDED_FOR_USERS, None),
    ],
)
def test_the_start_and_the_gradient_suit_the_channels(words, start, gradient):
    config = prepared(f"{words} --iterations 1").config
    assert (config.start_from, config.gradient) == (start, gradient)


@pytest.mark.parametrize(
    ("words", "depth"),
    [
        ("", 10),
        ("--iterations 12", 12),
        ("general-v2-k10 --model.iterations 3", 3),
        ("general-v2-k20 --iterations 3", 3),
    ],
)
def test_any_depth_can_be_asked_for(words, depth):
    assert prepared(f"{words} --scenario link.yaml").module.solver.iterations == depth


@pytest.mark.parametrize("flag", ["--scenario", "--data.scenario"])
def test_a_flags_source_replaces_the_configs(flag):
    assert prepared(f"general-v2-k10 {flag} link.yaml").data.source == LINK


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("general-v2-k10 --data.scenario nonsense", "'nonsense' is neither"),
        ("two.yaml", "both mix and scenario"),
        ("h.npz --scenario link.yaml", "a file and a scenario"),
        ("--scenario link.yaml --direct Hd", "--direct describes a channel file"),
        ("general-v2-k10 --snr-db 3", "a range of SNRs"),
        ("--scenario link.yaml --gradient smoothed --nmse-db -5", "with the smoothed gradient"),
        ("--scenario link.yaml --bits 1 --nmse-db -5", "on estimates for bits"),
        ("--scenario link.yaml --gradient smooth", "did you mean 'smoothed'"),
        ("paper-k5 --sigma 0.2", "only be given with"),
        ("tau-rho --scenario users.yaml", "needs one user"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(words, cause, capsys):
    Path("two.yaml").write_text("data: {scenario: small, mix: {elements: [4, 8]}}")
    assert train(words) == 2
    assert cause in capsys.readouterr().err
    assert not Path("run").exists()


def test_a_gpu_without_cuda_is_refused(monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert train("paper-k5 --trainer.accelerator gpu") == 2
    assert "MPS has no float64" in capsys.readouterr().err


def test_tau_rho_starts_from_the_search_and_records_what_it_found():
    run = prepared("tau-rho --scenario link.yaml --iterations 2")
    found = search_constants(*run.data.training_batch(0)[:2], iterations=2)
    assert run.record["model"].items() >= {"tau": found.tau, "rho": found.rho}.items()
    assert "start_from" not in run.record
    assert run.module.solver.schedule()["tau"].tolist() == pytest.approx([found.tau] * 2)


@pytest.mark.parametrize(("gradient", "is_rounded"), [("smoothed", True), ("unrolled", False)])
def test_only_the_smoothed_loss_is_that_of_the_rounded_design(gradient, is_rounded, monkeypatch):
    run = prepared(f"--scenario link.yaml --iterations 1 --bits 1 --gradient {gradient}")
    batch = run.data.training_batch(0)
    monkeypatch.setattr(run.module, "log_dict", lambda *_, **__: None)
    history = make_solver("unfolded", iterations=1, bits=1)(*batch[:2]).history
    expected = -100 * history[:, -1 if is_rounded else -2].log().mean()
    assert run.module._loss("training", batch).item() == pytest.approx(expected.item())


@pytest.mark.usefixtures("short_ending")
@pytest.mark.parametrize("source", ["link.yaml --bits 1", "users.yaml"])
def test_a_smoothed_run_resumes_to_the_same_weights(source, monkeypatch):
    def interrupt(self, trainer, *_):
        if trainer.global_step == 3:
            raise KeyboardInterrupt

    words = f"--scenario {source} --iterations 2"
    assert train(words, "whole") == 0
    with monkeypatch.context() as patch:
        patch.setattr(ScheduleBoard, "on_train_batch_start", interrupt)
        assert train(words) == 130
    assert not torch.equal(weights("run/last.ckpt"), weights("whole/last.ckpt"))
    assert main(["train", "run/config.yaml", "--out", "run", "--resume"]) == 0
    assert torch.equal(weights("run/last.ckpt"), weights("whole/last.ckpt"))
    assert torch.load("run/last.ckpt")["irs_torch"]["format_version"] == 3


@pytest.mark.parametrize("text", ["model: rician\nelements: 4", "elements: 4"])
def test_a_scenario_given_as_a_config_is_pointed_to_its_flag(tmp_path, capsys, text):
    (path := tmp_path / "room.yaml").write_text(text)
    assert main(["train", str(path)]) == 2
    assert "give it after --scenario" in capsys.readouterr().err


def test_runs_for_different_surfaces_get_different_folders():
    flags = ["--scenario", "small", "--iterations", "3"]
    others = [], ["--surface", "lossy"], ["--bits", "2"]
    names = [read_flags([*flags, *more]).folder.name for more in others]
    assert names == ["small-k3", "small-lossy-k3", "small-2bit-k3"]
