"""Surfaces whose elements lie so close that they excite each other (mutual coupling)."""

from typing import Any

import torch
from torch import Tensor

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import as_tensor, check_finite, check_number
from irs_torch.numerics.linalg import identity_like, solve
from irs_torch.surfaces.base import IDEAL, Restated, Surface
from irs_torch.surfaces.tabulated import LARGEST_GAIN


class CoupledSurface(Surface):
    """A surface whose elements scatter waves into each other, which is called mutual coupling.

    H = direct + from_irs · (I − Θ S)⁻¹ Θ · to_irs, with Θ = diag(θ) and |θₙ| = 1.

    Args:
        scattering: S, the scattering matrix ``[Mi, Mi]`` among the elements' ports. It must be
            passive, which is to say that no singular value exceeds 1.
    """

    def __init__(self, scattering: Any) -> None:
        given = as_tensor("scattering", scattering).detach()
        if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.numel():
            raise ValueError(f"scattering must be a square matrix, got shape {list(given.shape)}")
        check_finite("scattering", given, sample_axes=2)
        self.scattering = given.to("cpu", torch.complex128, copy=True).resolve_conj()
        if (gain := torch.linalg.matrix_norm(self.scattering, 2).item()) > LARGEST_GAIN:
            raise ValueError(
                f"the scattering matrix is not passive: its largest singular value is {gain:.4g}, "
                "above 1. If it holds impedances, convert it with CoupledSurface.from_impedances"
            )

    @classmethod
    def from_impedances(
        cls, z_ii: Any, z_rt: Any, z_it: Any, z_ri: Any, z0: float = 50.0
    ) -> tuple["CoupledSurface", Channels]:
        """The surface and the links of an impedance model, in ohms, with matched antennas.

        An element of reactance X then has θ = (jX − Z₀) / (jX + Z₀).

        Args:
            z_ii: the impedances among the elements, ``[Mi, Mi]``.
            z_rt: those from the transmitter to the receiver, ``[..., Mr, Mt]``.
            z_it: those from the transmitter to the elements, ``[..., Mi, Mt]``.
            z_ri: those from the elements to the receiver, ``[..., Mr, Mi]``.
            z0: Z₀, the reference impedance.
        """
        surface = cls(scattering_of(z_ii, z0))
        z = surface.prepared(as_channels((z_rt, z_it, z_ri)), 1.0)
        inverse = ((identity_like(surface.scattering) - surface.scattering) / (2 * z0)).to(z.direct)
        from_irs = z.from_irs @ inverse
        direct = (z.direct - from_irs @ z.to_irs) / (2 * z0)
        return surface, Channels(direct, inverse @ z.to_irs, from_irs)

    def __repr__(self) -> str:
        return f"CoupledSurface({len(self.scattering)} elements)"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CoupledSurface) and torch.equal(self.scattering, other.scattering)

    def __hash__(self) -> int:
        return hash(len(self.scattering))

    def prepared(self, links: Channels, noise: Tensor | float) -> Channels:
        if len(self.scattering) != links.elements:
            raise ValueError(
                f"the scattering matrix is for {len(self.scattering)} elements, "
                f"but the channels have {links.elements}"
            )
        return links

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        loads = theta.unsqueeze(-1).to(torch.complex128)
        loop = loads * self.scattering.to(theta.device)
        outgoing = solve(identity_like(loop) - loop, loads * links.incident)
        return links.received(outgoing.to(theta.dtype))

    def restated(self, links: Channels) -> Restated | None:
        return None if self.scattering.any() else Restated(links, IDEAL)

    def working_bytes(self, links: Channels) -> int:
        return super().working_bytes(links) + 6 * self.scattering.nbytes


def scattering_of(impedances: Any, z0: float = 50.0) -> Tensor:
    """S = (Z + Z₀)⁻¹ (Z − Z₀), for the impedances Z among the elements, ``[Mi, Mi]`` in ohms."""
    z = as_tensor("the impedances", impedances).to(torch.complex128)
    if z.ndim != 2 or z.shape[0] != z.shape[1]:
        raise ValueError(f"the impedances must be a square matrix, got shape {list(z.shape)}")
    check_finite("the impedances", z, sample_axes=2)
    reference = check_number("z0", z0, positive=True) * identity_like(z)
    return torch.linalg.solve_ex(z + reference, z - reference).result
