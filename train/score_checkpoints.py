"""Print each checkpoint's mean SE as a percentage of L-BFGS's, on channels it never saw.

Usage: python train/score_checkpoints.py [NAME_OR_FILE ...] [--seed N] [--settings N]
"""

import argparse
import math
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch import RicianScenario, Solver, load_pretrained, load_scenario, make_solver
from irs_torch.channels.scenario import Scenario
from irs_torch.io.checkpoints.files import shipped_checkpoints
from irs_torch.numerics.randomness import random_stream

ONE_USER = [name for name in shipped_checkpoints() if not name.startswith("multi-user")]
PURE_SIGHT_DB = 300.0
SUITE = ("paper", "large", "small", "low-snr", "los", "strong-direct", "rayleigh-4x4")


class Setting(NamedTuple):
    scenario: Scenario
    streams: int | None = None
    samples: int = 300
    description: str = ""


CHOSEN = {
    **{name: Setting(load_scenario(name)) for name in SUITE},
    "Mt 64, Mr 8, Mi 600": Setting(RicianScenario(64, 8, 600), samples=30),
    "Mt 4, Mr 8": Setting(RicianScenario(4, 8)),
    "two streams": Setting(RicianScenario(), streams=2),
    "blocked direct link": Setting(RicianScenario(gain_db=(-math.inf, 0, 0))),
    "2×2, Mi 64": Setting(RicianScenario(2, 2, 64)),
    **{f"{n}×{n}, Mi 100": Setting(RicianScenario(n, n)) for n in (4, 8, 12)},
    "Mt 16, Mr 4, Mi 4096": Setting(RicianScenario(elements=4096), samples=30),
}


def random_setting(seed: int, index: int) -> Setting:
    """Sizes are log-uniform, and a third of the links are square."""
    stream = random_stream(seed, "setting", index)

    def size(low: int, high: int) -> int:
        return round(math.exp(stream.uniform(math.log(low), math.log(high))))

    receive, elements = size(1, 16), size(4, 4096)
    transmit = receive if index % 3 == 0 else size(1, 64)
    most = min(transmit, receive)
    streams = most if stream.random() < 0.5 else int(stream.integers(most)) + 1
    factors = [-math.inf, stream.uniform(-10, 30), PURE_SIGHT_DB]
    factor = float(stream.choice(factors, p=[0.2, 0.65, 0.15]))
    # The direct link and the SNR are relative to what the surface gives at random phases.
    direct = 0.0 if stream.random() < 0.2 else elements * 10 ** (stream.uniform(-30, 30) / 10)
    scenario = RicianScenario(
        transmit, receive, elements, factor, "unit-modulus",
        gain_db=(10 * math.log10(direct) if direct else -math.inf, 0, 0),
        snr_db=stream.uniform(-20, 50) - 10 * math.log10(direct + elements),
    )  # fmt: skip
    description = (
        f"Mt {transmit}, Mr {receive}, Mi {elements}, Ms {streams}, Rician factor {factor:.0f} dB, "
        f"direct link {direct / elements:.2g} times the surface's, P/σ² {scenario.snr_db:.0f} dB"
    )
    return Setting(scenario, streams, 24, description)


@torch.no_grad()
def rates(solvers: list[Solver], setting: Setting, seed: int) -> Tensor:
    """``[solvers, samples]``."""
    channels, power = setting.scenario.sample(setting.samples, seed), setting.scenario.power
    return torch.stack([solver(channels, power, streams=setting.streams).se for solver in solvers])


def score_chosen(solvers: list[Solver], names: list[str], seed: int) -> None:
    _header(["Scenario", "lbfgs, bit/s/Hz", *names])
    for name, setting in CHOSEN.items():
        means = rates(solvers, setting, seed).mean(-1)
        _row(name, torch.cat([means[:1], 100 * means[1:] / means[0]]))


def score_random(solvers: list[Solver], names: list[str], seed: int, count: int) -> None:
    settings = [random_setting(seed, index) for index in range(count)]
    found = torch.stack([rates(solvers, each, seed + k) for k, each in enumerate(settings)], 1)
    means = 100 * found[1:].mean(-1) / found[0].mean(-1)
    singles = (100 * found[1:] / found[0]).flatten(1)
    _header([f"{count} random settings", *names])
    _row("Median setting", means.quantile(0.5, -1))
    _row("Fifth percentile of settings", means.quantile(0.05, -1))
    _row("Worst setting", means.amin(-1))
    _row("Fifth percentile of single channels", singles.quantile(0.05, -1))
    print()
    for name, worst in zip(names, means.argmin(-1).tolist(), strict=True):
        print(f"Worst for {name}: {settings[worst].description}")


def _header(cells: list[str]) -> None:
    print(f"\n| {' | '.join(cells)} |\n{'|---' * len(cells)}|")


def _row(name: str, values: Tensor) -> None:
    print(f"| {name} | {' | '.join(f'{value:.2f}' for value in values)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=ONE_USER)
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--settings", type=int, default=200)
    flags = parser.parse_args()
    entrants = [make_solver("lbfgs"), *map(load_pretrained, flags.names)]
    score_chosen(entrants, flags.names, flags.seed)
    score_random(entrants, flags.names, flags.seed, flags.settings)
