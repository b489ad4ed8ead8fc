"""The examples that need nothing beyond the package's own dependencies."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch

from irs_torch import RicianScenario, make_solver
from irs_torch.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def draw(tmp_path):
    """Run an example on a few channels, see that it wrote its picture, and give its rates."""

    def run(name, **options):
        out = tmp_path / "picture.png"
        rates = runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](out=str(out), **options)
        assert out.read_bytes().startswith(b"\x89PNG")
        return rates

    plt.switch_backend("agg")
    yield run
    plt.close("all")


def test_unfolding_closes_the_gap_that_the_published_constants_leave(draw):
    published, unfolded, converged = draw("paper_algorithm", samples=8).values()
    assert published < 0.95 * converged < 0.99 * converged < unfolded


def test_tuned_layers_beat_the_shipped_ones_on_unseen_channels(draw):
    shipped, tuned, converged = draw("train_layers", steps=30, samples=32).values()
    assert shipped + 0.1 < tuned < converged


def test_a_users_weight_takes_rate_from_the_others(draw):
    rates = draw("several_users", samples=8)
    assert (rates[:, 0].diff() > 0).all()
    assert (rates[:, 1:].sum(1).diff() < 0).all()


def test_more_pilots_and_less_noise_give_better_designs(draw):
    quiet, noisy = draw("design_from_pilots", samples=16).values()
    assert quiet[0] + 1 < quiet[-1]
    assert noisy[0] + 1 < noisy[-1] < quiet[-1]


def test_a_design_from_powers_beats_every_measured_pattern(draw, monkeypatch, capsys):
    def in_this_process(command):
        main(command[3:])
        return capsys.readouterr().out

    monkeypatch.setattr("subprocess.check_output", in_this_process)
    designed, *others = draw("from_a_testbed").values()
    assert designed > max(others) + 5


def test_knowing_of_the_loss_helps_until_there_is_none(draw):
    aware, unaware = draw("lossy_surface", samples=8).values()
    assert aware[0] > unaware[0] + 1
    assert aware[-1] == pytest.approx(unaware[-1], rel=1e-5)


@pytest.fixture(scope="module")
def placing():
    return runpy.run_path(str(EXAMPLES / "place_surface.py"))


def test_a_placed_surface_beats_its_start_on_unseen_users(placing):
    end = placing["ascend"](steps=20, batch=8)
    gain = placing["rates"](end, 100) - placing["rates"](placing["START"], 100)
    assert gain.mean() > 4 * gain.std() / 100**0.5


def test_without_the_ripple_the_gradient_is_the_slope_of_the_best_rate(placing):
    def rate(along, solver):
        scenario = placing["placed"]((along, 0.0, 0.0))
        channels = placing["without_ripple"](scenario.sample(4, 1, torch.complex128))
        return solver(channels, scenario.power).se.mean()

    along = torch.tensor(-0.2, dtype=torch.float64, requires_grad=True)
    rate(along, make_solver("unfolded", gradient="implicit", backend="torch")).backward()
    ahead, behind = (
        rate(-0.2 + step, make_solver("lbfgs", iterations=60)) for step in (0.01, -0.01)
    )
    assert along.grad.item() == pytest.approx((ahead - behind).item() / 0.02, rel=0.1)


def test_a_design_for_the_double_reflection_beats_one_that_ignores_it():
    surface = runpy.run_path(str(EXAMPLES / "double_reflection.py"))["TwoSurfaces"](gain=0.2)
    channels = RicianScenario(3, 2, 16).sample(4, 0, torch.complex128)
    direct, to_irs, from_irs = (link.numpy() for link in channels)

    def rates(design):
        theta, precoder = design.theta.numpy(), design.precoder.numpy()
        rows = from_irs * theta[:, None]
        twice = rows[..., 8:] @ np.full((8, 8), 0.2) @ (theta[..., None] * to_irs)[:, :8]
        heard = (direct + rows @ to_irs + twice) @ precoder
        return np.log2(np.linalg.det(np.eye(2) + 5 * heard @ heard.conj().mT).real)

    solver = make_solver("lbfgs", iterations=30)
    aware = solver(channels, 10.0, surface=surface)
    np.testing.assert_allclose(aware.se, rates(aware), rtol=1e-9)
    assert (rates(aware) > rates(solver(channels, 10.0)) + 0.1).all()


def test_the_coverage_map_is_drawn(tmp_path, capsys):
    main = runpy.run_path(str(EXAMPLES / "coverage_map.py"))["main"]
    (tmp_path / "room.yaml").write_text("model: geometric\nelements: 4")
    main(str(tmp_path / "room.yaml"), out=str(tmp_path / "map.png"))
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert "4 elements at 3.5 GHz" in capsys.readouterr().out
    with pytest.raises(ValueError, match="paper has no positions"):
        main("paper", out=str(tmp_path / "other.png"))
