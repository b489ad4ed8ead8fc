"""The surfaces that have a formula of their own, with that formula worked out in NumPy alone."""

import numpy as np
from scipy.linalg import block_diag

from irs_torch import ActiveSurface, ConnectedSurface, CoupledSurface, StarSurface, Surface


class Squared(Surface):
    """Physics of a user's own, which is not linear in θ."""

    def channel(self, links, theta):
        return links.effective(theta + 0.3 * theta**2)


def scattering(elements, strength=0.7):
    matrix = np.random.default_rng(0).normal(size=(elements, elements, 2)) @ [1, 1j]
    return strength * (matrix + matrix.T) / np.linalg.norm(matrix + matrix.T, 2)


def surfaces(users=1, elements=6):
    sides = [(user + 1) % 2 for user in range(users)]
    return {
        "groups": ConnectedSurface(3, reciprocal=False),
        "reciprocal": ConnectedSurface(elements),
        "star": StarSurface(sides),
        "quadrature": StarSurface(sides, "quadrature"),
        "coupled": CoupledSurface(scattering(elements)),
        "active": ActiveSurface(40.0, 0.3),
        "own": Squared(),
    }


def response(surface, theta, user):
    """The matrix between the links."""
    if isinstance(surface, ConnectedSurface):
        return block_diag(*theta)
    if isinstance(surface, StarSurface):
        return np.diag(theta[surface.sides[user]])
    if isinstance(surface, CoupledSurface):
        loop = np.diag(theta) @ surface.scattering.numpy()
        return np.linalg.inv(np.eye(len(theta)) - loop) @ np.diag(theta)
    return np.diag(theta + 0.3 * theta**2 if isinstance(surface, Squared) else theta)


def rate_and_budget(surface, kind, links, theta, precoder, power, noise):
    """Of one sample: the sum over users or mean over subcarriers, and what the surface sends."""
    direct, to_irs, from_irs = links
    if kind == "narrowband":
        direct, from_irs, precoder = direct[None], from_irs[None], precoder[None]
    count, is_users = len(direct), kind == "multi-user"
    to_irs = np.broadcast_to(to_irs, (count, *to_irs.shape[-2:]))
    sent = precoder @ precoder.conj().swapaxes(-1, -2) * power / precoder.shape[-1]
    own_noise, rates, budgets = getattr(surface, "noise", 0), [], []
    for k in range(count):
        between = response(surface, theta, k if is_users else 0)
        channel, amplified = direct[k] + from_irs[k] @ between @ to_irs[k], from_irs[k] @ between
        floor = noise * np.eye(len(channel)) + own_noise * amplified @ amplified.conj().T
        total, own = (sent.mean(0), sent[k] / count) if is_users else (sent[k], sent[k])
        both = [floor + channel @ each @ channel.conj().T for each in (total, total - own)]
        rates.append(np.subtract(*np.linalg.slogdet(both)[1]) / np.log(2))
        arriving = to_irs[k] @ total @ to_irs[k].conj().T + own_noise * np.eye(len(between))
        budgets.append(np.trace(between @ arriving @ between.conj().T).real)
    return (np.sum if is_users else np.mean)(rates), np.mean(budgets)


def violation(surface, theta, budget):
    if isinstance(surface, ConnectedSurface):
        errors = theta.conj().swapaxes(-1, -2) @ theta - np.eye(surface.group_size)
        return (abs(errors) + surface.reciprocal * abs(theta - theta.swapaxes(-1, -2))).max()
    if isinstance(surface, StarSurface):
        turned = abs((theta[0] * theta[1].conj()).real) * (surface.phases == "quadrature")
        return (abs((abs(theta) ** 2).sum(0) - 1) + turned).max()
    if isinstance(surface, ActiveSurface):
        return budget / surface.power - 1
    return abs(abs(theta) - 1).max()
