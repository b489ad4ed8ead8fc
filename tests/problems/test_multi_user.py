"""The weighted sum rate of several users."""

import numpy as np
import pytest
import torch
from links import draw, true_rates
from quick_solvers import short
from shared_data import DATA, needs_data
from torch.testing import assert_close

from irs_torch import (
    ADMMAPG,
    MultiUserChannels,
    Problem,
    load_pretrained,
    load_scenario,
    make_solver,
    spectral_efficiency,
    user_rates,
)
from irs_torch.solvers.baselines.wmmse import wmmse_round

pytestmark = pytest.mark.usefixtures("without_a_graph")

NAMES = ["unfolded", "lbfgs", "wmmse", "random", "no-irs"]


@pytest.mark.parametrize(("scenario", "streams"), [("paper", 4), ("low-snr", 4), ("small", 2)])
def test_one_user_reaches_the_single_user_optimum(scenario, streams):
    scenario = load_scenario(scenario)
    direct, to_irs, from_irs = alone = scenario.sample(12, seed=0)
    users = MultiUserChannels(direct[:, None], to_irs, from_irs[:, None])
    found, best = (
        make_solver("lbfgs", iterations=100)(links, scenario.power, streams=streams).se.mean()
        for links in (users, alone)
    )
    assert found > 0.998 * best


@pytest.mark.parametrize("receive", [1, 2])
@pytest.mark.parametrize("name", NAMES)
def test_a_user_with_no_weight_or_no_channel_gets_no_power(name, receive):
    channels = draw("multi-user", receive=receive, inner=4)
    channels.direct[:, 1], channels.from_irs[:, 1] = 0, 0
    solution = short(name, 8)(channels, 10.0, weights=[0.0, 1, 1, 1])
    assert all(field.isfinite().all() for field in solution)
    assert not solution.precoder[:, :2].any()
    served = channels._replace(direct=channels.direct[:, 2:], from_irs=channels.from_irs[:, 2:])
    assert_close(solution.se, short(name, 8)(served, 10.0).se)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("sizes", [(2, 1, 6), (1, 1, 3), (2, 3, 2), (4, 3, 1)], ids=str)
@pytest.mark.parametrize("power", [1e-9, 1e6])
def test_any_sizes_and_snr(name, sizes, power):
    transmit, receive, users = sizes
    channels = draw("multi-user", (2,), transmit, receive, inner=users)
    weights = torch.arange(1.0, 2 * users + 1).view(2, users)
    theta, precoder, se, _ = short(name, 8)(channels, power, weights=weights)
    rates = user_rates(channels, theta, precoder, power)
    np.testing.assert_allclose(rates, true_rates(channels, theta, precoder, power), 1e-5, 1e-7)
    assert_close(se, (weights * rates).sum(-1))
    alone = [
        make_solver("no-irs")(channels.user(u), power).se * weights[:, u] for u in range(users)
    ]
    assert name == "random" or (se > 0.85 * torch.stack(alone).amax(0)).all()


@pytest.mark.parametrize("name", ["unfolded", "lbfgs"])
@pytest.mark.parametrize(("sizes", "streams"), [((4, 2, 6, 3), 1), ((4, 4, 6, 1), 2)])
def test_fewer_streams_than_antennas_at_high_snr(name, sizes, streams):
    channels = draw("multi-user", (4,), *sizes)
    low, high = (short(name, 8)(channels, power, streams=streams).se.mean() for power in (1e3, 1e9))
    assert high - low == pytest.approx(sizes[-1] * streams * np.log2(1e6), abs=0.5)


def test_weights_are_never_normalised():
    once, twice = (
        short("lbfgs", 8)(draw("multi-user"), 1.0, weights=[w, 2 * w, w]) for w in (1, 2)
    )
    assert_close((twice.theta, twice.se), (once.theta, 2 * once.se))


@pytest.mark.parametrize("power", [0.1, 100.0])
@pytest.mark.parametrize(("receive", "streams"), [(1, 1), (2, 2), (2, 1)])
def test_wmmse_never_lowers_the_rate(receive, streams, power):
    channels = draw("multi-user", receive=receive)
    history = short("wmmse", 20)(channels, power, 1.0, streams, weights=[1, 2, 3]).history
    assert history.diff().min() > -1e-9
    assert (history[:, -1] > history[:, 0]).all()


@pytest.mark.parametrize("name", ["random", "no-irs"])
@pytest.mark.parametrize(("receive", "streams"), [(1, 1), (2, 2), (2, 1)])
def test_wmmse_has_nothing_to_add_to_a_reference_precoder(name, receive, streams):
    channels = draw("multi-user", (8,), receive=receive)
    theta, precoder, se, _ = make_solver(name)(channels, 3.0, streams=streams)
    downlink = Problem.of(channels, 3.0, streams=streams).downlink(theta, precoder)
    for _ in range(50):
        downlink = wmmse_round(downlink)
    assert_close(downlink.rate, se, rtol=1e-3, atol=0)


def test_lbfgs_stops_each_sample_near_its_optimum_and_restarts_only_help():
    channels = draw("multi-user", (8,), receive=1, elements=16, inner=5)
    full, stopped, restarted = (
        make_solver("lbfgs", iterations=80, **options)(channels, 0.05)
        for options in ({}, {"tolerance": 1e-4}, {"restarts": 3})
    )
    assert_close(stopped.se, full.se, rtol=2e-3, atol=0)
    stops = (stopped.history[:, :-1].diff() != 0).sum(-1)
    assert stops.min() < stops.max() < 70
    assert (restarted.se >= full.se).all()
    assert (restarted.se > 1.001 * full.se).any()


def test_a_guarded_layer_never_lowers_the_rate_where_a_plain_one_does():
    options = {"iterations": 12, "tau": 0.3, "scale_free": True, "relaxation": 1.0}
    plain, guarded = (
        ADMMAPG(**options, guarded=on)(draw("multi-user", (32,)), 100.0) for on in (False, True)
    )
    assert plain.history[:, :-1].diff().min() < -0.1 < 0 <= guarded.history[:, :-1].diff().min()
    assert guarded.se.mean() > plain.se.mean()
    with pytest.raises(ValueError, match="dual_step=0"):
        ADMMAPG(**options, guarded=True, dual_step=1.0)


def test_unfolded_picks_the_multi_user_schedule_with_its_own_options():
    channels = draw("multi-user")
    assert make_solver("unfolded", learn=("dual_step",))(channels, 1.0).se.min() > 0
    for options in ({}, {"iterations": 4, "keep_best": True}):
        expected = load_pretrained("multi-user-v2-k20", **options)(channels, 1.0)
        assert_close(make_solver("unfolded", **options)(channels, 1.0), expected)


def test_weights_saved_from_the_earlier_multi_user_schedule_still_load():
    earlier, solver = load_pretrained("multi-user-k20"), make_solver("unfolded")
    solver.for_kind("multi-user").load_state_dict(earlier.state_dict())
    assert_close(solver(draw("multi-user"), 1.0), earlier(draw("multi-user"), 1.0))


@needs_data
@pytest.mark.parametrize(
    ("file", "name", "options", "floor"),
    [
        ("users_miso_0dbm", "lbfgs", {}, 1.4372),
        ("users_miso_10dbm", "lbfgs", {"restarts": 7, "tolerance": 1e-5}, 3.4243),
        ("users_mimo", "lbfgs", {}, 19.2),
        ("users_miso_0dbm", "wmmse", {}, 0.98 * 1.4372),
        ("users_miso_10dbm", "wmmse", {}, 0.98 * 3.4243),
    ],
)
def test_the_published_rates_are_reached(file, name, options, floor):
    with np.load(DATA / "references" / f"{file}.npz") as data:
        channels = MultiUserChannels(*(data[link] for link in MultiUserChannels._fields))
        levels, weights = (float(data["power"]), float(data["noise"])), data["weights"]
    assert make_solver(name, **options)(channels, *levels, weights=weights).se.mean() > floor


@pytest.mark.parametrize(
    ("kind", "weights", "cause"),
    [
        ("multi-user", [1, 2], "one for each of the 3 users"),
        ("multi-user", [1, -1, 1], "negative"),
        ("multi-user", [1, np.nan, 1], "finite"),
        ("multi-user", torch.ones(2, 3), "weights"),
        ("narrowband", [1], "MultiUserChannels"),
        ("wideband", [1, 1, 1], "give WidebandMultiUserChannels"),
    ],
)
def test_bad_weights_are_named(kind, weights, cause):
    theta, precoder, *_ = short("no-irs")(draw(kind), 1.0)
    with pytest.raises(ValueError, match=cause):
        short("lbfgs", 8)(draw(kind), 1.0, weights=weights)
    with pytest.raises(ValueError, match=cause):
        spectral_efficiency(draw(kind), theta, precoder, 1.0, weights=weights)
