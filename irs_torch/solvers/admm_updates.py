"""The four updates of Algorithm 1, in a form that neither cancels nor needs an SVD.

Channels here carry the factor √C, so S = I + C H G Gᴴ Hᴴ is I + (H G)(H G)ᴴ.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.eigen import Spectrum
from irs_torch.linalg import identity_like, inverse_or_zero, softened_magnitude, unit_phase
from irs_torch.problems.waterfilling import Modes
from irs_torch.solvers.feedback import lag_signal


class Layer(NamedTuple):
    """One iteration's constants. Those that may be None are for scale-free and adaptive layers."""

    tau: Tensor
    rho: Tensor
    momentum: Tensor
    dual_step: Tensor
    equal_share: Tensor | None = None
    relaxation: Tensor | None = None
    damping: Tensor | None = None
    damping_feedback: Tensor | None = None
    tau_feedback: Tensor | None = None
    momentum_feedback: Tensor | None = None

    def damping_for(self, signals: Tensor | None) -> Tensor | None:
        """Each sample's own damping, ``[...]``."""
        if signals is None or self.damping is None or self.damping_feedback is None:
            return None
        return self.damping * (signals @ self.damping_feedback).exp()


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


def update_y(shifted: Spectrum, layer: Layer, floor: Tensor | None = None) -> Tensor:
    """Equation (10), from the spectrum of S − Z. It returns E = Y − (S − Z), not Y.

    S is about 1e4 and E about 1e-4, so forming E from Y would cancel every digit.

    Args:
        floor: an adaptive layer's damping, which is added to every eigenvalue.
    """
    values = shifted.values if floor is None else shifted.values + floor
    positive = values > 0
    root = (values.square() + 4 / layer.rho).sqrt()
    outer = root + torch.where(positive, values, -values)
    excess = torch.where(positive, 2 / (layer.rho * outer), outer / 2)
    return shifted.function(excess, lambda: -excess / root)


def ascent_from(g: Precoding, excess: Tensor) -> Tensor:
    """2 E H G Gᴴ, whose pull is −∇ of equation (14)."""
    return (2 * excess) @ g.received @ g.beams.mH


def move_theta(
    descent: Tensor,
    theta: Tensor,
    previous: Tensor,
    layer: Layer,
    signals: Tensor | None = None,
    stride: Tensor | None = None,
) -> Tensor:
    """Equations (12), (14) and (15): extrapolate, step along −∇, project."""
    step, momentum = 1 / layer.tau, layer.momentum
    if layer.relaxation is not None:
        descent = descent * inverse_or_zero(softened_magnitude(descent))
        if signals is not None:
            assert layer.tau_feedback is not None
            assert layer.momentum_feedback is not None
            signals = torch.cat([signals, lag_signal(descent, theta, previous)], -1)
            step = _per_element(step * (signals @ layer.tau_feedback).neg().exp(), theta)
            momentum = _per_element(momentum + signals @ layer.momentum_feedback, theta)
        if stride is not None:
            step = step * _per_element(stride, theta)
        descent = descent - layer.relaxation * theta
    return unit_phase(theta + momentum * (theta - previous) + descent * step, theta)


def update_z(new_modes: Modes, g: Precoding, excess: Tensor, layer: Layer) -> Tensor:
    """Equation (5d), as Z ← E + S − S_new with the new θ and the same G."""
    new_covariance = received_covariance(new_modes.channel @ g.beams)
    return layer.dual_step * (excess + (g.covariance - new_covariance))


def received_covariance(received: Tensor) -> Tensor:
    """S = I + F Fᴴ."""
    signal = received @ received.mH
    return signal + identity_like(signal)


def _per_element(per_sample: Tensor, theta: Tensor) -> Tensor:
    return per_sample.to(theta.real.dtype).unsqueeze(-1)
