"""Users who are alike, against bounds that are worked out in NumPy."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from links import draw, true_rates
from quick_solvers import short
from shared_data import DATA, needs_data
from torch.testing import assert_close

from irs_torch import (
    GeometricScenario,
    LossySurface,
    MultiUserChannels,
    MultiUserScenario,
    TabulatedSurface,
    load_scenario,
    make_solver,
    user_rates,
)

pytestmark = pytest.mark.usefixtures("without_a_graph")

zero_forcing_rate = runpy.run_path(Path(__file__).parents[2] / "train" / "user_bounds.py")[
    "zero_forcing_rate"
]
CHOOSERS = ["no-irs", "random", "unfolded", "lbfgs"]


def sector(users, transmit, receive=1, snr_db=20, angle=0.3, sight_db=25):
    return MultiUserScenario(
        transmit, receive, 16, sight_db, "unit-modulus", gain_db=(0, 0, -12), snr_db=snr_db,
        users=users, spread_db=6, angle_range=angle,
    )  # fmt: skip


ALIKE = {
    "geometric": GeometricScenario(users=4, receive_antennas=1, elements=64),
    "geometric, two antennas": GeometricScenario(users=4, elements=16),
    "geometric, twelve users": GeometricScenario(
        users=12, transmit_antennas=4, receive_antennas=1, elements=16
    ),
    "two users": sector(2, 4, angle=0.1),
    "eight users": sector(8, 8, snr_db=30, angle=0.5),
    "more users than antennas": sector(7, 3, angle=1, sight_db=10),
    "low SNR": sector(5, 8, snr_db=-5),
    "two antennas": sector(5, 6, receive=2),
}  # fmt: skip


def bound(channels, theta, snr, weights, most=None):
    direct, to_irs, from_irs = (link.numpy().astype(complex) for link in channels)
    channel = direct + from_irs * theta.numpy()[:, None, None] @ to_irs[:, None]
    return zero_forcing_rate(channel * snr**0.5, weights, most)


def solver_for(name):
    return make_solver(name, iterations=30) if name == "lbfgs" else make_solver(name)


def test_the_bound_is_right_on_orthogonal_and_on_identical_users():
    ones = np.ones((1, 2))
    assert zero_forcing_rate(4 * np.eye(2)[None, :, None], ones) == pytest.approx(2 * np.log2(9))
    assert zero_forcing_rate(4 * np.ones((1, 2, 1, 2)), ones) == pytest.approx(np.log2(33))


@pytest.mark.parametrize("scenario", ALIKE)
@pytest.mark.parametrize("name", CHOOSERS)
def test_zero_forcing_on_the_best_subset_is_reached(name, scenario):
    channels, snr = ALIKE[scenario].sample(12, seed=0), ALIKE[scenario].power
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (12, channels.users))
    theta, precoder, se, _ = solver_for(name)(channels, snr, weights=weights)
    rates = (
        weights * true_rates(*(channels.to(torch.cdouble), theta, precoder.cdouble()), snr)
    ).sum(-1)
    np.testing.assert_allclose(se, rates, rtol=1e-3)
    least = bound(channels, theta, snr, weights)
    assert rates.mean() >= 0.995 * least.mean()
    assert (rates >= 0.97 * least).all()
    assert (rates >= 0.9999 * bound(channels, theta, snr, weights, most=1)).all()


@pytest.mark.parametrize("snr", [1e-3, 1e2, 1e7])
@pytest.mark.parametrize(("users", "receive"), [(4, 1), (10, 1), (3, 2)])
@pytest.mark.parametrize("name", CHOOSERS)
def test_identical_users_get_what_one_of_them_would(name, users, receive, snr):
    direct, to_irs, from_irs = draw("multi-user", (3,), 8, receive, inner=1)
    channels = MultiUserChannels(direct.repeat(1, users, 1, 1), to_irs, from_irs)
    found = short(name, 8)(channels, snr)
    alone = bound(channels, found.theta, snr, np.ones((3, users)), most=1)
    np.testing.assert_allclose(found.se, alone, rtol=1e-4)
    if name != "random":  # which draws by a sample's place in the batch
        single = short(name, 8)(channels.select(2), snr)
        assert_close(single.precoder, found.precoder[2], rtol=0, atol=1e-4)


def test_one_antenna_serves_one_of_two_mirrored_users():
    scenario = GeometricScenario(
        transmit_antennas=1, receive_antennas=1, user_position=[(35, 5, 1.5), (35, -5, 1.5)]
    )
    se = make_solver("no-irs")(scenario.sample(1, seed=0), scenario.power).se
    assert se.item() == pytest.approx(13.11, abs=0.01)


def test_wmmse_keeps_its_published_start_and_so_does_not_choose():
    direct, to_irs, from_irs = draw("multi-user", (2,), 8, 1, inner=1)
    channels = MultiUserChannels(direct.repeat(1, 4, 1, 1), to_irs, from_irs)
    theta, precoder, *_ = short("wmmse", 3)(channels, 100.0)
    rates = user_rates(channels, theta, precoder, 100.0)
    assert_close(rates, torch.full_like(rates, np.log2(4 / 3)), rtol=0.01, atol=0)


def test_a_weak_surface_gains_a_little_and_never_loses():
    channels, snr = ALIKE["geometric"].sample(48, seed=0), ALIKE["geometric"].power
    without, best = (make_solver(name)(channels, snr).se for name in ("no-irs", "lbfgs"))
    assert without.mean().item() == pytest.approx(34.75, abs=0.01)
    assert (best > 0.99 * without).all()


@pytest.mark.parametrize("theta0", [None, torch.ones(16)], ids=["cold", "warm"])
@pytest.mark.parametrize("name", ["unfolded", "lbfgs"])
def test_a_user_whose_paths_cancel_at_the_start_is_served(name, theta0):
    direct, to_irs, from_irs = draw("multi-user", (4,), 4, 1, 8, inner=2)
    signs = torch.tensor([1, -1])[:, None, None]
    channels = MultiUserChannels(
        0 * direct, to_irs.repeat(1, 2, 1), torch.cat([from_irs, signs * from_irs], -1)
    )
    theta, precoder, *_ = solver_for(name)(channels, 100.0, theta0=theta0)
    assert user_rates(channels, theta, precoder, 100.0).min() > 10


@pytest.mark.parametrize("name", ["unfolded", "lbfgs"])
def test_a_surface_that_passes_one_beam_turns_it_to_the_best_user(name):
    direct, to_irs, from_irs = draw("multi-user", (8,), 4, 1, 32, inner=4)
    channels = MultiUserChannels(0 * direct, to_irs[:, :, :1] * to_irs[:, :1], from_irs)
    gains = (from_irs[:, :, 0].abs() @ channels.to_irs.norm(dim=-1, keepdim=True)).square()
    assert_close(solver_for(name)(channels, 1.0).se, (1 + gains.amax((1, 2))).log2())


@pytest.mark.parametrize("scenario", ["geometric", "two antennas"])
@pytest.mark.parametrize("name", ["unfolded", "lbfgs", "wmmse"])
def test_a_warm_start_keeps_the_rate_of_its_design(name, scenario):
    channels, snr = ALIKE[scenario].sample(8, seed=0), ALIKE[scenario].power
    given = solver_for("lbfgs")(channels, snr)
    for theta0, share in ((given, 1 - 1e-5), (given.theta, 0.998)):
        found = short(name, 2)(channels, snr, theta0=theta0)
        assert (found.se >= share * given.se).all()
        assert_close(found.history[:, -1], found.se)


@pytest.mark.parametrize(
    ("bits", "surface"),
    [(None, None), (1, None), (None, LossySurface()), (None, TabulatedSurface([1, 0.3j, -0.8]))],
    ids=["ideal", "one bit", "lossy", "table"],
)
@pytest.mark.parametrize("kind", ["narrowband", "wideband", "multi-user"])
def test_so_it_does_on_every_kind_and_surface(kind, bits, surface):
    channels = draw(kind, (8,), elements=12)
    given = make_solver("lbfgs", iterations=25, restarts=1, bits=bits)(
        channels, 9.0, surface=surface
    )
    found = short("unfolded", 2, bits=bits)(channels, 9.0, theta0=given, surface=surface)
    assert (found.se >= given.se * (1 - 1e-6)).all()


def test_a_warm_start_of_other_sizes_is_refused():
    given = make_solver("no-irs")(draw("multi-user"), 1.0, streams=1)
    with pytest.raises(ValueError, match="theta0's precoder must have shape"):
        short("lbfgs")(draw("multi-user"), 1.0, theta0=given)


def test_the_choice_does_not_depend_on_the_batch():
    channels = load_scenario("multi-user", users=12, elements=8).sample(4, 0, torch.cdouble)
    solver = make_solver("unfolded")
    assert_close(solver(channels.select(3), 100.0).se, solver(channels, 100.0).se[3])


def reference(name):
    with np.load(DATA / "references" / f"{name}.npz") as data:
        return {key: torch.from_numpy(data[key]) for key in data}


@needs_data
def test_unfolded_passes_a_published_network_on_each_line_of_sight_channel():
    data = reference("users_gmml_los")
    channels = MultiUserChannels(*map(data.get, MultiUserChannels._fields))
    assert (make_solver("unfolded")(channels, data["power"]).se >= data["rate"]).all()
