"""Files that hold cascaded channels."""

import numpy as np
import pytest
import torch
from links import KINDS, draw
from scipy.io import loadmat

from irs_torch import (
    CascadedChannels,
    ConnectedSurface,
    LossySurface,
    estimate_channels,
    load_channels,
    save_channels,
)
from irs_torch.io.channels.files import open_channels

pytestmark = pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")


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


@pytest.mark.parametrize("sizes", [{}, {"transmit": 1}, {"receive": 1}], ids=str)
@pytest.mark.parametrize(
    ("kind", "inner"), [("narrowband", ""), ("wideband", "subcarrier,"), ("multi-user", "user,")]
)
def test_made_up_hops_are_noticed_after_they_were_saved(tmp_path, kind, inner, sizes):
    true, axes = draw(kind, **sizes), f"batch,{inner}"
    cascade = true.cascaded().cascade
    cascade[..., 1, :, :] = 0  # a dead element
    np.savez(lab := tmp_path / "lab.npz", Hd=true.direct, V=cascade)
    split = load_channels(lab, direct=f"Hd:{axes}rx,tx", cascaded=f"V:{axes}element,rx,tx")

    def saved(channels):
        save_channels(tmp_path / "saved.mat", channels, overwrite=True)
        return open_channels(tmp_path / "saved.mat")

    opened = saved(split.select(slice(1, 3)).to(torch.float32))
    with pytest.warns(UserWarning, match="ConnectedSurface.*made up"):
        opened.check_surface(ConnectedSurface(2))
    with pytest.warns(UserWarning, match="estimation error.*made up"):
        opened.check_estimation_error()
    opened.check_surface(LossySurface())
    for channels in (true, true.with_gain(0.0)):
        saved(channels).check_surface(ConnectedSurface(2))  # a warning would fail the test
