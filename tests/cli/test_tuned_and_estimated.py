import re
from pathlib import Path

import pytest

from irs_torch import ADMMAPG, load_scenario, search_constants
from irs_torch.experiments import chunks

SMALL = "--scenario small --samples 6"


@pytest.mark.usefixtures("without_rendering")
def test_the_commands_run_the_constants_that_they_report(cli, monkeypatch):
    scenario = load_scenario("small")
    tau, rho, _ = search_constants(scenario.sample(32, seed=1), 10.0, iterations=3)
    expected = ADMMAPG(3, tau, rho)(scenario.sample(6, seed=0), 10.0).se.mean().item()
    monkeypatch.setattr(chunks, "MAX_CHUNK", 4)
    flags = f"{SMALL} --method admm-apg-tuned --iterations 3"
    (result,) = cli.json(f"compare {flags}")["results"]
    assert [result[key] for key in ("se", "tau", "rho")] == pytest.approx([expected, tau, rho])
    solved = cli.json(f"solve {flags}")
    assert (solved["se"]["mean"], solved["settings"]["tau"]) == pytest.approx((expected, tau))
    Path("s.yaml").write_text(
        "{scenario: small, samples: 6, parameter: iterations, values: [3], "
        "methods: [admm-apg-tuned]}"
    )
    printed = cli("sweep s.yaml")
    assert f"tau = {tau:g} and rho = {rho:g}" in printed.err
    assert cli.json("sweep s.yaml")[0]["se"] == pytest.approx(expected)


def test_a_search_on_the_solved_file_says_so(cli, channels):
    printed = cli("solve in.npz --method admm-apg-tuned --iterations 2 --bits 2")
    assert re.search("tau = .* on 5 of the file's own channels", printed.err)
    refusal = cli("compare --scenario multi-user --method admm-apg-tuned", status=2)
    assert "solves only narrowband and wideband" in refusal.err


def test_compare_with_estimates_agrees_with_a_sweep(cli):
    report = cli.json(f"compare {SMALL} --method unfolded no-irs --nmse-db -5 --seed 3")
    Path("s.yaml").write_text(
        "{scenario: small, samples: 6, seed: 3, parameter: nmse_db, values: [-5], "
        "methods: [unfolded, no-irs]}"
    )
    swept = [row["se"] for row in cli.json("sweep s.yaml")]
    assert [each["se"] for each in report["results"]] == pytest.approx(swept)
    assert report["settings"]["nmse_db"] == -5
    # The solver's own history is of the estimates, and would promise too much.
    unfolded = report["results"][0]
    assert (unfolded["iterations"], unfolded["history"]) == (10, [pytest.approx(swept[0])])
    assert "NMSE = -5 dB" in cli(f"compare {SMALL} --method no-irs --nmse-db -5").out
    assert "nmse-db" in cli(f"compare {SMALL} --nmse-db nan", status=2).err


@pytest.mark.usefixtures("without_rendering")
def test_two_depths_of_one_method_need_no_labels(cli):
    Path("s.yaml").write_text(
        "{scenario: small, samples: 2, parameter: snr_db, values: [0], "
        "methods: [unfolded, {method: unfolded, iterations: 3}]}"
    )
    labels = [row["method"] for row in cli.json("sweep s.yaml")]
    assert labels == ["unfolded", "unfolded, iterations=3"]
