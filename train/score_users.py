"""Print each multi-user solver's mean rate as a percentage of L-BFGS's with restarts.

A last table holds them to zero forcing on the best set of users, where the users are alike.

Usage: python train/score_users.py [NAME_OR_FILE ...] [--seed N] [--settings N] [--tables TABLE ...]
"""

import argparse
import math
from typing import NamedTuple

import numpy as np
import torch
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

    The lines of sight lie within ``sector`` radians, so a narrow one makes the users alike. The
    users' gains differ by up to ``spread_db``, and their weights are random unless they are given.
    """

    users: int
    receive: int
    transmit: int
    elements: int
    snr_db: float
    rician_factor_db: float = -math.inf
    direct_db: float = -10.0
    sector: float = math.tau
    spread_db: float = 10.0
    weights: tuple[float, ...] = ()

    def __str__(self) -> str:
        factor = self.rician_factor_db
        sight = f", Rician {factor:.0f} dB" if math.isfinite(factor) else ""
        sight = f", sector of {math.degrees(self.sector):.0f}°" if self.sector < 2 else sight
        sizes = f"{self.users}×{self.receive}, {self.transmit}, {self.elements}"
        return f"{sizes}, {self.snr_db:.0f} dB{sight}"

    def draw(self, samples: int, seed: int) -> Trial:
        direct = self.elements * 10 ** (self.direct_db / 10)
        channels = MultiUserScenario(
            self.transmit, self.receive, self.elements, self.rician_factor_db, "unit-modulus",
            gain_db=(10 * math.log10(direct), 0, 0), users=self.users,
            spread_db=self.spread_db, angle_range=self.sector,
        ).sample(samples, seed)  # fmt: skip
        weights = random_stream(seed, "weights").uniform(0.5, 1.5, (samples, self.users))
        weights = np.tile(self.weights, (samples, 1)) if self.weights else weights
        return Trial(channels, 10 ** (self.snr_db / 10) / (direct + self.elements), weights)

    def means(self, solvers: list[Solver], samples: int, seed: int) -> list[float]:
        trial = self.draw(samples, seed)
        return [trial.solve(solver).se.mean().item() for solver in solvers]


def crowded(users: int, transmit: int, elements: int, factor_db: float, power_db: float) -> Setting:
    """The scenario with ``gain_db: [-15, 0, -15]`` and equal weights, at a P/σ² of ``power_db``."""
    snr_db, direct_db = power_db - 15 + 10 * math.log10(elements + 1), -10 * math.log10(elements)
    sizes = users, 1, transmit, elements
    return Setting(*sizes, snr_db, factor_db, direct_db, spread_db=12, weights=(1.0,) * users)


SAMPLES, FEW_SAMPLES = 100, 32
# Many of the varied settings do not suit the kernel, so their reference has fewer.
RESTARTS, FEW_RESTARTS = 15, 7
CROWDED = [
    crowded(5, 4, 24, 6, 15)._replace(weights=(3.0, 1.0, 1.0, 1.0, 1.0)),
    crowded(8, 4, 64, 6, 10),
    crowded(6, 8, 48, 12, 5),
    crowded(4, 4, 32, 10, 20),
]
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


def crowded_setting(seed: int, index: int) -> Setting:
    """Those of ``CROWDED``, and then random ones like them."""
    if index < len(CROWDED):
        return CROWDED[index]
    stream = random_stream(seed, "crowded setting", index)
    users = int(stream.integers(4, 9))
    transmit, elements = int(stream.integers(3, min(users + 2, 8) + 1)), stream.integers(16, 97)
    setting = crowded(users, transmit, int(elements), *stream.uniform((3, 0), (15, 20)).tolist())
    return setting._replace(weights=()) if index % 2 else setting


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


def print_chosen(trained: dict[str, Solver], seed: int) -> None:
    solvers = {"wmmse": make_solver("wmmse"), **trained, "lbfgs": make_solver("lbfgs")}
    solvers[f"lbfgs, {FEW_RESTARTS} restarts"] = make_solver("lbfgs", restarts=FEW_RESTARTS)
    reference = make_solver("lbfgs", restarts=RESTARTS)
    print(f"\n| Users × Mr, Mt, Mi, SNR | {RESTARTS} restarts, bit/s/Hz | {' | '.join(solvers)} |")
    print("|---" * (len(solvers) + 2) + "|")
    for setting in CHOSEN + CROWDED:
        best, *means = setting.means([reference, *solvers.values()], SAMPLES, seed)
        shares = " | ".join(f"{100 * mean / best:.1f}" for mean in means)
        print(f"| {setting} | {best:.2f} | {shares} |", flush=True)


def print_spread(
    title: str, settings: list[Setting], restarts: int, trained: dict[str, Solver], seed: int
) -> None:
    solvers = trained | {"lbfgs": make_solver("lbfgs")}
    run = [make_solver("lbfgs", restarts=restarts), *solvers.values()]
    means = torch.tensor([each.means(run, FEW_SAMPLES, seed) for each in settings])
    print(f"\n| {len(settings)} {title} settings, against {restarts} restarts ", end="")
    print(f"| Mean | Median | Fifth percentile | Worst | Worst setting |\n{'|---' * 6}|")
    for name, shares in zip(solvers, (100 * means[:, 1:] / means[:, :1]).T, strict=True):
        figures = shares.mean(), *(shares.quantile(q) for q in (0.5, 0.05, 0.0))
        cells = " | ".join(f"{figure:.2f}" for figure in figures)
        print(f"| {name} | {cells} | {settings[int(shares.argmin())]} |", flush=True)


def main(names: list[str], seed: int, count: int, tables: list[str]) -> None:
    trained = {name: load_pretrained(name) for name in names}
    if "chosen" in tables:
        print_chosen(trained, seed)
    for title, draw, restarts in (
        ("crowded", crowded_setting, RESTARTS),
        ("varied", random_setting, FEW_RESTARTS),
    ):
        if title in tables:
            print_spread(title, [draw(seed, i) for i in range(count)], restarts, trained, seed)
    if "bounds" in tables:
        print_bounds(trained[names[0]], seed)


if __name__ == "__main__":
    known = ["chosen", "crowded", "varied", "bounds"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["unfolded"])
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--settings", type=int, default=40)
    parser.add_argument("--tables", nargs="+", choices=known, default=known)
    flags = parser.parse_args()
    main(flags.names, flags.seed, flags.settings, flags.tables)
