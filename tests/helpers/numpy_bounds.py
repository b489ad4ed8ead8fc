"""Rates and optima for one user, worked out in NumPy and SciPy without any of the package."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize


class Link(NamedTuple):
    """One channel. Each matrix has subcarriers as its first axis."""

    direct: np.ndarray
    to_irs: np.ndarray
    from_irs: np.ndarray

    def at(self, theta):
        return self.direct + (self.from_irs * theta[..., None, None, :]) @ self.to_irs

    @property
    def elements(self):
        return self.to_irs.shape[-2]


def each_link(channels):
    parts = [part.numpy().astype(complex) for part in channels]
    return [
        Link(*(matrix if matrix.ndim == 3 else matrix[None] for matrix in matrices))
        for matrices in zip(*parts, strict=True)
    ]


def _water_level(gains, total):
    floors = np.sort(1 / np.maximum(gains.reshape(*gains.shape[:-2], -1), 1e-100))
    return ((total + floors.cumsum(-1)) / np.arange(1, floors.shape[-1] + 1)).min(-1)


def capacity(channel, power):
    """The mean over the subcarriers, with water-filling over the modes of them all."""
    gains, subcarriers = np.linalg.svd(channel, compute_uv=False) ** 2, channel.shape[-3]
    level = _water_level(gains, power * subcarriers)[..., None, None]
    return np.log2(np.maximum(level * gains, 1)).sum((-2, -1)) / subcarriers


def path_gain(channel):
    return (abs(channel) ** 2).sum((-3, -2, -1))


def unit_circle(phases):
    return np.exp(1j * phases)


def lossy_curve(phases):
    """The published model at its published parameters."""
    return (0.8 * ((np.sin(phases - 0.43 * np.pi) + 1) / 2) ** 1.6 + 0.2) * unit_circle(phases)


def best_found(link, score, curve=unit_circle, starts=3):
    """The highest ``score(H)`` that SciPy's L-BFGS-B reaches from random phases."""
    nudges = 1e-6 * np.eye(link.elements + 1, link.elements, -1)

    def loss_and_slope(phases):
        losses = -np.log(score(link.at(curve(phases + nudges))))
        return losses[0], (losses[1:] - losses[0]) / 1e-6

    begun = np.random.default_rng(0).uniform(-np.pi, np.pi, (starts, link.elements))
    runs = (minimize(loss_and_slope, x, jac=True, method="L-BFGS-B", tol=1e-6) for x in begun)
    return np.exp(-min(run.fun for run in runs))


def best_of_all(link, states, power):
    """The capacity at the best of every choice of states."""
    return capacity(link.at(np.array(list(product(states, repeat=link.elements)))), power).max()


def aligned_gain(link):
    """The highest ‖H‖² where all paths are multiples of one matrix: their lengths add up."""
    paths = np.linalg.norm(link.from_irs, axis=-2) * np.linalg.norm(link.to_irs, axis=-1)
    return (np.linalg.norm(link.direct) + paths.sum()) ** 2
