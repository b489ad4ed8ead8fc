"""Scenarios with users on a band, and other draws of a channel's fading."""

import math
import pickle

import numpy as np
import pytest
import torch
from bands import draw
from torch.testing import assert_close

from irs_torch import (
    Channels,
    Draws,
    FarFieldScenario,
    GeometricScenario,
    MultiUserScenario,
    RicianScenario,
    TappedScenario,
    WidebandMultiUserChannels,
    estimate_channels,
)
from irs_torch.channels.scenario import Scenario

SMALL = {"transmit_antennas": 2, "receive_antennas": 1, "elements": 4}
RICIAN = SMALL | {"steering": "unit-modulus", "rician_factor_db": 6.0}
PLACES = [[30.0, 5.0, 1.5], [38.0, 9.0, 1.5]]
SCENARIOS = [
    RicianScenario(**RICIAN),
    MultiUserScenario(**RICIAN, users=2, spread_db=20.0),
    TappedScenario(**RICIAN, subcarriers=3),
    TappedScenario(**RICIAN, subcarriers=3, users=2, spread_db=20.0, delay_spread=(1e-7, 0, 1e-7)),
    GeometricScenario(**SMALL, rician_factor_db=6.0, users=2, subcarriers=3),
    FarFieldScenario(**SMALL, rician_factor_db=6.0),
]


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda each: type(each).__name__)
def test_draws_are_other_fades_of_the_sampled_channel(scenario):
    sampled, draws = scenario.sample(40, seed=3), scenario.sample_draws(40, 300, seed=3)
    assert (draws.kind, draws.batch_shape) == (f"{sampled.kind} draws", (40,))
    for link, drawn in zip(sampled, draws, strict=True):
        mean, variance = drawn.mean(1), drawn.var(1)
        assert (mean.abs().square() / variance).mean() == pytest.approx(10**0.6, rel=0.05)
        assert ((link - mean).abs().square() / variance).mean() == pytest.approx(1, rel=0.25)
        assert (drawn != link.unsqueeze(1)).all()
    fewer = scenario.sample_draws(2, 5, seed=3, start=7)
    assert_close([*fewer], [link[7:9, :5] for link in draws], rtol=0, atol=0)


def test_each_user_on_a_band_has_the_wideband_link_of_its_place():
    both = GeometricScenario(**SMALL, user_position=PLACES, subcarriers=3).sample(1, seed=0)
    assert type(both) is WidebandMultiUserChannels
    for user, place in enumerate(PLACES):
        alone = GeometricScenario(**SMALL, user_position=place, subcarriers=3).sample(1, seed=0)
        assert_close(both.user(user), alone, rtol=1e-5, atol=0)


def test_tapped_users_have_their_gains_angles_and_delay_spread():
    options = {"subcarriers": 8, "users": 2, "user_gain_db": (0.0, -20.0)}
    direct = TappedScenario(**RICIAN | {"rician_factor_db": None}, **options).sample(2000, 0).direct
    np.testing.assert_allclose(direct.abs().square().mean((0, 1, 3, 4)), [1, 0.01], rtol=0.05)
    alone = TappedScenario(**RICIAN | {"rician_factor_db": None}, subcarriers=8).sample(2000, 1)
    found, usual = ((x[:, 1:] * x[:, :-1].conj()).mean() for x in (direct[:, :, 0], alone.direct))
    assert abs(found - usual) < 0.05 < 1 - abs(usual)
    angles = ([(0, 0), (0, 30)], (0, 0), [(0, 0), (0, 0)])
    sight = RICIAN | {"rician_factor_db": 200.0, "angles_deg": angles}
    direct = TappedScenario(**sight, **options).sample(1, 0).direct[0, :, :, 0]
    assert_close(
        (direct[..., 1] / direct[..., 0]).angle(), torch.tensor([0, -math.pi / 2]).expand(8, 2)
    )


def test_draws_keep_common_links_and_survive_pickling_cascading_and_estimating():
    channels = draw("multi-user", (2, 5))
    draws = Draws(channels._replace(to_irs=channels.to_irs[0, 0]))
    assert (draws.draws, draws.batch_shape, draws.to_irs.shape) == (5, (2,), (1, 6, 4))
    theta = torch.randn(2, 6, dtype=torch.cdouble, generator=torch.Generator().manual_seed(0))
    expected = draws.each.effective(theta.unsqueeze(1))
    for form in (draws, draws.cascaded(), Draws(draws.each.cascaded())):
        again = pickle.loads(pickle.dumps(form))
        assert isinstance(again, Draws)
        assert_close(again.effective(theta), expected)
        assert type(estimate_channels(form, nmse_db=-10, seed=0)) is type(form)


def test_what_has_no_draws_is_refused():
    class Fixed(Scenario):
        transmit_antennas = receive_antennas = elements = 1

        def _draw(self, n, stream):
            return [torch.ones(n, 1, 1, dtype=torch.cdouble)] * 3

    with pytest.raises(ValueError, match="Fixed does not say what its fading is"):
        Fixed().sample_draws(1, 2)
    with pytest.raises(ValueError, match="last batch axis holds at least one draw"):
        Draws(Channels(*draw("narrowband", ())))
    with pytest.raises(ValueError, match="already Draws"):
        Draws(draw("narrowband draws"))
    with pytest.raises(ValueError, match="1,000,000,000 draws of 10 channels"):
        RicianScenario().sample_draws(10, 10**9)
    with pytest.raises(ValueError, match="weights is for several users"):
        TappedScenario(weights=(1.0, 2.0))
