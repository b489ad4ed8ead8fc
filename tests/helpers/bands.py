"""Channels with any inner axes, and what a design gives on them, worked out in NumPy alone."""

import numpy as np
import torch

from irs_torch import DispersiveSurface
from irs_torch.channels.links import KIND_AXES, blank, class_with


def draw(kind, batch=(2,), seed=0, **sizes):
    sizes = {"D": 2, "F": 4, "U": 3, "Mt": 4, "Mr": 1, "Mi": 6} | sizes
    generator, form = torch.Generator().manual_seed(seed), class_with(KIND_AXES[kind])
    shapes = ([*batch, *map(sizes.get, axes)] for axes in blank(form).layouts)
    return form(*(torch.randn(s, dtype=torch.cdouble, generator=generator) for s in shapes))


def resonators(subcarriers=4, states=8, width=0.5):
    """Lossy resonators, which each state tunes to another frequency."""
    detuning = np.tan(np.linspace(-1.3, 1.3, states))[:, None] + np.linspace(
        -width, width, subcarriers
    )
    return DispersiveSurface((0.9 - 1j * detuning) / (1.1 + 1j * detuning))


def with_all_axes(array, channels, axes=None):
    """With the axes D, F and U before the last two, of length 1 where they were absent."""
    array = array.detach().resolve_conj().numpy().astype(complex)
    for place, axis in enumerate("UFD"):
        if axis not in (channels.inner_axes if axes is None else axes):
            array = np.expand_dims(array, -3 - place)
    return array


def decoded(channels, theta, precoder, snr, by_subcarrier=False):
    """What listener k can decode of user u's streams, ``[..., K, U]``, as a mean over the bands."""
    direct, to_irs, from_irs = (
        with_all_axes(link, channels, axes)
        for link, axes in zip(channels, channels.layouts, strict=True)
    )
    theta, g = theta.detach().numpy(), with_all_axes(precoder, channels)
    theta = theta if by_subcarrier else theta[..., None, :]
    h = (direct + from_irs * theta[..., None, :, None, None, :] @ to_irs)[..., None, :, :]
    sent = g @ g.conj().swapaxes(-1, -2) * snr / (g.shape[-1] * g.shape[-3])
    total = sent.sum(-3, keepdims=True)

    def bits(covariances):
        heard = h @ covariances[..., None, :, :, :] @ h.conj().swapaxes(-1, -2)
        return np.linalg.slogdet(np.eye(h.shape[-2]) + heard)[1] / np.log(2)

    return (bits(total) - bits(total - sent)).mean((-4, -3))


def rates(*design, **options):
    return np.diagonal(decoded(*design, **options), axis1=-2, axis2=-1)


def antenna_shares(channels, precoder):
    """The share of the power that each antenna spends in each draw, ``[..., D, Mt]``."""
    return (abs(with_all_axes(precoder, channels)) ** 2).mean((-4, -3, -1))


def usage(channels, precoder, limits):
    shares, groups = antenna_shares(channels, precoder), np.array(limits.groups)
    return np.stack([shares[..., groups == b].sum(-1) / x for b, x in enumerate(limits.shares)], -1)
