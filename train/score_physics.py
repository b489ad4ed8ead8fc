"""Print the mean rate of unfolded as a percentage of L-BFGS's, on random settings of each surface.

Usage: python train/score_physics.py [--seed N] [--settings N]
"""

import argparse
import math
from collections.abc import Callable

import numpy as np
import torch

from irs_torch import (
    ActiveSurface,
    Channels,
    ConnectedSurface,
    CoupledSurface,
    StarSurface,
    Surface,
    make_solver,
)
from irs_torch.numerics.randomness import complex_normal, derive_seed, random_stream
from irs_torch.training.sources import ScenarioMix

SAMPLES = 8
Stream = np.random.Generator


def connected(links: Channels, power: float, stream: Stream) -> Surface:
    sizes = [size for size in range(2, links.elements + 1) if links.elements % size == 0]
    return ConnectedSurface(int(stream.choice(sizes)), bool(stream.random() < 0.5))


def star(links: Channels, power: float, stream: Stream) -> Surface:
    sides = stream.integers(2, size=links.inner_sizes.get("U", 1)).tolist()
    return StarSurface(sides, str(stream.choice(["independent", "quadrature"])))


def coupled(links: Channels, power: float, stream: Stream) -> Surface:
    """A line of elements whose coupling fades with distance, of a strength from 0.1 to 0.95."""
    gaps = abs(np.subtract.outer(*[np.arange(links.elements)] * 2))
    matrix = complex_normal(stream, (links.elements,))[gaps] * (gaps > 0) / (1 + gaps) ** 2
    return CoupledSurface(stream.uniform(0.1, 0.95) * matrix / np.linalg.norm(matrix, 2))


def active(links: Channels, power: float, stream: Stream) -> Surface:
    """A budget for gains of 0 to 30 dB, and an SNR of 0 to 40 dB at each element."""
    gain, snr = 10 ** stream.uniform((0, 0), (3, 4))
    return ActiveSurface(gain * links.elements * power, power / snr)


SURFACES: list[Callable[[Channels, float, Stream], Surface]] = [connected, star, coupled, active]


def random_link(seed: int, index: int) -> tuple[Channels, float]:
    """Every other one has several users."""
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
    links, powers, _ = mix.draw(SAMPLES, derive_seed(seed, "channels", index))
    return links, powers[0].item()


@torch.no_grad()
def main(seed: int, count: int) -> None:
    solvers = make_solver("unfolded"), make_solver("lbfgs", tolerance=1e-6)
    print("| Surface | Median | Worst |\n|---|---|---|")
    for draw_surface in SURFACES:
        percents = []
        for index in range(count):
            links, power = random_link(seed, index)
            surface = draw_surface(links, power, random_stream(seed, "surface", index))
            fast, converged = (s(links, power, surface=surface).se.mean().item() for s in solvers)
            percents.append(100 * fast / converged if converged else math.nan)
        name = draw_surface.__name__
        print(f"| {name} | {np.median(percents):.1f} | {min(percents):.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--settings", type=int, default=30)
    flags = parser.parse_args()
    main(flags.seed, flags.settings)
