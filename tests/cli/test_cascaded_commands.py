"""Every command on a file of cascaded channels."""

from pathlib import Path

import numpy as np
import pytest
import torch
from links import KINDS, draw

from irs_torch import estimate_channels, save_channels, spectral_efficiency
from irs_torch.io.solution_files import load_solution

pytestmark = pytest.mark.usefixtures("without_rendering")


def saved(kind):
    exact = draw(kind, (6,), elements=4, inner=2).cascaded()
    channels = estimate_channels(exact, nmse_db=-10, seed=0)
    save_channels("v.mat", channels)
    return channels


@pytest.mark.parametrize("kind", KINDS)
def test_inspect_and_solve(cli, kind):
    channels = saved(kind)
    facts = cli.json("inspect v.mat")
    assert (facts["kind"], facts["samples"], facts["sizes"]["Mi"]) == (kind, 6, 4)
    assert list(facts["links"]) == ["direct", "cascade"]
    cli("solve v.mat --method lbfgs --iterations 3 --bits 1 --snr-db 0 --out design.npz")
    theta, precoder, se, _ = load_solution("design.npz").solution
    torch.testing.assert_close(se, spectral_efficiency(channels, theta, precoder, 1.0))


def test_compare_leaves_out_what_needs_two_hops_and_refuses_it_by_name(cli):
    saved("narrowband")
    cli("compare v.mat --iterations 2 --nmse-db -20 --out all")
    report = Path("all/results.json").read_text()
    assert '"pgm"' in report
    assert '"ao"' not in report
    assert "AO needs the two hops" in cli("compare v.mat --method ao", status=2).err


def test_a_cascade_of_zeros_is_remarked_on(cli):
    channels = draw("narrowband").cascaded().with_gain(0.0)
    save_channels("v.npz", channels)
    assert "cascade is all zero, so the surface does nothing" in cli("solve v.npz").err


def test_a_sweep_notices_that_the_cascade_has_changed(cli):
    channels = saved("wideband")
    Path("s.yaml").write_text("{file: v.mat, parameter: snr_db, values: [0], methods: [random]}")
    cli("sweep s.yaml --out swept")
    save_channels("v.mat", channels.with_gain(2.0), overwrite=True)
    assert "file changed" in cli("sweep s.yaml --out swept", status=2).err


@pytest.mark.usefixtures("short_ending")
def test_training_for_several_users_is_compared_with_wmmse(cli):
    saved("multi-user")
    printed = cli(
        "train v.mat --snr-db 0 --iterations 2 --data.batch_size 2 --data.steps_per_epoch 2 "
        "--trainer.max_steps 2 --trainer.enable_progress_bar false --out run"
    )
    assert "wmmse, K = 2" in printed.out


AS_CASCADE = "v.npz --direct D:batch,rx,tx --cascaded V:batch,element,rx,tx"
OWN_PHYSICS = """
from irs_torch import StarSurface, Surface

class Swapped(Surface):
    is_linear = True

    def channel(self, links, theta):
        return links.received(theta.unsqueeze(-1) * links.incident.flip(-2))

class LeakyStar(StarSurface):
    def channel(self, links, theta):
        return super().channel(links, theta) + links.received(links.incident.flip(-2))
"""


@pytest.fixture
def factoring(cli):
    """A file whose cascade is read as two made-up hops. Returns the true hops."""
    channels = draw("narrowband", (6,), elements=4)
    np.savez("v.npz", D=channels.direct, V=channels.cascaded().cascade)
    Path("own.py").write_text(OWN_PHYSICS)
    return channels


@pytest.mark.parametrize(
    ("command", "surface"),
    [
        ("solve", "{model: connected, group_size: 2}"),
        ("solve", "{model: coupled, dipoles: {rows: 2, columns: 2, spacing: 0.5}}"),
        ("solve", "{model: active, power_over_noise_db: 0, noise_over_receiver_db: 0}"),
        ("solve", "{model: 'own:Swapped'}"),
        ("solve", "{model: 'own:LeakyStar', sides: [0]}"),
        ("compare", "{model: connected, group_size: 2}"),
        ("train --trainer.max_steps 1", "{model: connected, group_size: 2}"),
    ],
)
def test_a_surface_that_needs_the_true_hops_is_refused(cli, factoring, command, surface):
    Path("s.yaml").write_text(surface)
    flags = "--surface s.yaml --iterations 1 --out out.npz --plugin own.py"
    error = cli(f"{command} {AS_CASCADE} {flags}", status=2).err
    assert "only their product" in error.splitlines()[-1]
    assert not Path("out.npz").exists()


@pytest.mark.parametrize(
    "keys",
    [
        "surface: {model: connected, group_size: 2}\nmethods: [random]",
        "methods: [{method: random, on_surface: {model: connected, group_size: 2}}]",
    ],
)
def test_a_sweep_refuses_it_too(cli, factoring, keys):
    file = "{path: v.npz, direct: 'D:batch,rx,tx', cascaded: 'V:batch,element,rx,tx'}"
    Path("s.yaml").write_text(f"file: {file}\nparameter: snr_db\nvalues: [0]\n{keys}")
    assert "only their product" in cli("sweep s.yaml --out out", status=2).err
    assert not Path("out").exists()


@pytest.mark.parametrize("surface", ["{model: lossy}", "{model: star, sides: [1]}"])
def test_a_surface_that_only_scales_each_path_gives_the_true_rate(cli, factoring, surface):
    Path("s.yaml").write_text(surface)
    cli(f"solve {AS_CASCADE} --surface s.yaml --method random --snr-db 0 --out design.npz")
    stored = load_solution("design.npz")
    theta, precoder, se, _ = stored.solution
    true = spectral_efficiency(factoring, theta, precoder, 1.0, surface=stored.surface)
    torch.testing.assert_close(se, true)


@pytest.mark.parametrize("command", ["compare", "train --trainer.max_steps 1", "sweep"])
def test_an_error_in_each_made_up_hop_is_refused(cli, factoring, command):
    file = "{path: v.npz, direct: 'D:batch,rx,tx', cascaded: 'V:batch,element,rx,tx'}"
    Path("s.yaml").write_text(f"file: {file}\nparameter: nmse_db\nvalues: [-5]\nmethods: [random]")
    flags = "s.yaml" if command == "sweep" else f"{AS_CASCADE} --nmse-db -5 --iterations 1"
    error = cli(f"{command} {flags} --out out", status=2).err.splitlines()[-1]
    assert "estimation error" in error
    assert "only their product" in error
    assert not Path("out").exists()
