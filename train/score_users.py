"""Print each multi-user solver's mean weighted sum rate as a percentage of L-BFGS's.

A last table holds them to zero forcing on the best set of users, where the users are alike.

Usage: python train/score_users.py [NAME_OR_FILE] [--seed N] [--settings N]
"""

import argparse
import math
import time
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from user_bounds import zero_forcing_rate

from irs_torch import (
    Channels,
    GeometricScenario,
    MultiUserScenario,
    Solution,
    Solver,
    load_pretrained,
    make_solver,
)
from irs_torch.numerics.randomness import random_stream


class Trial(NamedTuple):
    channels: Channels
    snr: float
    weights: np.ndarray

    @torch.no_grad()
    def solve(self, solver: Solver) -> Solution:
        return solver(self.channels, self.snr, weights=self.weights)

    def against_zero_forcing(self, solver: Solver) -> tuple[float, float]:
        """The mean and the worst channel, in percent of that bound at the solver's own θ."""
        found = self.solve(solver)
        channel = self.channels.to(torch.cdouble).effective(found.theta) * math.sqrt(self.snr)
        rates, bound = found.se.numpy(), zero_forcing_rate(channel.numpy(), self.weights)
        return 100 * rates.mean() / bound.mean(), 100 * (rates / bound).min()


class Setting(NamedTuple):
    """The SNR and the direct link are relative to what the surface gives at random phases.

    The lines of sight lie within ``sector`` radians, so a narrow one makes the users alike.
    """

    users: int
    receive: int
    transmit: int
    elements: int
    snr_db: float
    rician_factor_db: float = -math.inf
    direct_db: float = -10.0
    sector: float = math.tau

    def __str__(self) -> str:
        sight = ", line of sight" if self.rician_factor_db >= 10 else ""
        sight = f", sector of {math.degrees(self.sector):.0f}°" if self.sector < 2 else sight
        sizes = f"{self.users}×{self.receive}, {self.transmit}, {self.elements}"
        return f"{sizes}, {self.snr_db:.0f} dB{sight}"

    def draw(self, samples: int, seed: int) -> Trial:
        """With random weights, and 10 dB of spread among the users."""
        direct = self.elements * 10 ** (self.direct_db / 10)
        channels = MultiUserScenario(
            self.transmit, self.receive, self.elements, self.rician_factor_db, "unit-modulus",
            gain_db=(10 * math.log10(direct), 0, 0), users=self.users, spread_db=10,
            angle_range=self.sector,
        ).sample(samples, seed)  # fmt: skip
        weights = random_stream(seed, "weights").uniform(0.5, 1.5, (samples, self.users))
        return Trial(channels, 10 ** (self.snr_db / 10) / (direct + self.elements), weights)

    def run(self, solver: Solver, samples: int, seed: int) -> tuple[Tensor, float]:
        """The rates, and the CPU time."""
        trial, start = self.draw(samples, seed), time.process_time()
        return trial.solve(solver).se, time.process_time() - start


SAMPLES = 100
CHOSEN = [
    Setting(4, 1, 8, 100, 20),
    Setting(8, 1, 8, 64, 10),
    Setting(4, 2, 16, 100, 15),
    Setting(6, 1, 4, 64, 10),
    Setting(4, 1, 4, 100, 0, rician_factor_db=10),
]


def random_setting(seed: int, index: int) -> Setting:
    stream = random_stream(seed, "setting", index)
    users, transmit, elements = (
        round(math.exp(stream.uniform(math.log(low), math.log(high))))
        for low, high in ((2, 12), (2, 32), (8, 512))
    )
    levels = stream.uniform((-15, -10, -30), (30, 20, 15)).tolist()
    setting = Setting(users, int(stream.choice([1, 1, 2, 4])), transmit, elements, *levels)
    if index % 4 < 3:
        return setting
    sight_db, sector = stream.uniform((10, 0.05), (30, 0.6))
    return setting._replace(rician_factor_db=sight_db, sector=sector)


def alike_users(seed: int) -> dict[str, Trial]:
    trials = {}
    for users, receive in ((4, 1), (8, 1), (4, 2)):
        scenario = GeometricScenario(users=users, receive_antennas=receive, elements=64)
        channels, weights = scenario.sample(SAMPLES, seed), np.ones((SAMPLES, users))
        trials[f"{users}×{receive}, 8, 64, in free space"] = Trial(
            channels, scenario.power, weights
        )
    for users, transmit, snr_db in ((2, 4, 10), (4, 8, 20), (6, 4, 0), (8, 8, 30), (12, 4, 20)):
        setting = Setting(users, 1, transmit, 64, snr_db, 25, direct_db=10, sector=0.3)
        trials[str(setting)] = setting.draw(SAMPLES, seed)
    return trials


def print_bounds(unfolded: Solver, seed: int) -> None:
    names = ("no-irs", "random", "lbfgs", "wmmse")
    solvers = {"unfolded": unfolded} | {name: make_solver(name) for name in names}
    print(f"\n| Users × Mr, Mt, Mi, SNR | {' | '.join(solvers)} |\n{'|---' * 6}|")
    for label, trial in alike_users(seed).items():
        cells = ("{:.1f} ({:.1f})".format(*trial.against_zero_forcing(s)) for s in solvers.values())
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def main(name: str, seed: int, count: int) -> None:
    unfolded, earlier = load_pretrained(name), load_pretrained("multi-user-k20")
    reference, others = make_solver("lbfgs"), [make_solver("wmmse"), earlier, unfolded]
    print(
        "| Users × Mr, Mt, Mi, SNR | lbfgs, bit/s/Hz | wmmse | multi-user-k20 | unfolded |", end=""
    )
    print(f" lbfgs in as long | lbfgs, 7 restarts |\n{'|---' * 7}|")
    for setting in CHOSEN:
        setting.run(unfolded, SAMPLES, seed)  # so that compiling is not timed
        best, *runs = (setting.run(solver, SAMPLES, seed) for solver in (reference, *others))
        rival = _lbfgs_within(runs[-1][1], setting, seed)
        restarted = make_solver("lbfgs", restarts=7, tolerance=1e-4)
        runs += [setting.run(solver, SAMPLES, seed) for solver in (rival, restarted)]
        shares = " | ".join(f"{100 * se.mean() / best[0].mean():.1f}" for se, _ in runs)
        print(f"| {setting} | {best[0].mean():.2f} | {shares} |", flush=True)

    settings = [random_setting(seed, index) for index in range(count)]
    solvers = (reference, earlier, unfolded)
    means = torch.tensor([[each.run(s, 24, seed)[0].mean() for s in solvers] for each in settings])
    percents = 100 * means[:, 1:] / means[:, :1]
    print(f"\n| {count} random settings | multi-user-k20 | unfolded |\n|---|---|---|")
    for label, quantile in (("Median", 0.5), ("Fifth percentile", 0.05), ("Worst", 0.0)):
        print(f"| {label} | {' | '.join(f'{x:.1f}' for x in percents.quantile(quantile, 0))} |")
    print(f"\nWorst: {settings[int(percents[:, 1].argmin())]}")
    print_bounds(unfolded, seed)


def _lbfgs_within(seconds: float, setting: Setting, seed: int) -> Solver:
    """With as many iterations as fit, judged by the times of 10 and of 30."""
    short, long = (
        setting.run(make_solver("lbfgs", iterations=k), SAMPLES, seed)[1] for k in (10, 30)
    )
    return make_solver(
        "lbfgs", iterations=max(0, round(10 + 20 * (seconds - short) / (long - short)))
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", nargs="?", default="multi-user-v2-k20")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--settings", type=int, default=40)
    flags = parser.parse_args()
    main(flags.name, flags.seed, flags.settings)
