"""The four updates of Algorithm 1, in a form that neither cancels nor needs an SVD.

Channels here carry the factor √C, so S = I + C H G Gᴴ Hᴴ is I + (H G)(H G)ᴴ.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.linalg import Spectrum, inverse_or_zero, softened_magnitude, unit_phase
from irs_torch.solvers.problem import Problem
from irs_torch.waterfilling import Modes


class Layer(NamedTuple):
    """One iteration's constants. ``equal_share`` and ``relaxation`` are for scale-free layers."""

    tau: Tensor
    rho: Tensor
    momentum: Tensor
    dual_step: Tensor
    equal_share: Tensor | None = None
    relaxation: Tensor | None = None


class Precoding(NamedTuple):
    """G up to a rotation of its streams, H G, and S."""

    beams: Tensor
    received: Tensor
    covariance: Tensor


def update_g(modes: Modes, layer: Layer) -> Precoding:
    """Equation (7): G water-fills the channel at the present θ."""
    beams = modes.beams(layer.equal_share)
    received = modes.channel @ beams
    return Precoding(beams, received, received_covariance(received))


def update_y(shifted: Spectrum, layer: Layer) -> Tensor:
    """Equation (10), from the spectrum of S − Z. It returns E = Y − (S − Z), not Y.

    S is about 1e4 and E about 1e-4, so forming E from Y would cancel every digit.
    """
    positive = shifted.values > 0
    root = (shifted.values.square() + 4 / layer.rho).sqrt()
    outer = root + torch.where(positive, shifted.values, -shifted.values)
    excess = torch.where(positive, 2 / (layer.rho * outer), outer / 2)
    return shifted.function(excess, lambda: -excess / root)


def update_theta(
    problem: Problem, theta: Tensor, previous: Tensor, g: Precoding, excess: Tensor, layer: Layer
) -> Tensor:
    """Equations (12), (14) and (15): extrapolate, step against the gradient, project."""
    descent = problem.pull((2 * excess) @ g.received @ g.beams.mH)
    if layer.relaxation is not None:
        descent = descent * inverse_or_zero(softened_magnitude(descent)) - layer.relaxation * theta
    return unit_phase(
        theta + layer.momentum * (theta - previous) + descent * (1 / layer.tau), theta
    )


def update_z(new_modes: Modes, g: Precoding, excess: Tensor, layer: Layer) -> Tensor:
    """Equation (5d), as Z ← E + S − S_new with the new θ and the same G."""
    new_covariance = received_covariance(new_modes.channel @ g.beams)
    return layer.dual_step * (excess + (g.covariance - new_covariance))


def received_covariance(received: Tensor) -> Tensor:
    """S = I + F Fᴴ."""
    identity = torch.eye(received.shape[-2], dtype=received.dtype, device=received.device)
    return received @ received.mH + identity
