from pathlib import Path

import pytest
import torch
import yaml

from irs_torch import LossySurface, load_channels, load_scenario, make_solver
from irs_torch.io.configs.files import write_config
from irs_torch.io.solution_files import load_solution

pytestmark = pytest.mark.usefixtures("without_rendering")
SMALL = {"transmit_antennas": 3, "receive_antennas": 2, "elements": 6, "subcarriers": 4}
BAND = ["admm-apg", "unfolded", "lbfgs", "ao", "middle-subcarrier", "random", "no-irs"]


@pytest.fixture
def band(cli):
    """Three wideband channels, also in band.npz."""
    shipped = Path(__file__).parents[2] / "configs/scenarios/wideband.yaml"
    Path("band.yaml").write_text(yaml.safe_dump(yaml.safe_load(shipped.read_text("utf-8")) | SMALL))
    cli("generate --scenario band.yaml --samples 3 --out band.npz")
    return load_channels("band.npz")


def table(second="-0.7,0.2"):
    Path("diode.csv").write_text(f"real,imag\n0.9,0.1\n{second}\n")


def sweep(**changes):
    keys = {"parameter": "elements", "values": [6], "methods": ["unfolded"], "samples": 3}
    given = {name: value for name, value in (keys | changes).items() if value is not None}
    write_config("mine.yaml", given, overwrite=True)
    return "sweep mine.yaml"


def test_every_command_gives_the_librarys_rate_on_a_lossy_wideband_link(cli, band):
    scenario = load_scenario("band.yaml")
    expected = make_solver("unfolded")(band, scenario.power, surface=LossySurface())
    flags = f"--method unfolded --surface lossy --snr-db {scenario.snr_db}"
    rates = [
        cli.json(f"solve band.npz {flags} --out out.npz")["se"]["mean"],
        cli.json(f"compare --scenario band.yaml --samples 3 {flags}")["results"][0]["se"],
        cli.json(sweep(scenario="band.yaml", surface="lossy", fixed={"same_direct": False}))[0][
            "se"
        ],
    ]
    assert rates == pytest.approx([expected.se.mean().item()] * 3, rel=1e-5)
    torch.testing.assert_close(load_solution("out.npz").solution.precoder, expected.precoder)
    assert "3 channels, F = 4, Mt = 3" in cli(f"solve band.npz {flags}").out


@pytest.mark.usefixtures("band")
def test_default_methods_fit_the_channels(cli):
    results = cli.json("compare band.npz --iterations 2")["results"]
    assert [result["method"] for result in results] == BAND
    rows = cli.json(sweep(scenario="band.yaml", methods=None, fixed={"iterations": 2}))
    assert [row["method"] for row in rows if row["method"] != "admm-apg-best"] == BAND


@pytest.mark.usefixtures("band", "channels")
def test_a_named_method_that_does_not_fit_is_refused_before_any_work(cli):
    for command in (
        "compare band.npz --method unfolded pgm --bits 1",
        "solve in.npz --method pgm --surface lossy --out runs/out.npz",
        sweep(scenario="band.yaml", methods=["unfolded", "pgm"]),
    ):
        assert "pgm: PGM" in cli(command, status=2).err
    assert not Path("runs").exists()


@pytest.mark.usefixtures("band")
def test_rounding_to_states_is_no_iteration_and_draws_no_remark(cli):
    table()
    flags = "band.npz --surface diode.csv --iterations 3 --method"
    results = cli.json(f"compare {flags} lbfgs middle-subcarrier")["results"]
    assert [(r["iterations"], len(r["history"])) for r in results] == [(3, 5), (0, 2)]
    assert cli.json(f"solve {flags} lbfgs")["remarks"] == []


def test_a_history_of_best_iterates_ends_with_the_rounded_rate(cli):
    table()
    keys = {"surface": "diode.csv", "methods": [{"method": "admm-apg", "keep_best": True}]}
    (final,) = cli.json(sweep(**keys))
    history = cli.json(sweep(**keys, measure="history") + " --overwrite")
    assert history[-1]["se"] == pytest.approx(final["se"], rel=1e-5)


@pytest.mark.usefixtures("channels")
def test_codes_index_the_surfaces_own_grid(cli):
    cli("solve in.npz --method unfolded --surface lossy --bits 2 --out out.npz")
    saved = load_solution("out.npz")
    states = LossySurface().on_grid(2).coefficients(saved.codes)
    torch.testing.assert_close(states.cfloat(), saved.solution.theta)


def test_a_surfaces_file_enters_the_record(cli):
    table()
    cli(sweep(surface="diode.csv", parameter="snr_db"))
    assert "format_version: 4" in Path("runs/mine/sweep-record.yaml").read_text()  # it is rounded
    assert "already done" in cli("sweep mine.yaml").err
    table("-0.5,0.2")
    assert "surface changed" in cli("sweep mine.yaml", status=2).err


@pytest.mark.usefixtures("band")
@pytest.mark.parametrize("estimate", ["links", "effective"])
def test_estimation_error_on_wideband_channels(cli, estimate):
    (exact,) = cli.json(sweep(scenario="band.yaml", parameter="subcarriers", values=[4]))
    keys = {"scenario": "band.yaml", "parameter": "nmse_db", "values": [-100, 5]}
    slight, large = cli.json(sweep(**keys, estimate=estimate) + " --overwrite")
    assert slight["se"] == pytest.approx(exact["se"], rel=1e-3)
    assert large["se"] < 0.95 * exact["se"]
