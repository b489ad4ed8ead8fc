"""A design from simulated pilots, for any number of channels in bounded memory."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.experiments.chunks import block_size, split_channels
from irs_torch.experiments.conditions import Conditions
from irs_torch.numerics.randomness import derive_seed
from irs_torch.pilots.estimators import Estimator
from irs_torch.pilots.hedging import DRAWS, hedge
from irs_torch.pilots.observations import Observations, observe
from irs_torch.solvers.solution import Solution

GROUP = 8
"""The number of channels that share one draw of random patterns."""


class Sounding(NamedTuple):
    """How a method comes to know the channels.

    Attributes:
        patterns: the patterns, or a function that draws them from a seed.
        hedges: whether the design then allows for the estimate's uncertainty.
        bits: the number of bits for each element of the design.
        meter_noise_db: the error in each power, for an estimator that takes powers.
    """

    estimator: Estimator
    patterns: Tensor | Callable[[int], Tensor]
    variance: float
    hedges: bool = False
    bits: int | None = None
    meter_noise_db: float = 0.0

    def design(
        self,
        solve: Callable[[Channels], Solution],
        channels: Channels,
        conditions: Conditions,
        seed: int,
    ) -> Solution:
        """Send pilots over the channels, and ``solve`` the estimates. The batch is flattened."""
        size = block_size(channels.select(slice(1)).cascaded(), GROUP)
        parts = []
        for index, chunk in enumerate(split_channels(channels, size)):
            groups = [
                self._observed(group, derive_seed(seed, "group", index, place))
                for place, group in enumerate(split_channels(chunk, GROUP))
            ]
            parts.append(self._designed(solve, groups, conditions))
        return _joined(parts)

    def _observed(self, channels: Channels, seed: int) -> Observations:
        patterns = self.patterns if isinstance(self.patterns, Tensor) else self.patterns(seed)
        seen = observe(channels, patterns, self.variance, seed)
        return seen.powers(self.meter_noise_db, seed) if self.estimator.takes_powers else seen

    def _designed(
        self,
        solve: Callable[[Channels], Solution],
        groups: list[Observations],
        conditions: Conditions,
    ) -> Solution:
        estimates = [self.estimator(seen) for seen in groups]
        found = solve(estimates[0]._make(map(torch.cat, zip(*estimates, strict=True))))
        if not self.hedges:
            return found
        designs = zip(*(field.split(GROUP) for field in found), strict=True)
        hedged = [
            hedge(
                Solution(*design),
                self.estimator.sample(seen, DRAWS),
                *conditions.levels,
                bits=self.bits,
                **conditions.keywords,
            )
            for design, seen in zip(designs, groups, strict=True)
        ]
        return _joined(hedged)


def _joined(parts: list[Solution]) -> Solution:
    return Solution(*map(torch.cat, zip(*parts, strict=True)))
