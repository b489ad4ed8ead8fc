"""The commands and their files, on the channels of several users."""

import json
from pathlib import Path

import pytest
import torch

from irs_torch import load_channels, load_scenario, make_solver, registry, user_rates
from irs_torch.io.readers import read_variables
from irs_torch.io.solution_files import load_solution, save_solution

SCENARIO = (
    "{model: multi-user, users: 2, transmit_antennas: 3, receive_antennas: 1, elements: 4, "
    "weights: [1, 3]}"
)


@pytest.fixture
def links(cli):
    Path("two.yaml").write_text(SCENARIO)
    return load_scenario("two.yaml").sample(3, seed=0)


def sweep(**keys):
    config = {"scenario": "two.yaml", "parameter": "snr_db", "values": [10], "samples": 3}
    Path("s.yaml").write_text(json.dumps(config | {"methods": ["unfolded"]} | keys))
    return "sweep s.yaml"


@pytest.mark.parametrize("given", [None, [2, 0.5]])
def test_compare_and_sweep_use_the_scenarios_weights_unless_given_others(cli, links, given):
    expected = make_solver("unfolded")(links, 10.0, weights=given or [1, 3])
    flag = "--weights 2,0.5" if given else ""
    report = cli.json(f"compare --scenario two.yaml --samples 3 --method unfolded {flag}")
    (result,), (row,) = report["results"], cli.json(sweep(weights=given))
    assert [result["se"], row["se"]] == pytest.approx([expected.se.mean().item()] * 2, rel=1e-5)
    assert result["iterations"] == expected.history.shape[-1] - 1
    assert report["settings"]["weights"] == (given or [1, 3])


def test_compare_picks_the_methods_that_fit(cli, links):
    report = cli.json(
        "compare --scenario two.yaml --samples 2 --iterations 2 --surface lossy --bits 2"
    )
    methods = [result["method"] for result in report["results"]]
    assert methods == ["unfolded", "lbfgs", "wmmse", "random", "no-irs"]


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_solve_shows_and_writes_each_users_rate(cli, links, suffix):
    made = cli(f"generate --scenario two.yaml --samples 3 --out h.{suffix}")
    assert "--weights 1,3" in made.out
    read = load_channels(f"h.{suffix}")
    assert read.kind == "multi-user"
    assert all(map(torch.equal, read, links))
    report = cli.json(f"solve h.{suffix} --weights 1,2 --iterations 3 --out x.{suffix}")
    saved = load_solution(f"x.{suffix}")
    rates = user_rates(links, *saved.solution[:2], 10.0).double()
    torch.testing.assert_close(saved.user_rates, rates)
    torch.testing.assert_close((saved.weights * rates).sum(-1).float(), saved.solution.se)
    assert [user["mean"] for user in report["users"]] == pytest.approx(rates.mean(0).tolist())
    assert saved.kind == "multi-user"
    for name in "hx":
        assert read_variables(Path(f"{name}.{suffix}"), 1).arrays["format_version"].array == 2


def test_weights_that_do_not_fit_a_solution_are_not_saved(links):
    solver = make_solver("unfolded")
    with pytest.raises(ValueError, match=r"shape \[3, 2\]"):
        save_solution("x.npz", solver(links, 1.0), settings={}, weights=[1.0])
    with pytest.raises(ValueError, match="for several users"):
        save_solution("x.npz", solver(links.user(0), 1.0), settings={}, weights=[1.0])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--scenario two.yaml --weights 1,2,3", "each of the 2 users"),
        ("--scenario two.yaml --weights 1,nan", "finite"),
        ("--scenario two.yaml --weights 1;2", "such as 1,2,1,1"),
        ("--scenario small --weights 1", "has one"),
        ("--scenario wideband --weights 1,2", "weights are for several users"),
    ],
)
def test_bad_weights_are_refused(cli, links, flags, message):
    assert message in cli(f"compare {flags}", status=2).err
    assert not Path("runs").exists()


def test_weights_for_a_file_read_as_one_user_suggest_naming_the_axis(cli):
    cli("generate --scenario small --samples 2 --out one.mat")
    assert "name that axis `user`" in cli("solve one.mat --weights 1,2", status=2).err


def test_estimation_error_enters_only_in_the_links(cli, links):
    keys = {"parameter": "nmse_db", "values": [-60, 0]}
    assert "use `estimate: links`" in cli(sweep(**keys, estimate="effective"), status=2).err
    assert not Path("runs").exists()
    good, poor = cli.json(sweep(**keys))
    assert poor["se"] < 0.8 * good["se"]


def test_a_sweep_is_not_resumed_with_another_multi_user_schedule(cli, links, monkeypatch):
    def retrained(**options):
        solver = registry.load_unfolded(**options)
        solver.for_kind("multi-user").tau = 1.234
        return solver

    with monkeypatch.context() as patch:
        patch.setitem(registry.SOLVERS, "unfolded", retrained)
        cli(sweep())
    assert "different sweep" in cli(sweep(), status=2).err


@pytest.mark.parametrize("method", ["wmmse", "lbfgs"])
def test_a_comparison_with_wmmse_says_that_it_does_not_choose_users(cli, links, method):
    compare = f"compare --scenario two.yaml --samples 2 --iterations 2 --method {method}"
    for command in (compare, sweep(methods=[method], fixed={"iterations": 2})):
        assert ("does not choose whom to serve" in cli(command).err) == (method == "wmmse")
