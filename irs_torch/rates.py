"""Scoring a design."""

import math

import torch
from torch import Tensor

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import (
    as_complex,
    as_positive,
    as_tensor,
    broadcast_batch,
    check_count,
    check_number,
    warn_if_not_coefficients,
)
from irs_torch.linalg import eigenvalues


def spectral_efficiency(
    channels: Channels,
    theta: Tensor,
    precoder: Tensor,
    power: Tensor | float,
    noise: Tensor | float = 1.0,
) -> Tensor:
    """log2 det(I + P / (σ² Ms) · H G Gᴴ Hᴴ) in bit/s/Hz, ``[...]``; equation (2).

    The design is scored as given, so it may have been made for other channels.

    Args:
        theta: reflection coefficients, ``[..., Mi]``; neither angles nor diag(θ).
        precoder: G, ``[..., Mt, Ms]``.
        power: P, linear; a float or ``[...]``.
        noise: σ², in the same unit; a float or ``[...]``.
    """
    channels = as_channels(channels)
    like = channels.direct
    given = as_tensor("theta", theta)
    theta = as_complex("theta", given, like, {"Mi": channels.elements})
    warn_if_not_coefficients("theta", given)
    precoder = as_complex("precoder", precoder, like, {"Mt": like.shape[-1], "Ms": None})
    streams = check_count("the precoder's number of columns", precoder.shape[-1])
    scale = channel_scale(power, noise, streams, like)
    broadcast_batch(
        channels=channels.batch_shape,
        theta=theta.shape[:-1],
        precoder=precoder.shape[:-2],
        **{"power and noise": scale.shape[:-2]},
    )
    received = (channels.effective(theta).to(torch.cdouble) * scale) @ precoder.to(torch.cdouble)
    return rate_of(received).to(like.real.dtype)


def channel_scale(
    power: Tensor | float, noise: Tensor | float, streams: int, like: Tensor
) -> Tensor:
    """√C = √(P / (σ² Ms)) in float64, ``[..., 1, 1]``, on the device of ``like``."""
    if isinstance(power, float | int) and isinstance(noise, float | int):  # spares six dispatches
        ratio = check_number("power", power, positive=True) / check_number(
            "noise", noise, positive=True
        )
        return like.new_full((1, 1), math.sqrt(ratio / streams), dtype=torch.float64)
    power, noise = as_positive("power", power, like), as_positive("noise", noise, like)
    broadcast_batch(power=power.shape, noise=noise.shape)
    return (power / noise / streams).sqrt()[..., None, None]


def rate_of(received: Tensor) -> Tensor:
    """log2 det(I + Fᴴ F) for F ``[..., Mr, Ms]``. The logarithm of 1 + λ keeps tiny rates."""
    return eigenvalues(received.mH @ received).relu().log1p().sum(-1) / math.log(2)
