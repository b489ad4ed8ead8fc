"""The commands on files of users on a band and of draws."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from bands import draw, rates, resonators, usage
from shared_data import DATA, needs_data

from irs_torch import PowerLimits, load_channels, load_scenario, make_solver, precode, save_channels
from irs_torch.io.configs.surfaces import describe_surface
from irs_torch.io.solution_files import load_solution


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("wideband multi-user", "--weights 1,2,3"),
        ("wideband multi-user", "--nmse-db -5"),
        ("narrowband draws", "--nmse-db -5 --bits 2"),
        ("wideband multi-user draws", "--method random"),
    ],
)
def test_a_saved_design_has_its_true_rates(cli, kind, flags):
    save_channels("c.mat", channels := draw(kind))
    facts = cli.json("inspect c.mat")
    assert (facts["kind"], facts["samples"]) == (kind, 2)
    assert channels.inner_sizes.items() <= facts["sizes"].items()
    report = cli.json(f"solve c.mat --snr-db 0 --iterations 2 --out s.mat {flags}")
    saved = load_solution("s.mat")
    expected = rates(channels, *saved.solution[:2], 1.0)
    if channels.has_users:
        np.testing.assert_allclose(saved.user_rates, expected, atol=1e-4)
        expected = expected * saved.weights.numpy()
    np.testing.assert_allclose(saved.solution.se, expected.sum(-1), rtol=1e-4)
    assert report["se"]["mean"] == pytest.approx(expected.sum(-1).mean(), rel=1e-4)


def test_a_design_keeps_and_records_its_limits(cli):
    save_channels("c.npz", channels := draw("wideband"))
    cli("solve c.npz --limits '{groups: 2, shares: [0.8, 0.2]}' --iterations 2 --out s.npz")
    saved = load_solution("s.npz")
    assert saved.limits == PowerLimits([0, 0, 1, 1], [0.8, 0.2])
    assert usage(channels, saved.solution.precoder, saved.limits).max() == pytest.approx(1, 1e-5)


@pytest.mark.parametrize("flags", ["", "--bits 2", "--method no-irs"])
def test_a_dispersive_design_is_saved_with_its_surface(cli, without_rendering, flags):
    save_channels("c.npz", channels := draw("wideband multi-user"))
    Path("r.json").write_text(json.dumps(describe_surface(surface := resonators())))
    cli(f"solve c.npz --surface r.json --iterations 2 --out s.mat --plot p.png {flags}")
    saved = load_solution("s.mat")
    theta, precoder, se, _ = saved.solution
    assert saved.surface == surface
    expected = rates(channels, theta, precoder, 10.0, by_subcarrier=True)
    np.testing.assert_allclose(se, expected.sum(-1), rtol=1e-4)
    if theta.any():
        torch.testing.assert_close(surface.states[saved.controls].mT, theta)
    if "bits" in flags:
        torch.testing.assert_close(surface.on_grid(2).states[saved.codes].mT, theta)


def test_a_generated_file_holds_the_scenarios_users_on_a_band(cli):
    cli("generate --scenario wideband-users --samples 2 --out c.mat")
    found, drawn = load_channels("c.mat"), load_scenario("wideband-users").sample(2, seed=0)
    assert found.kind == "wideband multi-user"
    assert all(map(torch.equal, found, drawn))


def test_measurements_may_have_users_and_subcarriers(cli):
    channels = draw("wideband multi-user", ())
    patterns = torch.fft.fft(torch.eye(8, dtype=torch.cdouble))[:, 1:7]
    np.savez("m.npz", P=patterns, S=channels.effective(patterns)[..., 0, :].transpose(1, 2))
    flags = "--patterns P --responses S:pattern,user,subcarrier,tx --snr-db 0 --iterations 2"
    cli(f"solve m.npz {flags} --out s.npz")
    theta, precoder, se, _ = load_solution("s.npz").solution
    assert se.item() == pytest.approx(rates(channels, theta[0], precoder[0], 1.0).sum(), rel=1e-4)


@needs_data
def test_four_users_of_the_street_gain_from_the_whole_band(cli):
    street = np.load(DATA / "street.npz")
    np.savez("c.npz", d=street["direct"][8:12], g=street["to_irs"], r=street["from_irs"][8:12])
    links = {
        "direct": "d:user,subcarrier,rx,tx",
        "to_irs": "g:subcarrier,element,tx",
        "from_irs": "r:user,subcarrier,rx,element",
    }
    flags = " ".join(f"--{link.replace('_', '-')} {text}" for link, text in links.items())
    snr = float(street["power"] / street["noise"])
    cli(f"solve c.npz {flags} --snr-db {10 * np.log10(snr)} --iterations 15 --out s.npz")
    channels, design = load_channels("c.npz", **links), load_solution("s.npz").solution
    assert design.precoder.shape[:3] == (32, 4, 8)
    middle = make_solver("lbfgs")(channels.subcarrier(16), snr).theta
    assert rates(channels, *design[:2], snr).sum() > precode(channels, middle, snr).se
