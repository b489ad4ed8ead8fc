"""Scaled, joined and cut links, and the account of what a workspace leaves out."""

import numpy as np
import pytest
from file_samples import assert_links, cell, make_links, offered, offers, refusal, write

from irs_torch import load_channels, save_channels
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.io.account import LeftOutWarning, collected, collecting
from irs_torch.io.versions import version_of
from irs_torch.training import ChannelFile

HD, G, HR = make_links(batch=(), mr=4, mt=4, mi=8)
LINKS = {"Hd": HD, "G": G, "Hr": HR}
GAIN = np.array([0.1, 0.2, 0.3, 0.4])


def assert_close(link, expected):
    np.testing.assert_allclose(link.squeeze().numpy(), expected)


@pytest.mark.parametrize(
    ("factor", "stored"),
    [
        ("x", GAIN),
        ("sqrt(x)", GAIN**2),
        ("sqrt(1/x)", GAIN**-2),
        ("db(x)", 20 * np.log10(GAIN)),
        ("db(-x)", -20 * np.log10(GAIN)),
        ("x*db(-20)*0.5", 20 * GAIN),
    ],
)
def test_a_link_is_scaled(tmp_path, factor, stored):
    path = write(tmp_path, "v7.mat", LINKS | {"x": stored})
    channels = load_channels(path, direct="Hd", from_irs=f"Hr*{factor}^*")
    assert_close(channels.from_irs, HR.conj() * GAIN[:, None])


def test_a_factor_that_fits_two_axes_must_name_one(tmp_path):
    path = write(tmp_path, "v7.mat", LINKS | {"x": GAIN})
    assert "in 2 ways" in refusal(path, direct="Hd*x")
    assert_close(load_channels(path, direct="Hd*x@rx:rx,tx").direct, HD * GAIN[:, None])
    assert_close(load_channels(path, direct="Hd*x@tx:rx,tx").direct, HD * GAIN)


def test_users_are_joined_and_cut(tmp_path):
    path = write(tmp_path, "v7.mat", {"Hd": HD[:2], "G": G, "Hr": HR[:3].T, "Ht": HR[3:].T})
    channels = load_channels(path, direct="Hd&Hd*0:user,tx", from_irs="Hr&Ht:element,user")
    assert_close(channels.from_irs, HR)
    assert_close(channels.direct, np.vstack([HD[:2], 0 * HD[:2]]))
    for text in ("Hr&Ht:element,user[2:]", "Hr&Ht[:,2:4]:element,user"):
        assert_close(load_channels(path, direct="none", from_irs=text).from_irs, HR[2:])


def test_each_surface_has_its_factor(tmp_path):
    path = write(tmp_path, "plain.npz", LINKS | {"G2": G[:5], "Hr2": HR[:, :5]})
    channels = load_channels(path, to_irs="G*2+G2*3", from_irs="Hr+Hr2")
    assert_close(channels.to_irs, np.vstack([2 * G, 3 * G[:5]]))


def test_the_direct_row_of_a_scaled_cascade_is_no_element(tmp_path):
    path = write(tmp_path, "plain.npz", {"V": G})
    assert "element[0:16]" in refusal(path, direct="V:-1,tx", cascaded="V*2:element,tx")
    channels = load_channels(path, direct="V:-1,tx", cascaded="V*2:element[:7],tx")
    assert_close(channels.to_irs, 2 * G[:7])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Hr*", "on each side"),
        ("Hr*exit()", "no array 'exit()'"),
        ("Hr*sqrt(-x)", "not finite"),
        ("Hr*db(Hd)", "is complex"),
        ("Hr*G", "in 0 ways"),
        ("Hr&Hr", "name the axes"),
        ("Hr&G:user,element", "only in their users"),
        ("Hr:user[0:5],element", "outside an axis of 4"),
        ("Hr:user[2:2],element", "is empty"),
    ],
)
def test_bad_text_is_refused(tmp_path, text, cause):
    assert cause in refusal(write(tmp_path, "plain.npz", LINKS | {"x": GAIN}), from_irs=text)


def test_configs_that_say_a_meaning_have_version_4(tmp_path):
    path = write(tmp_path, "plain.npz", LINKS)
    for text in ("Hd*2", "Hd&Hd:user,tx", "Hd:user[0:2],tx"):
        assert version_of(ChannelFile("a.mat", 0, direct=text)) == 4
    assert version_of(ChannelFile("a.mat", 0, direct="Hd^*")) == 1
    (config := tmp_path / "sweep.yaml").write_text(
        f"file: {{path: {path}, direct: Hd*2}}\nparameter: snr_db\nvalues: [0]\nmethods: [random]\n"
    )
    assert version_of(load_sweep(config)) == 4


@pytest.mark.parametrize(
    "spare", [{"G2": G, "Hr2": HR}, {"Ht": HR}, {"pd": GAIN}, {"PL_dB": 60}, {"beta": 1e-3}]
)
def test_what_could_matter_is_named(tmp_path, spare):
    with pytest.warns(LeftOutWarning, match="left out " + ".*".join(spare)):
        assert_links(load_channels(write(tmp_path, "v7.mat", LINKS | spare)), [HD, G, HR])


def test_counts_results_and_our_own_files_are_passed_over(tmp_path):
    spare = {"N": 8, "k": np.arange(8), "theta": HR[0], "W_opt": HD, "rates": GAIN, "snr": GAIN}
    with collecting(pytest.fail):
        channels = load_channels(write(tmp_path, "v7.mat", LINKS | spare))
        save_channels(tmp_path / "ours.mat", channels)
        load_channels(tmp_path / "ours.mat")
        (account,) = collected()
    assert account["used"] == ("direct: Hd (4x4)", "to_irs: G (8x4)", "from_irs: Hr (4x8)")


@pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")
def test_offers_hold_links_and_no_results(tmp_path):
    links = [HD[:2].real, G, HR[:2]]
    assert offered(write(tmp_path, "v7.mat", {"A": cell(links)}), links)
    path = write(tmp_path, "v7.mat", {"T_all": G, "R_all": HR[:2], "P_all": G @ HR})
    assert offered(path, [0 * HD[:2], G, HR[:2]])
    for held in ({"w_all": G, "theta_all": HR}, {"channel_tx_ris": G, "channels_direct": HR}):
        assert offers(refusal(write(tmp_path, "v7.mat", held))) == []
