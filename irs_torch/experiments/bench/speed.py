"""Throughput and latency against the NumPy loop, and the cost of a training step."""

from functools import partial

import torch

from irs_torch.channels.links import Channels
from irs_torch.experiments.bench.numpy_loop import as_arrays, solve_each
from irs_torch.experiments.bench.report import Goal, Report, Row, ratio
from irs_torch.experiments.bench.setup import PAPER, Setup
from irs_torch.registry import make_solver
from irs_torch.solvers.base import Solver


def throughput(setup: Setup) -> Report:
    batch, iterations = setup.batch(1000), 100
    channels = setup.channels(batch)
    # The loop costs the same for every channel, so a few are timed, as often as the others are.
    looped = setup.batch(20)
    loop = _loop_seconds(setup, channels.select(slice(looped)), iterations) * batch / looped
    times = {("NumPy loop", "complex128"): loop}
    for backend in setup.backends:
        solver = make_solver("admm-apg", iterations=iterations, backend=backend)
        for name, dtype in (("complex128", torch.complex128), ("complex64", torch.complex64)):
            times[backend, name] = setup.solve_seconds(solver, channels.to(dtype))
    rows: list[Row] = [
        {
            "implementation": implementation,
            "precision": precision,
            "channels/s": batch / seconds,
            "µs per channel and iteration": 1e6 * seconds / batch / iterations,
            "speed-up": loop / seconds,
        }
        for (implementation, precision), seconds in times.items()
    ]
    goals = [
        Goal(
            f"Throughput, {backend} in complex64 over the NumPy loop",
            ratio(loop, times.get((backend, "complex64"))),
            at_least=bound,
        )
        for backend, bound in (("torch", 10), ("fused", 50))
    ]
    return Report(f"Throughput: admm-apg, {batch:,} channels, K = {iterations}", rows, goals)


def latency(setup: Setup) -> Report:
    channels = setup.channels(1)
    loop = _loop_seconds(setup, channels, 10)
    times = {("admm-apg", "NumPy loop"): loop}
    for label, name in (("admm-apg", "admm-apg"), ("general-k10", "unfolded")):
        for backend in setup.backends:
            solver = make_solver(name, iterations=10, backend=backend)
            times[label, backend] = setup.solve_seconds(solver, channels.select(0))
    rows: list[Row] = [
        {"solver": label, "implementation": how, "µs": 1e6 * seconds, "speed-up": loop / seconds}
        for (label, how), seconds in times.items()
    ]
    gain = ratio(loop, times.get(("general-k10", "fused")))
    goal = Goal("Latency, fused general-k10 over ten iterations of the loop", gain, at_least=5)
    return Report("Latency: one channel, K = 10", rows, [goal])


def training(setup: Setup) -> Report:
    rows: list[Row] = []
    for batch in (32, 256):
        channels = setup.channels(setup.batch(batch))
        solver = make_solver("unfolded", backend="torch").to(setup.device)
        forward = setup.solve_seconds(solver, channels)
        # A rate of zero does all of Adam's work and leaves the schedule where it is.
        optimiser = torch.optim.Adam(solver.parameters(), lr=0.0)
        step = setup.seconds(partial(_training_step, solver, optimiser, channels))
        rows.append(
            {"channels": setup.batch(batch), "inference, ms": 1e3 * forward, "step, ms": 1e3 * step}
        )
    return Report("Training step: general-k10 on tensors", rows, [])


def _loop_seconds(setup: Setup, channels: Channels, iterations: int) -> float:
    return setup.seconds(partial(solve_each, as_arrays(channels), PAPER.power, iterations))


def _training_step(solver: Solver, optimiser: torch.optim.Optimizer, channels: Channels) -> None:
    optimiser.zero_grad()
    (-solver(channels, PAPER.power).se.log().mean()).backward()
    optimiser.step()
