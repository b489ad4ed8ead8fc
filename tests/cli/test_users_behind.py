"""The commands, with users on both sides of the surface."""

from pathlib import Path

import pytest

from irs_torch import StarSurface, load_scenario, make_solver, solve_scenario
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.experiments.sweeps.run import SweepRun
from irs_torch.io.configs.files import write_config
from irs_torch.io.solution_files import load_solution

pytestmark = pytest.mark.usefixtures("without_rendering")
LINK = "--scenario two-sided --samples 2 --method unfolded"
STAR = {"method": "unfolded", "label": "star", "on_surface": {"model": "star"}}


def sweep(**changes):
    keys = {"scenario": "two-sided", "parameter": "power_dbm", "values": [30], "samples": 8}
    write_config("sides.yaml", keys | changes, overwrite=True)
    return "sides.yaml"


def test_a_sweep_shows_the_gain_of_star(cli):
    given = STAR | {"label": "given", "on_surface": {"model": "star", "sides": [0, 0, 1, 1]}}
    rows = cli.json(f"sweep {sweep(methods=[STAR, given, 'unfolded'])} --out out")
    star, with_sides, reflecting = (row["se"] for row in rows)
    assert star == with_sides == pytest.approx(28.8, abs=0.8)
    assert reflecting == pytest.approx(19.9, abs=0.5)
    assert "format_version: 4" in Path("out/sweep-record.yaml").read_text()


def test_the_sides_follow_a_swept_orientation(cli):
    keys = {"parameter": "surface_orientation_deg", "values": [180, 110]}
    swept = load_sweep(sweep(surface="star", methods=["unfolded"], **keys))
    assert [swept.point(x).surface.sides for x in swept.values] == [(0, 0, 1, 1), (0, 1, 0, 1)]


def test_star_points_from_before_the_rear_links_are_outdated(cli, monkeypatch):
    config = sweep(methods=[STAR, "random"], samples=2)
    with monkeypatch.context() as earlier:
        earlier.setattr("irs_torch.experiments.sweeps.folder.SweepFolder._revision", lambda *_: 4)
        list(SweepRun(load_sweep(config), "out").steps())
    star, other = cli.json(f"sweep {config} --out out")
    assert "behind" in star["outdated"]
    assert not other["outdated"]


def test_solve_and_compare_draw_the_links_that_suit_the_surface(cli):
    scenario, star = load_scenario("two-sided"), StarSurface([0, 0, 1, 1])
    channels = scenario.for_surface(star).sample(2, 0)
    expected = make_solver("unfolded")(channels, scenario.power, surface=star).se.mean().item()
    solved = cli.json(f"solve {LINK} --surface star --out star.npz")
    assert solved["se"]["mean"] == pytest.approx(expected, rel=1e-3)
    assert load_solution("star.npz").surface == star
    assert f"{solved['se']['mean']:.3f}" in cli(f"compare {LINK} --surface star").out
    cli(f"solve {LINK} --surface lossy --out lossy.npz")
    assert load_solution("lossy.npz").user_rates[:, 2:].max() < 0.5


def test_solve_scenario_draws_them_too():
    star, ordinary = (solve_scenario("two-sided", samples=2, surface=s) for s in ("star", None))
    assert star.se.mean() > ordinary.se.mean() + 7
    with pytest.raises(ValueError, match="positions give"):
        solve_scenario("two-sided", surface=StarSurface([1, 1, 0, 0]))


def test_wrong_or_unknown_sides_are_refused(cli):
    Path("s.yaml").write_text("{model: star, sides: [0, 1, 1, 1]}")
    assert "positions give [0, 0, 1, 1]" in cli(f"solve {LINK} --surface s.yaml", 2).err
    assert "geometric scenario" in cli("solve --scenario multi-user --surface star", 2).err


def test_pilots_serve_the_users_in_front_of_an_ordinary_surface(cli):
    keys = {"parameter": "pilots", "values": [20], "fixed": {"elements": 4, "pilot_snr_db": 150}}
    methods = [{"method": "unfolded", "estimator": "ls", "patterns": "dft"}, "unfolded"]
    estimated, known = cli.json(f"sweep {sweep(methods=methods, **keys)} --out out")
    assert estimated["se"] == pytest.approx(known["se"], rel=0.02)


def test_a_generated_file_has_no_rear_links_and_says_so(cli):
    assert "STAR" in cli("generate --scenario two-sided --samples 2").err
    assert "STAR" not in cli("generate --scenario geometric --samples 1 --out front.npz").err
    Path("s.yaml").write_text("{model: star, sides: [0, 0, 1, 1]}")
    with pytest.warns(UserWarning, match="from_irs is zero"):
        cli("solve channels.npz --surface s.yaml --method random --snr-db 120")
