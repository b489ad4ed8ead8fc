"""One θ for many subcarriers."""

import numpy as np
import pytest
import torch
from links import draw
from quick_solvers import short
from shared_data import DATA, needs_data
from torch.testing import assert_close
from watchers import LargestStorage

from irs_torch import (
    LossySurface,
    WidebandChannels,
    make_solver,
    spectral_efficiency,
    water_filling,
)

pytestmark = pytest.mark.usefixtures("without_a_graph")


@pytest.mark.parametrize(("subcarriers", "copies"), [(1, True), (4, True), (4, False)])
@pytest.mark.parametrize(("surface", "bits"), [(None, None), (LossySurface(), None), (None, 2)])
@pytest.mark.parametrize("name", ["admm-apg", "unfolded", "lbfgs", "random", "middle-subcarrier"])
def test_identical_subcarriers_give_the_narrowband_design(name, surface, bits, subcarriers, copies):
    narrow = draw("narrowband")
    wide = WidebandChannels(*(link[:, None].expand(-1, subcarriers, -1, -1) for link in narrow))
    wide = wide.map(torch.Tensor.contiguous) if copies else wide
    solver = short(name, 4, bits=bits)
    expected, found = (solver(links, 0.1, surface=surface) for links in (narrow, wide))
    precoder = expected.precoder[:, None].expand(-1, subcarriers, -1, -1)
    assert_close(found, expected._replace(precoder=precoder))


def test_the_power_is_water_filled_across_the_band():
    channels = draw("wideband", (), 1, 1, inner=5)
    gains = channels.direct.abs().square().flatten()
    powers = make_solver("no-irs")(channels, 0.3).precoder.abs().square().flatten()
    assert_close(powers, water_filling(0.3 * gains, 5))
    assert powers.min() == 0


def test_the_whole_band_beats_its_middle_and_no_subcarrier_beats_its_own_design():
    channels, solver = draw("wideband", (8,), inner=4), make_solver("lbfgs")
    middle = make_solver("middle-subcarrier")(channels, 10.0)
    assert_close(middle.theta, solver(channels.subcarrier(2), 10.0).theta)
    separate = torch.stack([solver(channels.subcarrier(f), 10.0).se for f in range(4)]).mean()
    assert middle.se.mean() < solver(channels, 10.0).se.mean() < separate


@pytest.mark.parametrize("expanded", [False, True])
@pytest.mark.parametrize("name", ["admm-apg", "unfolded", "lbfgs"])
def test_a_flat_link_is_not_copied_for_each_subcarrier(name, expanded):
    channels = draw("wideband", (2,), 16, 2, 64, inner=20)
    flat = channels.to_irs[:, :1].clone()
    to_irs = flat.expand_as(channels.to_irs) if expanded else flat
    with LargestStorage() as largest:
        found = make_solver(name, iterations=3)(channels._replace(to_irs=to_irs), 1.0)
    assert 0 < largest.size < channels.to_irs.nbytes / 4
    copied = channels._replace(to_irs=flat.repeat(1, 20, 1, 1))
    assert_close(found, make_solver(name, iterations=3)(copied, 1.0))


def test_mismatched_shapes_are_named():
    channels, solver = draw("wideband"), make_solver("no-irs")
    with pytest.raises(
        ValueError, match=r"to_irs .*\[\.\.\., F, Mi, Mt\] with F = 3 as in direct, or 1"
    ):
        solver(channels._replace(to_irs=channels.to_irs[:, :2]), 1.0)
    with pytest.raises(ValueError, match=r"to_irs must have shape \[\.\.\., F, Mi, Mt\]"):
        solver(channels._replace(to_irs=channels.to_irs[0, 0]), 1.0)
    theta, precoder, *_ = solver(channels, 1.0)
    with pytest.raises(ValueError, match=r"precoder .*F = 3"):
        spectral_efficiency(channels, theta, precoder[:, :2], 1.0)


def solve_file(path, name):
    with np.load(DATA / path) as file:
        channels = WidebandChannels(*(file[link] for link in WidebandChannels._fields))
        return make_solver(name)(channels, float(file["power"]), float(file["noise"])).se, dict(
            file
        )


@needs_data
@pytest.mark.parametrize("name", ["unfolded", "lbfgs"])
def test_the_published_rates_are_reached_and_their_bound_holds(name):
    se, file = solve_file("references/wideband_siso.npz", name)
    assert se.mean() > 9.75
    assert (se.numpy() < file["rate_upper"]).all()


@needs_data
@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("lbfgs", 17.41, 17.5), ("unfolded", 17.3, 17.5), ("middle-subcarrier", 17.03, 17.05)],
)
def test_the_street(name, low, high):
    assert low < solve_file("street.npz", name)[0].mean() < high
