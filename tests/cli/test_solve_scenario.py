"""`solve_scenario` gives what the command does."""

from pathlib import Path

import pytest
from torch.testing import assert_close

import irs_torch as irs
from irs_torch.io.solution_files import load_solution

STREET = "{model: geometric, elements: 16, transmit_antennas: 2}"


@pytest.mark.parametrize(
    ("scenario", "method", "surface"),
    [
        ("published-users", "unfolded", "{model: ideal}"),
        ("small", "random", "{model: lossy}"),
        ("street.yaml", "unfolded", "{model: active, power_share: 0.5, noise_dbm: -90}"),
    ],
)
def test_it_agrees_with_the_command(cli, scenario, method, surface):
    Path("street.yaml").write_text(STREET)
    Path("surface.yaml").write_text(surface)
    flags = f"--method {method} --surface surface.yaml --samples 3 --seed 5"
    cli(f"solve --scenario {scenario} {flags} --out design.npz")
    design = irs.solve_scenario(scenario, method, samples=3, seed=5, surface="surface.yaml")
    assert_close(design.se, load_solution("design.npz").solution.se, rtol=1e-3, atol=0)


def test_the_rate_is_the_sum_under_the_scenarios_weights():
    scenario = irs.MultiUserScenario(3, 1, 4, users=2, weights=(0.1, 0.3), snr_db=3)
    design = irs.solve_scenario(scenario, irs.make_solver("no-irs"), samples=3)
    rates = irs.user_rates(scenario.sample(3, 0), design.theta, design.precoder, 10**0.3)
    assert_close(design.se, 0.1 * rates[:, 0] + 0.3 * rates[:, 1])


def test_an_export_without_its_surface_warns(tmp_path):
    path = tmp_path / "a.safetensors"
    irs.save_pretrained(path, irs.ADMMAPG(1), surface=irs.LossySurface())
    with pytest.warns(UserWarning, match="the lossy surface"):
        ideal = irs.solve_scenario("small", path, samples=2)
    assert (irs.solve_scenario("small", path, samples=2, surface="lossy").se < ideal.se).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((irs.RicianScenario(2, 2, 2).sample(1, 0),), "call the solver on them"),
        (("small", irs.ADMMAPG), "solver must be"),
        (("small", "lbfg"), "did you mean 'lbfgs'"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        irs.solve_scenario(*arguments)
