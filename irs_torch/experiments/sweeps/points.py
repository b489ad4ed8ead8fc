"""Measuring one method at values of a sweep's parameter."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import torch

from irs_torch.channels.links import Channels
from irs_torch.experiments.compare import drawn_history
from irs_torch.experiments.methods import Method
from irs_torch.experiments.options import ERROR_KEYS
from irs_torch.experiments.plugins import Plugin
from irs_torch.experiments.results import Score
from irs_torch.experiments.sources import Source
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.folder import Estimates, Measured
from irs_torch.experiments.sweeps.positions import Value
from irs_torch.solvers.compiling import Savings, sparing

TIMED_BATCHES = 5


def shares_phases(sweep: Sweep) -> bool:
    """Whether θ is the same at every value, so that one solve serves them all."""
    return sweep.estimate == "effective" and sweep.parameter in ERROR_KEYS


def measure(
    sweep: Sweep,
    method: Method,
    values: list[Value],
    plugins: Mapping[str, Plugin],
    device: torch.device,
    tell: Callable[[str], None] | None = None,
) -> list[Estimates]:
    """The estimates at each value. Several values need :func:`shares_phases`."""
    point, timed = sweep.point(values[0], method), sweep.measure == "time"
    solver, pilots = point.options.build(method, plugins), sweep.pilots(method, values[0])
    statistics = sweep.statistics(method, values[0])
    estimation = point.estimation._replace(
        from_draws={method.label: statistics} if statistics else {},
        from_pilots=pilots.sounding() if pilots else None,
        # A block's size depends on the elements.
        by_channel=bool(point.scenario and point.scenario.same_direct),
    )
    if shares_phases(sweep):
        estimation = estimation._replace(in_effective=[{sweep.parameter: x} for x in values])
    point = replace(point, estimation=estimation)
    if (found := point.tune(solver)) and tell:
        tell(f"{method.label} at {sweep.parameter} = {values[0]:g}: {found}")
    scores = [Score(method.label, group=estimation.group) for _ in values]
    blocks = _equal_blocks(point.source) if timed else None
    for trials in point.trials({method.label: solver}, blocks, warm_up=timed, device=device):
        solution, rates, seconds = trials[method.label]
        for score, se in zip(scores, rates, strict=True):
            if timed:
                score.add(torch.tensor([1e3 * seconds / len(se)]))
            elif sweep.measure == "history":
                history = drawn_history(solver, solution, se, point.surface, sweep.shown)
                score.add(history[:, -1], history)
            else:
                score.add(se)
    return [Measured(score.by_iteration(), None if timed else score.final) for score in scores]


def measure_sparingly(savings: Savings | None, *arguments: Any) -> list[Estimates]:
    """:func:`measure` in another process, which is told the size of its share of the job."""
    with sparing(savings):
        return measure(*arguments)


def _equal_blocks(source: Source) -> Iterator[Channels]:
    """A short last block is left out, since it would take much longer for each channel."""
    blocks = source.blocks(at_least=TIMED_BATCHES)
    yield (first := next(blocks))
    yield from (block for block in blocks if block.batch_shape == first.batch_shape)
