"""Print what designing for real elements gains, on channels that training never saw.

Usage: python train/score_surfaces.py
"""

import itertools

import torch

from irs_torch import FewBit, LossySurface, Problem, TabulatedSurface, load_scenario, make_solver

SAMPLES, SEED = 200, 2026
UNFOLDED, LBFGS = make_solver("unfolded"), make_solver("lbfgs")


def lossy() -> None:
    print("| Scenario | Ideal phases on these elements | `unfolded` | `lbfgs` |\n|---|---|---|---|")
    surface = LossySurface()
    for name in ("paper", "los", "small", "low-snr"):
        scenario = load_scenario(name)
        link = scenario.sample(SAMPLES, SEED), scenario.power
        blind = surface.coefficients(LBFGS(*link).theta.angle())
        rates = [Problem.of(*link).modes(blind).rate]
        rates += [solver(*link, surface=surface).se for solver in (UNFOLDED, LBFGS)]
        print(f"| `{name}` | {' | '.join(f'{rate.mean():.2f}' for rate in rates)} |")


def bits() -> None:
    link = load_scenario("paper").sample(SAMPLES, SEED), 10.0
    print("\n| Bits | Plain rounding | `bits=` |\n|---|---|---|")
    for count in (1, 2, 3):
        solvers = FewBit(UNFOLDED, count, offsets=1, sweeps=0), FewBit(UNFOLDED, count)
        print(f"| {count} | {' | '.join(f'{each(*link).se.mean():.2f}' for each in solvers)} |")
    print(f"| Any phase | | {UNFOLDED(*link).se.mean():.2f} |\n")


def two_states() -> None:
    link = load_scenario("small").sample(SAMPLES, SEED), 10.0
    for states in ((1, -1), (0.9, -0.7 + 0.2j)):
        every = torch.tensor(list(itertools.product(states, repeat=10)), dtype=torch.complex64)
        best = Problem.of(*link).modes(every[:, None]).rate.amax(0).mean()
        found = UNFOLDED(*link, surface=TabulatedSurface(states)).se.mean()
        print(f"States {states} on 10 elements: {1 - found / best:.2%} under exhaustive search")


if __name__ == "__main__":
    with torch.no_grad():
        lossy()
        bits()
        two_states()
