"""Each baseline for one user, at its default settings, against bounds that share none of its code.

A weak baseline would inflate every gain that is measured over it.
"""

from functools import cache, partial

import numpy as np
import pytest
from numpy_bounds import (
    Link,
    aligned_gain,
    best_found,
    best_of_all,
    capacity,
    each_link,
    lossy_curve,
    path_gain,
    unit_circle,
)

from irs_torch import (
    GeometricScenario,
    LossySurface,
    RicianScenario,
    TabulatedSurface,
    TappedScenario,
    make_solver,
)

pytestmark = pytest.mark.usefixtures("without_a_graph")

ON_THE_RATE = ["lbfgs", "ao", "pgm"]
ON_THE_PATH_GAIN = ["spgm", "ladmm", "dsm", "rgd-net"]
NARROWBAND = [*ON_THE_RATE, *ON_THE_PATH_GAIN, "wmmse"]
BLOCKED = (-np.inf, 0, 0)
SIGHT = {"rician_factor_db": 200, "steering": "unit-modulus"}
STREET = GeometricScenario(transmit_antennas=4, receive_antennas=2, elements=9)
SETTINGS = {
    "one antenna": (RicianScenario(1, 1, 12), 0.01),
    "line of sight": (RicianScenario(4, 2, 12, gain_db=BLOCKED, **SIGHT), 0.001),
    "high SNR": (RicianScenario(3, 2, 10), 100.0),
    "low SNR": (RicianScenario(4, 4, 10), 1e-5),
    "blocked": (RicianScenario(3, 2, 10, gain_db=BLOCKED), 0.01),
    "street": (STREET, STREET.power),
    "tiny": (RicianScenario(2, 2, 5), 0.1),
    "wideband": (TappedScenario(2, 2, 5, subcarriers=4), 1.0),
}
TABLE = np.array([0.9, 0.5 * np.exp(2.4j), 0.7 * np.exp(-1.5j)])
# By name: the surface, the bits, and the coefficients that an element can take.
SURFACES = {
    "ideal": (None, None, unit_circle),
    "lossy": (LossySurface(), None, lossy_curve),
    "table": (TabulatedSurface(TABLE), None, TABLE),
    "one bit": (None, 1, np.array([1, -1])),
    "lossy, two bits": (LossySurface(), 2, lossy_curve(np.pi / 2 * np.arange(4))),
}


@cache
def drawn(setting, samples=6):
    scenario, power = SETTINGS[setting]
    channels = scenario.sample(samples, seed=0)
    return channels, each_link(channels), power


def designed(name, setting, surface="ideal", samples=6):
    """Each θ and its rate, once it is shown to be feasible and to have the rate reported."""
    (channels, links, power), (model, bits, allowed) = drawn(setting, samples), SURFACES[surface]
    solution = make_solver(name, bits=bits)(channels, power, surface=model)
    thetas = solution.theta.numpy().astype(complex)
    if name == "no-irs":
        assert not thetas.any()
    else:
        nearest = allowed(np.angle(thetas))[..., None] if callable(allowed) else allowed
        assert abs(thetas[..., None] - nearest).min(-1).max() < 1e-4
    rates = np.array([capacity(x.at(theta), power) for x, theta in zip(links, thetas, strict=True)])
    np.testing.assert_allclose(solution.se, rates, rtol=1e-4)
    return thetas, rates


@cache
def best_rates(setting, surface="ideal"):
    (_, links, power), allowed = drawn(setting), SURFACES[surface][2]
    if callable(allowed):
        return np.array([best_found(x, partial(capacity, power=power), allowed) for x in links])
    return np.array([best_of_all(x, allowed, power) for x in links])


@cache
def best_gains(setting):
    return np.array([best_found(link, path_gain) for link in drawn(setting)[1]])


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("setting", ["tiny", "wideband"])
def test_no_irs_has_the_capacity_of_the_direct_link(setting, surface):
    _, links, power = drawn(setting)
    direct = [capacity(link.direct, power) for link in links]
    np.testing.assert_allclose(designed("no-irs", setting, surface)[1], direct)


def test_random_bits_are_uniform_on_a_lossy_surface():
    thetas, _ = designed("random", "tiny", "lossy, two bits", 300)
    shares = np.isclose(thetas[..., None], SURFACES["lossy, two bits"][2], atol=1e-4).mean((0, 1))
    np.testing.assert_allclose(shares, 1 / 4, atol=0.04)


def test_wmmse_passes_random_controls_on_a_lossy_surface():
    wmmse, chance = (designed(name, "high SNR", "lossy", 24)[1] for name in ("wmmse", "random"))
    assert wmmse.mean() > chance.mean()


@pytest.mark.parametrize("surface", ["ideal", "lossy", "table", "one bit"])
@pytest.mark.parametrize("setting", ["tiny", "wideband"])
def test_random_has_the_mean_capacity_of_uniform_controls(setting, surface):
    (_, links, power), allowed = drawn(setting, 300), SURFACES[surface][2]
    states = allowed(np.linspace(0, 2 * np.pi, 360, False)) if callable(allowed) else allowed
    picks = np.random.default_rng(0).choice(states, (len(links), links[0].elements))
    expected = [capacity(link.at(theta), power) for link, theta in zip(links, picks, strict=True)]
    gaps = designed("random", setting, surface, 300)[1] - expected
    assert abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(len(gaps))


@pytest.mark.parametrize("name", NARROWBAND)
@pytest.mark.parametrize("setting", ["one antenna", "line of sight"])
def test_links_of_rank_one_reach_the_closed_form(setting, name):
    _, links, power = drawn(setting)
    shares = designed(name, setting)[1] / [np.log2(1 + power * aligned_gain(x)) for x in links]
    assert 0.98 < shares.min() <= shares.max() < 1 + 1e-5


@pytest.mark.parametrize(
    ("setting", "name"),
    [
        *((s, n) for s in ("high SNR", "low SNR", "blocked", "street") for n in ON_THE_RATE),
        # The published method is slow at high SNR; docs/results.md says by how much.
        *((s, "wmmse") for s in ("low SNR", "blocked")),
        ("wideband", "lbfgs"),
    ],
)
def test_the_rate_is_that_of_an_independent_optimiser(setting, name):
    assert designed(name, setting)[1].mean() > 0.98 * best_rates(setting).mean()


@pytest.mark.parametrize("name", ON_THE_PATH_GAIN)
@pytest.mark.parametrize("setting", ["high SNR", "blocked", "street"])
def test_the_path_gain_is_that_of_an_independent_optimiser(setting, name):
    pairs = zip(drawn(setting)[1], designed(name, setting)[0], strict=True)
    gains = [path_gain(link.at(theta)) for link, theta in pairs]
    assert np.mean(gains / best_gains(setting)) > 0.98


@pytest.mark.parametrize(
    ("setting", "name"),
    [
        ("tiny", "lbfgs"),
        ("tiny", "ao"),
        ("blocked", "wmmse"),
        ("wideband", "lbfgs"),
        ("wideband", "ao"),
    ],
)
def test_so_is_the_rate_on_a_lossy_surface(setting, name):
    assert designed(name, setting, "lossy")[1].mean() > 0.97 * best_rates(setting, "lossy").mean()


@pytest.mark.parametrize(
    ("setting", "surface", "name"),
    [
        *(("tiny", s, n) for s in ("table", "one bit") for n in NARROWBAND),
        *(("tiny", "lossy, two bits", n) for n in ("lbfgs", "ao", "wmmse")),
        *(
            ("wideband", s, n)
            for s in ("table", "one bit", "lossy, two bits")
            for n in ("lbfgs", "middle-subcarrier")
        ),
    ],
)
def test_discrete_states_come_near_an_exhaustive_search(setting, surface, name):
    shares = designed(name, setting, surface)[1] / best_rates(setting, surface)
    assert shares.mean() > 0.97
    assert shares.max() < 1 + 1e-5


@pytest.mark.parametrize("surface", ["ideal", "lossy"])
def test_the_middle_subcarrier_gets_its_own_best_rate(surface):
    _, links, power = drawn("wideband")
    rate, shares = partial(capacity, power=power), []
    for link, theta in zip(
        links, designed("middle-subcarrier", "wideband", surface)[0], strict=True
    ):
        middle = Link(*(part[len(part) // 2, None] for part in link))
        shares.append(rate(middle.at(theta)) / best_found(middle, rate, SURFACES[surface][2]))
    assert np.mean(shares) > 0.97
