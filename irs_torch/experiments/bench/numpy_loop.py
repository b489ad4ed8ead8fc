"""The yardstick: Algorithm 1 as printed, in NumPy, one channel at a time.

It is what a careful reader of the paper would write. It forms no Mi×Mi matrix, computes nothing
twice, checks no input and keeps no history. The printed form needs complex128.
"""

import math

import numpy as np
import torch

from irs_torch.channels.links import Channels

Links = tuple[np.ndarray, np.ndarray, np.ndarray]


def as_arrays(channels: Channels) -> list[Links]:
    """H2, Hm and H1 of each channel of a batch, converted before any clock starts."""
    direct, to_irs, from_irs = (link.numpy() for link in channels.to("cpu", torch.complex128))
    return list(zip(direct, to_irs, from_irs, strict=True))


def solve_each(
    channels: list[Links], power: float, iterations: int
) -> list[tuple[np.ndarray, float]]:
    """θ and its spectral efficiency for each channel, with unit noise and min(Mt, Mr) streams."""
    return [_solve_one(*links, power, iterations) for links in channels]


def _solve_one(
    h2: np.ndarray,
    hm: np.ndarray,
    h1: np.ndarray,
    power: float,
    iterations: int,
    tau: float = 1e-3,
    rho: float = 1.0,
) -> tuple[np.ndarray, float]:
    c, identity = power / min(h2.shape), np.eye(len(h2))
    h1_conj, hm_adjoint = h1.conj(), hm.conj().T
    theta = previous = np.ones(len(hm), complex)
    z, d = np.zeros_like(identity, complex), 0.0
    h = h2 + h1 @ hm
    for _ in range(iterations):
        g = water_filled(h, c)
        f = h @ g
        shifted = identity + c * f @ f.conj().T - z
        values, w = np.linalg.eigh(shifted)
        y = (w * ((values + np.sqrt(values**2 + 4 / rho)) / 2)) @ w.conj().T
        gradient = -2 * c * (h1_conj * ((y - shifted) @ f @ g.conj().T @ hm_adjoint)).sum(0)
        d = (1 + math.sqrt(1 + 4 * d**2)) / 2
        moved = theta + (d - 1) / d * (theta - previous) - gradient / tau
        theta, previous = moved / np.abs(moved), theta
        h = h2 + (h1 * theta) @ hm
        f = h @ g
        z = z + y - identity - c * f @ f.conj().T
    f = h @ water_filled(h, c)
    return theta, float(np.linalg.slogdet(identity + c * f @ f.conj().T)[1]) / math.log(2)


def water_filled(h: np.ndarray, c: float) -> np.ndarray:
    _, singular, vh = np.linalg.svd(h, full_matrices=False)
    floors, streams = 1 / (c * singular**2), len(singular)
    for active in range(streams, 0, -1):
        level = (streams + floors[:active].sum()) / active
        if level > floors[active - 1]:
            break
    return vh.conj().T * np.sqrt(np.maximum(level - floors, 0))
