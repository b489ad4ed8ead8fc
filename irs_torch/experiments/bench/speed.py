"""Throughput and latency against the NumPy loop, the hardware's limit, and a training step."""

from collections.abc import Callable
from functools import partial
from typing import cast

import torch

from irs_torch.channels.links import Channels
from irs_torch.experiments.bench.numpy_loop import as_arrays, solve_each
from irs_torch.experiments.bench.report import Goal, Report, Row, ratio
from irs_torch.experiments.bench.setup import PAPER, Setup
from irs_torch.io.checkpoints.files import load_pretrained
from irs_torch.registry import make_solver
from irs_torch.solvers.base import Solver
from irs_torch.solvers.iterative import IterativeSolver


def throughput(setup: Setup) -> Report:
    batch, iterations = setup.batch(1000), 100
    channels = setup.channels(batch)
    # The loop costs the same for every channel, so a few are timed, as often as the others are.
    looped = setup.batch(20)
    calls = {("NumPy loop", "complex128"): _loop(channels.select(slice(looped)), iterations)}
    for backend in setup.backends:
        solver = make_solver("admm-apg", iterations=iterations, backend=backend)
        for name, dtype in (("complex128", torch.complex128), ("complex64", torch.complex64)):
            calls[backend, name] = setup.solving(solver, channels.to(dtype))
    times = dict(zip(calls, setup.alternating_seconds(*calls.values()), strict=True))
    times["NumPy loop", "complex128"] = loop = times["NumPy loop", "complex128"] * batch / looped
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
    calls = {("admm-apg", "NumPy loop"): _loop(channels, 10)}
    for name in ("admm-apg", "unfolded", "general-k10"):
        build = load_pretrained if name == "general-k10" else make_solver
        for backend in setup.backends:
            solver = build(name, iterations=10, backend=backend)
            calls[name, backend] = setup.solving(solver, channels.select(0))
    times = dict(zip(calls, setup.alternating_seconds(*calls.values()), strict=True))
    loop = times["admm-apg", "NumPy loop"]
    rows: list[Row] = [
        {"solver": label, "implementation": how, "µs": 1e6 * seconds, "speed-up": loop / seconds}
        for (label, how), seconds in times.items()
    ]
    goals = [
        Goal(
            f"Latency, fused {name} over ten iterations of the loop",
            ratio(loop, times.get((name, "fused"))),
            at_least=5,
        )
        for name in ("unfolded", "general-k10")
    ]
    return Report("Latency: one channel, K = 10", rows, goals)


def hardware(setup: Setup) -> Report:
    batch, side = setup.batch(1000), 128 if setup.quick else 1024
    channels = setup.channels(batch)
    square = torch.ones(side, side, dtype=channels.direct.dtype, device=setup.device)
    solvers = [make_solver("unfolded", backend=backend) for backend in setup.backends]
    calls = [setup.solving(solver, channels) for solver in solvers]
    product, *times = setup.alternating_seconds(partial(torch.mm, square, square), *calls)
    # Each layer forms H(θ) and pulls a gradient back through it, and the last H(θ) is scored.
    products = 2 * cast(IterativeSolver, solvers[0]).iterations + 1
    least = products * channels.to_irs.numel() * PAPER.receive_antennas * product / side**3
    rows: list[Row] = [
        {
            "implementation": name,
            "µs per channel": 1e6 * each / batch,
            "% of the rate": 100 * least / each,
        }
        for name, each in zip(["its products alone", *setup.backends], [least, *times], strict=True)
    ]
    rate = f"{8 * side**3 / product / 1e9:.0f} GFLOP/s"
    return Report(
        f"Share of the matrix-multiply rate, {rate}: unfolded, {batch:,} channels", rows, []
    )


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
    return Report("Training step: unfolded on tensors", rows, [])


def _loop(channels: Channels, iterations: int) -> Callable[[], object]:
    return partial(solve_each, as_arrays(channels), PAPER.power, iterations)


def _training_step(solver: Solver, optimiser: torch.optim.Optimizer, channels: Channels) -> None:
    optimiser.zero_grad()
    (-solver(channels, PAPER.power).se.log().mean()).backward()
    optimiser.step()
