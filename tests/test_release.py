"""The wheel, installed and used outside the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# One process for everything, since importing PyTorch takes longer than the work.
SCRIPT = """
import json, sys
from importlib.metadata import distribution

if sys.argv.pop(1) != "fast":
    sys.modules["numba"] = None  # as if that extra were not installed
import irs_torch, torch

(script,) = distribution("irs-torch").entry_points
for command in sys.argv[1:]:
    assert script.load()(command.split()) == 0, command
with torch.no_grad():  # the kernel records no gradient, and the commands spare small jobs from it
    solution = irs_torch.load_pretrained("general-k10")(irs_torch.load_channels("in.mat"), 10.0)
history, fused = solution.history.mean(0).tolist(), "irs_torch.solvers.fused.kernel" in sys.modules
print(json.dumps({"home": irs_torch.__file__, "history": history, "fused": fused}))
"""

FEW_PILOTS = """
scenario: pilots
parameter: pilots
values: [3]
fixed: {pilot_snr_db: 15, elements: 4}
samples: 2
methods: [{method: random, estimator: lmmse}]
"""


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_the_data_inside_one_package(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    data = [*ROOT.glob("configs/*/*.yaml"), *ROOT.glob("checkpoints/*.safetensors")]
    assert {f"irs_torch/{path.relative_to(ROOT).as_posix()}" for path in data} < names
    assert {"irs_torch/py.typed", "irs_torch/checkpoints/general-k10.safetensors"} < names
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"irs_torch"}


@pytest.mark.parametrize("extra", ["none", "fast"])
def test_the_installed_wheel_runs_without_the_checkout(wheel, extra, tmp_path):
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    commands = [
        "compare --samples 4 --iterations 3 --out compared",
        "generate --samples 3 --out in.mat",
        "solve in.mat --method unfolded --out solution.mat",
        "solve --scenario wideband --samples 2 --method unfolded --out wideband.npz",
        "solve --scenario multi-user --samples 2 --method unfolded --out users.npz",
        "train paper-k5 --trainer.max_steps 2 --out trained",
        "sweep few-pilots.yaml --out piloted",
        "sweep power-distance --samples 2 --out gallery",
    ]
    (tmp_path / "few-pilots.yaml").write_text(FEW_PILOTS)
    environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_OPT": "0"}  # it compiles sooner
    printed = python("-c", SCRIPT, extra, *commands, cwd=tmp_path, env=environment)
    report = json.loads(printed.splitlines()[-1])
    assert Path(report["home"]).is_relative_to(site)
    assert report["fused"] == (extra == "fast")
    assert report["history"][-1] > report["history"][0]
    solutions = ("solution.mat", "wideband.npz", "users.npz")
    folders = ("compared/convergence.png", "trained/solver.safetensors", "piloted/few-pilots.csv")
    for name in (*solutions, *folders, "gallery/power-distance.png"):
        assert (tmp_path / name).stat().st_size
