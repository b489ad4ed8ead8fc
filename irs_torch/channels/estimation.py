"""Imperfect channel estimates, as in the paper's equation (19)."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import check_number
from irs_torch.numerics.linalg import squared_magnitude
from irs_torch.numerics.randomness import complex_normal, random_stream, resolve_seed
from irs_torch.numerics.units import from_db

Seeds = int | Sequence[int]
"""One seed for a batch, or one for each sample along its first axis."""


def estimate_channels(
    channels: Channels,
    *,
    nmse_db: float | None = None,
    delta: float | None = None,
    seed: int | None = None,
) -> Channels:
    """Imitate an estimate by adding white Gaussian error to each link.

    Give the error's size as either ``nmse_db`` or ``delta``.

    Each subcarrier's or user's matrix gets an error of its own, relative to its own power. So does
    each element's matrix in cascaded channels.

    Args:
        nmse_db: the power of the error over that of the link, in dB.
        delta: the paper's δ. Each entry's error has the variance δ ‖H‖²_F / √(rows · columns).
        seed: the seed of the error. By default one is drawn from PyTorch's generator.
    """
    return estimate_links(as_channels(channels), resolve_seed(seed), nmse_db, delta)


def estimate_links(
    channels: Channels, seed: Seeds, nmse_db: float | None = None, delta: float | None = None
) -> Channels:
    return type(channels)(*(
        estimate_matrix(link, nmse_db=nmse_db, delta=delta, seed=seed, name=name)
        for name, link in channels._asdict().items()
    ))  # fmt: skip


def estimate_matrix(
    matrix: Tensor, *, nmse_db: float | None, delta: float | None, seed: Seeds, name: str
) -> Tensor:
    """The matrix plus an error. Calls with different names draw independent errors."""
    nmse = relative_error(matrix.shape[-2:].numel(), nmse_db=nmse_db, delta=delta)
    power = squared_magnitude(matrix.detach().to(torch.cdouble)).mean((-2, -1), keepdim=True)
    seeds, shape = (
        (seed, matrix.shape[1:]) if isinstance(seed, Sequence) else ([seed], matrix.shape)
    )
    draws = [complex_normal(random_stream(each, f"{name} error"), tuple(shape)) for each in seeds]
    error = np.stack(draws).reshape(matrix.shape)
    scaled = torch.as_tensor(error, device=matrix.device) * (nmse * power).sqrt()
    return matrix + scaled.to(matrix.dtype)


def relative_error(
    entries: int, *, nmse_db: float | None = None, delta: float | None = None
) -> float:
    """The error's power over that of a matrix with so many entries."""
    if nmse_db is not None and delta is None:
        return from_db(nmse_db, "nmse_db")
    if delta is None or nmse_db is not None:
        raise ValueError("give the estimation error as either nmse_db or delta")
    if check_number("delta", delta) < 0:
        raise ValueError(f"delta must not be negative, got {delta}")
    return delta * math.sqrt(entries)
