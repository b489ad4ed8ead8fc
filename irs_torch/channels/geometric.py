"""Channels in physical units, from where the transmitter, the surface and the users are."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.arrays import Array, as_points, grid_offsets, grid_shape, local_axes
from irs_torch.channels.links import Channels, class_with
from irs_torch.channels.multi_user import check_user_weights
from irs_torch.channels.propagation import SPEED_OF_LIGHT, Propagation
from irs_torch.channels.responses import subcarrier_offsets
from irs_torch.channels.scenario import PerLink, Scenario, check_switch, each_link, newer_key
from irs_torch.channels.tapped import check_band, tapped_scattering
from irs_torch.checks import check_count, check_number
from irs_torch.numerics.units import from_db

Vector = Sequence[float | Tensor] | Tensor

_USUAL_AREA = ((25.0, 0.0, 1.5), (45.0, 14.0, 1.5))
_POINT = "a point (x, y, z)"
_IN_PLANE = 1e-9
"""A direction with a smaller cosine to the surface's normal lies in its plane."""


class Layout(NamedTuple):
    """A scenario's arrays in space.

    Attributes:
        receiver: a user's array, centred at the origin.
        low: the lowest corner of the box in which each user is drawn, ``[U, 3]``.
        high: the highest corner of that box. For a fixed user it equals ``low``.
    """

    transmitter: Array
    surface: Array
    receiver: Array
    low: Tensor
    high: Tensor


@dataclass(frozen=True, kw_only=True)
class GeometricScenario(Scenario):
    """Links between arrays at given places. By default they are in free space.

    At the wavelength λ, the entry of a link that joins two antennas or elements d metres apart is
    h = √(gₜ gᵣ b) λ/(4πd) · max(d, 1)^(1 − β/2) · e^(−2πj d/λ) · (√(γ/(1+γ)) + √(1/(1+γ)) w).
    Here gₜ and gᵣ are the gains of the two ends, and w is a complex normal number of variance 1.
    An element of area A has the gain (4πA/λ²) cos ψ at an angle ψ to its normal, and none behind.
    For a STAR surface, :meth:`for_surface` gives it the same gain towards the users behind.

    Positions are (x, y, z) in metres, with z up. An orientation is the azimuth of the array's
    normal, from +x towards +y, or (azimuth, elevation) or (azimuth, elevation, roll). Either may
    be or hold tensors, in which the channels are differentiable.

    Args:
        transmit_antennas: Mt, the number of transmit antennas.
        receive_antennas: Mr, the number of antennas of each user.
        elements: Mi, the number of elements of the surface.
        transmit_rows: the rows of the transmitter's array. One row is a level, linear array.
        receive_rows: the rows of each user's array.
        surface_rows: the rows of the surface; by default it is as near to a square as Mi allows.
        spacing: the distance between neighbouring antennas, in wavelengths.
        surface_spacing: the side of one element of the surface, in wavelengths.
        transmit_gain_dbi: the gain of each transmit antenna, the same in every direction.
        receive_gain_dbi: the gain of each receive antenna, the same in every direction.
        carrier: the carrier frequency, in hertz.
        transmitter_position: where the transmitter's array is.
        transmitter_orientation_deg: which way that array faces, in degrees.
        surface_position: where the surface is.
        surface_orientation_deg: which way the surface faces, in degrees.
        user_position: where a fixed user is. A list of places makes the channels multi-user.
        user_area: two opposite corners of a box in which users are drawn uniformly, in place of
            ``user_position``. A list of boxes gives each user its own.
        user_orientation_deg: which way each user's array faces, in degrees.
        users: U, the number of users. Giving it makes the channels multi-user.
        weights: the weight of each user's rate in the sum; 1 by default. The commands and training
            use them.
        rician_factor_db: γ in dB, the power in the line of sight over that in the scattered waves.
            Give inf for no scattering, and −inf for Rayleigh fading.
        path_loss_exponent: β, the power of the distance with which a link weakens.
        blockage_db: a further loss 1/b on each link; inf removes a link.
        subcarriers: F, to draw wideband channels. They lie B / F apart, with the carrier at ⌊F/2⌋.
        bandwidth: B, in hertz, used with ``subcarriers``.
        delay_spread: the RMS spread of the scattered waves' delays, in seconds, used with
            ``subcarriers``.
        power_dbm: the transmit power at which the commands run this scenario. It does not affect
            the channels.
        noise_dbm: the noise that the commands assume at each receive antenna, over the whole band.
        allow_all_behind: accept that every user is behind the surface, as a STAR surface allows.
            Otherwise that is taken for a mistake in its orientation.
        same_direct: draw so that a seed gives the same users and direct links for any number of
            ``elements``. A sweep of ``elements`` sets it.
    """

    transmit_antennas: int = 8
    receive_antennas: int = 2
    elements: int = 256
    transmit_rows: int | None = 1
    receive_rows: int | None = 1
    surface_rows: int | None = None
    spacing: float = 0.5
    surface_spacing: float = 0.5
    transmit_gain_dbi: float = 0.0
    receive_gain_dbi: float = 0.0
    carrier: float = 3.5e9
    transmitter_position: Vector = (0.0, 0.0, 10.0)
    transmitter_orientation_deg: float | Vector = 0.0
    surface_position: Vector = (30.0, 20.0, 5.0)
    surface_orientation_deg: float | Vector = -90.0
    user_position: Vector | Sequence[Vector] | None = None
    user_area: Sequence[Vector | Sequence[Vector]] | Tensor | None = None
    user_orientation_deg: float | Vector = 0.0
    users: int | None = None
    weights: tuple[float, ...] | None = None
    rician_factor_db: PerLink = math.inf
    path_loss_exponent: PerLink = 2.0
    blockage_db: PerLink = 0.0
    subcarriers: int | None = None
    bandwidth: float = 20e6
    delay_spread: PerLink = 100e-9
    power_dbm: float = 20.0
    noise_dbm: float = -94.0
    allow_all_behind: bool = newer_key(False)
    same_direct: bool = newer_key(False)

    # Only `for_surface` sets it. As a key, it would let an ordinary surface serve users behind.
    _served_sides = cast(tuple[int, ...], ())

    def __post_init__(self) -> None:
        check_switch("allow_all_behind", self.allow_all_behind)
        self._check_units()
        super().__post_init__()
        users = self._user_count()
        if self.weights is not None:
            if users is None:
                raise ValueError("weights are for several users; give `users`, or leave them out")
            check_user_weights(self.weights, users)
        self.propagation()
        self._check_drawable()  # the layout already measures every pair of elements
        self.layout()

    @property
    def snr_db(self) -> float:  # type: ignore[override]
        return self.power_dbm - self.noise_dbm

    @property
    def channel_class(self) -> type[Channels]:  # type: ignore[override]
        counts = {"F": self.subcarriers, "U": self._user_count()}
        return class_with([axis for axis, count in counts.items() if count is not None])

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier

    @property
    def frequencies(self) -> Tensor:
        """The frequency of each subcarrier in hertz, or the carrier alone if there are none."""
        offsets = subcarrier_offsets(self.bandwidth, self.subcarriers or 1)
        return self.carrier + torch.from_numpy(offsets)

    @property
    def sides(self) -> tuple[int, ...]:
        """For each user, 0 in front of the surface and 1 behind, as `StarSurface` takes them."""
        return _sides(self.layout())

    @property
    def serves_behind(self) -> bool:
        return any(self._served_sides)

    @property
    def has_users_behind(self) -> bool:
        """Whether any user is behind the surface, or may be drawn there."""
        layout = self.layout()
        return bool(_cosines(layout, _extreme_corners(layout)).min() < -_IN_PLANE)

    def for_surface(self, surface: object) -> Self:
        scenario = copy(self)
        object.__setattr__(scenario, "_served_sides", getattr(surface, "served_sides", ()))
        scenario.layout()
        return scenario

    def sample_positions(self, n: int, seed: int, start: int = 0) -> Tensor:
        """Where the users of ``sample(n, seed, start=start)`` are: ``[n, 3]`` or ``[n, U, 3]``."""
        n, start = check_count("n", n, minimum=0), check_count("start", start, minimum=0)
        layout = self.layout()
        positions = layout.low.new_empty(n, *layout.low.shape)
        for size, stream, place, part in self._blocks(n, check_count("seed", seed, 0), start):
            positions[place] = _draw_users(layout, size, stream)[part]
        return positions if self._user_count() else positions.squeeze(1)

    def propagation(self) -> list[Propagation]:
        """The fading, path loss and blockage of ``direct``, ``to_irs`` and ``from_irs``."""
        names = ("rician_factor_db", "path_loss_exponent", "blockage_db")
        return list(map(Propagation.of, *(each_link(name, getattr(self, name)) for name in names)))

    def layout(self) -> Layout:
        """Where every element is. It is not cached, since an optimiser changes tensors in place."""
        antennas, _ = self._offsets("transmit", "transmitter", self.transmit_antennas, self.spacing)
        held, _ = self._offsets("receive", "user", self.receive_antennas, self.spacing)
        cells, normal = self._offsets("surface", "surface", self.elements, self.surface_spacing)
        transmitter, surface = (
            as_points(name, getattr(self, name), (), meaning=_POINT)
            for name in ("transmitter_position", "surface_position")
        )
        layout = Layout(
            Array(transmitter + antennas, from_db(self.transmit_gain_dbi)),
            Array(surface + cells, 4 * math.pi * self.surface_spacing**2, normal),
            Array(held, from_db(self.receive_gain_dbi)),
            *(corner.expand(self._user_count() or 1, 3) for corner in self._corners()),
        )
        _check_apart(layout, self.wavelength)
        _check_in_front(layout, self.allow_all_behind)
        if self._served_sides and self._served_sides != (sides := _sides(layout)):
            raise ValueError(
                f"the STAR surface has the sides {list(self._served_sides)}, but the users' "
                f"positions give {list(sides)}, with 1 for behind; use those. In a config or a "
                "surface's file, you may leave `sides` out"
            )
        return layout

    def _offsets(self, array: str, owner: str, count: int, pitch: float) -> tuple[Tensor, Tensor]:
        """The vectors from an array's centre to its elements, and the array's normal."""
        rows, orientation = f"{array}_rows", f"{owner}_orientation_deg"
        axes = local_axes(orientation, getattr(self, orientation))
        shape = grid_shape(rows, getattr(self, rows), count)
        return grid_offsets(shape, pitch * self.wavelength, axes), axes[0]

    def _corners(self) -> tuple[Tensor, Tensor]:
        if self.user_position is None:
            area = _USUAL_AREA if self.user_area is None else self.user_area
            meaning = "two corners (x, y, z), or two for each user,"
            corners = as_points("user_area", area, (2,), (None, 2), meaning=meaning)
            return corners.amin(-2), corners.amax(-2)
        if self.user_area is not None:
            raise ValueError("give user_position or user_area, not both; set one to null (None)")
        meaning = f"{_POINT} or a list of them"
        fixed = as_points("user_position", self.user_position, (), (None,), meaning=meaning)
        return fixed, fixed

    def _user_count(self) -> int | None:
        """U, or None unless the channels are multi-user."""
        corner, _ = self._corners()
        listed = len(corner) if corner.ndim == 2 else None
        if self.users is None:
            return listed
        if check_count("users", self.users) != listed and self.user_position is not None:
            raise ValueError(f"user_position must list a point for each of the {self.users} users")
        if listed not in (None, self.users):
            raise ValueError(
                f"user_area must be one box, or one for each of the {self.users} users"
            )
        return self.users

    def _check_units(self) -> None:
        is_text = isinstance(self.carrier, str)
        if is_text or not 1e7 <= check_number("carrier", self.carrier) <= 1e13:
            given = f"{self.carrier!r:.40}" if is_text else f"{self.carrier:g}"
            raise ValueError(f"carrier is in hertz, from 1e7 to 1e13, such as 3.5e9; got {given}")
        if not -165 < check_number("noise_dbm", self.noise_dbm) < 0:
            raise ValueError(
                "noise_dbm is the noise over the whole band in dBm, not per hertz or in watts: "
                f"between -165 and 0, such as -94; got {self.noise_dbm:g}"
            )
        for name in ("power_dbm", "transmit_gain_dbi", "receive_gain_dbi"):
            from_db(check_number(name, getattr(self, name)), name)
        for name in ("spacing", "surface_spacing"):
            check_number(name, getattr(self, name), positive=True)
        subcarriers = 1 if self.subcarriers is None else self.subcarriers
        check_band(subcarriers, self.bandwidth, self.delay_spread)
        if subcarriers > 1 and self.bandwidth > self.carrier:
            raise ValueError(f"bandwidth must not exceed the carrier, got {self.bandwidth:g} Hz")

    def _shapes(self) -> list[tuple[int, ...]]:
        direct, to_irs, from_irs = super()._shapes()
        band, users = (
            (count,) if count else () for count in (self.subcarriers, self._user_count())
        )
        return [(*band, *users, *direct), (*band, *to_irs), (*band, *users, *from_irs)]

    def _scattering(self, link: int, n: int, stream: np.random.Generator) -> np.ndarray:
        shape, count = self._shapes()[link], self.subcarriers or 1
        spread = each_link("delay_spread", self.delay_spread)[link] * self.bandwidth
        rows = (n * math.prod(shape[:-2]) // count, count, *shape[-2:])
        return _band_first(tapped_scattering(stream, rows, spread), shape)

    def _draw(self, n: int, stream: np.random.Generator) -> list[Tensor]:
        transmitter, surface, receiver, *_ = layout = self.layout()
        users = receiver._replace(
            points=_draw_users(layout, n, stream).unsqueeze(-2) + receiver.points
        )
        ends = [(transmitter, users), (transmitter, surface), (surface, users)]
        links = []
        for place, (pair, link) in enumerate(zip(ends, self.propagation(), strict=True)):
            rays = link.rays(*pair, self.carrier, self.frequencies)
            if pair[0] is surface and self.serves_behind:
                is_behind = torch.tensor(self._served_sides, device="cpu").view(-1, 1, 1, 1) == 1
                through = link.rays(surface.from_behind(), users, self.carrier, self.frequencies)
                rays = torch.where(is_behind, through, rays)
            # Drawn even where it is not needed, so that one link's γ leaves the others as they are.
            scattering = self._scattered(place, n, stream)
            fading = math.sqrt(link.sight) + math.sqrt(1 - link.sight) * scattering
            links.append(_band_first(rays, self._shapes()[place]) * torch.from_numpy(fading))
        return links


def _band_first(matrices: Any, shape: tuple[int, ...]) -> Any:
    """Matrices that are listed user by user, each on all subcarriers, as ``[n, *shape]``."""
    if len(shape) < 4:
        return matrices.reshape(-1, *shape)
    return matrices.reshape(-1, shape[1], shape[0], *shape[2:]).swapaxes(1, 2)


def _draw_users(layout: Layout, n: int, stream: np.random.Generator) -> Tensor:
    shares = torch.from_numpy(stream.uniform(size=(n, *layout.low.shape)))
    return layout.low + shares * (layout.high - layout.low)


@torch.no_grad()
def _check_apart(layout: Layout, wavelength: float) -> None:
    """Nearer than a wavelength, the field of one element is no longer a ray."""
    antennas, cells = layout.transmitter.points, layout.surface.points
    low, high = (corner[:, None, None] + layout.receiver.points[:, None] for corner in layout[-2:])
    gaps = {
        "the transmitter and the surface": antennas[:, None] - cells,
        "the transmitter and a user": antennas - antennas.clamp(low, high),
        "the surface and a user": cells - cells.clamp(low, high),
    }
    for pair, gap in gaps.items():
        if (least := gap.norm(dim=-1).min().item()) < wavelength:
            raise ValueError(
                f"{pair} come within {least:.3g} m of each other; keep them at least a wavelength "
                f"({wavelength:.3g} m) apart. Positions are in metres"
            )


@torch.no_grad()
def _check_in_front(layout: Layout, allow_all_behind: bool) -> None:
    ends = [("the transmitter is", layout.transmitter.points.mean(0, keepdim=True), "")]
    if not allow_all_behind:
        remedy = ". If they are meant to be behind a STAR surface, set `allow_all_behind: true`"
        ends.append(("all users are", _extreme_corners(layout)[1], remedy))
    for who, points, remedy in ends:
        if _cosines(layout, points).max() < _IN_PLANE:
            x, y, _ = (points - layout.surface.points.mean(0)).mean(0).tolist()
            raise ValueError(
                f"{who} behind the surface or in its plane, where it reflects nothing; move it, or "
                f"turn surface_orientation_deg towards an azimuth of "
                f"{math.degrees(math.atan2(y, x)):.0f} degrees{remedy}"
            )


@torch.no_grad()
def _sides(layout: Layout) -> tuple[int, ...]:
    least, most = _cosines(layout, _extreme_corners(layout))
    is_behind = least < -_IN_PLANE
    if (is_behind & (most > _IN_PLANE)).any():
        raise ValueError(
            "a user_area reaches to both sides of the surface, but a STAR surface needs each user "
            "to stay on one side; list a box for each user, each wholly in front or wholly behind"
        )
    return tuple(is_behind.int().tolist())


def _extreme_corners(layout: Layout) -> Tensor:
    """The hindmost and the foremost corner of each user's box, ``[2, U, 3]``."""
    assert layout.surface.normal is not None
    corners = torch.stack([layout.low, layout.high])
    return torch.where(layout.surface.normal > 0, corners, corners.flip(0))


def _cosines(layout: Layout, points: Tensor) -> Tensor:
    """Of the angles between the surface's normal and the ways from its centre to the points."""
    cells, _, normal = layout.surface
    assert normal is not None
    ways = points - cells.mean(0)
    return ways @ normal / ways.norm(dim=-1)
