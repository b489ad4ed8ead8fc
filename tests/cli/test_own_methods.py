"""Any method on any channels, and the paired differences that rank them."""

import csv
from pathlib import Path

import pytest
import scipy.stats

from irs_torch import (
    ADMMAPG,
    RicianScenario,
    eigen,
    load_scenario,
    make_solver,
    save_channels,
    save_pretrained,
)
from irs_torch.experiments import evaluation
from irs_torch.io.configs.files import write_config

PLUGIN = """
from irs_torch import Solution, Solver
class Mirror(Solver):
    def solve(self, problem):
        return Solution.at(problem, problem.theta0)
"""
MINE = RicianScenario(3, 2, 6).sample(8, seed=5)


@pytest.fixture(autouse=True)
def _own_files(cli):
    Path("own.py").write_text(PLUGIN)
    save_channels("mine.mat", MINE)


def paired(first, second):
    test = scipy.stats.ttest_rel(first.double().numpy(), second.double().numpy())
    low, high = test.confidence_interval()
    return pytest.approx([(low + high) / 2, (high - low) / 2], rel=1e-3)


def sweep(**changes):
    keys = {
        "file": "mine.mat",
        "parameter": "power_dbm",
        "values": [0, 10],
        "fixed": {"noise_dbm": 0},
        "methods": ["own:Mirror", "no-irs"],
    }
    write_config("s.yaml", keys | changes, overwrite=True)
    return "sweep s.yaml --plugin own.py"


def test_a_plugin_on_a_file_in_every_command(cli):
    mirror, bare = ADMMAPG(0, backend="torch")(MINE, 10.0).se, make_solver("no-irs")(MINE, 10.0).se
    solved = cli.json("solve --method own:Mirror --plugin own.py mine.mat")
    assert solved["se"]["mean"] == pytest.approx(mirror.mean().item(), rel=1e-5)
    report = cli.json("compare --plugin own.py --method own:Mirror no-irs mine.mat")
    best, other = report["results"]
    assert (report["best"], best["difference"], best["difference_ci95"]) == ("own:Mirror", 0, 0)
    assert [other["difference"], other["difference_ci95"]] == paired(bare, mirror)
    assert "Difference from the best" in cli(sweep()).out
    *_, row = csv.DictReader(Path("runs/s/s.csv").read_text().splitlines())
    assert [float(row["difference"]), float(row["difference_ci95"])] == paired(bare, mirror)
    assert row["samples"] == "8"


@pytest.mark.usefixtures("without_rendering")
def test_a_sweep_follows_the_contents_of_its_file(cli):
    cli(sweep())
    Path("mine.mat").rename("moved.mat")
    assert "4 of 4 points" in cli(sweep(file={"path": "moved.mat"})).err
    save_channels("mine.mat", MINE.map(lambda link: 2 * link))
    assert "file changed" in cli(sweep(), status=2).err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenario": "small"}, "remove one"),
        ({"parameter": "elements"}, "choose from snr_db"),
        ({"fixed": {}}, "both power_dbm and noise_dbm"),
        ({"file": {"direct": "Hd"}}, "needs a path"),
        ({"file": {"path": "mine.mat", "drect": "Hd"}}, "did you mean 'direct'"),
        ({"file": {"path": "mine.mat", "direct": 3}}, "must be text"),
        ({"samples": 9}, "at most 8"),
        ({"methods": ["lbgfs"]}, "did you mean 'lbfgs'"),
    ],
)
def test_a_refusal_names_the_config(cli, changes, message):
    error = cli(sweep(**changes), status=2).err
    assert "irs-torch: s.yaml: " in error
    assert message in error


def test_solve_draws_a_scenario_at_its_own_level(cli):
    scenario = load_scenario("low-snr")
    expected = make_solver("random", seed=2)(scenario.sample(3, 2), scenario.power).se.mean()
    solved = cli.json("solve --scenario low-snr --samples 3 --seed 2 --method random --out a.npz")
    assert solved["se"]["mean"] == pytest.approx(expected.item(), rel=1e-5)
    assert "--scenario" in cli("solve", status=2).err


@pytest.mark.usefixtures("without_rendering")
@pytest.mark.parametrize("name", ["admm-apg-best", "unfolded", "runs/k2", "LBFGS"])
def test_every_command_knows_the_same_names(cli, name):
    save_pretrained("runs/k2/solver.safetensors", ADMMAPG(2))
    solved = cli.json(f"solve mine.mat --method {name} --iterations 2")["se"]["mean"]
    (swept,) = cli.json(sweep(methods=[name], values=[10], fixed={"noise_dbm": 0, "iterations": 2}))
    assert swept["se"] == pytest.approx(solved, rel=1e-4)
    shown = cli(f"inspect {name}").out
    assert "  iterations: " in shown
    assert "{" not in shown


def test_against_time_is_made_of_real_calls(cli):
    flags = "--method pgm no-irs --iterations 6 --against-time --out out"
    pgm, bare = (each["against_time"] for each in cli.json(f"compare mine.mat {flags}")["results"])
    assert [[run["iterations"] for run in runs] for runs in (pgm, bare)] == [[1, 2, 5, 6], [0]]
    expected = make_solver("pgm", iterations=2)(MINE, 10.0).se.mean().item()
    assert pgm[1]["se"] == pytest.approx(expected, rel=1e-5)
    assert Path("out/time.png").is_file()


@pytest.mark.parametrize("samples", [1, 200])
def test_compiling_is_not_solving_time(cli, samples, monkeypatch):
    compiled = set()

    def compile_for_each_size(matrices):
        compiled.add(matrices.shape[:-2].numel() >= 128)

    # On this clock, only compiling takes time.
    monkeypatch.setattr(evaluation, "perf_counter", lambda: len(compiled))
    eigen.FASTER_EIGH.insert(0, compile_for_each_size)
    try:
        solved = cli.json(f"solve --scenario small --samples {samples} --method random")
    finally:
        eigen.FASTER_EIGH.remove(compile_for_each_size)
    assert (compiled, solved["seconds"]) == ({False, True}, 0)
