"""The loop behind every experiment: design on the channels as known, score on the true ones."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.estimation import Seeds, estimate_links, estimate_matrix
from irs_torch.channels.links import Channels, as_channels
from irs_torch.experiments.chunks import block_size, solve_in_chunks, split_channels
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.draws import Statistics
from irs_torch.experiments.methods import check_fit
from irs_torch.experiments.sounding import GROUP, Sounding
from irs_torch.numerics.eigen import FASTER_EIGH
from irs_torch.numerics.randomness import derive_seed, random_stream
from irs_torch.problems import Problem
from irs_torch.problems.objectives import Objective
from irs_torch.problems.rates import objective_value, spectral_efficiency
from irs_torch.solvers.base import Solver
from irs_torch.solvers.feasibility import check_feasible, check_limits, within_true_budget
from irs_torch.solvers.fused import FEWEST_FOR_JACOBI
from irs_torch.solvers.solution import Delivered, Solution
from irs_torch.surfaces.base import IDEAL, Surface


class Estimation(NamedTuple):
    """What the methods know of the channels. By default, everything.

    Attributes:
        in_links: the size of an error in each link, as ``nmse_db`` or ``delta``.
        in_effective: sizes of an error that misleads only the precoder. θ is scored under each.
        from_pilots: in place of those, the pilots from which the channels are estimated.
        by_channel: seed each channel's errors by its place, so that the blocks do not matter.
        from_draws: by label, the methods that set θ from statistics. The blocks must then be the
            channels of their source, in order.
    """

    in_links: Mapping[str, Any] = {}
    in_effective: Sequence[Mapping[str, Any]] = ({},)
    seed: int = 0
    from_pilots: Sounding | None = None
    by_channel: bool = False
    from_draws: Mapping[str, Statistics] = {}

    @property
    def is_exact(self) -> bool:
        return not (self.in_links or any(self.in_effective) or self.from_pilots)

    @property
    def group(self) -> int:
        """How many channels in a row share a draw of patterns, and so are not independent."""
        return GROUP if self.from_pilots and callable(self.from_pilots.patterns) else 1

    def check_fits(
        self, channels: Channels, surface: Surface = IDEAL, objective: Objective | None = None
    ) -> None:
        if any(self.in_effective) and objective is not None:
            raise ValueError(
                "`estimate: effective` keeps a method's θ and water-fills anew for the sum rate, "
                f"which is not the objective {objective.name}; use `estimate: links`"
            )
        if any(self.in_effective) and surface.has_budget:
            raise ValueError(
                "`estimate: effective` keeps a method's θ and water-fills anew, but a new precoder "
                "changes what this surface spends; use `estimate: links`"
            )
        if any(self.in_effective) and channels.has_users:
            raise ValueError(
                "`estimate: effective` keeps a method's θ and water-fills anew, but with several "
                "users each method finds its own precoder along with θ; use `estimate: links`"
            )


EXACT = Estimation()


class Trial(NamedTuple):
    """One method on one block of channels.

    Attributes:
        rates: the design's rate on each true channel, worked out afresh, or its objective's value
            in the unit of the conditions' measure. There is one tensor for each entry of
            ``Estimation.in_effective``.
        seconds: the time spent solving, which leaves out drawing, checking and scoring.
    """

    solution: Solution
    rates: list[Tensor]
    seconds: float


@torch.no_grad()
def evaluate(
    solvers: Mapping[str, Solver],
    blocks: Iterable[Channels],
    conditions: Conditions,
    estimation: Estimation = EXACT,
    *,
    keywords: Mapping[str, Any] | None = None,
    warm_up: bool = True,
    device: torch.device | None = None,
    advance: Callable[[int], None] | None = None,
) -> Iterator[dict[str, Trial]]:
    """For each block, every method's trial on the same channels with the same errors.

    Args:
        keywords: for each solver's call, beside the conditions.
        warm_up: solve one channel before the clock starts, so that compiling is not timed.
        advance: called with the number of channels in each solved chunk.
    """
    levels, keywords = conditions[:3], {**conditions.keywords, **conditions.aim, **(keywords or {})}
    seeds = random_stream(estimation.seed, "estimation seeds")
    start, from_draws = 0, estimation.from_draws
    how = {"device": device, **keywords}
    for index, channels in enumerate(blocks):
        if index == 0:
            first = channels.select(slice(1))
            estimation.check_fits(first, conditions.surface, conditions.objective)
            check_fit(
                {k: x for k, x in solvers.items() if k not in from_draws}, conditions.problem(first)
            )
            if warm_up and torch.device(device or first.direct.device).type == "cpu":
                _compile_eigensolvers()
            for label, solver in solvers.items() if warm_up else ():
                if label in from_draws:
                    replace(from_draws[label], draws=1).design(solver, first, 0, **how)
                else:
                    solve_in_chunks(solver, first, *levels, **how)
        known, seed, trials = channels, int(seeds.integers(2**31)), {}
        errors: Seeds = seed
        here = range(start, start := start + math.prod(channels.batch_shape))
        if estimation.by_channel:
            errors = [derive_seed(estimation.seed, "estimation", place) for place in here]
        if estimation.in_links:
            known = estimate_links(as_channels(channels), errors, **estimation.in_links)
        for label, solver in solvers.items():
            started = perf_counter()
            solve: Callable[[Channels], Solution] = partial(
                solve_in_chunks, solver, power=conditions.power, noise=conditions.noise,
                streams=conditions.streams, advance=advance, **how,
            )  # fmt: skip
            if statistics := from_draws.get(label):
                solution, seconds = statistics.design(
                    solver, channels, here.start, advance=advance, **how
                )
            else:
                pilots = estimation.from_pilots
                solution = pilots.design(solve, known, conditions, seed) if pilots else solve(known)
                seconds = perf_counter() - started
            check_feasible(label, solution, conditions.surface)
            check_limits(label, solution, channels, keywords.get("limits"))
            if estimation.in_links:
                solution = within_true_budget(solution, channels, *levels[:2], conditions.surface)
            rates = [
                conditions.measure.shown(true_values(channels, solution, conditions, error, errors))
                for error in estimation.in_effective
            ]
            trials[label] = Trial(solution, rates, seconds)
        yield trials


def _compile_eigensolvers() -> None:
    """They run only on large batches, so a warm-up on one channel would not compile them."""
    for faster in FASTER_EIGH:
        faster(torch.eye(2, dtype=torch.complex128).repeat(FEWEST_FOR_JACOBI, 1, 1))


def true_values(
    channels: Channels,
    solution: Solution,
    conditions: Conditions,
    error: Mapping[str, Any] | None = None,
    seed: Seeds = 0,
) -> Tensor:
    """The design's rate or objective on each channel of the flattened batch, in the call's unit."""
    score: Any = spectral_efficiency if conditions.objective is None else objective_value
    keywords = conditions.keywords | conditions.aim
    size, axes, rates = block_size(channels), solution.se.ndim, []
    designs = (part.reshape(-1, *part.shape[axes:]).split(size) for part in solution[:2])
    chunks = zip(split_channels(channels, size), *designs, strict=True)
    for index, (chunk, theta, precoder) in enumerate(chunks):
        if error:
            own = seed + index if isinstance(seed, int) else seed[index * size :][:size]
            precoder = _misled_precoder(conditions.problem(chunk), theta, error, own)
        rates.append(score(chunk, theta, precoder, *conditions.levels, **keywords))
    return torch.cat(rates)


def with_true_value(channels: Channels, solution: Solution, conditions: Conditions) -> Solution:
    """The design as a solver's call returns it, with its ``value`` and its ``power``."""
    if conditions.objective is None:
        return Delivered.of(solution, conditions.power)
    value = true_values(channels, solution, conditions).reshape(solution.se.shape)
    return Delivered.of(solution, conditions.power, value)


def _misled_precoder(
    problem: Problem, theta: Tensor, error: Mapping[str, Any], seed: Seeds
) -> Tensor:
    """The best precoder for an estimate of the effective channel, treated as a direct link."""
    theta = problem.setting_set.flat(theta)
    size = {"nmse_db": None, "delta": None, **error}
    estimate = estimate_matrix(problem.channel(theta), seed=seed, name="effective", **size)
    believed = problem.on(problem.channels._replace(direct=estimate), IDEAL, None)
    believed = believed._replace(scale=torch.ones_like(problem.scale))
    return believed.modes(theta.new_zeros(*theta.shape[:-1], problem.channels.elements)).precoder()
