"""One timing of whichever release is on the path. It uses only what release 0.3.0 has too.

It is run as a script, with a job's name, a number of channels and the seconds to spend. It prints
the fastest time, the mean rate and the package's folder.
"""

import json
import sys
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


def main(job: str, count: str, allowed: str) -> None:
    call = prepared(job, int(count))
    rate, times, spent = call().mean().item(), [], 0.0
    while spent < float(allowed):
        times.append(timeit.timeit(call, number=1))
        spent += times[-1]
    print(json.dumps([min(times), rate, str(Path(irs_torch.__file__).parent)]))


if __name__ == "__main__":
    main(*sys.argv[1:])
