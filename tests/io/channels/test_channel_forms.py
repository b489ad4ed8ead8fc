"""Files as people save them load with no flags."""

import numpy as np
import pytest
import torch
from file_samples import (
    OWN,
    PAPER,
    PGM,
    WRITERS,
    WU,
    assert_links,
    batch_last,
    cell,
    make_links,
    named,
    needs_octave,
    octave,
    refusal,
    write,
    write_links,
)
from scipy import sparse
from scipy.io import savemat
from shared_data import DATA, FACTORY, PGM_FILE, needs_data

from irs_torch.channels.links import Channels
from irs_torch.io.channels.files import load_channels, read_channels

pytestmark = pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")

LINKS = make_links()
SINGLE = make_links(batch=())
CASES = {
    "batch": LINKS,
    "one realisation": SINGLE,
    "two batch axes": make_links(batch=(4, 5)),
    "common link": [LINKS[0], SINGLE[1], LINKS[2]],
    "square direct link": make_links(mr=3),
    "batch as long as Mt": make_links(mt=5),
    "Mr = 1": make_links(mr=1),
    "Mt = 1": make_links(mt=1),
    "single precision": [link.astype(np.complex64) for link in LINKS],
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("case", CASES)
def test_every_format_and_naming(tmp_path, form, case):
    for names in (OWN, PAPER, WU, PGM, ("DIRECT", "ToIRS", "from_IRS"), ("h2", "H_M", "h1")):
        assert_links(load_channels(write_links(tmp_path, form, names, CASES[case])), CASES[case])


@pytest.mark.parametrize("form", ["v7.mat", "plain.npz"])
@pytest.mark.parametrize(("mr", "mt"), [(1, 3), (2, 1), (1, 1)])
def test_dropped_axes(tmp_path, form, mr, mt):
    links = make_links(mr=mr, mt=mt)
    stored = map(np.squeeze, batch_last(links) if ".mat" in form else links)
    assert_links(load_channels(write(tmp_path, form, named(PAPER, stored))), links)


def test_single_antenna_users_beside_a_common_link(tmp_path):
    direct, _, from_irs = make_links(mr=1)
    links = [direct, SINGLE[1], from_irs]
    path = write(tmp_path, "v7.mat", named(PAPER, map(np.squeeze, batch_last(links))))
    assert_links(load_channels(path), links)
    # With the batch first, they are also exactly one realisation with five receive antennas.
    path = write(tmp_path, "plain.npz", named(OWN, map(np.squeeze, links)))
    assert load_channels(path).receive_antennas == 5
    assert_links(load_channels(path, direct="direct:vectors"), links)


@pytest.mark.parametrize(("mr", "mt"), [(1, 3), (2, 1), (1, 1)])
def test_one_realisation_of_plain_vectors(tmp_path, mr, mt):
    links = make_links(batch=(), mr=mr, mt=mt)
    path = write(tmp_path, "plain.npz", named(OWN, map(np.squeeze, links)))
    assert_links(load_channels(path), links)


def test_the_other_batch_axis_is_taken_when_it_alone_fits(tmp_path):
    assert_links(load_channels(write(tmp_path, "v7.mat", named(PAPER, LINKS))), LINKS)
    assert_links(load_channels(write(tmp_path, "plain.npz", named(OWN, batch_last(LINKS)))), LINKS)


def test_a_trailing_batch_axis_that_matlab_left_out(tmp_path):
    links = make_links(batch=(4, 5))
    stored = batch_last([links[0], links[1][:, 0], links[2]])
    channels = load_channels(write(tmp_path, "v7.mat", named(PAPER, stored)))
    assert_links(channels, [links[0], links[1][:, :1], links[2]])


@pytest.mark.parametrize("names", [OWN, PAPER, WU, PGM])
def test_no_direct_link(tmp_path, names):
    variables = named(names, batch_last([None, *LINKS[1:]])) | {"Pt": 1.0, "note": "blocked"}
    channels, reading = read_channels(write(tmp_path, "v7.mat", variables))
    assert_links(channels, [np.zeros((2, 3), complex), *LINKS[1:]])
    assert "direct: none, taken as zero" in reading.describe()


@pytest.mark.parametrize("form", ["v7.mat", "v73.mat"])
def test_structs_and_cells_in_a_workspace(tmp_path, form):
    others = {"Pt": np.ones(1), "G": LINKS[0][0].T, "notes": cell(["a", np.ones((2, 2))])}
    for links in (batch_last(LINKS), list(map(cell, LINKS))):
        path = write(tmp_path, form, {"sim": {"links": named(PAPER, links)}, **others})
        assert_links(load_channels(path), LINKS)


def test_a_struct_array_beside_a_common_link(tmp_path):
    users = np.empty(5, [("Hd", object), ("Hr", object)])
    users["Hd"], users["Hr"] = cell(LINKS[0]), cell(LINKS[2])
    path = write(tmp_path, "v7.mat", {"users": users, "G": SINGLE[1]})
    assert_links(load_channels(path), CASES["common link"])


def test_links_in_one_cell_array_are_named_by_index(tmp_path):
    path = write(tmp_path, "v7.mat", {"C": cell(batch_last(LINKS))})
    assert '--direct "C{1}" --to-irs "C{2}" --from-irs "C{3}"' in refusal(path)
    assert_links(load_channels(path, direct="C{1}", to_irs="C{2}", from_irs="C{3}"), LINKS)


@pytest.mark.parametrize(
    ("real", "imaginary"),
    [("{}_real", "{}_imag"), ("{}Re", "{}Im"), ("{}_r", "{}_i"), ("RE_{}", "IM_{}"),
     ("{}/real", "{}/imag"), ("{}", "{}_imag")],
)  # fmt: skip
def test_split_parts(tmp_path, real, imaginary):
    variables = named(map(real.format, WU), map(np.real, LINKS))
    variables |= named(map(imaginary.format, WU), map(np.imag, LINKS))
    assert_links(load_channels(write(tmp_path, "plain.h5", variables)), LINKS)


def test_a_named_real_part_wins_over_a_real_array_with_the_plain_name(tmp_path):
    hop = {"G": abs(LINKS[1]), "G_real": LINKS[1].real, "G_imag": LINKS[1].imag}
    path = write(tmp_path, "plain.npz", {"Hd": LINKS[0], "Hr": LINKS[2], **hop})
    assert_links(load_channels(path), LINKS)


def test_real_sparse_and_version_4_links(tmp_path):
    links = [np.zeros((2, 3)), SINGLE[1].real, SINGLE[2]]
    variables = named(PAPER, [*links[:2], sparse.csc_array(links[2])])
    for version in "45":
        savemat(tmp_path / "links.mat", variables, format=version)
        assert_links(load_channels(tmp_path / "links.mat"), [link + 0j for link in links])


def test_what_torch_users_save(tmp_path):
    tensors = [torch.tensor(link, requires_grad=True) for link in LINKS]
    lazy = [
        tensors[0].conj().resolve_conj().conj(),
        tensors[1].detach().to_sparse(),
        list(tensors[2]),
    ]
    for saved in (Channels(*tensors), {"run": named(OWN, lazy), "epoch": 3}):
        torch.save(saved, tmp_path / "links.pt")
        assert_links(load_channels(tmp_path / "links.pt"), LINKS)


def test_any_path_and_a_chosen_precision(tmp_path):
    path = write_links(tmp_path, "v73.mat", OWN, LINKS).rename(tmp_path / "mesure été.data")
    assert_links(load_channels(str(path), dtype=torch.complex64), CASES["single precision"])
    assert load_channels(path, device="meta").to_irs.is_meta
    assert "half precision" in refusal(path, dtype=torch.float16)


def test_describes_the_reading(tmp_path):
    path = write_links(tmp_path, "v7.mat", WU, [LINKS[0], SINGLE[1], LINKS[2].conj().mT])
    assert read_channels(path, from_irs="hr^H")[1].describe() == [
        "format: MATLAB .mat",
        "direct: Hd (2x3x5)",
        "to_irs: G (7x3), common to the batch",
        "from_irs: Hr (7x2x5), conjugate-transposed",
        "batch axis: last",
    ]


@needs_octave
def test_what_octave_saves(tmp_path):
    write_links(tmp_path, "v6.mat", PAPER, LINKS)
    script = r"""
        load v6.mat
        note = sprintf('# name: H2\n# type: scalar\n1\n'); letters = ['abc'; 'def']; span = 1:5;
        flag = true; nothing = []; mixed = {1, 'a', {}}; unit = eye(3); few = sparse([0 2i; 3 0]);
        missing = [NA Inf]; count = int32([1 2]); info = struct('rows', letters, 'after', 1);
        for k = 1:5
          c.H2{k} = H2(:, :, k); c.Hm{k} = Hm(:, :, k); c.H1{k} = H1(:, :, k);
          s(k) = struct('H2', H2(:, :, k), 'Hm', Hm(:, :, k), 'H1', H1(:, :, k));
        end
        one = struct('H2', sparse(H2(:, :, 1)), 'Hm', Hm(:, :, 1), 'H1', H1(:, :, 1));
        others = {'note', 'letters', 'span', 'flag', 'nothing', 'mixed', 'unit', 'few', ...
                  'missing', 'count', 'info'};
        for form = {'-text', '-v6', '-v7', '-hdf5'}
          save(form{1}, ['arrays' form{1}], others{:}, 'H2', 'Hm', 'H1');
          save(form{1}, ['cells' form{1}], 'c');
          save(form{1}, ['structs' form{1}], 's');
        end
        save -text single-text one
        save -v7 single-v7 one
        Hd = H2; closure = @() Hd; save -text arrays-closure closure H2 Hm H1
        tiny = ['ab'; 'cd']; save -v7 arrays-overstated tiny H2 Hm H1
        save -binary binary H2 Hm H1
    """
    octave(script, tmp_path)
    paths = list(tmp_path.glob("*-*"))
    assert len(paths) == 16
    for path in paths:
        expected = [link[0] for link in LINKS] if "single" in path.name else LINKS
        assert_links(load_channels(path), expected)
    assert "save -v7" in refusal(tmp_path / "binary")


@needs_data
def test_the_reference_files():
    with np.load(DATA / "forms" / "clean.npz") as clean:
        links = [clean[name] for name in OWN]
    for path in (DATA / "forms").iterdir():
        options = {}
        if path.name == "hermitian_link.mat":
            assert '--from-irs "Hr^H"' in refusal(path)
            options = {"from_irs": "Hr^H"}
        assert_links(load_channels(path, **options), links)
    factory = load_channels(FACTORY)
    assert [link.shape for link in factory] == [(280, 4, 16), (256, 16), (280, 4, 256)]
    assert load_channels(PGM_FILE).to_irs.shape == (8, 225, 8)
