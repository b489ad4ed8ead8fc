"""Links from received powers alone, and how far a fit can be trusted."""

from itertools import product

import numpy as np
import pytest
import torch
import yaml

from irs_torch import (
    Observations,
    RicianScenario,
    TabulatedSurface,
    make_estimator,
    make_solver,
    observe,
    random_patterns,
)
from irs_torch.cli import main
from irs_torch.pilots.trust import assess

ELEMENTS = 12
pytestmark = pytest.mark.usefixtures("without_a_graph")


def links(direct_db=-100.0, count=4, elements=ELEMENTS, **options):
    """At a real path loss. The surface brings −100 dB at random phases."""
    gains = (direct_db, -50, -50 - 10 * np.log10(elements))
    scenario = RicianScenario(1, 1, elements, gain_db=gains, **options)
    return scenario.sample(count, seed=0, dtype=torch.cdouble)


def gains(channels, theta):
    direct, to_irs, from_irs = (link.numpy() for link in channels)
    return abs(direct[:, 0] + (from_irs[:, 0] * to_irs[..., 0]) @ np.asarray(theta).T) ** 2


@pytest.mark.parametrize(
    ("direct_db", "states", "options"),
    [
        (-np.inf, [1, -1], {}),
        (-100.0, [0.9, -0.6 + 0.3j], {}),
        (-90.0, [1, -1], {}),
        (-100.0, [1, -1], {"rician_factor_db": 200.0, "steering": "unit-modulus"}),
    ],
)
def test_the_design_is_near_the_best_of_all_settings(direct_db, states, options):
    channels, surface = links(direct_db, **options), TabulatedSurface(states)
    patterns = random_patterns(8 * ELEMENTS, ELEMENTS, surface=surface)
    estimate = make_estimator("power")(observe(channels, patterns, 0, seed=0).powers(0.5, seed=0))
    every = np.array(list(product(states, repeat=ELEMENTS)), complex)
    chosen = estimate.effective(torch.from_numpy(every)[:, None]).abs().argmax(0).flatten()
    true = gains(channels, every)
    assert (10 * np.log10(true.max(-1) / true[range(4), chosen])).mean() < 0.3


def test_exact_powers_give_the_link_up_to_one_phase_however_many_there_are():
    channels = links()
    for count in (6 * ELEMENTS, 3000):
        seen = observe(channels, random_patterns(count, ELEMENTS), 0, seed=0).powers(seed=0)
        unseen = random_patterns(50, ELEMENTS, seed=1)
        found = make_estimator("power")(seen).effective(unseen[:, None]).abs().square()
        np.testing.assert_allclose(
            found[..., 0, 0].T, gains(channels, unseen), rtol=1e-3, atol=1e-14
        )


@pytest.mark.parametrize("bits", [1, 2])
def test_the_sample_means_design_is_each_elements_best_state_on_average(bits):
    patterns = random_patterns(100, ELEMENTS, bits=bits)
    seen, solver = (
        observe(links(-85.0), patterns, 0, seed=0).powers(0.5, 0),
        make_solver("lbfgs", bits=bits, iterations=20),
    )
    codes, powers = solver.codes(patterns).numpy(), seen.responses[..., 0, 0].numpy()
    means = [[powers[:, column == code].mean(-1) for code in range(2**bits)] for column in codes.T]
    theta = solver(make_estimator("sample-mean")(seen), 1e10).theta
    np.testing.assert_array_equal(solver.codes(theta), np.argmax(means, 1).T)


def test_no_power_at_all_gives_no_link():
    seen = Observations(torch.zeros(20, 1, 1), random_patterns(20, 3, bits=1), 0)
    assert not any(
        link.any() for name in ("power", "sample-mean") for link in make_estimator(name)(seen)
    )


@pytest.mark.parametrize(
    ("name", "responses", "message"),
    [
        ("power", torch.full((20, 1, 1), -60.0), "convert dBm"),
        ("power", torch.full((20, 1, 1), 1j), "squared magnitude"),
        ("power", torch.ones(20, 2, 1), "one antenna at each end"),
        ("sample-mean", torch.ones(20, 1, 1), "at most 64 states"),
    ],
)
def test_what_is_not_a_power_is_refused(name, responses, message):
    with pytest.raises(ValueError, match=message):
        make_estimator(name)(Observations(responses, random_patterns(20, 4), 0))


@pytest.mark.parametrize("name", ["power", "ls"])
def test_trust_tells_a_good_fit_from_drift_disorder_and_too_few(name):
    def trust(count=240, change=lambda responses: responses):
        seen = observe(links(count=1), random_patterns(count, ELEMENTS, bits=1), 1e-13, seed=0)
        seen = seen._replace(responses=change(seen.responses))
        return assess(make_estimator(name), seen.powers(0.3, 0) if name == "power" else seen)

    good, slope = trust(), torch.linspace(0, 1, 240).view(-1, 1, 1)
    assert (good.doubts, good.held_out) == ([], 72)
    assert good.explained > 0.95
    assert good.error_db < 0.5
    (doubt,) = trust(change=lambda responses: responses * 10 ** (2 * slope / 20)).doubts
    assert float(doubt.split("about ")[1].split()[0]) == pytest.approx(2, abs=0.4)
    assert "unexplained" in trust(change=lambda responses: responses.roll(1, 1)).doubts[-1]
    if name == "ls":
        (doubt,) = trust(change=lambda responses: responses * (0.5j * slope).exp()).doubts
        assert float(doubt.split(" and ")[1].split("°")[0]) == pytest.approx(29, abs=4)
        assert trust(ELEMENTS + 1).explained is None
    else:
        assert "measure at least 48" in trust(30).doubts[0]


@pytest.mark.usefixtures("in_an_empty_folder")
def test_a_sweep_varies_the_number_of_powers(tmp_path, capsys):
    methods = [{"method": "unfolded", "estimator": name} for name in ("power", "sample-mean")]
    fixed = {"transmit_antennas": 1, "receive_antennas": 1, "elements": 8, "bits": 1}
    fixed |= {"pilot_snr_db": 60, "meter_noise_db": 0.5}
    config = {"scenario": "small", "parameter": "pilots", "values": [8, 64], "samples": 8}
    (tmp_path / "s.yaml").write_text(
        yaml.dump(config | {"fixed": fixed, "methods": ["unfolded", *methods]})
    )
    assert main(["sweep", "s.yaml", "--json"]) == 0
    rows = yaml.safe_load(capsys.readouterr().out)
    known, power, usual = (
        [row["se"] for row in rows if row["method"] == label]
        for label in dict.fromkeys(row["method"] for row in rows)
    )
    assert max(power[0], usual[1]) < power[1] == pytest.approx(known[1], rel=0.01)
