"""What programs written for an earlier release import, and what importing costs."""

import json
import runpy
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from statistics import mean

import numpy as np
import pytest
from torch.testing import assert_close

from irs_torch import IterativeSolver, LossySurface, Problem, RicianScenario, save_channels
from irs_torch.cli import output, remarks
from irs_torch.io.readers import read_variables
from irs_torch.numerics.eigen import Spectrum
from irs_torch.numerics.linalg import unit_phase

CHANNELS = RicianScenario(3, 2, 5).sample(4, seed=0)


@pytest.mark.parametrize(
    "manifest", sorted(Path(__file__).parent.glob("*/names.txt")), ids=lambda path: path.parent.name
)
def test_every_module_and_public_name_still_imports(manifest):
    rows = [line.split(":") for line in manifest.read_text().splitlines() if line[0] != "#"]
    modules = [(import_module(path), names.split()) for path, names in rows]
    lost = [
        f"{m.__name__}.{name}" for m, names in modules for name in names if not hasattr(m, name)
    ]
    assert lost == []


def leaves(value, path=()):
    if not isinstance(value, dict):
        return {path: value}
    return {k: v for key, part in value.items() for k, v in leaves(part, (*path, key)).items()}


@pytest.mark.parametrize(
    "program", sorted(Path(__file__).parent.glob("*/program.py")), ids=lambda path: path.parent.name
)
def test_a_program_prints_what_it_did(program, tmp_path, monkeypatch, capsys):
    for weights in [program.with_name("weights.pt"), *program.parent.glob("*.safetensors")]:
        shutil.copy(weights, tmp_path)
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(program))
    now = leaves(json.loads(capsys.readouterr().out))
    then = leaves(json.loads(program.with_suffix(".json").read_text()))
    assert then.keys() <= now.keys()
    for path, value in then.items():
        if path[0] in ("several users", "few-bit", "table", "may improve"):  # these may do better
            assert mean(now[path]) >= 0.995 * mean(value), path
        elif path[-1] not in ("seconds", "version", "remarks"):
            is_measured = isinstance(value, float | list)
            expected = pytest.approx(value, rel=1e-6, abs=1e-7) if is_measured else value
            assert now[path] == expected, path


def test_a_moved_name_is_the_same_object():
    from irs_torch.cli.inputs import format_rate, warn_about_units
    from irs_torch.solvers.base import IterativeSolver as OldIterativeSolver

    assert OldIterativeSolver is IterativeSolver
    assert warn_about_units is remarks.warn_about_units
    assert format_rate is output.format_rate


def test_a_problem_is_still_a_tuple_of_five():
    problem = Problem.of(CHANNELS, 1.0, surface=LossySurface())
    assert (len(problem), problem[2:3]) == (5, (problem.streams,))
    assert list(problem._asdict()) == ["channels", "scale", "streams", "theta0", "warm"]
    assert_close(Problem(*problem).modes(problem.theta0).rate, problem.modes(problem.theta0).rate)


def test_the_retired_steps_are_those_of_the_solvers():
    from irs_torch.solvers.ao import sweep_elements

    from irs_torch.experiments.methods import build_method
    from irs_torch.solvers.admm_updates import update_g, update_theta, update_y

    problem = Problem.of(CHANNELS, 1.0)
    start, after = build_method("ao", iterations=1, starts=0).iterate(problem)
    assert_close(sweep_elements(problem, start, unit_phase).theta, after.theta)
    start, after = build_method("admm-apg", iterations=1).iterate(problem)
    g = update_g(start.modes, after.layer)
    excess = update_y(Spectrum.of(g.covariance), after.layer)
    theta = update_theta(problem, start.theta, start.theta, g, excess, after.layer)
    assert_close(theta, after.theta)


def test_the_retired_helpers_of_files_and_plots(tmp_path):
    from irs_torch.experiments.plots import Curve, crowded_gaps

    from irs_torch.cli.inputs import read_batch
    from irs_torch.io.array_files import move_batch_last
    from irs_torch.io.channels.matching.layouts import move_batch_first

    save_channels(tmp_path / "h.mat", CHANNELS)
    channels, reading = read_batch(str(tmp_path / "h.mat"))
    assert_close(channels, CHANNELS)
    stored = move_batch_last(CHANNELS.to_irs.numpy(), 2)
    assert (reading.batch_axis, stored.shape) == ("last", (5, 3, 4))
    assert (move_batch_first(stored, 2) == CHANNELS.to_irs.numpy()).all()
    curves = [Curve("", [0, 1], means) for means in ([10, 50], [10.5, 49.5], [5, 40])]
    assert [gap.mean for gap in crowded_gaps(curves)] == [[-0.5, 0], [0, -0.5]]
    assert crowded_gaps(curves[::2]) == []


def test_neither_an_npz_nor_a_solve_on_tensors_loads_a_heavy_library(tmp_path):
    np.savez(path := tmp_path / "plain.npz", **CHANNELS._asdict())
    program = """
import sys, irs_torch
irs_torch.load_channels(sys.argv[1])
assert not {"scipy", "h5py"} & set(sys.modules)
names = [getattr(irs_torch, name) for name in irs_torch.__all__]
solver = irs_torch.make_solver("unfolded", backend="torch")
for scenario in ("small", "wideband"):
    solver(irs_torch.load_scenario(scenario).sample(2, seed=0), 10.0)
print(sorted({"lightning", "tensorboard", "matplotlib", "numba"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)
    assert run.stdout.strip() == "[]", run.stderr


def test_the_retired_guesses_at_a_layout_are_those_of_0_3(tmp_path):
    from irs_torch.io.matching import layouts, names, variants

    shapes = {"Hd_w": (4, 2), "G": (6, 4), "H_RU": (2, 6)}
    np.savez(tmp_path / "a.npz", **{name: np.full(shape, 1j) for name, shape in shapes.items()})
    variables = read_variables(tmp_path / "a.npz", 1.0)
    given = dict(zip(names.LINKS, shapes, strict=True))
    requests = {link: names.requested(link, name, variables)[0] for link, name in given.items()}
    (plain,) = layouts.plainest(layouts.find_layouts(requests, ["first"]))
    (by_length,) = variants.by_lengths(requests)
    assert variants.meaning(plain) == variants.meaning(by_length)
    turned = variants.unique(variants.turned_readings(plain, []))
    assert [it.views["direct"].request.conjugates for it in turned] == [True, False]
    assert [names.has_stem(link, "Hd_w", variables) for link in given] == [True, False, False]
