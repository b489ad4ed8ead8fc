"""Seeded random links at real path losses, and random surfaces for them."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch

from irs_torch import (
    ActiveSurface,
    Channels,
    ConnectedSurface,
    CoupledSurface,
    MultiUserScenario,
    RicianScenario,
    Solution,
    Solver,
    StarSurface,
    Surface,
    TappedScenario,
    dipole_impedances,
)
from irs_torch.numerics.randomness import complex_normal, derive_seed, random_stream
from irs_torch.surfaces.coupled import scattering_of

Stream = np.random.Generator
# Rician factors in dB, from Rayleigh fading to a pure line of sight.
_FACTORS = (-math.inf, 0.0, 10.0, 300.0, 300.0)


class Link(NamedTuple):
    """Channels with their levels.

    Attributes:
        arriving: the mean power that reaches one element.
    """

    channels: Channels
    power: float
    noise: float
    arriving: float

    def solved(self, solver: Solver, surface: Surface | None = None) -> Solution:
        with torch.no_grad():
            return solver(self.channels, self.power, self.noise, surface=surface)


def physical_link(seed: int, index: int, samples: int) -> Link:
    """The kinds of link take turns, and so do the two precisions."""
    stream = random_stream(seed, "physical link", index)
    kinds: list[tuple[Any, dict[str, int]]] = [
        (RicianScenario, {}),
        (MultiUserScenario, {"users": int(stream.choice([2, 3, 4]))}),
        (TappedScenario, {"subcarriers": 4}),
    ]
    model, keys = kinds[index % 3]
    elements = int(stream.choice([8, 16, 24]))
    to_db, from_db, over_db, snr_db = stream.uniform((-70, -80, -30, -5), (-40, -50, 20, 35))
    surface_db = to_db + from_db + 10 * math.log10(elements)
    direct_db = surface_db + over_db if stream.random() < 0.85 else -math.inf
    scenario = model(
        transmit_antennas=int(stream.choice([1, 2, 4, 4, 8])),
        receive_antennas=int(stream.choice([1, 1, 2])),
        elements=elements,
        rician_factor_db=tuple(stream.choice(_FACTORS, 3).tolist()),
        steering="unit-modulus",
        gain_db=(direct_db, to_db, from_db),
        **keys,
    )
    dtype = torch.complex64 if index % 2 else torch.complex128
    channels = scenario.sample(samples, derive_seed(seed, "physical channels", index), dtype)
    power = 10 ** ((snr_db - max(surface_db, direct_db)) / 10) * 1e-12
    return Link(channels, power, 1e-12, power * 10 ** (to_db / 10))


def connected(link: Link, stream: Stream) -> ConnectedSurface:
    elements = link.channels.elements
    sizes = [size for size in range(2, elements + 1) if elements % size == 0]
    return ConnectedSurface(int(stream.choice(sizes)), bool(stream.random() < 0.5))


def star(link: Link, stream: Stream) -> StarSurface:
    sides = stream.integers(2, size=link.channels.inner_sizes.get("U", 1)).tolist()
    return StarSurface(sides, str(stream.choice(["independent", "quadrature"])))


def coupled(link: Link, stream: Stream) -> CoupledSurface:
    """A line of elements whose coupling fades with distance, of a strength from 0.1 to 0.95."""
    elements = link.channels.elements
    gaps = abs(np.subtract.outer(*[np.arange(elements)] * 2))
    matrix = complex_normal(stream, (elements,))[gaps] * (gaps > 0) / (1 + gaps) ** 2
    return CoupledSurface(stream.uniform(0.1, 0.95) * matrix / np.linalg.norm(matrix, 2), "ports")


def dipole_array(elements: int, stream: Stream) -> torch.Tensor:
    """A line of dipoles, 1/32 to 1/2 of a wavelength long and 1/4 to 1/2 of one apart."""
    length, spacing = 2 ** stream.uniform((-5, -2), -1)
    return dipole_impedances(1, elements, spacing, length)


def dipoles(link: Link, stream: Stream) -> CoupledSurface:
    return CoupledSurface(scattering_of(dipole_array(link.channels.elements, stream)), "uncoupled")


def active(link: Link, stream: Stream) -> ActiveSurface:
    """A budget for gains of 0 to 30 dB, and an SNR of 0 to 40 dB at each element."""
    gain, snr = 10 ** stream.uniform((0, 0), (3, 4))
    return ActiveSurface(gain * link.channels.elements * link.arriving, link.arriving / snr)


def quiet_active(link: Link, stream: Stream) -> ActiveSurface:
    """The same budgets, for elements that are as noisy as the receiver, or up to 120 dB quieter."""
    noise = link.noise * 10 ** (-12 * stream.random() ** 2)
    return ActiveSurface(active(link, stream).power, noise)
