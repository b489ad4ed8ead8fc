from pathlib import Path

import pytest
import torch

from irs_torch import (
    ADMMAPG,
    load_pretrained,
    load_scenario,
    make_solver,
    registry,
    save_pretrained,
)
from irs_torch.io.checkpoints.files import read_checkpoint


@pytest.mark.parametrize("scenario", ["small", "multi-user"])
def test_unfolded_is_the_solver_of_that_name(scenario):
    channels = load_scenario(scenario).sample(2, seed=0)
    loaded, made = load_pretrained("Unfolded", iterations=3), make_solver("unfolded", iterations=3)
    assert torch.equal(loaded(channels, 10.0).theta, made(channels, 10.0).theta)
    assert not load_pretrained(registry.TRAINED["unfolded"]).stand_ins
    assert loaded.for_kind("multi-user").iterations == 3


def test_the_kind_of_channels_decides_what_unfolded_reads():
    assert read_checkpoint("unfolded").path.stem == registry.TRAINED["unfolded"]
    assert read_checkpoint("unfolded", kind="multi-user").path.stem == registry.UNFOLDED_FOR_USERS
    assert read_checkpoint("PAPER-k5", kind="multi-user").path.stem == "paper-k5"
    with pytest.raises(ValueError, match="did you mean 'multi-user'"):
        read_checkpoint("unfolded", kind="multiuser")


def test_a_runs_folder_is_its_export_and_hides_no_exact_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("unfolded").mkdir()
    with pytest.raises(ValueError, match="finished training run"):
        load_pretrained("./unfolded")
    save_pretrained("unfolded/solver.safetensors", ADMMAPG(2))
    assert (
        load_pretrained("./unfolded").iterations
        == load_pretrained(Path("unfolded")).iterations
        == 2
    )
    assert load_pretrained("unfolded").iterations == 10


def test_the_kernel_leaves_weights_trainable_by_the_smoothed_gradient():
    options = {"iterations": 2, "backend": "fused"}
    assert not any(p.requires_grad for p in load_pretrained("unfolded", **options).parameters())
    solver = load_pretrained("unfolded", gradient="smoothed", **options)
    assert all(p.requires_grad for p in solver.parameters())
