"""Files with the names and shapes of published ones are read rightly, or ask the right question."""

import numpy as np
import pytest
import torch
from file_samples import (
    OWN,
    PAPER,
    WU,
    assert_links,
    batch_last,
    cell,
    make_links,
    named,
    offered,
    offers,
    refusal,
    write,
)

from irs_torch import Channels, load_channels

pytestmark = pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")

LINKS = make_links(batch=(10,), mr=3, mt=4, mi=16)
SINGLE = [link[0] for link in LINKS]


def has_links(channels, links):
    return all(map(np.array_equal, (link.numpy() for link in channels), links))


def as_users(links):
    return [links[0][..., None, :], links[1], links[2][..., None, :]]


def test_path_losses_are_not_offered_for_the_links_beside_them(tmp_path):
    hops = [{"actual": link, "estimate": link + 0.1} for link in SINGLE[1:]]
    names = ["direct", "forward", "backward"]
    channel = named(names, [SINGLE[0], *hops]) | {"pathloss": named(names, [3e-7, 4e-6, 2e-5])}
    path = write(tmp_path, "v7.mat", {"channel": channel})
    assert offered(path, SINGLE)
    assert "pathloss" not in str(offers(refusal(path)))
    assert "leaves out channel.forward.estimate, channel.backward.estimate" in refusal(path)


def test_counts_are_not_offered_as_the_direct_link(tmp_path):
    _, to_irs, from_irs = make_links(batch=(), mr=2, mt=2, mi=2)
    path = write(tmp_path, "v7.mat", {"forward": to_irs, "backward": from_irs, "antenna": 2})
    assert {offer["direct"] for offer in offers(refusal(path))} == {"none"}
    assert offered(path, [np.zeros((2, 2)), to_irs, from_irs])


def test_weights_are_not_offered_as_the_direct_link(tmp_path):
    variables = {"HH": LINKS[2].conj(), "GG": LINKS[1], "omega": [0.2, 0.3, 0.5]}
    path = write(tmp_path, "v7.mat", variables)
    assert {offer["direct"] for offer in offers(refusal(path))} == {"none"}
    assert offered(path, as_users([np.zeros((1, 4)), *LINKS[1:]]), "multi-user")
    assert "--weights 0.2,0.3,0.5" in refusal(path)


def test_measurements_hold_no_links(tmp_path):
    variables = {"patterns": cell(np.ones((16, 4, 4))), "S21": SINGLE[1], "freq": np.arange(4.0)}
    message = refusal(write(tmp_path, "v7.mat", variables))
    assert offers(message) == []
    assert "Arrays that could be links: S21." in message


def test_spelled_out_names_with_the_users_last(tmp_path):
    names = ["channel_bs_user", "channel_bs_irs", "channel_irs_user"]
    path = write(tmp_path, "v7.mat", named(names, [link.mT for link in LINKS]))
    assert offered(path, as_users(LINKS), "multi-user")

    cascade = np.einsum("bnt,bun->btnu", *LINKS[1:])
    path = write(tmp_path, "v7.mat", {names[0]: LINKS[0].mT, "channel_bs_irs_user": cascade})
    (flags,) = [it for it in offers(refusal(path)) if it["direct"].endswith(":batch,tx,user")]
    theta = torch.arange(16.0).double().mul(1j).exp()
    expected = Channels(*map(torch.tensor, LINKS)).effective(theta)
    torch.testing.assert_close(load_channels(path, **flags).effective(theta)[:, :, 0], expected)


def test_too_many_answers_become_a_question_for_each_link(tmp_path):
    direct, to_irs, from_irs = SINGLE
    variables = {"Hc": to_irs, "Hr": 2 * to_irs, "h": from_irs.T, "dc": direct.T, "dr": -direct.T}
    message = refusal(write(tmp_path, "v7.mat", variables))
    assert offers(message) == []
    for part in ("--direct dc:AXES or --direct dr:AXES", "--to-irs Hc:", "--from-irs h:", "^*"):
        assert part in message


def test_a_last_word_that_all_names_share(tmp_path):
    stored = named(["Hd_ALL", "H_BI_ALL", "Hr_ALL"], batch_last(LINKS))
    paths = [write(tmp_path, "v7.mat", {n: a}).rename(tmp_path / n) for n, a in stored.items()]
    assert_links(load_channels(paths), LINKS)
    for names in (["Hd_conj", "G_conj", "Hr_conj"], ["Hd_old", "G_new", "Hr_new"]):
        assert offered(write(tmp_path, "plain.npz", named(names, LINKS)), LINKS)


def test_several_surfaces(tmp_path):
    direct, to_irs, from_irs = SINGLE
    variables = {"Hd": direct, "G1": to_irs[:6], "G2": to_irs[6:]}
    path = write(tmp_path, "v7.mat", variables | {"Hr1": from_irs[:, :6], "Hr2": from_irs[:, 6:]})
    assert {offer["to_irs"][:5] for offer in offers(refusal(path))} == {"G1+G2"}
    assert offered(path, as_users(SINGLE), "multi-user")
    assert_links(load_channels(path, to_irs="G1+G2", from_irs="Hr1+Hr2"), SINGLE)
    for hops in ("Hr1+Hr2^*", "Hr1^*+Hr2^*"):
        assert np.array_equal(
            load_channels(path, to_irs="G1+G2", from_irs=hops)[2], from_irs.conj()
        )
    for hops in ("Hr1", "Hr2+Hr1", "Hr1+Hr1", "Hr1+G2"):
        assert "surfaces must be" in refusal(path, to_irs="G1+G2", from_irs=hops)
    for flags in ({"direct": "Hd+Hd"}, {"from_irs": "Hr1^*+Hr2"}, {"to_irs": "G1+none"}):
        with pytest.raises(ValueError, match="joins the links of surfaces"):
            load_channels(path, **flags)


def test_cells_of_users_as_deepmimo_for_matlab_saves_them(tmp_path):
    direct, to_irs, from_irs = (np.moveaxis(it, 1, -1) for it in make_links((11, 5), 2, 4, 8))

    def cells(links):
        return cell([{"channel": link, "loc": np.ones(3)} for link in links])

    station = {"user": cells(direct), "basestation": cells(to_irs[:2])}
    path = write(tmp_path, "v7.mat", {"data": cell([station, {"user": cells(from_irs)}])})
    names = ["data{1}.user{:}.channel", "data{1}.basestation{2}.channel", "data{2}.user{:}.channel"]
    assert names[0] in refusal(path)
    channels = load_channels(path, layout="deepmimo", **named(OWN, names))
    assert_links(channels, [np.moveaxis(it, -1, -3) for it in (direct, to_irs[1], from_irs)])


def test_every_cell_of_other_containers(tmp_path):
    structs = np.empty(10, [("H", object)])
    structs["H"] = cell(LINKS[0][..., None].repeat(2, -1))
    uneven = cell([SINGLE[0], SINGLE[1]])
    path = write(tmp_path, "v7.mat", {"C": cell(LINKS[0]), "s": structs, "uneven": uneven})
    for name in ("C{:}:user,rx,tx", "s{:}.H:user,rx,tx,0"):
        channels = load_channels(path, direct=name, to_irs="none", from_irs="none")
        assert np.array_equal(channels.direct, LINKS[0])
    assert "the cells of uneven{:} differ" in refusal(path, direct="uneven{:}")


@pytest.mark.parametrize("axis", ["batch", "user", "subcarrier"])
def test_no_surface(tmp_path, axis):
    path = write(tmp_path, "plain.npz", {"H": LINKS[0]})
    assert "--to-irs none --from-irs none" in refusal(path)
    channels = load_channels(path, direct=f"H:{axis},rx,tx")
    assert np.array_equal(channels.effective(torch.ones(1)), LINKS[0])
    with pytest.raises(ValueError, match="with no surface"):
        load_channels(path, to_irs="none", from_irs="H")


def random_file(rng):
    """The links as they are stored, other variables, and the links as they are meant."""
    batch, mr, mt = rng.permutation(np.arange(2, 7))[:3]
    links = make_links((batch,) * rng.integers(2), mr, mt, rng.integers(7, 12))
    choices = [OWN, PAPER, WU, ("H_BU_set", "H_BI_set", "H_IU_set"), rng.permutation([*"ABC"])]
    order = rng.permutation(links[0].ndim) if rng.random() < 0.3 else range(links[0].ndim)
    stored = [(it.mT if rng.random() < 0.2 else it).transpose(order) for it in links]
    if rng.random() < 0.2:
        links[0], stored[0] = np.zeros((mr, mt)), None
    variables = named(choices[rng.integers(len(choices))], stored)
    bystanders = {
        "K": mr,
        "Nt": mt,
        "pathloss": 1e-6,
        "omega": rng.random(mr),
        "freq": rng.random(mt),
        "snr_list": rng.random(batch),
        "rates": rng.random((batch, 13)),
    }
    return variables, {k: v for k, v in bystanders.items() if rng.random() < 0.5}, links


def test_random_files_are_read_rightly_or_refused_and_no_offer_uses_a_bystander(tmp_path):
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(150):
        variables, bystanders, links = random_file(rng)
        path = write(tmp_path, rng.choice(["v6.mat", "plain.npz"]), variables | bystanders)
        try:
            channels = load_channels(path)
        except ValueError as error:
            found = offers(message := str(error))
            assert path.name in message
            assert len(message.splitlines()) <= 20
            for offer in found:
                used = {text.split(":")[0].split("^")[0] for text in offer.values()}
                assert used.isdisjoint(bystanders)
            readings = [load_channels(path, **offer) for offer in found]
            assert not found or any(has_links(reading, links) for reading in readings)
            outcomes.append("offered" if found else "fill in")
            continue
        outcomes.append("read")
        if not has_links(channels, links):
            # Then the file is, shape for shape, what other channels give in a usual layout.
            read = [link.numpy() for link in channels][3 - len(variables) :]
            shapes = [[it.shape for it in usual] for usual in (read, batch_last(read))]
            shapes += [[tuple(n for n in it if n > 1) for it in usual] for usual in shapes]
            assert [it.shape for it in variables.values()] in shapes
    assert min(map(outcomes.count, ("read", "offered", "fill in"))) > 0
