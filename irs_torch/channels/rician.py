"""The paper's Rician channel model, equations (17) and (18)."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.arrays import as_reals, check_degrees
from irs_torch.channels.links import Channels, blank
from irs_torch.channels.scenario import PerLink, Scenario, each_link, newer_key
from irs_torch.checks import check_choice, check_number
from irs_torch.numerics.randomness import complex_normal
from irs_torch.numerics.units import from_db


@dataclass(frozen=True)
class RicianScenario(Scenario):
    """Rician links between uniform linear arrays. The defaults are the ``paper`` scenario.

    Each link is √(γ/(1+γ)) a bᴴ + √(1/(1+γ)) W. The line of sight a bᴴ is made of the two arrays'
    steering vectors at random angles, and W is Gaussian scattering. The link is then scaled, either
    to a mean power per entry (``gain_db``) or by the path loss C₀ d^−β (``distance``).

    Args:
        transmit_antennas: Mt, the number of transmit antennas.
        receive_antennas: Mr, the number of antennas of each user.
        elements: Mi, the number of elements of the surface.
        rician_factor_db: γ in dB, the power in the line of sight over that in the scattered waves.
            Give ``None`` or −inf for Rayleigh fading.
        steering: ``"unit-norm"`` is equation (18) as printed, whose line of sight is so weak that
            links are nearly Rayleigh; ``"unit-modulus"`` is the usual Rician model.
        spacing: the distance between neighbours in each array, in wavelengths.
        gain_db: the mean power of each entry of a link, 0 dB by default; −inf blocks a link.
        distance: each link's length d in metres, in place of ``gain_db``.
        path_loss_exponent: β, used with ``distance``.
        reference_loss_db: C₀, the gain at one metre, used with ``distance``.
        snr_db: the P/σ² at which the commands run this scenario. It does not affect the channels.
        angles_deg: fixes the lines of sight, which are otherwise drawn anew for each sample. For
            each of the three links, give (arrival, departure) in degrees from the arrays' normals.
            With several users, ``direct`` and ``from_irs`` list a pair for each user.
        same_direct: draw so that a seed gives the same users and direct links for any number of
            ``elements``. A sweep of ``elements`` sets it.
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
    angles_deg: tuple[Any, Any, Any] | None = newer_key(None)
    same_direct: bool = newer_key(False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("steering", self.steering, ("unit-norm", "unit-modulus"))
        check_number("spacing", self.spacing, positive=True)
        check_number("reference_loss_db", self.reference_loss_db)
        if self.gain_db is not None and self.distance is not None:
            raise ValueError("give gain_db or distance, not both")
        self._amplitudes()
        if self.angles_deg is not None:
            object.__setattr__(self, "angles_deg", self._checked_angles(self.angles_deg))
            if self.steering == "unit-norm":
                warnings.warn(
                    "angles_deg fixes a line of sight that unit-norm steering makes very weak; "
                    "for the usual Rician model, set `steering: unit-modulus`",
                    stacklevel=3,
                )

    def _checked_angles(self, given: Any) -> tuple[Any, ...]:
        """As tuples of floats, so that the scenario can be compared and stored."""
        given = given.tolist() if hasattr(given, "tolist") else given
        if not isinstance(given, tuple | list) or len(given) != 3:
            raise ValueError(
                "angles_deg must have three entries (direct, to_irs, from_irs), such as "
                f"[[0, 10], [30, -20], [0, 45]]; got {given!r:.80}"
            )
        checked = []
        layouts = blank(self.channel_class).layouts
        for link, entry, shape, axes in zip(
            Channels._fields, given, self._shapes(), layouts, strict=True
        ):
            angles = as_reals(name := f"angles_deg of {link}", entry)
            users = shape[-3:-2] if "U" in axes else ()
            if angles.shape != (*users, 2):
                each = f" for each of the {users[0]} users" if users else ""
                raise ValueError(f"{name} must be (arrival, departure){each}, got {entry!r:.80}")
            check_degrees(name, angles)
            checked.append(tuple(map(tuple, angles.tolist()) if users else angles.tolist()))
        return tuple(checked)

    def _draw(self, n: int, stream: np.random.Generator) -> list[Tensor]:
        links = []
        for link, (sight, scatter) in enumerate(self._amplitudes()):
            rows, columns = self._shapes()[link][-2:]
            # Drawn even if they are fixed, so that a seed keeps its scattering.
            arrival, departure = self._angles(link, n, stream)
            if self.angles_deg is not None:
                arrival[:], departure[:] = np.deg2rad(self.angles_deg[link]).T[..., None]
            line_of_sight = (
                sight
                * self._response(arrival, rows)[..., :, None]
                * self._response(departure, columns)[..., None, :].conj()
            )
            scattered = self._scattered(link, n, stream)
            links.append(torch.from_numpy(line_of_sight + scatter * scattered))
        return links

    def _angles(self, link: int, n: int, stream: np.random.Generator) -> np.ndarray:
        """The angles of arrival and departure, ``[2, n, ..., 1]``. Subcarriers share them."""
        return stream.uniform(0, 2 * math.pi, (2, n, *[1] * (len(self._shapes()[link]) - 1)))

    def _scattering(self, link: int, n: int, stream: np.random.Generator) -> np.ndarray:
        return complex_normal(stream, (n, *self._shapes()[link]))

    def _response(self, angle: np.ndarray, size: int) -> np.ndarray:
        """The steering vector of equation (18), without the 1/√N that `_amplitudes` applies."""
        return np.exp(2j * math.pi * self.spacing * np.sin(angle) * np.arange(size))

    def _amplitudes(self) -> list[tuple[float, float]]:
        """For each link, the amplitude of one entry of its line of sight and of its scattering."""
        factor_db = -math.inf if self.rician_factor_db is None else self.rician_factor_db
        factors = [
            from_db(db, "rician_factor_db") for db in each_link("rician_factor_db", factor_db)
        ]
        amplitudes = []
        for shape, factor, gain in zip(self._shapes(), factors, self._gains(), strict=True):
            sight, scatter = factor / (1 + factor), 1 / (1 + factor)
            if self.steering == "unit-norm":
                sight /= math.prod(shape[-2:])
            if self.distance is None:
                gain /= sight + scatter
            amplitudes.append((math.sqrt(gain * sight), math.sqrt(gain * scatter)))
        return amplitudes

    def _gains(self) -> list[float]:
        if self.distance is None:
            gains_db = each_link("gain_db", 0.0 if self.gain_db is None else self.gain_db)
            return [from_db(db, "gain_db") for db in gains_db]
        gains, distances = [], each_link("distance", self.distance)
        exponents = each_link("path_loss_exponent", self.path_loss_exponent)
        for distance, exponent in zip(distances, exponents, strict=True):
            db_per_decade = 10 * check_number("path_loss_exponent", exponent)
            decades = math.log10(check_number("distance", distance, positive=True))
            gains.append(from_db(self.reference_loss_db - db_per_decade * decades, "the path loss"))
        return gains
