"""Several solvers on the same channels."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, islice

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.evaluation import EXACT, Estimation, Trial, evaluate
from irs_torch.experiments.methods import rates_by_iteration
from irs_torch.experiments.results import Score, Table
from irs_torch.experiments.statistics import RunningMean
from irs_torch.experiments.tuning import found_constants
from irs_torch.problems import Problem
from irs_torch.reports.measures import SE, Measure
from irs_torch.solvers.base import Solver
from irs_torch.solvers.plan import plan
from irs_torch.solvers.solution import Solution
from irs_torch.surfaces.base import Surface, as_surface


def tabulate(
    solvers: Mapping[str, Solver],
    blocks: Iterable[dict[str, Trial]],
    example: Problem | Channels | None,
    surface: Surface,
    estimation: Estimation,
    measure: Measure = SE,
) -> Table:
    """The table of these trials. Of each channel, only the final rates are kept.

    A solver's history is of the channels that it saw. If those are estimates or other draws, the
    true final rate stands in its place.
    """
    table = Table()
    for name, solver in solvers.items():
        statistics = estimation.from_draws.get(name)
        link = statistics.example() if statistics else example
        work, constants = plan(solver, link, surface), found_constants(solver)
        depth = (work.iterations or 0) if work.is_rounded else work.iterations
        table[name] = Score(
            name, iterations=depth, constants=constants, group=estimation.group, measure=measure
        )
    for trials in blocks:
        for name, (solution, (rates,), seconds) in trials.items():
            history = drawn_history(solvers[name], solution, rates, surface, measure)
            saw_them = estimation.is_exact and name not in estimation.from_draws
            history = (history if saw_them else rates).reshape(len(rates), -1)
            table[name].add(rates, history, seconds)
            for other, trial in trials.items():
                gaps = history.double() - trial.rates[0].double()[:, None]
                paired = rates.isfinite() & trial.rates[0].isfinite()
                table[name].gaps.setdefault(other, RunningMean()).add(gaps[paired])
    return table


def drawn_history(
    solver: Solver, solution: Solution, rates: Tensor, surface: Surface, measure: Measure
) -> Tensor:
    """The history ``[n, K+1]`` in the measure's unit. An objective's ends at the true ``rates``."""
    if measure.objective is None:
        return rates_by_iteration(solver, solution, surface).reshape(len(rates), -1)
    merits = solution._replace(history=measure.sign * measure.shown(solution.history))
    history = measure.sign * rates_by_iteration(solver, merits, surface).reshape(len(rates), -1)
    return torch.cat([history[:, :-1], rates[:, None]], -1)


def compare(
    solvers: dict[str, Solver],
    chunks: Iterable[Channels],
    power: float,
    noise: float = 1.0,
    streams: int | None = None,
    *,
    surface: Surface | None = None,
    weights: Sequence[float] | None = None,
    estimation: Estimation = EXACT,
    device: torch.device | None = None,
    advance: Callable[[int], None] | None = None,
) -> list[Score]:
    """Score each solver on every chunk, for a program that has channels and no `Setting`."""
    conditions = Conditions(power, noise, streams, as_surface(surface), weights)
    first = list(islice(rest := iter(chunks), 1))
    blocks = chain(first, rest)
    trials = evaluate(solvers, blocks, conditions, estimation, device=device, advance=advance)
    example = first[0] if first else None
    return list(tabulate(solvers, trials, example, conditions.surface, estimation).values())
