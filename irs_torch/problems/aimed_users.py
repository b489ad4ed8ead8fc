"""Any function of several users' rates, climbed on the dual uplink.

The downlink reaches the uplink's rates with the same power, so the value depends on θ and on the
users' covariances alone. At their best, its gradient in θ is that of a weighted sum rate, whose
weights are the power that each user's rate costs.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import torch
from torch import Tensor

from irs_torch.numerics.linalg import inverse_or_zero, trace
from irs_torch.numerics.samples import aligned, per_sample
from irs_torch.problems import budget
from irs_torch.problems.aimed import AimedProblem
from irs_torch.problems.aimed_one_user import at_level
from irs_torch.problems.balancing import Balance
from irs_torch.problems.duality import downlink_precoder, uplink_covariances
from irs_torch.problems.elementwise import Choice
from irs_torch.problems.multi_user import MultiUserProblem
from irs_torch.problems.narrowband import KINDS
from irs_torch.problems.objectives import ProportionalFair
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.uplink import ROUNDING, Uplink
from irs_torch.problems.user_choice import taking_turns

# The rounds on the precoder at a first θ, at one that comes with a known design, at each later θ,
# and at the end. An end with no earlier precoder takes the last number more.
_FIRST_ROUNDS, _KNOWN_ROUNDS, _ROUNDS, _LAST_ROUNDS, _CONVERGING_ROUNDS = 4, 2, 1, 8, 40
# Where the power is chosen too, it and θ keep moving each other's optimum.
_STEPS_WITH_POWER = 3
# The fairest proportions of the rates move with θ too.
_STEPS_WHEN_FAIR = 2
# A function with no `aim` is searched with its slopes averaged over these relative changes of each
# rate, so as to see past a kink, and with steps of these lengths.
_BLURS, _LENGTHS = (0.003, 0.03, 0.3), (1.0, 0.25, 0.06, 0.015)


class Shared(NamedTuple):
    """The precoding of several users for an objective.

    Attributes:
        uplink: that of the channel times √level. Its weights give the gradient of the merit.
        level: the share of the power that is spent.
        strides: of the moves on the slope, the balance, the level and the bands, ``[..., 4]``.
    """

    uplink: Uplink
    level: Tensor
    strides: Tensor
    channel: Tensor
    rate: Tensor

    def ascent(
        self,
        equal_share: Tensor | float | None = None,
        damping: Tensor | None = None,
        rho: Tensor | None = None,
    ) -> Tensor:
        """With an equal share of the power, the users also have that share of an equal weight."""
        uplink, weights = self.uplink, self.uplink.weights
        if equal_share is not None:
            even = trace(uplink.even) * inverse_or_zero(trace(uplink.even).amax(-1, keepdim=True))
            uplink = uplink._replace(
                weights=weights + aligned(equal_share, even) * (even - weights)
            )
        return uplink.ascent(equal_share, damping)

    def precoder(self, equal_share: Tensor | float | None = None) -> Tensor:
        return at_level(downlink_precoder(self.uplink), self.level)

    def stream_nats(self) -> tuple[Tensor, Tensor]:
        return self.uplink.stream_nats()

    @property
    def rates(self) -> Tensor:
        return self.uplink.user_nats.relu() / math.log(2)


@dataclass(frozen=True, eq=False)
class AimedUsers(AimedProblem, MultiUserProblem):
    """The traces of its ``known`` covariances add up to the level of that design."""

    kind = "multi-user objective"
    further_kinds = tuple(f"{kind} objective" for kind in MultiUserProblem.further_kinds)

    @property
    def steps_per_layer(self) -> int:
        is_fair = isinstance(self.objective, ProportionalFair)
        own = _STEPS_WITH_POWER if self.spends_less else _STEPS_WHEN_FAIR if is_fair else 1
        return max(super().steps_per_layer, own)

    def modes(self, theta: Tensor, near: Precoding | None = None) -> Any:
        channel = self.channel(theta)
        if near is not None:
            before = _shared(near)
            uplink = before.uplink.at(at_level(channel, before.level))
            return self._improved(self._rated(before._replace(channel=channel), uplink), _ROUNDS)
        if self.known is not None:
            return self._improved(self._from_known(channel, self.known), _KNOWN_ROUNDS)
        now = self._first(channel)
        if self._has_slopes:  # with more streams than antennas, it may be best to serve a few
            now = self._rival(now, self._plain(now).modes(theta))
        now = self._improved(now, _FIRST_ROUNDS)
        if self.channels.band_count == 1 or "balance" not in self.objective.moves:
            return now
        turns = self._improved(self._taking_turns(self._first(channel)), _FIRST_ROUNDS)
        return per_sample(turns.rate > now.rate, turns, now)

    def finish(self, theta: Tensor, near: Precoding | None = None) -> tuple[Tensor, Tensor]:
        now, is_cold = self.modes(theta, near), near is None and self.known is None
        now = self._improved(now, _CONVERGING_ROUNDS * is_cold)
        if self._has_slopes:
            plain = self._plain(now)
            best = plain.finish(
                theta, None if is_cold else now.uplink._replace(weights=plain.user_weights)
            )
            now = self._rival(now, plain.continued(theta, best[0]).modes(theta))
        precoder = self._improved(now, _LAST_ROUNDS).precoder()
        return precoder, self.score(theta, precoder)

    def reconsidered(self, modes: Precoding, is_early: bool = False) -> Precoding:
        if not self._has_slopes or self.surface.has_budget:
            return modes
        plain = self._plain(now := _shared(modes))
        return self._rival(
            now, plain.reconsidered(now.uplink._replace(weights=plain.user_weights), is_early)
        )

    def not_under_one_user(self, theta: Tensor, modes: Precoding) -> tuple[Tensor, Precoding]:
        if not self._has_slopes or self.surface.has_budget:
            return theta, modes
        plain = self._plain(now := _shared(modes))
        own, alone = plain.not_under_one_user(
            theta, now.uplink._replace(weights=plain.user_weights)
        )
        other = self._rated(now._replace(channel=self.channel(own)), cast(Uplink, alone))
        return per_sample(other.rate > now.rate, (own, self._weighed_anew(other)), (theta, now))

    def continued(self, theta: Tensor, precoder: Tensor) -> Self:
        return self._replace(known=uplink_covariances(self.downlink(theta, precoder)))

    def settled(self, theta: Tensor, rounds: int) -> Self:
        now = self._improved(self.modes(theta), rounds - 1)
        return self._replace(
            known=now.uplink.covariances * aligned(now.level, now.uplink.covariances)
        )

    def sweep(self, theta: Tensor, modes: Precoding, choose: Choice) -> Tensor:
        return self._plain(now := _shared(modes)).sweep(theta, now.uplink, choose)

    @property
    def _has_slopes(self) -> bool:
        return "slope" in self.objective.moves

    def _plain(self, now: Shared) -> MultiUserProblem:
        """The weighted sum rate that agrees with the objective near that precoding."""
        weights = self.slopes(now.rates, now.level) if self._has_slopes else now.uplink.weights
        scale = self.scale * now.level.sqrt()[..., None, None]
        start = self.theta0.expand(*now.level.shape, -1), self.warm
        return cast(Any, KINDS[self.channels.kind])(
            self.channels, scale, self.streams, *start, self.surface, weights,
            is_restart=self.is_restart, favour=self.favour,
        )  # fmt: skip

    def _first(self, channel: Tensor) -> Shared:
        """All the power, shared evenly among the users who count."""
        ones = torch.ones_like(self.bands.mean(channel.real[..., 0, 0], 1))
        level, counts = ones[..., 0], self.channels.reached() * ones
        if self.has_targets:
            counts = counts * (self.aimed_targets(ones) > 0)
        elif (aim := self.objective.aim(ones, ones, self.user_weights * ones)) is not None:
            counts = counts * (aim > 0)
        favour = counts if self.favour is None else counts * self.favour
        uplink = Uplink.start(channel, counts, self.streams, favour, None, self.bands)
        strides = torch.full_like(level, 0.5).unsqueeze(-1).expand(*level.shape, 4)
        return self._rated(Shared(uplink, level, strides, channel, level), uplink)

    def _from_known(self, channel: Tensor, known: Tensor) -> Shared:
        now, bands = self._first(channel), self.bands
        level = bands.mean(trace(known).sum(-1)).clamp(1e-30, 1) if self.spends_less else now.level
        level, known = level.expand_as(now.level), bands.unit_trace(known)
        if not self._has_slopes:  # balancing cannot bring back a user who has no power at all
            is_off = bands.mean(trace(known), 1) < 1e-12
            known = bands.unit_trace(known + now.uplink.scaled(1e-3 * is_off))
        known = known.expand_as(now.uplink.reach)
        return self._rated(
            now._replace(level=level), now.uplink.at(at_level(channel, level), known)
        )

    def _taking_turns(self, now: Shared) -> Shared:
        """Each band mostly for a few users. No small step leads there from equal powers."""
        uplink = now.uplink
        shares = taking_turns(uplink.channel, trace(uplink.even) > 0, self.streams, self.bands.ndim)
        covariances = self.bands.unit_trace(uplink.covariances * shares[..., None, None])
        return self._rated(now, uplink.at(uplink.channel, covariances))

    def _rated(self, now: Shared, uplink: Uplink) -> Shared:
        now = now._replace(uplink=uplink)
        return now._replace(rate=self.merit(now.rates, now.level))

    def _rival(self, now: Shared, uplink: Precoding) -> Shared:
        other = self._rated(now, cast(Uplink, uplink)._replace(even=now.uplink.even))
        return self._weighed_anew(per_sample(other.rate > now.rate, other, now))

    def _improved(self, now: Shared, rounds: int) -> Shared:
        for _ in range(rounds):
            if self._has_slopes:
                now = self._up_the_slope(now)
            if self.spends_less and not self.has_targets:
                now = self._at_better_level(now)
            if "balance" in self.objective.moves:
                now = self._rebalanced(now)
        return self._weighed_anew(now) if rounds else now

    def _weighed_anew(self, now: Shared) -> Shared:
        if "balance" not in self.objective.moves:
            weights = self.slopes(now.rates, now.level)
        else:
            weights = Balance.of(now.uplink).prices
        return now._replace(uplink=now.uplink._replace(weights=weights))

    def _guarded(self, now: Shared, trial: Shared, move: int) -> Shared:
        """The trial if it is no worse, and otherwise a shorter stride for that move."""
        stands = trial.rate >= now.rate - ROUNDING * now.rate.abs()
        is_move = torch.arange(4, device=stands.device) == move
        strides = now.strides * torch.where(stands, 1.5, 1 / 3).unsqueeze(-1)
        strides = torch.where(is_move, strides.clamp(0.01, 1), now.strides)
        return per_sample(stands, trial, now)._replace(strides=strides)

    def _up_the_slope(self, now: Shared) -> Shared:
        weights = self.slopes(now.rates, now.level)
        uplink = now.uplink._replace(weights=weights)
        return self._guarded(now, self._rated(now, uplink.moved(now.strides[..., 0])), 0)

    def _at_better_level(self, now: Shared) -> Shared:
        step = self.thrift(now.rates, now.uplink.growth() / math.log(2), now.level)
        level = (now.level * (2 * now.strides[..., 2] * step).exp()).clamp(1e-30, 1)
        uplink = now.uplink.at(at_level(now.channel, level))
        return self._guarded(now, self._rated(now._replace(level=level), uplink), 2)

    def _rebalanced(self, now: Shared) -> Shared:
        if self.channels.band_count == 1:
            return self._balanced(self._balanced(self._reshaped(now)))
        # Power moves between the bands, which upsets the balance, so that is judged after it.
        now = self._balanced(now)
        uplink = now.uplink._replace(weights=Balance.of(now.uplink).prices)
        moved = uplink.moved(now.strides[..., 3], keeps_users=not self.bands.draws)
        return self._guarded(now, self._balanced(self._balanced(self._rated(now, moved))), 3)

    def _reshaped(self, now: Shared) -> Shared:
        """Users with several antennas turn and water-fill their streams, each within its power."""
        if self.channels.receive_antennas == 1:
            return now
        uplink = now.uplink._replace(weights=Balance.of(now.uplink).prices).improved(1, True)
        other = self._rated(now, uplink)
        return per_sample(other.rate >= now.rate, other, now) if self._has_slopes else other

    def _balanced(self, now: Shared) -> Shared:
        balance, rates, room = Balance.of(now.uplink), now.rates, None
        if self.has_targets:
            goal, room, is_fixed = self.aimed_targets(rates), -now.level.log(), True
        else:
            goal, is_fixed = self._goal(now, balance.prices)
        factors, total = balance.towards(goal, room)
        level = now.level if room is None else (now.level * total.exp()).clamp(1e-30, 1)
        channel = now.uplink.channel if room is None else at_level(now.channel, level)
        scaled = now.uplink.scaled(factors)
        uplink = now.uplink.at(
            channel, self.bands.unit_trace(scaled) if self.bands.draws else scaled
        )
        trial = self._rated(now._replace(level=level), uplink)
        return trial if is_fixed else self._guarded(now, trial, 1)

    def _goal(self, now: Shared, prices: Tensor) -> tuple[Tensor, bool]:
        """Rates of the same cost with a higher value, and whether they are the best anywhere."""
        rates, stride = now.rates.clamp_min(1e-30), now.strides[..., 1:2]

        def affordable(wanted: Tensor) -> Tensor:
            costs = (prices * wanted).sum(-1, keepdim=True)
            return wanted * (prices * rates).sum(-1, keepdim=True) * inverse_or_zero(costs)

        aim = self.objective.aim(rates, prices, self.objective_weights.expand_as(rates))
        if aim is not None and self.objective.has_fixed_aim:
            return affordable(aim), True
        if aim is not None:
            return affordable(rates * (affordable(aim).clamp_min(1e-30) / rates) ** stride), False
        users = rates.shape[-1]
        nudges = torch.eye(users, dtype=rates.dtype, device=rates.device)
        nudges = torch.cat([nudges, -nudges]) * rates.new_tensor(_BLURS)[:, None, None]
        lead = (1,) * (rates.ndim - 1)
        slopes = self.slopes(rates * (1 + nudges.view(-1, 2 * users, *lead, users)), now.level)
        worths = slopes.mean(1) * inverse_or_zero(prices)
        worths = worths * (prices * rates).sum(-1, keepdim=True)
        worths = worths * inverse_or_zero((slopes.mean(1) * rates).sum(-1, keepdim=True))
        lengths = rates.new_tensor(_LENGTHS).view(-1, 1, *lead, 1) * stride
        goals = (rates * (lengths * (worths - 1).clamp_max(2)).exp()).flatten(0, 1)
        goals = affordable(torch.cat([goals, (rates ** (1 - stride)).unsqueeze(0)]))
        best = self.merit(goals, now.level).nan_to_num(-math.inf).argmax(0, keepdim=True)
        return goals.take_along_dim(best.unsqueeze(-1), 0)[0], False


def _shared(modes: Precoding) -> Shared:
    return cast(Shared, modes.inner if isinstance(modes, budget.Budgeted) else modes)
