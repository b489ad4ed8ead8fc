import numpy as np
import pytest
import torch

from irs_torch import MultiUserScenario, RicianScenario, TappedScenario, load_scenario, make_solver

ANGLES = ((10, -20), (30, 45), (-60, 15))
FOR_USERS = (((10, -20), (0, 50)), (30, 45), ((-60, 15), (5, -40)))
LINK = {"steering": "unit-modulus", "gain_db": (-120, -50, -60), "snr_db": 100}


def sight(arrival, departure, rows, columns):
    u, v = np.sin(np.deg2rad([arrival, departure]))
    return np.exp(1j * np.pi * np.subtract.outer(u * np.arange(rows), v * np.arange(columns)))


def test_the_line_of_sight_has_the_given_angles():
    keys = {"steering": "unit-modulus", "rician_factor_db": 200}
    one = RicianScenario(3, 2, 5, angles_deg=ANGLES, **keys).sample(4, 0)
    for link, pair in zip(one, ANGLES, strict=True):
        np.testing.assert_allclose(link, [sight(*pair, *link.shape[-2:])] * 4, atol=1e-6)
    two = MultiUserScenario(3, 2, 5, users=2, angles_deg=FOR_USERS, **keys).sample(4, 0)
    expected = [[sight(*pair, 2, 5) for pair in FOR_USERS[2]]] * 4
    np.testing.assert_allclose(two.from_irs, expected, atol=1e-6)


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: RicianScenario(2, 1, 32, angles_deg=ANGLES, **LINK),
        lambda: TappedScenario(2, 1, 32, angles_deg=ANGLES, subcarriers=3, **LINK),
        lambda: MultiUserScenario(2, 1, 32, angles_deg=FOR_USERS, users=2, **LINK),
    ],
)
def test_a_design_from_some_draws_beats_random_phases_on_others(scenario):
    scenario = scenario()
    mean = scenario.sample(64, 0).map(lambda link: link.mean(0))
    theta = make_solver("unfolded")(mean, scenario.power).theta
    unseen = scenario.sample(64, 1)
    fixed = unseen._replace(direct=unseen.effective(theta))
    designed = make_solver("no-irs")(fixed, scenario.power).se.mean()
    assert designed > make_solver("random")(unseen, scenario.power).se.mean() + 3


def test_the_scattering_stays_that_of_the_seed():
    keys = {"steering": "unit-modulus", "rician_factor_db": None}
    fixed = load_scenario("small", angles_deg=[list(pair) for pair in ANGLES], **keys)
    assert all(map(torch.equal, fixed.sample(3, 0), load_scenario("small", **keys).sample(3, 0)))


def test_angles_on_a_line_of_sight_that_is_too_weak_draw_a_warning():
    with pytest.warns(UserWarning, match="steering: unit-modulus"):
        RicianScenario(angles_deg=ANGLES)


@pytest.mark.parametrize(
    ("name", "angles", "message"),
    [
        ("los", 30, "three entries"),
        ("los", ANGLES[:2], "three entries"),
        ("los", (1, 2, 3), r"direct.*\(arrival, departure\)"),
        ("los", ((0, 0), (0, np.pi / 4), (0, 0)), "looks like radians; give 45"),
        ("los", ((0, 0), (0, np.nan), (0, 0)), "finite"),
        ("multi-user", ANGLES, "each of the 4 users"),
    ],
)
def test_mistakes_are_refused(name, angles, message):
    with pytest.raises(ValueError, match=message):
        load_scenario(name, angles_deg=angles)
