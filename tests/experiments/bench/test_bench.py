"""The benchmark measures the right things. No test depends on how long anything takes."""

import json
import time
from functools import partial

import numpy as np
import pytest
import torch

from irs_torch import ADMMAPG, RicianScenario, make_solver
from irs_torch.cli import main
from irs_torch.experiments.bench import gradients, kinds, peer, scaling
from irs_torch.experiments.bench.numpy_loop import as_arrays, solve_each
from irs_torch.experiments.bench.operations import operations
from irs_torch.experiments.bench.probe import peak_bytes
from irs_torch.experiments.bench.report import Goal, ratio
from irs_torch.experiments.bench.setup import PAPER, Setup
from irs_torch.experiments.bench.speed import hardware, latency
from irs_torch.experiments.bench.targets import Arrival, arrive, earliest, targets
from irs_torch.solvers import fused

QUICK = Setup(torch.device("cpu"), quick=True)


@pytest.fixture
def without_kernel(monkeypatch):
    monkeypatch.setattr(fused, "obstacle", lambda *_: "numba is not installed")


@pytest.mark.parametrize(
    ("scenario", "power", "tolerance"),
    [
        (PAPER, 10.0, 1e-2),  # The printed form cancels at this SNR.
        (PAPER, 1e-3, 1e-7),
        (RicianScenario(3, 5, 12), 1e-3, 1e-7),  # Tall, with streams switched off.
    ],
)
def test_the_numpy_loop_is_algorithm_1(scenario, power, tolerance):
    channels = scenario.sample(4, seed=1, dtype=torch.complex128)
    expected = ADMMAPG(5, backend="torch")(channels, power)
    thetas, rates = zip(*solve_each(as_arrays(channels), power, 5), strict=True)
    np.testing.assert_allclose(thetas, expected.theta, atol=tolerance)
    np.testing.assert_allclose(rates, expected.se, rtol=tolerance / 100)


def test_the_clock_waits_for_a_gpu_and_skips_the_warm_up(monkeypatch):
    now, queued, costs = [0.0], [], iter([9.0, 0.25, 0.125, 0.25])

    def synchronize(_device):
        now[0] += sum(queued)
        queued.clear()

    monkeypatch.setattr(torch.cuda, "synchronize", synchronize)
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    assert Setup(torch.device("cuda")).seconds(lambda: queued.append(next(costs))) == 0.125


@pytest.mark.parametrize("name", ["pgm", "lbfgs", "unfolded"])
def test_the_timed_call_has_just_enough_iterations(name):
    channels, build = QUICK.channels(3), partial(make_solver, name)
    reached = arrive(QUICK, partial(build, iterations=10), channels, {"near": 51.0, "far": 99.0})
    assert list(reached) == ["near"]
    with torch.no_grad():
        solution = build(iterations=reached["near"].iterations)(channels, PAPER.power)
    assert solution.history[:, -2].mean() < 51.0 <= solution.se.mean()


def test_each_target_goes_to_the_faster_variant():
    cold = {"95%": Arrival(1.0, 3), "99%": Arrival(5.0, 9)}
    restarted = {"95%": Arrival(2.0, 2), "99%": Arrival(4.0, 7), "99.5%": Arrival(8.0, 15)}
    assert earliest([cold, restarted]) == restarted | {"95%": cold["95%"]}


@pytest.mark.usefixtures("without_kernel")
def test_targets_compare_with_the_faster_baseline():
    report = targets(Setup(QUICK.device, quick=True))
    ms = {row["solver"]: row["99%: ms"] for row in report.rows}
    assert {"general-k10", "general-k20", "general-v2-k10", "general-v2-k20"} < set(ms)
    goals = {goal.name: goal.value for goal in report.goals}
    for name in ("general-v2-k10", "general-k10"):
        start = "Time to 99%, the faster of ao and pgm over"
        assert goals[f"{start} fused {name}"] is None
        assert goals[f"{start} torch {name}"] == pytest.approx(min(ms["ao"], ms["pgm"]) / ms[name])


def test_goals_are_judged_only_when_measured_and_bounded():
    assert [Goal("", value, at_least=5).met for value in (4, 5, None)] == [False, True, None]
    assert [Goal("", value, at_most=5).met for value in (5, 6)] == [True, False]
    assert Goal("", 5).met is None
    assert (ratio(6, 3), ratio(6, None), ratio(6, 0)) == (2, None, None)


def test_peak_memory_counts_the_channels_and_not_the_parent():
    held = sum(link.nbytes for link in PAPER.sample(1, seed=0)) * 2000
    peak = peak_bytes("solve", batch=2000, sizes={}, iterations=1, backend="torch", device="cpu")
    assert held < peak < 5 * held


def test_growth_divides_the_large_case_by_the_small(monkeypatch, without_kernel):
    def quadratic(_job, batch, sizes, **_):
        return batch * sizes["elements"] ** 2

    monkeypatch.setattr(scaling, "peak_bytes", quadratic)
    goals = {goal.name: goal for goal in scaling.growth(Setup(QUICK.device, quick=True)).goals}
    assert goals["Ten times Mi, torch: memory"][1:] == (100, None, 12)
    assert goals["Ten times the batch, torch: memory"][1:] == (10, None, 12)


def test_gradient_goals_divide_unrolled_by_implicit(monkeypatch):
    def peak(_job, iterations, gradient, **_):
        return 1e6 * iterations ** (2 if gradient == "unrolled" else 1)

    monkeypatch.setattr(gradients, "peak_bytes", peak)
    _, rows, goals = gradients.gradients(QUICK)
    assert goals[0].value == pytest.approx(rows[0]["unrolled"] / rows[0]["implicit"])
    assert (rows[-1]["ratio"], goals[-1].value) == (100, 10)


def test_the_other_kinds_divide_the_large_case_by_the_small(monkeypatch):
    monkeypatch.setattr(kinds, "peak_bytes", lambda _, sizes, **__: sizes["subcarriers"] ** 2)
    _, rows, (_, growth, memory) = kinds.wideband(QUICK)
    assert (growth.value, memory.value) == pytest.approx((rows[1]["ms"] / rows[0]["ms"], 100))


def test_the_race_is_to_the_rate_that_wmmse_reaches(monkeypatch):
    monkeypatch.setattr(kinds, "load_scenario", partial(kinds.load_scenario, elements=8))
    _, (slow, *fast), goals = kinds.race(QUICK)
    assert all(row["bit/s/Hz"] >= slow["bit/s/Hz"] for row in fast)
    assert goals[0].value == pytest.approx(slow["ms"] / fast[0]["ms"])


def test_the_cost_of_choosing_users_is_against_a_solve_that_does_not_choose(monkeypatch):
    monkeypatch.setattr(kinds, "load_scenario", partial(kinds.load_scenario, elements=4))
    _, rows, goals = kinds.choice(QUICK)
    assert goals[0].value == pytest.approx(rows[0]["ms"] / rows[0]["ms with no choice"])
    assert goals[-1].value == pytest.approx(rows[-1]["ms"] / rows[2]["ms"])


def test_the_lowest_rate_is_timed_against_the_sum(monkeypatch):
    monkeypatch.setattr(Setup, "alternating_seconds", lambda _, *calls: [2.0, 3.0, 5.0])
    _, rows, (goal,) = kinds.objectives(QUICK)
    assert ([row["objective"] for row in rows[:2]], goal.value) == (["sum-rate", "min-rate"], 1.5)


def test_a_layer_for_single_antenna_users_never_waits_for_the_device():
    one, single, double, *_, coupled = operations(QUICK).rows
    assert [row["waits in a layer"] for row in (one, single, double, coupled)] == [1, 0, 1, 0]
    assert 50 < one["operations in a layer"] < 150
    assert single["operations in no-irs"] < 6000  # its rounds stop once they have converged


def test_a_connected_layer_is_timed_without_the_rest_of_the_call(monkeypatch):
    monkeypatch.setattr(Setup, "alternating_seconds", lambda _, short, long: [5.0, 7.0])
    _, rows, (goal,) = kinds.connected(QUICK)
    assert [row["ms a layer"] for row in rows] + [goal.value] == pytest.approx([20, 20, 1])


def test_the_peer_climbs_to_the_converged_rate_and_gets_just_enough_iterations():
    pytest.importorskip("pymanopt")
    channels = QUICK.channels(2)
    best = make_solver("lbfgs")(channels, PAPER.power).se.mean().item()
    count = peer.peer(QUICK).rows[0]["K"]
    short, enough = (
        np.mean(peer.ascend_each(as_arrays(channels), 10.0, k)) for k in (count - 1, count)
    )
    assert short < 0.995 * best <= enough < 1.01 * best


def test_the_share_of_the_hardware_is_of_the_products_time():
    ideal, *ours = hardware(QUICK).rows
    for row in ours:
        assert row["% of the rate"] == pytest.approx(
            100 * ideal["µs per channel"] / row["µs per channel"]
        )


def test_a_failed_measurement_names_its_cause():
    with pytest.raises(ValueError, match=r"measuring memory failed.*no-such-command"):
        peak_bytes("command", argv=["no-such-command"])


def test_json_holds_the_chosen_sections(capsys, monkeypatch):
    monkeypatch.setattr(Setup, "batch", lambda *_: 2)
    sections = ["throughput", "training", "memory"]
    assert main(["bench", "--quick", "--json", "--only", *sections]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert list(printed["sections"]) == sections
    loop, _, single, *_ = printed["sections"]["throughput"]["rows"]
    assert printed["goals"][0]["value"] == pytest.approx(single["channels/s"] / loop["channels/s"])
    assert printed["sections"]["memory"]["rows"][0]["peak GB"] > 0.05
    assert all(goal["met"] is None for goal in printed["goals"])


@pytest.mark.usefixtures("without_kernel")
def test_tables_are_markdown_and_say_why_the_kernel_is_missing(capsys):
    assert main(["bench", "--quick", "--only", "latency"]) == 0
    printed = capsys.readouterr().out
    title, table, *_ = printed.split("\n\n")
    header, rule, *rows = table.splitlines()
    assert title.startswith("### Latency")
    assert set(rule) == set("|-: ")
    assert [row.count("|") for row in rows] == [header.count("|")] * 4
    assert "not measured: numba is not installed" in printed


def test_the_kernel_is_compared_with_the_loop():
    pytest.importorskip("numba")
    report = latency(QUICK)
    times = {(row["solver"], row["implementation"]): row["µs"] for row in report.rows}
    for name, goal in zip(("unfolded", "general-k10"), report.goals, strict=True):
        assert goal.name == f"Latency, fused {name} over ten iterations of the loop"
        assert goal.value == pytest.approx(times["admm-apg", "NumPy loop"] / times[name, "fused"])


def test_an_unknown_section_is_refused(capsys):
    assert main(["bench", "--only", "latncy"]) == 2
    assert "did you mean 'latency'" in capsys.readouterr().err


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_cuda(capsys):
    assert main(["bench", "--quick", "--json", "--device", "cuda", "--only", "latency"]) == 0
    assert json.loads(capsys.readouterr().out)["machine"]["device"] == torch.cuda.get_device_name()
