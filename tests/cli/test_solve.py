import math
from pathlib import Path

import pytest
import torch
from scipy.io import savemat
from shared_data import FACTORY, needs_data

from irs_torch import ADMMAPG, Channels, load_channels, load_scenario, save_channels
from irs_torch.io.solution_files import load_solution


@pytest.mark.parametrize("out", ["out.npz", "résultat 1.mat"])
def test_the_file_holds_the_solvers_answer_and_the_settings(cli, channels, out):
    printed = cli(f"solve in.npz --iterations 3 --power-dbm 30 --noise-dbm 20 --out '{out}'").out
    solution, settings, codes = load_solution(out)
    torch.testing.assert_close(solution, ADMMAPG(3)(channels, 1.0, 0.1))
    assert settings.items() >= {"power": 1.0, "noise": 0.1, "iterations": 3, "streams": 2}.items()
    assert codes is None
    assert f"{solution.se.mean():.3f}" in printed
    assert "batch axis: first" in printed


@pytest.mark.usefixtures("channels")
def test_bits_write_the_integer_codes(cli):
    cli("solve in.npz --method unfolded --bits 2 --out out.mat")
    solution, settings, codes = load_solution("out.mat")
    assert not codes.is_floating_point()
    torch.testing.assert_close(solution.theta, torch.exp(0.5j * math.pi * codes))
    assert (settings["bits"], settings["iterations"]) == (2, 10)
    assert "holds a solution" in cli("solve out.mat", status=2).err


@pytest.mark.usefixtures("channels")
def test_an_existing_output_is_refused_before_reading_and_replaced_on_request(cli):
    Path("out.npz").write_text("mine")
    assert not cli("solve in.npz --out out.npz", status=2).out
    assert Path("out.npz").read_text() == "mine"
    cli("solve in.npz --method random --out out.npz --overwrite")
    assert load_solution("out.npz").settings["method"] == "random"


def test_a_flag_settles_a_transposed_link(cli, channels):
    direct, to_irs, from_irs = channels.select(0)
    savemat("lab.mat", {"Hd": direct.numpy(), "G": to_irs.numpy(), "Hr": from_irs.numpy().conj().T})
    assert "Hr^H" in cli("solve lab.mat", status=2).err
    report = cli.json("solve lab.mat --from-irs Hr^H --iterations 2")
    assert "conjugate-transposed" in report["reading"]["links"]["from_irs"]
    assert report["se"]["mean"] == pytest.approx(ADMMAPG(2)(channels, 10.0).se[0].item(), rel=1e-4)


def test_a_link_shared_by_several_users_needs_named_axes_or_one_of_length_one(cli):
    shapes = {"Hd": (2, 8, 3, 20), "G": (32, 8, 20), "Hr": (2, 32, 3, 20)}
    links = {name: torch.ones(shape).numpy() + 1j for name, shape in shapes.items()}
    savemat("users.mat", links)
    advice = cli("solve users.mat", status=2).err
    alone, together = [line for line in advice.splitlines() if line.startswith("  --")][:2]
    assert cli.json(f"solve users.mat --iterations 1 {alone}")["samples"] == 60
    assert len(cli.json(f"solve users.mat --iterations 1 {together}")["users"]) == 3
    assert "--direct none" not in advice
    savemat("users.mat", links | {"G": links["G"][:, :, None]})
    assert cli.json("solve users.mat --iterations 1")["samples"] == 60


def test_batch_axes_are_kept_and_an_empty_batch_is_refused(cli, channels):
    grid = Channels(channels.direct[:2, None], channels.to_irs[0], channels.from_irs)
    save_channels("grid.npz", grid)
    cli("solve grid.npz --iterations 2 --out out.npz")
    torch.testing.assert_close(load_solution("out.npz").solution.se, ADMMAPG(2)(grid, 10.0).se)
    save_channels("empty.npz", channels.select(slice(0)))
    assert "empty" in cli("solve empty.npz", status=2).err


def test_generated_literal_channels_read_back_and_draw_the_units_warning(cli):
    cli("generate --scenario literal --samples 3 --seed 4 --double --out literal.mat")
    expected = load_scenario("literal").sample(3, 4, torch.complex128)
    torch.testing.assert_close(load_channels("literal.mat"), expected, rtol=0, atol=0)
    assert "different units" in cli("solve literal.mat --iterations 2").err
    assert "units" not in cli("solve literal.mat --iterations 2 --snr-db 100").err


@needs_data
def test_the_factory(cli):
    report = cli.json(f"solve '{FACTORY}' --power-dbm 30 --noise-dbm -92.9 --out solution.mat")
    assert report["samples"] == 280
    assert report["se"]["mean"] == pytest.approx(14.72, abs=0.02)
    assert report["se_no_irs"]["mean"] == pytest.approx(9.803, abs=1e-3)
