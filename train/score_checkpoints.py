"""Print each checkpoint's mean SE as a percentage of L-BFGS's, on channels it never saw.

Usage: python train/score_checkpoints.py [NAME_OR_FILE ...]
"""

import math
import sys

import torch

from irs_torch import RicianScenario, load_pretrained, load_scenario, make_solver
from irs_torch.io.checkpoints import shipped_checkpoints

SAMPLES, SEED = 300, 2026
SUITE = ("paper", "large", "small", "low-snr", "los", "strong-direct", "rayleigh-4x4")
# A name, its scenario, the streams, and the number of channels.
CASES: list[tuple[str, RicianScenario, int | None, int]] = [
    *((name, load_scenario(name), None, SAMPLES) for name in SUITE),
    ("Mt 64, Mr 8, Mi 600", RicianScenario(64, 8, 600), None, SAMPLES // 10),
    ("Mt 4, Mr 8", RicianScenario(4, 8), None, SAMPLES),
    ("two streams", RicianScenario(), 2, SAMPLES),
    ("blocked direct link", RicianScenario(gain_db=(-math.inf, 0, 0)), None, SAMPLES),
]


@torch.no_grad()
def main(names: list[str]) -> None:
    solvers = [make_solver("lbfgs"), *map(load_pretrained, names)]
    print(f"| Scenario | lbfgs, bit/s/Hz | {' | '.join(names)} |\n{'|---' * (len(names) + 2)}|")
    for name, scenario, streams, samples in CASES:
        channels = scenario.sample(samples, seed=SEED)
        best, *others = (s(channels, scenario.power, streams=streams).se.mean() for s in solvers)
        print(f"| {name} | {best:.2f} | {' | '.join(f'{100 * se / best:.2f}' for se in others)} |")


if __name__ == "__main__":
    main(sys.argv[1:] or shipped_checkpoints())
