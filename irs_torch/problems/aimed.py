"""What the problems of every objective share.

Solvers maximise a *merit*, which is the ``rate`` of a precoding. It is the objective's value,
except for the least power. There it is the cap over the power, or under 1 while a target is missed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, cast

import torch
from torch import Tensor

from irs_torch.numerics.autodiff import adjoint_of
from irs_torch.numerics.linalg import inverse_or_zero, squared_magnitude
from irs_torch.numerics.samples import select_samples
from irs_torch.problems.balancing import log_sinr
from irs_torch.problems.narrowband import Problem
from irs_torch.problems.objective_checks import check_slopes
from irs_torch.problems.objectives import OBJECTIVES, Objective

# Targets are aimed at this much higher, so that rounding the design does not lose them.
_MARGINS = {torch.complex64: 2e-5, torch.complex128: 1e-7}
# A search may miss a target's SINR by this many nepers, for that many nepers of power for each.
_NEAR_MISS, _PENALTY = 0.05, 3.0
_SMALLEST_LEVEL = 1e-30
_UNSET = Objective()


@dataclass(frozen=True, eq=False)
class AimedProblem(Problem):
    """A problem with an objective. Its ``score`` and its rates are merits.

    Attributes:
        cap: the call's power, ``[...]``. A design's *level* is the share of it that it spends.
        markup: on a surface with a budget, the cost of transmit power over its own share of it.
    """

    objective: Objective = _UNSET
    cap: Tensor | None = None
    markup: Tensor | float = 1.0

    @property
    def spends_less(self) -> bool:
        return self.objective.spends_less

    @property
    def has_targets(self) -> bool:
        return self.objective.lower_is_better

    def priced(self, markup: Tensor) -> Self:
        return self._replace(markup=markup)

    def score(self, theta: Tensor, precoder: Tensor) -> Tensor:
        return self.merit(self.user_rates(theta, precoder), self.level_of(precoder))

    def value(self, theta: Tensor, precoder: Tensor) -> Tensor:
        """The objective's value of any design."""
        return self._value(self.user_rates(theta, precoder), self.level_of(precoder))

    def reported(self, merits: Tensor) -> Tensor:
        """The values that the merits ``[..., K]`` stand for."""
        if not self.has_targets:
            return merits
        cap = cast(Tensor, self.cap).unsqueeze(-1).to(merits.dtype)
        return torch.where(merits >= 1, cap / merits.clamp_min(1), torch.inf)

    def merit(self, rates: Tensor, level: Tensor) -> Tensor:
        if (targets := self.objective.targets(rates)) is None:
            return self._value(rates, level)
        goal, nats = targets * math.log(2), rates * math.log(2)
        misses = (log_sinr(goal, self.streams) - log_sinr(nats, self.streams)) * (targets > 0)
        miss = misses.amax(-1).relu()
        reached = torch.where(targets > 0, rates * inverse_or_zero(targets), 1.0).amin(-1)
        saved = (-_PENALTY * miss).exp() / level.clamp_min(_SMALLEST_LEVEL)
        return torch.where((miss < _NEAR_MISS) & (saved >= 1), saved, reached.clamp_max(1))

    def level_of(self, precoder: Tensor) -> Tensor:
        powers = squared_magnitude(precoder.to(torch.complex128)).sum((-2, -1))
        return self.channels.inner_mean(powers) / precoder.shape[-1]

    def aimed_targets(self, like: Tensor) -> Tensor:
        return cast(Tensor, self.objective.targets(like)) * (1 + _MARGINS[self.theta0.dtype])

    def slopes(self, rates: Tensor, level: Tensor) -> Tensor:
        """The gradient of the value in the rates, scaled to a largest entry of 1."""
        rates = rates.clamp_min(1e-12)  # a logarithm or a root has no finite slope at zero
        slopes = adjoint_of(self._value, rates, rates.new_ones(()), level)
        if type(self.objective) not in OBJECTIVES.values():
            check_slopes(self.objective, self._value(rates, level), slopes, rates)
        slopes = slopes.clamp(0, 1e100)
        return slopes * inverse_or_zero(slopes.amax(-1, keepdim=True))

    def thrift(self, rates: Tensor, growth: Tensor, level: Tensor) -> Tensor:
        """The logarithm of what more power gains over what it costs, as a step in log level.

        Args:
            growth: the slope of each rate in the logarithm of the level.
        """

        def value(nudges: Tensor, rates: Tensor, growth: Tensor, level: Tensor) -> Tensor:
            return self._value(rates + growth * nudges[..., :1], level * (1 - nudges[..., 1]))

        nudges = rates.new_zeros(*rates.shape[:-1], 2)
        slopes = adjoint_of(value, nudges, rates.new_ones(()), rates, growth, level)
        gain, cost = slopes.clamp_min(1e-200).unbind(-1)
        return (gain / (cost * self.markup)).log().clamp(-8, 8)

    @property
    def objective_weights(self) -> Tensor:
        return self.scale.new_ones(1) if self.weights is None else self.weights

    def _value(self, rates: Tensor, level: Tensor) -> Tensor:
        power = (level * cast(Tensor, self.cap)).expand(rates.shape[:-1])
        return self.objective.value(rates, power, self.objective_weights.expand_as(rates))

    @property
    def inputs(self) -> tuple[Tensor, ...]:
        return (*super().inputs, cast(Tensor, self.cap))

    def map_inputs(self, function: Callable[[Tensor], Tensor]) -> Self:
        return super().map_inputs(function)._replace(cap=function(cast(Tensor, self.cap)))

    def select(self, index: slice | Tensor) -> Self:
        cap = select_samples(cast(Tensor, self.cap).unsqueeze(-1), self.batch_shape, index, axes=1)
        return super().select(index)._replace(cap=cap.squeeze(-1))
