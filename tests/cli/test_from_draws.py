"""Design from statistics, users on a band and power limits in `compare` and `sweep`."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

from irs_torch import LeastPower, load_scenario, make_solver, precode, save_channels
from irs_torch.experiments import chunks
from irs_torch.io.configs.files import stored_version

pytestmark = pytest.mark.usefixtures("without_rendering", "scenarios")
DRAWN = {"method": "lbfgs", "from_draws": 3}
COMPARE = "compare --samples 3 --iterations 2 --scenario"
GREEDY = """
from irs_torch import Solution, Solver

class Greedy(Solver):
    channel_kinds = None

    def solve(self, problem):
        found = Solution.at(problem, problem.theta0)
        precoder = found.precoder * 0
        precoder[..., 0, :] = 1
        return found._replace(precoder=precoder)
"""


@pytest.fixture
def scenarios(cli):
    sizes = {"transmit_antennas": 2, "receive_antennas": 1, "elements": 4, "gain_db": [0, 0, 0]}
    Path("one.yaml").write_text(json.dumps(sizes))
    Path("band.yaml").write_text(
        json.dumps(sizes | {"model": "tapped", "users": 2, "subcarriers": 3})
    )


def swept(cli, flags="", status=0, **config):
    usual = {"scenario": "one.yaml", "samples": 3, "parameter": "iterations", "values": [2]}
    Path("s.yaml").write_text(json.dumps(usual | {"methods": [DRAWN]} | config))
    return cli(f"sweep s.yaml {flags}", status)


def held(draws, bits=None, **keywords):
    """The link, its channels, and the θ that a user of the library gets from other draws."""
    link = load_scenario("one.yaml")
    solver = make_solver("lbfgs", iterations=2, bits=bits)
    theta = solver(link.sample_draws(3, draws, 0), link.power, **keywords).theta
    return link, link.sample(3, 0), theta


def held_rate(draws, bits=None):
    link, channels, theta = held(draws, bits)
    gains = (abs(channels.effective(theta).numpy()) ** 2).sum((-2, -1))
    return np.log2(1 + link.power * gains).mean()


@pytest.mark.parametrize(("bits", "most"), [(None, 1), (None, 2), (1, 6)])
def test_theta_is_set_from_other_draws_whatever_the_chunks(cli, monkeypatch, bits, most):
    monkeypatch.setattr(chunks, "MAX_CHUNK", most)
    flags = f"--bits {bits}" if bits else ""
    report = cli.json(f"{COMPARE} one.yaml {flags} --method lbfgs '{json.dumps(DRAWN)}'")
    each, drawn = report["results"]
    assert drawn["se"] == pytest.approx(held_rate(3, bits), rel=1e-4)
    assert drawn["history"] == [drawn["se"]]  # its own history is of the draws that it fitted
    assert (each["knowledge"], each["draws"]) == ("knows each draw", None)
    assert (drawn["knowledge"], drawn["draws"]) == ("statistics only", 3)
    assert report["format_version"] == 4


def test_least_power_is_scored_on_each_channel_by_itself(cli):
    aim = "--objective '{name: least-power, rates: 1}'"
    result = cli(f"{COMPARE} one.yaml {aim} --json --method '{json.dumps(DRAWN)}'")
    link, channels, theta = held(3, objective=LeastPower(1))
    power = precode(channels, theta, link.power, objective=LeastPower(1)).value.numpy()
    assert power == pytest.approx(
        1 / (abs(channels.effective(theta).numpy()) ** 2).sum((1, 2)), 1e-3
    )
    value = json.loads(result.out)["results"][0]["value"]
    assert value == pytest.approx(10 * np.log10(power).mean(), abs=1e-3)
    assert "must meet every target" in result.err


def test_a_sweep_varies_the_draws(cli):
    methods = ["lbfgs", DRAWN | {"from_draws": "swept"}]
    config = {"parameter": "draws", "values": [1, 4], "fixed": {"iterations": 2}}
    printed = swept(cli, methods=methods, **config).out
    assert "lbfgs (knows each draw)" in printed
    assert "lbfgs, n draws (statistics only)" in printed
    rows = list(csv.DictReader(Path("runs/s/s.csv").read_text().splitlines()))[2:]
    assert [float(row["se"]) for row in rows] == pytest.approx([held_rate(1), held_rate(4)], 1e-4)
    assert {row["knowledge"] for row in rows} == {"statistics only"}


def test_a_folder_gets_a_newer_version_with_its_first_design_from_statistics(cli):
    record = Path("runs/s/sweep-record.yaml")
    swept(cli, methods=["lbfgs"])
    assert stored_version(record) < 4
    assert "1 of 2 points are already done" in swept(cli, methods=["lbfgs", DRAWN]).err
    assert stored_version(record) == 4
    assert "1 of 2 points" in swept(cli, methods=[DRAWN, DRAWN | {"from_draws": 2}]).err


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"methods": [DRAWN | {"method": "ao"}]}, "ao, 3 draws: .* solves only narrowband"),
        ({"methods": [DRAWN | {"from_draws": 0}]}, "from_draws must be an integer"),
        ({"methods": [DRAWN | {"from_draws": 10**12}]}, "GiB.*use fewer draws"),
        ({"methods": [DRAWN | {"from_draws": "swept"}]}, "parameter: draws"),
        ({"parameter": "draws"}, "from_draws: swept"),
        ({"fixed": {"nmse_db": -10}}, "unfair"),
        ({"scenario": "band.yaml", "methods": [DRAWN | {"method": "zero-forcing"}]}, "not zero"),
        ({"parameter": "limits", "values": [1, 2], "methods": ["ao"]}, "not made for limits"),
        ({"measure": "history"}, "measure: history"),
        ({"methods": [DRAWN | {"estimator": "ls"}], "fixed": {"pilots": 8}}, "neither pilots"),
        (
            {"surface": {"model": "active", "power_share": 0.1, "noise_over_receiver_db": 0}},
            "passive",
        ),
        (
            {"methods": ["lbfgs"], "fixed": {"limits": 2, "delta": 0.1}, "estimate": "effective"},
            "break the limits",
        ),
    ],
)
def test_a_sweep_refuses_before_it_writes(cli, config, words):
    assert re.search(words, swept(cli, status=2, **config).err)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("c.npz --method '{method: lbfgs, from_draws: 3}'", "needs a scenario"),
        ("c.npz --pilots 8 --method '{method: lbfgs, from_draws: 3}'", "with --pilots"),
        ("c.npz --method '{method: lbfgs, on_surface: lossy}'", "only for sweeps"),
        ("c.npz --limits 2 --method ao", "not made for limits"),
        ("c.npz --limits 2 --pilots 8 --hedge", "ignores the limits"),
        ("c.npz --limits 2 --plugin greedy.py --method greedy:Greedy", "2 times its limit"),
    ],
)
def test_compare_refuses(cli, flags, words):
    save_channels("c.npz", load_scenario("one.yaml").sample(2, 0))
    Path("greedy.py").write_text(GREEDY)
    assert words in cli(f"compare {flags}", 2).err


@pytest.mark.parametrize("flags", ["band.yaml --weights 1,2", "one.yaml --limits 2 --nmse-db -5"])
def test_the_default_methods_are_those_that_fit(cli, flags):
    report = cli.json(f"{COMPARE} {flags}")
    assert [each["method"] for each in report["results"]] == [
        "unfolded",
        "lbfgs",
        "random",
        "no-irs",
    ]
    assert report["format_version"] == 4
