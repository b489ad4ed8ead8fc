"""A file with two readings is refused, and the flags shown settle it."""

import numpy as np
import pytest
from file_samples import (
    OWN,
    PAPER,
    PGM,
    WU,
    assert_links,
    batch_last,
    make_links,
    named,
    offered,
    offers,
    refusal,
    write,
    write_links,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from irs_torch.io.channels.files import load_channels, read_channels

pytestmark = pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")

LINKS = make_links()
sizes = st.integers(1, 3)


def turned(link):
    return link.conj().mT


@pytest.mark.parametrize("names", [OWN, PAPER, WU, PGM])
@pytest.mark.parametrize("links", [LINKS, make_links(batch=(), mr=3)], ids=["batch", "square"])
def test_a_link_stored_the_other_way_round(tmp_path, names, links):
    path = write_links(tmp_path, "v7.mat", names, [*links[:2], turned(links[2])])
    message = refusal(path)
    assert f'--from-irs "{names[2]}^H"' in message
    assert f"{names[1]} (7x3" in message
    assert offered(path, links)
    plain = load_channels(path, direct=names[0], from_irs=f"{names[2]}^T")
    assert_links(plain, [*links[:2], links[2].conj()])


def test_a_turned_common_link_does_not_pass_for_the_other_batch_axis(tmp_path):
    links = [LINKS[0], LINKS[1][0], LINKS[2]]
    path = write_links(tmp_path, "v7.mat", PGM, [links[0], turned(links[1]), links[2]])
    assert named(OWN, ["Hdir", "H1^H", "H2"]) in offers(refusal(path))


@pytest.mark.parametrize(("mr", "mt"), [(1, 1), (1, 3), (2, 1)])
def test_a_turned_link_does_not_pass_for_a_dropped_or_moved_axis(tmp_path, mr, mt):
    direct, to_irs, from_irs = make_links(mr=mr, mt=mt)
    for form in ("v7.mat", "plain.npz"):
        path = write_links(tmp_path, form, PAPER, [direct, to_irs[0], turned(from_irs)])
        assert '"H1^H' in refusal(path)


def test_a_square_direct_link_beside_a_turned_one(tmp_path):
    links = make_links(mr=3)
    path = write_links(tmp_path, "v7.mat", WU, [turned(links[0]), links[1], turned(links[2])])
    assert "which way round Hd" in refusal(path, from_irs="Hr^H")
    assert_links(load_channels(path, direct="Hd^H", from_irs="Hr^H"), links)


def test_a_square_surface_link_needs_a_name_that_fixes_its_direction(tmp_path):
    links = make_links(mr=7, mt=7)
    assert_links(load_channels(write_links(tmp_path, "v7.mat", PAPER, links)), links)
    path = write_links(tmp_path, "v7.mat", WU, links)
    assert offered(path, links)


def test_a_single_antenna_vector_may_need_conjugating(tmp_path):
    links = make_links(mr=1)
    stored = batch_last([links[0].conj(), links[1], links[2].conj()])
    path = write(tmp_path, "v7.mat", named(WU, map(np.squeeze, stored)))
    assert "which way round Hd and Hr" in refusal(path)
    assert_links(load_channels(path, direct="Hd^H", from_irs="Hr^*"), links)


def test_equal_sizes_leave_the_batch_axis_open(tmp_path):
    links = make_links(batch=(3,), mr=3, mi=3)
    path = write_links(tmp_path, "v7.mat", PAPER, links)
    found = {offer["direct"] for offer in offers(refusal(path))}
    assert {"H2:rx,tx,batch", "H2:batch,rx,tx"} <= found
    assert offered(path, links)
    assert_links(load_channels(path, batch_axis="last"), links)
    assert_links(load_channels(write_links(tmp_path, "plain.npz", OWN, links)), links)


def test_h1_and_h2_that_could_be_swapped(tmp_path):
    links = make_links(mr=3)
    path = write_links(tmp_path, "v7.mat", PGM, [None, *links[1:]])
    assert {offer["to_irs"][:2] for offer in offers(refusal(path))} == {"H1", "H2"}


def test_shapes_that_contradict_the_papers_names(tmp_path):
    path = write_links(tmp_path, "v7.mat", ("H1", "Hm", "H2"), LINKS)
    assert {"direct": "H1", "to_irs": "Hm", "from_irs": "H2"} in offers(refusal(path))


def test_unknown_names_are_offered_but_not_taken(tmp_path):
    path = write_links(tmp_path, "plain.npz", "ABC", LINKS)
    assert named(OWN, "ABC") in offers(refusal(path))
    assert "no array 'Z' for --to-irs. Found B (5x7x3)" in refusal(path, to_irs="Z")


@pytest.mark.parametrize(
    "extra",
    [
        {"bypass": LINKS[0]},
        {"bypass": LINKS[0].real},
        {"bypass": turned(LINKS[0]).real},
        {"bypass": LINKS[0][:4]},
        {"bypass": np.array([LINKS[0], None], object)},
        {"Hd": np.ones((4, 4))},
    ],
    ids=["unknown name", "real", "transposed", "shorter batch", "pickled", "wrong shape"],
)
@pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")
def test_a_possible_direct_link_is_never_dropped_in_silence(tmp_path, extra):
    path = write(tmp_path, "plain.npz", named(WU[1:], LINKS[1:]) | extra)
    assert "--direct none" in refusal(path)
    assert not load_channels(path, direct="none").direct.any()


def test_two_sets_of_channels(tmp_path):
    estimate = [2 * link for link in LINKS]
    sets = {"true": named(OWN, batch_last(LINKS)), "guess": named(OWN, batch_last(estimate))}
    path = write(tmp_path, "v7.mat", sets)
    assert offered(path, LINKS)
    assert offered(path, estimate)
    assert "leaves out guess.direct, guess.to_irs, guess.from_irs" in refusal(path)


def test_parts_on_an_axis_of_two_do_not_pass_for_a_batch(tmp_path):
    stacked = [np.stack([link.real, link.imag], axis=1) for link in LINKS]
    path = write(tmp_path, "dict.pt", named(OWN, stacked))
    assert "real and imaginary parts" in refusal(path)
    assert load_channels(path, batch_axis="first").batch_shape == (5, 2)


def test_a_dropped_axis_names_the_other_reading(tmp_path):
    direct, to_irs, from_irs = make_links(mt=5)
    links = [direct[0], to_irs[0], from_irs]
    path = write_links(tmp_path, "v7.mat", PAPER, links)
    assert '--direct "H2:rx,tx"' in read_channels(path)[1].describe()[-1]
    assert_links(load_channels(path, direct="H2:matrix"), links)


def test_wrong_arguments(tmp_path):
    path = write_links(tmp_path, "v7.mat", PAPER, LINKS)
    assert "do not make a set of links" in refusal(path, batch_axis="first")
    for name, value in [("batch_axis", "middle"), ("max_gib", 0), ("to_irs", 3)]:
        with pytest.raises(ValueError, match=name):
            load_channels(path, **{name: value})


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    shape=st.tuples(st.tuples(st.integers(2, 3)), sizes, sizes, sizes),
    form=st.sampled_from(["v6.mat", "plain.npz"]),
    names=st.sampled_from([OWN, PAPER, WU, PGM]),
    common=st.booleans(),
    blocked=st.booleans(),
)
def test_clashing_sizes_are_read_right_or_refused(
    tmp_path_factory, shape, form, names, common, blocked
):
    direct, to_irs, from_irs = make_links(*shape)
    links = [None if blocked else direct, to_irs[0] if common else to_irs, from_irs]
    path = write_links(tmp_path_factory.getbasetemp(), form, names, links)
    links[0] = np.zeros_like(direct[0]) if blocked else direct
    try:
        readings = [load_channels(path)]
    except ValueError as error:
        readings = [load_channels(path, **offer) for offer in offers(str(error))]
    assert not readings or any(
        all(map(np.array_equal, (link.numpy() for link in found), links)) for found in readings
    )
