"""Print how near unfolded comes to L-BFGS for each objective, on random settings.

Usage: python train/score_objectives.py [--seed N] [--settings N] [--only OBJECTIVE ...]

A quarter of the settings have a pure line of sight to the surface, and about a third have more
users than antennas. No setting comes from the mix that the layers were trained on.
"""

import argparse
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from irs_torch import (
    Channels,
    EnergyEfficiency,
    LeastPower,
    MultiUserScenario,
    Secrecy,
    Solver,
    make_solver,
)
from irs_torch.numerics.randomness import derive_seed, random_stream

SAMPLES = 8


class Case(NamedTuple):
    channels: Channels
    power: float

    def values(self, solver: Solver, objective: Any) -> Tensor:
        with torch.no_grad():
            return solver(self.channels, self.power, objective=objective).value.double()


def random_case(seed: int, index: int) -> Case:
    stream = random_stream(seed, "objective case", index)
    elements = int(stream.choice([16, 32, 64]))
    direct_db, snr_db, factor_db = stream.uniform((-25, 0, -5), (5, 25, 15))
    scenario = MultiUserScenario(
        users=int(stream.choice([2, 3, 4, 4, 6])),
        transmit_antennas=int(stream.choice([2, 4, 4, 8])),
        receive_antennas=int(stream.choice([1, 1, 1, 2])),
        elements=elements,
        rician_factor_db=(factor_db, 300 if index % 4 == 0 else factor_db, factor_db),
        steering="unit-modulus",
        gain_db=(direct_db, 0, -10 * math.log10(elements)),
        spread_db=10,
    )
    channels = scenario.sample(SAMPLES, derive_seed(seed, "objective channels", index))
    return Case(channels, 10 ** (snr_db / 10) / (1 + 10 ** (direct_db / 10)))


def least_power(case: Case) -> LeastPower:
    """A target that every channel can reach: most of the lowest rate that the worst one has."""
    lowest = case.values(make_solver("lbfgs", iterations=20), "min-rate").min()
    return LeastPower(0.7 * lowest.item())


OBJECTIVES: dict[str, Callable[[Case], Any]] = {
    "min-rate": lambda case: "min-rate",
    "proportional-fair": lambda case: "proportional-fair",
    "least-power": least_power,
    "secrecy": lambda case: Secrecy([0]),
    "energy-efficiency": lambda case: EnergyEfficiency(case.power / 4, 0.5),
    "own": lambda case: lambda rates: rates.sqrt().sum(-1),
}


def nearness(fast: Tensor, converged: Tensor, is_power: bool) -> float:
    """The mean value in percent, or for a power, the mean excess in dB."""
    if is_power:
        return 10 * (fast / converged).log10().mean().item()
    return 100 * (fast.mean() / converged.mean()).item()


def main(seed: int, count: int, names: list[str]) -> None:
    solvers = make_solver("unfolded"), make_solver("lbfgs", tolerance=1e-6)
    print("| Objective | Median | Worst |\n|---|---|---|")
    for name in names:
        scores, is_power = [], name == "least-power"
        for index in range(count):
            objective = OBJECTIVES[name](case := random_case(seed, index))
            fast, converged = (case.values(solver, objective) for solver in solvers)
            scores.append(nearness(fast, converged, is_power))
        row = "{:.2f} dB | {:.2f} dB" if is_power else "{:.1f}% | {:.1f}%"
        worst = max(scores) if is_power else min(scores)
        print(f"| {name} | {row.format(np.median(scores), worst)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--settings", type=int, default=40)
    parser.add_argument("--only", nargs="+", choices=OBJECTIVES, default=list(OBJECTIVES))
    flags = parser.parse_args()
    main(flags.seed, flags.settings, flags.only)
