"""Every command on a file whose cascade does not factor."""

from pathlib import Path

import pytest
import torch
from links import KINDS, draw

from irs_torch import estimate_channels, registry, save_channels, spectral_efficiency
from irs_torch.io.solution_files import load_solution
from irs_torch.solvers.lbfgs import LBFGS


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


def test_training_for_several_users_is_compared_with_wmmse(cli, monkeypatch):
    saved("multi-user")
    monkeypatch.setitem(registry.SOLVERS, "lbfgs", lambda: LBFGS(3))
    printed = cli(
        "train v.mat --snr-db 0 --iterations 2 --data.batch_size 2 --data.steps_per_epoch 2 "
        "--trainer.max_steps 2 --trainer.enable_progress_bar false --out run"
    )
    assert "wmmse, K = 2" in printed.out
