import math

import pytest
import torch

from irs_torch import RicianScenario, load_scenario


def mean_power_db(channels):
    return [10 * math.log10(link.abs().square().mean()) for link in channels]


@pytest.mark.parametrize("steering", ["unit-norm", "unit-modulus"])
@pytest.mark.parametrize("factor_db", [None, 0, 10])
def test_each_link_has_its_gain_per_entry(steering, factor_db):
    scenario = RicianScenario(4, 3, 8, factor_db, steering, gain_db=(-60, 0, 5))
    assert mean_power_db(scenario.sample(2000, seed=0)) == pytest.approx([-60, 0, 5], abs=0.1)


def test_the_literal_setting_is_equation_17_as_printed():
    path_loss = 1e-3 / 30**2
    expected = [10 * math.log10(path_loss * (10 / n + 1) / 11) for n in (64, 1600, 400)]
    found = mean_power_db(load_scenario("literal").sample(500, seed=0))
    assert found == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("factor", [0.0, 1.0, 10.0])
def test_the_fourth_moment_gives_the_rician_factor(factor):
    factor_db = 10 * math.log10(factor) if factor else None
    channels = RicianScenario(4, 3, 8, factor_db, "unit-modulus").sample(4000, seed=0)
    expected = (factor**2 + 4 * factor + 2) / (factor + 1) ** 2
    assert channels.to_irs.abs().pow(4).mean().item() == pytest.approx(expected, rel=0.02)


def test_the_line_of_sight_is_a_plane_wave_at_the_given_spacing():
    scenario = RicianScenario(4, 3, 8, 200, "unit-modulus", spacing=0.25)
    link = scenario.sample(500, seed=0, dtype=torch.complex128).to_irs
    turns = (link[:, 1:] / link[:, :-1]).angle().flatten(1)
    assert turns.std(1).max() < 1e-8
    assert turns.abs().max().item() == pytest.approx(2 * math.pi * 0.25, rel=1e-3)


def test_a_channel_depends_on_neither_the_count_the_start_nor_the_precision():
    whole = RicianScenario().sample(80, seed=3, dtype=torch.complex128)
    part = RicianScenario().sample(40, seed=3, start=25)
    torch.testing.assert_close(part, whole.select(slice(25, 65)).to(torch.cfloat), rtol=0, atol=0)


def test_seeds_that_differ_by_a_power_of_two_do_not_collide():
    draws = [RicianScenario(1, 1, 1).sample(1, seed).direct.item() for seed in (0, 1, 2**32, 2**64)]
    assert len(set(draws)) == 4


def test_without_a_seed_it_follows_pytorchs():
    def draw_twice():
        with torch.random.fork_rng():
            torch.manual_seed(0)
            return [RicianScenario(1, 1, 1).sample(1).direct.item() for _ in range(2)]

    first, second = draw_twice()
    assert first != second
    assert draw_twice() == [first, second]


def test_the_memory_for_drawing_counts_as_well_as_that_of_the_result(monkeypatch):
    monkeypatch.setattr("irs_torch.checks.memory_bytes", lambda _: 2**20)
    with pytest.raises(ValueError, match=r"one channel.*GiB"):
        RicianScenario(elements=4000).sample(1, seed=0)
