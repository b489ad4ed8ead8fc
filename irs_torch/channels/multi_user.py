"""Rician links to several users, some nearer than others."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.links import Channels, MultiUserChannels, blank
from irs_torch.channels.rician import RicianScenario
from irs_torch.checks import check_count, check_number
from irs_torch.numerics.units import from_db


class WithUsers(RicianScenario):
    """Gives Rician links an axis of users, unless ``users`` is None. A subclass has the fields."""

    users: int | None
    user_gain_db: tuple[float | tuple[float, float], ...] | None
    spread_db: float
    angle_range: float

    def __post_init__(self) -> None:
        if not 0 <= check_number("angle_range", self.angle_range) < 6.3:
            raise ValueError(f"angle_range is in radians, from 0 to 2π; got {self.angle_range:g}")
        if self.users is not None:
            self._check_users()
        super().__post_init__()

    def _check_users(self) -> None:
        users = check_count("users", self.users)
        if not 0 <= check_number("spread_db", self.spread_db) <= 200:
            raise ValueError(f"spread_db must be from 0 to 200, got {self.spread_db:g}")
        if self.weights is not None:
            check_user_weights(self.weights, users)
        if self.user_gain_db is not None:
            self._user_gains(users)

    def _user_gains(self, users: int) -> np.ndarray:
        """Power ratios ``[2, U]``, of the direct link and of that from the surface."""
        if self.user_gain_db is None:
            return np.ones((2, users))
        gains = []
        for given in _per_user("user_gain_db", self.user_gain_db, users):
            pair = given if isinstance(given, tuple | list) else (given, given)
            if len(pair) != 2:
                raise ValueError(f"a user's gain is one number or two (direct, from_irs): {given}")
            gains.append([from_db(db, "user_gain_db") for db in pair])
        return np.array(gains).T

    def _shapes(self) -> list[tuple[int, ...]]:
        direct, to_irs, from_irs = super()._shapes()
        users = () if self.users is None else (self.users,)
        return [(*users, *direct), to_irs, (*users, *from_irs)]

    def _angles(self, link: int, n: int, stream: np.random.Generator) -> np.ndarray:
        sizes = zip(
            self._shapes()[link][:-2], blank(self.channel_class).layouts[link], strict=False
        )
        inner = [size if axis == "U" else 1 for size, axis in sizes]
        return stream.uniform(0, self.angle_range, (2, n, *inner, 1))

    def _draw(self, n: int, stream: np.random.Generator) -> list[Tensor]:
        direct, to_irs, from_irs = super()._draw(n, stream)
        if (users := self.users) is None:
            return [direct, to_irs, from_irs]
        if self.same_direct:  # the stream's place now depends on the size of the hops
            (stream,) = stream.spawn(1)
        spread = 10 ** (self.spread_db * stream.uniform(-0.5, 0.5, (n, users)) / 10)
        scales = torch.from_numpy(self._user_gains(users)[:, None] * spread).sqrt()
        scales = scales.view(2, n, *[1] * (direct.ndim - 4), users, 1, 1)
        return [direct * scales[0], to_irs, from_irs * scales[1]]


@dataclass(frozen=True)
class MultiUserScenario(WithUsers):
    """The links of :class:`RicianScenario`, whose arguments all apply, to each of U users.

    Users share ``to_irs``. Their other two links have angles and scattering of their own, and
    gains that add to those of ``gain_db`` or ``distance``.

    Args:
        users: U, the number of users. Each has ``receive_antennas`` antennas.
        user_gain_db: for each user, one gain for both its links or a pair (direct, from_irs).
        spread_db: each sample gives each user a further gain, uniform in ± half of this.
        weights: the weight of each user's rate in the sum; 1 by default. The commands and training
            use them.
        angle_range: the lines of sight have uniform angles from 0 to this, in radians, unless
            ``angles_deg`` fixes them.
    """

    channel_class: ClassVar[type[Channels]] = MultiUserChannels

    users: int = 4
    user_gain_db: tuple[float | tuple[float, float], ...] | None = None
    spread_db: float = 0.0
    weights: tuple[float, ...] | None = None
    angle_range: float = math.tau

    def __post_init__(self) -> None:
        check_count("users", self.users)
        super().__post_init__()


def check_user_weights(weights: Any, users: int) -> tuple[float, ...]:
    """Weights from a config or a flag, checked. All zeros can only be a mistake there."""
    values = tuple(check_number("a weight", w) for w in _per_user("weights", weights, users))
    if min(values) < 0 or not any(values):
        raise ValueError(f"weights must not be negative or all zero, got {list(values)}")
    return values


def _per_user(name: str, values: Any, users: int) -> Any:
    if not isinstance(values, tuple | list) or len(values) != users:
        raise ValueError(f"{name} must list one for each of the {users} users, got {values!r:.80}")
    return values
