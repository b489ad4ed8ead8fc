"""Links that trap a start, that are square or tall, or that overflow."""

import math

import pytest
import torch
from torch.testing import assert_close
from watchers import LargestDecomposition

from irs_torch import (
    ADMMAPG,
    Channels,
    Problem,
    RicianScenario,
    eigen,
    load_pretrained,
    load_scenario,
    make_solver,
    spectral_efficiency,
)
from irs_torch.solvers import fused

pytestmark = pytest.mark.usefixtures("without_a_graph")

ESCAPING = ["unfolded", "lbfgs", "ao", "pgm", "spgm", "ladmm", "dsm", "rgd-net"]


def build(name):
    return make_solver(name, **{"starts": 0} if name == "ao" else {})


@pytest.mark.parametrize("name", ESCAPING)
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("turns", [1, 3, 8])
def test_paths_that_cancel_at_the_start_are_aligned(name, dtype, turns):
    """A blocked line of sight whose cascade winds round the circle a whole number of times."""
    ramp = torch.exp(2j * math.pi * turns / 16 * torch.arange(16.0, dtype=torch.float64))
    channels = Channels(torch.zeros(2, 4), ramp[:, None].repeat(1, 4), torch.ones(2, 16)).to(dtype)
    assert build(name)(channels, 1.0).se > 0.99 * math.log2(1 + 2 * 4 * 16**2)


@pytest.mark.parametrize("name", ESCAPING)
def test_real_links_are_no_trap(name):
    channels = Channels(*(link.real for link in RicianScenario(4, 4, 32).sample(16, seed=0)))
    elsewhere = torch.exp(1j * torch.arange(32.0) ** 2)
    found, escaped = (build(name)(channels, 1.0, theta0=start) for start in (None, elsewhere))
    assert found.theta.imag.abs().amax(-1).min() > 1e-3 or found.se.mean() >= escaped.se.mean()
    assert found.se.mean() > 0.99 * escaped.se.mean()


def test_the_papers_algorithm_and_a_warm_start_stay_where_they_begin():
    channels = Channels(*(link.real for link in RicianScenario(4, 4, 32).sample(4, seed=0)))
    assert not ADMMAPG(10)(channels, 1.0).theta.imag.any()
    for name in ("unfolded", "lbfgs"):
        assert (
            make_solver(name, iterations=0)(channels, 1.0, theta0=-torch.ones(32)).theta.real.max()
            == -1
        )


@pytest.mark.parametrize("name", ["unfolded", "lbfgs"])
def test_a_trapped_neighbour_changes_nothing(name):
    channels = RicianScenario(3, 2, 8).sample(3, seed=0, dtype=torch.complex128)
    for link in channels:
        link[1].imag.zero_()
    solver = make_solver(name, iterations=10)
    alone = torch.stack([solver(channels.select(k), 1.0).theta for k in range(3)])
    assert_close(solver(channels, 1.0).theta, alone)


@pytest.mark.parametrize(
    ("scenario", "floors"),
    [
        (RicianScenario(2, 2, 64), (99.5, 99.7)),
        (RicianScenario(8, 8, 100), (98.8, 99.5)),
        (RicianScenario(6, 6, 1000, snr_db=-40), (97.5, 99.0)),
    ],
)
def test_the_adaptive_checkpoints_come_close_on_square_links(scenario, floors):
    channels = scenario.sample(32, seed=2026)
    converged = make_solver("lbfgs")(channels, scenario.power).se.mean()
    for name, floor in zip(("general-v2-k10", "general-v2-k20"), floors, strict=True):
        assert 100 * load_pretrained(name)(channels, scenario.power).se.mean() / converged > floor


@pytest.mark.parametrize(
    ("name", "options"), [("lbfgs", {}), ("ao", {"starts": 2}), ("unfolded", {"backend": "torch"})]
)
def test_a_tall_link_is_solved_on_its_smaller_side(name, options):
    direct, to_irs, from_irs = tall = RicianScenario(2, 40, 12).sample(3, 0, torch.complex128)
    solver = make_solver(name, iterations=5, **options)
    with LargestDecomposition() as largest:
        found = solver(tall, 1.0)
    assert largest.size == 2
    assert_close(spectral_efficiency(tall, found.theta, found.precoder, 1.0), found.se)
    if name != "ao":  # whose fixed precoder is on one side
        assert_close(solver(Channels(direct.mT, from_irs.mT, to_irs.mT), 1.0).theta, found.theta)


def test_the_kernel_is_chosen_only_for_small_matrices():
    problem = Problem.of(RicianScenario(4, 64, 8).sample(1, seed=0), 1.0)
    assert fused.suits(problem, has_dual=False)
    assert not fused.suits(problem, has_dual=True)


def test_a_large_batch_is_decomposed_in_parts(monkeypatch):
    channels = RicianScenario(3, 2, 8).sample(5, seed=0)
    power, solver = torch.tensor([[1.0], [2.0]]), make_solver("spgm", iterations=2)
    whole = solver(channels, power)
    monkeypatch.setattr(eigen, "MOST_MATRICES", 3)
    with LargestDecomposition() as largest:
        assert_close(solver(channels, power), whole)
        assert_close(spectral_efficiency(channels, whole.theta, whole.precoder, power), whole.se)
    assert largest.count == 3


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_an_overflow_is_refused_and_leaves_nothing_behind(backend):
    channels, solver = load_scenario("los").sample(20, seed=0), ADMMAPG(backend=backend)
    before = solver(channels, 10.0)
    with pytest.raises(ValueError, match=r"overflowed.*complex128"):
        solver(channels, 1e20)
    assert_close(solver(channels, 10.0), before, rtol=0, atol=0)


@pytest.mark.parametrize("backend", ["auto", "torch"])
@pytest.mark.parametrize("keep_best", [False, True])
@pytest.mark.parametrize("name", ["tau", "rho", "momentum", "damping", "tau_feedback"])
def test_nan_in_a_schedule_is_named(name, keep_best, backend):
    solver = make_solver("unfolded", backend=backend, keep_best=keep_best)
    solver.schedule.stored(name)[3] = torch.nan
    with pytest.raises(ValueError, match=f"{name} of ADMMAPG holds NaN"):
        solver(RicianScenario(3, 3, 8).sample(2, seed=0), 1.0)


@pytest.mark.parametrize("name", ["unfolded", "lbfgs"])
@pytest.mark.parametrize("snr_db", [140, 300])
def test_an_extreme_snr_is_solved(name, snr_db):
    channels = load_scenario("los").sample(8, seed=0)
    low, high = (make_solver(name)(channels, 10 ** (db / 10)).se.mean() for db in (40, snr_db))
    assert high - low == pytest.approx(4 * (snr_db - 40) / 10 * math.log2(10), abs=0.1)
