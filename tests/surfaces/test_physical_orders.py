"""The orders that physics sets among results. `train/check_physics.py` runs many more settings."""

import check_physics
import numpy as np
import pytest
import torch
from numpy_physics import passivity_bound
from quick_solvers import short

from irs_torch import ConnectedSurface, RicianScenario, make_solver


@pytest.mark.parametrize("check", check_physics.CHECKS.values())
@pytest.mark.parametrize("index", range(6))  # each kind of link, in both precisions
def test_the_orders_hold_on_random_settings(index, check):
    solver = short("lbfgs", 6) if index in (0, 4) else short("unfolded", 2)
    assert list(check(check_physics.Trial(7, index, solver))) == []


@torch.no_grad()
def test_a_fully_connected_surface_reaches_the_bound_with_single_antennas():
    channels, surface = RicianScenario(1, 1, 8).sample(3, 0, torch.cdouble), ConnectedSurface(8)
    found = make_solver("lbfgs")(channels, 2.0, surface=surface)
    links = zip(*(link.numpy() for link in channels), strict=True)
    bounds = [passivity_bound(surface, "narrowband", each, 2.0) for each in links]
    np.testing.assert_allclose(found.se, bounds, rtol=1e-6)
