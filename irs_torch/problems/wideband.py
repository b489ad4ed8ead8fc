"""One user on many subcarriers: one θ for all, and the power water-filled across them."""

import math

from torch import Tensor

from irs_torch.problems.elementwise import Choice, sweep_bands
from irs_torch.problems.narrowband import Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.waterfilling import Modes, fill_unordered, shared_power


class BandModes(Modes):
    """The modes of every subcarrier, ``[..., F, n]``, under one water level."""

    __slots__ = ()

    @classmethod
    def fill(cls, gains: Tensor, streams: int) -> Tensor:
        return fill_unordered(gains.flatten(-2), gains.shape[-2] * streams).view_as(gains)

    @property
    def rate(self) -> Tensor:
        """The mean over the subcarriers."""
        return (self.gains * self.powers).log1p().sum(-1).mean(-1) / math.log(2)

    def stream_nats(self) -> tuple[Tensor, Tensor]:
        """Each subcarrier's k-th mode counts as a part of stream k."""
        nats = (self.gains * self.powers).log1p()
        return nats.mean(-2), (self.gains > 0).any(-2).sum(-1)

    def normalised(self, precoder: Tensor) -> Tensor:
        return shared_power(precoder)


class WidebandProblem(Problem):
    """Maximise the mean over the subcarriers of the rate, for a mean ‖G_f‖²_F of Ms."""

    kind = "wideband"
    solver_names = ("unfolded", "lbfgs", "admm-apg", "middle-subcarrier")

    @property
    def amplitude(self) -> Tensor:
        return self.scale.unsqueeze(-3)

    def modes(self, theta: Tensor, near: Precoding | None = None) -> Modes:
        return BandModes.of(self.channel(theta), self.streams)

    def _weighed(self, weights: Tensor) -> Tensor:
        """The pull is the mean of the subcarriers', as the rate is the mean of their rates."""
        return weights * (self.amplitude / weights.shape[-3])

    def score(self, theta: Tensor, precoder: Tensor) -> Tensor:
        return super().score(theta, precoder).mean(-1)

    def sweep(self, theta: Tensor, modes: Precoding, choose: Choice) -> Tensor:
        precoder = modes.precoder()
        return sweep_bands(self.channels, self.scale, theta, modes.channel, precoder, choose)
