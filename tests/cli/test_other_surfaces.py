"""Connected, STAR, coupled, active and users' own surfaces, as the commands and files meet them."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.io import loadmat, savemat

from irs_torch import (
    ActiveSurface,
    ConnectedSurface,
    CoupledSurface,
    RicianScenario,
    StarSurface,
    dipole_impedances,
    load_scenario,
    load_surface,
    make_solver,
    spectral_efficiency,
)
from irs_torch.experiments.evaluation import Conditions, Estimation, evaluate
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.experiments.sweeps.run import SweepRun
from irs_torch.io.configs.surfaces import describe_surface
from irs_torch.io.solution_files import load_solution, save_solution
from irs_torch.reports import designs
from irs_torch.surfaces.coupled import scattering_of
from irs_torch.training import UnfoldingModule

EXAMPLE = Path(__file__).parents[2] / "examples" / "double_reflection.py"
QUICK = "--method lbfgs --iterations 3"
ACTIVE = "model: active, power_over_noise_db: 20, noise_over_receiver_db: 10"
IMPEDANCES = dipole_impedances(2, 4, 0.5)
SURFACES = {
    "model: connected, group_size: 4": ConnectedSurface(4),
    "model: connected, group_size: 1": ConnectedSurface(1),
    "model: star, sides: [1], phases: quadrature": StarSurface([1], "quadrature"),
    "model: coupled, dipoles: {rows: 2, columns: 4, spacing: 0.5}": CoupledSurface(
        scattering_of(IMPEDANCES)
    ),
    ACTIVE: ActiveSurface(100, 10),
}


def write(name, keys):
    Path(name).write_text(f"{{{keys}}}")


def python_rate(channels, surface, power=10.0, noise=1.0):
    solver = make_solver("lbfgs", iterations=3)
    return pytest.approx(solver(channels, power, noise, surface=surface).se.mean().item(), rel=1e-4)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(("keys", "surface"), SURFACES.items())
def test_a_solution_file_says_what_to_program(cli, channels, keys, surface, suffix):
    write("s.yaml", keys)
    facts = cli.json(f"solve in.npz {QUICK} --surface s.yaml --out out.{suffix}")
    assert facts["se"]["mean"] == python_rate(channels, surface)
    saved = load_solution(f"out.{suffix}")
    assert saved.surface == surface == load_surface(describe_surface(surface))
    assert saved.what_to_program == surface.what_to_program
    programmed = surface.coefficients(saved.controls)
    assert programmed.shape == saved.solution.theta.shape
    se = spectral_efficiency(channels, programmed, saved.solution.precoder, 10.0, surface=surface)
    torch.testing.assert_close(se, saved.solution.se, rtol=1e-4, atol=0)
    assert suffix == "mat" or np.load("out.npz")["format_version"] == 3


def test_a_solution_file_holds_no_setting_that_is_not_allowed_and_names_no_file(cli, channels):
    surface = ConnectedSurface(4)
    solution = make_solver("random")(channels, 10.0, surface=surface)
    with pytest.raises(ValueError, match="cannot take"):
        save_solution(
            "a.npz", solution._replace(theta=solution.theta / 2), settings={}, surface=surface
        )
    save_solution("a.npz", solution, settings={}, surface=surface)
    np.savez("s.npz", s=np.zeros((8, 8)))
    named = json.dumps({"model": "coupled", "scattering": "s.npz"})
    np.savez("b.npz", **dict(np.load("a.npz")) | {"surface_json": named})
    with pytest.raises(ValueError, match="not described in full"):
        load_solution("b.npz")


def test_a_matrix_file_holds_scattering_or_impedances(cli):
    scattering = scattering_of(IMPEDANCES, 75)
    savemat("m.mat", {"S": scattering.numpy(), "Z": IMPEDANCES.numpy()})
    for keys in ("scattering: m.mat, variable: S", "impedances: m.mat, variable: Z, z0: 75"):
        write("s.yaml", f"model: coupled, {keys}")
        torch.testing.assert_close(load_surface("s.yaml").scattering, scattering)
    write("s.yaml", "model: coupled, scattering: m.mat, variable: S")
    assert "input" in cli("solve --scenario small --surface s.yaml --out m.mat --overwrite", 2).err


@pytest.mark.parametrize(
    ("keys", "flags", "power"),
    [
        (ACTIVE, "--power-dbm -80 --noise-dbm -90", 10),
        ("model: active, power_dbm: -70, noise_dbm: -80", "--power-dbm -80 --noise-dbm -90", 10),
        ("model: active, power_share: 0.1, noise_over_receiver_db: 10", "--snr-db 30", 900),
    ],
)
def test_an_active_surface_means_the_same_in_any_unit(cli, channels, keys, flags, power):
    write("s.yaml", keys)
    facts = cli.json(f"solve in.npz {QUICK} --surface s.yaml {flags}")
    assert facts["se"]["mean"] == python_rate(channels, ActiveSurface(100, 10), power)


def test_a_geometric_scenario_gives_the_noise_in_dbm(cli):
    write("room.yaml", "model: geometric, elements: 4, power_dbm: 20, noise_dbm: -90")
    write("s.yaml", "model: active, power_dbm: 0, noise_dbm: -80")
    facts = cli.json(f"solve --scenario room.yaml --samples 2 {QUICK} --surface s.yaml")
    channels = load_scenario("room.yaml").sample(2, 0)
    assert facts["se"]["mean"] == python_rate(channels, ActiveSurface(1e-3, 1e-11), 0.1, 1e-12)


@pytest.mark.parametrize(
    ("keys", "flags", "cause"),
    [
        ("model: connected, group_size: 3", "", "must divide the 8 elements"),
        ("model: connected", "", "needs the option 'group_size'"),
        ("model: connected, group_size: 2", "--bits 2", "leave out the bits"),
        ("model: connected, group_size: 2", "--method ao", "use unfolded or lbfgs"),
        ("model: star, sides: [0, 1]", "", "the users number 1"),
        ("model: coupled, real: [[2]], imag: [[0]]", "", "not passive"),
        ("model: coupled, dipoles: {rows: 1, columns: 2, spacing: 1}", "", "is for 2 elements"),
        ("model: coupled, scattering: in.npz", "", "name the square matrix"),
        ("model: active, power: 1, noise: 1", "", "carry their unit"),
        (f"{ACTIVE}, power_share: 0.5", "", "carry their unit"),
        ("model: active, power_share: -0.1, noise_over_receiver_db: 0", "", "above 0"),
        ("model: active, power_dbm: 0, noise_dbm: -90", "", "only a ratio"),
        ("model: 'absent:Mine'", "", "needs --plugin absent.py"),
    ],
)
def test_bad_input_is_refused_in_one_line(cli, channels, keys, flags, cause):
    write("s.yaml", keys)
    (line,) = cli(f"solve in.npz --surface s.yaml {flags}", 2).err.splitlines()
    assert cause in line


def test_a_design_from_estimates_keeps_to_the_budget_on_the_true_channels():
    channels, surface = RicianScenario(3, 2, 8).sample(16, 0), ActiveSurface(10, 0.1)
    solvers, conditions = {"a": make_solver("lbfgs", iterations=3)}, Conditions(10, surface=surface)
    error = Estimation({"nmse_db": -20})
    (trials,) = evaluate(solvers, [channels], conditions, error, warm_up=False)
    theta, precoder, *_ = trials["a"].solution
    reaching = 5 * (channels.to_irs @ precoder).abs().square().sum(-1) + 0.1
    assert (theta.abs().square() * reaching).sum(-1).max().item() == pytest.approx(10, rel=1e-4)
    with pytest.raises(ValueError, match="use `estimate: links`"):
        next(evaluate(solvers, [channels], conditions, Estimation(in_effective=[{"delta": 1}])))


def test_the_plot_puts_the_blocks_side_by_side(cli, channels, monkeypatch):
    drawn = []
    monkeypatch.setattr(designs, "save_figure", lambda figure, *_, **__: drawn.append(figure))
    write("s.yaml", "model: connected, group_size: 4")
    cli(f"solve in.npz {QUICK} --surface s.yaml --out s.npz --plot s.png")
    stored = np.load("s.npz")
    blocks = np.hstack(stored["theta"][stored["se"].argsort()[2]])
    sizes, phases = (axes.images[0].get_array() for axes in drawn[0].axes[1:3])
    np.testing.assert_allclose(sizes * np.exp(1j * phases), blocks, atol=1e-6)


def test_a_sweep_varies_a_key_and_a_method_has_a_surface_of_its_own(cli, channels, monkeypatch):
    monkeypatch.setattr("irs_torch.experiments.sweeps.report.plot_curves", lambda *_, **__: None)
    write("own.yaml", "model: active, power_share: 0.5, noise_over_receiver_db: 0")
    Path("a.yaml").write_text("""
        file: in.npz
        surface: {model: connected}
        parameter: surface.group_size
        values: [2, 4]
        fixed: {iterations: 3}
        methods:
          - lbfgs
          - {method: lbfgs, label: free, on_surface: {model: connected, reciprocal: false}}
          - {method: lbfgs, label: active, on_surface: own.yaml}
    """)
    expected = [
        *(python_rate(channels, ConnectedSurface(n, r)) for r in (True, False) for n in (2, 4)),
        *[python_rate(channels, ActiveSurface(5, 1), 5)] * 2,
    ]
    assert [row["se"] for row in cli.json("sweep a.yaml")] == expected
    assert "6 of 6 points are already done" in cli("sweep a.yaml").err
    write("own.yaml", "model: active, power_share: 0.2, noise_over_receiver_db: 0")
    assert "different sweep" in cli("sweep a.yaml", 2).err


@pytest.mark.usefixtures("short_ending")
def test_training_for_several_users_leaves_out_the_reference_that_does_not_fit(cli):
    write("users.yaml", "model: multi-user, users: 2, elements: 4, transmit_antennas: 2")
    write("s.yaml", "model: star, sides: [0, 1]")
    quick = "--trainer.max_steps 1 --data.steps_per_epoch 1 --data.validation_samples 2"
    printed = cli(f"train --scenario users.yaml --surface s.yaml --iterations 1 {quick}").out
    assert "lbfgs" in printed
    assert "wmmse" not in printed


def test_training_refuses_a_noise_that_would_change_an_active_surfaces_unit(channels):
    module = UnfoldingModule(make_solver("unfolded"), surface=ActiveSurface(1e-3, 1e-12))
    with pytest.raises(ValueError, match="relative to the receiver's noise"):
        module.training_step({"channels": channels, "power": 1.0, "noise": 1e-12}, 0)


def test_a_plugin_may_define_the_surface(cli, channels):
    write("s.yaml", "model: 'double_reflection:TwoSurfaces', gain: 0")
    command = f"solve in.npz {QUICK} --plugin {EXAMPLE} --surface"
    without = cli.json(f"{command} s.yaml")["se"]["mean"]
    assert cli.json(f"{command} double_reflection:TwoSurfaces")["se"]["mean"] != without


DENSE = "model: coupled, dipoles: {rows: 1, columns: 10, spacing: 0.25}"


def test_a_coupled_surface_does_not_amplify_a_scenarios_links(cli):
    write("dense.yaml", DENSE)
    write("full.yaml", "model: connected, group_size: 10, reciprocal: false")
    command = "solve --scenario small --samples 4 --method lbfgs --iterations 20 --surface"
    dense = cli.json(f"{command} dense.yaml --out out.mat")["se"]["mean"]
    assert dense < cli.json(f"{command} full.yaml")["se"]["mean"]
    saved, channels = load_solution("out.mat"), load_scenario("small").sample(4, 0)
    scored = spectral_efficiency(channels, *saved.solution[:2], 10.0, surface=saved.surface)
    assert scored.mean().item() == pytest.approx(dense, rel=1e-4)
    assert loadmat("out.mat")["format_version"] == 4
    assert load_surface(describe_surface(saved.surface)) == saved.surface


def test_a_sweep_notices_that_the_links_were_said_to_be_others(cli):
    def sweep(keys):
        fixed = "scenario: small, parameter: snr_db, values: [0], samples: 2, methods: [random]"
        write("s.yaml", f"{fixed}, surface: {{{keys}}}")
        return SweepRun(load_sweep("s.yaml"), "out", "s").finish()

    sweep(DENSE)
    with pytest.raises(ValueError, match="surface"):
        sweep(f"{DENSE}, links: ports")
