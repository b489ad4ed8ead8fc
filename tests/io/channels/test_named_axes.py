"""Any layout reads back exactly once its axes are named."""

import numpy as np
import pytest
import torch
from file_samples import (
    OWN,
    WU,
    assert_links,
    batch_last,
    make_links,
    named,
    offered,
    offers,
    refusal,
    write,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from irs_torch import (
    Channels,
    MultiUserChannels,
    TappedScenario,
    WidebandChannels,
    load_channels,
    save_channels,
)
from irs_torch.io.channels.files import read_channels

pytestmark = pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")

LINKS = make_links()
KINDS = {None: Channels, "user": MultiUserChannels, "subcarrier": WidebandChannels}


@st.composite
def layouts(draw):
    """A kind, its links, and how each is stored: axes in any order, some added or left out."""
    inner = draw(st.sampled_from(list(KINDS)))
    roles = ["batch", inner, "rx", "tx", "element"]
    sizes = dict(zip(roles, draw(st.permutations(range(2, 7))), strict=True))
    sizes |= dict.fromkeys(draw(st.sets(st.sampled_from(["rx", "tx"]))), 1)
    batch = ["batch"] * draw(st.booleans())
    ours = [
        [*batch, inner, "rx", "tx"],
        [*batch * draw(st.booleans()), inner if inner == "subcarrier" else None, "element", "tx"],
        [*batch, inner, "rx", "element"],
    ]
    rng, is_tidy = np.random.default_rng(0), draw(st.booleans())
    links, arrays, suffixes = [], [], []
    for axes in ([axis for axis in each if axis] for each in ours):
        shape = [sizes[axis] for axis in axes]
        links.append(link := rng.normal(size=shape) + 1j * rng.normal(size=shape))
        order = range(len(axes)) if is_tidy else draw(st.permutations(range(len(axes))))
        array, axes = link.transpose(order), [axes[at] for at in order]
        if not is_tidy and draw(st.booleans()):
            array, axes = array.squeeze(), [axis for axis in axes if sizes[axis] > 1]
        if not is_tidy and draw(st.booleans()):
            place = draw(st.integers(0, len(axes)))
            array = np.stack([0 * array] * 6 + [array], place)
            axes.insert(place, "6")
        arrays.append(array)
        suffixes.append(":" + ",".join(axes or "0"))
    return KINDS[inner], links, arrays, suffixes


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(layouts(), st.sampled_from(["v6.mat", "plain.npz"]), st.sampled_from([OWN, WU, "ABC"]))
def test_random_layouts(tmp_path_factory, layout, form, names):
    kind, links, arrays, suffixes = layout
    path = write(tmp_path_factory.getbasetemp(), form, named(names, arrays))
    for operation in ("", "^*"):
        flags = [name + operation + suffix for name, suffix in zip(names, suffixes, strict=True)]
        channels = load_channels(path, **named(OWN, flags))
        assert type(channels) is kind
        assert_links(channels, [link.conj() if operation else link for link in links])
    try:
        guessed = load_channels(path)
    except ValueError as error:
        for offer in offers(str(error)):
            load_channels(path, **offer)
        return
    assert guessed.elements == channels.elements
    # No shape tells users or subcarriers from a batch, nor which single antenna was left out.
    if kind is not Channels or min(links[0].shape[-2:]) == 1 or "6" in "".join(suffixes):
        return
    if guessed.batch_shape != channels.batch_shape:
        # Where a link is common, the batch and the antennas that it lacks can trade places,
        # and the result is a file in the usual layout, byte for byte.
        assert guessed.to_irs.ndim == 2 or guessed.from_irs.ndim == 2
        axis = -2 if guessed.to_irs.ndim == 2 else -1
        guessed = guessed.map(lambda it: it.transpose(0, axis).squeeze(0) if it.ndim == 3 else it)
    assert_links(guessed, links)


def test_a_transposed_runner_up_is_named(tmp_path):
    direct, to_irs, from_irs = links = make_links(batch=())
    path = write(tmp_path, "v7.mat", named(OWN, [direct.T, to_irs, from_irs.T]))
    (other,) = offers("  " + read_channels(path)[1].alternatives[0])
    assert_links(load_channels(path, **other), links)


def test_users_in_columns_are_offered_conjugated_alone_and_together(tmp_path):
    direct, to_irs, from_irs = make_links(batch=(), mr=3, mt=5, mi=12)
    path = write(tmp_path, "v7.mat", {"d": direct.conj().T, "H": to_irs, "h": from_irs.conj().T})
    message = refusal(path)
    for kind in ("narrowband", "multi-user"):
        assert offered(path, [direct[:, None], to_irs, from_irs[:, None]], kind)
    assert offered(path, [direct, to_irs, from_irs])
    assert "several users, or not? Are links stored conjugated?" in message
    assert "3 channels, Mt = 5, Mr = 1, Mi = 12: d^H + h^H diag(theta) H" in message
    assert "user k sees d[:,k]^H + h[:,k]^H diag(theta) H" in message


def test_stems_and_complex_matrices_are_offered_without_the_rest_of_a_workspace(tmp_path):
    direct, to_irs, from_irs = links = make_links(batch=(4,), mr=3, mt=5, mi=12)
    stored = batch_last([direct.conj().mT, to_irs, from_irs.conj().mT])
    others = dict.fromkeys("abcefij", 1.0) | {f"log{n}": np.ones((30, 30)) for n in range(7)}
    path = write(tmp_path, "v7.mat", others | named(["h_dk", "H_BI_ALL", "Hr_w"], stored))
    assert offered(path, links)


def test_path_gains_under_the_links_names_are_passed_over(tmp_path):
    names, links = ["direct", "forward", "backward"], make_links(batch=())
    link = named(names, links) | {"gain": named(names, [1e-6, 1e-5, 1e-4])}
    assert_links(load_channels(write(tmp_path, "v7.mat", {"link": link})), links)


def test_d_is_the_direct_link_only_if_complex(tmp_path):
    variables = named("DHG", batch_last(LINKS))
    assert_links(load_channels(write(tmp_path, "v7.mat", variables)), LINKS)
    assert not load_channels(write(tmp_path, "v7.mat", variables | {"D": 50.0})).direct.any()


def test_axes_in_an_odd_order_get_a_line_to_fill_in(tmp_path):
    path = write(tmp_path, "plain.npz", named(WU, [link.transpose(1, 0, 2) for link in LINKS]))
    assert "Fill in: --direct NAME:AXES" in refusal(path)
    assert offers(refusal(path)) == []


@pytest.mark.parametrize("layout", ["sionna", "deepmimo"])
@pytest.mark.parametrize(("mr", "mt", "band"), [(1, 1, 1), (2, 4, 1), (1, 1, 5), (2, 4, 5)])
def test_ray_tracers(tmp_path, layout, mr, mt, band):
    direct, to_irs, from_irs = make_links((3, band), mr, mt, 8)
    stored = [np.moveaxis(link, 1, -1) for link in (direct, to_irs[:1], from_irs)]
    if layout == "sionna":
        stored = [np.expand_dims(link, (2, 4)) for link in stored]
    path = write(tmp_path, "plain.npz", named(OWN, stored))
    found = offers(refusal(path))
    assert {"layout": layout} in found
    assert all(offer.get("direct") != "none" for offer in found)
    channels, links = load_channels(path, layout=layout), [direct, to_irs[0], from_irs]
    assert type(channels) is (WidebandChannels if band > 1 else Channels)
    assert_links(channels, links if band > 1 else [link[..., 0, :, :] for link in links])


def test_sionnas_times_are_a_batch_and_its_transmitters_must_be_picked(tmp_path):
    direct, to_irs, from_irs = make_links((3, 3), 2, 4, 8)
    links = [direct, to_irs[:1], from_irs]
    stored = [np.expand_dims(np.moveaxis(link, 1, -1), (2, 5)) for link in links]
    assert_links(
        load_channels(write(tmp_path, "plain.npz", named(OWN, stored)), layout="sionna"), links
    )
    path = write(tmp_path, "plain.npz", named(OWN, [stored[0].repeat(2, 2), *stored[1:]]))
    remedy = "direct:batch,rx,0,tx,batch,0"
    assert remedy in refusal(path, layout="sionna")
    assert_links(load_channels(path, layout="sionna", direct=remedy), links)
    assert "needs 4 axes" in refusal(path, layout="deepmimo")


def test_named_axes_do_not_broadcast_into_one_element(tmp_path):
    path = write(tmp_path, "plain.npz", {"G": np.ones((1, 8)), "Hr": np.ones((3, 1))})
    assert "one element" in refusal(path, to_irs="G:batch,batch", from_irs="Hr:batch,batch")


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ({"mr": 1}, "batch,rx,element,tx"),
        ({"mt": 1}, "batch,rx,element,tx"),
        ({}, "batch,rx,element,tx"),
        ({}, "batch,user,element,tx"),
        ({"mt": 1}, "batch,user,element,tx"),
        ({}, "subcarrier,rx,element,tx"),
        ({"mr": 1}, "subcarrier,rx,element,tx"),
    ],
)
@pytest.mark.parametrize("row", [None, 0, -1])
def test_a_cascade_gives_the_same_channel(tmp_path, shape, axes, row):
    direct, to_irs, from_irs = make_links(**shape)
    rows = [from_irs[..., None] * to_irs[:, None], direct[:, :, None]]
    stacked = rows[0] if row is None else np.concatenate(rows if row else rows[::-1], -2)
    path = write(tmp_path, "plain.npz", {"V": stacked, "Hd": direct})
    source = "Hd:" + axes.replace("element,", "") if row is None else f"V:{axes}"
    channels = load_channels(path, direct=source.replace("element", str(row)), cascaded=f"V:{axes}")
    theta = torch.arange(7.0).double().mul(1j).exp()
    expected = Channels(*map(torch.tensor, (direct, to_irs, from_irs))).effective(theta)
    torch.testing.assert_close(channels.effective(theta).reshape(expected.shape), expected)


def test_cascades_without_axes(tmp_path):
    direct, to_irs, _ = make_links(mr=1)
    links = [direct, to_irs, np.ones((1, 7), complex)]
    path = write(tmp_path, "v7.mat", named(["Hd", "V"], batch_last(links[:2])))
    assert_links(load_channels(path, cascaded="V"), links)
    path = write(tmp_path, "v7.mat", {"V": batch_last([np.hstack([to_irs, direct])])[0]})
    assert offered(path, links)
    assert offered(path, links, cascaded="V")
    assert not load_channels(path, cascaded="V:element,tx,user").has_hops
    with pytest.raises(ValueError, match="takes the place"):
        load_channels(path, cascaded="V", to_irs="V")


def test_several_files_and_bare_arrays(tmp_path):
    paths = [tmp_path / f"{name}.npy" for name in ("Hd", "G", "Hr_real", "Hr_imag")]
    for path, array in zip(paths, [*LINKS[:2], LINKS[2].real, LINKS[2].imag], strict=True):
        np.save(path, array)
    assert_links(load_channels(paths), LINKS)
    assert "give the files of the other links" in refusal(paths[1])
    for name, link in named(WU, LINKS).items():
        np.savez(tmp_path / name, link)
    archives = [str(tmp_path / f"{name}.npz") for name in WU]
    assert_links(load_channels(archives), LINKS)
    save_channels(tmp_path / "ours.npz", LINKS)
    for files, options, message in [
        ([], {}, "at least one"),
        ([*paths, paths[0]], {}, "two files give the name Hd"),
        ([paths[0], tmp_path / "ours.npz"], {}, "give it alone"),
        (paths, {"max_gib": 3000 / 2**30}, "--max-gib"),
    ]:
        with pytest.raises(ValueError, match=message):
            load_channels(files, **options)


@pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")
def test_a_pickled_npy_is_not_read(tmp_path):
    np.save(tmp_path / "G.npy", np.array([{}], object))
    assert "could run code" in refusal(tmp_path / "G.npy")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"direct": "Hd:batch,rx,antenna"}, "'antenna' is not an axis"),
        ({"direct": "Hd:batch,rx,element"}, "direct has no element axis"),
        ({"to_irs": "G:user,element,tx"}, "to_irs has no user axis"),
        ({"direct": "Hd:batch,tx,tx"}, "tx is named twice"),
        ({"direct": "Hd:rx,tx"}, "has 3 axes, not 2"),
        ({"direct": "Hd:5,rx,tx"}, "index 5 is outside"),
        ({"direct": "Hd:batch,tx,rx", "to_irs": "G:batch,element,tx"}, "tx is 2 in Hd and 3 in G"),
    ],
)
def test_wrong_axes(tmp_path, flags, message):
    assert message in refusal(write(tmp_path, "plain.npz", named(WU, LINKS)), **flags)


def test_subcarriers_named_in_one_link_are_no_batch_in_the_others(tmp_path):
    path = write(tmp_path, "plain.npz", named(WU, LINKS))
    assert "name theirs too" in refusal(path, direct="Hd:subcarrier,rx,tx")


@pytest.mark.parametrize("users", [4, 5])
def test_fewer_batch_axes_are_lined_up_by_length_or_refused(tmp_path, users):
    direct, to_irs, from_irs = make_links((5, users))
    path = write(tmp_path, "plain.npz", named(WU, [direct, to_irs[:, 0], from_irs]))
    flags = named(OWN, ["Hd:batch,batch,rx,tx", "G:batch,element,tx", "Hr:batch,batch,rx,element"])
    if users == 5:
        assert "in 2 ways" in refusal(path, **flags)
    else:
        assert_links(load_channels(path, **flags), [direct, to_irs[:, :1], from_irs])


def test_one_subcarrier_of_a_saved_wideband_file(tmp_path):
    channels = TappedScenario(3, 2, 6, subcarriers=4).sample(5)
    save_channels(path := tmp_path / "band.npz", channels)
    flags = ["direct:batch,2,rx,tx", "to_irs:batch,2,element,tx", "from_irs:batch,2,rx,element"]
    assert all(map(torch.equal, load_channels(path, **named(OWN, flags)), channels.subcarrier(2)))
    assert "name every link's axes" in refusal(path, direct=flags[0])
