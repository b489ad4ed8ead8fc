"""Files of users on a band and of draws, and of the designs for them."""

import numpy as np
import pytest
import torch
from bands import draw, rates, resonators

from irs_torch import PowerLimits, from_sionna, load_channels, make_solver, precode, save_channels
from irs_torch.channels.banded import BANDED
from irs_torch.channels.links import blank
from irs_torch.io.readers import read_variables
from irs_torch.io.solution_files import load_solution, save_solution

KINDS = [blank(kind).kind for kind in BANDED]
WORDS = {"D": "draw", "F": "subcarrier", "U": "user", "Mr": "rx", "Mt": "tx", "Mi": "element"}


def version(path):
    return read_variables(path, 1).arrays["format_version"].array.item()


def assert_same(found, expected):
    assert type(found) is type(expected)
    torch.testing.assert_close(tuple(found), tuple(expected), rtol=0, atol=0)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("kind", KINDS)
def test_channels_read_back_exactly_and_need_version_4(tmp_path, kind, suffix):
    path, hops = tmp_path / f"c{suffix}", draw(kind, (2, 1), Mr=2)
    common = hops._replace(to_irs=hops.to_irs[0, 0, :1])
    for channels in (hops, hops.cascaded(), common, draw(kind, (), D=1, F=1, U=1)):
        save_channels(path, channels, overwrite=True)
        assert_same(load_channels(path), channels)
        assert version(path) == 4


@pytest.mark.parametrize("kind", KINDS)
def test_named_axes_may_lie_in_any_order(tmp_path, kind):
    hops, path = draw(kind, (5,), Mr=2), tmp_path / "c.pt"
    theta = torch.exp(1j * torch.arange(6.0).double())
    for channels, options in ((hops, hops._fields), (hops.cascaded(), ("direct", "cascaded"))):
        arrays, flags = {}, {}
        for option, link, axes in zip(options, channels, channels.layouts, strict=True):
            arrays[option] = link.permute(*reversed(range(link.ndim)))
            flags[option] = f"{option}:{','.join(map(WORDS.get, axes[::-1]))},batch"
        torch.save(arrays, path)
        found = load_channels(path, **flags)
        assert (found.kind, found.has_hops) == (kind, True)
        torch.testing.assert_close(found.effective(theta), hops.effective(theta))


def test_a_tracers_receivers_become_users_when_their_axis_is_named(tmp_path):
    stream, path = np.random.default_rng(0), tmp_path / "t.npz"
    ends = {"direct": (3, 2, 1, 4), "to_irs": (1, 6, 1, 4), "from_irs": (3, 2, 1, 6)}
    gains = {name: stream.normal(size=(*end, 5, 1, 2)) @ [1, 1j] for name, end in ends.items()}
    delays = {name: stream.uniform(1e-8, 1e-6, (end[0], 1, 5)) for name, end in ends.items()}
    band = {"bandwidth": 2e7, "subcarriers": 8}
    pairs = [(gains[name], delays[name]) for name in ends]
    alone, together = from_sionna(*pairs, **band), from_sionna(*pairs, **band, multi_user=True)
    for user in range(3):
        assert_same(together.user(user), alone.select(user))

    def read(layout, axes, links, **options):
        np.savez(path, **links, **{f"tau{n}": x for n, x in enumerate(delays.values())})
        named = {
            "direct": f"direct:{axes}",
            "from_irs": f"from_irs:{axes.replace('tx', 'element')}",
        }
        return load_channels(path, layout=layout, **named, **options)

    paths = band | {"delays": "tau0,tau1,tau2"}
    assert_same(read("sionna-cir", "user,rx,0,tx,path,0", gains, **paths), together)
    spectra = {name: x.movedim(-3, -1).numpy() for name, x in alone._asdict().items()}
    spectra["to_irs"] = spectra["to_irs"][None]
    found = read("deepmimo", "user,rx,tx,subcarrier", spectra, total_subcarriers=4)
    assert_same(found, together.map(lambda link: 2 * link))
    spectra = {name: x[:, :, None, :, None] for name, x in spectra.items()}
    assert_same(read("sionna", "user,rx,0,tx,0,subcarrier", spectra), together)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("kind", KINDS)
def test_designs_read_back_exactly(tmp_path, kind, suffix):
    channels, path = draw(kind), tmp_path / f"s{suffix}"
    design = precode(channels, torch.ones(6), 2.0)
    each = torch.from_numpy(rates(channels, *design[:2], 2.0).copy())
    users = {"user_rates": each, "weights": [1, 2, 3]} if channels.has_users else {}
    save_solution(path, design, settings={}, channels=channels, **users)
    saved = load_solution(path)
    torch.testing.assert_close(tuple(saved.solution), tuple(design), rtol=0, atol=0)
    assert (saved.kind, saved.limits, version(path)) == (kind, None, 4)
    if users:
        assert torch.equal(saved.user_rates, each)
        assert saved.weights.tolist() == [[1, 2, 3]] * 2


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_dispersive_design_holds_its_states_and_their_indices(tmp_path, suffix):
    channels, surface, path = draw("wideband"), resonators(), tmp_path / f"s{suffix}"
    design = make_solver("random")(channels, 2.0, surface=surface)
    codes = surface.controls(design.theta) // 2
    save_solution(path, design, settings={}, channels=channels, surface=surface, codes=codes)
    saved = load_solution(path)
    assert torch.equal(surface.states[saved.controls].mT, saved.solution.theta)
    assert torch.equal(saved.solution.theta, design.theta)
    assert torch.equal(saved.codes, codes)
    assert (saved.surface, version(path)) == (surface, 4)


def test_limits_are_recorded(tmp_path):
    limits, path = PowerLimits([0, 0, 1, 1], [0.3, 0.7]), tmp_path / "s.mat"
    design = precode(draw("narrowband"), torch.ones(6), 2.0, limits=limits)
    with pytest.raises(ValueError, match="PowerLimits for 4 antennas"):
        save_solution(path, design, settings={}, limits=PowerLimits([0, 1]))
    save_solution(path, design, settings={}, limits=limits)
    assert (load_solution(path).limits, version(path)) == (limits, 4)
