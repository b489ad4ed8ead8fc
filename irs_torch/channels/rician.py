"""The paper's Rician channel model, equations (17) and (18)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.links import Channels, complex_dtype
from irs_torch.checks import check_choice, check_count, check_fits, check_number
from irs_torch.randomness import complex_normal, random_stream, resolve_seed
from irs_torch.units import from_db

PerLink = float | tuple[float, float, float]
"""One value for all links, or one each for direct, to_irs and from_irs."""


@dataclass(frozen=True)
class RicianScenario:
    """Rician links between uniform linear arrays. The defaults are the ``paper`` scenario.

    Each link is √(γ/(1+γ)) a_r a_tᴴ + √(1/(1+γ)) H_NLoS with uniform angles, scaled either to a
    mean power per entry (``gain_db``) or by the path loss C₀ d^−β (``distance``).

    Args:
        transmit_antennas: Mt.
        receive_antennas: Mr.
        elements: Mi.
        rician_factor_db: γ; ``None`` or −inf for Rayleigh fading.
        steering: ``"unit-norm"`` is equation (18) as printed, whose line of sight is so weak that
            links are nearly Rayleigh; ``"unit-modulus"`` is the usual Rician model.
        spacing: of the array elements, in wavelengths.
        gain_db: mean power per entry, 0 dB by default; −inf blocks a link.
        distance: in metres, in place of ``gain_db``.
        path_loss_exponent: β, used with ``distance``.
        reference_loss_db: C₀, the gain at one metre, used with ``distance``.
        snr_db: the P/σ² at which the commands run this scenario. It does not affect the channels.
    """

    transmit_antennas: int = 16
    receive_antennas: int = 4
    elements: int = 100
    rician_factor_db: PerLink | None = 10.0
    steering: Literal["unit-norm", "unit-modulus"] = "unit-norm"
    spacing: float = 0.5
    gain_db: PerLink | None = None
    distance: PerLink | None = None
    path_loss_exponent: PerLink = 2.0
    reference_loss_db: float = -30.0
    snr_db: float = 10.0

    def __post_init__(self) -> None:
        for name in ("transmit_antennas", "receive_antennas", "elements"):
            check_count(name, getattr(self, name))
        check_choice("steering", self.steering, ("unit-norm", "unit-modulus"))
        check_number("spacing", self.spacing, positive=True)
        check_number("reference_loss_db", self.reference_loss_db)
        from_db(check_number("snr_db", self.snr_db), "snr_db")
        if self.gain_db is not None and self.distance is not None:
            raise ValueError("give gain_db or distance, not both")
        self._amplitudes()

    @property
    def power(self) -> float:
        """``snr_db`` as a linear power, for a noise of 1."""
        return from_db(self.snr_db)

    def sample(
        self,
        n: int,
        seed: int | None = None,
        dtype: torch.dtype = torch.complex64,
        device: torch.device | str | None = None,
        start: int = 0,
    ) -> Channels:
        """Draw ``n`` channels. A seed gives the same ones in every precision and on every device.

        Args:
            seed: any non-negative integer. By default one is drawn from PyTorch's generator.
            start: skip this many, so that a large set can be drawn in chunks.
        """
        n, start = check_count("n", n, minimum=0), check_count("start", start, minimum=0)
        seed, dtype = resolve_seed(seed), complex_dtype(dtype)
        shapes = self._shapes()
        entries = sum(map(math.prod, shapes))
        check_fits(f"{n:,} channels", n * entries * dtype.itemsize, "ask for fewer or smaller ones")
        # Fixed blocks, each with its own stream, make a channel independent of `n` and `start`.
        block = max(1, 2**16 // entries)
        links = [torch.empty(n, *shape, dtype=dtype, device=device) for shape in shapes]
        for first in range(start - start % block, start + n, block):
            low, high = max(first, start), min(first + block, start + n)
            drawn = self._draw(block, random_stream(seed, "channels", first))
            for link, part in zip(links, drawn, strict=True):
                link[low - start : high - start] = part[low - first : high - first]
        return Channels(*links)

    def _shapes(self) -> list[tuple[int, int]]:
        transmit, receive, elements = self.transmit_antennas, self.receive_antennas, self.elements
        return [(receive, transmit), (elements, transmit), (receive, elements)]

    def _draw(self, n: int, stream: np.random.Generator) -> list[Tensor]:
        links = []
        for (rows, columns), (sight, scatter) in zip(
            self._shapes(), self._amplitudes(), strict=True
        ):
            arrival, departure = stream.uniform(0, 2 * math.pi, (2, n, 1))
            line_of_sight = (
                sight
                * self._response(arrival, rows)[:, :, None]
                * self._response(departure, columns)[:, None, :].conj()
            )
            scattered = complex_normal(stream, (n, rows, columns))
            links.append(torch.from_numpy(line_of_sight + scatter * scattered))
        return links

    def _response(self, angle: np.ndarray, size: int) -> np.ndarray:
        """Equation (18) without its 1/√N, which `_amplitudes` applies."""
        return np.exp(2j * math.pi * self.spacing * np.sin(angle) * np.arange(size))

    def _amplitudes(self) -> list[tuple[float, float]]:
        """Per link, the amplitude per entry of the line of sight and of the scattering."""
        factor_db = -math.inf if self.rician_factor_db is None else self.rician_factor_db
        factors = [from_db(db, "rician_factor_db") for db in _each("rician_factor_db", factor_db)]
        amplitudes = []
        for shape, factor, gain in zip(self._shapes(), factors, self._gains(), strict=True):
            sight, scatter = factor / (1 + factor), 1 / (1 + factor)
            if self.steering == "unit-norm":
                sight /= math.prod(shape)
            if self.distance is None:
                gain /= sight + scatter
            amplitudes.append((math.sqrt(gain * sight), math.sqrt(gain * scatter)))
        return amplitudes

    def _gains(self) -> list[float]:
        if self.distance is None:
            gains_db = _each("gain_db", 0.0 if self.gain_db is None else self.gain_db)
            return [from_db(db, "gain_db") for db in gains_db]
        return [
            from_db(
                self.reference_loss_db
                - 10
                * check_number("path_loss_exponent", exponent)
                * math.log10(check_number("distance", distance, positive=True)),
                "the path loss",
            )
            for distance, exponent in zip(
                _each("distance", self.distance),
                _each("path_loss_exponent", self.path_loss_exponent),
                strict=True,
            )
        ]


def _each(name: str, value: PerLink) -> list[float]:
    values = list(value) if isinstance(value, tuple | list) else [value] * 3
    if len(values) != 3:
        raise ValueError(f"{name} must be one number or three (direct, to_irs, from_irs): {value}")
    return values
