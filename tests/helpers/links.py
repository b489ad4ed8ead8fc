"""Small channels of each kind, and their rates worked out in NumPy alone."""

import numpy as np
import torch

from irs_torch import Channels, MultiUserChannels, WidebandChannels

KINDS = {"narrowband": Channels, "wideband": WidebandChannels, "multi-user": MultiUserChannels}


def draw(kind, batch=(3,), transmit=3, receive=2, elements=6, inner=3, seed=0):
    generator = torch.Generator().manual_seed(seed)
    sizes = {"Mt": transmit, "Mr": receive, "Mi": elements, "F": inner, "U": inner}
    shapes = ([*batch, *map(sizes.get, axes)] for axes in KINDS[kind](0, 0, 0).layouts)
    return KINDS[kind](*(torch.randn(s, dtype=torch.cdouble, generator=generator) for s in shapes))


def true_rates(channels, theta, precoder, snr):
    """Of each subcarrier or user, ``[..., F or U]``, or ``[..., 1]`` for a narrowband link."""
    direct, to_irs, from_irs = (link.detach().numpy() for link in channels)
    theta, precoder = theta.detach().numpy(), precoder.detach().numpy()
    if channels.kind == "narrowband":
        direct, from_irs, precoder = (x[..., None, :, :] for x in (direct, from_irs, precoder))
    if channels.kind != "wideband":
        to_irs = to_irs[..., None, :, :]
    h = direct + from_irs * theta[..., None, None, :] @ to_irs
    covariances = precoder @ precoder.conj().swapaxes(-1, -2) * snr / precoder.shape[-1]
    others = 0 * covariances
    if channels.kind == "multi-user":
        covariances = covariances / covariances.shape[-3]
        others = covariances.sum(-3, keepdims=True) - covariances

    def bits(sent):
        heard = np.eye(h.shape[-2]) + h @ sent @ h.conj().swapaxes(-1, -2)
        return np.linalg.slogdet(heard)[1] / np.log(2)

    return bits(covariances + others) - bits(others)
