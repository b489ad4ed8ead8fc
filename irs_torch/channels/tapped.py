"""Rician links whose scattering arrives late, seen on many subcarriers."""

import math
from dataclasses import dataclass

import numpy as np

from irs_torch.channels.banded import WidebandMultiUserChannels
from irs_torch.channels.links import Channels, WidebandChannels
from irs_torch.channels.multi_user import WithUsers
from irs_torch.channels.responses import check_bandwidth
from irs_torch.channels.scenario import PerLink, each_link, newer_key
from irs_torch.checks import check_count, check_number
from irs_torch.numerics.randomness import complex_normal

_LONGEST_SPREAD = 1e-3  # beyond it, the number is surely in ns


@dataclass(frozen=True)
class TappedScenario(WithUsers):
    """Wideband Rician links, whose scattered waves arrive with several delays.

    Each link is a tapped delay line. On subcarrier k, with 0 ≤ k < F, it is Σₗ Hₗ exp(−2πj (k −
    ⌊F/2⌋) l / F), where Hₗ is the matrix of tap l.

    Tap l arrives after l / B. The scattering is independent between taps, and has the exponential
    power-delay profile pₗ = (1 − r) rˡ, whose RMS spread √r / ((1 − r) B) is ``delay_spread``.
    The line of sight is in tap 0. On any one subcarrier the links are distributed as those of
    :class:`RicianScenario`, whose arguments all apply. The cyclic prefix is taken to cover the
    delays and to cost nothing, and the arrays respond alike across the band.

    Args:
        subcarriers: F, spaced B / F apart with the carrier at ⌊F/2⌋.
        bandwidth: B, in hertz.
        delay_spread: the RMS spread of the scattered waves' delays, in seconds. A link with 0 is
            the same on all subcarriers, so it is stored with F = 1.
        users: U, the number of users. Giving it makes the channels multi-user.
        user_gain_db: with ``users``, as in :class:`MultiUserScenario`.
        spread_db: with ``users``, as in :class:`MultiUserScenario`.
        weights: with ``users``, the weight of each user's rate in the sum; 1 by default.
        angle_range: the lines of sight have uniform angles from 0 to this, in radians.
    """

    subcarriers: int = 32
    bandwidth: float = 20e6
    delay_spread: PerLink = 100e-9
    users: int | None = newer_key(None)
    user_gain_db: tuple[float | tuple[float, float], ...] | None = newer_key(None)
    spread_db: float = newer_key(0.0)
    weights: tuple[float, ...] | None = newer_key(None)
    angle_range: float = newer_key(math.tau)

    def __post_init__(self) -> None:
        check_band(self.subcarriers, self.bandwidth, self.delay_spread)
        for name in ("user_gain_db", "spread_db", "weights"):
            if self.users is None and getattr(self, name):
                raise ValueError(f"{name} is for several users; give `users`, or leave it out")
        super().__post_init__()

    @property
    def channel_class(self) -> type[Channels]:  # type: ignore[override]
        return WidebandChannels if self.users is None else WidebandMultiUserChannels

    def _spreads(self) -> list[float]:
        return each_link("delay_spread", self.delay_spread)

    def _shapes(self) -> list[tuple[int, ...]]:
        links = zip(self._spreads(), super()._shapes(), strict=True)
        return [(self.subcarriers if spread else 1, *shape) for spread, shape in links]

    def _scattering(self, link: int, n: int, stream: np.random.Generator) -> np.ndarray:
        taps_rms = self._spreads()[link] * self.bandwidth
        return tapped_scattering(stream, (n, *self._shapes()[link]), taps_rms)


def check_band(subcarriers: int, bandwidth: float, delay_spread: PerLink) -> None:
    check_count("subcarriers", subcarriers)
    check_bandwidth(bandwidth)
    for spread in each_link("delay_spread", delay_spread):
        if not 0 <= check_number("delay_spread", spread) < _LONGEST_SPREAD:
            raise ValueError(
                f"delay_spread is in seconds, from 0 to under {_LONGEST_SPREAD:g}, such as "
                f"100e-9; got {spread:g}"
            )


def tapped_scattering(
    stream: np.random.Generator, shape: tuple[int, ...], taps_rms: float
) -> np.ndarray:
    """Scattering of variance 1, ``[n, F, ...]``, spread over ``taps_rms`` taps (RMS)."""
    root_ratio = 2 * taps_rms / (1 + math.hypot(1, 2 * taps_rms))
    # Taps l and l + F look alike on the subcarriers, so F taps stand exactly for them all.
    amplitudes = root_ratio ** np.arange(shape[1])
    amplitudes /= np.linalg.norm(amplitudes)
    taps = complex_normal(stream, shape) * amplitudes.reshape(-1, *[1] * (len(shape) - 2))
    return np.fft.fftshift(np.fft.fft(taps, axis=1), axes=1)
