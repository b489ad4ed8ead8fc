"""The wheel, installed and used outside the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# One process for everything, since importing PyTorch takes longer than the work.
SESSION = """
import json, sys
from importlib.metadata import distribution

sys.modules["numba"] = None  # as if the `fast` extra were not installed
import irs_torch

(script,) = distribution("irs-torch").entry_points
for command in sys.argv[1:]:
    assert script.load()(command.split()) == 0, command
solution = irs_torch.load_pretrained("general-k10")(irs_torch.load_channels("in.mat"), 10.0)
print(json.dumps({"home": irs_torch.__file__, "history": solution.history.mean(0).tolist()}))
"""


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    offline = ["--no-isolation"] if find_spec("hatchling") else []
    python("-m", "build", "--wheel", *offline, "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_the_data_inside_one_package(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    data = [*ROOT.glob("configs/*/*.yaml"), *ROOT.glob("checkpoints/*.safetensors")]
    assert {f"irs_torch/{path.relative_to(ROOT).as_posix()}" for path in data} < names
    assert {"irs_torch/py.typed", "irs_torch/checkpoints/general-k10.safetensors"} < names
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"irs_torch"}


def test_the_installed_wheel_runs_without_the_checkout_or_numba(wheel, tmp_path):
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    commands = [
        "compare --samples 4 --iterations 3 --out compared",
        "generate --samples 3 --out in.mat",
        "solve in.mat --method unfolded --out solution.mat",
        "train paper-k5 --trainer.max_steps 2 --out trained",
    ]
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = python("-c", SESSION, *commands, cwd=tmp_path, env=environment)
    report = json.loads(printed.splitlines()[-1])
    assert Path(report["home"]).is_relative_to(site)
    assert report["history"][-1] > report["history"][0]
    for name in ("compared/convergence.png", "solution.mat", "trained/solver.safetensors"):
        assert (tmp_path / name).stat().st_size
