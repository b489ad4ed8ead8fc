"""Beyond-diagonal surfaces, whose elements exchange waves through a lossless network."""

import math
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import check_count, has_values
from irs_torch.numerics.eigen import Spectrum
from irs_torch.numerics.linalg import identity_like, inverse_or_zero, squared_magnitude
from irs_torch.numerics.randomness import random_phases
from irs_torch.surfaces.base import IDEAL, Restated
from irs_torch.surfaces.joint import JointSurface
from irs_torch.surfaces.settings import SettingSet

# Shares of the largest eigenvalue of Aᴴ A. Under the first, an eigenvalue is only rounding error.
# Under the second, it has too few digits for one pass to give a unitary matrix.
_LOST, _ROUGH = 1e-14, 1e-11
_NUDGE = 1e-11
# A larger group is compared only with single elements, since all its divisors would take too long.
_CHAINED = 128


@dataclass(frozen=True)
class UnitaryBlocks(SettingSet):
    """A unitary matrix for each group of elements, which may also have to be symmetric."""

    symmetric: bool
    axis_names, joint_axes = ("Mi/g", "rows", "columns"), (-2, -1)

    def first(self, elements: int, like: Tensor) -> Tensor:
        identity = torch.eye(self.shape[-1], dtype=like.dtype, device=like.device)
        return self.flat(identity.expand(self.shape))

    def nearest(self, point: Tensor) -> Tensor:
        """The polar factor. A nearly singular point takes up to three passes to reach it."""
        polar, is_rough = self._polar(point)
        for _ in range(2):
            if has_values(is_rough) and not is_rough.any():
                break
            # A trace of noise gives a direction even to a singular value that is exactly zero.
            noise = _NUDGE * random_phases(0, point.shape[-1:], point)
            polar, is_rough = self._polar(polar + noise)
        return polar

    def _polar(self, point: Tensor) -> tuple[Tensor, Tensor]:
        """A (Aᴴ A)^−½, whose derivative, unlike an SVD's, is finite at ties; and where it is rough.

        Squaring A loses its small singular values. They are then raised, but not all the way to 1.
        """
        point = (point + point.mT) / 2 if self.symmetric else point
        gram = Spectrum.of(point.mH @ point)
        largest = gram.values[..., :1]
        values = gram.values.clamp_min(_LOST * largest + 1e-100)
        polar = point @ gram.function(values.rsqrt(), lambda: -0.5 * values**-1.5)
        # One Newton step restores the digits that squaring an ill-conditioned point has cost.
        polar = 1.5 * polar - 0.5 * polar @ (polar.mH @ polar)
        is_rough = gram.values[..., -1:] <= _ROUGH * largest
        return (polar + polar.mT) / 2 if self.symmetric else polar, is_rough

    def tangent(self, setting: Tensor, step: Tensor) -> Tensor:
        step = (step + step.mT) / 2 if self.symmetric else step
        return (step - setting @ step.mH @ setting) / 2

    def stiffness(self, pull: Tensor, position: Tensor) -> Tensor:
        """A typical singular value of each block's pull, among those that are not small."""
        blocks = self.shaped(pull).to(torch.complex128)
        fourth, second = (
            squared_magnitude(each).sum((-2, -1), keepdim=True)
            for each in (blocks.mH @ blocks, blocks)
        )
        typical = (fourth * inverse_or_zero(second) + 1e-300).sqrt() / (1 + self.symmetric)
        return self.flat(typical.expand_as(blocks)).to(position.real.dtype)


@dataclass(frozen=True)
class ConnectedSurface(JointSurface):
    """A surface whose elements are wired together in groups, also called beyond-diagonal.

    The channel is H = D + R Θ T, where D, T and R are the links ``direct``, ``to_irs`` and
    ``from_irs``. The matrix Θ is block diagonal, with a unitary g × g block for each group.

    ``Solution.theta`` holds the blocks, ``[..., Mi/g, g, g]``.

    Args:
        group_size: g, the number of consecutive elements in a block. It must divide Mi.
        reciprocal: whether the blocks are also symmetric, as those of ordinary components are.
    """

    group_size: int
    reciprocal: bool = True

    is_linear = True
    what_to_program = "each group's scattering matrix, [Mi/g, g, g]"

    def __post_init__(self) -> None:
        object.__setattr__(self, "group_size", check_count("group_size", self.group_size))
        if not isinstance(self.reciprocal, bool):
            raise ValueError(f"reciprocal must be true or false, got {self.reciprocal!r}")

    def setting_set(self, elements: int) -> SettingSet:
        if elements % (size := self.group_size):
            raise ValueError(f"group_size must divide the {elements} elements, got {size}")
        return UnitaryBlocks((elements // size, size, size), self.reciprocal)

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        groups = links.incident.unflatten(-2, (-1, self.group_size))
        return links.received((theta @ groups).flatten(-3, -2))

    def adjoint(self, links: Channels, theta: Tensor, weights: Tensor) -> Tensor:
        """The blocks of Rᴴ M Tᴴ. Unlike autograd's, a formula survives a strict export."""
        if type(self).channel is not ConnectedSurface.channel:
            return super().adjoint(links, theta, weights)
        returned = links.from_irs.mH @ weights.to(links.direct.dtype)
        returned = returned.sum(-3) if links.has_users else returned
        if common := [n for n in range(-len(links.layouts[1]), -2) if links.to_irs.shape[n] == 1]:
            returned = returned.sum(common, keepdim=True)
        back, forth = (
            waves.unflatten(-2, (-1, self.group_size))
            for waves in (links._replace(to_irs=returned).incident, links.incident)
        )
        return back @ forth.mH

    def miss(self, theta: Tensor) -> Tensor:
        errors = (theta.mH @ theta - identity_like(theta)).abs()
        return errors + (theta - theta.mT).abs() if self.reciprocal else errors

    def restated(self, links: Channels) -> Restated | None:
        """An equal problem with smaller blocks, if the blocks are larger than the antennas.

        Only the part of a block that acts on the span of its links changes the channel.
        """
        if self.group_size == 1:
            return Restated(links, IDEAL)
        rows = links.from_irs.flatten(-len(links.layouts[2]), -2).mT
        if 2 * (rows.shape[-1] + links.incident.shape[-1]) >= self.group_size:
            return None
        basis, size = self._real_basis(links.incident, rows), self.group_size
        small = basis.shape[-1]

        def inward(theta: Tensor) -> Tensor:
            return (basis.mT @ theta.unflatten(-1, (-1, size, size)) @ basis).flatten(-3)

        def outward(theta: Tensor) -> Tensor:
            blocks = theta.unflatten(-1, (-1, small, small))
            change = basis @ (blocks - identity_like(blocks)) @ basis.mT
            return (change + identity_like(change)).flatten(-3)

        def within(columns: Tensor) -> Tensor:
            return (basis.mT @ columns.unflatten(-2, (-1, size))).flatten(-3, -2)

        from_irs = within(rows).mT.unflatten(-2, links.from_irs.shape[-len(links.layouts[2]) : -1])
        reduced = links.with_incident(within(links.incident))._replace(from_irs=from_irs)
        return Restated(reduced, ConnectedSurface(small, self.reciprocal), inward, outward)

    def simpler(self, links: Channels) -> list[Restated]:
        """The largest groups that fit evenly into these. Each has smaller ones in turn."""
        if type(self).channel is not ConnectedSurface.channel:
            return []
        size = self.group_size
        parts = [n for n in range(2, size + 1) if size % n == 0] if size <= _CHAINED else [size]
        primes = [n for n in parts if all(n % m for m in parts if m < n)]
        return [
            Restated(
                links,
                ConnectedSurface(size // n, self.reciprocal),
                outward=partial(_joined, size // n, n),
            )
            for n in primes
        ]

    def _real_basis(self, *columns: Tensor) -> Tensor:
        """Orthonormal bases ``[..., Mi/g, g, r]``. They are real, so that blocks stay symmetric."""
        batch = torch.broadcast_shapes(*(each.shape[:-2] for each in columns))
        joined = torch.cat([each.expand(*batch, -1, -1) for each in columns], -1)
        joined = joined.to(torch.complex128).unflatten(-2, (-1, self.group_size))
        joined = joined * (squared_magnitude(joined).sum(-2, keepdim=True) + 1e-200).rsqrt()
        parts = torch.cat([joined.real, joined.imag], -1)
        # A trace of noise gives the columns full rank, without which QR has no derivative.
        noise = random_phases(0, (self.group_size,), parts.new_zeros(parts.shape[-1]) + 0j).real
        return torch.linalg.qr(parts + 1e-6 / math.sqrt(self.group_size) * noise).Q.to(columns[0])


def _joined(size: int, count: int, theta: Tensor) -> Tensor:
    """Flat blocks of that size, with each ``count`` of them on the diagonal of a larger one."""
    blocks = theta.unflatten(-1, (-1, count, size, 1, size))
    places = torch.eye(count, dtype=theta.dtype, device=theta.device)
    return (blocks * places[:, None, :, None]).flatten(-5)
