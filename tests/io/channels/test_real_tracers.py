"""Against Sionna RT and DeepMIMO themselves, which the default install leaves out."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from irs_torch import from_sionna, load_channels
from irs_torch.channels.responses import from_paths, subcarrier_offsets

# Their own warnings are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
BANDWIDTH, SUBCARRIERS = 10e6, 16
OFFSETS = subcarrier_offsets(BANDWIDTH, SUBCARRIERS)
AS_TRACED = {"normalize_delays": False, "out_type": "numpy"}
LINKS = ("direct", "to_irs", "from_irs")
BAND = {"delays": "tau_d,tau_g,tau_r", "bandwidth": BANDWIDTH, "subcarriers": SUBCARRIERS}


def saved(folder, links, delays=()):
    names = [*LINKS, *BAND["delays"].split(",")]
    np.savez(folder / "traced.npz", **dict(zip(names, [*links, *delays], strict=False)))
    return folder / "traced.npz"


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        ours, theirs = ours.squeeze(), theirs.squeeze()
        assert ours.shape == theirs.shape
        assert abs(ours - theirs).max() <= 1e-4 * abs(theirs).max()


@pytest.fixture(scope="module")
def street():
    pytest.importorskip("sionna.rt", reason="needs `pip install sionna-rt`", exc_type=ImportError)
    return runpy.run_path(str(Path(__file__).parents[3] / "examples" / "sionna_street.py"))


@pytest.fixture(scope="module", params=[True, False], ids=["synthetic", "each-antenna"])
def traced(street, request):
    rt, terminal, array = street["rt"], street["Terminal"], street["planar_array"]
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    for wall in scene.objects.values():  # so that the time steps differ
        wall.velocity = [0, 5, 0]
    station = terminal(array(1, 2), [street["TRANSMITTER"]])
    surface = terminal(array(2, 2), [(32.3, 9.0, 6.0)], 180.0)
    users = terminal(array(1, 2), [(10.0, 1.0, 1.5), (22.0, 30.0, 1.5), (25.0, -3.0, 1.5)])
    return [
        street["trace"](scene, *ends, max_depth=2, synthetic_array=request.param)
        for ends in [(station, users), (station, surface), (surface, users)]
    ]


@pytest.mark.parametrize("out_type", ["numpy", "torch", "drjit"])
@pytest.mark.parametrize("times", [1, 3])
def test_sionnas_paths_give_its_frequency_responses(traced, times, out_type):
    options = {"num_time_steps": times, "sampling_frequency": 100.0, "normalize_delays": False}
    pairs = [paths.cir(**options, out_type=out_type) for paths in traced]
    assert (np.asarray(pairs[0][1]) == -1).any()
    for band, offsets in [({}, [0.0]), ({"bandwidth": BANDWIDTH, "subcarriers": 16}, OFFSETS)]:
        responses = [paths.cfr(offsets, **options, out_type=out_type) for paths in traced]
        assert_same(from_sionna(*pairs, **band), from_sionna(*responses, times=times))


@pytest.mark.parametrize("times", [1, 3])
@pytest.mark.parametrize(("band", "offsets"), [({}, [0.0]), (BAND, OFFSETS)], ids=["sum", "band"])
def test_sionnas_saved_paths_give_its_frequency_responses(traced, band, offsets, times, tmp_path):
    options = {"num_time_steps": times, "sampling_frequency": 100.0, **AS_TRACED}
    file = saved(tmp_path, *zip(*(paths.cir(**options) for paths in traced), strict=True))
    expected = from_sionna(*(paths.cfr(offsets, **options) for paths in traced), times=times)
    assert_same(load_channels(file, layout="sionna-cir", **band), expected)


def test_sionnas_default_delays_and_bare_gains_are_noticed(traced):
    with pytest.warns(UserWarning, match="normalize_delays=False"):
        from_sionna(*(paths.cir(out_type="numpy") for paths in traced))
    gains, _ = traced[1].cir(**AS_TRACED, num_time_steps=4, sampling_frequency=100.0)
    with pytest.warns(UserWarning, match="with their delays"):
        from_sionna(None, gains, gains.transpose(2, 3, 0, 1, 4, 5))


def test_sionnas_gains_hold_the_carriers_phase_and_its_elements_run_downwards(street):
    terminal, array, scene = street["Terminal"], street["planar_array"], street["rt"].load_scene()
    above, surface = terminal(array(1, 1), [(40.0, 0, 9.0)]), terminal(array(3, 2), [(0, 0, 0)])
    paths = street["trace"](scene, above, surface, synthetic_array=False)
    gains, delays = (np.squeeze(part) for part in paths.cir(**AS_TRACED))
    assert (np.diff(delays.reshape(2, 3).T, axis=0) > 0).all()
    carrier = np.exp(-2j * np.pi * scene.frequency[0] * delays.astype(float))
    np.testing.assert_allclose(gains / abs(gains), carrier, atol=2e-3)


@pytest.fixture
def deepmimo():
    return pytest.importorskip("deepmimo", reason="needs `pip install deepmimo`")


def rays(deepmimo, users, paths, **fixed):
    """A data set of made-up rays, in which the last user has one path fewer."""
    stream = np.random.default_rng([users, paths])
    ranges = {"power": (-90, -70), "phase": (-180, 180), "delay": (1e-7, 1e-6)}
    ranges |= dict.fromkeys(["aoa_az", "aod_az", "aoa_el", "aod_el"], (20, 160))
    fields = {name: stream.uniform(*ends, (users, paths)) for name, ends in ranges.items()}
    for name, values in fields.items():
        values[:] = fixed.get(name, values)
        values[-1, -1] = np.nan
    places = {"rx_pos": np.zeros((users, 3)), "tx_pos": np.zeros((1, 3))}
    return deepmimo.Dataset({**fields, **places, "doppler": np.zeros((users, paths))})


def channels_of(deepmimo, dataset, transmit=(4, 1), receive=(2, 1), **options):
    band = {"subcarriers": SUBCARRIERS, "selected_subcarriers": np.arange(SUBCARRIERS)}
    parameters = deepmimo.ChannelParameters(
        bs_antenna={"shape": list(transmit)},
        ue_antenna={"shape": list(receive)},
        ofdm={"bandwidth": BANDWIDTH, **band},
        doppler=True,  # or it would look for a scene
        **options,
    )
    return dataset.compute_channels(parameters)


@pytest.mark.parametrize("kept", [3, 5])
def test_deepmimos_paths_give_its_frequency_response(deepmimo, kept):
    dataset = rays(deepmimo, 3, 5)
    gains = channels_of(deepmimo, dataset, freq_domain=False, num_paths=kept)
    ours = from_paths(gains, dataset.delay[:, None, None, :kept], OFFSETS - OFFSETS[0])
    assert_same([ours], [channels_of(deepmimo, dataset, num_paths=kept) * SUBCARRIERS**0.5])


@pytest.mark.parametrize("kept", [3, 5])
@pytest.mark.parametrize("band", [{}, BAND], ids=["sum", "band"])
def test_deepmimos_saved_paths_give_its_frequency_responses(deepmimo, band, kept, tmp_path):
    datasets = [rays(deepmimo, 3, 5), rays(deepmimo, 1, 4), rays(deepmimo, 3, 6)]
    arrays = [((4, 1), (2, 1)), ((4, 1), (3, 2)), ((3, 2), (2, 1))]
    gains, responses = (
        [
            channels_of(deepmimo, dataset, *ends, freq_domain=domain, num_paths=kept)
            for dataset, ends in zip(datasets, arrays, strict=True)
        ]
        for domain in (False, True)
    )
    responses = [link if band else link[..., :1] for link in responses]
    file = saved(tmp_path, responses)
    expected = load_channels(file, layout="deepmimo", total_subcarriers=SUBCARRIERS)
    direct = np.moveaxis(responses[0], -1, 1).squeeze() * SUBCARRIERS**0.5
    assert_same([expected.direct.numpy()], [direct])
    file = saved(tmp_path, gains, [dataset.delay for dataset in datasets])
    assert_same(load_channels(file, layout="deepmimo-paths", **band), expected)


def test_deepmimo_drops_a_path_later_than_a_symbol_only_from_its_subcarriers(deepmimo):
    dataset = rays(deepmimo, 1, 2, delay=1.1 * SUBCARRIERS / BANDWIDTH)
    assert channels_of(deepmimo, dataset, freq_domain=False).any()
    assert not channels_of(deepmimo, dataset).any()


def test_deepmimos_rows_run_upwards(deepmimo):
    # Its elevation is measured from the zenith. A wave from above reaches the top row first.
    dataset = rays(deepmimo, 1, 2, aoa_az=0, aoa_el=80)
    gains = channels_of(deepmimo, dataset, receive=(2, 3), freq_domain=False)[0, :, 0, 0]
    picture = np.flipud(gains.reshape(3, 2))
    lead = np.pi * np.cos(np.deg2rad(80))
    np.testing.assert_allclose(np.angle(picture[:-1] / picture[1:]), lead, atol=1e-4)
