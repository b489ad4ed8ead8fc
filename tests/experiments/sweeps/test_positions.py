"""Sweeps over a position, or one of its coordinates."""

import csv
import math
from pathlib import Path

import pytest
import torch
from sweep_samples import config

from irs_torch.experiments.sweeps.axes import axis_of
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.experiments.sweeps.run import SweepRun
from irs_torch.io.configs.files import stored_version

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
SMALL = {"elements": 4, "transmit_antennas": 1, "receive_antennas": 1}


def sweep_of(parameter, values, scenario="geometric", **fixed):
    keys = {"scenario": scenario, "methods": ["no-irs"], "samples": 5, "fixed": SMALL | fixed}
    return load_sweep(config(parameter=parameter, values=values, **keys))


def test_the_direct_link_follows_the_path_loss_with_the_same_fading():
    sweep = sweep_of("user_position.x", [10, 40], user_position=[0, 0, 10], blockage_db=0)
    job = SweepRun(sweep, "out")
    list(job.steps())
    near, far = (2 ** job.folder.read(i, 0).rates - 1 for i in range(2))
    torch.testing.assert_close(near / far, torch.full_like(near, 4**3), rtol=1e-4, atol=0)
    assert len(near.unique()) == 5
    assert axis_of(sweep).label == "Position x of the user (m)"
    assert stored_version(Path("out/sweep-record.yaml")) == 4


def test_whole_points_resume_and_are_drawn_along_their_path(monkeypatch):
    monkeypatch.setattr("irs_torch.experiments.sweeps.report.plot_curves", lambda *_, **__: None)
    points = [[30, 0, 1], [33, 4, 1], [33, 6, 1]]
    list(SweepRun(sweep_of("user_position", points[1:]), "out").steps())
    job = SweepRun(sweep := sweep_of("user_position", points), "out")
    assert job.pending() == [(0, [0])]
    job.finish()
    with Path("out/sweep.csv").open() as file:
        assert [float(row["user_position.y"]) for row in csv.DictReader(file)] == [0, 4, 6]
    assert axis_of(sweep).places == [0, 5, 7]
    assert axis_of(sweep_of("user_position", points[1:])) == ("Position y of the user", "m", [4, 6])


@pytest.mark.parametrize(
    ("scenario", "parameter", "value", "key", "expected"),
    [
        ("geometric", "surface_position.z", 2, "surface_position", [30, 20, 2]),
        ("geometric", "transmitter_position", [1, 2, 3], "transmitter_position", [1, 2, 3]),
        ("geometric", "user_position.x", 20, "user_area", [[10, 0, 1.5], [30, 14, 1.5]]),
        ("geometric", "user_area", [0, 0, 1], "user_area", [[-10, -7, 1], [10, 7, 1]]),
        ("two-sided", "user_position.y", 0, "user_position", [2.5, -2.5, 2.5, -2.5]),
        ("two-sided", "user_position.1.y", 9, "user_position", [2, 9, 2, -3]),
        ("two-sided", "user_position.0", [9, 8, 7], "user_position", [8, -3, 2, -3]),
    ],
)
def test_what_moves(scenario, parameter, value, key, expected):
    sweep = sweep_of(parameter, [value], scenario)
    found = torch.tensor(getattr(sweep.point(sweep.values[0]).scenario, key))
    assert (found[:, 1] if scenario == "two-sided" else found).tolist() == expected


def test_a_coordinate_may_be_fixed():
    sweep = sweep_of("power_dbm", [0], **{"surface_position.z": 2, "surface_position.x": 9})
    assert sweep.point(0).scenario.surface_position == (9, 20, 2)


@pytest.mark.parametrize(
    ("arguments", "fixed", "message"),
    [
        (("user_position", [1, 2]), {}, "write `parameter: user_position.x`"),
        (("user_position.w", [1]), {}, "write user_position.x, .y or .z"),
        (("user_positon.x", [1]), {}, "did you mean 'user_position.x'"),
        (("user_position.x", [1], "paper"), {}, "needs a scenario with `model: geometric`"),
        (("user_position.4.x", [1], "two-sided"), {}, "lists 4, which count from 0"),
        (("user_position", [[1, 2, 3]], "two-sided"), {}, "has several"),
        (("user_position", [[1, 2, math.inf]]), {}, "must be a finite number"),
        (("user_position.y", [0, 50]), {}, "at user_position.y = 50: .*behind"),
        (("user_position", [[1, 2, 3]]), {"user_position.z": 1}, "remove user_position.z"),
    ],
)
def test_refusals(arguments, fixed, message):
    with pytest.raises(ValueError, match=message):
        sweep_of(*arguments, **fixed)
