import json
import os

import pytest
import safetensors.torch
import torch

from irs_torch import ADMMAPG, load_pretrained, load_scenario, make_solver, save_pretrained
from irs_torch.io.checkpoints.files import describe, shipped_checkpoints
from irs_torch.io.configs.files import shipped_configs
from irs_torch.training import UnfoldingModule


@pytest.fixture
def export(tmp_path):
    solver = ADMMAPG(3, tau=[0.1, 0.2, 0.3], learn=("tau",), scale_free=True, dual_step=0.5)
    save_pretrained(tmp_path / "solver.safetensors", solver)
    return tmp_path / "solver.safetensors", solver


def test_an_export_solves_as_the_original_did(export):
    path, solver = export
    channels = load_scenario("small").sample(4, seed=0)
    assert torch.equal(load_pretrained(path)(channels, 10.0).theta, solver(channels, 10.0).theta)


@pytest.mark.parametrize("tau", [[0.1, 0.2], [0.1, 0.2, 0.3, 0.3]])
def test_other_depths_cut_the_schedule_or_repeat_its_last_layer(export, tau):
    resized = load_pretrained(export[0], iterations=len(tau))
    assert resized.schedule()["tau"].tolist() == pytest.approx(tau)


def test_a_shortened_solver_saves_and_loads_its_first_layers(export, tmp_path):
    _, solver = export
    whole = solver.state_dict()
    solver.iterations = 2
    save_pretrained(tmp_path / "cut.safetensors", solver)
    record = {"irs_torch": json.dumps(describe(solver, {}, {}))}
    safetensors.torch.save_file(whole, tmp_path / "whole.safetensors", record)  # as 0.2.0 wrote it
    for name in ("cut", "whole"):
        loaded = load_pretrained(tmp_path / f"{name}.safetensors")
        assert loaded.schedule()["tau"].tolist() == pytest.approx([0.1, 0.2])


@pytest.mark.parametrize(
    ("options", "trainable"),
    [
        ({"gradient": "unrolled"}, True),
        ({"gradient": "implicit"}, False),
        ({"gradient": "implicit", "learn": ["tau"]}, True),
    ],
)
def test_a_gradient_that_misses_the_schedules_freezes_them(export, options, trainable):
    solver = load_pretrained(export[0], bits=2, **options).solver
    assert str(solver.gradient) == options["gradient"]
    assert solver.schedule.log_tau.requires_grad == trainable


def test_the_implicit_gradient_is_refused_for_training(export):
    with pytest.raises(ValueError, match="unrolled"):
        UnfoldingModule(load_pretrained(export[0], gradient="implicit", learn=["tau"]))


def test_truncated_foreign_and_newer_files_are_refused(export):
    path, solver = export
    newer = json.dumps(describe(solver, {}, {}) | {"format_version": 99})
    for contents, cause in [
        (path.read_bytes()[:-9], "truncated"),
        (safetensors.torch.save({"weight": torch.ones(2)}), "not an irs-torch"),
        (b"some plain text", "not an irs-torch"),
        (safetensors.torch.save(solver.state_dict(), {"irs_torch": newer}), "upgrade"),
    ]:
        path.write_bytes(contents)
        with pytest.raises(ValueError, match=cause):
            load_pretrained(path)


def test_a_checkpoint_runs_no_code(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    torch.save({"state_dict": MakesAFolder()}, tmp_path / "run.ckpt")
    with pytest.raises(ValueError, match=r"run\.ckpt"):
        load_pretrained(tmp_path / "run.ckpt")
    assert not (tmp_path / "made").exists()


def test_only_an_adaptive_solver_needs_format_2():
    versions = [describe(load_pretrained(n), {}, {}) for n in ("general-k10", "general-v2-k10")]
    assert [record["format_version"] for record in versions] == [1, 2]


def test_the_released_schedule_gives_the_rates_that_it_gave():
    channels = load_scenario("small").sample(3, seed=0, dtype=torch.complex128)
    se = load_pretrained("general-k10")(channels, 10.0).se
    assert se.tolist() == pytest.approx([34.919805601, 35.186424612, 36.661155476], rel=1e-9)


def test_every_shipped_checkpoint_has_its_config():
    assert {"general-k10", "rgd-net"} <= set(shipped_checkpoints()) <= set(shipped_configs("train"))


@pytest.mark.parametrize(
    ("scenario", "floors"),
    [
        ("paper", {"paper-k5": 98.3, "paper-k10": 98.9, "general-k10": 99.4, "general-k20": 99.5}),
        ("los", {"general-k10": 99.0, "general-k20": 99.5}),
        ("low-snr", {"general-k10": 96.5, "general-k20": 98.3}),
    ],
)
@torch.no_grad()
def test_shipped_checkpoints_come_close_to_the_converged_rate(scenario, floors):
    scenario = load_scenario(scenario)
    channels = scenario.sample(300, seed=2026)
    converged = make_solver("lbfgs")(channels, scenario.power).se.mean()
    for name, floor in floors.items():
        assert 100 * load_pretrained(name)(channels, scenario.power).se.mean() / converged >= floor
