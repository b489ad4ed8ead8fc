"""The rate that each user gets from a given linear precoder."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.eigen import eigenvalues
from irs_torch.numerics.linalg import cholesky, divided_by, identity_like, small_matmul
from irs_torch.problems.bands import ONE_BAND, Bands


class Downlink(NamedTuple):
    """Users who treat the others' streams as noise, with minimum mean squared error receivers.

    The WMMSE method writes Uᵤ for user u's receiver, and Wᵤ for the inverse of its error matrix.

    Attributes:
        channel: √(P / σ²) Hᵤ, ``[..., U, Mr, Mt]``.
        weights: ``[..., U]``.
        beams: Vᵤ, ``[..., U, Mt, Ms]``, of total power 1.
        matched: Nᵤ⁻¹ Hᵤ Vᵤ, where Nᵤ is the noise and interference; WMMSE's Uᵤ Wᵤ.
        sinr: Vᵤᴴ Hᵤᴴ Nᵤ⁻¹ Hᵤ Vᵤ; WMMSE's Wᵤ − I.
        bands: the axes of draws and subcarriers, which come before U in the matrices.
    """

    channel: Tensor
    weights: Tensor
    beams: Tensor
    matched: Tensor
    sinr: Tensor
    bands: Bands = ONE_BAND

    @classmethod
    def of(cls, channel: Tensor, weights: Tensor, beams: Tensor) -> "Downlink":
        users = beams.shape[-3]
        heard = torch.einsum("...urt,...jts->...urjs", channel, beams)
        own = heard.diagonal(dim1=-4, dim2=-2).movedim(-1, -3)
        # Masked, not subtracted: the own streams may be many decades above the rest.
        others = 1 - torch.eye(users, dtype=own.real.dtype, device=own.device)
        leaked = (heard * others[:, None, :, None]).flatten(-2)
        noise = small_matmul(leaked, leaked.mH)
        matched = _solve(noise + identity_like(noise), own)
        return cls(channel, weights, beams, matched, small_matmul(own.mH, matched))

    @classmethod
    def of_precoder(cls, channel: Tensor, weights: Tensor, precoder: Tensor) -> "Downlink":
        """From Gᵤ with a mean ‖Gᵤ‖²_F of Ms."""
        streams = precoder.shape[-3] * precoder.shape[-1]
        return cls.of(channel, weights, precoder.to(channel.dtype) / math.sqrt(streams))

    @property
    def user_rates(self) -> Tensor:
        """In bit/s/Hz, ``[..., U]``."""
        return self.bands.mean(eigenvalues(self.sinr).relu().log1p().sum(-1), 1) / math.log(2)

    @property
    def rate(self) -> Tensor:
        return (self.weights * self.user_rates).sum(-1)

    def precoder(self) -> Tensor:
        return self.beams * math.sqrt(self.beams.shape[-3] * self.beams.shape[-1])

    def prices(self) -> Tensor:
        """Aᵤ = wᵤ Uᵤ Wᵤ Uᵤᴴ, ``[..., U, Mr, Mr]``: what more noise would cost each user."""
        receivers = _solve(self.sinr + identity_like(self.sinr), self.matched.mH)
        weights = self.bands.aligned(self.weights, 1)
        return weights[..., None, None] * small_matmul(self.matched, receivers)


def _solve(positive: Tensor, right: Tensor) -> Tensor:
    if positive.shape[-1] == 1:
        return right / positive.real
    return divided_by(right.mH, cholesky(positive)).mH
