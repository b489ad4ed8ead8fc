"""Channel and solution files read back exactly, here and in Octave."""

import json

import numpy as np
import pytest
import torch
from file_samples import OWN, assert_links, make_links, named, needs_octave, octave, refusal, write
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes

from irs_torch.channels.links import Channels
from irs_torch.io.array_files import check_suffix
from irs_torch.io.channels.files import load_channels
from irs_torch.io.channels.written import save_channels
from irs_torch.io.solution_files import load_solution, save_solution
from irs_torch.solvers.lbfgs import LBFGS
from irs_torch.solvers.solution import Solution

LINKS = make_links()
SETTINGS = {
    "method": "admm-apg", "source": "mesure été.mat", "power": 10.0, "noise": 0.5, "streams": 2,
    "seed": 2**63 + 1, "keep_best": True, "bits": None, "note": "",
}  # fmt: skip
suffixes = pytest.mark.parametrize("suffix", [".npz", ".mat"])
sizes = st.integers(1, 3)


def make_solution(batch=(5,), size=3):
    def draw(*shape, dtype):
        return torch.randn((*batch, *shape), dtype=dtype)

    return Solution(
        draw(size, dtype=torch.complex64),
        draw(size, size, dtype=torch.complex64).mH.requires_grad_(),
        draw(dtype=torch.float32),
        draw(size, dtype=torch.float32),
    )


@suffixes
@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    batches=mutually_broadcastable_shapes(num_shapes=3, min_side=0, max_side=3, max_dims=3),
    shape=st.tuples(sizes, sizes, sizes),
    dtype=st.sampled_from([np.complex64, np.complex128]),
)
def test_channels_of_any_shape_read_back(tmp_path_factory, suffix, batches, shape, dtype):
    links = [
        make_links(batch, *shape)[index].astype(dtype)
        for index, batch in enumerate(batches.input_shapes)
    ]
    path = tmp_path_factory.getbasetemp() / f"channels{suffix}"
    save_channels(path, Channels(*links), settings=SETTINGS, overwrite=True)
    assert_links(load_channels(path), links)


@suffixes
def test_channels_with_all_sizes_equal_read_back(tmp_path, suffix):
    links = make_links((3,), 3, 3, 3)
    save_channels(tmp_path / f"cube{suffix}", Channels(*links))
    assert_links(load_channels(tmp_path / f"cube{suffix}"), links)


def test_a_newer_format_is_refused(tmp_path):
    stamp = {"format": "irs-torch channels", "format_version": 99}
    assert "upgrade irs-torch" in refusal(write(tmp_path, "plain.npz", named(OWN, LINKS) | stamp))


@suffixes
@pytest.mark.parametrize("batch", [(), (1,), (3,), (0,), (2, 1), (1, 3, 2)])
@pytest.mark.parametrize("size", [1, 3])
def test_a_solution_reads_back(tmp_path, suffix, batch, size):
    solution, path = make_solution(batch, size), tmp_path / f"solution{suffix}"
    codes = torch.randint(4, solution.theta.shape)
    save_solution(path, solution, settings=SETTINGS, codes=codes)
    saved = load_solution(path)
    torch.testing.assert_close((*saved.solution, saved.codes), (*solution, codes), rtol=0, atol=0)
    assert repr(saved.settings) == repr(SETTINGS)


def test_codes_may_be_lists(tmp_path):
    codes = [[0, 1, 2]] * 5
    save_solution(tmp_path / "solution.npz", make_solution(), settings={}, codes=codes)
    assert load_solution(tmp_path / "solution.npz").codes.tolist() == codes


def test_numpy_alone_reads_a_solution(tmp_path):
    path = tmp_path / "solution.NPZ"
    save_solution(path, make_solution(), settings={"source": tmp_path, "power": np.float32(2)})
    with np.load(path) as file:
        assert file["precoder"].shape == (5, 3, 3)
        assert json.loads(str(file["settings"])) == {"source": str(tmp_path), "power": 2.0}
    assert load_solution(path).codes is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"tau": [1, 2]}}, "setting tau must be"),
        ({"settings": {"power-dbm": 30}}, "MATLAB name"),
        ({"settings": {}, "codes": torch.zeros(5, 3)}, "codes must be integers"),
        ({"settings": {}, "codes": torch.zeros(3, dtype=int)}, "integers of shape"),
        ({"settings": {}, "codes": [0, 1, 0]}, "integers of shape"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        save_solution(tmp_path / "solution.mat", make_solution(), **options)
    assert not list(tmp_path.iterdir())


def test_wrong_and_existing_files(tmp_path):
    with pytest.raises(ValueError, match=r"must end in \.npz or \.mat"):
        check_suffix("solution.csv")
    path = tmp_path / "channels.mat"
    save_channels(path, Channels(*LINKS))
    with pytest.raises(ValueError, match="--overwrite"):
        save_solution(path, make_solution(), settings={})
    with pytest.raises(ValueError, match="not a solution"):
        load_solution(path)


@needs_octave
def test_octave_recomputes_the_same_rates(tmp_path):
    links = [LINKS[0], LINKS[1][0], LINKS[2]]
    channels = Channels(*map(torch.tensor, links))
    solution = LBFGS(iterations=5)(channels, SETTINGS["power"], SETTINGS["noise"])
    save_channels(tmp_path / "channels.mat", channels)
    save_solution(tmp_path / "solution.mat", solution, settings=SETTINGS)
    script = """
        c = load('channels.mat'); load solution.mat
        assert(size(theta), [7 5]); assert(size(precoder), [3 2 5]); assert(size(history), [6 5]);
        assert(settings.method, 'admm-apg');
        assert(jsondecode(settings_json).source, 'mesure été.mat');
        assert(settings.keep_best, true); assert(isempty(settings.bits));
        for k = 1:5
          H = c.direct(:, :, k) + c.from_irs(:, :, k) * diag(theta(:, k)) * c.to_irs;
          G = precoder(:, :, k); snr = settings.power / (settings.noise * settings.streams);
          rates(k) = real(log2(det(eye(2) + snr * H * G * G' * H')));
        end
        assert(rates, se, 1e-10); printf('%.17g ', rates);
        save('-text', 'again.mat', '-struct', 'c');
    """
    rates = np.array(octave(script, tmp_path).split(), float)
    np.testing.assert_allclose(rates, solution.se.numpy(), rtol=1e-10)
    assert_links(load_channels(tmp_path / "again.mat"), links)
