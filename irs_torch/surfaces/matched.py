"""What solvers work on in place of a coupled surface: its elements, each matched to its load."""

import copy
import math

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.numerics.linalg import (
    identity_like,
    inverse_or_zero,
    safe_sqrt,
    solve,
    squared_magnitude,
)
from irs_torch.surfaces.base import Bearing, Surface
from irs_torch.surfaces.matching import on_the_circle

# A wave that the array hardly radiates bounces many times, which makes sharp resonances. A layer
# takes this many steps for each factor of ten in those bounces, up to the second number.
_STEPS_PER_DECADE, _MOST_STEPS = 3, 12
# Keeps a step finite where several elements have nearly the same effect.
_DAMPING = 0.1


class MatchedSurface(Surface):
    """H = direct + from_irs · A Θ · to_irs, where A = (I − Θ S)⁻¹ adds up the bounces."""

    def __init__(self, scattering: Tensor) -> None:
        self.scattering = scattering
        escaping = max(1 - torch.linalg.matrix_norm(scattering, 2).item(), 1e-12)
        steps = round(-_STEPS_PER_DECADE * math.log10(escaping))
        self.steps_per_layer = min(max(steps, 1), _MOST_STEPS)

    def on(self, device: torch.device) -> "MatchedSurface":
        """With its matrix on that device. A copy from the CPU in each layer would stall a GPU."""
        if self.scattering.device == device:
            return self
        moved = copy.copy(self)
        moved.scattering = self.scattering.to(device)
        return moved

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        return bounced(links, theta, self.scattering)

    def adjoint(self, links: Channels, theta: Tensor, weights: Tensor) -> Tensor:
        return self._pull_and_bounces(links, theta, weights)[0]

    def bearing(
        self, links: Channels, theta: Tensor, weights: Tensor, sent: Tensor | None
    ) -> Bearing:
        """The pull, with its part along θ scaled to how sharply the rate bends as θ turns.

        Let Q = A + Aᴴ − I. As element n turns, its effect on the channel runs on a circle of radius
        1 / Qₙₙ, and |Qₙₘ|² says how far element m has the same effect. The aim allows for that, so
        that elements do not all make the same correction at once.
        """
        pull, bounces = self._pull_and_bounces(links, theta, weights)
        overlaps = bounces + bounces.mH - identity_like(bounces)
        sharpness = overlaps.diagonal(dim1=-2, dim2=-1).real.clamp_min(1e-6)
        turned = pull * theta.conj()
        along, slope = sharpness * turned.real, turned.imag
        pull = theta * torch.complex(along, slope)
        alike = squared_magnitude(overlaps) / (sharpness.unsqueeze(-1) * sharpness.unsqueeze(-2))
        alike = (alike + _DAMPING * identity_like(alike)) / (1 + _DAMPING)
        roots = safe_sqrt(pull.abs())
        shared = roots * solve(alike, (slope * inverse_or_zero(roots)).unsqueeze(-1)).squeeze(-1)
        return Bearing(pull, aim=theta * torch.complex(along, shared))

    def _pull_and_bounces(
        self, links: Channels, theta: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        scattering, loads = self.scattering.to(theta.device), on_the_circle(theta).unsqueeze(-1)
        identity = identity_like(scattering)
        bounces = solve(identity - loads * scattering, identity).to(theta.dtype)
        echoes = scattering.to(theta.dtype) @ (bounces @ (theta.unsqueeze(-1) * links.incident))
        from_irs = links.from_irs @ links.aligned(bounces)
        seen = links.with_incident(links.incident + echoes)._replace(from_irs=from_irs)
        return seen.pull(weights), bounces


def bounced(links: Channels, theta: Tensor, scattering: Tensor) -> Tensor:
    """The channel of elements that pass waves to each other."""
    loads = on_the_circle(theta).unsqueeze(-1)
    loop = loads * scattering.to(theta.device)
    outgoing = solve(identity_like(loop) - loop, loads * links.incident)
    return links.received(outgoing.to(links.direct.dtype))
