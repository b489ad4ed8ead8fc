"""Small channels, and the ways in which people save them."""

import re
import shlex
import shutil
import subprocess

import h5py
import numpy as np
import pytest
import torch
from scipy.io import savemat

from irs_torch.io.channels.files import load_channels

OWN, PAPER, WU, PGM = (
    ("direct", "to_irs", "from_irs"),
    ("H2", "Hm", "H1"),
    ("Hd", "G", "Hr"),
    ("Hdir", "H1", "H2"),
)
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")


def make_links(batch=(5,), mr=2, mt=3, mi=7):
    rng = np.random.default_rng(0)
    shapes = [(*batch, mr, mt), (*batch, mi, mt), (*batch, mr, mi)]
    return [rng.normal(size=shape) + 1j * rng.normal(size=shape) for shape in shapes]


def named(names, links):
    return {name: link for name, link in zip(names, links, strict=True) if link is not None}


def batch_last(links):
    return [link if link is None else np.moveaxis(link, (-2, -1), (0, 1)) for link in links]


def cell(items):
    return np.fromiter(items, object)


def write_v73(path, variables):
    """MATLAB's layout: a header before the HDF5 data, axes reversed, complex as a compound."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif isinstance(value, str):
            node = group.create_dataset(name, data=np.array([list(map(ord, value))], "u2").T)
            kind = "char"
        elif value.dtype == object:
            store = group.file.require_group("#refs#")
            refs = [[put(store, str(len(store)), item).ref] for item in value]
            node, kind = group.create_dataset(name, data=refs, dtype=h5py.ref_dtype), "cell"
        else:
            data = np.ascontiguousarray(np.atleast_2d(value).T)
            if np.iscomplexobj(data):
                data = data.view([("real", data.real.dtype), ("imag", data.real.dtype)])
            node, kind = group.create_dataset(name, data=data, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


WRITERS = {
    "v6.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": write_v73,
    "plain.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "plain.h5": write_hdf5,
    "dict.pt": lambda path, variables: torch.save(
        {name: torch.tensor(np.array(value)) for name, value in variables.items()}, path
    ),
}


def write(folder, form, variables):
    WRITERS[form](folder / form, variables)
    return folder / form


def write_links(folder, form, names, links):
    """Save in the format's convention: the batch last in .mat, and first elsewhere."""
    return write(folder, form, named(names, batch_last(links) if ".mat" in form else links))


def assert_links(channels, links):
    for found, expected in zip(channels, links, strict=True):
        np.testing.assert_array_equal(found.numpy(), expected, strict=True)


def refusal(path, **options):
    with pytest.raises(ValueError, match=re.escape(path.name)) as caught:
        load_channels(path, **options)
    assert len(str(caught.value).splitlines()) <= 20
    return str(caught.value)


def offers(message):
    """The arguments of `load_channels` for each set of flags that a refusal shows."""
    choices = re.findall(r"(?m)^  (--.*)", message)
    return [
        {flag[2:].replace("-", "_"): value for flag, value in zip(w[::2], w[1::2], strict=True)}
        for w in map(shlex.split, choices)
    ]


def offered(path, links, kind=None, **options):
    """Whether a reading that the refusal shows gives these links, as that kind of channels."""
    readings = [load_channels(path, **offer) for offer in offers(refusal(path, **options))]
    return any(
        kind in (None, found.kind) and all(map(np.array_equal, (it.numpy() for it in found), links))
        for found in readings
    )


def octave(script, folder):
    command = ["octave", "--no-gui", "--norc", "--quiet", "--eval", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout
