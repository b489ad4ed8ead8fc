"""Score designs from received powers alone: the loss in dB against the best setting.

Each link is Rayleigh, with four random patterns for each element and 0.5 dB of noise. The direct
link's amplitude is in units of the surface's at random phases. The best setting is found exactly.
"""

import argparse
from itertools import product

import numpy as np
import torch

from irs_torch import Observations, make_estimator, random_patterns

DIRECT = (0, 0.3, 1, 2, 3, 5, 10)
ESTIMATORS = ("power", "sample-mean")


def best_setting(table: np.ndarray, bits: int) -> np.ndarray:
    """Every element turns towards one common phase, and only finitely many of those differ."""
    step = 2 * np.pi / 2**bits
    edges = np.sort(
        (np.angle(table[1:, None]) + step * (np.arange(2**bits) + 0.5)).ravel() % (2 * np.pi)
    )
    aims = (edges + np.append(edges[1:], edges[0] + 2 * np.pi)) / 2
    settings = np.exp(1j * step * np.round((aims[:, None] - np.angle(table[1:])) / step))
    return settings[abs(table[0] + settings @ table[1:]).argmax()]


def losses(elements: int, bits: int, direct: float, count: int, seed: int) -> np.ndarray:
    """``[estimators, count]``."""
    stream = np.random.default_rng([seed, elements, bits, int(10 * direct)])
    tables = stream.normal(size=(count, 1 + elements, 2)) @ [1, 1j]
    tables[:, 0] *= direct * np.linalg.norm(tables[:, 1:], axis=-1) / abs(tables[:, 0])
    patterns = random_patterns(4 * elements, elements, int(stream.integers(2**31)), bits=bits)
    fields = torch.from_numpy(tables[:, :1] + tables[:, 1:] @ patterns.numpy().T)
    seen = Observations(fields[..., None, None], patterns, 0).powers(0.5, seed)

    def gains(known: np.ndarray) -> np.ndarray:
        settings = np.array([best_setting(table, bits) for table in known])
        return 20 * np.log10(abs(tables[:, 0] + (settings * tables[:, 1:]).sum(-1)))

    estimates = (make_estimator(name)(seen) for name in ESTIMATORS)
    found = [np.hstack([each.direct[:, 0], each.cascade[..., 0, 0]]) for each in estimates]
    return gains(tables) - np.array([gains(each) for each in found])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=20, help="for each entry of the table")
    parser.add_argument("--elements", type=int, nargs="+", default=[64, 256])
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print("Mean loss of power (its worst link) / mean loss of sample-mean\n")
    print(
        "| Elements, bits |", " | ".join(map(str, DIRECT)), "|\n|---" + "|---" * len(DIRECT) + "|"
    )
    for elements, bits in product(given.elements, (1, 2)):
        rows = (losses(elements, bits, direct, given.links, given.seed) for direct in DIRECT)
        cells = [
            f"{ours.mean():.2f} ({ours.max():.1f}) / {usual.mean():.1f}" for ours, usual in rows
        ]
        print(f"| {elements}, {bits} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
