"""Times whichever release is on the path. It uses only what release 0.3.0 has too.

It is run as a script, with a job's name and a number of channels. Each line of its input gives the
seconds to spend on a turn. It answers with the fastest time, the mean rate and its package's path.
"""

import json
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

import irs_torch

# For each job: the scenario and changes to it, and the solver and its options.
JOBS: dict[str, tuple[str, dict[str, Any], str, dict[str, Any]]] = {
    "fused": ("paper", {}, "unfolded", {"backend": "fused"}),
    "latency": ("paper", {}, "unfolded", {"backend": "fused"}),
    "training": ("paper", {}, "unfolded", {"backend": "torch"}),
    "users": ("multi-user", {}, "unfolded", {}),
    "lbfgs": ("paper", {}, "lbfgs", {}),
    "lbfgs for users": ("multi-user", {}, "lbfgs", {}),
    "bits": ("paper", {}, "unfolded", {"bits": 2}),
    "bits for users": ("multi-user", {}, "unfolded", {"bits": 2}),
    "wideband": ("wideband", {}, "unfolded", {}),
    "warm": ("multi-user", {}, "unfolded", {}),
    "two antennas": ("multi-user", {"receive_antennas": 2}, "unfolded", {}),
}


def prepared(job: str, count: int) -> Callable[[], torch.Tensor]:
    """The call to time, which returns the rates."""
    name, changes, method, options = JOBS[job]
    scenario, solver = (
        irs_torch.load_scenario(name, **changes),
        irs_torch.make_solver(method, **options),
    )
    channels = scenario.sample(count, seed=0)
    channels = channels.select(0) if job == "latency" else channels
    if job != "training":
        torch.set_grad_enabled(False)
        start = solver(channels, scenario.power / 2) if job == "warm" else None
        return lambda: solver(channels, scenario.power, theta0=start).se
    # A rate of zero does all of Adam's work and leaves the schedule where it is.
    optimiser = torch.optim.Adam(solver.parameters(), lr=0.0)

    def step() -> torch.Tensor:
        optimiser.zero_grad()
        rates = solver(channels, scenario.power).se
        (-rates.log().mean()).backward()
        optimiser.step()
        return rates.detach()

    return step


def main(job: str, count: str) -> None:
    call = prepared(job, int(count))
    rate = call().mean().item()
    for allowed in sys.stdin:
        times = [timeit.timeit(call, number=1)]
        deadline = time.perf_counter() + float(allowed) - times[0]
        while time.perf_counter() < deadline:
            times.append(timeit.timeit(call, number=1))
        print(json.dumps([min(times), rate, str(Path(irs_torch.__file__).parent)]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
