import pytest
import torch

from irs_torch import (
    ADMMAPG,
    Channels,
    RicianScenario,
    TappedScenario,
    load_scenario,
    make_solver,
    search_constants,
)
from irs_torch.solvers import search

SMALL = RicianScenario(transmit_antennas=4, receive_antennas=2, elements=24)


@pytest.mark.parametrize(("name", "share"), [("paper", 0.985), ("low-snr", 0.93)])
def test_the_constants_serve_unseen_channels(name, share):
    scenario = load_scenario(name)
    tau, rho, _ = search_constants(scenario.sample(16, seed=1), scenario.power)
    unseen = scenario.sample(32, seed=2)
    tuned, paper, best = (
        solver(unseen, scenario.power).se.mean()
        for solver in (ADMMAPG(10, tau, rho), ADMMAPG(10), make_solver("lbfgs"))
    )
    assert tuned > share * best > paper


def test_neither_units_nor_chunks_change_the_answer(monkeypatch):
    channels = SMALL.sample(4, seed=0)
    found = tuple(search_constants(channels, 10.0, iterations=3))
    weak = channels._replace(direct=channels.direct / 2**30, to_irs=channels.to_irs / 2**30)
    assert search_constants(weak, 10.0, 2.0**-60, iterations=3) == pytest.approx(found)
    monkeypatch.setattr(search, "_CHUNK_BYTES", 3 * ADMMAPG().working_bytes(channels))
    assert search_constants(channels, 10.0, iterations=3) == pytest.approx(found)


def test_the_rate_is_that_of_the_constants_on_a_wideband_link():
    scenario = TappedScenario(transmit_antennas=2, receive_antennas=2, elements=8, subcarriers=3)
    channels = scenario.sample(3, seed=0)
    tau, rho, se = search_constants(channels, 100.0, streams=1, iterations=2)
    assert ADMMAPG(2, tau, rho)(channels, 100.0, streams=1).se.mean().item() == pytest.approx(se)
    assert se > ADMMAPG(2)(channels, 100.0, streams=1).se.mean()


def test_a_plateau_beats_a_higher_spike(monkeypatch):
    def rate(_, place):
        return 11.0 if place.tau == -2 else max(5.0, 10 - abs(place.tau - 3.5))

    monkeypatch.setattr(search._Landscape, "_rate", rate)
    assert search_constants(SMALL.sample(1, seed=0), 1.0).se == 10  # which lies beyond the grid


def test_dead_links_give_usable_constants():
    dead = Channels(torch.zeros(2, 2), torch.zeros(4, 2), torch.zeros(2, 4))
    tau, rho, se = search_constants(dead, 1.0, iterations=1)
    assert min(tau, rho) > 0 == se


def test_several_users_and_no_channels_are_refused():
    with pytest.raises(ValueError, match="serves one user"):
        search_constants(load_scenario("multi-user").sample(1, seed=0), 1.0)
    with pytest.raises(ValueError, match="batch is empty"):
        search_constants(SMALL.sample(2, seed=0).select(slice(0)), 1.0)
