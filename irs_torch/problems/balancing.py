"""Newton's method on the users' powers in the dual uplink, which steers their rates to a goal.

It works on the logarithms of the powers and of the SINRs, which are nearly proportional at any SNR.
A user's power is scaled by the same factor on every band.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.linalg import identity_like, inverse_or_zero, small_matmul, trace
from irs_torch.problems.uplink import Uplink

# The longest step in the logarithm of one user's share of the power, and in that of the total.
_LONGEST, _LONGEST_TOTAL = 3.0, 8.0
# A user with fewer nats than this is switched off or out of reach, and is left as it is.
_SILENT = 1e-30


def log_sinr(nats: Tensor, streams: int) -> Tensor:
    """That of each stream, if they shared the rate equally."""
    each = nats.clamp_min(_SILENT) / streams
    return each + (-(-each).expm1()).log()


def log_sinr_slope(nats: Tensor, streams: int) -> Tensor:
    return 1 / (streams * -(-nats.clamp_min(_SILENT) / streams).expm1())


class Balance(NamedTuple):
    """How the rates answer the powers at one point.

    Attributes:
        responses: the inverse of the slopes of the log SINRs in the log powers, ``[..., U, U]``.
        shares: the users' shares of the power.
    """

    uplink: Uplink
    responses: Tensor
    shares: Tensor
    is_served: Tensor

    @classmethod
    def of(cls, uplink: Uplink) -> "Balance":
        covariances, bands, is_served = uplink.covariances, uplink.bands, uplink.user_nats > _SILENT
        # Entry [u, j] is how user u's filter hears user j.
        heard = uplink.probes.flatten(-3, -2) @ uplink.channel.flatten(-3, -2).mH
        sizes = covariances.shape[-3:-1]
        heard = heard.unflatten(-1, sizes).unflatten(-3, sizes).transpose(-3, -2)
        lost = small_matmul(
            uplink.residues.unsqueeze(-3), small_matmul(heard, covariances.unsqueeze(-4))
        )
        harm = (lost * heard.conj()).real.sum((-2, -1))
        own = trace(small_matmul(covariances, uplink.reach))
        identity = identity_like(harm)
        slopes = torch.where(identity > 0, own.unsqueeze(-1), -harm)
        shares = bands.mean(trace(covariances), 1)
        if bands.draws:  # each draw is then scaled back to the same power
            excess = bands.aligned(shares, 1) - bands.pooled(trace(covariances), 1)
            slopes = slopes + slopes.sum(-1, keepdim=True) * excess.unsqueeze(-2)
        slopes = bands.mean(slopes, 2) * log_sinr_slope(uplink.user_nats, uplink.streams)[..., None]
        slopes = torch.where(is_served.unsqueeze(-1), slopes, identity) + 1e-12 * identity
        responses = torch.linalg.inv_ex(slopes).inverse
        return cls(uplink, responses, shares * is_served, is_served)

    @property
    def prices(self) -> Tensor:
        """The power that a little more rate costs for each user, up to a common factor."""
        costs = (self.shares.unsqueeze(-1) * self.responses).sum(-2).relu() * self.is_served
        costs = costs * log_sinr_slope(self.uplink.user_nats, self.uplink.streams)
        return costs * inverse_or_zero(costs.amax(-1, keepdim=True))

    def towards(self, rates: Tensor, room: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The users' new shares over their old, and the logarithm of the factor on the total power.

        Args:
            rates: the goal in bit/s/Hz. It is scaled to what the same total power allows.
            room: the largest such logarithm. If given, the goal is only ever scaled down.
        """
        goal, streams = rates * math.log(2), self.uplink.streams
        gaps = log_sinr(goal, streams) - log_sinr(self.uplink.user_nats, streams)
        sides = torch.stack([gaps.clamp(-40, 40), goal * log_sinr_slope(goal, streams)], -1)
        moves = self.responses @ (sides * self.is_served.unsqueeze(-1))
        needed, per_scale = (self.shares.unsqueeze(-1) * moves).sum(-2).unbind(-1)
        total = torch.zeros_like(needed) if room is None else torch.minimum(needed, room)
        scale = (total - needed) * inverse_or_zero(per_scale)
        move = moves[..., 0] + scale.unsqueeze(-1) * moves[..., 1] - total.unsqueeze(-1)
        factors = (move.clamp(-_LONGEST, _LONGEST) * self.is_served).exp()
        grown = (self.shares * factors).sum(-1).clamp_min(_SILENT)
        factors = factors / grown.unsqueeze(-1)
        if room is None:
            return factors, total
        total = torch.where(needed < room, total + grown.log(), room)
        return factors, torch.minimum(total.clamp(-_LONGEST_TOTAL, _LONGEST_TOTAL), room)
