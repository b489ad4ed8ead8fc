"""One user on many subcarriers, or in many draws: one θ for all, and a precoder for each."""

import math
from typing import ClassVar

from torch import Tensor

from irs_torch.problems.bands import Bands
from irs_torch.problems.elementwise import Choice, sweep_bands
from irs_torch.problems.narrowband import Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.waterfilling import Modes, fill_unordered, shared_power


class BandModes(Modes):
    """The modes of every subcarrier, ``[..., F, n]``, under one water level."""

    __slots__ = ()
    bands = Bands(subcarriers=True)

    @classmethod
    def fill(cls, gains: Tensor, streams: int) -> Tensor:
        if not cls.bands.subcarriers:
            return super().fill(gains, streams)
        return fill_unordered(gains.flatten(-2), gains.shape[-2] * streams).view_as(gains)

    @property
    def rate(self) -> Tensor:
        return self.bands.mean((self.gains * self.powers).log1p().sum(-1)) / math.log(2)

    def stream_nats(self) -> tuple[Tensor, Tensor]:
        """Each band's k-th mode counts as a part of stream k."""
        nats, usable = (self.gains * self.powers).log1p(), self.gains.sign()
        return self.bands.mean(nats, 1), (self.bands.mean(usable, 1) > 0).sum(-1)

    def normalised(self, precoder: Tensor) -> Tensor:
        return shared_power(precoder) if self.bands.subcarriers else super().normalised(precoder)


class DrawnModes(BandModes):
    __slots__ = ()
    bands = Bands(draws=True)


class DrawnBandModes(BandModes):
    __slots__ = ()
    bands = Bands(draws=True, subcarriers=True)


_MODES = {each.bands: each for each in (BandModes, DrawnModes, DrawnBandModes)}


class WidebandProblem(Problem):
    """Maximise the mean of the bands' rates, for a mean ‖G_f‖²_F of Ms in each draw."""

    kind = "wideband"
    further_kinds: ClassVar[tuple[str, ...]] = ("narrowband draws", "wideband draws")
    solver_names = ("unfolded", "lbfgs", "admm-apg", "ao", "middle-subcarrier")

    @property
    def amplitude(self) -> Tensor:
        return self.channels.aligned(self.scale)

    def modes(self, theta: Tensor, near: Precoding | None = None) -> Modes:
        return _MODES[self.bands].of(self.channel(theta), self.streams)

    def _weighed(self, weights: Tensor) -> Tensor:
        """The pull is the mean of the bands', as the rate is the mean of their rates."""
        return weights * (self.amplitude / self.channels.band_count)

    def score(self, theta: Tensor, precoder: Tensor) -> Tensor:
        return self.bands.mean(super().score(theta, precoder))

    def sweep(self, theta: Tensor, modes: Precoding, choose: Choice) -> Tensor:
        first = -2 - self.bands.ndim
        channel, precoder = (each.flatten(first, -3) for each in (modes.channel, modes.precoder()))
        return sweep_bands(
            self.channels.as_one_band(), self.scale, theta, channel, precoder, choose
        )
