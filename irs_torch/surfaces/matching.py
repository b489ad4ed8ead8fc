"""A coupled surface restated so that no element reflects a wave straight back into its load.

A short dipole reflects nearly all that its load sends, so it responds only within a tiny range of
θ, which no solver would find. A lossless matching network between each element and its load
removes that reflection, and a load u behind the network acts as a load θ without it. The matched
form is the same for every reference impedance, since an open circuit, θ = 1, stays u = 1.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.linalg import squared_magnitude

# Matching one element changes what the others reflect, so it is repeated until they reflect less
# than this, or for this many rounds. Stopping early is harmless: every round is exact.
_MATCHED, _MOST_ROUNDS = 1e-9, 40
# An element that radiates less than this share of what it is fed cannot be matched.
_SILENT = 1e-10


class Matching(NamedTuple):
    """The networks 1/θ = (a/u + b) / (conj(b)/u + conj(a)), and the scattering matrix behind them.

    Attributes:
        a: ``[Mi]``, with |a|² − |b|² = 1.
        b: ``[Mi]``.
        scattering: S′, whose diagonal is zero.
    """

    a: Tensor
    b: Tensor
    scattering: Tensor

    @classmethod
    def of(cls, scattering: Tensor) -> "Matching":
        own = scattering.diagonal()
        now = cls(torch.ones_like(own), torch.zeros_like(own), scattering)
        for _ in range(_MOST_ROUNDS):
            own = now.scattering.diagonal()
            own = own * (squared_magnitude(own) < 1 - _SILENT)
            if own.abs().max() < _MATCHED:
                break
            a = (1 - own).sgn() * (1 - squared_magnitude(own)).rsqrt()
            b = own * a.conj()
            a, b = now.a * a + now.b * b.conj(), now.a * b + now.b * a.conj()
            behind = torch.linalg.solve(
                a.diag() - scattering * b.conj(), scattering * a.conj() - b.diag()
            )
            now = cls(a, b, behind)
        return now

    def inward(self, theta: Tensor) -> Tensor:
        """The loads u that act as these θ."""
        return _turned(theta, self.a, -self.b.conj())

    def outward(self, loads: Tensor) -> Tensor:
        return _turned(loads, self.a.conj(), self.b.conj())

    def around(self, scattering: Tensor) -> "Wiring":
        """For links that are scattering parameters of the same ports as ``scattering``."""
        into = torch.linalg.inv(self.a.diag() - scattering * self.b.conj())
        rows = self.b.conj().unsqueeze(-1)
        return Wiring(into, rows * self.scattering + self.a.conj().diag(), rows * into)

    def lossless(self) -> "Wiring":
        """For links of uncoupled elements. It makes the whole response a unitary matrix."""
        left, sizes, right = torch.linalg.svd(self.scattering)
        radiated = (1 - sizes.square()).relu().sqrt()
        return Wiring(
            (left * radiated) @ left.mH, (right.mH * radiated) @ right, -self.scattering.mH
        )


class Wiring(NamedTuple):
    """The surface responds with ``past`` + ``out`` · (I − U S′)⁻¹ U · ``into``, for U = diag(u)."""

    into: Tensor
    out: Tensor
    past: Tensor


def _turned(points: Tensor, a: Tensor, b: Tensor) -> Tensor:
    wide, a, b = on_the_circle(points), a.to(points.device), b.to(points.device)
    return ((a * wide + b) / (b.conj() * wide + a.conj())).to(points.dtype)


def on_the_circle(theta: Tensor) -> Tensor:
    """θ in complex128, with |θ| = 1 where it misses that only by the rounding of complex64.

    At a sharp resonance, even that error would act as a loss or a gain.
    """
    wide = theta.to(torch.complex128)
    if theta.dtype == torch.complex128:
        return wide
    sizes = wide.detach().abs()
    return wide / torch.where((sizes - 1).abs() < 1e-6, sizes, 1.0)
