import math

import pytest
import torch

from irs_torch import TappedScenario, WidebandChannels, load_scenario


@pytest.mark.parametrize("steering", ["unit-norm", "unit-modulus"])
def test_each_subcarrier_has_the_stated_power(steering):
    scenario = TappedScenario(2, 2, 3, steering=steering, gain_db=(-10, 0, 3), subcarriers=8)
    for link, gain_db in zip(scenario.sample(2000, seed=0), scenario.gain_db, strict=True):
        powers = link.abs().square().mean((0, 2, 3)).tolist()
        assert powers == pytest.approx([10 ** (gain_db / 10)] * 8, rel=0.05)


@pytest.mark.parametrize("spread", [20e-9, 200e-9])
def test_the_taps_have_the_stated_spread_after_the_line_of_sight(spread):
    scenario = TappedScenario(2, 2, 2, 0.0, "unit-modulus", subcarriers=64, delay_spread=spread)
    taps = torch.fft.ifft(torch.fft.ifftshift(scenario.sample(2000, 0).direct, 1), dim=1)
    profile = 2 * taps.abs().square().mean((0, 2, 3)).double()
    profile[0] -= 1  # the line of sight, which has half the power
    delays = torch.arange(64) / scenario.bandwidth
    variance = (profile * delays**2).sum() - (profile * delays).sum() ** 2
    assert profile.sum().item() == pytest.approx(1, rel=0.05)
    assert math.sqrt(variance) == pytest.approx(spread, rel=0.03)


def test_a_flat_link_is_stored_once_and_chunks_agree():
    scenario = load_scenario("wideband", delay_spread=[1e-7, 0, 1e-7])
    channels = scenario.sample(30, seed=1)
    assert type(channels) is WidebandChannels
    assert [link.shape[1] for link in channels] == [32, 1, 32]
    torch.testing.assert_close(scenario.sample(20, 1, start=10), channels.select(slice(10, 30)))


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("wideband", {"bandwidth": 20}, "in hertz"),
        ("wideband", {"delay_spread": 100}, "in seconds"),
        ("wideband", {"delay_spread": -1e-9}, "in seconds"),
        ("wideband", {"subcarriers": 0}, "subcarriers"),
        ("paper", {"subcarriers": 8}, "model: tapped"),
        ("paper", {"model": "taped"}, "did you mean 'tapped'"),
    ],
)
def test_bad_settings_are_refused(name, changes, cause):
    with pytest.raises(ValueError, match=cause):
        load_scenario(name, **changes)
