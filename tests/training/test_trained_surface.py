"""An export knows the surface that it was trained for."""

import copy
import pickle
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import irs_torch as irs
from irs_torch.cli import main
from irs_torch.io.checkpoints.files import read_checkpoint
from irs_torch.io.configs.files import read_config, write_config
from irs_torch.training.folder import BEHIND

pytestmark = pytest.mark.usefixtures("in_an_empty_folder", "short_ending")
CHANNELS = irs.RicianScenario(3, 2, 4, gain_db=(-60, -30, -30)).sample(2, 0, torch.complex128)
ACTIVE = "{model: active, power_over_noise_db: 60, noise_over_receiver_db: 10}"
RELEASED = Path(__file__).parents[1] / "released" / "0.4.0"


def train(*flags, status=0):
    Path("active.yaml").write_text(ACTIVE)
    Path("link.yaml").write_text("{elements: 4, gain_db: [-60, -30, -30], snr_db: 70}")
    sizes = "--trainer.max_steps 1 --data.validation_samples 4 --data.batch_size 4 --iterations 1"
    assert main(["train", "--scenario=link.yaml", "--out=run", *sizes.split(), *flags]) == status


def exported(**record):
    irs.save_pretrained("a.safetensors", irs.ADMMAPG(2, backend="torch"), **record)
    return "a.safetensors"


def test_a_run_warns_without_its_surface_and_gives_it_back():
    train("--surface", "active.yaml")
    Path("active.yaml").unlink()
    for file in ("run", "run/last.ckpt"):
        solver = irs.load_pretrained(file, backend="torch")
        with pytest.warns(UserWarning, match="the active surface.*load_trained_surface") as caught:
            ideal = solver(CHANNELS, 1e7)
        assert caught[0].filename == __file__
        assert_close(ideal, solver(CHANNELS, 1e7, surface=irs.load_surface("ideal")))
        expected = solver(CHANNELS, 1e7, surface=irs.ActiveSurface(1e6, 10.0))
        assert_close(
            solver(CHANNELS, 1e-5, 1e-12, surface=irs.load_trained_surface(file)), expected
        )
    assert main(["solve", "--scenario=link.yaml", "--samples=2", "--method=run"]) == 0  # no warning


@pytest.mark.parametrize("noise", [1.0, 1e-12, torch.tensor([1e-3, 1e-9], dtype=torch.float64)])
def test_an_active_surfaces_own_file_loads_and_follows_the_unit_of_the_call(noise):
    Path("active.yaml").write_text(ACTIVE)
    solver, surface = irs.make_solver("unfolded", iterations=3), irs.load_surface("active.yaml")
    expected = solver(CHANNELS, 1e7, surface=irs.ActiveSurface(1e6, 10.0))
    assert_close(solver(CHANNELS, 1e7 * noise, noise, surface=surface).se, expected.se)
    scored = irs.spectral_efficiency(CHANNELS, *expected[:2], 1e7 * noise, noise, surface=surface)
    assert_close(scored, expected.se)


@pytest.mark.parametrize("budget", [{"power_share": 0.1}, {"power_dbm": 10}])
def test_levels_that_need_a_link_name_the_remedy(budget):
    with pytest.raises(ValueError, match=r"solve_scenario.*power_over_noise_db"):
        irs.load_surface({"model": "active", "noise_over_receiver_db": 0, **budget})


@pytest.mark.parametrize(
    "surface", [irs.LossySurface(0.5), irs.ConnectedSurface(2), irs.ActiveSurface(0.1, 1e-12)]
)
def test_a_saved_surface_comes_back_and_copies_still_warn(surface):
    solver = irs.load_pretrained(path := exported(surface=surface))
    assert irs.load_trained_surface(path) == surface
    for twin in (copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        with pytest.warns(UserWarning, match="was trained for"):
            twin(CHANNELS, 1e7)


def test_bits_that_are_left_out_warn_too():
    path = exported(training={"bits": 2})
    with pytest.warns(UserWarning, match="bits=2"):
        free = irs.load_pretrained(path)(CHANNELS, 1e7)
    assert not torch.equal(irs.load_pretrained(path, bits=2)(CHANNELS, 1e7).theta, free.theta)


@pytest.mark.parametrize("training", [{}, {"surface": "ideal"}, {"surface": 3, "bits": "mine"}])
def test_other_records_mean_the_ideal_surface(training):
    path = exported(training=training)
    assert irs.load_trained_surface(path).is_ideal
    assert irs.load_pretrained(path)(CHANNELS, 1e7).se.min() > 0


def test_an_earlier_export_warns_and_names_the_file_that_it_does_not_read():
    with pytest.warns(UserWarning, match=r"active\.yaml"):
        irs.load_pretrained(RELEASED / "training-active")(CHANNELS, 1e7)
    with pytest.raises(ValueError, match=r"load_surface\('active\.yaml'\)"):
        irs.load_trained_surface(RELEASED / "training-active")


def test_keys_in_the_config_serve_where_the_surface_is_too_long_to_store():
    keys = {"model": "coupled", "dipoles": {"rows": 1, "columns": 4, "spacing": 0.25}}
    surface = irs.load_surface(keys)
    path = exported(training={"surface": keys}, surface=surface)
    assert_close(irs.load_trained_surface(path).scattering, surface.scattering)


def test_training_and_solve_scenario_reach_users_behind_a_star_surface(capsys):
    Path("both.yaml").write_text(
        "{model: geometric, transmit_antennas: 2, receive_antennas: 1, elements: 16, "
        "transmitter_position: [0, 0, 3], surface_position: [30, 0, 3], "
        "surface_orientation_deg: [180, 0, 0], user_position: [[27, 2, 1.5], [33, 2, 1.5]], "
        "blockage_db: [inf, 0, 0], weights: [0, 1]}"  # only the user behind counts
    )
    flags = "--scenario", "both.yaml", "--surface", "star", "--gradient", "unrolled"
    train(*flags)
    surface = irs.load_trained_surface("run")
    assert surface == irs.StarSurface([0, 1])
    rate = irs.solve_scenario("both.yaml", "run", samples=1, surface="star").se.item()
    assert rate > 1
    assert read_checkpoint("run").validation["se"] == pytest.approx(rate, rel=1e-3)
    assert Path("run/config.yaml").read_text().startswith("format_version: 4")
    train(*flags, "--resume")

    inputs = read_config("run/inputs.yaml")
    del inputs[BEHIND]  # as a release that gave those users no link wrote it
    write_config("run/inputs.yaml", inputs, overwrite=True)
    train(*flags, "--resume", status=2)
    assert "no link" in capsys.readouterr().err
