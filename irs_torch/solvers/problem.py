"""A solver's checked inputs, and the quantities every solver derives from them."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.autodiff import is_transformed
from irs_torch.channels.links import Channels, as_channels
from irs_torch.channels.rician import RicianScenario
from irs_torch.checks import (
    as_complex,
    as_tensor,
    broadcast_batch,
    check_count,
    warn_if_not_coefficients,
)
from irs_torch.linalg import select_samples, shared_matmul, unit_phase
from irs_torch.rates import channel_scale
from irs_torch.waterfilling import Modes


class Problem(NamedTuple):
    """Maximise log2 det(I + C H(θ) G Gᴴ H(θ)ᴴ) over |θₙ| = 1 and ‖G‖²_F = Ms.

    Attributes:
        channels: the links as given, neither scaled nor broadcast, so never copied.
        scale: √C = √(P / (σ² Ms)) in float64, ``[..., 1, 1]``.
        streams: Ms.
        theta0: the start, ``[..., Mi]`` with the whole batch shape.
        warm: whether the caller chose ``theta0``.
    """

    channels: Channels
    scale: Tensor
    streams: int
    theta0: Tensor
    warm: bool

    @classmethod
    def of(
        cls,
        channels: Channels,
        power: Tensor | float,
        noise: Tensor | float = 1.0,
        streams: int | None = None,
        theta0: Tensor | None = None,
    ) -> "Problem":
        """Check a solver's arguments, which :meth:`Solver.forward` describes."""
        channels = as_channels(channels)
        like, elements = channels.direct, channels.elements
        streams = check_streams(channels, streams)
        scale = channel_scale(power, noise, streams, like)
        if theta0 is None:
            start = like.new_ones(elements)
        else:
            theta0 = as_tensor("theta0", theta0)
            start = unit_phase(as_complex("theta0", theta0, like, {"Mi": elements}), 1.0)
            warn_if_not_coefficients("theta0", theta0, phases_only=True)
        batch = broadcast_batch(
            channels=channels.batch_shape,
            **{"power and noise": scale.shape[:-2]},
            theta0=start.shape[:-1],
        )
        channels = Channels(*map(_unexpanded, channels))
        start = start.expand(*batch, elements) if batch else start
        return cls(channels, scale, streams, start, theta0 is not None)

    @property
    def batch_shape(self) -> torch.Size:
        return self.theta0.shape[:-1]

    @property
    def inputs(self) -> tuple[Tensor, ...]:
        """The tensors that the optimum depends on."""
        return (*self.channels, self.scale)

    def map_inputs(self, function: Callable[[Tensor], Tensor]) -> "Problem":
        links = [function(link) for link in self.channels]
        return self._replace(channels=Channels(*links), scale=function(self.scale))

    def detach(self) -> "Problem":
        problem = self.map_inputs(lambda tensor: _unexpanded(tensor.detach()))
        return problem._replace(theta0=self.theta0.detach())

    def select(self, index: slice | Tensor) -> "Problem":
        """The samples at ``index`` of the flattened batch."""
        batch = self.batch_shape
        return self._replace(
            channels=Channels(*(select_samples(link, batch, index) for link in self.channels)),
            scale=select_samples(self.scale, batch, index),
            theta0=self.theta0.reshape(batch.numel(), self.channels.elements)[index],
        )

    def channel(self, theta: Tensor) -> Tensor:
        """√C · H(θ) in complex128, ``[..., Mr, Mt]``. It is free of the channels' units."""
        return self.channels.effective(theta).to(torch.complex128) * self.scale

    def modes(self, theta: Tensor) -> Modes:
        """The water-filled modes at θ, which give its rate and its precoder."""
        return Modes.of(self.channel(theta), self.streams)

    def pull(self, weights: Tensor) -> Tensor:
        """√C diag(H1ᴴ M Hmᴴ), ``[..., Mi]``: the adjoint of :meth:`channel`.

        It turns a gradient M with respect to the channel into one with respect to θ.
        """
        # Working with the conjugate spares a conjugated copy of the large links.
        conjugate = (weights.conj() * self.scale).to(self.theta0.dtype)
        reflected = shared_matmul(conjugate, self.channels.to_irs.mT)
        # In place: a second temporary of this size costs more in page faults than the product.
        return reflected.mul_(self.channels.from_irs).sum(-2).conj().resolve_conj()

    def rate_pull(self, modes: Modes, equal_share: float | None = None) -> Tensor:
        """g ∝ diag(H1ᴴ (I + C H G Gᴴ Hᴴ)⁻¹ H G Gᴴ Hmᴴ), the gradient of the rate in θ."""
        return self.pull(modes.ascent(equal_share))


def check_streams(channels: Channels | RicianScenario, streams: int | None) -> int:
    """Ms, which by default is min(Mt, Mr)."""
    most = min(channels.transmit_antennas, channels.receive_antennas)
    if streams is None:
        return most
    if check_count("streams", streams) > most:
        raise ValueError(f"streams must be at most min(Mt, Mr) = {most}, got {streams}")
    return int(streams)


def _unexpanded(link: Tensor) -> Tensor:
    """Undo ``expand`` on the batch axes, which a matrix product would turn into copies."""
    if link.requires_grad or is_transformed() or 0 not in link.stride()[:-2]:
        return link
    return link[tuple(slice(None if stride else 1) for stride in link.stride()[:-2])]
