"""An option means the same in every command that takes it."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from irs_torch import load_scenario, spectral_efficiency
from irs_torch.training import ChannelFile

pytestmark = pytest.mark.usefixtures("without_rendering")
SMALL = "--scenario small --samples 6 --seed 3"


def swept(cli, **config):
    Path("s.yaml").write_text(json.dumps({"scenario": "small", "seed": 3} | config))
    return cli.json("sweep s.yaml")


@pytest.mark.parametrize(("name", "size"), [("nmse_db", -5), ("delta", 0.1)])
def test_solve_on_estimates_agrees_with_compare_and_a_sweep(cli, name, size):
    error = f"--{name.replace('_', '-')} {size}"
    solved = cli.json(f"solve {SMALL} --method unfolded {error} --out s.npz")
    found = [solved[key]["mean"] for key in ("se", "se_no_irs")]
    compared = cli.json(f"compare {SMALL} --method unfolded no-irs {error}")["results"]
    rows = swept(cli, samples=6, parameter=name, values=[size], methods=["unfolded", "no-irs"])
    for others in (compared, rows):
        assert found == pytest.approx([each["se"] for each in others])
    assert solved["settings"][name] == size
    assert found[0] < cli.json(f"solve {SMALL} --method unfolded")["se"]["mean"]

    saved, channels = np.load("s.npz"), load_scenario("small").sample(6, seed=3)
    design = (torch.from_numpy(saved[key]) for key in ("theta", "precoder"))
    true = spectral_efficiency(channels, *design, 10.0).numpy()
    assert saved["se"] == pytest.approx(true)
    assert saved["history"] == pytest.approx(true[:, None])


def test_solve_on_estimates_takes_bits_and_several_users(cli):
    flags = "--scenario multi-user --samples 2 --method unfolded --bits 2 --nmse-db -10"
    solved = cli.json(f"solve {flags} --out s.mat")
    total = sum(user["weight"] * user["mean"] for user in solved["users"])
    assert total == pytest.approx(solved["se"]["mean"], rel=1e-5)
    assert "NMSE = -10 dB" in cli(f"solve {flags}").out


@pytest.mark.parametrize(
    "own", [{"estimator": "lmmse"}, {"estimator": "ls", "patterns": "dft", "bits": 2}]
)
def test_compare_from_pilots_agrees_with_a_sweep(cli, monkeypatch, own):
    monkeypatch.setattr("irs_torch.pilots.samples.LINKS", 200)
    Path("link.yaml").write_text("{transmit_antennas: 3, receive_antennas: 2, elements: 4}")
    flags = " ".join(f"--{name} {value}" for name, value in own.items())
    flags += " --scenario link.yaml --samples 24 --seed 3 --pilots 12 --pilot-snr-db 5"
    report = cli.json(f"compare {flags} --method unfolded random")
    rows = swept(
        cli, scenario="link.yaml", samples=24, parameter="pilots", values=[12],
        fixed={"pilot_snr_db": 5}, methods=[{"method": m} | own for m in ("unfolded", "random")],
    )  # fmt: skip
    for result, row in zip(report["results"], rows, strict=True):
        for key in ("se", "ci95", "difference", "difference_ci95"):
            assert result[key] == pytest.approx(row[key], rel=1e-5)
    assert (report["settings"]["pilots"], report["settings"]["estimator"]) == (12, own["estimator"])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare in.npz --estimator lmmse", "give their number with --pilots"),
        ("compare in.npz --pilots 20 --nmse-db -5", "--pilots or --nmse-db, not both"),
        ("compare in.npz --pilots 21", "multiple of 2"),
        ("compare in.npz --pilots 4", "with 4 pilots"),
        ("compare in.npz --pilots 4 --estimator lmmse", "channels that are not tested"),
        ("compare in.npz --pilots 20 --hedge --method no-irs", "only a reference"),
        ("solve in.npz --nmse-db nan", "--nmse-db"),
        ("solve in.npz --nmse-db -5 --delta 1", "either nmse_db or delta"),
        ("solve in.npz --patterns p --responses r --nmse-db -5", "an estimate already"),
    ],
)
def test_what_cannot_go_together_is_refused(cli, channels, command, message):
    assert message in cli(command, status=2).err
    assert not Path("runs").exists()


def test_a_channel_file_still_takes_its_keys_by_position():
    file = ChannelFile("a.mat", 3, 0.1, "Hd", "G", "Hr", "last", 1.0, None, "sionna", 0.3)
    assert (file.direct, file.batch_axis, file.max_gib) == ("Hd", "last", 1.0)
    assert (file.layout, file.test_share) == ("sionna", 0.3)


# The two edits of a contributor: the option's declaration, and the solvers' use of it.
WITH_AN_OPTION = """
import contextlib, io, json, sys
from importlib.machinery import SourceFileLoader

read = SourceFileLoader.get_data
def edited(self, path):
    text = read(self, path)
    text = text.replace(b"        seed: the", b"        gain: a trial.\\n        seed: the")
    field = b"    gain: float | None = keyword(check_number)\\n"
    return text.replace(b"    seed: int = 0\\n", field + b"    seed: int = 0\\n")
code = SourceFileLoader.get_code
SourceFileLoader.get_code = lambda self, name: (
    self.source_to_code(edited(self, self.path), self.path)
    if name == "irs_torch.experiments.options" else code(self, name)
)

from irs_torch import Solver
from irs_torch.cli import main
seen, forward = [], Solver.forward
def noting(self, *arguments, gain=None, **keywords):
    seen.append(gain)
    return forward(self, *arguments, **keywords)
Solver.forward = noting

import matplotlib.figure, irs_torch.training.run, irs_torch.training.data
matplotlib.figure.Figure.savefig = lambda _, path, **__: path.touch()
irs_torch.training.run.log_layers = lambda *_: None
irs_torch.training.data._TEST_BATCHES, irs_torch.training.data._TEST_SIZE = 1, 2
outcomes = []
for command in sys.argv[1:]:
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main([*command.split(), "--json"])
    outcomes.append([status, list(dict.fromkeys(seen)), json.loads(out.getvalue() or "null")])
    seen.clear()
print(json.dumps(outcomes))
"""


@pytest.mark.usefixtures("channels", "in_an_empty_folder")
def test_one_declaration_gives_every_command_an_option():
    Path("s.yaml").write_text("{file: in.npz, parameter: gain, values: [3, 4], methods: [no-irs]}")
    Path("t.yaml").write_text(
        "{gain: 5, model: {iterations: 1, learn: [tau]}, trainer: {max_steps: 1}, "
        "data: {scenario: small, batch_size: 2, validation_samples: 2}}"
    )
    commands = (
        "solve in.npz --method no-irs --gain 1",
        "compare in.npz --method no-irs --gain 2",
        "sweep s.yaml",
        "train t.yaml --out run",
        "train t.yaml --out run --gain 6 --resume",
        "solve in.npz --method run --gain nan",
        "solve in.npz --method run",
    )
    done = subprocess.run(
        [sys.executable, "-c", WITH_AN_OPTION, *commands], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    statuses, seen, printed = zip(*json.loads(done.stdout), strict=True)
    assert statuses == (0, 0, 0, 0, 2, 2, 0), done.stderr
    assert seen == ([1], [2], [3, 4], [5], [6], [], [None])
    assert [each["settings"]["gain"] for each in printed[:2]] == [1, 2]
    assert [row["gain"] for row in printed[2]] == [3, 4]
    assert "with another gain" in done.stderr
    assert "--gain 5" in printed[-1]["remarks"][0]
    assert "gain" not in printed[-1]["settings"]
