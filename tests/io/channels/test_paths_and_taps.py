"""Links that are stored in the time domain."""

import numpy as np
import pytest
import torch
from file_samples import OWN, named, offers, refusal, write
from numpy.testing import assert_allclose

from irs_torch import load_channels

pytestmark = pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")

BAND = {"bandwidth": 20e6, "subcarriers": 4}
CENTRED, FROM_CARRIER = np.array([-10e6, -5e6, 0, 5e6]), np.array([0, 5e6, 10e6, 15e6])


def draw(*shape):
    rng = np.random.default_rng(shape)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def traced(paths=(3, 2, 5)):
    """Gains [receiver, row, column, path] and delays [receiver, path] of each link."""
    shapes = [(6, 2, 4), (1, 8, 4), (6, 2, 8)]
    gains = [draw(*shape, count) for shape, count in zip(shapes, paths, strict=True)]
    return gains, [1e-7 * abs(draw(len(it), it.shape[-1])) for it in gains]


def response(gains, delays, offsets=FROM_CARRIER):
    turns = np.exp(-2j * np.pi * delays[..., None] * offsets)
    return np.einsum("urcp,upf->ufrc", gains, turns)


def assert_close(channels, links):
    for found, expected in zip(channels, links, strict=True):
        assert_allclose(found.numpy().squeeze(), expected.squeeze(), atol=1e-12)


@pytest.mark.parametrize("form", ["plain.npz", "v7.mat"])
@pytest.mark.parametrize(
    ("layout", "offsets"), [("sionna-cir", CENTRED), ("deepmimo-paths", FROM_CARRIER)]
)
def test_paths_are_summed_or_spread_by_their_delays(tmp_path, layout, offsets, form):
    gains, delays = traced()
    gains[0][0, ..., -1] = 0
    stored, taus = gains, [it.copy() for it in delays]
    taus[0][0, -1] = -1 if layout == "sionna-cir" else np.nan
    if layout == "sionna-cir":
        stored, taus = [np.expand_dims(it, (2, 5)) for it in gains], [it[:, None] for it in taus]
    else:  # The delays of paths that were not kept.
        taus = [np.hstack([it, it]) for it in taus]
    path = write(tmp_path, form, named(OWN, stored) | named("abc", taus))
    assert offers(refusal(path)) == [{"layout": layout}] or form == "v7.mat"
    summed = load_channels(path, layout=layout)
    assert (summed.kind, summed.batch_shape) == ("narrowband", (6,))
    assert_close(summed, [it.sum(-1) for it in gains])
    wide = load_channels(path, layout=layout, delays="a,b,c", **BAND)
    assert (wide.kind, wide.batch_shape) == ("wideband", (6,))
    assert_close(wide, list(map(response, gains, delays, [offsets] * 3)))
    assert "fit the paths of to_irs" in refusal(path, layout=layout, delays="a", **BAND)


def test_paths_beside_their_delays_do_not_pass_for_sionnas_times(tmp_path):
    gains, _ = traced((3, 3, 3))
    tau = np.array([0, 2e-8, 5e-8])
    stored = named(OWN, [np.expand_dims(it, (2, 5)) for it in gains])
    path = write(tmp_path, "plain.npz", stored | {"tau": tau})
    assert "--layout sionna-cir" in refusal(path, layout="sionna")
    channels = load_channels(path, layout="sionna-cir", delays="tau", **BAND)
    assert_close(channels, [response(it, tau[None], CENTRED) for it in gains])


def test_joined_surfaces_have_their_own_paths_and_delays(tmp_path):
    (direct, *first), (d, *early) = traced()
    (_, *second), (_, *late) = traced((1, 4, 2))
    names = ["Hd", "G1", "R1", "G2", "R2", "d", "g1", "r1", "g2", "r2"]
    path = write(tmp_path, "plain.npz", named(names, [direct, *first, *second, d, *early, *late]))
    flags = {"to_irs": "G1+G2", "from_irs": "R1+R2", "delays": "d,g1+g2,r1+r2"}
    channels = load_channels(path, layout="deepmimo-paths", **flags, **BAND)
    to_irs, from_irs = zip(map(response, first, early), map(response, second, late), strict=True)
    joined = [np.concatenate(to_irs, -2), np.concatenate(from_irs, -1)]
    assert_close(channels, [response(direct, d), *joined])


def test_a_link_that_no_ray_reaches_is_zero(tmp_path):
    gains, delays = traced((0, 2, 5))
    path = write(tmp_path, "plain.npz", named(OWN, gains) | named("abc", delays))
    for band in ({}, BAND | {"delays": "a,b,c"}):
        assert not load_channels(path, layout="deepmimo-paths", **band).direct.any()


@pytest.mark.parametrize("examples", [1, 6])
def test_sionnas_batch_axis_in_front(tmp_path, examples):
    links = [draw(examples, *shape, 5) for shape in [(6, 2, 4), (1, 8, 4), (6, 2, 8)]]
    path = write(tmp_path, "plain.npz", named(OWN, [np.expand_dims(it, (3, 5)) for it in links]))
    channels = load_channels(path, layout="sionna")
    assert channels.batch_shape == ((6, 6) if examples > 1 else (6,))
    assert channels.to_irs.shape[:-3] == ((6, 1) if examples > 1 else ())
    assert_close(channels, [np.moveaxis(it, -1, 2) for it in links])


def test_deepmimos_scale_is_undone_on_request(tmp_path):
    links, _ = traced((1, 1, 1))
    path = write(tmp_path, "plain.npz", named(OWN, [it / np.sqrt(512) for it in links]))
    assert_close(load_channels(path, layout="deepmimo", total_subcarriers=512), links)


def test_taps_of_a_cascade(tmp_path):
    direct, cascade = draw(4, 3), draw(16, 4, 3)
    path = write(tmp_path, "v7.mat", {"hd": direct, "V": cascade, "K": 8})
    assert offers(refusal(path)) == []
    assert "tap (with --subcarriers F)" in refusal(path)
    flags = {"direct": "hd^*:tap,batch", "cascaded": "V:element,tap,batch"}
    theta = np.exp(1j * np.arange(16))
    taps = direct.conj() + np.einsum("n,nlb->lb", theta, cascade)
    found = load_channels(path, **flags, subcarriers=8).effective(torch.tensor(theta))
    assert_allclose(found[..., 0, 0], np.fft.fftshift(np.fft.fft(taps.T, 8), -1))


def test_the_direct_row_of_a_cascade_of_taps_is_no_element(tmp_path):
    path = write(tmp_path, "plain.npz", {"V": draw(9, 4)})
    channels = load_channels(path, direct="V:-1,tap", cascaded="V:element,tap", subcarriers=8)
    assert channels.elements == 8


@pytest.mark.parametrize(
    ("axis", "options", "message"),
    [
        ("tap", {}, "taps need --subcarriers"),
        ("path", {"subcarriers": 4}, "need --delays and --bandwidth"),
        ("path", {"delays": "tau"}, "need all of"),
        ("path", BAND | {"delays": "lag"}, "no array 'lag' for --delays"),
        ("path", BAND | {"delays": "tau,tau"}, "one name, or one for each"),
        ("path", BAND | {"delays": "nanoseconds"}, "in seconds"),
        ("path", BAND | {"delays": "tau", "bandwidth": 20}, "in hertz"),
        ("path", BAND | {"delays": "tau", "subcarriers": 10**9}, "--max-gib"),
        ("path", {"direct": "direct:batch,rx,tx,subcarrier"}, "beside subcarriers"),
        ("path", {"direct": "direct:batch,rx,tx,tap", "subcarriers": 4}, "cannot be mixed"),
        ("path", {"direct": "direct:tap,rx,tx,path"}, "only one of"),
        ("path", {"direct": "direct"}, "name theirs too"),
        ("subcarrier", {"subcarriers": 512}, "--total-subcarriers"),
        ("subcarrier", BAND | {"delays": "tau"}, "needs a path axis"),
    ],
)
def test_options_that_do_not_fit(tmp_path, axis, options, message):
    delays = {"tau": np.array([0, 2e-8, 5e-8]), "nanoseconds": np.array([0, 20, 50])}
    path = write(tmp_path, "plain.npz", named(OWN, traced((3, 3, 3))[0]) | delays)
    axes = ["batch,rx,tx", "0,element,tx", "batch,rx,element"]
    flags = {link: f"{link}:{each},{axis}" for link, each in named(OWN, axes).items()}
    with pytest.raises(ValueError, match=message):
        load_channels(path, **flags | options)
