"""Water-filling, and the precoder it gives for a fixed channel."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import threshold

from irs_torch.checks import as_tensor, check_number
from irs_torch.numerics.autodiff import readable
from irs_torch.numerics.eigen import Spectrum, with_fixed_phases
from irs_torch.numerics.linalg import inverse_or_zero, safe_sqrt, small_matmul, squared_magnitude
from irs_torch.numerics.samples import aligned

# A mode 130 dB under the strongest is rounding error, and must draw no power.
NULL_MODE = 1e-13
# Gains are floored here so that 1 / gain², which gradients need, stays finite.
SMALLEST_GAIN = 1e-100


def water_filling(gains: Tensor, total: float = 1.0) -> Tensor:
    """The powers p ≥ 0 with Σ p = ``total`` that maximise Σ log(1 + pᵢ gainsᵢ).

    Args:
        gains: power gains over the noise, ``[..., n]``, in any order.
        total: the power to share among them.
    """
    gains = as_tensor("gains", gains)
    total = check_number("total", total, positive=True)
    invalid = gains.is_complex() or gains.ndim == 0 or gains.shape[-1] == 0
    values = readable(gains)
    if invalid or (values is not None and not ((values >= 0) & values.isfinite()).all()):
        raise ValueError("gains must be real, finite and non-negative, with shape [..., n]")
    powers = fill_unordered(gains.double(), total)
    return powers.to(gains.dtype) if gains.is_floating_point() else powers


def pour(floors: Tensor, total: Tensor | float) -> Tensor:
    """The depths max(level − floors, 0) that sum to ``total``, for ascending floors."""
    # At a low SNR the floors are so high that the total would be rounded away, so shift them down.
    floors = floors - floors.detach()[..., :1]
    filled = torch.arange(1, floors.shape[-1] + 1, dtype=floors.dtype, device=floors.device)
    level = ((total + floors.cumsum(-1)) / filled).amin(-1, keepdim=True)
    return (level - floors).relu()


def fill_unordered(gains: Tensor, total: float) -> Tensor:
    ordered, order = gains.sort(descending=True)
    return torch.zeros_like(gains).scatter(-1, order, _fill(ordered, total))


def _fill(descending_gains: Tensor, total: float) -> Tensor:
    return pour(threshold(descending_gains, SMALLEST_GAIN, SMALLEST_GAIN).reciprocal(), total)


def weighted_fill(gains: Tensor, weights: Tensor, streams: int, budget: Tensor) -> Tensor:
    """The powers max(wᵤ · level − 1 / gain, 0) that sum to the budget."""
    worths = gains * weights.unsqueeze(-1)
    usable = worths > (NULL_MODE * worths.amax((-2, -1), keepdim=True)).clamp_min(SMALLEST_GAIN)
    if streams < usable.shape[-1]:
        usable[..., streams:] = False
    floors = torch.where(usable, worths, SMALLEST_GAIN).reciprocal()
    # At a low SNR the floors are so high that the budget would be rounded away, so shift them down.
    floors = floors - floors.detach().amin((-2, -1), keepdim=True)
    widths = weights.unsqueeze(-1) * usable
    ordered, order = floors.flatten(-2).sort()
    wide = widths.flatten(-2).gather(-1, order)
    levels = (budget.unsqueeze(-1) + (wide * ordered).cumsum(-1)) * inverse_or_zero(wide.cumsum(-1))
    return widths * (levels.amin(-1)[..., None, None] - floors).relu()


class Modes(NamedTuple):
    """The water-filled modes of a channel, found with no SVD from its smaller Gram matrix.

    The Gram matrix squares the condition number, so all of this is in double precision.

    Attributes:
        channel: √C · H, ``[..., Mr, Mt]``, with C = P / (σ² Ms).
        gram: the spectrum of C H Hᴴ, or of C Hᴴ H if Mr > Mt.
        gains: its min(Mr, Mt) eigenvalues; zero for null modes and beyond the Ms strongest.
        powers: the water-filled power of each mode.
        streams: Ms.
    """

    channel: Tensor
    gram: Spectrum
    gains: Tensor
    powers: Tensor
    streams: int

    @classmethod
    def of(cls, channel: Tensor, streams: int) -> "Modes":
        wide = channel.mH if _is_tall(channel) else channel
        gram = Spectrum.of(small_matmul(wide, wide.mH))
        values = gram.values.detach()
        usable = values > (NULL_MODE * values[..., :1]).clamp_min(SMALLEST_GAIN)
        if streams < usable.shape[-1]:
            usable[..., streams:] = False
        gains = gram.values * usable
        return cls(channel, gram, gains, cls.fill(gains, streams) * usable, streams)

    @classmethod
    def fill(cls, gains: Tensor, streams: int) -> Tensor:
        return _fill(gains, streams)

    @property
    def rate(self) -> Tensor:
        """The water-filled rate in bit/s/Hz, ``[...]``."""
        return (self.gains * self.powers).log1p().sum(-1) / math.log(2)

    def blended(self, equal_share: Tensor | float | None) -> Tensor:
        """The powers, with a share of the total spread equally over the usable modes."""
        if equal_share is None:
            return self.powers
        usable = self.gains.detach().sign()
        equal = usable / usable.sum(-1, keepdim=True).clamp_min(1) * self.streams
        return self.powers.lerp(equal, aligned(equal_share, equal))

    def beams(self, equal_share: Tensor | float | None = None) -> Tensor:
        """G Uᴴ, ``[..., Mt, Mr]``, where U holds the left singular vectors of H.

        It has the precoder's covariance G Gᴴ, but no arbitrary phases, so it is smooth in H.
        """
        gains = torch.where(self.gains > 0, self.gains, 1.0)
        amplitudes = safe_sqrt(self.blended(equal_share) / gains)

        def slopes() -> Tensor:
            power_slopes = self._power_slopes(equal_share)
            slopes = (power_slopes - amplitudes.square()) / (2 * amplitudes * gains)
            return torch.where(amplitudes > 0, slopes, 0.0)

        return self._reweighted(amplitudes, slopes).mH

    def stream_nats(self) -> tuple[Tensor, Tensor]:
        """Each stream's rate in nats, ``[..., n]``, and how many of them are usable, ``[...]``."""
        return (self.gains * self.powers).log1p(), (self.gains > 0).sum(-1)

    def floor(self, equal_share: Tensor | float | None, damping: Tensor | None) -> Tensor | None:
        """``damping`` times the SNR at which equal streams would carry the rate, ``[..., 1]``."""
        if damping is None:
            return None
        return self._floor(self.gains * self.blended(equal_share), damping)

    def ascent(
        self,
        equal_share: Tensor | float | None = None,
        damping: Tensor | None = None,
        rho: Tensor | None = None,
    ) -> Tensor:
        """S⁻¹ H G Gᴴ for S = I + H G Gᴴ Hᴴ: the rate's gradient in the channel, ``[..., Mr, Mt]``.

        Args:
            damping: raises S by a :meth:`floor`, so that a weak mode cannot rule the gradient.
            rho: in place of S⁻¹, take 2 (Y − S) with Y from equation (10).
        """
        powers = self.blended(equal_share)
        values = 1 + (snrs := powers * self.gains)
        if damping is not None:
            values = values + self._floor(snrs, damping)
        if rho is None:
            root, inverse = values, values.reciprocal()
        else:
            root = torch.addcmul(spread := 4 / aligned(rho, values), values, values).sqrt()
            inverse = spread / (root + values)

        def slopes() -> Tensor:
            power_slopes = self._power_slopes(equal_share)
            return inverse * (power_slopes - powers * (powers + self.gains * power_slopes) / root)

        return self._reweighted(powers * inverse, slopes)

    def precoder(self, equal_share: Tensor | float | None = None) -> Tensor:
        """G = V A^½ of equation (7), ``[..., Mt, Ms]``, with ‖G‖²_F = Ms."""
        return self.normalised(self.beams(equal_share) @ self._receive_basis())

    def normalised(self, precoder: Tensor) -> Tensor:
        power = squared_magnitude(precoder).sum((-2, -1), keepdim=True)
        return scaled_to_power(precoder, power)

    def _floor(self, snrs: Tensor, damping: Tensor) -> Tensor:
        nats = snrs.log1p().sum(-1, keepdim=True)
        return aligned(damping, nats) * (nats / self.streams).expm1()

    def _power_slopes(self, equal_share: Tensor | float | None) -> Tensor:
        """The derivative of each blended power in its own gain, at a fixed water level."""
        filled_share = 1.0 if equal_share is None else 1 - aligned(equal_share, self.gains)
        return filled_share * torch.where(self.powers > 0, self.gains, math.inf).pow(-2)

    def _reweighted(self, factors: Tensor, slopes: Callable[[], Tensor]) -> Tensor:
        """The channel with each mode times its factor, whose slope in that gain is ``slopes()``."""
        matrix = self.gram.function(factors, slopes)
        if _is_tall(self.channel):
            return small_matmul(self.channel, matrix)
        return small_matmul(matrix, self.channel)

    def _receive_basis(self) -> Tensor:
        """The Ms leading left singular vectors."""
        basis = self.gram.basis(self.streams)
        if not _is_tall(self.channel):
            return basis
        sizes = safe_sqrt(self.gains[..., None, : self.streams])
        return with_fixed_phases(self.channel @ basis * inverse_or_zero(sizes))


def scaled_to_power(precoder: Tensor, power: Tensor) -> Tensor:
    """Scale a precoder from ``power`` to Ms. One that is all zero becomes an identity matrix."""
    anywhere = torch.eye(*precoder.shape[-2:], dtype=precoder.dtype, device=precoder.device)
    factor = (precoder.shape[-1] / torch.where(power > 0, power, 1.0)).sqrt()
    return torch.where(power > 0, precoder * factor, anywhere)


def shared_power(precoder: Tensor) -> Tensor:
    """Scaled to a mean ‖G‖²_F of Ms over the subcarriers or users."""
    power = squared_magnitude(precoder).sum((-2, -1), keepdim=True).mean(-3, keepdim=True)
    return scaled_to_power(precoder, power)


def _is_tall(channel: Tensor) -> bool:
    return channel.shape[-2] > channel.shape[-1]
