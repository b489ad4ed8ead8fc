"""Surfaces that both reflect and transmit, and so serve users on either side (STAR)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import as_tensor, check_choice, has_values
from irs_torch.numerics.linalg import shared_matmul, squared_magnitude
from irs_torch.surfaces.base import IDEAL, Restated, as_phases
from irs_torch.surfaces.joint import JointSurface
from irs_torch.surfaces.settings import PHASES, SettingSet


class SplitPower(SettingSet):
    """|r|² + |t|² = 1 for each element's pair (r, t)."""

    axis_names, joint_axes = ("sides", "Mi"), (-2,)

    def first(self, elements: int, like: Tensor) -> Tensor:
        half = like.new_full((elements,), 0.5**0.5)
        return torch.cat([half, 1j * half])

    def nearest(self, point: Tensor) -> Tensor:
        return point * squared_magnitude(point).sum(-2, keepdim=True).clamp_min(1e-30).rsqrt()

    def tangent(self, setting: Tensor, step: Tensor) -> Tensor:
        return step - setting * (setting.conj() * step).real.sum(-2, keepdim=True)


class InQuadrature(SplitPower):
    """Also Re(t conj r) = 0, which is to say that r + t and r − t each have unit modulus."""

    def nearest(self, point: Tensor) -> Tensor:
        return _sum_and_difference(PHASES.nearest(_sum_and_difference(point))) / 2

    def tangent(self, setting: Tensor, step: Tensor) -> Tensor:
        along = PHASES.tangent(_sum_and_difference(setting), _sum_and_difference(step))
        return _sum_and_difference(along) / 2


_SETS: dict[str, type[SettingSet]] = {"independent": SplitPower, "quadrature": InQuadrature}


@dataclass(frozen=True)
class StarSurface(JointSurface):
    """Each element splits the wave that reaches it into a reflected and a transmitted one.

    ``Solution.theta`` is ``[..., 2, Mi]``, and user u sees ``theta[..., sides[u], :]``. Draw a
    geometric scenario's channels from ``scenario.for_surface(surface)``, since users behind the
    surface have no link from it otherwise.

    Args:
        sides: for each user, 0 if the surface reflects to it and 1 if it transmits to it. A
            geometric scenario has them as ``scenario.sides``, which the commands use by default.
        phases: ``"independent"``, or ``"quadrature"`` for a lossless passive element, whose two
            waves are a quarter turn apart.
    """

    sides: Sequence[int]
    phases: str = "independent"

    _in_quadrature: ClassVar["StarSurface"]  # each instance's own, but not a field
    is_linear = True
    what_to_program = (
        "each element's reflected share of the power, and its reflection and transmission phases "
        "in radians, [3, Mi]"
    )

    def __post_init__(self) -> None:
        check_choice("phases", self.phases, _SETS)
        sides = torch.atleast_1d(as_tensor("sides", self.sides))
        if sides.ndim != 1 or not len(sides) or not ((sides == 0) | (sides == 1)).all():
            raise ValueError(f"sides must list a 0 or a 1 for each user, got {self.sides!r:.40}")
        object.__setattr__(self, "sides", tuple(int(side == 1) for side in sides))
        if self.phases == "independent":  # made here, since torch.compile cannot trace these checks
            object.__setattr__(self, "_in_quadrature", StarSurface(self.sides, "quadrature"))

    @property
    def needs_true_hops(self) -> bool:
        return type(self).channel is not StarSurface.channel

    @property
    def served_sides(self) -> tuple[int, ...]:
        """What ``Scenario.for_surface`` asks. A surface without it serves only its front."""
        return tuple(self.sides)

    def setting_set(self, elements: int) -> SettingSet:
        return _SETS[self.phases]((2, elements))

    def prepared(self, links: Channels, noise: Tensor | float) -> Channels:
        if len(self.sides) != (users := links.user_count):
            raise ValueError(f"sides has {len(self.sides)} entries, but the users number {users}")
        if any(self.sides):
            _warn_of_missing_links(links)
        return links

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        if not links.has_users:
            return links.effective(theta[..., self.sides[0], :])
        seen = torch.stack([theta[..., side, :] for side in self.sides], -2)
        for _ in links.band_axes:
            seen = seen.unsqueeze(-3)
        rows = links.from_irs * seen.unsqueeze(-2)
        reflected = shared_matmul(rows.flatten(-3, -2), links.to_irs)
        return links.direct + reflected.unflatten(-2, rows.shape[-3:-1])

    def adjoint(self, links: Channels, theta: Tensor, weights: Tensor) -> Tensor:
        if type(self).channel is not StarSurface.channel:
            return super().adjoint(links, theta, weights)
        if links.has_users:
            pulls = links.users_apart().pull(weights.movedim(-3, -len(links.layouts[0])))
        else:
            pulls = links.pull(weights).unsqueeze(-2)
        return pulls.new_tensor([self._is_on(0), self._is_on(1)]) @ pulls

    def restated(self, links: Channels) -> Restated | None:
        """With all the users on one side, it is best to send all the power there."""
        if len(set(self.sides)) > 1 or type(self).channel is not StarSurface.channel:
            return None
        return _one_way(links, self.sides[0])

    def simpler(self, links: Channels) -> list[Restated]:
        """Phases in quadrature, and for those, a surface that only reflects or only transmits."""
        if len(set(self.sides)) == 1 or type(self).channel is not StarSurface.channel:
            return []
        if self.phases == "independent":
            return [Restated(links, self._in_quadrature)]
        masks = (links.from_irs.new_tensor(self._is_on(side))[:, None, None] for side in (0, 1))
        return [
            _one_way(links._replace(from_irs=links.from_irs * mask), side)
            for side, mask in enumerate(masks)
        ]

    def _is_on(self, side: int) -> list[float]:
        return [float(each == side) for each in self.sides]

    def controls(self, theta: Any) -> Tensor:
        theta = as_tensor("theta", theta)
        return torch.cat([squared_magnitude(theta[..., :1, :]).clamp_max(1), theta.angle()], -2)

    def coefficients(self, controls: Any) -> Tensor:
        share, phases = as_phases(controls).split([1, 2], -2)
        return torch.cat([share, 1 - share], -2).sqrt() * torch.exp(1j * phases)

    def miss(self, theta: Tensor) -> Tensor:
        return (self.setting_set(theta.shape[-1]).nearest(theta) - theta).abs()


def _one_way(links: Channels, side: int) -> Restated:
    def inward(theta: Tensor) -> Tensor:
        return theta.chunk(2, -1)[side]

    def outward(theta: Tensor) -> Tensor:
        return torch.cat([theta * (side == 0), theta * (side == 1)], -1)

    return Restated(links, IDEAL, inward, outward)


def _warn_of_missing_links(links: Channels) -> None:
    """Only a warning, since a ray tracer may truly find no path to a user."""
    if not has_values(links.from_irs) or not links.from_irs.numel() or torch.jit.is_tracing():
        return
    rows = links.by_user(links.from_irs.detach()).unbind(-2)
    if unserved := [user for user, row in enumerate(rows) if not row.any()]:
        warnings.warn(
            f"from_irs is zero for the users at {unserved}, so the STAR surface cannot serve them. "
            "A geometric scenario gives no link to users behind the surface, unless you draw from "
            "scenario.for_surface(surface), or give a command --scenario in place of a file",
            stacklevel=1,
        )


def _sum_and_difference(pairs: Tensor) -> Tensor:
    first, second = pairs.unbind(-2)
    return torch.stack([first + second, first - second], -2)
