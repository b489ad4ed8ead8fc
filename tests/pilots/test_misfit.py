"""A prior at another level than the responses is noticed, and one that fits never is."""

import math

import numpy as np
import pytest
import torch

from irs_torch import (
    FarFieldScenario,
    MultiUserScenario,
    RicianScenario,
    TappedScenario,
    dft_patterns,
    load_pretrained,
    load_scenario,
    make_estimator,
    observe,
    random_patterns,
    save_pretrained,
)

SCENARIOS = [
    RicianScenario(1, 1, 1, rician_factor_db=None),
    RicianScenario(2, 2, 9, rician_factor_db=300),
    TappedScenario(2, 1, 4, subcarriers=4),
    MultiUserScenario(2, 1, 4, spread_db=30),
    FarFieldScenario(users=1, transmit_antennas=2, elements=16, rician_factor_db=(math.inf,) * 3),
    load_scenario("geometric", transmit_antennas=2, elements=9),
]


def surface_power(channels):
    return channels.cascaded().cascade.abs().double().square().mean().item() * channels.elements


@pytest.mark.parametrize("name", ["lmmse", "mixture"])
@pytest.mark.parametrize("scenario", SCENARIOS[1:])
@pytest.mark.parametrize(("gain", "word"), [(1e-3, "stronger"), (1e3, "weaker")])
def test_a_prior_that_is_60_db_off_is_noticed(name, scenario, gain, word):
    samples = scenario.sample(128, 0)
    estimator = make_estimator(name).fit(samples.with_gain(gain))  # the direct link is right
    patterns = random_patterns(8, samples.elements)
    seen = observe(scenario.sample(1, 1), patterns, surface_power(samples) / 30, seed=0)
    with pytest.warns(UserWarning, match=rf"about [567]0 dB {word} than the prior"):
        estimator(seen)


def test_so_is_a_direct_link_that_a_saved_prior_lacks(tmp_path):
    scenario = RicianScenario(2, 1, 4)
    samples, channels = scenario.sample(40, 0), scenario.sample(1, 1)
    estimator = make_estimator("lmmse").fit(samples._replace(direct=0 * samples.direct))
    save_pretrained(path := tmp_path / "prior.safetensors", estimator)
    seen = observe(channels._replace(direct=1e3 * channels.direct), random_patterns(3, 4), 0.1, 0)
    with pytest.warns(UserWarning, match="stronger than the prior"):
        load_pretrained(path).sample(seen, 2)


def test_a_weak_prior_is_noticed_where_only_many_patterns_lift_the_link_out_of_noise():
    scenario = RicianScenario(2, 1, 4)
    samples = scenario.sample(40, 0)
    estimator = make_estimator("lmmse").fit(samples.with_gain(1e-3))
    seen = observe(scenario.sample(1, 1), random_patterns(200, 4), 3 * surface_power(samples), 0)
    with pytest.warns(UserWarning, match="stronger than the prior"):
        estimator(seen)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "fewest"), [("lmmse", 16), ("mixture", 128)])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_prior_from_the_fewest_samples_raises_no_alarm(name, fewest, scenario):
    samples, stream = scenario.sample(fewest, 0), np.random.default_rng(0)
    estimator = make_estimator(name).fit(samples)
    for seed in range(1, 25):
        count = int(stream.choice([1, 2, 5, 40]))
        patterns = (random_patterns if seed % 2 else dft_patterns)(count, samples.elements)
        variance = surface_power(samples) * stream.choice([0, 1e-3, 1, 1e3])
        estimate = estimator(observe(scenario.sample(1, seed), patterns, variance, seed))
        assert torch.isfinite(estimate.cascade).all()
