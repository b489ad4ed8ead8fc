import numpy as np
import pytest
from shared_data import DATA, needs_data

from irs_torch import FarFieldScenario, load_scenario


def test_the_links_are_the_published_formulas():
    assert load_scenario("pilots") == FarFieldScenario()
    user, station, n = np.array([12.0, -7.0, -20.0]), np.array([100.0, -100.0, 0.0]), np.arange(100)
    direct, to_irs, from_irs = FarFieldScenario().mean_links(user[None])

    def hop(point):
        _, y, z = point / (length := np.linalg.norm(point))
        power = 10 ** ((50 - 30 - 22 * np.log10(length)) / 10)
        return np.sqrt(power * 10 / 11) * np.exp(1j * np.pi * (n % 10 * y + n // 10 * z))

    along = np.exp(-1j * np.pi * np.arange(8) / np.sqrt(2))
    np.testing.assert_allclose(to_irs[0], np.outer(hop(station).conj(), along))
    np.testing.assert_allclose(from_irs[0].ravel(), hop(user))
    np.testing.assert_allclose(from_irs[1].item() ** 2, abs(hop(user)[0]) ** 2 / 10)
    loss = 32.6 + 36.7 * np.log10(np.linalg.norm(user - station))
    np.testing.assert_allclose(direct[1].item() ** 2, 10 ** ((100 - loss) / 10))
    assert not direct[0].any()


@needs_data
def test_the_authors_channels_scatter_around_our_lines_of_sight():
    theirs, scenario = np.load(DATA / "references" / "pilots.npz"), load_scenario("pilots")
    means, ours = scenario.mean_links(theirs["user_positions"]), scenario.sample(400, 0)
    for name, (sight, spread) in zip(ours._fields, means, strict=True):
        assert np.mean(abs((theirs[name] - sight) / spread) ** 2) == pytest.approx(1, abs=0.04)
        power = getattr(ours, name).abs().square().mean().item()
        assert power == pytest.approx(np.mean(abs(theirs[name]) ** 2), rel=0.12)
    assert scenario.power == pytest.approx(theirs["power"])


def test_a_carrier_spreads_the_phase_of_the_line_of_sight():
    plain, turned = (
        FarFieldScenario(carrier=carrier).sample(200, 0).from_irs[..., 0].sgn().mean().abs()
        for carrier in (None, 3.5e9)
    )
    assert plain > 0.9 > 0.15 > turned


def test_users_at_the_surface_are_refused():
    with pytest.raises(ValueError, match="a metre apart"):
        FarFieldScenario(user_area=((-5, -5, 0), (5, 5, 0)))
