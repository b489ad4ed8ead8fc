"""What every surface answers, and the lossless one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import as_tensor
from irs_torch.numerics.autodiff import adjoint_of
from irs_torch.numerics.linalg import squared_magnitude, unit_phase
from irs_torch.surfaces.settings import PHASES, SettingSet

# A θ that spends this share of a budget is scaled to spend it all, or steps along it would stall.
NEARLY_ALL = 0.9


class Bearing(NamedTuple):
    """The pull on θ, and its stiffness, which is how fast the rate's slope falls as θ moves.

    Attributes:
        stiffness: None leaves it to the set of settings to estimate.
        aim: a better direction than the pull for a scale-free step, if the surface knows one.
    """

    pull: Tensor
    stiffness: Tensor | None = None
    aim: Tensor | None = None


class Restated(NamedTuple):
    """An easier problem, and the maps of flat settings to it and back."""

    links: Channels
    surface: Surface
    inward: Callable[[Tensor], Tensor] = Tensor.contiguous
    outward: Callable[[Tensor], Tensor] = Tensor.contiguous


class Surface:
    """The base of every surface. It says which settings are allowed, and which channel each gives.

    With no method overridden, it is the ideal surface.

    For physics of your own, override :meth:`channel` alone. For elements of your own, override the
    methods from :meth:`project` to :meth:`on_grid`. A solver then moves a unit-modulus direction u,
    and each element takes the coefficient that reaches farthest that way.

    Attributes:
        is_linear: whether an overridden :meth:`channel` is linear in θ. If not, layers are guarded.
        has_budget: whether :meth:`within_budget` limits θ.
        steps_per_layer: how often a scale-free layer takes its step, for a rugged rate.
        what_to_program: what :meth:`controls` holds, in words.
    """

    is_linear: ClassVar[bool] = False
    has_budget: ClassVar[bool] = False
    steps_per_layer: int = 1
    what_to_program: ClassVar[str] = "each element's phase in radians, [Mi]"

    @property
    def is_ideal(self) -> bool:
        return False

    @property
    def has_usual_channel(self) -> bool:
        """Whether the channel is direct + from_irs · diag(θ) · to_irs."""
        return type(self).channel is Surface.channel

    @property
    def needs_true_hops(self) -> bool:
        """False if the channel only scales each element's own path, which a cascade gives."""
        return not self.has_usual_channel

    @property
    def takes_cascades(self) -> bool:
        """Whether :meth:`channel` works without ``to_irs`` and ``from_irs``."""
        return self.has_usual_channel

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        """The channel at the setting θ, in the shape of ``links.effective``."""
        return links.effective(theta)

    def adjoint(self, links: Channels, theta: Tensor, weights: Tensor) -> Tensor:
        """The gradient in θ, from that in the channel; by default autograd's."""
        if self.has_usual_channel:
            return links.pull(weights)
        kind = type(links)
        return adjoint_of(lambda at, *given: self.channel(kind(*given), at), theta, weights, *links)

    def bearing(
        self, links: Channels, theta: Tensor, weights: Tensor, sent: Tensor | None
    ) -> Bearing:
        """What steers θ. ``sent`` is √C times the precoder, if the surface has a budget."""
        return Bearing(self.adjoint(links, theta, weights))

    def within_budget(self, links: Channels, theta: Tensor, sent: Tensor) -> Tensor:
        return theta

    def drain(self, links: Channels, theta: Tensor) -> tuple[Tensor, Tensor]:
        """What θ spends of the budget: a share ``[...]`` with no signal, and a matrix B.

        The signal takes the further share tr(sentᴴ B sent), as a mean over subcarriers or users.
        With the default of zeros, the precoder is designed without regard to the budget.
        """
        inner, size = (1,) * len(links.inner_axes), links.transmit_antennas
        matrix = theta.new_zeros(*theta.shape[:-1], *inner, size, size, dtype=torch.complex128)
        return theta.new_zeros(theta.shape[:-1], dtype=torch.float64), matrix

    def prepared(self, links: Channels, noise: Tensor | float) -> Channels:
        """The links as :meth:`channel` takes them. Links that do not fit are refused here."""
        return links

    def restated(self, links: Channels) -> Restated | None:
        """An easier problem with the same optimum, which solvers then work on."""
        return None

    def simpler(self, links: Channels) -> list[Restated]:
        """Simpler surfaces whose designs this one can copy, so that it must not end under them."""
        return []

    def working_bytes(self, links: Channels) -> int:
        """Roughly the memory that this surface adds to solving one channel."""
        if self.has_usual_channel:
            return 0
        entries = abs(math.prod(self.setting_set(links.elements).shape))
        return 16 * (4 * links.entries + 64 * max(entries, links.elements))

    def setting_set(self, elements: int) -> SettingSet:
        """The set in which a solver moves."""
        return PHASES

    def miss(self, theta: Tensor) -> Tensor:
        """How far each entry of θ is from what the surface can take."""
        return (self.coefficients(self.controls(theta)).to(theta.device) - theta).abs()

    def project(self, direction: Tensor) -> Tensor:
        """The coefficient c that maximises Re(conj(direction) · c)."""
        return direction

    def frame(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """Undo :meth:`project`.

        It returns the direction that gives each coefficient, and how far that coefficient moves
        when the direction turns by one radian.
        """
        return theta, theta.real.new_ones(())

    def controls(self, theta: Any) -> Tensor:
        """What to program: each element's phase in radians, or its state's index."""
        return as_tensor("theta", theta).angle()

    def coefficients(self, controls: Any) -> Tensor:
        """The inverse of :meth:`controls`."""
        return torch.exp(1j * as_phases(controls))

    def spread(self, phases: Tensor) -> Tensor:
        """Coefficients with uniformly distributed controls, from uniformly distributed phases."""
        return self.project(phases)

    def on_grid(self, bits: int) -> DiscreteSurface:
        """The same elements, with at most 2^bits states."""
        if type(self).project is not Surface.project:
            raise ValueError(f"{type(self).__name__} takes no bits until it defines on_grid")
        return PhaseGrid(bits)

    def best(self, pull: Tensor, curvature: Tensor, theta: Tensor) -> Tensor:
        """A coefficient c no worse than ``theta`` in 2 Re(conj(c) · pull) + curvature · |c|²."""
        tangent = self.project(unit_phase(pull + curvature * theta, self.frame(theta)[0]))
        landmarks = self.landmarks().to(theta).expand(*theta.shape, -1)
        options = torch.cat([theta.unsqueeze(-1), tangent.unsqueeze(-1), landmarks], -1)
        linear = 2 * (options.conj() * pull.unsqueeze(-1)).real
        gains = linear + curvature.unsqueeze(-1) * squared_magnitude(options)
        return options.gather(-1, gains.argmax(-1, keepdim=True)).squeeze(-1)

    def landmarks(self) -> Tensor:
        """A few coefficients from all over the surface, for :meth:`best` to try."""
        return self.spread(turns(32))


class DiscreteSurface(Surface):
    """A finite set of states. Designs for it are rounded from those for a circle that fits it.

    Attributes:
        states: the coefficients, in complex128.
        centre: of that circle.
        radius: of that circle.
        steps_per_sweep: how many steps of all the elements make one sweep of a rounded design.
    """

    states: Tensor
    centre: complex = 0j
    radius: float = 1.0
    steps_per_sweep: int = 4
    what_to_program = "the index of each element's state, [Mi]"

    @property
    def spacing(self) -> float:
        """The angle over which it is worth turning a whole design before it is rounded."""
        return math.tau / len(self.states)

    def circle(self, links: Channels) -> Restated:
        """θ = centre + radius · u, as a problem in u on the ideal surface, for any solver."""
        direct = links.effective(links.direct.new_full((links.elements,), self.centre))
        shifted = links.with_gain(self.radius)._replace(direct=direct)
        return Restated(shifted, IDEAL, lambda u: u, lambda u: self.centre + self.radius * u)

    def scores(self, aim: Tensor, curvature: Tensor | float) -> Tensor:
        """Re(conj(aim) · s) − curvature · ‖s‖² for each element and state s, ``[..., Mi, S]``."""
        table = self.states.to(aim.device).reshape(len(self.states), -1)
        aim = aim.unflatten(-1, (table.shape[1], -1))
        parts = torch.cat([aim.real, aim.imag], -2).mT @ torch.cat([table.real, table.imag], -1).T
        return parts - curvature * squared_magnitude(table).sum(-1)

    def setting(self, index: Tensor, like: Tensor) -> Tensor:
        """The flat setting in which the elements take those states."""
        return self.states.to(like).reshape(len(self.states), -1)[index].mT.flatten(-2)

    def rounded(self, direction: Tensor) -> Tensor:
        """The flat setting for a design u on that circle."""
        return self.project(direction)

    def frame(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        return unit_phase(theta - self.centre, 1.0), torch.full_like(theta.real, self.radius)

    def coefficients(self, controls: Any) -> Tensor:
        index, count = as_tensor("controls", controls), len(self.states)
        if index.is_complex() or ((index < 0) | (index >= count) | (index % 1 != 0)).any():
            raise ValueError(f"controls must be the indices of states, from 0 to {count - 1}")
        return self.states.to(index.device)[index.long()]

    def spread(self, phases: Tensor) -> Tensor:
        index = (share_of_turn(phases) * len(self.states)).long().clamp_max(len(self.states) - 1)
        return self.states.to(phases)[index]

    def landmarks(self) -> Tensor:
        return self.states[:: math.ceil(len(self.states) / 256)]


def as_phases(controls: Any) -> Tensor:
    """A continuous surface's controls, checked."""
    if (phases := as_tensor("controls", controls)).is_complex():
        raise ValueError("controls must be real phases in radians, such as surface.controls(theta)")
    return phases


def turns(count: int) -> Tensor:
    """``count`` evenly spaced unit phases from 1 on, in complex128."""
    return torch.exp(2j * math.pi / count * torch.arange(count, dtype=torch.float64, device="cpu"))


def share_of_turn(phases: Tensor) -> Tensor:
    """Each angle as a share of the circle, from 0 to 1."""
    return phases.angle() / math.tau % 1


@dataclass(frozen=True)
class IdealSurface(Surface):
    """Lossless elements with any phase: θₙ = exp(j · controlₙ)."""

    @property
    def is_ideal(self) -> bool:
        return self.has_usual_channel

    def best(self, pull: Tensor, curvature: Tensor, theta: Tensor) -> Tensor:
        return unit_phase(pull, theta)


class PhaseGrid(DiscreteSurface):
    """Lossless elements with 2^bits phases: θₙ = exp(2πj · controlₙ / 2^bits)."""

    def __init__(self, bits: int) -> None:
        self.bits, phases = bits, turns(2**bits)
        # Quarter turns come out as exactly ±1 and ±j.
        self.states = torch.complex(*(x * (x.abs() > 1e-12) for x in (phases.real, phases.imag)))

    def project(self, direction: Tensor) -> Tensor:
        return self.states.to(direction)[self.controls(direction)]

    def controls(self, theta: Any) -> Tensor:
        angle = as_tensor("theta", theta).detach().angle()
        return (angle / (math.tau / 2**self.bits)).round().long() % 2**self.bits

    def on_grid(self, bits: int) -> DiscreteSurface:
        return PhaseGrid(min(bits, self.bits))

    def best(self, pull: Tensor, curvature: Tensor, theta: Tensor) -> Tensor:
        return torch.where(pull == 0, theta, self.project(pull))


IDEAL = IdealSurface()


def as_surface(surface: Surface | None) -> Surface:
    """The surface, checked. One that is ideal in all but name takes the ideal one's fast paths."""
    if surface is None:
        return IDEAL
    if not isinstance(surface, Surface):
        raise ValueError(
            f"surface must be a Surface such as LossySurface() or TabulatedSurface(states), "
            f"got {surface!r:.40}"
        )
    return IDEAL if surface.is_ideal else surface
