import tracemalloc

import numpy as np
import pytest

from irs_torch.channels.responses import from_paths, from_taps, subcarrier_offsets


def gains_of(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def test_the_carrier_is_the_middle_subcarrier():
    assert subcarrier_offsets(4e6, 4).tolist() == [-2e6, -1e6, 0, 1e6]
    assert subcarrier_offsets(3e6, 3).tolist() == [-1e6, 0, 1e6]


def test_a_late_path_lags_above_the_carrier():
    np.testing.assert_allclose(from_paths([2], [250e-9], [-1e6, 0, 1e6]), [2j, 2, -2j], atol=1e-12)


@pytest.mark.parametrize("subcarriers", [1, 4, 7, 16])
def test_taps_are_paths_one_sample_apart_however_many_there_are(subcarriers):
    taps = gains_of(3, 2, 9)
    paths = from_paths(taps, np.arange(9) / 20e6, subcarrier_offsets(20e6, subcarriers))
    np.testing.assert_allclose(from_taps(taps, subcarriers), paths)


@pytest.mark.parametrize(("gain", "delay"), [(0, -1), (0, np.nan), (np.nan, np.nan), (np.nan, -1)])
def test_padding_is_no_path(gain, delay):
    gains, delays = gains_of(2, 3, 4), np.linspace(0, 1e-6, 8).reshape(2, 1, 4)
    gains[0, :, 3] = 0
    expected = (gains * np.exp(-2j * np.pi * 3e6 * delays)).sum(-1, keepdims=True)
    gains[0, :, 3], delays[0, :, 3] = gain, delay
    np.testing.assert_allclose(from_paths(gains, delays, [3e6]), expected)


def test_the_phases_of_all_paths_on_all_subcarriers_are_never_held_at_once(monkeypatch):
    monkeypatch.setattr("irs_torch.channels.responses._PHASES_AT_ONCE", 3000)
    gains = gains_of(1000).astype(np.complex64)
    tracemalloc.start()
    response = from_paths(gains, np.arange(1000) / 1e6, subcarrier_offsets(1e6, 256))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * 256 * 4
    assert response.dtype == np.complex64
    np.testing.assert_allclose(response, from_taps(gains, 256), atol=1e-3)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (from_paths, ([1, 1], [0, 120], [0]), "in seconds.* 120"),
        (from_paths, ([1, 1], [0, -1], [0]), "a path with a gain has the delay -1"),
        (from_paths, ([1, 1], [0, np.nan], [0]), "has the delay nan"),
        (from_paths, ([1, np.nan], [0, 0], [0]), "gains must be finite"),
        (from_paths, ([1, 1], [0], [0]), "do not fit"),
        (from_paths, ([1, 1], [[0, 0]] * 3, [0]), "do not fit"),
        (from_paths, ([1], [1j], [0]), "must be real"),
        (from_paths, ([1], [0], [3.5e9, 3.51e9]), "subtract the carrier"),
        (from_paths, ([1], [0], [[0]]), "one list"),
        (from_taps, (["a"], 4), "array of numbers"),
        (from_taps, ([np.inf], 4), "finite"),
        (from_taps, ([1], 0), "subcarriers must be an integer"),
        (from_taps, ([1], 10**14), "fewer subcarriers"),
        (subcarrier_offsets, (20, 4), "bandwidth is in hertz"),
    ],
)
def test_mistakes_are_refused(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
