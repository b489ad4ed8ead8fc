"""What wideband links and several users cost."""

from functools import partial
from typing import Any, cast

import torch

from irs_torch.channels.rician import RicianScenario
from irs_torch.experiments.bench.probe import drawn, peak_bytes
from irs_torch.experiments.bench.report import Goal, Report, Row, ratio
from irs_torch.experiments.bench.setup import Setup
from irs_torch.io.configs.scenarios import load_scenario
from irs_torch.problems import MultiUserProblem, Problem
from irs_torch.problems.uplink import Uplink
from irs_torch.registry import make_solver
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.plan import plan
from irs_torch.surfaces.connected import ConnectedSurface

Size = tuple[int, dict[str, Any]]
"""A batch, and changes to a scenario."""
_OBJECTIVES = ("sum-rate", "min-rate", "proportional-fair")


@torch.no_grad()
def wideband(setup: Setup) -> Report:
    batch, scenario = setup.batch(8), load_scenario("wideband", subcarriers=100)
    band = setup.channels(batch, scenario)
    solver = make_solver("unfolded", backend="torch").to(setup.device)
    calls = [partial(solver, links, scenario.power) for links in (band, band.apart())]
    together, apart = setup.alternating_seconds(*calls)
    sizes: list[Size] = [(batch, {"subcarriers": count}) for count in (100, 1000)]
    rows, goals = _growth(setup, "wideband", "unfolded", {"the subcarriers": sizes})
    goal = Goal("A wideband solve over its subcarriers' own, on tensors", together / apart, None, 1)
    return Report("Wideband: unfolded", rows, [goal, *goals])


def users(setup: Setup) -> Report:
    few, many = setup.batch(50), setup.batch(500)
    tenfold: dict[str, list[Size]] = {
        "Mi": [(few, {"elements": count}) for count in (1000, 10_000)],
        "the batch": [(count, {}) for count in (many, 10 * many)],
    }
    return Report("Several users: unfolded", *_growth(setup, "multi-user", "unfolded", tenfold))


def bands(setup: Setup) -> Report:
    rows: list[Row] = []
    goals: list[Goal] = []
    for scenario, axis in (("wideband-users", "subcarriers"), ("multi-user", "draws")):
        sizes: list[Size] = [(setup.batch(20), {axis: count}) for count in (50, 500)]
        own_rows, own_goals = _growth(setup, scenario, "unfolded", {f"the {axis}": sizes})
        rows, goals = rows + own_rows, goals + own_goals
    return Report("Several users on many subcarriers or draws: unfolded", rows, goals)


@torch.no_grad()
def choice(setup: Setup) -> Report:
    batch, counts = setup.batch(200), (2, 4, 8, 16, 32)
    solver, plain = (
        cast(ADMMAPG, plan(make_solver("unfolded", backend="torch"), "multi-user").solver).to(
            setup.device
        )
        for _ in range(2)
    )
    plain.tries_one_user = False
    rows: list[Row] = []
    goals, times = [], {}
    for count in counts:
        scenario = load_scenario("multi-user", users=count)
        problem = Problem.of(setup.channels(batch, scenario), scenario.power)
        calls = partial(solver.solve, problem), partial(plain.solve, _NoChoice(**vars(problem)))
        times[count], without = setup.alternating_seconds(*calls)
        rows.append({"users": count, "ms": 1e3 * times[count], "ms with no choice": 1e3 * without})
        goals.append(
            Goal(f"Choosing among {count} users: time", times[count] / without, None, 1.25)
        )
    goals.append(Goal("Four times the users: time", times[32] / times[8], at_most=16))
    return Report(f"The choice of users: unfolded on tensors, {batch:,} channels", rows, goals)


@torch.no_grad()
def objectives(setup: Setup) -> Report:
    batch, scenario = setup.batch(200), load_scenario("multi-user")
    solver = make_solver("unfolded", backend="torch").to(setup.device)
    solve, names = partial(solver, setup.channels(batch, scenario), scenario.power), _OBJECTIVES
    times = setup.alternating_seconds(*(partial(solve, objective=name) for name in names))
    rows: list[Row] = [{"objective": n, "ms": 1e3 * t} for n, t in zip(names, times, strict=True)]
    goal = Goal("The lowest rate over the sum rate: time", times[1] / times[0], at_most=2)
    return Report(f"Objectives: unfolded on tensors, {batch:,} channels", rows, [goal])


@torch.no_grad()
def connected(setup: Setup) -> Report:
    batch, depths, sizes = setup.batch(8), (10, 110), (64, 128 if setup.quick else 1024)
    solvers = [make_solver("unfolded", iterations=k).to(setup.device) for k in depths]
    rows: list[Row] = []
    layers = []
    for size in sizes:
        channels = setup.channels(batch, RicianScenario(4, 2, size))
        calls = (partial(each, channels, 1.0, surface=ConnectedSurface(size)) for each in solvers)
        short, long = setup.alternating_seconds(*calls)
        layers.append((long - short) / (depths[1] - depths[0]))
        rows.append({"Mi": size, "ms for ten layers": 1e3 * short, "ms a layer": 1e3 * layers[-1]})
    goal = Goal(f"A connected layer, {sizes[1]} elements over 64", layers[1] / layers[0], None, 1.5)
    return Report(f"A fully connected surface: unfolded, {batch} channels of 4 × 2", rows, [goal])


class _NoChoice(MultiUserProblem):
    def _chosen(self, now: Uplink, *_: Any, **__: Any) -> Uplink:
        return now


@torch.no_grad()
def race(setup: Setup) -> Report:
    batch, scenario = setup.batch(200), load_scenario("multi-user")
    channels = setup.channels(batch, scenario)

    def call(name: str, iterations: int) -> partial[Any]:
        solver = make_solver(name, iterations=iterations).to(setup.device)
        return partial(solver, channels, scenario.power)

    calls = {("wmmse", 100): call("wmmse", 100)}
    rates = {("wmmse", 100): (target := calls["wmmse", 100]().se.mean().item())}
    for name in ("lbfgs", "unfolded"):
        for count in range(1, 21):
            if (rate := call(name, count)().se.mean().item()) >= target:
                calls[name, count], rates[name, count] = call(name, count), rate
                break
    times = dict(zip(calls, setup.alternating_seconds(*calls.values()), strict=True))
    rows: list[Row] = [
        {"solver": name, "K": count, "bit/s/Hz": rates[name, count], "ms": 1e3 * seconds}
        for (name, count), seconds in times.items()
    ]
    arrivals = {name: seconds for (name, _), seconds in times.items()}
    goals = [
        Goal(f"Several users, wmmse over {name}", ratio(arrivals["wmmse"], arrivals.get(name)), 20)
        for name in ("lbfgs", "unfolded")
    ]
    return Report(f"Time to the rate of 100 wmmse iterations: {batch:,} channels", rows, goals)


@torch.no_grad()
def _growth(
    setup: Setup, scenario: str, method: str, tenfold: dict[str, list[Size]]
) -> tuple[list[Row], list[Goal]]:
    rows: list[Row] = []
    goals, solver = [], make_solver(method).to(setup.device)
    for axis, sizes in tenfold.items():
        calls = [partial(solver, *drawn(scenario, *size, str(setup.device))) for size in sizes]
        times = setup.alternating_seconds(*calls)
        probe = partial(peak_bytes, "method", method=method, scenario=scenario)
        peaks = [probe(batch=n, sizes=changes, device=str(setup.device)) for n, changes in sizes]
        for (batch, changes), seconds, peak in zip(sizes, times, peaks, strict=True):
            setting = ", ".join(f"{value:,} {key}" for key, value in changes.items())
            rows.append(
                {"channels": batch, "with": setting, "ms": 1e3 * seconds, "peak MB": peak / 1e6}
            )
        goals += [
            Goal(f"Ten times {axis}, {scenario}: {cost}", ratio(large, small), at_most=12)
            for cost, (small, large) in (("time", times), ("memory", peaks))
        ]
    return rows, goals
