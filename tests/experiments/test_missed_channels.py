"""A channel that misses its targets is counted, and never helps the method that missed it."""

import math

import pytest
import torch

from irs_torch import LeastPower
from irs_torch.experiments.results import Score, Table
from irs_torch.experiments.statistics import finite_interval, mean_interval
from irs_torch.reports.measures import Measure

POWER, INF = Measure.of(LeastPower(1), 1.0, None), math.inf


def table(**values):
    return Table.of(Score.of(k, torch.tensor(x), measure=POWER) for k, x in values.items())


def test_a_method_that_misses_more_is_not_the_best_for_its_lower_mean():
    scores = table(lucky=[1.0, INF, INF], sound=[2.0, 8.0, 9.0], poor=[3.0, 9.0, 9.0])
    assert scores.best.method == "sound"
    assert scores["lucky"].missed == 2
    assert scores["lucky"].difference(scores.best)[0] == -1


def test_methods_that_miss_equally_many_are_ranked_where_both_reach():
    scores = table(easy=[1.0, 6.0, INF], hard=[INF, 5.0, 9.0])
    assert scores["easy"].mean < scores["hard"].mean
    assert scores.best.method == "hard"


def test_a_block_may_be_missed_whole():
    score = Score("method", measure=POWER)
    for history in ([[INF, INF]], [[INF, 2.0], [7.0, 4.0]], [[INF, INF]]):
        score.add(torch.tensor(history)[:, -1], torch.tensor(history))
    assert (score.count, score.missed, score.mean.item()) == (4, 2, 3)
    start, end = score.curve().mean
    assert math.isnan(start)
    assert end == 3


def test_missed_channels_leave_the_others_in_their_own_groups():
    samples = torch.tensor([1.0, INF, 2.0, INF, 5.0, 7.0, 4.0, 9.0, INF])
    found, expected = finite_interval(samples, 3), mean_interval(samples[samples < INF], 2)
    assert [part.item() for part in found] == pytest.approx([part.item() for part in expected])
