"""Users behind a surface: a STAR surface reaches them, and no other does."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from physics import surfaces

from irs_torch import (
    GeometricScenario,
    LossySurface,
    MultiUserScenario,
    StarSurface,
    TabulatedSurface,
    load_scenario,
    make_solver,
    received_power_dbm,
    user_rates,
)

C, DOUBLE = 299_792_458, torch.complex128
ROOM = load_scenario("two-sided", elements=6)
STAR = StarSurface([0, 0, 1, 1])
FRONT, REAR = ((25, -3, 1), (29, 3, 2)), ((31, -3, 1), (35, 3, 2))
ALONE = {"user_position": (33, 2, 1.5), "allow_all_behind": True}


def for_star(scenario):
    return scenario.for_surface(StarSurface(scenario.sides))


@pytest.mark.parametrize(
    "changes",
    [{}, {"user_position": None, "user_area": (REAR, FRONT, REAR)}, ALONE | {"subcarriers": 3}],
)
def test_the_links_on_either_side_follow_the_formula(changes):
    scenario = replace(ROOM, rician_factor_db=math.inf, **changes)
    wavelength = C / 3.5e9
    # Facing −x, the rows run towards −y.
    grid = [(0, y, z) for y in (0.5, 0, -0.5) for z in (0.25, -0.25)]
    ways = scenario.sample_positions(5, 1).numpy().reshape(5, -1, 1, 3) - (30, 0, 3)
    ways = ways - wavelength * np.array(grid)
    d = np.linalg.norm(ways, axis=-1)
    frequencies = 3.5e9 + (20e6 / 3 * np.array([[-1], [0], [1]]) if scenario.subcarriers else 0)
    amplitude = np.sqrt(np.pi * np.abs(ways[..., 0]) / d) * wavelength / (4 * np.pi * d)
    expected = amplitude * np.exp(-2j * np.pi * d * frequencies / C)
    found = for_star(scenario).sample(5, 1, DOUBLE).from_irs[:, :, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_only_the_rear_users_link_from_the_surface_differs():
    plain, both = ROOM.sample(3, 0), ROOM.for_surface(STAR).sample(3, 0)
    assert all(map(torch.equal, plain[:2], both[:2]))
    assert torch.equal(plain.from_irs[:, :2], both.from_irs[:, :2])
    assert not plain.from_irs[:, 2:].any()
    assert both.from_irs.all()


def test_any_other_surface_gives_the_rear_users_nothing():
    others = [None, LossySurface(), TabulatedSurface([1, -1]), *surfaces(4).values()]
    for surface in (each for each in others if not isinstance(each, StarSurface)):
        for scenario in (ROOM, ROOM.for_surface(STAR)):
            assert not scenario.for_surface(surface).sample(2, 0).from_irs[:, 2:].any()


def test_a_user_behind_gets_what_its_mirror_image_gets_in_front():
    behind = replace(ROOM, **ALONE, rician_factor_db=math.inf, blockage_db=(math.inf, 0, 0))
    image, solver = replace(behind, user_position=(27, 2, 1.5)), make_solver("lbfgs")
    served = solver(for_star(behind).sample(1, 0), ROOM.power, surface=StarSurface([1])).se
    assert served.item() == pytest.approx(solver(image.sample(1, 0), ROOM.power).se.item(), 1e-3)
    assert solver(behind.sample(1, 0), ROOM.power).se.item() == 0


def test_sides_come_from_the_positions():
    assert ROOM.sides == (0, 0, 1, 1)
    assert GeometricScenario().sides == (0,)
    touching = (((25, -3, 1), (30, 3, 2)), ((30, -3, 1), (35, 3, 2)))
    assert replace(ROOM, user_position=None, user_area=touching).sides == (0, 1)
    assert MultiUserScenario().for_surface(STAR) == MultiUserScenario()


@pytest.mark.parametrize(
    ("changes", "sides", "message"),
    [
        ({}, [0, 1, 0, 1], r"positions give \[0, 0, 1, 1\]"),
        ({}, [0, 1], r"positions give \[0, 0, 1, 1\]"),
        ({"user_position": (27, 2, 1.5)}, [1], r"positions give \[0\]"),
        ({"user_position": None, "user_area": (FRONT[0], REAR[1])}, [0], "both sides"),
        ({"user_position": None, "user_area": (FRONT, REAR), "users": 3}, [0], "each of the 3"),
        ({"user_position": (33, 2, 1.5)}, [1], "all users are behind.*allow_all_behind"),
        ({"allow_all_behind": "no"}, [1], "true or false"),
        (ALONE | {"transmitter_position": (60, 0, 3)}, [1], "the transmitter is behind"),
    ],
)
def test_contradictions_are_refused(changes, sides, message):
    with pytest.raises(ValueError, match=message):
        replace(ROOM, **changes).for_surface(StarSurface(sides))


def test_the_pose_has_a_gradient_until_a_user_changes_sides():
    def links(x):
        scenario = replace(ROOM, surface_position=(x, 0, 3)).for_surface(STAR)
        return 1e3 * scenario.sample(1, 0, DOUBLE).from_irs

    x = torch.tensor(30.5, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(links, x, fast_mode=True)
    position = torch.tensor([30.0, 0, 3])
    moving = replace(ROOM, surface_position=position).for_surface(STAR)
    position[0] = 34
    with pytest.raises(ValueError, match=r"positions give \[0, 0, 0, 0\]"):
        moving.sample(1, 0)


@pytest.mark.parametrize("sides", [[0, 0, 1, 1], [1, 1, 0, 0]])
def test_a_star_surface_warns_of_links_that_were_drawn_for_another(sides):
    with pytest.warns(UserWarning, match=r"users at \[2, 3\].*for_surface"):
        make_solver("random")(ROOM.sample(2, 0), ROOM.power, surface=StarSurface(sides))


def test_coverage_behind_is_what_the_user_there_receives():
    scenario = replace(ROOM, rician_factor_db=math.inf).for_surface(STAR)
    one = scenario.sample(1, 0, DOUBLE)
    theta, precoder, *_ = make_solver("unfolded")(
        one, ROOM.power, surface=STAR, weights=[1, 1, 9, 1]
    )
    assert user_rates(one, theta, precoder, ROOM.power, surface=STAR)[0, 2:].sum() > 1
    direct, to_irs, from_irs = (link[0].numpy() for link in one)
    rows = direct[:, 0] + from_irs[:, 0] * theta[0, [0, 0, 1, 1]].numpy() @ to_irs
    heard = (np.abs(rows @ precoder[0, ..., 0].numpy().T) ** 2).sum(1)
    found = received_power_dbm(scenario, one, theta, precoder, ROOM.user_position)
    share = precoder.abs().square().sum().item()
    np.testing.assert_allclose(found, 30 + 10 * np.log10(heard / share), atol=1e-5)
    with pytest.raises(ValueError, match="for_surface"):
        received_power_dbm(ROOM, one, theta, precoder, ROOM.user_position)
