"""Measuring one method at values of a sweep's parameter."""

import inspect
import math
import time
from collections.abc import Iterator, Mapping

import torch
from torch import Tensor

from irs_torch.channels.estimation import estimate_channels, estimate_matrix
from irs_torch.channels.links import Channels
from irs_torch.checks import call_with_options
from irs_torch.experiments.chunks import chunk_size, draw_chunks, solve_in_chunks
from irs_torch.experiments.methods import build_method
from irs_torch.experiments.plugins import Plugin, find_class
from irs_torch.experiments.statistics import RunningMean
from irs_torch.experiments.sweeps.config import ERROR_KEYS, Method, Point, Sweep
from irs_torch.experiments.sweeps.folder import Estimates
from irs_torch.io.checkpoints import load_pretrained
from irs_torch.io.own_solvers import check_feasible, seeded
from irs_torch.io.plugins import CLASS_SPEC
from irs_torch.problems import Problem
from irs_torch.problems.rates import spectral_efficiency
from irs_torch.problems.waterfilling import Modes
from irs_torch.randomness import random_stream
from irs_torch.solvers.base import Solution, Solver
from irs_torch.solvers.baselines.references import NoIRS
from irs_torch.solvers.few_bit import with_bits

TIMED_BATCHES = 5


def build_solver(method: Method, point: Point, seed: int, plugins: Mapping[str, Plugin]) -> Solver:
    """A method's own options win over the sweep's ``iterations``, ``bits`` and ``seed``."""
    shared = {"iterations": point.iterations, "seed": seed}
    options = {"bits": point.bits, **method.options}
    if (found := find_class(method.method, plugins)) is None:
        return build_method(method.method, **shared | options)
    is_export = not CLASS_SPEC.fullmatch(method.method)
    if is_export:  # a seed that it was trained with is a part of it
        del shared["seed"]
    accepted = inspect.signature(found[0]).parameters
    options = {k: v for k, v in shared.items() if k in accepted and v is not None} | options
    if is_export:
        return load_pretrained(method.method, solver=found[0], **options)
    bits = options.pop("bits")
    with seeded(seed, "initial weights"):
        return with_bits(call_with_options(method.method, found[0], options).eval(), bits)


def shares_phases(sweep: Sweep) -> bool:
    """Whether θ is the same at every value, so that one solve serves them all."""
    return sweep.estimate == "effective" and sweep.parameter in ERROR_KEYS


def measure(
    sweep: Sweep,
    method: Method,
    values: list[float],
    plugins: Mapping[str, Plugin],
    device: torch.device,
) -> list[Estimates]:
    """The estimates at each value. Several values need :func:`shares_phases`."""
    points = [sweep.point(value) for value in values]
    first = points[0]
    solver = build_solver(method, first, sweep.seed, plugins)

    def solve(channels: Channels) -> Solution:
        power = first.scenario.power
        return solve_in_chunks(solver, channels, power, streams=first.streams, device=device)

    if sweep.measure == "time":
        solve(first.scenario.sample(1, sweep.seed))  # the first call may compile a kernel
    means = [RunningMean() for _ in points]
    for channels, error_seed in _blocks(sweep, first):
        known = channels
        if first.error and sweep.estimate == "links":
            known = estimate_channels(channels, seed=error_seed, **first.error)
        started = time.perf_counter()
        solution = solve(known)
        milliseconds = 1e3 * (time.perf_counter() - started) / len(solution.se)
        check_feasible(method.label, solution)
        for point, mean in zip(points, means, strict=True):
            if sweep.measure == "time":
                mean.add(torch.tensor([milliseconds]))
            elif sweep.measure == "history":
                best = getattr(solver, "keep_best", False)
                mean.add(solution.history.cummax(-1).values if best else solution.history)
            else:
                mean.add(_true_rate(sweep, point, channels, solution, error_seed))
    return [_as_pairs(mean) for mean in means]


def _blocks(sweep: Sweep, point: Point) -> Iterator[tuple[Channels, int]]:
    """Channels with a seed for their estimation error, neither depending on the method."""
    size = chunk_size([NoIRS()], point.scenario.sample(1, sweep.seed))
    if sweep.measure == "time":
        size = min(size, math.ceil(sweep.samples / TIMED_BATCHES))
    seeds = random_stream(sweep.seed, "estimation seeds")
    for channels in draw_chunks(point.scenario, sweep.samples, sweep.seed, size):
        yield channels, int(seeds.integers(2**31))


def _true_rate(
    sweep: Sweep, point: Point, channels: Channels, solution: Solution, error_seed: int
) -> Tensor:
    """Every design is scored here on the true channels, whatever rate its solver reports."""
    power, precoder = point.scenario.power, solution.precoder
    if point.error and sweep.estimate == "effective":
        problem = Problem.of(channels, power, streams=point.streams)
        estimate = estimate_matrix(
            problem.channel(solution.theta),
            nmse_db=point.error.get("nmse_db"),
            delta=point.error.get("delta"),
            seed=error_seed,
            name="effective",
        )
        precoder = Modes.of(estimate, problem.streams).precoder()
    return spectral_efficiency(channels, solution.theta, precoder, power)


def _as_pairs(running: RunningMean) -> Estimates:
    mean, half_width = (part.reshape(-1).tolist() for part in running.estimate())
    return list(zip(mean, half_width, strict=True))
