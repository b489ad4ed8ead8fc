"""The zero-forcing baseline."""

import numpy as np
import pytest
import torch
from links import draw, true_rates
from quick_solvers import short
from scipy.optimize import minimize

from irs_torch import ActiveSurface, LeastPower, LossySurface, make_solver

pytestmark = pytest.mark.usefixtures("without_a_graph")


@pytest.mark.parametrize(
    ("receive", "options"), [(1, {"bits": 2}), (2, {}), (1, {"surface": LossySurface()})]
)
@pytest.mark.parametrize("objective", [None, "min-rate"])
def test_no_user_hears_another(objective, receive, options):
    channels = draw("multi-user", transmit=6, receive=receive)
    solver = short("zero-forcing", 4, bits=options.get("bits"))
    found = solver(channels, 5.0, surface=options.get("surface"), objective=objective)
    heard = torch.einsum("burt,bjts->bujrs", channels.effective(found.theta), found.precoder)
    assert (heard.abs().amax((-2, -1)) * (1 - torch.eye(3))).max() < 1e-8
    np.testing.assert_allclose(found.se, true_rates(channels, *found[:2], 5.0).sum(-1))
    np.testing.assert_allclose(found.power, 5.0)


def test_its_power_is_the_least_that_scipy_finds_for_zero_forcing():
    channels = draw("multi-user", (), transmit=4, receive=1)
    direct, to_irs, from_irs = (link.numpy().squeeze() for link in channels)

    def power(phases):  # for an SINR of 3
        rows = direct + from_irs * np.exp(1j * phases) @ to_irs
        return 3 * np.trace(np.linalg.inv(rows @ rows.conj().T)).real

    starts = np.random.default_rng(0).uniform(0, 6, (4, 6))
    least = min(minimize(power, start).fun for start in starts)
    found = make_solver("zero-forcing", iterations=40, restarts=1)(
        channels, 100.0, objective=LeastPower(2)
    )
    assert found.value.item() == pytest.approx(power(found.theta.angle().numpy()), rel=1e-5)
    assert found.value.item() <= 1.001 * least


def test_users_that_cannot_be_told_apart_get_a_true_rate_within_the_power():
    channels = draw("multi-user", transmit=4, receive=1)
    channels = channels._replace(
        direct=channels.direct[:, [0, 0, 2]], from_irs=channels.from_irs[:, [0, 0, 2]]
    )
    found = short("zero-forcing")(channels, 5.0)
    np.testing.assert_allclose(found.se, true_rates(channels, *found[:2], 5.0).sum(-1))
    assert (found.power <= 5 * (1 + 1e-6)).all()


@pytest.mark.parametrize(
    ("transmit", "surface", "cause"),
    [(2, None, "for each of the 3 streams"), (3, ActiveSurface(1, 1), "takes no ActiveSurface")],
)
def test_what_it_cannot_do_is_refused(transmit, surface, cause):
    with pytest.raises(ValueError, match=cause):
        short("zero-forcing")(
            draw("multi-user", transmit=transmit, receive=1), 1.0, surface=surface
        )
