"""A run from the command line: its folder, and stopping and resuming it."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from irs_torch import ADMMAPG, RicianScenario, load_pretrained, save_channels
from irs_torch.cli import main
from irs_torch.io.configs.files import read_config
from irs_torch.training import ChannelFile
from irs_torch.training.board import ScheduleBoard

# The fixture `run` is set up before this one, so its ending is the real one.
pytestmark = pytest.mark.usefixtures("short_ending")
TINY = (
    "paper-k5 --model.iterations 3 --data.scenario small --data.batch_size 8 --json "
    "--data.steps_per_epoch 4 --data.validation_samples 16 --trainer.max_steps 12 "
    "--trainer.log_every_n_steps 2 --trainer.enable_progress_bar false"
)


FROM_A_FILE = "--data.scenario null --data.file.snr_db 0 --data.file.path"


def train(folder, *flags):
    return main(["train", *TINY.split(), "--out", str(folder), *flags])


def weights(path):
    return torch.cat(list(load_pretrained(path).state_dict().values()))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    assert train(folder) == 0
    return folder


def test_a_run_leaves_its_config_checkpoints_and_a_better_export(run, capsys):
    assert read_config(run / "config.yaml")["model"] == {
        "iterations": 3, "tau": 0.05, "learn": ["tau", "rho"]
    }  # fmt: skip
    assert load_pretrained(run / "best.ckpt").iterations == 3
    assert main(["inspect", str(run / "solver.safetensors"), "--json"]) == 0
    stored = json.loads(capsys.readouterr().out)
    assert stored["validation"]["se"] > stored["validation"]["se_before"]
    assert stored["training"]["trainer"]["max_steps"] == 12


def test_the_saved_config_gives_the_same_weights(run, tmp_path):
    assert main(["train", str(run / "config.yaml"), "--out", str(tmp_path)]) == 0
    assert torch.equal(weights(run / "last.ckpt"), weights(tmp_path / "last.ckpt"))


def test_tensorboard_holds_curves_schedules_and_hyperparameters(run):
    events = EventAccumulator(str(run / "tensorboard")).Reload()
    for tag in ("validation/se", "tau/layer_03", "rho/layer_01"):
        assert len(events.Scalars(tag)) >= 3
    assert len(events.Scalars("training/se")) == 6
    learned, fixed = (events.Scalars(f"layers/{name}") for name in ("learned", "fixed"))
    assert [event.step for event in learned] == [0, 1, 2, 3]
    assert learned[0].value == fixed[0].value
    assert {"layers/start", "layers/shipped", "layers/lbfgs"} <= set(events.Tags()["scalars"])
    assert events.Tags()["images"] == ["se_against_layer"]
    assert events.PluginTagToContent("hparams")
    assert events.PluginTagToContent("custom_scalars")
    assert min(events.Tags()["scalars"]) == "SE/validation"
    assert "epoch" not in events.Tags()["scalars"]


KILLED_AT_STEP_6 = """
import os, signal, sys
from irs_torch.cli import main
from irs_torch.training.board import ScheduleBoard

def die(self, trainer, *_):
    if trainer.global_step == 6:
        os.kill(os.getpid(), signal.SIGKILL)

ScheduleBoard.on_train_batch_start = die
main(sys.argv[1:])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_same_weights(run, tmp_path):
    command = [sys.executable, "-c", KILLED_AT_STEP_6, "train", *TINY.split(), "--out", tmp_path]
    assert subprocess.run(command, timeout=200).returncode == -signal.SIGKILL
    assert not torch.equal(weights(run / "last.ckpt"), weights(tmp_path / "last.ckpt"))
    assert train(tmp_path, "--resume") == 0
    assert torch.equal(weights(run / "last.ckpt"), weights(tmp_path / "last.ckpt"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_sets_the_status_and_names_resume(tmp_path, monkeypatch, capsys, stop, status):
    def send(self, trainer, *_):
        if trainer.global_step == 6:
            signal.raise_signal(stop)

    monkeypatch.setattr(ScheduleBoard, "on_train_batch_start", send)
    # A process started in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    handler = signal.getsignal(stop)
    assert train(tmp_path) == status
    assert signal.getsignal(stop) == handler
    signal.signal(signal.SIGINT, inherited)
    assert "--resume" in capsys.readouterr().err
    assert not (tmp_path / "solver.safetensors").exists()


def test_a_checkpoint_is_written_beside_the_last_and_replaces_it_whole(run, tmp_path, monkeypatch):
    def die_midway(checkpoint, file, save=torch.save):
        if checkpoint["global_step"] == 4:
            return save(checkpoint, file)
        file.write(b"PK")
        assert Path(file.name).parent == tmp_path
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(torch, "save", die_midway)
        assert train(tmp_path) == 130
    assert torch.load(tmp_path / "last.ckpt")["global_step"] == 4


@pytest.mark.filterwarnings("ignore:The dirpath has changed")
def test_an_unreadable_last_checkpoint_resumes_from_the_best(run, tmp_path, caplog, capsys):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    (tmp_path / "last.ckpt").write_bytes(b"")
    assert train(tmp_path, "--resume") == 0
    assert "last.ckpt is empty; going on with best.ckpt" in caplog.text
    assert torch.equal(weights(run / "last.ckpt"), weights(tmp_path / "last.ckpt"))
    for name in ("last.ckpt", "best.ckpt"):
        (tmp_path / name).write_bytes(b"")
    assert train(tmp_path, "--resume") == 2
    assert "last.ckpt is empty" in capsys.readouterr().err


@pytest.mark.usefixtures("in_an_empty_folder")
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--data.scenario mine.yaml", "scenario's elements changed"),
        (f"{FROM_A_FILE} mine.npz", "channel file changed"),
    ],
)
def test_edited_channels_do_not_resume(flags, cause, capsys):
    def write(elements, remark):
        Path("mine.yaml").write_text(f"elements: {elements}  # {remark}")
        save_channels("mine.npz", RicianScenario(elements=6).sample(20, elements), overwrite=True)

    flags = [*flags.split(), "--trainer.max_steps", "4"]
    write(6, "at first")
    assert train("run", *flags) == 0
    write(6, "the same again")
    assert train("run", *flags, "--resume") == 0
    write(7, "other channels")
    assert train("run", *flags, "--resume") == 2
    assert cause in capsys.readouterr().err


def test_extending_a_run_never_makes_its_export_worse(tmp_path, monkeypatch):
    def spoil(self, trainer, module, *_):
        module.solver.schedule.log_tau.data.fill_(10)

    assert train(tmp_path, "--trainer.max_steps", "2") == 0
    exported = weights(tmp_path / "solver.safetensors")
    monkeypatch.setattr(ScheduleBoard, "on_train_batch_start", spoil)
    with pytest.warns(UserWarning, match="before the epoch ended"):
        assert train(tmp_path, "--trainer.max_steps", "3", "--resume") == 0
    assert torch.equal(weights(tmp_path / "solver.safetensors"), exported)


def test_a_non_finite_loss_stops_and_keeps_the_last_good_checkpoint(tmp_path, monkeypatch, capsys):
    def poison(self, trainer, module, *_):
        if trainer.global_step == 6:
            module.solver.schedule.log_tau.data.fill_(torch.nan)

    monkeypatch.setattr(ScheduleBoard, "on_train_batch_start", poison)
    assert train(tmp_path) == 2
    assert "not finite at step 6" in capsys.readouterr().err
    assert weights(tmp_path / "last.ckpt").isfinite().all()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "in use"),
        (["--resume", "--seed", "1"], "another seed"),
        (["--trainer.max_step", "3"], "max_step"),
        (["--model.taus", "3"], "taus"),
        (["--trainer.precision", "16-mixed"], "half precision"),
        (["--trainer.strategy", "ddp_spawn"], "use --trainer.strategy ddp"),
    ],
)
def test_mistakes_are_refused_by_name(run, capsys, flags, cause):
    assert train(run, *flags) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "cause"),
    [("data: {batchsize: 3}", "batchsize"), ("data: {mix: {class_path: os.abort}}", "class_path")],
)
def test_bad_configs_are_refused_by_name(tmp_path, capsys, text, cause):
    (tmp_path / "bad.yaml").write_text(text)
    assert main(["train", str(tmp_path / "bad.yaml"), "--out", str(tmp_path / "run")]) == 2
    assert cause in capsys.readouterr().err


def test_a_file_is_split_and_trained_on_in_double_precision(tmp_path, monkeypatch):
    def solve(self, problem, original=ADMMAPG.solve):
        seen.add(problem.channels.direct.dtype)
        return original(self, problem)

    seen = set()
    monkeypatch.setattr(ADMMAPG, "solve", solve)
    path = tmp_path / "channels.npz"
    save_channels(path, RicianScenario(elements=6).sample(20, seed=0))
    training, validation = ChannelFile(str(path), snr_db=0).split(seed=0)
    assert sorted([*training.tolist(), *validation.tolist()]) == list(range(20))
    flags = f"{FROM_A_FILE} {path} --trainer.precision 64-true"
    assert train(tmp_path / "run", *flags.split(), "--data.estimation_nmse_db", "-10") == 0
    assert seen == {torch.complex128}


def test_a_config_needs_format_2_only_for_its_newer_keys(run, tmp_path):
    assert train(tmp_path, "--sample_clip", "3", "--trainer.max_steps", "1") == 0
    stamps = [(folder / "config.yaml").read_text().splitlines()[0] for folder in (run, tmp_path)]
    assert stamps == ["format_version: 1", "format_version: 2"]
    assert train(tmp_path, "--resume") == 2
