"""The outage probability and the CDF."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.stats import binomtest
from sweep_samples import config

from irs_torch.experiments.results import Score
from irs_torch.experiments.statistics import share_interval
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.experiments.sweeps.run import SweepRun
from irs_torch.reports.measures import Measure

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


@pytest.mark.parametrize("hits", [0, 1, 17, 40])
def test_the_interval_is_that_of_clopper_and_pearson(hits):
    found = share_interval(torch.arange(40) < hits)
    assert found == pytest.approx((hits, hits / 40, *binomtest(hits, 40).proportion_ci()))


@pytest.mark.parametrize("hits", [0, 3, 20])
def test_copies_of_a_sample_count_once(hits):
    once = torch.arange(20) < hits
    assert share_interval(once.repeat_interleave(8), 8)[1:] == pytest.approx(
        share_interval(once)[1:]
    )


def test_groups_that_do_not_differ_cost_nothing():
    hits = torch.arange(160) % 8 == 0
    assert share_interval(hits, 8) == share_interval(hits)


def test_a_missed_channel_is_in_outage_in_either_direction():
    values = torch.tensor([1.0, 2, 2, 3, math.nan])
    rate, power = (Score.of("a", values, 1, Measure(lower_is_better=x)) for x in (False, True))
    assert [score.outage(2.5).hits for score in (rate, power)] == [4, 2]
    assert [score.outage(2).hits for score in (rate, power)] == [2, 2]
    assert rate.cdf()[1:3] == ([1, 1, 2, 3], [0.2, 0.4, 0.8, 1])
    assert power.cdf()[1:3] == ([1, 1, 2, 3], [0, 0.2, 0.6, 0.8])
    assert power.percentiles([0, 50, 95]) == [1, 2, math.inf]


def test_rayleigh_outage_and_cdf_come_from_the_stored_points(monkeypatch):
    figures = []
    monkeypatch.setattr(
        "irs_torch.reports.plots.save_figure", lambda x, *_, **__: figures.append(x)
    )
    link = {"elements": 1, "transmit_antennas": 1, "receive_antennas": 1}
    keys = {"parameter": "snr_db", "values": [0, 10, 80], "methods": ["no-irs"], "samples": 2000}
    keys["fixed"] = link | {"gain_db": 0, "rician_factor_db": -math.inf}
    list(SweepRun(load_sweep(config(**keys)), "out").steps())

    def redrawn(**changes):
        job = SweepRun(load_sweep(config(**keys, **changes)), "out")
        assert not job.pending()
        job.finish()
        with Path("out/sweep.csv").open() as file:
            return [
                {k: float(row[k]) for k in row if k != "method"} for row in csv.DictReader(file)
            ]

    outages = redrawn(measure="outage", threshold=1)
    for row in outages:
        assert row["outage_low"] < -math.expm1(-(10 ** (-row["snr_db"] / 10))) < row["outage_high"]
    (line, dotted), (bars,) = figures[-1].axes[0].lines, figures[-1].axes[0].collections
    assert math.isnan(line.get_ydata()[-1])
    assert dotted.get_ydata()[-1] < np.nanmin(line.get_ydata())
    assert bars.get_segments()[-1][1].tolist() == [80, pytest.approx(1 - 0.025 ** (1 / 2000))]
    under = [r["cdf"] for r in redrawn(measure="cdf") if r["snr_db"] == 10 and r["se"] < 1]
    assert under[-1] == outages[1]["outage"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"measure": "outage"}, "needs a threshold on the SE, in bit/s/Hz"),
        ({"measure": "outage", "objective": {"name": "least-power", "rates": 1}}, "min-rate"),
        ({"measure": "time", "threshold": 1}, "has no threshold"),
        ({"measure": "outage", "threshold": [1, 2]}, "threshold must be a finite number"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ValueError, match=message):
        load_sweep(config(**keys))
