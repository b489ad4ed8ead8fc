"""What every kind of problem holds, and how it asks its surface for the channel and the pull."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from irs_torch.channels.links import INNER_AXES, Channels
from irs_torch.numerics.autodiff import is_transformed
from irs_torch.numerics.linalg import squared_magnitude
from irs_torch.numerics.samples import aligned, select_samples
from irs_torch.problems.bands import Bands
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.problems.precoding import Precoding
from irs_torch.surfaces.base import IDEAL, Bearing, Surface
from irs_torch.surfaces.settings import PHASES, SettingSet


@dataclass(frozen=True, eq=False)
class BaseProblem:
    """A batch of links with their power, noise, surface and start. Subclasses add the precoding.

    Attributes:
        channels: the links as given. They are neither scaled nor broadcast, which would copy them.
        scale: √C = √(P / (σ² Ms)) in float64, ``[..., 1, 1]``.
        streams: Ms.
        theta0: the start, with the whole batch shape and one flat axis, usually of Mi. It lies in
            :attr:`setting_set`, and ``surface.project`` gives its coefficients.
        warm: whether the caller chose ``theta0``.
        surface: which settings are allowed, and which channel each gives.
        weights: of the users' rates, ``[..., U]`` in float64; None where there is one user.
        given: a warm start's coefficients as the caller gave them.
        is_restart: whether ``theta0`` is a random start that follows the usual one.
        given_precoder: that of a warm start, on a surface with a budget, where θ does not tell it.
        limits: those on groups of antennas, beside that on the total power.
    """

    _fields: ClassVar[tuple[str, ...]] = ("channels", "scale", "streams", "theta0", "warm")
    """Programs unpack and index these five, as in a named tuple."""

    channels: Channels
    scale: Tensor
    streams: int
    theta0: Tensor
    warm: bool
    surface: Surface = IDEAL
    weights: Tensor | None = None
    given: Tensor | None = None
    is_restart: bool = False
    given_precoder: Tensor | None = None
    limits: PowerLimits | None = None

    @property
    def setting_set(self) -> SettingSet:
        return self.surface.setting_set(self.channels.elements)

    @property
    def bands(self) -> Bands:
        return Bands.of(self.channels)

    @property
    def has_phases(self) -> bool:
        """Whether solvers move one angle for each element."""
        return self.setting_set is PHASES

    @property
    def is_linear(self) -> bool:
        """Whether the channel is linear in θ."""
        return self.surface.has_usual_channel or self.surface.is_linear

    @property
    def spends_less(self) -> bool:
        """Whether the best precoder may leave part of the power unspent."""
        return False

    @property
    def amplitude(self) -> Tensor:
        """The factor by which :meth:`channel` multiplies H, so that the noise counts as 1."""
        return self.scale

    def channel(self, theta: Tensor) -> Tensor:
        """:attr:`amplitude` · H(θ) in complex128. It is free of the channels' units."""
        channel = self.surface.channel(self.channels, self.setting_set.shaped(theta))
        return channel.to(torch.complex128) * self.amplitude

    def pull(self, weights: Tensor, theta: Tensor | None = None) -> Tensor:
        """The gradient in θ of a function whose gradient in :meth:`channel` is M, ``weights``.

        On the usual surface it is √C diag(from_irsᴴ M to_irsᴴ).

        Args:
            theta: where to take it. Only a surface whose channel is not linear needs it.
        """
        at = self.setting_set.shaped(self._where(theta))
        return self.setting_set.flat(
            self.surface.adjoint(self.channels, at, self._weighed(weights))
        )

    def bearing(self, weights: Tensor, theta: Tensor, modes: Precoding) -> Bearing:
        """What a solver moves θ towards. It is the pull, unless the surface has a power budget."""
        if type(self.surface).bearing is Surface.bearing:
            is_usual = self.surface.has_usual_channel  # a subclass's ``pull`` may take no θ
            return Bearing(self.pull(weights) if is_usual else self.pull(weights, theta))
        sent = self._sent(modes.precoder()) if self.surface.has_budget else None
        return self.surface.bearing(self.channels, theta, self._weighed(weights), sent)

    def within_budget(self, theta: Tensor, precoder: Tensor) -> Tensor:
        return self.surface.within_budget(self.channels, theta, self._sent(precoder))

    def within_power(self, precoder: Tensor) -> Tensor:
        """A precoder for each sample, lowered if it passes the transmitter's power."""
        precoder = precoder.expand(
            *self.batch_shape, *precoder.shape[-len(self.channels.layouts[0]) :]
        )
        first = len(self.batch_shape) + self.bands.draws
        power = squared_magnitude(precoder).flatten(first).mean(-1) * precoder.shape[-2]
        return precoder * aligned(power.clamp_min(1).rsqrt(), precoder)

    def drain(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """``Surface.drain``, with its matrix for the precoder G itself."""
        idle, matrix = self.surface.drain(self.channels, theta)
        return idle, self._sent(self._sent(matrix))

    @property
    def isotropic(self) -> Tensor:
        """A precoder with Mt columns, which spreads the power evenly over all directions."""
        size, inner = self.channels.transmit_antennas, (1,) * len(self.channels.inner_axes)
        identity = torch.eye(size, dtype=torch.complex128, device=self.theta0.device)
        return identity.view(*inner, size, size) * math.sqrt(self.streams / size)

    def rise(self, weights: Tensor, change: Tensor) -> Tensor:
        """The slope along a change of :meth:`channel`, on the same scale as :meth:`pull`."""
        slopes = (self._weighed(weights).conj() * change).real / self.amplitude
        return slopes.sum(tuple(range(-len(self.channels.layouts[0]), 0)))

    def on(self, links: Channels, surface: Surface, start: Tensor | None) -> Self:
        """The same power and noise, with other links, another surface and any warm start."""
        settings = surface.setting_set(links.elements)
        first = settings.first(links.elements, links.direct)
        theta0 = first if start is None else settings.position(start, first)
        theta0 = theta0.expand(*self.batch_shape, -1)
        return self._replace(
            channels=links, surface=surface, theta0=theta0, given=None, given_precoder=None
        )

    def _weighed(self, weights: Tensor) -> Tensor:
        return weights * self.amplitude

    def _sent(self, precoder: Tensor) -> Tensor:
        return precoder * self.channels.aligned(self.scale)

    def _where(self, theta: Tensor | None) -> Tensor:
        if theta is None and not self.is_linear:
            raise ValueError(
                f"the channel of {type(self.surface).__name__} is not linear in θ, so its pull "
                "depends on θ; pass theta= to pull and rate_pull"
            )
        return self.theta0 if theta is None else theta

    @property
    def batch_shape(self) -> torch.Size:
        return self.theta0.shape[:-1]

    @property
    def inputs(self) -> tuple[Tensor, ...]:
        """The tensors that the optimum depends on."""
        return (*self.channels, self.scale, *(() if self.weights is None else (self.weights,)))

    def map_inputs(self, function: Callable[[Tensor], Tensor]) -> Self:
        return self._replace(
            channels=self.channels.map(function),
            scale=function(self.scale),
            weights=None if self.weights is None else function(self.weights),
        )

    def detach(self) -> Self:
        problem = self.map_inputs(lambda tensor: tensor.detach())
        return problem._replace(channels=unexpanded(problem.channels), theta0=self.theta0.detach())

    def select(self, index: slice | Tensor) -> Self:
        """The samples at ``index`` of the flattened batch."""
        batch, weights, given = self.batch_shape, self.weights, self.given
        sent, axes = self.given_precoder, len(self.channels.layouts[0])
        return self._replace(
            channels=self.channels.select(index, batch),
            scale=select_samples(self.scale, batch, index),
            theta0=self.theta0.reshape(batch.numel(), self.theta0.shape[-1])[index],
            weights=None if weights is None else select_samples(weights, batch, index, axes=1),
            given=None if given is None else select_samples(given, batch, index, axes=1),
            given_precoder=None if sent is None else select_samples(sent, batch, index, axes),
        )

    def _replace(self, **changes: Any) -> Self:
        return self._as(type(self), **changes)

    def _as(self, kind: Any, **changes: Any) -> Any:
        """The same fields in another class of problem."""
        return kind(**{name: getattr(self, name) for name in self.__match_args__} | changes)

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    def __iter__(self) -> Iterator[Any]:
        return iter(self._asdict().values())

    def __len__(self) -> int:
        return len(self._fields)

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]


def unexpanded(channels: Channels) -> Channels:
    """Undo ``expand`` on the batch axes, which a matrix product would turn into copies."""
    if is_transformed() or 0 not in sum(map(Tensor.stride, channels), ()):
        return channels

    def shrunk(link: Tensor, axes: tuple[str, ...]) -> Tensor:
        kept = len([axis for axis in axes if axis not in INNER_AXES])
        index = tuple(slice(None if stride else 1) for stride in link.stride()[:-kept])
        return link if link.requires_grad else link[index]

    links = type(channels)(*map(shrunk, channels, channels.layouts))
    if links.inner_sizes != channels.inner_sizes:  # one link must still tell each inner length
        batch, sample = links.direct.shape[: -len(links.layouts[0])], links.direct.shape[-2:]
        inner = channels.inner_sizes.values()
        links = links._replace(direct=links.direct.expand(*batch, *inner, *sample))
    return links
