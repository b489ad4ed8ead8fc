"""The commands carry an objective, with its unit, its direction and the channels that it misses."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from irs_torch import LeastPower, load_scenario, make_solver, solve_scenario
from irs_torch.io.configs.files import stored_version
from irs_torch.io.configs.objectives import load_objective
from irs_torch.io.solution_files import load_solution

pytestmark = pytest.mark.usefixtures("without_rendering", "scenarios")
USERS = "--scenario users.yaml --samples 6 --iterations 1"
DBM = "--power-dbm 20 --noise-dbm 10"
POWER = "--objective '{name: least-power, rates: 3}'"
PLUGIN = "def steep(r):\n    return r.sqrt().sum(-1)\n"


@pytest.fixture
def scenarios(cli):
    sizes = {"transmit_antennas": 2, "receive_antennas": 1, "elements": 4, "gain_db": [0, 0, 0]}
    Path("one.yaml").write_text(json.dumps(sizes | {"rician_factor_db": -30}))
    Path("users.yaml").write_text(json.dumps(sizes | {"model": "multi-user", "users": 2}))


def direct_power(rate, samples=6):
    """The least power over the noise without a surface, which has a formula for one antenna."""
    direct = load_scenario("one.yaml").sample(samples, 0).direct.numpy().astype(complex)
    return (2**rate - 1) / (abs(direct) ** 2).sum((-2, -1))


def swept(cli, flags="", status=0, **config):
    usual = {"scenario": "one.yaml", "samples": 6, "methods": ["no-irs"]}
    Path("s.yaml").write_text(json.dumps(usual | config))
    return cli(f"sweep s.yaml {flags}", status)


@pytest.mark.parametrize("name", ["s.npz", "s.mat"])
def test_solve_shows_dbm_and_saves_watts(cli, name):
    flags = "--scenario one.yaml --samples 6 --iterations 1 --power-dbm 50 --noise-dbm 10"
    report = cli.json(f"solve {flags} {POWER} --out {name} --plot s.png")
    assert report["objective"]["unit"] == "dBm"
    assert report["settings"]["method"] == "lbfgs"
    expected = 10 * np.log10(direct_power(3)) + 10
    assert report["value_no_irs"]["mean"] == pytest.approx(expected.mean(), abs=2e-3)
    assert report["se"]["mean"] == pytest.approx(3, abs=1e-3)

    saved = load_solution(name)
    assert load_objective(saved.objective) == LeastPower(3)
    dbm = 10 * np.log10(saved.solution.value.numpy()) + saved.settings["power_unit_dbm"]
    assert dbm.mean() == pytest.approx(report["value"]["mean"], abs=1e-4)
    assert saved.solution.power.numpy() == pytest.approx(saved.solution.value.numpy(), rel=1e-5)
    if name == "s.npz":
        assert np.load(name)["format_version"] == 4


def test_efficiency_is_per_joule_only_where_the_watts_are_known(cli):
    flags = "solve --scenario one.yaml --samples 1 --iterations 1 --objective"
    known = cli.json(f"{flags} '{{name: energy-efficiency, circuit_power_dbm: 20}}' {DBM}")
    watts = 10 ** (known["power"]["mean"] / 10) / 1e3 + 0.1
    assert known["objective"]["unit"] == "bit/J/Hz"
    assert known["value"]["mean"] == pytest.approx(known["se"]["mean"] / watts, rel=1e-4)
    ratio = cli.json(f"{flags} '{{name: energy-efficiency, circuit_power_over_noise_db: 10}}'")
    assert "J" not in ratio["objective"]["unit"]
    assert ratio["value"]["mean"] == pytest.approx(known["value"]["mean"] / 100, rel=1e-3)

    Path("far.yaml").write_text("{model: geometric, elements: 4, noise_dbm: -94}")
    flags = flags.replace("one.yaml", "far.yaml")
    far = cli.json(f"{flags} '{{name: energy-efficiency, circuit_power_dbm: 20}}'")
    watts = 10 ** (far["power"]["mean"] / 10) / 1e3 + 0.1
    assert far["value"]["mean"] == pytest.approx(far["se"]["mean"] / watts, rel=1e-4)


def test_compare_counts_the_missed_channels_and_keeps_their_mean_apart(cli):
    needed = direct_power(3)
    cap = np.sort(needed)[2:4].mean()
    flags = f"--scenario one.yaml --samples 6 --iterations 2 --snr-db {10 * np.log10(cap)}"
    printed = cli(f"compare {flags} {POWER} --out c")
    assert "3 of 6" in printed.out
    assert "†" in printed.out
    assert "near zero" not in printed.err
    report = json.loads(Path("c/results.json").read_text(), parse_constant=pytest.fail)
    results = {result["method"]: result for result in report["results"]}
    assert list(results) == ["unfolded", "lbfgs", "random", "no-irs"]
    assert report["format_version"] == 4
    bare, best = results["no-irs"], results[report["best"]]
    assert (bare["value"], bare["missed"]) == (None, 3)
    reached = 10 * np.log10(needed[needed < cap])
    assert bare["value_where_reached"] == pytest.approx(reached.mean(), abs=2e-3)
    assert bare["difference"] > 0
    assert best["value"] == min(each["value"] for each in results.values() if not each["missed"])
    assert best["history"][-1] == pytest.approx(best["value"])
    tags = EventAccumulator("c/tensorboard/no-irs").Reload().Tags()["scalars"]
    assert {tag.partition("iteration")[2] for tag in tags} == {"_missed", "_where_reached"}


def test_targets_that_no_method_reaches_have_no_best(cli):
    aim = "--objective '{name: least-power, rates: 40}'"
    printed = cli(f"compare --scenario one.yaml --samples 2 --method no-irs random {aim} --json")
    assert json.loads(printed.out)["best"] is None
    assert "misses the targets in 2 of 2 channels" in printed.err


def test_a_design_on_estimates_is_scored_on_the_true_channels(cli):
    flags = f"{USERS} --method unfolded --objective min-rate --nmse-db -5"
    solved, saved = cli.json(f"solve {flags} --out s.npz"), np.load("s.npz")
    assert saved["value"] == pytest.approx(saved["user_rates"].min(-1), rel=1e-4)
    assert saved["history"][:, 0] == pytest.approx(saved["value"])
    assert saved["se"] == pytest.approx(saved["user_rates"].sum(-1), rel=1e-4)
    (compared,) = cli.json(f"compare {flags}")["results"]
    for mean in (solved["value"]["mean"], compared["value"]):
        assert mean == pytest.approx(saved["value"].mean(), rel=1e-5)


def test_a_sweep_varies_the_target_and_resumes(cli):
    config = {"objective": "least-power", "parameter": "objective.rates", "values": [1, 4, 30]}
    printed = swept(cli, **config).out
    assert "Channels that miss their targets" in printed
    assert swept(cli, **config).out == printed
    assert stored_version(Path("runs/s/sweep-record.yaml")) == 4
    rows = list(csv.DictReader(Path("runs/s/s.csv").read_text("utf-8").splitlines()))
    misses = [(direct_power(rate) > 10).sum() for rate in config["values"]]
    assert [int(row["missed"]) for row in rows] == misses
    assert misses[0] == 0 < misses[1] < misses[2] == 6
    assert [bool(row["value"]) for row in rows] == [True, False, False]
    expected = 10 * np.log10(direct_power(1)).mean()
    assert float(rows[0]["value"]) == pytest.approx(expected, abs=2e-3)


def test_a_sweep_notices_an_edited_objective(cli):
    Path("aims.py").write_text(PLUGIN)
    config = {"objective": "aims:steep", "parameter": "snr_db", "values": [10]}
    (row,) = json.loads(swept(cli, "--plugin aims.py --json", **config).out)
    assert row["value"] == pytest.approx(np.sqrt(np.log2(1 + 10 / direct_power(1))).mean(), 1e-4)
    Path("aims.py").write_text(PLUGIN.replace("sqrt", "log"))
    assert "objective changed" in swept(cli, "--plugin aims.py", 2, **config).err


def test_the_sum_rate_by_name_is_the_default(cli):
    flags = "solve --scenario one.yaml --samples 2 --method lbfgs --iterations 1"
    named, usual = cli.json(f"{flags} --objective sum-rate"), cli.json(flags)
    assert named | {"seconds": 0} == usual | {"seconds": 0}


def test_solve_scenario_gives_the_value_and_the_power():
    solver, aim = make_solver("no-irs"), {"name": "least-power", "rates": 1}
    design = solve_scenario("one.yaml", solver, samples=6, objective=aim)
    for found in (design.value, design.power):
        assert found.numpy() == pytest.approx(direct_power(1), rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("least-power", "{name: least-power, rates: 2}"),
        ("'{name: least-power, rates: -1}'", "must not be negative"),
        ("'{name: secrecy, eavesdroppers: [2]}'", "eavesdropper 2 does not exist"),
        ("'{name: energy-efficiency, circuit_power: 1}'", "carries its unit"),
        ("'{name: energy-efficiency, circuit_power_dbm: 1}'", "only a ratio"),
        ("'{name: min-rate, rates: 1}'", "takes no settings"),
        ("'{name:min-rate}'", "a space after each colon"),
        ("absent.yaml", "does not exist"),
        ("unloaded:f", "--plugin unloaded.py"),
        ("min-rate --method wmmse", "not made for the objective"),
        ("min-rate --pilots 10 --hedge", "expected sum rate"),
    ],
)
def test_a_bad_objective_is_refused_before_anything_is_written(cli, flags, message):
    assert message in cli(f"compare {USERS} --objective {flags}", status=2).err
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"parameter": "objective.rates"}, "needs an objective"),
        ({"parameter": "delta", "estimate": "effective", "objective": "min-rate"}, "water-fills"),
        ({"parameter": "snr_db", "objective": ["min-rate"]}, "objective must be"),
    ],
)
def test_a_sweep_refuses_what_does_not_suit_its_objective(cli, config, message):
    assert message in swept(cli, status=2, values=[0.1], **config).err
    assert not Path("runs").exists()
