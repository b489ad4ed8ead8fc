"""Rates, constraints and bounds of each surface, worked out in NumPy without the package's code.

Every function takes one sample. Links are ``(direct, to_irs, from_irs)``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from irs_torch import ActiveSurface, ConnectedSurface, CoupledSurface, StarSurface

Array = np.ndarray
Links = Sequence[Array]


def response(surface: Any, theta: Array, user: int) -> Array:
    """The matrix between the links."""
    if isinstance(surface, ConnectedSurface):
        return block_diag(*theta)
    if isinstance(surface, StarSurface):
        return np.diag(theta[surface.sides[user]])
    if isinstance(surface, CoupledSurface):
        loop = np.diag(theta) @ surface.scattering.numpy()
        return np.linalg.inv(np.eye(len(theta)) - loop) @ np.diag(theta)
    return surface.response(theta) if hasattr(surface, "response") else np.diag(theta)


def rate_and_budget(
    surface: Any, kind: str, links: Links, theta: Array, precoder: Array, power: float, noise: float
) -> tuple[float, float]:
    """The sum over users or mean over subcarriers, and the power that the surface sends."""
    direct, to_irs, from_irs = links
    if kind == "narrowband":
        direct, from_irs, precoder = direct[None], from_irs[None], precoder[None]
    count, is_users = len(direct), kind == "multi-user"
    to_irs = np.broadcast_to(to_irs, (count, *to_irs.shape[-2:]))
    beams = precoder * np.sqrt(power / precoder.shape[-1] / (count if is_users else 1))
    own_noise, rates, budgets = getattr(surface, "noise", 0), [], []
    for k in range(count):
        between = response(surface, theta, k if is_users else 0)
        channel, amplified = direct[k] + from_irs[k] @ between @ to_irs[k], from_irs[k] @ between
        sent = list(beams) if is_users else [beams[k]]
        others = [channel @ each for j, each in enumerate(sent) if is_users and j != k]
        unwanted = np.hstack([np.sqrt(own_noise) * amplified, *others]) / np.sqrt(noise)
        heard = np.hstack([unwanted, channel @ beams[k] / np.sqrt(noise)])
        rates.append(_bits(heard) - _bits(unwanted))
        signal = np.linalg.norm(between @ to_irs[k] @ np.hstack(sent)) ** 2
        budgets.append(signal + own_noise * np.linalg.norm(between) ** 2)
    return float(np.sum(rates) if is_users else np.mean(rates)), float(np.mean(budgets))


def violation(surface: Any, theta: Array, budget: float) -> float:
    """How far θ is from what the surface can do."""
    if isinstance(surface, ConnectedSurface):
        errors = theta.conj().swapaxes(-1, -2) @ theta - np.eye(surface.group_size)
        return (abs(errors) + surface.reciprocal * abs(theta - theta.swapaxes(-1, -2))).max()
    if isinstance(surface, StarSurface):
        turned = abs((theta[0] * theta[1].conj()).real) * (surface.phases == "quadrature")
        return (abs((abs(theta) ** 2).sum(0) - 1) + turned).max()
    if isinstance(surface, ActiveSurface):
        return budget / surface.power - 1
    return abs(abs(theta) - 1).max()


def passivity_bound(surface: Any, kind: str, links: Links, snr: float) -> float:
    """A rate that no passive surface passes, even if the users decode together.

    The channel is [D₁ R] · diag(I, Φ) · [D₂; T] for any D = D₁ D₂, and the middle factor amplifies
    nothing. So the rate is at most that of the outer factors' singular values, paired in order.
    For one antenna at each end, a fully connected surface reaches this bound.
    """
    direct, to_irs, from_irs = links
    if kind == "multi-user":
        if isinstance(surface, StarSurface):  # each side has outputs of its own
            behind = np.array(surface.sides)[:, None, None]
            from_irs = np.concatenate([from_irs * (1 - behind), from_irs * behind], -1)
        direct, from_irs = np.vstack(list(direct)), np.vstack(list(from_irs))
    if isinstance(surface, CoupledSurface) and surface.links == "ports":
        direct, to_irs, from_irs = _as_radiated(
            surface.scattering.numpy(), direct, to_irs, from_irs
        )
    bands = zip(
        *(x if kind == "wideband" else [x] for x in (direct, to_irs, from_irs)), strict=True
    )
    gains = np.array([_paired_gains(*band) for band in bands])
    floors = np.sort(1 / np.maximum(snr * gains.ravel(), 1e-100))
    level = ((len(gains) + floors.cumsum()) / np.arange(1, len(floors) + 1)).min()
    return np.log2(np.maximum(level / floors, 1)).sum() / len(gains)


def best_with_dipoles(resistance: float, z_rt: complex, z_it: Array, z_ri: Array) -> float:
    """The largest |z_rt − Σ z_ri z_it / (z + jX)|. Each 1 / (z + jX) traces a circle."""
    spokes = z_ri * z_it / (2 * resistance)
    return abs(z_rt - spokes.sum()) + abs(spokes).sum()


def _bits(columns: Array) -> float:
    """log2 det(I + C Cᴴ)."""
    return np.log1p(np.linalg.svd(columns, compute_uv=False) ** 2).sum() / np.log(2)


def _paired_gains(direct: Array, to_irs: Array, from_irs: Array) -> Array:
    left, sizes, right = np.linalg.svd(direct, full_matrices=False)
    balance = np.sqrt(np.linalg.norm(from_irs, 2) / np.linalg.norm(to_irs, 2))
    outer = (
        np.hstack([left * np.sqrt(sizes) * balance, from_irs]),
        np.vstack([np.sqrt(sizes)[:, None] * right / balance, to_irs]),
    )
    first, second = (np.linalg.svd(each, compute_uv=False)[: len(sizes)] for each in outer)
    return (first * second) ** 2


def _as_radiated(scattering: Array, direct: Array, to_irs: Array, from_irs: Array) -> Links:
    """The links to the modes that the array radiates, between which it acts as a unitary matrix."""
    left, sizes, right = np.linalg.svd(scattering)
    scale = np.maximum(1 - sizes**2, 1e-14) ** -0.5
    to_irs = (left * scale) @ left.conj().T @ to_irs
    from_irs = from_irs @ (right.conj().T * scale) @ right
    return direct + from_irs @ scattering.conj().T @ to_irs, to_irs, from_irs
