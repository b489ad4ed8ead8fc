"""Files keep the kind of their channels, and the surface that a solution is for."""

import numpy as np
import pytest
import torch
from scipy.io import loadmat, savemat

from irs_torch import (
    LossySurface,
    RicianScenario,
    TabulatedSurface,
    TappedScenario,
    WidebandChannels,
    load_channels,
    make_solver,
    save_channels,
)
from irs_torch.io.solution_files import load_solution, save_solution

pytestmark = pytest.mark.parametrize("suffix", [".npz", ".mat"])
SURFACES = [LossySurface(0.3), TabulatedSurface([0.9, 0.7j, -0.8, -0.6j])]


def wideband(batches=((5,),) * 3, bands=(4, 4, 4), mr=2, mt=3, mi=6):
    generator = torch.Generator().manual_seed(0)
    shapes = zip(batches, bands, [(mr, mt), (mi, mt), (mr, mi)], strict=True)
    return WidebandChannels(
        *(torch.randn(*b, f, *m, dtype=torch.cfloat, generator=generator) for b, f, m in shapes)
    )


def stored(path):
    if path.suffix == ".mat":
        return {name: value for name, value in loadmat(path).items() if name[0] != "_"}
    with np.load(path) as arrays:
        return dict(arrays)


def save_again_as_matlab_would(path):
    arrays = stored(path)
    for name, array in arrays.items():
        while array.ndim > 2 and array.shape[-1] == 1:
            arrays[name] = array = array[..., 0]
    del arrays["settings"]
    savemat(path, arrays)


FORMS = {
    "full": {},
    "flat link": {"bands": (4, 1, 4)},
    "one subcarrier": {"bands": (1, 1, 1)},
    "no batch": {"batches": [()] * 3},
    "common links": {"batches": [(2, 5), (), (5,)], "bands": (1, 4, 1)},
    "all ones": {"batches": [(1,)] * 3, "bands": (1, 1, 1), "mr": 1, "mt": 1, "mi": 1},
}


@pytest.mark.parametrize("form", FORMS)
def test_wideband_channels_and_solutions_read_back_exactly(tmp_path, suffix, form):
    channels, links, design = (
        wideband(**FORMS[form]),
        tmp_path / f"h{suffix}",
        tmp_path / f"s{suffix}",
    )
    solution = make_solver("random")(channels, 10.0)
    save_channels(links, channels)
    save_solution(design, solution, settings={}, channels=channels)
    for path in (links, design):
        assert stored(path)["format_version"] == 2
        if suffix == ".mat":
            save_again_as_matlab_would(path)
    read, saved = load_channels(links), load_solution(design)
    assert type(read) is WidebandChannels
    assert saved.kind == "wideband"
    assert all(map(torch.equal, (*read, *saved.solution), (*channels, *solution)))


def test_a_file_of_a_named_kind_takes_no_other_reading(tmp_path, suffix):
    save_channels(path := tmp_path / f"h{suffix}", TappedScenario(3, 2, 6, subcarriers=4).sample(5))
    assert stored(path)["direct"].shape == ((2, 3, 4, 5) if suffix == ".mat" else (5, 4, 2, 3))
    assert not load_channels(path, direct="none").direct.any()
    with pytest.raises(ValueError, match="holds wideband channels"):
        load_channels(path, to_irs="to_irs^H")


@pytest.mark.parametrize("surface", [None, *SURFACES], ids=str)
def test_the_controls_give_theta_on_the_recorded_surface(tmp_path, suffix, surface):
    channels, path = RicianScenario(3, 2, 6).sample(4, 0), tmp_path / f"s{suffix}"
    solution = make_solver("random")(channels, 10.0, surface=surface)
    save_solution(path, solution, settings={}, surface=surface, channels=channels)
    _, _, codes = saved = load_solution(path)
    assert codes is None
    assert saved.surface == surface or (surface is None and saved.surface.is_ideal)
    assert stored(path)["format_version"] == (1 if surface is None else 2)
    torch.testing.assert_close(saved.surface.coefficients(saved.controls).cfloat(), solution.theta)


@pytest.mark.parametrize("surface", SURFACES, ids=str)
def test_no_control_is_written_that_does_not_give_theta(tmp_path, suffix, surface):
    channels, path = RicianScenario(3, 2, 6).sample(4, 0), tmp_path / f"s{suffix}"
    with pytest.raises(ValueError, match="cannot take"):
        save_solution(path, make_solver("random")(channels, 10.0), settings={}, surface=surface)
    save_solution(path, make_solver("no-irs")(channels, 10.0), settings={}, surface=surface)
    assert load_solution(path).controls is None
