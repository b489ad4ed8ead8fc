import pytest
import torch
from peak_memory import PeakMemory
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from irs_torch import (
    ConnectedSurface,
    FarFieldScenario,
    LossySurface,
    RicianScenario,
    TabulatedSurface,
    TappedScenario,
    dft_patterns,
    hedge,
    learn_patterns,
    make_estimator,
    make_solver,
    observe,
    random_patterns,
    spectral_efficiency,
)
from irs_torch.pilots.patterns import probing
from irs_torch.training import train_patterns

SMALL = FarFieldScenario(users=2, transmit_antennas=2, elements=16)
VARIANCE = 2e-3
SURFACES = [{}, {"bits": 1}, {"bits": 2}, {"surface": LossySurface()}]


@pytest.fixture(scope="module")
def samples():
    return SMALL.sample(400, 0)


@pytest.fixture(scope="module")
def estimator(samples):
    return make_estimator("mixture", components=8, rank=2).fit(samples)


@pytest.mark.parametrize("keywords", [*SURFACES, {"surface": TabulatedSurface([0.9, -0.6j, -0.7])}])
def test_learned_patterns_beat_random_ones_and_fit_the_surface(estimator, samples, keywords):
    channels = SMALL.sample(200, 1).cascaded()

    def error(patterns):
        estimate = estimator(observe(channels, patterns, VARIANCE, seed=0))
        return (estimate.cascade - channels.cascade).abs().square().mean()

    with torch.inference_mode():
        learned = learn_patterns(estimator, samples, 3, VARIANCE, steps=30, **keywords)
    assert probing(keywords.get("surface"), keywords.get("bits")).miss(learned).max() < 1e-4
    assert error(learned) < 0.9 * min(
        error(random_patterns(3, 16, n, **keywords)) for n in range(4)
    )


def test_for_ls_nothing_beats_the_dft(samples):
    learned = learn_patterns(make_estimator("ls"), samples, 17, VARIANCE, steps=2)
    torch.testing.assert_close(learned, dft_patterns(17, 16).to(learned))


def test_a_surface_with_its_own_channel_is_refused(estimator, samples):
    with pytest.raises(ValueError, match="not for ConnectedSurface"):
        learn_patterns(estimator, samples, 3, VARIANCE, surface=ConnectedSurface(4))


def test_training_on_the_rate_raises_it_and_draws_its_curves(estimator, samples, tmp_path):
    solver, channels, power = make_solver("unfolded", iterations=3), SMALL.sample(300, 1), 30.0

    @torch.no_grad()
    def rate(patterns):
        design = solver(estimator(observe(channels, patterns, VARIANCE, seed=0)), power)
        return spectral_efficiency(channels, design.theta, design.precoder, power).mean()

    start, options = random_patterns(2, 16), {"steps": 10, "batch_size": 32, "learning_rate": 0.3}
    trained = train_patterns(
        estimator, samples, start, VARIANCE, power, solver=solver, log_dir=tmp_path, **options
    )
    assert rate(trained) > 1.03 * rate(start)
    torch.testing.assert_close(trained.abs(), torch.ones(2, 16))
    board = EventAccumulator(str(tmp_path / "version_0")).Reload()
    assert [len(board.Scalars(f"{part}/se")) for part in ("train", "validation")] == [10, 6]


def test_hedging_stops_a_design_from_trusting_its_nulls(estimator):
    channels, power = SMALL.sample(40, 1), 3000.0
    seen = observe(channels, random_patterns(2, 16), VARIANCE, seed=0)
    with torch.inference_mode():
        plain = make_solver("unfolded")(estimator(seen), power)
        hedged = hedge(plain, estimator.sample(seen, 32), power)
    before, after = (spectral_efficiency(channels, *d[:2], power).mean() for d in (plain, hedged))
    assert after > 1.05 * before
    assert abs(hedged.se.mean() - after) < abs(plain.se.mean() - before)


@pytest.mark.parametrize("keywords", SURFACES[1::2])
@pytest.mark.parametrize(
    "scenario", [RicianScenario(3, 2, 4), TappedScenario(3, 2, 4, subcarriers=2)]
)
def test_a_hedged_design_is_feasible_and_has_its_mean_rate(scenario, keywords):
    estimator, power = make_estimator("ls"), torch.tensor([1.0, 5.0, 20.0])
    seen = observe(scenario.sample(3, 0, torch.cdouble), dft_patterns(5, 4), 3.0, seed=0)
    surface, bits = keywords.get("surface"), keywords.get("bits")
    with torch.no_grad():
        plain = make_solver("unfolded", bits=bits)(estimator(seen), power, surface=surface)
    draws = estimator.sample(seen, 8)
    hedged = hedge(plain, draws, power, steps=6, **keywords)
    assert probing(surface, bits).miss(hedged.theta).max() < 1e-4
    torch.testing.assert_close(*(d.precoder.flatten(1).norm(dim=1) for d in (plain, hedged)))
    before, after = (
        spectral_efficiency(draws, d.theta[:, None], d.precoder[:, None], power[:, None]).mean(1)
        for d in (plain, hedged)
    )
    torch.testing.assert_close(hedged.se, after)
    assert (after > before).all()
    with pytest.raises(ValueError, match="one more axis"):
        hedge(plain, estimator(seen), power)


@pytest.mark.parametrize("make", [dft_patterns, random_patterns])
@pytest.mark.parametrize("bits", [None, 2])
def test_patterns_are_made_in_parts_or_refused(make, bits, monkeypatch):
    whole = make(205, 30, bits=bits)
    monkeypatch.setattr("irs_torch.pilots.patterns.CHUNK_ENTRIES", 1200)
    with PeakMemory() as memory:
        parts = make(205, 30, bits=bits)
    torch.testing.assert_close(parts, whole, atol=1e-15, rtol=0)
    assert memory.peak < 1.5 * whole.nbytes
    with pytest.raises(ValueError, match=r"10,000,000 patterns of 10,000,000 elements.*GiB"):
        make(10**7, 10**7, bits=bits)
