"""Any problem, with a limit on the power of each group of antennas.

Each group's power gets a price, and the limits merge into one on the priced total. For a channel
whose columns are divided by the roots of the prices, that is the usual problem. A group that then
overspends has its price raised. The precoder is always scaled to the limits before it is rated.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Self, cast

import torch
from torch import Tensor

from irs_torch.numerics.samples import aligned, per_sample
from irs_torch.problems import aimed_users, secrecy  # noqa: F401, as each enters `KINDS`
from irs_torch.problems.budget import Budgeted, Known
from irs_torch.problems.narrowband import KINDS, WITH_LIMITS, Problem
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.problems.precoding import Precoding

# The changes of the prices at a first θ and at each later one. At the end they come in spells,
# between which the users are chosen again; an end with no earlier precoder has the last number.
_FIRST_ROUNDS, _ROUNDS, _SPELL, _SPELLS, _COLD_SPELLS = 8, 3, 10, 3, 5
# A price is multiplied by the group's usage to a power, its pace, which stays within these.
_SLOWEST, _FIRST_PACE, _FASTEST = 0.05, 0.5, 2.0
# No price falls under this share of the highest, and prices aim at this usage.
_CHEAPEST, _AIM = 1e-6, 1 - 1e-5

Improve = Callable[[Any, Tensor, Precoding], Precoding]


class Limited(Problem):
    """Its precoding is `Budgeted`, whose ``price`` stacks log prices, paces and the last errors."""

    unlimited: ClassVar[type[Problem]]

    def modes(self, theta: Tensor, near: Precoding | None = None) -> Any:
        return self._priced(theta, cast(Any, near), _FIRST_ROUNDS if near is None else _ROUNDS)

    def finish(self, theta: Tensor, near: Precoding | None = None) -> tuple[Tensor, Tensor]:
        def converged(free: Problem, theta: Tensor, inner: Precoding) -> Precoding:
            return free.continued(theta, free.finish(theta, inner)[0]).modes(theta)

        now = self._priced(theta, cast(Any, near), _SPELL)
        for _ in range(_COLD_SPELLS if near is None else _SPELLS):
            now = self._priced(theta, now, _SPELL, converged, is_final=True)
        return now.sent, self.score(theta, now.sent)

    def reconsidered(self, modes: Precoding, is_early: bool = False) -> Precoding:
        return modes

    def rechosen(
        self, theta: Tensor, modes: Precoding, is_early: bool = False
    ) -> tuple[Tensor, Precoding]:
        if not self.channels.has_users:
            return theta, modes

        def choose(free: Problem, _: Tensor, inner: Precoding) -> Precoding:
            return free.reconsidered(inner, is_early)

        return theta, self._priced(theta, cast(Budgeted, modes), _FIRST_ROUNDS, choose)

    def not_under_one_user(self, theta: Tensor, modes: Precoding) -> tuple[Tensor, Precoding]:
        return theta, modes

    def settled(self, theta: Tensor, rounds: int) -> Self:
        return self

    def within_power(self, precoder: Tensor) -> Tensor:
        return self._scaled(super().within_power(precoder), is_priced=False)[0]

    @property
    def _limits(self) -> PowerLimits:
        return cast(PowerLimits, self.limits)

    def _priced(
        self,
        theta: Tensor,
        near: Budgeted | None,
        rounds: int,
        improve: Improve | None = None,
        is_final: bool = False,
    ) -> Budgeted:
        """The best precoder that some rounds find, or that of ``near``, and the last prices."""
        channel, links = self.channel(theta), self.channels
        shares = self.scale.new_tensor(self._limits.shares)
        true = self._at(channel)

        def rated(precoder: Tensor) -> tuple[Tensor, Tensor]:
            rate = true.score(theta, precoder)
            if is_final and getattr(self, "has_targets", False):  # a near miss no longer counts
                rate = rate * (1 + true.value(theta, precoder).isfinite())
            return precoder, rate

        if near is None:
            zeros = shares.new_zeros(
                *channel.shape[: self.bands.draws - len(links.layouts[0])], len(shares)
            )
            inner, (logs, paces, errors), best = None, (zeros, zeros + _FIRST_PACE, zeros), None
        else:
            inner, (logs, paces, errors), best = near.inner, near.price.unbind(-1), rated(near.sent)
        for count in range(rounds):
            markup = (logs.exp() * shares).sum(-1, keepdim=True)
            gains = self._limits.by_antenna((markup * (-logs).exp()).sqrt(), links)
            free = self._at(channel * gains.unsqueeze(-2))
            free = free.priced(markup.mean((-2, -1)) if self.bands.draws else markup[..., 0])
            inner = free.modes(theta, inner)
            inner = inner if count or improve is None else improve(free, theta, inner)
            wanted = gains.unsqueeze(-1) * inner.precoder()
            if is_final or count == rounds - 1:
                for found in map(rated, self._scaled(wanted, logs > 1e-3)):
                    best = found if best is None else per_sample(found[1] >= best[1], found, best)
            before, errors = (
                errors,
                (self._limits.usage(wanted, links) / _AIM).clamp(1e-3, 1e3).log(),
            )
            paces = (paces * torch.where(before * errors < 0, 0.5, 1.2)).clamp(_SLOWEST, _FASTEST)
            logs = self._normalised(logs + paces * errors)
        assert best is not None
        shaping, price = (
            torch.diag_embed(gains.to(channel.dtype)),
            torch.stack([logs, paces, errors], -1),
        )
        return Budgeted(cast(Precoding, inner), shaping, price, channel, *best)

    def _normalised(self, logs: Tensor) -> Tensor:
        """The cheapest group pays 1, which is what power costs where it is worth saving."""
        logs = logs.relu() if self.spends_less else logs
        logs = torch.maximum(logs, logs.amax(-1, keepdim=True) + logs.new_tensor(_CHEAPEST).log())
        return logs - logs.amin(-1, keepdim=True)

    def _scaled(self, precoder: Tensor, is_priced: Tensor | bool) -> tuple[Tensor, Tensor]:
        """Within the limits: scaled as a whole, which keeps its nulls, and group by group."""
        usage = self._limits.usage(precoder, self.channels).clamp_min(1e-12)
        highest = usage.amax(-1, keepdim=True).clamp_min(1)
        own = torch.where(
            is_priced & (usage > 0) & (not self.spends_less), usage, usage.clamp_min(1)
        )
        factors = self._limits.by_antenna(own.rsqrt(), self.channels).unsqueeze(-1)
        whole = precoder * aligned(highest[..., 0].rsqrt(), precoder)
        return whole.to(precoder.dtype), precoder * factors

    def _at(self, channel: Tensor) -> Any:
        """The problem with no limits, whose channel is this one whatever θ is."""
        return self._as(self.unlimited, limits=None, surface=Known(channel / self.amplitude))


for _kind, _class in list(KINDS.items()):
    _fields = {
        "kind": _kind + WITH_LIMITS,
        "unlimited": _class,
        "solver_names": Problem.solver_names,
    }
    type(f"Limited{_class.__name__}", (Limited, _class), _fields)
