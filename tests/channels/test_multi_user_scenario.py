"""The scenario with several users."""

import math

import pytest
import torch

from irs_torch import MultiUserScenario, load_scenario


def gains_db(link):
    return 10 * link.abs().square().mean((-2, -1)).log10()


def test_the_published_scenario_follows_from_its_positions():
    scenario = load_scenario("published-users")
    x, y = torch.tensor([[205.65, 193.47, 198.30, 207.00], [34.48, 30.24, 22.40, 24.28]])
    direct, reflected = 32.6 + 36.7 * x.hypot(y).log10(), 35.6 + 22 * (x - 200).hypot(y).log10()
    losses = direct, torch.tensor(35.6 + 22 * math.log10(200)), reflected
    for link, loss in zip(scenario.sample(2000, seed=0), losses, strict=True):
        measured = 10 * link.abs().square().mean((0, -2, -1)).log10()
        torch.testing.assert_close(measured, -loss, atol=0.15, rtol=0)
    weights = 10 ** (direct / 10)
    assert scenario.weights == pytest.approx((weights / weights.sum()).tolist(), abs=1e-5)
    assert scenario.snr_db == pytest.approx(170 - 10 * math.log10(180e3), abs=1e-4)


def test_a_user_has_one_random_gain_on_both_links_and_angles_of_its_own():
    sight = {"rician_factor_db": 200, "steering": "unit-modulus", "angle_range": 1}
    channels = MultiUserScenario(2, 1, 3, **sight, users=3, spread_db=10).sample(200, seed=0)
    gains = gains_db(channels.direct)
    torch.testing.assert_close(gains, gains_db(channels.from_irs))
    assert -5 <= gains.min() < -4.8 < 4.8 < gains.max() <= 5
    angles = (channels.direct[..., 0, 1].angle() / -math.pi).asin()
    assert 0 <= angles.min() < 0.02 < 0.98 < angles.max() <= 1
    for each in (gains, angles):
        assert torch.corrcoef(each.T)[0, 1].abs() < 0.2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weights": [1, 2]}, "each of the 4 users"),
        ({"weights": [0, 0, 0, 0]}, "all zero"),
        ({"user_gain_db": [0, 0, 0, [1, 2, 3]]}, "one number or two"),
        ({"angle_range": 60}, "radians"),
        ({"spread_db": -1}, "spread_db"),
        ({"subcarriers": 8}, "model: tapped"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        load_scenario("multi-user", **keys)
