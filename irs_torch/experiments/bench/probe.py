"""Peak memory, measured in a fresh process, since a process's peak never comes down."""

import json
import re
import runpy
import subprocess
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import torch

from irs_torch.channels.links import Channels
from irs_torch.experiments.bench.setup import forward_and_backward
from irs_torch.io.configs.scenarios import load_scenario
from irs_torch.registry import make_solver
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.fused import FEWEST_FOR_JACOBI


def peak_bytes(job: str, **arguments: Any) -> int:
    """Run one of ``JOBS`` in a new interpreter."""
    command = [sys.executable, "-m", __name__, job, json.dumps(arguments)]
    child = subprocess.run(
        command, capture_output=True, encoding="utf-8", errors="replace", check=False
    )
    if child.returncode:
        cause = child.stderr.strip().rpartition("\n")[2] or f"exit status {child.returncode}"
        raise ValueError(
            f"measuring memory failed ({cause}); try --quick, or other sections with --only"
        )
    return int(child.stdout)


def _solve(batch: int, sizes: dict[str, Any], iterations: int, backend: str, device: str) -> int:
    """What the channels and their solution add to a process that has loaded all its code."""
    solver = ADMMAPG(iterations, backend=backend).to(device)  # type: ignore[arg-type]
    return _rise(solver, batch, sizes, device)


def _backward(batch: int, iterations: int, gradient: str, device: str) -> int:
    """Likewise, with the gradient of the rate in the channels."""
    solver = ADMMAPG(iterations, gradient=gradient).to(device)
    return _rise(partial(forward_and_backward, solver), batch, {}, device)


@torch.no_grad()
def _method(method: str, scenario: str, batch: int, sizes: dict[str, Any], device: str) -> int:
    return _rise(make_solver(method).to(device), batch, sizes, device, scenario)


def drawn(name: str, batch: int, sizes: dict[str, Any], device: str) -> tuple[Channels, float]:
    """A scenario's channels and its power. Beside its keys, ``sizes`` may give ``draws``."""
    scenario = load_scenario(name, **{key: size for key, size in sizes.items() if key != "draws"})
    if "draws" in sizes:
        return scenario.sample_draws(batch, sizes["draws"], 0, device=device), scenario.power
    return scenario.sample(batch, seed=0, device=device), scenario.power


def _rise(
    call: Callable[..., object], batch: int, sizes: dict[str, Any], device: str, name: str = "paper"
) -> int:
    def peak_after(changes: dict[str, Any], n: int) -> int:
        call(*drawn(name, n, changes, device))
        on_gpu = torch.device(device).type == "cuda"
        return torch.cuda.max_memory_allocated(device) if on_gpu else _resident_peak()

    # As many as make tensors load the compiled eigensolver, but tiny.
    tiny = {"elements": 1} | ({"draws": 1} if "draws" in sizes else {})
    loaded = peak_after(tiny, -(-FEWEST_FOR_JACOBI // drawn(name, 0, tiny, device)[0].inner_count))
    return peak_after(sizes, batch) - loaded


def _command(argv: list[str]) -> int:
    """The whole process's peak over ``irs-torch`` with these arguments."""
    sys.argv = ["irs-torch", *argv]
    try:
        with redirect_stdout(sys.stderr):
            runpy.run_module("irs_torch", run_name="__main__")
    except SystemExit as stop:
        if stop.code:
            raise
    return _resident_peak()


def _resident_peak() -> int:
    if sys.platform == "linux":
        # Linux's ru_maxrss starts at the parent's peak; VmHWM starts afresh.
        return 1024 * int(re.findall(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes())[0])
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    sys.exit("peak memory can be read only on Linux and macOS")


JOBS: dict[str, Callable[..., int]] = {
    "solve": _solve,
    "backward": _backward,
    "method": _method,
    "command": _command,
}

if __name__ == "__main__":
    print(JOBS[sys.argv[1]](**json.loads(sys.argv[2])))
