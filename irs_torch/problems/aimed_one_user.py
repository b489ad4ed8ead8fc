"""An objective for one user. Water-filling is always best, so only the power is left to choose."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import torch
from torch import Tensor

from irs_torch.numerics.linalg import inverse_or_zero
from irs_torch.numerics.samples import aligned
from irs_torch.problems.aimed import AimedProblem
from irs_torch.problems.balancing import log_sinr, log_sinr_slope
from irs_torch.problems.narrowband import Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.waterfilling import Modes
from irs_torch.problems.wideband import WidebandProblem

# The steps on the power with no earlier one to go on from, and those at each later θ.
_FIRST_STEPS, _STEPS = 16, 3


class AtLevel(NamedTuple):
    """A precoding that spends the share ``level`` of the power.

    Attributes:
        inner: the precoding of the channel times √level.
    """

    inner: Any
    level: Tensor
    channel: Tensor
    rate: Tensor

    def ascent(self, *constants: Any) -> Tensor:
        return self.inner.ascent(*constants)

    def precoder(self, equal_share: Tensor | float | None = None) -> Tensor:
        return at_level(self.inner.precoder(), self.level)

    def stream_nats(self) -> tuple[Tensor, Tensor]:
        return self.inner.stream_nats()


def at_level(matrices: Tensor, level: Tensor) -> Tensor:
    return matrices * aligned(level.sqrt(), matrices)


@dataclass(frozen=True, eq=False)
class AimedNarrowband(AimedProblem):
    kind = "narrowband objective"
    plain = cast(Any, Problem)

    def modes(self, theta: Tensor, near: Precoding | None = None) -> AtLevel:
        full = self.plain.modes(self, theta)
        level = torch.ones_like(full.rate) if near is None else cast(AtLevel, near).level
        if self.spends_less:
            for _ in range(_FIRST_STEPS if near is None else _STEPS):
                level = self._stepped(full, level)
        inner = (
            type(full).of(at_level(full.channel, level), self.streams) if self.spends_less else full
        )
        return AtLevel(inner, level, full.channel, self.merit(inner.rate.unsqueeze(-1), level))

    def user_rates(self, theta: Tensor, precoder: Tensor) -> Tensor:
        return self._plain().user_rates(theta, precoder)

    def _plain(self) -> Self:
        start = self.theta0, self.warm, self.surface
        return self.plain(self.channels, self.scale, self.streams, *start)

    def _stepped(self, full: Modes, level: Tensor) -> Tensor:
        gains = full.gains * aligned(level, full.gains)
        snrs = gains * full.fill(gains, self.streams)
        nats, growth = (
            self.channels.inner_mean(each.sum(-1)).unsqueeze(-1)
            for each in (snrs.log1p(), snrs / (1 + snrs))
        )
        if self.has_targets:
            goal = self.aimed_targets(nats) * math.log(2)
            gap = log_sinr(goal, self.streams) - log_sinr(nats, self.streams)
            slope = growth * log_sinr_slope(nats, self.streams)
            step = (gap * inverse_or_zero(slope)).squeeze(-1).clamp(-12, 12)
        else:
            step = self.thrift(nats / math.log(2), growth / math.log(2), level)
        return (level * step.exp()).clamp(1e-30, 1)


@dataclass(frozen=True, eq=False)
class AimedWideband(AimedNarrowband, WidebandProblem):  # type: ignore[misc]
    kind = "wideband objective"
    further_kinds = tuple(f"{kind} objective" for kind in WidebandProblem.further_kinds)
    plain = WidebandProblem
