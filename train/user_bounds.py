"""A rate that a good precoder for several users must reach, worked out in NumPy alone."""

from itertools import combinations

import numpy as np


def zero_forcing_rate(
    channel: np.ndarray, weights: np.ndarray, most: int | None = None
) -> np.ndarray:
    """The weighted rate ``[N]`` of the best set of users, when none of them hears another.

    Each user is served in the null space of the others' channels, and the power is water-filled.

    Args:
        channel: √(P / σ²) Hᵤ, ``[N, U, Mr, Mt]``.
        weights: ``[N, U]``.
        most: users in a set. With 1, this is the rate of the best single user.
    """
    count, users, receive, transmit = channel.shape
    best = np.zeros(count)
    for size in range(1, min(most or users, users, (transmit - 1) // receive + 1) + 1):
        for served in map(list, combinations(range(users), size)):
            gains = [_free_gains(channel, u, [v for v in served if v != u]) for u in served]
            widths = np.repeat(weights[:, served], min(receive, transmit), -1)
            best = np.maximum(best, _water_filled(np.concatenate(gains, -1), widths))
    return best


def _free_gains(channel: np.ndarray, user: int, others: list[int]) -> np.ndarray:
    heard = channel[:, others].reshape(len(channel), -1, channel.shape[-1])
    basis = np.linalg.qr(heard.conj().swapaxes(-1, -2)).Q
    free = channel[:, user] - channel[:, user] @ basis @ basis.conj().swapaxes(-1, -2)
    return np.linalg.svd(free, compute_uv=False) ** 2


def _water_filled(gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The largest Σ w log2(1 + p gain) for Σ p = 1, by bisection on the water level."""
    floors = 1 / np.maximum(gains, 1e-30)
    low, high = np.full((len(gains), 1), 1e-6), np.full((len(gains), 1), 1e24)
    for _ in range(60):
        level = np.sqrt(low * high)
        overflows = np.maximum(weights * level - floors, 0).sum(-1, keepdims=True) > 1
        low, high = np.where(overflows, low, level), np.where(overflows, level, high)
    return (weights * np.log2(1 + np.maximum(weights * low - floors, 0) * gains)).sum(-1)
