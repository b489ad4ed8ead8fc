import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from irs_torch import (
    Channels,
    GeometricScenario,
    MultiUserChannels,
    WidebandChannels,
    load_scenario,
    make_solver,
)
from irs_torch.channels.arrays import local_axes

C, DOUBLE = 299_792_458, torch.complex128
SMALL = GeometricScenario(transmit_antennas=3, elements=6, rician_factor_db=3)
KINDS = {Channels: {}, WidebandChannels: {"subcarriers": 4}, MultiUserChannels: {"users": 3}}


def decibels(amplitude):
    return 20 * math.log10(abs(amplitude))


def single_antennas(**arguments):
    return GeometricScenario(transmit_antennas=1, receive_antennas=1, **arguments)


@pytest.mark.parametrize("elements", [16, 64, 100, 256, 400])
@pytest.mark.parametrize(("carrier", "side"), [(3.5e9, 0.5), (28e9, 0.25)])
def test_the_optimised_gain_is_that_of_a_plate(elements, carrier, side):
    transmitter, user = np.array([60.0, -35, 12]), np.array([30.0, 25, -8])
    channels = single_antennas(
        elements=elements,
        carrier=carrier,
        surface_spacing=side,
        transmitter_position=transmitter,
        surface_position=(0, 0, 0),
        surface_orientation_deg=0,
        user_position=user,
        blockage_db=(math.inf, 0, 0),
    ).sample(1, 0)
    theta = make_solver("lbfgs", iterations=30)(channels, 1.0, 1e-16).theta
    d1, d2, area = np.linalg.norm(transmitter), np.linalg.norm(user), (side * C / carrier) ** 2
    cosines = transmitter[0] / d1 * user[0] / d2
    plate = (elements * area) ** 2 * cosines / (4 * math.pi * d1 * d2) ** 2
    found = decibels(channels.effective(theta).item())
    assert found == pytest.approx(10 * math.log10(plate), abs=0.002)


def test_the_direct_link_is_friis_with_its_phase_even_far_away_in_single_precision():
    scenario = single_antennas(
        carrier=60e9, user_position=(3000, -4000, 10), transmit_gain_dbi=8, receive_gain_dbi=2
    )
    wavelength = C / 60e9
    friis = (
        10**0.5 * wavelength / (4 * math.pi * 5000) * cmath.exp(-2j * math.pi * 5000 / wavelength)
    )
    assert scenario.sample(1, 0).direct.item() / friis == pytest.approx(1, abs=1e-6)


def test_each_pair_of_elements_has_its_own_distance_and_angle():
    scenario = single_antennas(
        elements=6,
        carrier=C,
        transmitter_position=(1, -2, 0.5),
        surface_position=(0, 0, 0),
        user_position=(9, -9, 0),
    )
    # Facing −y, the rows run towards +x; elements go down each column in turn.
    cells = np.array([(x, 0, z) for x in (-0.5, 0, 0.5) for z in (0.25, -0.25)])
    d = np.linalg.norm(cells - (1, -2, 0.5), axis=1)
    expected = np.sqrt(math.pi * 2 / d) / (4 * math.pi * d) * np.exp(-2j * math.pi * d)
    np.testing.assert_allclose(scenario.sample(1, 0, DOUBLE).to_irs.flatten(), expected)


def test_elevation_raises_the_normal_and_roll_turns_the_rows():
    cells, _, normal = replace(SMALL, surface_orientation_deg=(-90, 30)).layout().surface
    np.testing.assert_allclose(normal, (0, -(3**0.5) / 2, 0.5), atol=1e-12)
    np.testing.assert_allclose((cells - cells.mean(0)) @ normal, 0, atol=1e-12)
    mast = replace(SMALL, transmitter_orientation_deg=(0, 0, 90)).layout().transmitter.points
    np.testing.assert_allclose(mast[1] - mast[0], (0, 0, SMALL.wavelength / 2), atol=1e-12)


def test_each_link_has_its_own_factor_exponent_and_blockage():
    free = single_antennas(elements=1, user_position=(30, 10, 5))
    factors, exponents, losses = (-math.inf, 0, 10), (3.5, 2, 2.2), (20, 3, 0)
    faded = replace(
        free, rician_factor_db=factors, path_loss_exponent=exponents, blockage_db=losses
    )
    distances = (math.hypot(30, 10, 5), math.hypot(30, 20, 5), 10)
    links = zip(faded.sample(20_000, 0, DOUBLE), free.sample(1, 0, DOUBLE), strict=True)
    for index, (link, ray) in enumerate(links):
        gain = distances[index] ** (2 - exponents[index]) * 10 ** (-losses[index] / 10)
        fading, k = link / ray / gain**0.5, 10 ** (factors[index] / 10)
        assert fading.abs().square().mean().item() == pytest.approx(1, abs=0.03)
        assert fading.mean().item() == pytest.approx((k / (1 + k)) ** 0.5, abs=0.02)


def test_subcarriers_see_the_delay_of_the_path_and_of_the_scattering():
    scenario = single_antennas(elements=1, user_position=(30, 10, 5), subcarriers=64)
    rays = scenario.sample(1, 0, DOUBLE).from_irs.flatten()
    torch.testing.assert_close(
        rays[32] / replace(scenario, subcarriers=None).sample(1, 0, DOUBLE).from_irs.item(),
        torch.tensor(1, dtype=DOUBLE),
    )
    np.testing.assert_allclose((rays[1:] / rays[:-1]).angle(), -math.tau * 20e6 / 64 * 10 / C)
    fading = (
        replace(scenario, rician_factor_db=-math.inf).sample(2000, 0).from_irs[..., 0, 0] / rays
    )
    profile = torch.fft.ifft(fading).abs().square().mean(0).numpy()
    spread = np.cov(np.arange(64) / 20e6, aweights=profile, ddof=0) ** 0.5
    assert spread == pytest.approx(100e-9, rel=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_gives_the_same_channels_in_chunks_and_in_any_precision(kind):
    scenario = replace(SMALL, elements=900, **KINDS[kind])
    whole = scenario.sample(20, 5, DOUBLE)
    assert type(whole) is kind
    assert whole.batch_shape == (20,)
    for link, part in zip(whole, scenario.sample(9, 5, start=11), strict=True):
        assert torch.equal(link[11:].to(torch.complex64), part)
    assert not torch.equal(whole.direct, scenario.sample(20, 6, DOUBLE).direct)
    assert scenario.sample(0, 5).batch_shape == (0,)


@pytest.mark.parametrize("kind", KINDS)
def test_the_positions_are_those_of_the_sampled_users(kind):
    drawn = GeometricScenario(user_area=((40, 0, 1), (20, 9, 2)), **KINDS[kind])
    positions = drawn.sample_positions(40, 3, start=7)
    assert (positions >= torch.tensor([20, 0, 1])).all()
    assert (positions <= torch.tensor([40, 9, 2])).all()
    assert positions[..., 0].std() > 4
    fixed = replace(drawn, user_area=None, user_position=positions[-1])
    for link, again in zip(drawn.sample(1, 3, start=46), fixed.sample(1, 0), strict=True):
        torch.testing.assert_close(link, again, rtol=1e-5, atol=0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_channels_are_differentiable_in_the_pose(kind):
    def links(x, orientation):
        pose = {"surface_position": (x, 20, 5), "surface_orientation_deg": orientation}
        # Some users are behind the surface, where the cell's pattern is zero.
        scenario = replace(SMALL, user_area=((25, 0, 1), (45, 40, 1)), **pose, **KINDS[kind])
        return tuple(1e4 * link for link in scenario.sample(6, 0, DOUBLE)[1:])

    pose = [torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in (30, (-100, 5, 10))]
    assert (links(*pose)[1] == 0).any()
    assert torch.autograd.gradcheck(links, pose, fast_mode=True, check_undefined_grad=False)


def test_a_tensor_changed_in_place_is_seen_and_checked():
    position = torch.tensor([30.0, 20, 5])
    scenario = replace(SMALL, surface_position=position)
    position[0] = 12
    moved = replace(SMALL, surface_position=(12, 20, 5))
    assert torch.equal(scenario.sample(2, 0).to_irs, moved.sample(2, 0).to_irs)
    position[1] = -1
    with pytest.raises(ValueError, match="behind the surface"):
        scenario.sample(2, 0)


def test_the_levels_are_in_dbm():
    scenario = load_scenario("geometric", power_dbm=30, noise_dbm=-90)
    assert (scenario.snr_db, scenario.power) == (120, pytest.approx(1e12))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"carrier": 3.5}, "carrier is in hertz"),
        ({"carrier": 28_000}, "carrier is in hertz"),
        ({"bandwidth": 20}, "bandwidth is in hertz"),
        ({"bandwidth": 20e9, "subcarriers": 4}, "must not exceed the carrier"),
        ({"delay_spread": 100}, "delay_spread is in seconds"),
        ({"noise_dbm": 1e-12}, "not per hertz or in watts"),
        ({"noise_dbm": -174}, "not per hertz or in watts"),
        ({"surface_orientation_deg": -math.pi / 2}, "looks like radians; give -90"),
        ({"user_orientation_deg": (0, 3.14)}, "looks like radians; give 180"),
        ({"user_orientation_deg": (0, 0, 0, 0)}, "must be an azimuth"),
        ({"surface_orientation_deg": 90}, "transmitter is behind.*azimuth of -146"),
        (
            {"transmitter_position": (0, 20, 10)},
            "transmitter is behind the surface or in its plane",
        ),
        ({"user_area": ((0, 21, 1), (9, 30, 1))}, "all users are behind"),
        ({"user_position": [(0, 21, 1), (9, 30, 1)]}, "all users are behind"),
        ({"surface_position": (0, 0, 10)}, "the transmitter and the surface come within"),
        ({"user_position": (0, 0, 10)}, "the transmitter and a user come within"),
        ({"user_area": ((0, 5, 0), (50, 30, 9))}, "the surface and a user come within"),
        ({"surface_position": (30, 20)}, r"surface_position must be a point \(x, y, z\)"),
        ({"surface_position": (30, 20, math.nan)}, "finite, real numbers"),
        ({"surface_position": "wall"}, "finite, real numbers"),
        ({"user_position": []}, "user_position must be numbers"),
        ({"user_area": (20, 20, 0)}, "two corners"),
        ({"user_position": (9, 9, 1), "user_area": ((0, 0, 1), (9, 9, 1))}, "not both"),
        ({"user_position": (9, 9, 1), "users": 2}, "a point for each of the 2 users"),
        ({"weights": (1, 2)}, "weights are for several users"),
        ({"weights": (1, 2), "users": 3}, "one for each of the 3 users"),
        ({"surface_rows": 7}, "must divide the array's 256 elements"),
        ({"blockage_db": -20}, "blockage_db is a loss"),
        ({"path_loss_exponent": 36.7}, "from 1 to 10"),
        ({"rician_factor_db": None}, "inf for no scattering"),
        ({"rician_factor_db": (1, 2)}, "one number or three"),
    ],
)
def test_mistakes_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        GeometricScenario(**arguments)


def test_no_angle_in_tenths_of_a_degree_is_taken_for_radians():
    for tenths in range(-70, 71):
        normal = local_axes("tilt", (0, tenths / 10))[0]
        assert normal[2].asin().rad2deg().item() == pytest.approx(tenths / 10)


@pytest.mark.parametrize(
    "size",
    [
        {"users": 10**12},
        {"elements": 10**13},
        {"elements": 10**16},
        {"transmit_antennas": 10**16, "transmit_rows": None},
        {"subcarriers": 10**12},
    ],
)
def test_a_scenario_too_large_to_draw_is_refused_at_once(size):
    with pytest.raises(ValueError, match=r"one channel.*GiB"):
        GeometricScenario(**size)
