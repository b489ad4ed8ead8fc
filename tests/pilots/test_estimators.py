import math

import numpy as np
import pytest
import torch
from peak_memory import PeakMemory
from watchers import LargestDecomposition

from irs_torch import (
    CascadedChannels,
    FarFieldScenario,
    MultiUserScenario,
    Observations,
    RicianScenario,
    TappedScenario,
    checks,
    dft_patterns,
    make_estimator,
    observe,
    random_patterns,
)
from irs_torch.numerics.randomness import complex_normal
from irs_torch.pilots.samples import as_tables

NEAR = FarFieldScenario(users=2, transmit_antennas=3, receive_antennas=2, elements=6)
KINDS = [
    RicianScenario(3, 2, 6),
    TappedScenario(3, 2, 6, subcarriers=4),
    MultiUserScenario(3, 2, 6),
]


@pytest.fixture(scope="module")
def fitted():
    samples = NEAR.sample(200, 0, torch.cdouble)
    options = {"ls": {}, "lmmse": {}, "mixture": {"components": 5, "rank": 2}}
    return {name: make_estimator(name, **given).fit(samples) for name, given in options.items()}


def independent(count, seed, variance=1.0):
    values = complex_normal(np.random.default_rng(seed), (count, 7, 2, 3)) * math.sqrt(variance)
    return CascadedChannels(*map(torch.from_numpy, (values[:, 0], values[:, 1:])))


def squared_error(estimate, channels):
    return (estimate.cascade - channels.cascaded().cascade).abs().square().mean().item()


def dense_posterior(estimator, seen):
    """The mean and covariance of one flattened table, from each component's full covariance."""
    unit, turn, shares, bases, covariance, levels, direct = (x.numpy() for x in estimator.prior())
    rows, columns = bases.shape[-2:]
    back = unit * np.kron(np.eye(rows), turn.conj())
    probes, y = np.kron(seen.probes.numpy(), np.eye(columns)), seen.responses.numpy().ravel()
    logs, means, seconds = [], [], []
    for k, (mean, *directions) in enumerate(bases.reshape(*bases.shape[:2], -1)):
        own = np.kron(covariance, np.diag(levels[k])) + sum(
            np.outer(w, w.conj()) for w in directions
        )
        own[:columns, :columns] += np.diag(direct[k])
        mean, own = back @ mean, back @ own @ back.conj().T
        total = probes @ own @ probes.conj().T + float(seen.variance) * np.eye(len(y))
        miss, gain = y - probes @ mean, own @ probes.conj().T @ np.linalg.inv(total)
        fit = (miss.conj() @ np.linalg.solve(total, miss)).real
        logs.append(np.log(shares[k]) - np.linalg.slogdet(total)[1] - fit)
        means.append(mean + gain @ miss)
        seconds.append(own - gain @ probes @ own + np.outer(means[-1], means[-1].conj()))
    chances = np.exp(np.array(logs) - np.logaddexp.reduce(logs))
    mean = chances @ np.array(means)
    return mean, np.tensordot(chances, seconds, 1) - np.outer(mean, mean.conj())


@pytest.mark.parametrize("scenario", KINDS)
def test_exact_responses_give_the_channels_back(scenario):
    channels, patterns = scenario.sample(3, 0, torch.cdouble), random_patterns(8, 6)
    seen = observe(channels, patterns, 0.0)
    torch.testing.assert_close(seen.responses[:, 5], channels.effective(patterns[5]))
    estimate = make_estimator("ls")(seen)
    assert estimate.kind == channels.kind
    torch.testing.assert_close(tuple(estimate), tuple(channels.cascaded()))
    with_prior = make_estimator("lmmse").fit(scenario.sample(40, 1))(seen)
    torch.testing.assert_close(tuple(with_prior), tuple(estimate), atol=1e-4, rtol=0)


def test_the_errors_with_dft_patterns_are_those_of_the_closed_forms():
    power, variance, count = 0.05, 0.6, 9
    channels = independent(1500, 0, power)
    seen = observe(channels, dft_patterns(count, 6), variance, seed=0)
    errors = [
        squared_error(make_estimator(name).fit(independent(3000, 1, power))(seen), channels)
        for name in ("ls", "lmmse")
    ]
    expected = [variance / count, power * variance / (variance + count * power)]
    assert errors == pytest.approx(expected, rel=0.015)


def test_lmmse_is_the_textbook_formula_on_the_samples_moments():
    samples = NEAR.sample(50, 0, torch.cdouble).user(0)
    tables = as_tables(samples).numpy()
    mean = tables.mean(0)
    covariance = np.einsum("snd,smd->nm", tables - mean, (tables - mean).conj()) / (49 * 6)
    seen = observe(NEAR.sample(2, 1, torch.cdouble).user(1), random_patterns(4, 6), 1e-4, seed=0)
    q, y = seen.probes.numpy(), seen.by_link.numpy()
    gain = covariance @ q.conj().T @ np.linalg.inv(q @ covariance @ q.conj().T + 1e-4 * np.eye(4))
    found = as_tables(make_estimator("lmmse").fit(samples)(seen))
    np.testing.assert_allclose(found, mean + gain @ (y - q @ mean), atol=1e-8)


@pytest.mark.parametrize("name", ["lmmse", "mixture"])
def test_the_estimate_and_the_draws_are_the_posteriors(fitted, name):
    link = NEAR.sample(1, 3, torch.cdouble).user(0).select(0)
    seen = observe(link, random_patterns(3, 6), 2e-4, seed=0)
    mean, covariance = dense_posterior(fitted[name], seen)
    np.testing.assert_allclose(as_tables(fitted[name](seen)).flatten(), mean, atol=1e-8)
    draws = as_tables(fitted[name].sample(seen, 20_000)).flatten(1).numpy() - mean
    sizes = np.sqrt(covariance.diagonal().real)
    assert abs(draws.mean(0) / sizes).max() < 0.01
    assert (
        abs((draws.T @ draws.conj() / len(draws) - covariance) / np.outer(sizes, sizes)).max()
        < 0.06
    )


def test_lmmse_is_the_best_linear_estimate_only_for_uncorrelated_antennas():
    def loss_db(scenario, variance):
        samples, channels = (scenario.sample(n, n, torch.cdouble) for n in (3000, 300))
        seen = observe(channels, random_patterns(17, 16), variance, seed=0)
        known, true = (as_tables(x).reshape(-1, 17 * 8).numpy() for x in (samples, channels))
        q, covariance, mean = np.kron(seen.probes, np.eye(8)), np.cov(known.T), known.mean(0)
        total = q @ covariance @ q.conj().T + variance * np.eye(len(q))
        gain = covariance @ q.conj().T @ np.linalg.inv(total)
        best = mean + (seen.by_link.reshape(true.shape).numpy() - q @ mean) @ gain.T
        own = as_tables(make_estimator("lmmse").fit(samples)(seen)).reshape(true.shape).numpy()
        return 20 * math.log10(np.linalg.norm(own - true) / np.linalg.norm(best - true))

    assert loss_db(FarFieldScenario(elements=16), 10**-1.5 / 3) == pytest.approx(1.3, abs=0.3)
    assert loss_db(RicianScenario(8, 1, 16, rician_factor_db=None), 1.0) < 0


@pytest.mark.parametrize("name", ["lmmse", "mixture"])
@pytest.mark.parametrize("columns", [range(6), [0, 0, 1, 1, 2, 2]])  # elements switched in pairs
def test_many_patterns_are_condensed_and_say_the_same(fitted, name, columns, monkeypatch):
    link = NEAR.sample(1, 3, torch.cdouble).user(0).select(0)
    patterns, direction = random_patterns(300, 6)[:, list(columns)], random_patterns(300, 6, 1)

    def estimate(step):
        return as_tables(fitted[name](observe(link, patterns + step * direction, 1e-2, seed=0)))

    with LargestDecomposition() as largest:
        found = estimate(0.0)
        draws = as_tables(fitted[name].sample(observe(link, patterns, 1e-2, seed=0), 1000))
    assert largest.size == 7
    step = torch.tensor(0.0, dtype=torch.double, requires_grad=True)
    (slope,) = torch.autograd.grad(estimate(step).real.sum(), step)
    rise = (estimate(1e-5) - estimate(-1e-5)).real.sum()
    assert slope.item() == pytest.approx(rise.item() / 2e-5, rel=1e-4)
    monkeypatch.setattr("irs_torch.pilots.prior._FEW_PATTERNS", 300)
    torch.testing.assert_close(found, estimate(0.0), atol=1e-8, rtol=0)
    expected = as_tables(fitted[name].sample(observe(link, patterns, 1e-2, seed=0), 1000))
    torch.testing.assert_close(draws.std(0), expected.std(0), rtol=0.15, atol=0)


@pytest.mark.parametrize("name", ["lmmse", "mixture"])
def test_very_many_exact_responses_give_the_channel_back_in_little_memory(fitted, name):
    link = NEAR.sample(1, 3).user(0)
    seen = observe(link, random_patterns(60_000, 6), 0.0)
    with PeakMemory() as memory:
        estimate = fitted[name](seen)
    assert memory.peak < 20 * seen.responses.nbytes
    torch.testing.assert_close(tuple(estimate), tuple(link.cascaded()), atol=1e-5, rtol=0)


def test_matrices_that_cannot_fit_are_refused(monkeypatch):
    samples = RicianScenario(2, 1, 200).sample(130, 0)
    seen = observe(samples.select(0), random_patterns(201, 200), 0.1)
    monkeypatch.setattr(checks, "memory_bytes", lambda _: 2**20)
    with pytest.raises(ValueError, match=r"covariance of 200 elements.*GiB"):
        make_estimator("mixture").fit(samples)
    with pytest.raises(ValueError, match=r"ls on 201 patterns.*GiB"):
        make_estimator("ls")(seen)


def test_the_draws_of_ls_spread_as_its_error_does():
    seen = observe(independent(2, 0), dft_patterns(8, 6), 0.4, seed=0)
    estimator = make_estimator("ls")
    spread = estimator.sample(seen, 2000).cascade - estimator(seen).cascade.unsqueeze(1)
    assert spread.abs().square().mean().item() == pytest.approx(0.4 / 8, rel=0.03)


@pytest.mark.parametrize("carrier", [None, 3.5e9])
def test_the_mixture_finds_where_the_user_is(carrier):
    scenario = FarFieldScenario(transmit_antennas=2, elements=36, carrier=carrier)
    channels, samples = scenario.sample(100, 0), scenario.sample(1000, 1)
    seen = observe(channels, random_patterns(8, 36), 1e-4, seed=0)
    linear, mixed = (
        squared_error(make_estimator(name).fit(samples)(seen), channels)
        for name in ("lmmse", "mixture")
    )
    assert mixed < 0.7 * linear


def test_without_structure_the_mixture_is_lmmse():
    scenario = RicianScenario(3, 2, 16, rician_factor_db=None)
    seen, samples = (
        observe(scenario.sample(4, 0), random_patterns(5, 16), 1.0),
        scenario.sample(1500, 1),
    )
    found = [tuple(make_estimator(name).fit(samples)(seen)) for name in ("lmmse", "mixture")]
    torch.testing.assert_close(*found)


@pytest.mark.parametrize("name", ["ls", "lmmse", "mixture"])
@pytest.mark.parametrize("count", [7, 10])  # DFT rows, and more than Mi + 1, repeat eigenvalues
def test_gradients_match_finite_differences(fitted, name, count):
    channels, direction = NEAR.sample(2, 1, torch.cdouble), random_patterns(count, 6)

    def estimate(step, variance):
        seen = observe(channels, dft_patterns(count, 6) + step * direction, variance / 1e3, seed=0)
        return 100 * fitted[name](seen).effective(direction[0]).sum()

    inputs = [torch.tensor(x, dtype=torch.double, requires_grad=True) for x in (0.0, 1.0)]
    assert torch.autograd.gradcheck(estimate, inputs, atol=1e-4)


@pytest.mark.parametrize("name", ["ls", "lmmse", "mixture"])
def test_a_channel_gets_the_same_alone_and_in_any_batch(fitted, name):
    seen = observe(NEAR.sample(6, 1), random_patterns(7, 6), 1e-3, seed=0)
    grid = seen._replace(responses=seen.responses.unflatten(0, (2, 3)).numpy())
    alone = seen._replace(responses=seen.responses[4])
    for call in (fitted[name], lambda given: fitted[name].sample(given, 4)):
        with torch.inference_mode():
            torch.testing.assert_close(call(grid).cascade[1, 1], call(alone).cascade)
    assert fitted[name](seen._replace(responses=seen.responses[:0])).batch_shape == (0,)


@pytest.mark.parametrize("name", ["lmmse", "mixture"])
def test_the_units_do_not_matter_and_a_blocked_link_stays_zero(name):
    def estimate(unit):
        samples, channels = (
            links._replace(direct=0 * links.direct, to_irs=unit * links.to_irs)
            for links in (NEAR.sample(300, 0), NEAR.sample(3, 1))
        )
        seen = observe(channels, random_patterns(3, 6), 1e-4 * unit**2, seed=0)
        return make_estimator(name).fit(samples)(seen)

    tiny = estimate(2.0**-64)
    torch.testing.assert_close(tiny.cascade * 2.0**64, estimate(1).cascade)
    assert not tiny.direct.any()


@pytest.mark.parametrize("name", ["ls", "lmmse", "mixture"])
def test_it_runs_on_another_device_and_holds_nothing_complex(fitted, name):
    seen = observe(NEAR.sample(2, 1).to("meta"), random_patterns(7, 6), 1e-3)
    assert fitted[name](seen).cascade.is_meta
    assert not any(value.is_complex() for value in fitted[name].state_dict().values())


def test_fitting_never_holds_all_the_cascades():
    samples = RicianScenario(8, 8, 256).sample(600, 0)
    with PeakMemory() as memory:
        make_estimator("mixture", components=8).fit(samples)
    assert memory.peak < 600 * 256 * 64 * 8


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("ls", {"patterns": random_patterns(7, 9)}, r"at least Mi \+ 1 = 10 patterns, got 7"),
        ("ls", {"patterns": random_patterns(7, 6)[:, [0, 1, 2, 1, 4, 5]]}, "element 3"),
        ("lmmse", {"patterns": random_patterns(7, 9)}, "fitted for Mi = 6.* have Mi = 9"),
        ("lmmse", {"responses": torch.ones(7, 3, 2)}, "Mr = 2 and Mt = 3, but"),
        ("lmmse", {"responses": torch.ones(2, 3, 7)}, r"\[..., T = 7, Mr, Mt\]"),
        ("lmmse", {"responses": torch.full((7, 2, 3), math.nan)}, "responses must be finite"),
        ("lmmse", {"variance": -20}, "linear, not dB"),
        ("lmmse", {"variance": [1, 2]}, "one real number"),
        ("lmmse", {"kind": "users"}, "unknown kind"),
    ],
)
def test_bad_observations_are_refused(fitted, name, changes, message):
    seen = Observations(torch.ones(7, 2, 3), random_patterns(7, 6), 0.1)
    with pytest.raises(ValueError, match=message):
        fitted[name](seen._replace(**changes))


@pytest.mark.parametrize(("name", "fewest"), [("lmmse", 16), ("mixture", 128)])
def test_a_prior_needs_enough_samples(name, fewest):
    with pytest.raises(ValueError, match=f"at least {fewest} samples.* got 10"):
        make_estimator(name).fit(NEAR.sample(5, 0))
    with pytest.raises(ValueError, match="no prior yet"):
        make_estimator(name)(observe(NEAR.sample(1, 0), random_patterns(2, 6), 1.0))
    make_estimator(name).fit(NEAR.sample(fewest // 2, 0)).check_prior()
