"""The time each solver takes to reach a share of the converged spectral efficiency."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, cast

import torch

from irs_torch.channels.links import Channels
from irs_torch.experiments.bench.report import Goal, Report, Row, ratio
from irs_torch.experiments.bench.setup import PAPER, Setup
from irs_torch.io.checkpoints.files import load_pretrained
from irs_torch.problems import Problem
from irs_torch.registry import make_solver
from irs_torch.solvers.base import Solver
from irs_torch.solvers.iterative import IterativeSolver

SHARES = {"95%": 0.95, "99%": 0.99, "99.5%": 0.995}
AO_STARTS = (0, 100)

Builder = Callable[..., Solver]


class Arrival(NamedTuple):
    """When a solver's mean rate first reaches a target."""

    seconds: float
    iterations: int


def targets(setup: Setup) -> Report:
    batch = setup.batch(1000)
    channels = setup.channels(batch)
    with torch.no_grad():
        converged = make_solver("lbfgs")(channels, PAPER.power).se.mean().item()
    rates = {target: share * converged for target, share in SHARES.items()}
    arrivals = {
        entrant: earliest(arrive(setup, build, channels, rates) for build in variants)
        for entrant, variants in _entrants(setup).items()
    }
    rows = [_row(*entrant, reached) for entrant, reached in arrivals.items()]
    title = f"Time to a share of the converged {converged:.2f} bit/s/Hz: {batch:,} channels"
    return Report(title, rows, _goals(arrivals))


def arrive(
    setup: Setup, build: Builder, channels: Channels, rates: dict[str, float]
) -> dict[str, Arrival]:
    """For each rate the solver reaches, the time of a fresh call with just enough iterations."""
    solver = cast(IterativeSolver, build().to(setup.device))
    needed = iterations_needed(solver, channels, rates)
    with torch.no_grad():
        # Finding the counts warmed the tensor path; this loads the kernel.
        build(iterations=1).to(setup.device)(channels.select(0), PAPER.power)
    seconds = {
        count: setup.solve_seconds(build(iterations=count), channels, warm_up=False)
        for count in set(needed.values())
    }
    return {target: Arrival(seconds[count], count) for target, count in needed.items()}


@torch.no_grad()
def iterations_needed(
    solver: IterativeSolver, channels: Channels, rates: dict[str, float]
) -> dict[str, int]:
    """The first iteration whose mean rate reaches each of ``rates``, if any does."""
    needed: dict[str, int] = {}
    for k, state in enumerate(solver.iterate(Problem.of(channels, PAPER.power))):
        mean = state.modes.rate.mean().item()
        needed = {target: k for target, rate in rates.items() if mean >= rate} | needed
        if len(needed) == len(rates):
            break
    return needed


def earliest(variants: Iterable[dict[str, Arrival]]) -> dict[str, Arrival]:
    """For each target, the arrival of whichever variant is first there."""
    best: dict[str, Arrival] = {}
    for reached in variants:
        for target, arrival in reached.items():
            best[target] = min(arrival, best.get(target, arrival))
    return best


def _entrants(setup: Setup) -> dict[tuple[str, str], list[Builder]]:
    """The variants of each solver and backend."""
    entrants: dict[tuple[str, str], list[Builder]] = {}
    for backend in setup.backends:
        for name in ("general-v2-k10", "general-v2-k20", "general-k10", "general-k20"):
            entrants[name, backend] = [partial(load_pretrained, name, backend=backend)]
        for name in ("admm-apg", "lbfgs"):
            entrants[name, backend] = [partial(make_solver, name, backend=backend)]
    entrants["ao", "torch"] = [partial(make_solver, "ao", starts=starts) for starts in AO_STARTS]
    for name in ("pgm", "spgm", "ladmm", "dsm", "rgd-net"):
        entrants[name, "torch"] = [partial(make_solver, name)]
    return entrants


def _row(solver: str, backend: str, reached: dict[str, Arrival]) -> Row:
    row: Row = {"solver": solver, "backend": backend}
    for target in SHARES:
        arrival = reached.get(target)
        row[f"{target}: K"] = arrival.iterations if arrival else None
        row[f"{target}: ms"] = 1e3 * arrival.seconds if arrival else None
    return row


def _goals(arrivals: dict[tuple[str, str], dict[str, Arrival]]) -> list[Goal]:
    def seconds(*entrants: tuple[str, str]) -> float | None:
        arrival = earliest(arrivals.get(entrant, {}) for entrant in entrants).get("99%")
        return arrival.seconds if arrival else None

    baseline = seconds(("ao", "torch"), ("pgm", "torch"))
    return [
        Goal(
            f"Time to 99%, the faster of ao and pgm over {backend} {name}",
            ratio(baseline, seconds((name, backend))),
            at_least=bound,
        )
        for name in ("general-v2-k10", "general-k10")
        for backend, bound in (("fused", 10), ("torch", None))
    ]
