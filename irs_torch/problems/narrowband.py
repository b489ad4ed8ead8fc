"""One user on one band. Every other kind of problem changes a few of these answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from irs_torch.autodiff import is_transformed, needs_gradient
from irs_torch.channels.links import NO_WIDEBAND_USERS, Channels, as_channels
from irs_torch.checks import as_complex, as_tensor, broadcast_batch, warn_if_not_coefficients
from irs_torch.eigen import eigenvalues
from irs_torch.linalg import shared_matmul, unit_phase
from irs_torch.problems.arguments import channel_scale, check_streams
from irs_torch.problems.elementwise import Choice, sweep_bands
from irs_torch.problems.waterfilling import Modes
from irs_torch.samples import select_samples
from irs_torch.surfaces.base import IDEAL, Surface, as_surface

KINDS: dict[str, type[Problem]] = {}
"""The problem for each ``Channels.kind``. A subclass that names its ``kind`` enters by itself."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise log2 det(I + C H(θ) G Gᴴ H(θ)ᴴ) over the surface's θ and ‖G‖²_F = Ms.

    Attributes:
        channels: the links as given, neither scaled nor broadcast, so never copied.
        scale: √C = √(P / (σ² Ms)) in float64, ``[..., 1, 1]``.
        streams: Ms.
        theta0: the start, ``[..., Mi]`` with the whole batch shape. It has unit modulus, and
            ``surface.project`` gives its coefficients.
        warm: whether the caller chose ``theta0``.
        surface: the coefficients that an element can take.
        weights: of the users' rates, ``[..., U]`` in float64; None where there is one user.
        given: a warm start's coefficients as the caller gave them, ``[..., Mi]``.
    """

    kind: ClassVar[str] = "narrowband"
    solver_names: ClassVar[tuple[str, ...]] = ("unfolded", "lbfgs")
    """To suggest where another solver refuses this kind."""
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

    def __init_subclass__(cls) -> None:
        KINDS.setdefault(cls.kind, cls)

    @classmethod
    def of(
        cls,
        channels: Channels,
        power: Tensor | float,
        noise: Tensor | float = 1.0,
        streams: int | None = None,
        theta0: Any = None,
        *,
        surface: Surface | None = None,
        weights: Any = None,
        scan: bool = True,
    ) -> Problem:
        """The problem of these channels' kind, from the arguments of :meth:`Solver.forward`.

        Args:
            scan: whether to look through the links for NaN and infinity.
        """
        channels, surface = as_channels(channels, scan=scan), as_surface(surface)
        streams, like = check_streams(channels, streams), channels.direct
        kind, levels = KINDS[channels.kind], (power, noise, streams, weights)
        if theta0 is None:
            ones = like.new_ones(channels.elements)
            return kind.assemble(channels, *levels, {"theta0": ones}, False, surface)
        precoder = getattr(theta0, "precoder", None)
        theta0 = as_tensor("theta0", theta0 if precoder is None else theta0.theta)
        given = as_complex("theta0", theta0, like, {"Mi": channels.elements})
        warn_if_not_coefficients("theta0", theta0, phases_only=True)
        start = unit_phase(surface.frame(given)[0], 1.0)
        problem = kind.assemble(channels, *levels, {"theta0": start}, True, surface)
        if precoder is not None:
            axes = {**channels.inner_sizes, "Mt": channels.transmit_antennas, "Ms": streams}
            precoder = as_complex("theta0's precoder", precoder, like, axes)
            problem = problem.around(given, precoder)
        return problem._replace(given=given.detach())

    @classmethod
    def assemble(
        cls,
        channels: Channels,
        power: Any,
        noise: Any,
        streams: int,
        weights: Any,
        named: dict[str, Tensor],
        warm: bool = True,
        surface: Surface = IDEAL,
    ) -> Self:
        """Around checked channels and one θ, under the name that an error gives it."""
        ((name, theta),) = named.items()
        scale = channel_scale(power, noise, streams, channels.direct)
        weights = cls.check_weights(channels, weights)
        batch = broadcast_batch(
            channels=channels.batch_shape,
            weights=() if weights is None else weights.shape[:-1],
            **{"power and noise": scale.shape[:-2], name: theta.shape[:-1]},
        )
        theta = theta.expand(*batch, channels.elements) if batch else theta
        return cls(_unexpanded(channels), scale, streams, theta, warm, surface, weights)

    @classmethod
    def check_weights(cls, channels: Channels, weights: Any) -> Tensor | None:
        if weights is not None:
            reason = NO_WIDEBAND_USERS if channels.inner_sizes else "give MultiUserChannels"
            raise ValueError(f"weights are for several users, but there is one; {reason}")
        return None

    def channel(self, theta: Tensor) -> Tensor:
        """√C · H(θ) in complex128, ``[..., Mr, Mt]``. It is free of the channels' units."""
        return self.channels.effective(theta).to(torch.complex128) * self.scale

    def modes(self, theta: Tensor, near: Modes | None = None) -> Modes:
        """The best precoding at θ, which gives its rate, its precoder and its gradient.

        Args:
            near: the modes of a nearby θ, from which an iterative precoder goes on.
        """
        return Modes.of(self.channel(theta), self.streams)

    def finish(self, theta: Tensor, near: Modes | None = None) -> tuple[Tensor, Tensor]:
        """The precoder to return for θ, and the rate of that very pair."""
        modes = self.modes(theta)
        return modes.precoder(), modes.rate

    def reconsidered(self, modes: Modes, is_early: bool = False) -> Modes:
        """The modes with other users served, where that raises the rate. `finish` does this too.

        Args:
            is_early: θ is still far from its optimum, and may yet tell alike users apart. So the
                more of the channel the surface gives, the more a change must gain.
        """
        return modes

    def around(self, theta: Tensor, precoder: Tensor) -> Self:
        """The same problem, in which an iterative precoder starts from that design's."""
        return self

    def settled(self, theta: Tensor, rounds: int) -> Self:
        """Likewise, after more rounds at θ, through which its derivative follows the optimum."""
        return self

    def restarted(self, theta0: Tensor) -> Self:
        """The same problem from random phases ``[Mi]``, which may decide other choices too."""
        return self._replace(theta0=theta0.expand_as(self.theta0), warm=False)

    def pull(self, weights: Tensor) -> Tensor:
        """√C diag(H1ᴴ M Hmᴴ), ``[..., Mi]``: the adjoint of :meth:`channel`.

        It turns a gradient M with respect to the channel into one with respect to θ.
        """
        return pull_back(self.channels, weights * self.scale)

    def rate_pull(self, modes: Modes, equal_share: float | None = None) -> Tensor:
        """g ∝ diag(H1ᴴ (I + C H G Gᴴ Hᴴ)⁻¹ H G Gᴴ Hmᴴ), the gradient of the rate in θ."""
        return self.pull(modes.ascent(equal_share))

    def score(self, theta: Tensor, precoder: Tensor) -> Tensor:
        """The rate of any design, in float64."""
        return rate_of(self.channel(theta) @ precoder.to(torch.complex128))

    def user_rates(self, theta: Tensor, precoder: Tensor) -> Tensor:
        """The unweighted parts of :meth:`score`, ``[..., U]``."""
        return self.score(theta, precoder).unsqueeze(-1)

    def sweep(self, theta: Tensor, modes: Modes, choose: Choice) -> Tensor:
        """θ after each element in turn has made its choice, with the precoder held fixed."""
        links = self.channels.map(lambda link: link.unsqueeze(-3))
        channel, precoder = modes.channel.unsqueeze(-3), modes.precoder().unsqueeze(-3)
        return sweep_bands(links, self.scale, theta, channel, precoder, choose)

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
        return problem._replace(channels=_unexpanded(problem.channels), theta0=self.theta0.detach())

    def select(self, index: slice | Tensor) -> Self:
        """The samples at ``index`` of the flattened batch."""
        batch, weights, given = self.batch_shape, self.weights, self.given
        return self._replace(
            channels=self.channels.select(index, batch),
            scale=select_samples(self.scale, batch, index),
            theta0=self.theta0.reshape(batch.numel(), self.channels.elements)[index],
            weights=None if weights is None else select_samples(weights, batch, index, axes=1),
            given=None if given is None else select_samples(given, batch, index, axes=1),
        )

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{name: getattr(self, name) for name in self.__match_args__} | changes)

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    def __iter__(self) -> Iterator[Any]:
        return iter(self._asdict().values())

    def __len__(self) -> int:
        return len(self._fields)

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]


KINDS[Problem.kind] = Problem


def pull_back(channels: Channels, weights: Tensor) -> Tensor:
    """diag(H1ᴴ M Hmᴴ) for each matrix M, in the channels' precision."""
    # Working with the conjugate spares a conjugated copy of the large links.
    conjugate = weights.conj().resolve_conj().to(channels.direct.dtype)
    reflected = shared_matmul(conjugate, channels.to_irs.mT)
    if needs_gradient(reflected, channels.from_irs) or is_transformed():
        paths = reflected * channels.from_irs
    else:  # a second temporary of this size costs more in page faults than the product
        paths = reflected.mul_(channels.from_irs)
    return paths.sum(-2).conj().resolve_conj()


def rate_of(received: Tensor) -> Tensor:
    """log2 det(I + Fᴴ F) for F ``[..., Mr, Ms]``. The logarithm of 1 + λ keeps tiny rates."""
    return eigenvalues(received.mH @ received).relu().log1p().sum(-1) / math.log(2)


def _unexpanded(channels: Channels) -> Channels:
    """Undo ``expand`` on the batch axes, which a matrix product would turn into copies."""
    if is_transformed() or not any(0 in link.stride()[:-2] for link in channels):
        return channels

    def shrunk(link: Tensor) -> Tensor:
        index = tuple(slice(None if stride else 1) for stride in link.stride()[:-2])
        return link if link.requires_grad else link[index]

    links = channels.map(shrunk)
    if links.inner_sizes != channels.inner_sizes:  # the smallest link keeps that axis's length
        batch, sample = links.direct.shape[:-3], links.direct.shape[-2:]
        inner = channels.inner_sizes.values()
        links = links._replace(direct=links.direct.expand(*batch, *inner, *sample))
    return links
