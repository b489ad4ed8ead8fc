"""Print the mean rate of unfolded as a percentage of L-BFGS's, on random settings of each surface.

Usage: python train/score_physics.py [--seed N] [--settings N] [--only SURFACE ...]
"""

import argparse
from collections.abc import Callable
from itertools import product

import numpy as np
from random_links import (
    Link,
    Stream,
    active,
    connected,
    coupled,
    dipoles,
    physical_link,
    quiet_active,
    star,
)

from irs_torch import Surface, make_solver
from irs_torch.numerics.randomness import derive_seed, random_stream
from irs_torch.training.sources import ScenarioMix

SAMPLES = 8
SURFACES: dict[str, list[Callable[[Link, Stream], Surface]]] = {
    "connected": [connected],
    "star": [star],
    "coupled": [coupled, dipoles],
    "active": [active, quiet_active],
}


def mixed_link(seed: int, index: int, samples: int) -> Link:
    """From the mix that the layers were trained on. Every other one has several users."""
    stream = random_stream(seed, "link", index)
    direct_db, snr_db = stream.uniform((-30, -10), (15, 30))
    elements = int(stream.choice([8, 16, 24, 36, 64]))
    mix = ScenarioMix(
        transmit_antennas=(1, 2, 4, 8),
        receive_antennas=(1, 1, 2) if index % 2 else (1, 2, 4),
        elements=(elements, elements),
        direct_db=(direct_db, direct_db),
        snr_db=(snr_db, snr_db),
        users=(2, 3, 4, 6) if index % 2 else None,
    )
    links, powers, _ = mix.draw(samples, derive_seed(seed, "channels", index))
    return Link(links, powers[0].item(), 1.0, powers[0].item())


def main(seed: int, count: int, names: list[str]) -> None:
    solvers = make_solver("unfolded"), make_solver("lbfgs", tolerance=1e-6)
    print("| Surface | Median | Worst | The worst setting |\n|---|---|---|---|")
    for name in names:
        percents = {}
        for draw_link, draw_surface, index in product(
            (mixed_link, physical_link), SURFACES[name], range(count)
        ):
            link = draw_link(seed, index, SAMPLES)
            surface = draw_surface(link, random_stream(seed, "surface", index))
            fast, converged = (link.solved(solver, surface).se.mean().item() for solver in solvers)
            percents[f"{draw_surface.__name__}, {draw_link.__name__} {index}"] = (
                100 * fast / converged
            )
        median, worst = np.median([*percents.values()]), min(percents, key=percents.__getitem__)
        print(f"| {name} | {median:.1f} | {percents[worst]:.1f} | {worst} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--settings", type=int, default=30)
    parser.add_argument("--only", nargs="+", choices=SURFACES, default=list(SURFACES))
    flags = parser.parse_args()
    main(flags.seed, flags.settings, flags.only)
