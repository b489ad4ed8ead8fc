"""The kernels for L-BFGS, rounding, precoding, wideband links and warm starts, against tensors."""

import numpy as np
import pytest
import torch
from links import draw
from torch.testing import assert_close

from irs_torch import (
    ADMMAPG,
    LossySurface,
    Problem,
    Solution,
    TabulatedSurface,
    load_scenario,
    make_solver,
    spectral_efficiency,
)
from irs_torch.solvers import fused

pytest.importorskip("numba")
pytestmark = pytest.mark.usefixtures("without_a_graph")

# The kind, and then Mt, Mr, Mi and the number of subcarriers or users.
LINKS = [
    ("narrowband", 5, 3, 21, 1),
    ("narrowband", 2, 5, 7, 1),
    ("wideband", 4, 2, 18, 3),
    ("wideband", 2, 3, 5, 11),
    ("multi-user", 4, 1, 19, 3),
    ("multi-user", 2, 1, 16, 6),
]


def links_of(kind, *sizes):
    """In single precision, since each precision is compiled by itself."""
    return draw(kind, (10,), *sizes).to(torch.cfloat)


def both(name, channels, power, options, **keywords):
    designs = [
        make_solver(name, backend=backend, **options)(channels, power, **keywords)
        for backend in ("fused", "torch")
    ]
    keywords = {key: value for key, value in keywords.items() if key == "weights"}
    true = spectral_efficiency(channels, designs[0].theta, designs[0].precoder, power, **keywords)
    assert_close(designs[0].se, true, rtol=1e-4, atol=0)
    powers = [each.precoder.abs().square().flatten(1).mean(-1) for each in designs]
    assert_close(*powers)
    return designs


def assert_agree(name, channels, power, options, **keywords):
    kernel, tensors = both(name, channels, power, options, **keywords)
    assert_close(kernel.history, tensors.history, rtol=5e-4, atol=0)
    assert_close(kernel[:2], tensors[:2], rtol=0, atol=5e-2)


@pytest.mark.parametrize("power", [1e-6, 30.0])
@pytest.mark.parametrize("link", LINKS, ids=str)
def test_lbfgs_takes_the_same_steps(link, power):
    assert_agree("lbfgs", links_of(*link), power, {"iterations": 9, "memory": 3})


@pytest.mark.parametrize("link", LINKS[::2], ids=str)
@pytest.mark.parametrize(
    "options", [{}, {"restarts": 2, "iterations": 40}, {"tolerance": 1e-3}], ids=str
)
def test_lbfgs_ends_as_high_with_restarts_and_early_stops(link, options):
    kernel, tensors = both("lbfgs", links_of(*link), 1.0, options)
    assert_close(kernel.se, tensors.se, rtol=2e-3, atol=0)
    if "tolerance" in options:
        assert (kernel.history[:, 60:-1].diff() == 0).all()


@pytest.mark.parametrize("name", ["lbfgs", "unfolded"])
@pytest.mark.parametrize("link", LINKS[2:], ids=str)
def test_warm_starts_from_a_design_or_from_theta(name, link):
    channels = links_of(*link)
    weights = {"weights": np.arange(link[-1]) % 3} if channels.has_users else {}
    start = make_solver("unfolded", iterations=2, backend="torch")(channels, 1.0, **weights)
    for theta0 in (start, start.theta):
        assert_agree(name, channels, 2.0, {"iterations": 5}, theta0=theta0, **weights)


@pytest.mark.parametrize("link", LINKS[2:4], ids=str)
@pytest.mark.parametrize("power", [1e-4, 30.0])
def test_wideband_layers(link, power):
    channels = links_of(*link)
    assert_agree("unfolded", channels, power, {}, streams=1)
    flat = channels._replace(to_irs=channels.to_irs[0, :1], direct=channels.direct.clone())
    flat.direct[:, 0] = flat.from_irs[:, 0] = 0  # one dead subcarrier
    assert_agree("unfolded", flat, power, {"keep_best": True})
    papers = (
        ADMMAPG(4, 0.1, backend=backend)(channels, power).history for backend in ("fused", "torch")
    )
    assert_close(*papers, rtol=1e-3, atol=0)


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize(
    ("bits", "surface"),
    [(1, None), (3, None), (None, TabulatedSurface([0.9, 0.6j, -0.7, 0.1]))],
    ids=["1", "3", "table"],
)
def test_rounding_finds_the_same_states(link, bits, surface):
    options = {"iterations": 3, "bits": bits}
    kernel, tensors = both("unfolded", links_of(*link), 1.0, options, surface=surface)
    # A tie in rounding error may send one channel another way.
    assert torch.isclose(kernel.se, tensors.se, rtol=1e-4).sum() >= 9
    assert_close(kernel.se.mean(), tensors.se.mean(), rtol=2e-3, atol=0)


@pytest.mark.parametrize("surface", [None, LossySurface()], ids=str)
@pytest.mark.parametrize("link", LINKS[4:], ids=str)
def test_the_converged_precoder(link, surface):
    channels = links_of(*link)
    channels.direct[0, 1], channels.direct[1] = 0, 0
    problem = Problem.of(channels, 30.0, surface=surface, weights=np.arange(link[-1]) + 1)
    for theta in (0 * problem.theta0, 0.5 * problem.theta0):
        kernel, tensors = fused.precoded(problem, theta, "fused"), Solution.at(problem, theta)
        assert_close(kernel.theta, theta)
        assert_close(kernel[1:], tensors[1:], rtol=1e-3, atol=1e-3)


def test_a_large_batch_takes_the_kernels_and_a_small_one_is_spared_them(monkeypatch):
    from irs_torch.solvers.fused import launch_search, launch_users

    used = []
    for module, name in (
        (launch_search, "climbed"),
        (launch_search, "rounded"),
        (launch_users, "precoded"),
    ):
        real = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *x, real=real: used.append(real.__name__) or real(*x)
        )
    channels = load_scenario("multi-user", elements=4).sample(fused.FEWEST_FOR_SEARCHES, seed=0)
    solver = make_solver("lbfgs", iterations=2, bits=1)
    solver(channels.select(slice(1, None)), 1.0)
    assert used == []
    solver(channels, 1.0)
    make_solver("no-irs")(channels, 1.0)
    assert used == ["climbed", "rounded", "precoded", "precoded"]


def test_lbfgs_names_what_the_kernel_cannot_run_and_still_has_a_gradient():
    solver, power = make_solver("lbfgs", backend="fused"), torch.tensor(1.0, requires_grad=True)
    with pytest.raises(ValueError, match="one antenna each"):
        solver(links_of("multi-user", 4, 2, 6, 2), 1.0)
    with torch.enable_grad():
        solver(links_of(*LINKS[0]), power).se.sum().backward()
    assert power.grad > 0
