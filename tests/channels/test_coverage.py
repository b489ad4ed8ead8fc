import math
from dataclasses import replace

import pytest
import torch

from irs_torch import (
    GeometricScenario,
    RicianScenario,
    make_solver,
    plot_coverage,
    received_power_dbm,
)

USER = (36.0, 8.0, 1.5)
SCENARIO = GeometricScenario(transmit_antennas=3, elements=16, user_position=USER)
KINDS = [{}, {"subcarriers": 3}, {"user_position": [USER, (25, 5, 1.5)]}]


def designed(scenario):
    channels = scenario.sample(1, 0, torch.complex128)
    return channels, *make_solver("lbfgs", iterations=10)(channels, scenario.power)[:2]


@pytest.mark.parametrize("kind", KINDS)
def test_the_power_is_the_mean_of_what_sampled_channels_deliver(kind):
    links = {"rician_factor_db": (0, math.inf, 3), "blockage_db": (35, 0, 0)}
    scenario = replace(SCENARIO, receive_antennas=1, **links, **kind)
    channels, theta, precoder = designed(scenario)
    fresh = scenario.sample(3000, 1, torch.complex128)
    at_user = (fresh.user(0) if fresh.kind == "multi-user" else fresh).effective(theta)
    streams = at_user.reshape(3000, -1, 1, 3) @ precoder
    expected = scenario.power_dbm + 10 * streams.abs().square().mean().log10()
    found = received_power_dbm(scenario, channels, theta, precoder, USER)
    assert found.item() == pytest.approx(expected.item(), abs=0.15)


def test_the_beam_is_on_its_user_and_nothing_passes_behind_the_surface():
    scenario = replace(SCENARIO, elements=256, blockage_db=(math.inf, 0, 0))
    design = designed(scenario)
    angles = math.atan2(-12, 6) + torch.linspace(-0.8, 0.8, 81)
    arc = torch.stack([angles.cos(), angles.sin(), 0 * angles], -1) * math.hypot(6, 12)
    power = received_power_dbm(scenario, *design, arc + torch.tensor([30, 20, 1.5]))
    assert power.argmax() == 40
    assert power[40] > power.median() + 20
    behind, inside = received_power_dbm(scenario, *design, [(30, 25, 1.5), (30, 20, 5)])
    assert behind == -math.inf
    assert inside.isnan()


@pytest.mark.parametrize("kind", KINDS)
def test_a_map_is_drawn_and_never_replaced_unasked(kind, tmp_path):
    scenario, path = replace(SCENARIO, **kind), tmp_path / "map.svg"
    design = designed(scenario)
    plot_coverage(path, scenario, *design, pixels=12, title="$5 a $")
    assert "Received power at 1.5 m (dBm)" in path.read_text()
    with pytest.raises(ValueError, match="exists"):
        plot_coverage(path, scenario, *design)


def test_what_is_not_one_design_for_the_scenario_is_refused(tmp_path):
    channels, theta, precoder = design = designed(SCENARIO)
    for arguments, message in [
        ((SCENARIO, SCENARIO.sample(2, 0), theta, precoder), "got 2 channels"),
        ((SCENARIO, channels, theta.expand(2, -1), precoder), "one theta"),
        ((replace(SCENARIO, elements=4), *design), "not of this scenario"),
        ((RicianScenario(), *design), "needs a GeometricScenario"),
        ((replace(SCENARIO, user_position=None), *design), "sample_positions"),
        ((SCENARIO, channels, theta, 0 * precoder), "no power anywhere"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot_coverage(tmp_path / "map.png", *arguments, pixels=4)
    assert not list(tmp_path.iterdir())
