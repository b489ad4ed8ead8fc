import json
from pathlib import Path

import pytest
import safetensors
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

from irs_torch import ADMMAPG, RicianScenario, Solution, Solver, load_pretrained, save_pretrained
from irs_torch.cli import main
from irs_torch.io.checkpoints.files import read_checkpoint
from irs_torch.io.checkpoints.plugins import load_plugins
from irs_torch.training import ChannelDataModule
from irs_torch.training.board import ScheduleBoard
from irs_torch.training.rates import validation_rates

EXAMPLES = Path(__file__).parents[2] / "train"
PLUGIN = """
import torch
from torch import nn
from irs_torch import Solution, Solver

class Guess(Solver):
    any_surface = True  # which is untrue

    def __init__(self, width=4, gain=1.0):
        super().__init__()
        self.register_buffer("gain", torch.tensor(gain))
        self.net = nn.Sequential(
            nn.Linear(2, width), nn.BatchNorm1d(width), nn.Dropout(0.3), nn.Linear(width, 1)
        )

    def solve(self, problem):
        pull = problem.pull(problem.channel(problem.theta0)).sgn()
        seen = torch.view_as_real(pull).reshape(-1, 2).to(self.gain.dtype)
        angles = self.net(seen).reshape(pull.shape)
        return Solution.at(problem, self.gain * torch.exp(1j * angles).to(pull.dtype))
"""
CONFIG = """
solver: own:Guess
model: {width: 6}
data: {scenario: small, batch_size: 8, steps_per_epoch: 4, validation_samples: 16}
trainer: {max_steps: 12, enable_progress_bar: false}
"""
CHANNELS = RicianScenario(3, 2, 6).sample(4, seed=0)


@pytest.fixture(autouse=True)
def _own_files(in_an_empty_folder, short_ending):
    Path("own.py").write_text(PLUGIN)
    Path("own.yaml").write_text(CONFIG)


def train(folder, flags=""):
    return main(f"train own.yaml --out {folder} --plugin own.py {flags}".split())


def assert_same_weights(first, second):
    torch.testing.assert_close(
        read_checkpoint(first).weights, read_checkpoint(second).weights, rtol=0, atol=0
    )


def version(path):
    with safetensors.safe_open(path, "pt") as file:
        return json.loads(file.metadata()["irs_torch"])["format_version"]


def test_a_plugin_trains_and_its_files_load_only_with_the_class(capsys):
    assert train("run", "--json") == 0
    result = json.loads(capsys.readouterr().out)
    assert result["after"] > result["before"]
    guess = load_plugins(["own.py"])["own"].module.Guess
    data = ChannelDataModule(RicianScenario(elements=10), batch_size=8, validation_samples=16)
    for path in (result["export"], "run/best.ckpt"):
        with pytest.raises(ValueError, match=r"own:Guess.*solver=Guess"):
            load_pretrained(path)
        for supplied in (guess, guess(6)):
            solver = load_pretrained(path, solver=supplied)
            assert not solver.training
            se = validation_rates(solver, data.validation).mean().item()
            assert se == pytest.approx(read_checkpoint(path).validation["se"], rel=1e-5)
    assert version(result["export"]) == 2
    assert Path("run/config.yaml").read_text().startswith("format_version: 2\n")
    events = EventAccumulator("run/tensorboard").Reload()
    for tag in ("validation/se", "weights/net.3.bias", "weights_rms/net.0.weight"):
        assert len(events.Scalars(tag)) >= 3
    assert main(["inspect", result["export"], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["weights"]["net.0.weight"]["shape"] == [6, 2]


@pytest.mark.parametrize("precision", ["32-true", "64-true"])
def test_weights_and_dropout_follow_the_seed_across_a_resume(precision, monkeypatch):
    def interrupt(self, trainer, *_):
        if trainer.global_step == 6:
            raise KeyboardInterrupt

    flags = f"--trainer.precision {precision}"
    assert train("whole", flags) == 0
    torch.rand(3)
    with monkeypatch.context() as patch:
        patch.setattr(ScheduleBoard, "on_train_batch_start", interrupt)
        assert train("broken", flags) == 130
    assert train("broken", f"{flags} --resume") == 0
    assert_same_weights("whole/last.ckpt", "broken/last.ckpt")


def test_an_edited_plugin_does_not_resume(capsys):
    assert train("run", "--trainer.max_steps 4") == 0
    Path("own.py").write_text(PLUGIN.replace("0.3", "0.5"))
    assert train("run", "--resume") == 2
    assert "plugin's source changed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("config", "flags", "cause"),
    [
        (CONFIG, "", "needs --plugin own.py"),
        (CONFIG + "plugin: [own.py]", "", "not allowed"),
        (CONFIG, "--model.widht 3 --plugin own.py", "did you mean 'width'"),
        (CONFIG, "--model.gain 2.0 --plugin own.py", "passive surface"),
        (CONFIG, "--surface lossy --plugin own.py", "the surface cannot take"),
        (CONFIG, "--recompute true --plugin own.py", "IterativeSolver"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(config, flags, cause, capsys):
    Path("own.yaml").write_text(config)
    assert main(f"train own.yaml {flags}".split()) == 2
    assert cause in capsys.readouterr().err
    assert not Path("runs").exists()


def test_a_sweep_takes_an_export_with_its_plugin_and_notices_an_edit(capsys, monkeypatch):
    monkeypatch.setattr("irs_torch.experiments.sweeps.run.write_report", lambda *_: None)
    assert train("run") == 0
    Path("sweep.yaml").write_text(
        "{parameter: snr_db, values: [10], scenario: small, samples: 32, fixed: {iterations: 2},"
        " methods: [run/solver.safetensors, 'own:Guess']}"
    )
    assert main(["sweep", "sweep.yaml"]) == 2
    assert "add --plugin" in capsys.readouterr().err
    command = ["sweep", "sweep.yaml", "--json", "--plugin", "own.py"]
    assert main(command) == 0
    trained, untrained = (row["se"] for row in json.loads(capsys.readouterr().out))
    assert trained > untrained
    assert main(command) == 0  # the untrained weights are drawn alike, so it resumes
    Path("sweep.yaml").write_text(Path("sweep.yaml").read_text().replace(", 'own:Guess'", ""))
    assert main([*command, "--overwrite"]) == 0
    Path("own.py").write_text(PLUGIN + "# edited")
    assert main(command) == 2
    assert "plugins changed" in capsys.readouterr().err


class Turn(Solver):
    """It keeps ``shape`` under its own name, but not ``factor``."""

    def __init__(self, shape=(6,), factor=1.0):
        super().__init__()
        self.shape, self.doubled = shape, 2 * factor
        self.start = nn.Parameter(torch.randn(*shape, dtype=torch.complex128))
        self.tied = self.start

    def solve(self, problem):
        theta = problem.theta0 * torch.exp(1j * self.doubled * self.start.angle())
        return Solution.at(problem, theta.to(problem.theta0.dtype))


class Longer(ADMMAPG):
    def __init__(self, depth=3):
        super().__init__(depth, tau=0.05, learn=["tau"], backend="torch")


@pytest.mark.parametrize("make", [Turn, lambda: Turn((1,)), Longer])
def test_a_solver_saved_from_python_is_rebuilt_from_its_class(make):
    solver = make()
    save_pretrained("own.safetensors", solver)
    loaded = load_pretrained("own.safetensors", solver=type(solver))
    assert torch.equal(loaded(CHANNELS, 10.0).theta, solver(CHANNELS, 10.0).theta)


def test_an_argument_that_cannot_be_told_is_never_replaced_by_its_default():
    solver = Turn(factor=0.3)
    save_pretrained("unknown.safetensors", solver)
    save_pretrained("stated.safetensors", solver, arguments={"factor": 0.3})
    with pytest.raises(ValueError, match="does not record the arguments"):
        load_pretrained("unknown.safetensors", solver=Turn)
    for name, supplied in (("unknown", Turn(factor=0.3)), ("stated", Turn)):
        loaded = load_pretrained(f"{name}.safetensors", solver=supplied)
        assert torch.equal(loaded(CHANNELS, 10.0).theta, solver(CHANNELS, 10.0).theta)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solver": Longer}, "needs the Solver class Turn"),
        ({"solver": "own:Turn"}, "needs the Solver class Turn"),
        ({"solver": Turn, "shape": [3]}, r"shape \[6\] in the file"),
        ({"solver": Turn(), "factor": 2}, "already built"),
    ],
)
def test_a_class_that_does_not_fit_is_refused(options, cause):
    save_pretrained("own.safetensors", Turn())
    with pytest.raises(ValueError, match=cause):
        load_pretrained("own.safetensors", **options)


def test_built_in_solvers_are_still_written_as_version_1():
    save_pretrained("plain.safetensors", ADMMAPG(2))
    assert version("plain.safetensors") == 1


def test_the_step_network_beats_its_untrained_start_on_unseen_channels():
    plugin = EXAMPLES / "step_net.py"
    flags = "--out run --data.scenario small --data.validation_samples 32 --trainer.max_steps 40"
    flags += " --trainer.enable_progress_bar false"
    command = ["train", str(EXAMPLES / "step_net.yaml"), "--plugin", str(plugin)]
    assert main([*command, *flags.split()]) == 0
    step_net = load_plugins([plugin])["step_net"].module.StepNet
    trained = load_pretrained("run/solver.safetensors", solver=step_net)
    channels = RicianScenario(elements=10).sample(300, seed=2026)
    gain = trained(channels, 10.0).se - step_net()(channels, 10.0).se
    assert gain.mean() > 5 * gain.std() / len(gain) ** 0.5
