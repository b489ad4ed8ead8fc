"""What programs written for an earlier release import, and what importing costs."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "manifest", sorted(Path(__file__).parent.glob("*/names.txt")), ids=lambda path: path.parent.name
)
def test_every_module_and_public_name_still_imports(manifest):
    rows = [line.split(":") for line in manifest.read_text().splitlines() if line[0] != "#"]
    modules = [(import_module(path), names.split()) for path, names in rows]
    lost = [
        f"{m.__name__}.{name}" for m, names in modules for name in names if not hasattr(m, name)
    ]
    assert lost == [
        # A step inside the matching of a file's axes, which now go by name.
        "irs_torch.io.matching.layouts.move_batch_first",
        # A step inside the compiled kernel, which works on the kernel's own scratch arrays.
        "irs_torch.solvers.fused.updates.rate_of",
    ]


def test_a_solve_on_tensors_loads_no_heavy_library():
    program = """
import sys, irs_torch
names = [getattr(irs_torch, name) for name in irs_torch.__all__]
solver = irs_torch.make_solver("unfolded", backend="torch")
for scenario in ("small", "wideband"):
    solver(irs_torch.load_scenario(scenario).sample(2, seed=0), 10.0)
print(sorted({"lightning", "tensorboard", "matplotlib", "numba"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.strip() == "[]", run.stderr
