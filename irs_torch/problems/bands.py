"""The axes of draws and of subcarriers, as a precoding sees them.

A *band* is one subcarrier of one draw. Each band has its own precoder, and a rate is a mean over
the bands. The subcarriers of a draw share its power, but draws do not share theirs.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.numerics.linalg import inverse_or_zero, safe_sqrt, trace
from irs_torch.problems.waterfilling import shared_power, weighted_fill


class Bands(NamedTuple):
    """Which of those axes follow the batch. In each method, ``after`` more axes follow them."""

    draws: bool = False
    subcarriers: bool = False

    @classmethod
    def of(cls, links: Channels) -> "Bands":
        return cls("D" in links.inner_axes, "F" in links.inner_axes)

    @property
    def ndim(self) -> int:
        return self.draws + self.subcarriers

    def aligned(self, values: Tensor, after: int = 0) -> Tensor:
        """A sample's values, with those axes of length 1."""
        for _ in range(self.ndim):
            values = values.unsqueeze(-1 - after)
        return values

    def mean(self, values: Tensor, after: int = 0) -> Tensor:
        for _ in range(self.ndim):
            values = values.mean(-1 - after)
        return values

    def pooled(self, values: Tensor, after: int = 0) -> Tensor:
        """The mean over the bands that share a power, which keeps its axis."""
        return values.mean(-1 - after, keepdim=True) if self.subcarriers else values

    def unit_trace(self, covariances: Tensor) -> Tensor:
        """The users' covariances, scaled so that each draw has a mean total trace of 1."""
        power = self.pooled(trace(covariances).sum(-1))
        return covariances * inverse_or_zero(power)[..., None, None, None]

    def shared_power(self, beams: Tensor, covariances: Tensor) -> Tensor:
        """The users' beams as a precoder, in which each band has the power of its covariances."""
        if not self.subcarriers:
            return shared_power(beams)
        powers = trace(covariances).sum(-1)
        mean = self.pooled(powers)
        shares = torch.where(mean > 0, powers * inverse_or_zero(mean), 1.0)
        return shared_power(beams) * safe_sqrt(shares)[..., None, None, None]

    def filled(self, gains: Tensor, weights: Tensor, streams: int, budgets: Tensor) -> Tensor:
        """Water-fill the modes ``[..., U, n]`` of all users and subcarriers under one level."""
        weights = self.aligned(weights, 1)
        if not self.subcarriers:
            return weighted_fill(gains, weights, streams, budgets)
        weights = weights.expand(gains.shape[:-1]).flatten(-2)
        return weighted_fill(gains.flatten(-3, -2), weights, streams, budgets.sum(-1)).view_as(
            gains
        )

    def filled_by_user(self, gains: Tensor, streams: int, budgets: Tensor) -> Tensor:
        """Let each user water-fill its own modes on all subcarriers, with its own budget."""
        if not self.subcarriers:
            gains, budgets = gains.unsqueeze(-3), budgets.unsqueeze(-2)
        own = gains.transpose(-3, -2)
        powers = weighted_fill(own, torch.ones_like(own[..., 0]), streams, budgets.sum(-2))
        return powers.transpose(-3, -2) if self.subcarriers else powers.squeeze(-2)


ONE_BAND = Bands()
