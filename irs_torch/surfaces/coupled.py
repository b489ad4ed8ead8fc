"""Surfaces whose elements lie so close that they excite each other (mutual coupling)."""

import warnings
from typing import Any

import torch
from torch import Tensor

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import as_tensor, check_choice, check_finite, check_number
from irs_torch.numerics.autodiff import is_free_to_read
from irs_torch.numerics.linalg import identity_like, squared_magnitude, widened
from irs_torch.surfaces.base import IDEAL, Restated, Surface
from irs_torch.surfaces.matched import MatchedSurface, bounced
from irs_torch.surfaces.matching import Matching
from irs_torch.surfaces.tabulated import LARGEST_GAIN

LINKS = ("ports", "uncoupled")
# Matched elements that pass less than this to each other are solved as the ideal surface.
_NO_COUPLING = 1e-8
# Coupling can raise a line's directivity at most Mi times. This factor leaves room beyond that.
_MOST_DIRECTIVE = 4


class CoupledSurface(Surface):
    """A surface whose elements scatter waves into each other, which is called mutual coupling.

    H = direct + from_irs · (I − Θ S)⁻¹ Θ · to_irs, with Θ = diag(θ) and |θₙ| = 1.

    Args:
        scattering: S, the scattering matrix ``[Mi, Mi]`` among the elements' ports. It must be
            passive, which is to say that no singular value exceeds 1.
        links: what the links stand for. With ``"ports"`` they are scattering parameters of the
            same ports as S, and the formula above holds. With ``"uncoupled"`` they were made for
            elements without coupling, as a scenario's are, and are converted so that the surface
            adds no power. The default is ``"ports"``, with a warning if they clearly are not.
    """

    def __init__(self, scattering: Any, links: str | None = None) -> None:
        self.links, self._doubts_links = "ports" if links is None else links, links is None
        check_choice("links", self.links, LINKS)
        given = as_tensor("scattering", scattering).detach()
        if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.numel():
            raise ValueError(f"scattering must be a square matrix, got shape {list(given.shape)}")
        check_finite("scattering", given, sample_axes=2)
        self.scattering = given.to("cpu", torch.complex128, copy=True).resolve_conj()
        advice = "If it holds impedances, convert it with CoupledSurface.from_impedances"
        _check_passive(self.scattering, "", advice)
        matching = self._matching = Matching.of(self.scattering)
        advice = "Some loads would make it amplify; check the resistances, or keep more digits"
        _check_passive(matching.scattering, " once its elements are matched", advice)
        is_ports = self.links == "ports"
        self._wiring = matching.around(self.scattering) if is_ports else matching.lossless()
        is_coupled = matching.scattering.abs().max() > _NO_COUPLING
        self._matched = MatchedSurface(matching.scattering) if is_coupled else IDEAL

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
        surface = cls(scattering_of(z_ii, z0), "ports")
        given = surface.prepared(as_channels((z_rt, z_it, z_ri)), 1.0)
        z = given.map(widened)
        inverse = ((identity_like(surface.scattering) - surface.scattering) / (2 * z0)).to(z.direct)
        from_irs = z.from_irs @ inverse
        direct = (z.direct - from_irs @ z.to_irs) / (2 * z0)
        return surface, Channels(direct, inverse @ z.to_irs, from_irs).to(given.direct.dtype)

    def __repr__(self) -> str:
        return f"CoupledSurface({len(self.scattering)} elements)"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CoupledSurface):
            return False
        return self.links == other.links and torch.equal(self.scattering, other.scattering)

    def __hash__(self) -> int:
        return hash(len(self.scattering))

    def prepared(self, links: Channels, noise: Tensor | float) -> Channels:
        if len(self.scattering) != links.elements:
            raise ValueError(
                f"the scattering matrix is for {len(self.scattering)} elements, "
                f"but the channels have {links.elements}"
            )
        if self._doubts_links and self._matched is not IDEAL and is_free_to_read(links.to_irs):
            self._warn_if_not_ports(links.map(Tensor.detach).select(slice(4)))
        return links

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        if self.links == "ports":
            return bounced(links, theta, self.scattering)
        matched = bounced(
            self._wired(links), self._matching.inward(theta), self._matching.scattering
        )
        is_there = theta.detach().ne(0).any(-1)  # θ = 0 stands for no surface
        return torch.where(links.aligned(is_there[..., None, None]), matched, links.direct)

    def restated(self, links: Channels) -> Restated | None:
        """The matched form, in which no element's resonance is hidden in a tiny range of θ."""
        if type(self).channel is not CoupledSurface.channel:
            return None
        matched = self._matched
        if isinstance(matched, MatchedSurface):
            matched = matched.on(links.direct.device)
        return Restated(self._wired(links), matched, self._matching.inward, self._matching.outward)

    def simpler(self, links: Channels) -> list[Restated]:
        """The elements with no coupling. It cannot copy their design, but starts well there."""
        if (matched := self.restated(links)) is None or matched.surface is IDEAL:
            return []
        return [matched._replace(surface=IDEAL)]

    def spread(self, phases: Tensor) -> Tensor:
        """Uniform behind the matching networks, so that the reference impedance does not matter."""
        return self._matching.outward(phases)

    def working_bytes(self, links: Channels) -> int:
        return super().working_bytes(links) + 6 * self.scattering.nbytes

    def _warn_if_not_ports(self, links: Channels) -> None:
        """True links hardly excite the patterns of waves that the array hardly radiates."""
        wired = self._wired(links.to("cpu", torch.complex128))
        left, sizes, right = torch.linalg.svd(self._matching.scattering)
        radiated = (1 - sizes.square()).clamp_min(1e-12)
        for waves in (wired.incident.mT @ left.conj(), wired.from_irs @ right.mH):
            powers = squared_magnitude(waves)
            if (powers / radiated).sum() > _MOST_DIRECTIVE * len(sizes) * powers.sum():
                warnings.warn(
                    "the links do not look like scattering parameters of the coupled surface's "
                    "ports, so the surface may act as an amplifier and give a false gain. If they "
                    'were made without coupling, give the surface links="uncoupled" (in YAML, '
                    '`links: uncoupled`); if they are right, give it links="ports"',
                    stacklevel=1,
                )
                return

    def _wired(self, links: Channels) -> Channels:
        """The links to the loads behind the matching networks."""
        wide = links.map(widened)
        into, out, past = (matrix.to(links.direct.device) for matrix in self._wiring)
        wired = wide.with_incident(into @ wide.incident)._replace(
            direct=wide.received(past @ wide.incident), from_irs=wide.from_irs @ out
        )
        return wired.map(lambda link: link.to(links.direct.dtype))


def _check_passive(scattering: Tensor, when: str, advice: str) -> None:
    if not (gain := torch.linalg.matrix_norm(scattering, 2).item()) <= LARGEST_GAIN:
        raise ValueError(
            f"the scattering matrix is not passive: its largest singular value is {gain:.4g}"
            f"{when}, above 1. {advice}"
        )


def scattering_of(impedances: Any, z0: float = 50.0) -> Tensor:
    """S = (Z + Z₀)⁻¹ (Z − Z₀), for the impedances Z among the elements, ``[Mi, Mi]`` in ohms."""
    z = as_tensor("the impedances", impedances).to(torch.complex128)
    if z.ndim != 2 or z.shape[0] != z.shape[1]:
        raise ValueError(f"the impedances must be a square matrix, got shape {list(z.shape)}")
    check_finite("the impedances", z, sample_axes=2)
    reference = check_number("z0", z0, positive=True) * identity_like(z)
    return torch.linalg.solve_ex(z + reference, z - reference).result
