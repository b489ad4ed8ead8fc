"""Damaged, foreign, oversized and code-bearing files end in a short ValueError."""

import io
import os
import pickle
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import torch
from file_samples import (
    OWN,
    WRITERS,
    assert_links,
    cell,
    make_links,
    named,
    refusal,
    write,
    write_links,
)
from scipy import sparse

from irs_torch.io.channels.files import load_channels
from irs_torch.io.guards import open_guarded
from irs_torch.io.readers.pytorch import load_torch_file

LINKS = make_links()
HUGE = (10**6, 10**6)
OCTAVE_TEXT = "# name: H1\n# type: {}matrix\n{}# rows: {}\n# columns: {}\n"


class Call:
    """Unpickles as a call of the function."""

    def __init__(self, function, *arguments):
        self.reduced = function, arguments

    def __reduce__(self):
        return self.reduced


def patch(path, old, new):
    """Replace a run of 32-bit integers."""
    data, old, new = path.read_bytes(), np.uint32(old).tobytes(), np.uint32(new).tobytes()
    assert old in data
    path.write_bytes(data.replace(old, new, 1))
    return path


def test_a_missing_file_and_a_folder(tmp_path):
    assert "No such file" in refusal(tmp_path / "absent.mat")
    assert "not a file" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"1,2,3\n4,5,6\n", "is not a MATLAB"),
        (b"\x89PNG\r\n\x1a\n" + bytes(200), "is not a MATLAB"),
        (b"\x93NUMPY\x01\x00", "truncated"),
        (pickle.dumps({"direct": 1}), "could run code"),
        (OCTAVE_TEXT.format("", "", 2, 2).encode() + b" 1 2\n 3 4.", "truncated"),
        (OCTAVE_TEXT.format("", "", 2, 2).encode() + b" 1 2\n", "truncated"),
    ],
)
def test_foreign_files(tmp_path, data, message):
    (tmp_path / "file.mat").write_bytes(data)
    assert message in refusal(tmp_path / "file.mat")


@pytest.mark.parametrize("form", WRITERS)
def test_truncated_files(tmp_path, form):
    path = write_links(tmp_path, form, OWN, LINKS)
    data = path.read_bytes()
    for length in (100, 600, len(data) // 2, len(data) - 9):
        path.write_bytes(data[:length])
        assert "truncated or damaged" in refusal(path)


@pytest.mark.parametrize(
    ("value", "tag", "damaged"),
    [(np.ones((2, 3)), (9, 48), (99, 48)), ("abc", (5, 8, 1, 3), (5, 0, 1, 0))],
    ids=["unknown type", "text without a shape"],
)
def test_damage_that_would_crash_scipy(tmp_path, value, tag, damaged):
    path = write(tmp_path, "v6.mat", {"H1": value})
    assert "damaged" in refusal(patch(path, tag, damaged))


def test_values_that_are_not_finite(tmp_path):
    to_irs = LINKS[1].copy()
    to_irs[3, 0, 0] = np.nan
    path = write_links(tmp_path, "v7.mat", OWN, [LINKS[0], to_irs, LINKS[2]])
    assert "to_irs must be finite, but has NaN or infinity in sample 3" in refusal(path)


@pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")
def test_no_file_runs_code(tmp_path):
    payload = Call(os.mkdir, str(tmp_path / "ran"))
    torch.save({"direct": payload}, tmp_path / "code.pt")
    assert "mkdir) that is not safe to load" in refusal(tmp_path / "code.pt")
    path = write(tmp_path, "plain.npz", named(OWN, LINKS) | {"extra": cell([payload])})
    assert_links(load_channels(path), LINKS)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("form", WRITERS)
def test_the_size_limit_acts_before_loading(tmp_path, form):
    path = write(tmp_path, form, {"padding": np.zeros((1000, 1000))} | named(OWN, LINKS))
    assert_links(load_channels(path, max_gib=0.01), LINKS)
    tracemalloc.start()
    message = refusal(path, max_gib=0.005)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "--max-gib" in message
    assert peak < 2**20


@pytest.mark.parametrize("value", [np.ones((2, 3)), cell([1.0] * 6).reshape(2, 3)])
def test_a_mat_header_that_claims_a_huge_array(tmp_path, value):
    path = write(tmp_path, "v6.mat", {"H1": value})
    message = refusal(patch(path, (2, 3), HUGE))
    assert ("disagree" if value.dtype == object else "--max-gib") in message


def test_an_npz_header_that_claims_a_huge_array(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": HUGE}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "lying.npz", "w") as archive:
        archive.writestr("direct.npy", header.getvalue())
    assert "header and data differ" in refusal(tmp_path / "lying.npz")


@pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")
def test_small_files_that_stand_for_huge_arrays(tmp_path):
    write(tmp_path, "v7.mat", {"H1": sparse.csc_array((10**9, 100))})
    write(tmp_path, "packed.npz", {"to_irs": np.ones((1, 10**5)), "from_irs": np.ones((10**5, 1))})
    torch.save({"H1": torch.zeros(1).expand(HUGE)}, tmp_path / "expanded.pt")
    (tmp_path / "text.mat").write_text(OCTAVE_TEXT.format("sparse ", "# nnz: 0\n", *HUGE))
    with h5py.File(tmp_path / "unwritten.h5", "w") as file:
        file.create_dataset("H1", HUGE, complex, chunks=(8, 8))
    for path in tmp_path.iterdir():
        assert "--max-gib" in refusal(path)


def test_a_pickle_may_not_ask_for_memory(tmp_path):
    torch.save(Call(bytearray, 10**12), tmp_path / "greedy.pt")
    assert "bytearray" in refusal(tmp_path / "greedy.pt")


@pytest.mark.parametrize("kind", ["link", "soft link", "storage", "virtual"])
@pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")
def test_hdf5_reads_nothing_outside_the_file(tmp_path, kind):
    other, raw = write_links(tmp_path, "plain.h5", OWN, LINKS), tmp_path / "raw.bin"
    LINKS[0].tofile(raw)
    shape = LINKS[0].shape
    with h5py.File(tmp_path / "links.h5", "w") as file:
        file.update(named(OWN[1:], LINKS[1:]) | {"cycle": file})
        if kind == "link":
            file["direct"] = h5py.ExternalLink(other, "direct")
        elif kind == "soft link":
            file["other"] = h5py.ExternalLink(other, "/")
            file["direct"] = h5py.SoftLink("/other/direct")
        elif kind == "storage":
            file.create_dataset("direct", shape, complex, external=str(raw))
        else:
            layout = h5py.VirtualLayout(shape, complex)
            layout[:] = h5py.VirtualSource(other, "direct", shape)
            file.create_virtual_dataset("direct", layout)
    assert "direct (not read:" in refusal(tmp_path / "links.h5")


def test_the_loader_for_checkpoints(tmp_path):
    path = tmp_path / "last.ckpt"
    torch.save({"epoch": 3, "state_dict": {"tau": torch.ones(1000)}}, path)
    assert load_torch_file(path)["state_dict"]["tau"].sum() == 1000
    with pytest.raises(ValueError, match="--max-gib"):
        load_torch_file(path, max_gib=1e-6)
    for other in (write_links(tmp_path, form, OWN, LINKS) for form in ("plain.npz", "v7.mat")):
        with pytest.raises(ValueError, match=r"not a file from torch\.save"):
            load_torch_file(other)


def test_running_out_of_memory_is_not_blamed_on_the_file(tmp_path):
    (tmp_path / "sound.npz").write_bytes(b"PK")
    with pytest.raises(MemoryError), open_guarded(tmp_path / "sound.npz"):
        raise MemoryError
