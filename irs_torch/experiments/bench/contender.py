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

import torch

import irs_torch


def prepared(job: str, count: int) -> Callable[[], torch.Tensor]:
    """The call to time, which returns the rates."""
    scenario = irs_torch.load_scenario("multi-user" if job == "users" else "paper")
    channels = scenario.sample(count, seed=0)
    channels = channels.select(0) if job == "latency" else channels
    backend = {"users": "auto", "training": "torch"}.get(job, "fused")
    solver = irs_torch.make_solver("unfolded", backend=backend)
    if job != "training":
        torch.set_grad_enabled(False)
        return lambda: solver(channels, scenario.power).se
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
