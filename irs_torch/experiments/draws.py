"""Design from statistics: θ is set from other draws of each channel's fading, and then held."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import torch

from irs_torch.channels.banded import Draws
from irs_torch.channels.links import Channels
from irs_torch.checks import check_fits
from irs_torch.experiments.chunks import chunk_size, solve_in_chunks, split_channels
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.methods import check_fit
from irs_torch.experiments.sources import DrawnSource, Source
from irs_torch.problems import Problem
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.solvers.base import Solver
from irs_torch.solvers.baselines.references import NoIRS
from irs_torch.solvers.baselines.zero_forcing import ZeroForcing
from irs_torch.solvers.plan import plan
from irs_torch.solvers.precode import precode
from irs_torch.solvers.solution import Solution


@dataclass(frozen=True)
class Statistics:
    """All that a method knows when it sets θ: ``draws`` other draws of each channel of a source."""

    source: DrawnSource
    conditions: Conditions
    draws: int
    limits: PowerLimits | None = None

    @classmethod
    def of(
        cls,
        source: Source,
        conditions: Conditions,
        draws: int,
        limits: PowerLimits | None,
        error: Any,
    ) -> "Statistics":
        """Refuse a setting in which a design from statistics would mean nothing.

        Args:
            error: that of the other methods' estimates of the links, if they have one.
        """
        if not isinstance(source, DrawnSource):
            raise ValueError(
                "from_draws needs a scenario, since a file holds no other draws of its channels"
            )
        if error:
            raise ValueError(
                "from_draws gives a method true draws, which is unfair to those that see only "
                "estimates; leave out the estimation error, or use a sweep's `estimate: effective`"
            )
        if conditions.surface.has_budget:
            raise ValueError(
                "from_draws holds θ over all draws, but an active surface must fit its gains to "
                "its budget in each one; use a passive surface"
            )
        return cls(source, conditions, draws, limits)

    def check(self, label: str, solver: Solver, device: torch.device | None = None) -> None:
        """Refuse a solver that takes no draws, or has no memory for so many."""
        check_fit({label: solver}, problem := self.example())
        if isinstance(plan(solver).worker, ZeroForcing) and problem.channels.has_users:
            raise ValueError(
                f"{label}: from_draws scores θ with the best precoder, which is not zero forcing; "
                "use lbfgs"
            )
        self.chunk_size(solver, device)

    def example(self) -> Problem:
        """A problem of the kind that the method gets, with a single draw."""
        one = replace(self, draws=1)._sample(1, 0)
        return self.conditions.problem(one).limited_to(self.limits)

    def chunk_size(self, solver: Solver, device: torch.device | None = None) -> int:
        """How many channels' draws to hold at once. Even one channel's may be refused."""
        one, surface = replace(self, draws=1)._sample(1, 0), self.conditions.surface
        # No tensor is made, so that any count can be judged at once.
        each = plan(solver, one, surface).working_bytes
        task = f"designing from {self.draws:,} draws of one channel"
        check_fits(task, self.draws * each, "use fewer draws", device or one.direct.device)
        return max(1, chunk_size([solver], one, surface, device) // self.draws)

    def design(
        self,
        solver: Solver,
        channels: Channels,
        start: int,
        *,
        device: torch.device | None = None,
        advance: Callable[[int], None] | None = None,
        **keywords: Any,
    ) -> tuple[Solution, float]:
        """θ from the draws, with each channel's own precoder, and the seconds that both took.

        Args:
            channels: those of the source from the place ``start`` on. The solver never sees them.
        """
        levels, count, home = self.conditions[:3], channels.batch_shape[0], channels.direct.device
        size, thetas, seconds = self.chunk_size(solver, device), [], 0.0
        for first in range(0, count, size):
            draws = self._sample(min(size, count - first), start + first)
            started = perf_counter()
            how = {"device": device, "advance": advance, **keywords}
            thetas.append(solve_in_chunks(solver, draws, *levels, **how).theta)
            seconds += perf_counter() - started
        started, device = perf_counter(), device or home
        size = chunk_size([NoIRS()], channels, self.conditions.surface, device)
        chunks = zip(split_channels(channels, size), torch.cat(thetas).split(size), strict=True)
        parts = [
            precode(c.to(device), theta.to(device), *levels, **keywords) for c, theta in chunks
        ]
        solution = Solution(*(torch.cat(field).to(home) for field in zip(*parts, strict=True)))
        return solution, seconds + perf_counter() - started

    def _sample(self, count: int, start: int) -> Draws:
        return self.source.scenario.sample_draws(count, self.draws, self.source.seed, start=start)
