"""Measuring one method at values of a sweep's parameter."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch

from irs_torch.channels.links import Channels
from irs_torch.experiments.evaluation import Estimation, evaluate
from irs_torch.experiments.methods import Method, rates_by_iteration
from irs_torch.experiments.plugins import Plugin
from irs_torch.experiments.sources import Source
from irs_torch.experiments.statistics import RunningMean, mean_interval
from irs_torch.experiments.sweeps.config import ERROR_KEYS, Point, Sweep
from irs_torch.experiments.sweeps.folder import Estimates, Measured
from irs_torch.experiments.sweeps.pilots import PilotMethod, pilot_plan
from irs_torch.experiments.tuning import tune
from irs_torch.solvers.base import Solver
from irs_torch.solvers.compiling import Savings, sparing

TIMED_BATCHES = 5


def build_solver(method: Method, point: Point, seed: int, plugins: Mapping[str, Plugin]) -> Solver:
    """A method's own options win over the sweep's ``iterations``, ``bits`` and ``seed``."""
    return method.build(iterations=point.iterations, seed=seed, bits=point.bits, plugins=plugins)


def shares_phases(sweep: Sweep) -> bool:
    """Whether θ is the same at every value, so that one solve serves them all."""
    return sweep.estimate == "effective" and sweep.parameter in ERROR_KEYS


def measure(
    sweep: Sweep,
    method: Method,
    values: list[float],
    plugins: Mapping[str, Plugin],
    device: torch.device,
    tell: Callable[[str], None] | None = None,
) -> list[Estimates]:
    """The estimates at each value. Several values need :func:`shares_phases`."""
    points = [sweep.point(value, method) for value in values]
    first = points[0]
    solver = build_solver(method, first, sweep.seed, plugins)
    if plan := pilot_plan(sweep, method, values[0]):
        estimation = Estimation(seed=sweep.seed, from_pilots=plan.sounding())
    elif sweep.estimate == "links":
        estimation = Estimation(in_links=first.error, seed=sweep.seed)
    else:
        estimation = Estimation(in_effective=[point.error for point in points], seed=sweep.seed)
    if first.scenario and first.scenario.same_direct:  # a block's size depends on the elements
        estimation = estimation._replace(by_channel=True)
    found = tune(solver, sweep.source(first), first.conditions, estimation.in_links)
    if found and tell:
        tell(f"{method.label} at {sweep.parameter} = {values[0]:g}: {found}")
    timed = sweep.measure == "time"
    source, group = sweep.source(first), method.group if isinstance(method, PilotMethod) else 1
    blocks = _equal_blocks(source) if timed else source.blocks(group=group)
    means = [RunningMean() for _ in points]
    finals: list[list[torch.Tensor]] = [[] for _ in points]
    for trials in evaluate(
        {method.label: solver}, blocks, first.conditions, estimation, warm_up=timed, device=device
    ):
        solution, rates, seconds = trials[method.label]
        for mean, final, se in zip(means, finals, rates, strict=True):
            if timed:
                mean.add(torch.tensor([1e3 * seconds / len(se)]))
                continue
            samples = se
            if sweep.measure == "history":
                samples = rates_by_iteration(solver, solution, first.surface)
            mean.add(samples)
            final.append(samples.reshape(len(se), -1)[:, -1].to("cpu", copy=True))
    return [_as_measured(mean, final, group) for mean, final in zip(means, finals, strict=True)]


def measure_sparingly(savings: Savings | None, *arguments: Any) -> list[Estimates]:
    """:func:`measure` in another process, which is told the size of its share of the job."""
    with sparing(savings):
        return measure(*arguments)


def _equal_blocks(source: Source) -> Iterator[Channels]:
    """A short last block is left out, since it would take much longer for each channel."""
    blocks = source.blocks(at_least=TIMED_BATCHES)
    yield (first := next(blocks))
    yield from (block for block in blocks if block.batch_shape == first.batch_shape)


def _as_measured(running: RunningMean, finals: list[torch.Tensor], group: int) -> Estimates:
    rates = torch.cat(finals) if finals else None
    estimate = running.estimate() if group == 1 or rates is None else mean_interval(rates, group)
    mean, half_width = (part.reshape(-1).tolist() for part in estimate)
    return Measured(zip(mean, half_width, strict=True), rates)
