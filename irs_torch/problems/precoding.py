"""What a solver may ask of the precoding at one θ, whatever the kind of link."""

from typing import Protocol

from torch import Tensor


class Precoding(Protocol):
    """A value, its gradient in the channel, and the precoder that gives it.

    ``Modes`` is the precoding of one user, ``Uplink`` that of several, and ``Budgeted`` wraps
    either on a surface with a power budget. Each is a tuple whose tensors lead with the batch.
    """

    @property
    def channel(self) -> Tensor:
        """``problem.channel(theta)``."""

    @property
    def rate(self) -> Tensor:
        """The value in bit/s/Hz, ``[...]``."""

    def ascent(
        self,
        equal_share: Tensor | float | None = None,
        damping: Tensor | None = None,
        rho: Tensor | None = None,
    ) -> Tensor:
        """The gradient of the value in the channel. A layer's constants may reshape it."""

    def precoder(self, equal_share: Tensor | float | None = None) -> Tensor:
        """G, in the shape of ``Solution.precoder``."""

    def stream_nats(self) -> tuple[Tensor, Tensor]:
        """Each stream's rate in nats, ``[..., n]``, and how many of them are usable, ``[...]``."""
