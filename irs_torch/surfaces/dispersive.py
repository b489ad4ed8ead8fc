"""Elements whose response changes across the band."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import as_tensor, check_finite
from irs_torch.numerics.linalg import unit_phase
from irs_torch.surfaces.base import IDEAL, DiscreteSurface, Restated, share_of_turn, turns
from irs_torch.surfaces.settings import SettingSet
from irs_torch.surfaces.tabulated import TabulatedSurface, check_passive


@dataclass(frozen=True)
class _Rows(SettingSet):
    """Each element's coefficients on all subcarriers are one row of the surface's table."""

    surface: "DispersiveSurface"
    axis_names = ("F", "Mi")

    def first(self, elements: int, like: Tensor) -> Tensor:
        return self.flat(self.surface.states[0].to(like).unsqueeze(-1).expand(self.shape))

    def nearest(self, point: Tensor) -> Tensor:
        return self.surface.coefficients(self.surface.controls(point)).to(point)

    def tangent(self, setting: Tensor, step: Tensor) -> Tensor:
        return 0 * step

    def position(self, point: Tensor, present: Tensor) -> Tensor:
        return self.flat(self.nearest(self.shaped(point)))


class DispersiveSurface(DiscreteSurface):
    """Each element takes one state, which gives it another coefficient on each subcarrier.

    ``Solution.theta`` is ``[..., F, Mi]``, and ``controls(theta)`` gives the states' indices.

    Args:
        states: ``states[s, f]`` is the reflection coefficient of an element in state s on
            subcarrier f. Its magnitude is at most 1.
    """

    is_linear, steps_per_sweep = True, 10

    def __init__(self, states: Any) -> None:
        given = as_tensor("states", states).detach()
        if given.ndim != 2 or not given.numel():
            raise ValueError(
                "states must have a row for each state and a column for each subcarrier, "
                f"got shape {list(given.shape)}"
            )
        check_finite("states", given, sample_axes=2)
        self.states = given.to("cpu", torch.complex128, copy=True).resolve_conj()
        check_passive(self.states.abs().amax(-1))
        # The states differ most along one shape across the band. Along it they are a plain table.
        shape = torch.linalg.svd(self.states - self.states.mean(0), full_matrices=False).Vh[0]
        shape = shape * unit_phase(shape.sum(), 1.0).conj()
        self._values = self.states @ shape.conj() / math.sqrt(len(shape))
        self._plain = TabulatedSurface(self._values)
        directions = turns(720)
        reached = self.states[self._plain.controls(self._plain.project(directions))]
        self._radii = (directions.conj() @ reached) / len(directions)
        self._centres = reached.mean(0)
        self._centres += (
            self._plain.centre * math.sqrt(len(shape)) - self._centres @ shape.conj()
        ) * shape

    def __repr__(self) -> str:
        return "DispersiveSurface({} states, {} subcarriers)".format(*self.states.shape)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DispersiveSurface) and torch.equal(self.states, other.states)

    def __hash__(self) -> int:
        return hash(tuple(self.states[:, 0].tolist()))

    @property
    def takes_cascades(self) -> bool:
        return True

    @property
    def needs_true_hops(self) -> bool:
        return False

    def setting_set(self, elements: int) -> SettingSet:
        return _Rows((self.states.shape[1], elements), self)

    def prepared(self, links: Channels, noise: Tensor | float) -> Channels:
        if (found := links.inner_sizes.get("F")) != (count := self.states.shape[1]):
            raise ValueError(
                f"the surface's states are for {count} subcarriers, but the channels "
                + (f"have {found}" if found else "are narrowband; use TabulatedSurface")
            )
        return links

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        return links.bands_apart().effective(
            theta.unsqueeze(-3) if "D" in links.inner_axes else theta
        )

    def adjoint(self, links: Channels, theta: Tensor, weights: Tensor) -> Tensor:
        pulls = links.bands_apart().pull(weights)
        return pulls.sum(-3) if "D" in links.inner_axes else pulls

    def working_bytes(self, links: Channels) -> int:
        return links.elements * (24 * len(self.states) + 128 * self.states.shape[1])

    def frame(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        return theta, theta.real.new_zeros(())

    def controls(self, theta: Any) -> Tensor:
        """The index of each element's nearest state, ``[..., Mi]``."""
        theta = as_tensor("theta", theta).detach().to(torch.complex128)
        if theta.shape[-2:-1] != self.states.shape[1:]:
            raise ValueError(
                f"theta must have shape [..., F = {self.states.shape[1]}, Mi], "
                f"got {list(theta.shape)}"
            )
        return self.scores(2 * theta.flatten(-2), 1.0).argmax(-1)

    def coefficients(self, controls: Any) -> Tensor:
        return super().coefficients(controls).mT

    def spread(self, phases: Tensor) -> Tensor:
        first = phases.unflatten(-1, (self.states.shape[1], -1))[..., 0, :]
        index = (share_of_turn(first) * len(self.states)).long().clamp_max(len(self.states) - 1)
        return self.setting(index, phases)

    def on_grid(self, bits: int) -> DiscreteSurface:
        """At most 2^bits of the states: those that reach farthest in evenly spaced directions."""
        if len(self.states) <= 2**bits:
            return self
        return DispersiveSurface(
            self.states[self._plain.controls(self._plain.project(turns(2**bits))).unique()]
        )

    def circle(self, links: Channels) -> Restated:
        """On each subcarrier the circle has a centre and a complex radius of its own."""
        centres, radii = (
            each.to(links.direct).unsqueeze(-1) for each in (self._centres, self._radii)
        )
        direct = self.channel(links, centres.expand(-1, links.elements))
        axes = links.layouts[-1]
        last = links[-1] * radii.view(-1, *[1] * (len(axes) - axes.index("F") - 1))
        shifted = type(links)(direct, *links[1:-1], last)

        def inward(theta: Tensor) -> Tensor:
            offsets = theta.unflatten(-1, (len(radii), -1)) - centres
            return unit_phase((radii.conj() * offsets).sum(-2), 1.0)

        return Restated(
            shifted, IDEAL, inward, lambda u: (centres + radii * u.unsqueeze(-2)).flatten(-2)
        )

    @property
    def spacing(self) -> float:
        """The whole turn, since some phases may hold better across the band than others."""
        return math.tau

    def rounded(self, direction: Tensor) -> Tensor:
        return self.setting(
            self._plain.controls(self._plain.project(direction.to(torch.cdouble))), direction
        )
