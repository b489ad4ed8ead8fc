"""Files that hold cascaded channels, and the commands on them."""

import numpy as np
import pytest
import torch
from links import KINDS, draw
from scipy.io import loadmat

from irs_torch import CascadedChannels, estimate_channels, load_channels, save_channels


def estimated(kind, batch=(3,), **sizes):
    """Error in each element's matrix gives it full rank."""
    return estimate_channels(draw(kind, batch, **sizes).cascaded(), nmse_db=-10, seed=0)


def assert_same(found, expected):
    assert type(found) is type(expected)
    torch.testing.assert_close(tuple(found), tuple(expected), rtol=0, atol=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_they_read_back_exactly_under_a_version_that_releases_refuse(tmp_path, kind, suffix):
    usual = estimated(kind, (2, 1))
    common = usual._replace(cascade=usual.cascade[0, 0])
    tiny = estimated(kind, (), transmit=1, receive=1, elements=1, inner=1).to(torch.float32)
    path = tmp_path / f"cascade{suffix}"
    for channels in (usual, common, tiny, draw(kind).cascaded()):
        save_channels(path, channels, overwrite=True)
        assert_same(load_channels(path), channels)
    assert (loadmat if suffix == ".mat" else np.load)(path)["format_version"].item() == 3


def test_named_axes_pick_one_user_from_a_written_file(tmp_path):
    channels, path = estimated("multi-user"), tmp_path / "users.npz"
    save_channels(path, channels)
    flags = {"direct": "direct:batch,1,rx,tx", "cascaded": "cascade:batch,1,element,rx,tx"}
    assert_same(load_channels(path, **flags), channels.user(1))


@pytest.mark.parametrize(
    ("kind", "inner"), [("narrowband", ""), ("wideband", "subcarrier,"), ("multi-user", "user,")]
)
def test_a_cascade_is_two_hops_only_if_all_of_it_factors(tmp_path, kind, inner):
    noisy, exact, path = estimated(kind), draw(kind).cascaded(), tmp_path / "lab.npz"
    np.savez(path, Hd=noisy.direct, V=noisy.cascade, W=exact.cascade)

    def loaded(name):
        axes = f"batch,{inner}"
        return load_channels(path, direct=f"Hd:{axes}rx,tx", cascaded=f"{name}:{axes}element,rx,tx")

    assert_same(loaded("V"), noisy)
    joined = torch.cat([exact.cascade, noisy.cascade], -3)
    assert_same(loaded("W+V"), CascadedChannels(noisy.direct, joined, kind))
    assert type(loaded("W+W")) is KINDS[kind]
    torch.testing.assert_close(loaded("W").cascaded().cascade, exact.cascade)
