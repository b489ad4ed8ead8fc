"""Limits on the power of each transmitter, or of each antenna."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import as_tensor, check_number
from irs_torch.numerics.linalg import squared_magnitude
from irs_torch.surfaces.base import Surface


@dataclass(frozen=True)
class PowerLimits:
    """Each group of antennas may spend only its share of the call's ``power``.

    On a wideband link the limit holds for the mean over the subcarriers, and with :class:`Draws`
    for each draw. A group may spend less than its share.

    Args:
        groups: for each transmit antenna, the transmitter that owns it, counted from 0.
            ``range(Mt)`` limits every antenna by itself.
        shares: one for each transmitter. They add up to 1, and are equal by default.

    Example:
        >>> from irs_torch import PowerLimits, load_scenario, make_solver
        >>> channels = load_scenario("small").sample(8, seed=0)
        >>> limits = PowerLimits([0] * 8 + [1] * 8, shares=[0.75, 0.25])
        >>> design = make_solver("random")(channels, power=10.0, limits=limits)
        >>> spent = design.precoder.abs().square()
        >>> round(float(spent[:, :8].sum() / spent.sum()), 2)  # by the first transmitter
        0.75
    """

    groups: Sequence[int]
    shares: Sequence[float] | None = None

    def __post_init__(self) -> None:
        groups = _listed("groups", self.groups)
        owners = sorted(set(groups))
        if owners != list(range(len(owners))):
            raise ValueError(
                "groups must name each antenna's transmitter, counted from 0 with none left out; "
                f"got {self.groups!r:.60}"
            )
        shares = [1 / len(owners)] * len(owners)
        if self.shares is not None:
            shares = [
                check_number("a share", x, positive=True) for x in _listed("shares", self.shares)
            ]
        if len(shares) != len(owners):
            raise ValueError(
                f"shares has {len(shares)} entries, but the groups number {len(owners)}"
            )
        if abs((total := sum(shares)) - 1) > 1e-3:
            raise ValueError(
                f"shares must add up to 1, got {total:g}; give the sum of the transmitters' limits "
                "as the power, and each limit divided by that sum as its share"
            )
        object.__setattr__(self, "groups", tuple(map(int, groups)))
        # Shares that already add up to 1 are kept to the last digit, so that they store and reopen.
        exact = shares if abs(total - 1) < 1e-12 else [share / total for share in shares]
        object.__setattr__(self, "shares", tuple(exact))

    def usage(self, precoder: Tensor, channels: Channels) -> Tensor:
        """What each group spends over what it may, ``[..., B]``, or ``[..., D, B]`` for draws."""
        rows = squared_magnitude(precoder.to(torch.complex128)).mean(-1)
        for axis in channels.inner_axes:
            rows = rows if axis == "D" else rows.mean(-2)
        owns = rows.new_tensor(self.groups).unsqueeze(-1) == rows.new_tensor(range(len(self)))
        return rows @ (owns / rows.new_tensor(self.shares))

    def by_antenna(self, values: Tensor, channels: Channels) -> Tensor:
        """Values in the shape of :meth:`usage`, as ``[..., Mt]`` with all the inner axes."""
        values = values[..., list(self.groups)]
        for axis in channels.inner_axes:
            values = values if axis == "D" else values.unsqueeze(-2)
        return values

    def __len__(self) -> int:
        return max(self.groups) + 1


def as_limits(limits: Any, channels: Channels, surface: Surface) -> PowerLimits | None:
    """The limits, checked. One group becomes None, since the power is then the only limit."""
    if not isinstance(limits, PowerLimits):
        raise ValueError(f"limits must be PowerLimits(groups), got {limits!r:.40}")
    if len(limits.groups) != channels.transmit_antennas:
        raise ValueError(
            f"the limits' groups name {len(limits.groups)} antennas, "
            f"but the transmit antennas number {channels.transmit_antennas}"
        )
    if len(limits) == 1:
        return None
    if surface.has_budget:
        raise ValueError(
            f"{type(surface).__name__} has a power budget, and takes no further limits"
        )
    return limits


def _listed(name: str, values: Any) -> list[float]:
    given = as_tensor(name, list(values) if isinstance(values, range) else values)
    if given.is_complex() or given.ndim != 1 or not len(given) or given.requires_grad:
        raise ValueError(f"{name} must be a list of real numbers, got {values!r:.60}")
    return given.tolist()
