"""How time and memory grow with the problem, and the memory of a long comparison."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from irs_torch.channels.rician import RicianScenario
from irs_torch.experiments.bench.probe import peak_bytes
from irs_torch.experiments.bench.report import Goal, Report, Row, ratio
from irs_torch.experiments.bench.setup import Setup
from irs_torch.registry import make_solver

ITERATIONS = 10


class Size(NamedTuple):
    batch: int
    elements: int = 100
    transmit_antennas: int = 16

    @property
    def dimensions(self) -> dict[str, Any]:
        return {"elements": self.elements, "transmit_antennas": self.transmit_antennas}


Costs = dict[tuple[str, Size], float]


def growth(setup: Setup) -> Report:
    few, many = setup.batch(100), setup.batch(1000)
    tenfold = {
        "Mi": (Size(few, elements=1000), Size(few, elements=10_000)),
        "the batch": (Size(many), Size(10 * many)),
        "Mt": (Size(many), Size(many, transmit_antennas=160)),
    }
    sizes = list(dict.fromkeys(size for pair in tenfold.values() for size in pair))
    times, peaks = _times(setup, sizes), _peaks(setup, sizes)
    rows: list[Row] = [
        {
            "backend": backend,
            "channels": size.batch,
            "Mi": size.elements,
            "Mt": size.transmit_antennas,
            "ms": 1e3 * times[backend, size],
            "peak MB": peak / 1e6,
        }
        for (backend, size), peak in peaks.items()
    ]
    goals = [
        Goal(
            f"Ten times {axis}, {backend}: {cost}",
            ratio(costs[backend, large], costs[backend, small]),
            at_most=None if axis == "Mt" else 12,
        )
        for axis, (small, large) in tenfold.items()
        for backend in setup.backends
        for cost, costs in (("time", times), ("memory", peaks))
    ]
    return Report(f"Growth: admm-apg, K = {ITERATIONS}", rows, goals)


def memory(setup: Setup) -> Report:
    batch = setup.batch(100_000)
    methods = ["admm-apg", "unfolded"]
    with TemporaryDirectory() as folder:
        argv = ["compare", "--method", *methods, "--samples", str(batch)]
        argv += ["--device", str(setup.device), "--out", f"{folder}/compare"]
        gigabytes = peak_bytes("command", argv=argv) / 1e9
    row: Row = {"methods": ", ".join(methods), "channels": batch, "peak GB": gigabytes}
    goal = Goal(f"Peak GB of compare on {batch:,} channels", gigabytes, at_most=1.5)
    return Report("Memory: the whole process of irs-torch compare", [row], [goal])


def _times(setup: Setup, sizes: list[Size]) -> Costs:
    calls = {}
    for size in sizes:
        channels = setup.channels(size.batch, RicianScenario(**size.dimensions))
        for backend in setup.backends:
            solver = make_solver("admm-apg", iterations=ITERATIONS, backend=backend)
            calls[backend, size] = setup.solving(solver, channels)
    return dict(zip(calls, setup.alternating_seconds(*calls.values()), strict=True))


def _peaks(setup: Setup, sizes: list[Size]) -> Costs:
    def measure(case: tuple[str, Size]) -> float:
        backend, size = case
        return peak_bytes(
            "solve",
            batch=size.batch,
            sizes=size.dimensions,
            iterations=ITERATIONS,
            backend=backend,
            device=str(setup.device),
        )

    cases = list(product(setup.backends, sizes))
    # No clock is running, so the processes may overlap.
    with ThreadPoolExecutor(2) as pool:
        return dict(zip(cases, pool.map(measure, cases), strict=True))
