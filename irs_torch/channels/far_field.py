"""Users in a box in front of a planar surface, with plane waves between the arrays."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.arrays import as_points, grid_shape
from irs_torch.channels.links import Channels, MultiUserChannels
from irs_torch.channels.multi_user import check_user_weights
from irs_torch.channels.propagation import SPEED_OF_LIGHT, Propagation
from irs_torch.channels.scenario import PerLink, Scenario, each_link, newer_key
from irs_torch.checks import check_count, check_number
from irs_torch.numerics.randomness import complex_normal
from irs_torch.numerics.units import from_db


@dataclass(frozen=True, kw_only=True)
class FarFieldScenario(Scenario):
    """The model of Jiang, Cheng and Yu, IEEE JSAC 39(7), 2021. The defaults are their scenario.

    The surface lies at the origin, with its rows along y and its columns along z. The antennas of
    the transmitter and of each user lie along x. All spacings are half a wavelength. A link of
    length d has the mean power ``gain_db`` − 10 β log₁₀ d in each entry.

    Args:
        users: U, the number of users.
        transmit_antennas: Mt, the number of transmit antennas.
        receive_antennas: Mr, the number of antennas of each user.
        elements: Mi, the number of elements of the surface.
        surface_rows: the rows of the surface; by default it is as near to a square as Mi allows.
        transmitter_position: where the transmitter is, as (x, y, z) in metres.
        user_area: two opposite corners of the box in which users are drawn uniformly, in metres.
        gain_db: the gain of each link at one metre.
        path_loss_exponent: β, the power of the distance with which a link weakens.
        rician_factor_db: the power in the line of sight over that in the scattered waves. Give inf
            for no scattering, and −inf for Rayleigh fading.
        carrier: the carrier frequency in hertz. With it, each line of sight gains the phase of its
            length. The published model leaves that phase out.
        weights: the weight of each user's rate in the sum; 1 by default. The commands and training
            use them.
        snr_db: the P/σ² at which the commands run this scenario.
        same_direct: draw so that a seed gives the same users and direct links for any number of
            ``elements``. A sweep of ``elements`` sets it.
    """

    channel_class: ClassVar[type[Channels]] = MultiUserChannels

    users: int = 3
    transmit_antennas: int = 8
    receive_antennas: int = 1
    elements: int = 100
    surface_rows: int | None = None
    transmitter_position: tuple[float, float, float] = (100.0, -100.0, 0.0)
    user_area: tuple[tuple[float, float, float], ...] = ((5.0, -35.0, -20.0), (35.0, 35.0, -20.0))
    gain_db: PerLink = (67.4, 20.0, 20.0)
    path_loss_exponent: PerLink = (3.67, 2.2, 2.2)
    rician_factor_db: PerLink = (-math.inf, 10.0, 10.0)
    carrier: float | None = None
    weights: tuple[float, ...] | None = None
    snr_db: float = 5.0
    same_direct: bool = newer_key(False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("users", self.users)
        grid_shape("surface_rows", self.surface_rows, self.elements)
        if self.weights is not None:
            check_user_weights(self.weights, self.users)
        if self.carrier is not None and check_number("carrier", self.carrier) < 1e7:
            raise ValueError(f"carrier is in hertz, such as 3.5e9; got {self.carrier:g}")
        self._conditions()
        station, low, high = self._places()
        gaps = station, np.clip(0, low, high), station - np.clip(station, low, high)
        if np.linalg.norm(gaps, axis=-1).min() < 1:
            raise ValueError(
                "the transmitter, the users' area and the surface, which is at the origin, must "
                "be at least a metre apart"
            )

    def _conditions(self) -> list[tuple[Propagation, float]]:
        names = ("rician_factor_db", "path_loss_exponent", "gain_db")
        links = zip(*(each_link(name, getattr(self, name)) for name in names), strict=True)
        return [(Propagation.of(k, beta, 0), from_db(gain, "gain_db")) for k, beta, gain in links]

    def _places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The transmitter, and the lowest and the highest corner of the users' area."""
        station = as_points(
            "transmitter_position", self.transmitter_position, (), meaning="x, y, z"
        )
        corners = as_points("user_area", self.user_area, (2,), meaning="two corners (x, y, z)")
        return station.numpy(), corners.amin(0).numpy(), corners.amax(0).numpy()

    def _shapes(self) -> list[tuple[int, ...]]:
        direct, to_irs, from_irs = super()._shapes()
        return [(self.users, *direct), to_irs, (self.users, *from_irs)]

    def _draw(self, n: int, stream: np.random.Generator) -> list[Tensor]:
        _, low, high = self._places()
        means = self.mean_links(stream.uniform(low, high, (n, self.users, 3)))
        return [
            torch.from_numpy(sight + spread * self._scattered(link, n, stream))
            for link, (sight, spread) in enumerate(means)
        ]

    def _scattering(self, link: int, n: int, stream: np.random.Generator) -> np.ndarray:
        return complex_normal(stream, (n, *self._shapes()[link]))

    def mean_links(self, users: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For users at ``[..., U, 3]``, each link's line of sight and scattering amplitude."""
        station = self._places()[0]
        _, columns = grid_shape("surface_rows", self.surface_rows, self.elements)
        row, column = np.divmod(np.arange(self.elements), columns)
        cells = np.stack([0 * row, column, row], -1)
        sent, held = (
            np.outer(np.arange(n), [1, 0, 0])
            for n in (self.transmit_antennas, self.receive_antennas)
        )
        ends = [(users - station, sent, held), (-station, sent, cells), (users, cells, held)]
        links = []
        for (way, sources, targets), (link, gain) in zip(ends, self._conditions(), strict=True):
            length = np.linalg.norm(way, axis=-1, keepdims=True)
            leaving, arriving = (math.pi * way / length @ each.T for each in (sources, targets))
            phase = arriving[..., :, None] + leaving[..., None, :]
            if self.carrier is not None:
                phase = phase - math.tau * self.carrier / SPEED_OF_LIGHT * length[..., None]
            power = gain * length[..., None] ** -link.exponent
            sight = np.sqrt(power * link.sight) * np.exp(1j * phase)
            links.append((sight, np.sqrt(power * (1 - link.sight))))
        return links
