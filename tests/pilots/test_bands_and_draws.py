"""Pilots on users on a band, and on draws."""

import numpy as np
import pytest
import torch
from bands import antenna_shares, draw, rates, resonators

from irs_torch import hedge, make_estimator, observe, precode

KINDS = ["wideband multi-user", "narrowband draws", "wideband multi-user draws"]
PATTERNS = torch.fft.fft(torch.eye(7, dtype=torch.cdouble))[:, 1:]


@pytest.mark.parametrize("name", ["ls", "lmmse"])
@pytest.mark.parametrize("kind", KINDS)
def test_clean_pilots_give_the_cascade(kind, name):
    channels = draw(kind)
    estimator = make_estimator(name).fit(draw(kind, (40,), seed=1))
    estimate = estimator(observe(channels, PATTERNS, 1e-10, seed=0))
    assert type(estimate) is type(channels.cascaded())
    torch.testing.assert_close(tuple(estimate), tuple(channels.cascaded()), atol=1e-3, rtol=0)


@pytest.mark.parametrize("kind", KINDS)
def test_hedging_keeps_the_power_of_each_draw(kind):
    channels, estimator = draw(kind), make_estimator("ls")
    seen = observe(channels, PATTERNS, 1e-14, seed=0)
    start = precode(estimator(seen), torch.ones(6), 2.0)
    design = hedge(start, estimator.sample(seen, 2), 2.0)
    assert (design.se > start.se).all()
    np.testing.assert_allclose(antenna_shares(channels, design.precoder).sum(-1), 1, rtol=1e-6)
    np.testing.assert_allclose(design.se, rates(channels, *design[:2], 2.0).sum(-1), rtol=1e-5)
    with pytest.raises(ValueError, match="not for DispersiveSurface"):
        hedge(start, estimator.sample(seen, 2), 2.0, surface=resonators())
