"""The baselines and few-bit surfaces against published and closed-form results."""

import itertools

import numpy as np
import pytest
import scipy.io
import torch
from shared_data import FACTORY, PGM_FILE, needs_data

from irs_torch import FewBit, Problem, RicianScenario, load_channels, load_scenario, make_solver

CHANNELS = RicianScenario(8, 4, 32).sample(8, seed=0, dtype=torch.complex128)


def path_gain(theta):
    return CHANNELS.effective(theta).abs().square().sum((-2, -1))


@needs_data
def test_pgm_follows_its_authors_trace():
    problem = Problem.of(load_channels(PGM_FILE), 1.0, 1e-12)
    states = make_solver("pgm", iterations=500).iterate(problem)
    rates = torch.stack([state.rate for state in states], -1).numpy()
    error = abs(rates - scipy.io.loadmat(PGM_FILE)["rate"])
    assert error[:, :11].max() < 1e-6
    assert error[:, -1].max() < 1e-3


@needs_data
@pytest.mark.parametrize(
    ("file", "snr_db", "converged"), [(PGM_FILE, 120, 9.219), (FACTORY, 122.9, 15.39)]
)
def test_lbfgs_converges_on_the_data_files(file, snr_db, converged):
    assert make_solver("lbfgs")(load_channels(file), 10 ** (snr_db / 10)).se.mean() >= converged


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("no-irs", [0.97, 2.13, 4.18, 7.29, 11.44, 16.46, 22.20, 28.42, 34.89]),
        ("lbfgs", [1.78, 3.56, 6.41, 10.61, 15.87, 22.37, 29.16, 35.86, 42.55]),
    ],
)
def test_the_published_rayleigh_curves(name, published):
    """The means of 100 channels in the BD-RIS channel shaping code at github.com/snowztail."""
    channels = load_scenario("rayleigh-4x4").sample(50, seed=0)
    se = make_solver(name)(channels, 10 ** (torch.arange(55.0, 96, 5)[:, None] / 10)).se
    excess = (se.mean(-1) - torch.tensor(published)) / (se.std(-1) * (1 / 50 + 1 / 100) ** 0.5)
    assert (excess if name == "lbfgs" else -excess.abs()).min() > -3


@pytest.mark.parametrize(("name", "warm_up"), [("ao", 0), ("lbfgs", 2)])
def test_the_rate_never_falls(name, warm_up):
    assert make_solver(name)(CHANNELS, 1.0).history[:, warm_up:].diff().min() > -1e-10


def test_dsm_never_lowers_the_path_gain():
    states = make_solver("dsm").iterate(Problem.of(CHANNELS, 1.0))
    assert torch.stack([path_gain(state.theta) for state in states], -1).diff().min() > -1e-8


def test_the_path_gain_methods_agree():
    gains = [
        path_gain(make_solver(n)(CHANNELS, 1.0).theta).mean() for n in ("spgm", "ladmm", "dsm")
    ]
    assert min(gains) > 0.98 * max(gains)


@pytest.mark.parametrize(("power", "streams"), [(0.3, 4), (10.0, 1), (10.0, 3)])
def test_pgm_does_not_stall_at_low_power_or_with_few_streams(power, streams):
    channels = RicianScenario().sample(8, seed=0)
    pgm, best = (make_solver(n)(channels, power, streams=streams).se for n in ("pgm", "lbfgs"))
    assert pgm.mean() > 0.995 * best.mean()


def test_restarts_only_help():
    once, more = (make_solver("lbfgs", iterations=30, restarts=n)(CHANNELS, 1.0).se for n in (0, 3))
    assert (more >= once).all()
    assert (more > once).any()


@pytest.mark.parametrize("name", ["ao", "dsm", "lbfgs"])
def test_single_antennas_reach_the_closed_form(name):
    channels = RicianScenario(1, 1, 8).sample(5, seed=0, dtype=torch.complex128)
    direct, to_irs, from_irs = (link.flatten(1).abs() for link in channels)
    best = torch.log2(1 + (direct[:, 0] + (to_irs * from_irs).sum(-1)) ** 2)
    np.testing.assert_allclose(make_solver(name)(channels, 1.0).se, best, rtol=1e-3)


@pytest.mark.parametrize("bits", [1, 2, 3])
@torch.no_grad()
def test_few_bit_designs_lie_on_the_grid_and_beat_rounding(bits):
    solver = make_solver("unfolded", bits=bits)
    refined = solver(CHANNELS, 1.0)
    rounded = FewBit(solver.solver, bits, offsets=1, sweeps=0)(CHANNELS, 1.0)
    grid = np.exp(2j * np.pi * solver.codes(refined.theta).numpy() / 2**bits)
    np.testing.assert_allclose(refined.theta, grid, atol=1e-14)
    assert (refined.se >= rounded.se - 1e-12).all()
    assert refined.se.mean() > rounded.se.mean()


@torch.no_grad()
def test_one_bit_is_within_a_percent_of_exhaustive_search():
    channels = load_scenario("small").sample(50, seed=0)
    every = torch.tensor(list(itertools.product([1, -1], repeat=10)), dtype=torch.complex64)
    best = Problem.of(channels, 10.0).modes(every[:, None]).rate.amax(0)
    assert make_solver("unfolded", bits=1)(channels, 10.0).se.mean() > 0.99 * best.mean()
