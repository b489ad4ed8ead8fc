"""Sound files that other software wrote in a way that we did not expect."""

import h5py
import numpy as np
import pytest
import torch
from file_samples import OWN, assert_links, make_links, named, write, write_links
from scipy import sparse

from irs_torch.channels.links import KIND_AXES, blank, class_with
from irs_torch.io.account import LeftOutWarning
from irs_torch.io.channels.files import load_channels

LINKS, SINGLE = make_links(), make_links(batch=())
SIDE = 10**5


def filtered(group, name):
    """HDF5 keeps the numbers from 256 to 511 for trials, so nobody has this filter."""
    options = {"chunks": (4,), "compression": 300, "allow_unknown_filter": True}
    (dataset := group.create_dataset(name, (4,), float, **options)).id.write_direct_chunk(
        (0,), bytes(32)
    )
    return dataset


def sparse_group(file, name):
    group = file.create_group(name)
    group.attrs["MATLAB_sparse"] = SIDE**2
    group["jc"] = np.zeros(9, int)


def timed(file, name):
    h5py.h5d.create(file.id, name.encode(), h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((2,)))


ODD = {
    "filter 300": filtered,
    "null reference": lambda file, name: file.create_dataset(name, (2,), h5py.ref_dtype),
    "not UTF-8": lambda file, name: file.create_dataset(name.encode() + b"\xe9", data=[1.0]),
    "sparse.*--max-gib": sparse_group,
    "No NumPy equivalent": timed,
}


def assert_skipped(path, links, cause):
    with pytest.warns(LeftOutWarning, match=f"left out odd.*{cause}"):
        assert_links(load_channels(path), links)
    name = r"odd\xe9" if "UTF" in cause else "odd"
    with pytest.warns(LeftOutWarning), pytest.raises(ValueError, match=f"cannot read odd.*{cause}"):
        load_channels(path, direct=name)


@pytest.mark.parametrize("cause", ODD)
def test_an_odd_hdf5_variable_is_skipped(tmp_path, cause):
    path = write_links(tmp_path, "plain.h5", OWN, LINKS)
    with h5py.File(path, "a") as file:
        ODD[cause](file, "odd")
    assert_skipped(path, LINKS, cause)


def test_a_large_sparse_matrix_is_skipped(tmp_path):
    links = named(OWN, SINGLE)
    path = write(tmp_path, "v7.mat", {"odd": sparse.eye_array(SIDE, format="csc")} | links)
    assert_skipped(path, SINGLE, "sparse.*--max-gib")
    odd = torch.sparse_coo_tensor([[0], [0]], [1.0], (SIDE, SIDE), check_invariants=True)
    tensors = {name: torch.tensor(link) for name, link in links.items()}
    torch.save({"odd": odd} | tensors, tmp_path / "a.pt")
    assert_skipped(tmp_path / "a.pt", SINGLE, "sparse.*--max-gib")
    torch.save({"odd": torch.empty(2, device="meta")} | tensors, tmp_path / "a.pt")
    assert_skipped(tmp_path / "a.pt", SINGLE, "meta")
    text = f"# name: odd\n# type: sparse matrix\n# nnz: 0\n# rows: {SIDE}\n# columns: {SIDE}\n"
    for name, link in links.items():
        text += f"# name: {name}\n# type: complex matrix\n# rows: {len(link)}\n"
        text += f"# columns: {link.shape[1]}\n"
        text += " ".join(f"({it.real},{it.imag})" for it in link.flat) + "\n"
    (tmp_path / "text.mat").write_text(text)
    assert_skipped(tmp_path / "text.mat", SINGLE, "sparse.*--max-gib")


def test_a_mat_field_whose_name_is_not_utf8_is_skipped(tmp_path):
    path = write(tmp_path, "v6.mat", {"odd": {"gainX": 1.0}} | named(OWN, SINGLE))
    path.write_bytes(path.read_bytes().replace(b"gainX", b"gain\xe9"))
    assert_skipped(path, SINGLE, "utf-8")


@pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")
def test_what_is_left_of_a_variable_is_not_taken_for_the_whole(tmp_path):
    path = write(tmp_path, "plain.h5", named(OWN, [SINGLE[0].real, *SINGLE[1:]]))
    with h5py.File(path, "a") as file:
        filtered(file, "direct_imag")
        store = file.create_group("#refs#")
        cells = [store.create_dataset("a", data=SINGLE[0]).ref, filtered(store, "b").ref]
        file.create_dataset("users", data=cells, dtype=h5py.ref_dtype)
    for name, cause in [(None, "imaginary"), ("direct", "imaginary"), ("users[:]", "filter 300")]:
        with pytest.raises(ValueError, match=cause):
            load_channels(path, direct=name)


@pytest.mark.parametrize("size", [4096, 2**17])
def test_hdf5_after_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as file:
        file.update(named(OWN, LINKS))
    assert_links(load_channels(tmp_path / "a.h5"), LINKS)


@pytest.mark.parametrize("protocol", [1, 4, 5])
def test_another_pickle_protocol_is_named(tmp_path, protocol):
    torch.save({"direct": torch.ones(2, 2)}, tmp_path / "a.pt", pickle_protocol=protocol)
    with pytest.raises(
        ValueError, match="pickle_protocol=" + ("0 or 1", str(protocol))[protocol > 1]
    ):
        load_channels(tmp_path / "a.pt")


def channels_of(kind, has_hops=True):
    form, sizes = class_with(KIND_AXES[kind], has_hops), {"Mr": 2, "Mt": 3, "Mi": 4}
    shapes = [[5, *(sizes.get(axis, 2) for axis in axes)] for axes in blank(form).layouts]
    return form(*(torch.randn(shape, dtype=torch.cdouble) for shape in shapes))


@pytest.mark.parametrize("has_hops", [True, False])
def test_torch_save_keeps_the_kind(tmp_path, has_hops):
    import irs_torch.channels.cascaded  # noqa: F401

    assert len(KIND_AXES) == 8
    for kind in KIND_AXES:
        channels = channels_of(kind, has_hops)
        for saved in (channels, {"run": [channels], "snr_db": 10}):
            torch.save(saved, tmp_path / "a.pt")
            assert type(found := load_channels(tmp_path / "a.pt")) is type(channels)
            assert all(map(torch.equal, found, channels))


def test_a_kind_is_never_dropped(tmp_path):
    wide = channels_of("wideband")
    for saved in ([wide, wide], [wide, channels_of("narrowband")], {"a": wide, "direct": 1}):
        torch.save(saved, tmp_path / "a.pt")
        with pytest.raises(ValueError, match=r"wideband channels.*file of their own"):
            load_channels(tmp_path / "a.pt")
