"""Coupled surfaces of real dipoles, which are far from matched to their loads."""

import numpy as np
import pytest
import torch
from links import KINDS, draw
from numpy_physics import best_with_dipoles, passivity_bound
from physics import scattering
from quick_solvers import short
from torch.testing import assert_close

from irs_torch import (
    CoupledSurface,
    dipole_impedances,
    load_scenario,
    make_solver,
    spectral_efficiency,
)
from irs_torch.surfaces.coupled import scattering_of


def dipoles(spacing, links=None, length=0.5, count=10):
    return CoupledSurface(scattering_of(dipole_impedances(1, count, spacing, length)), links)


@pytest.mark.parametrize("dtype", [torch.cfloat, torch.cdouble])
@pytest.mark.parametrize("length", [1 / 2, 0.4, 1 / 4, 1 / 8, 1 / 32])
@torch.no_grad()
def test_dipoles_of_any_length_reach_the_closed_form(length, dtype):
    own = dipole_impedances(1, 1, 1.0, length).item()
    z_rt, z_it, z_ri = (link.numpy() for link in draw("narrowband", (4,), 1, 1, 16))
    z_it = z_it * own.real
    surface, links = CoupledSurface.from_impedances(own * np.eye(16), z_rt, z_it, z_ri)
    samples = zip(z_rt.ravel(), z_it[..., 0], z_ri[:, 0], strict=True)
    best = np.log2(1 + np.array([best_with_dipoles(own.real, *each) for each in samples]) ** 2)
    for method, share in (("lbfgs", 1e-4), ("unfolded", 0.01)):
        found = make_solver(method)(links.to(dtype), 1e4, surface=surface)
        np.testing.assert_allclose(found.se, best, rtol=share)
        loads = 50j * ((1 + found.theta.cdouble()) / (1 - found.theta.cdouble())).imag.numpy()
        reached = abs(z_rt.ravel() - (z_ri[:, 0] * z_it[..., 0] / (own + loads)).sum(-1))
        np.testing.assert_allclose(np.log2(1 + reached**2), found.se, rtol=2e-3)


@pytest.mark.parametrize("method", ["unfolded", "lbfgs", "random"])
@torch.no_grad()
def test_the_reference_impedance_changes_nothing(method):
    """The antennas are matched to Z₀ too, which scales the channel by 1 / Z₀."""
    z_ii, z_links, rates = dipole_impedances(1, 6, 0.4, 0.1), draw("narrowband"), []
    for z0 in (50.0, 3.0):
        surface, links = CoupledSurface.from_impedances(z_ii, *z_links, z0=z0)
        rates.append(short(method, 4)(links, z0**2, surface=surface).se)
    assert_close(*rates, rtol=1e-4, atol=0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_matched_form_is_the_same_physics(kind):
    links, surface = draw(kind), CoupledSurface(scattering(6, 0.95))
    easier, theta = surface.restated(links), draw("narrowband", (3,), 6, 1).direct[:, 0].sgn()
    loads, channel = easier.inward(theta), surface.channel(links, theta)
    assert_close(easier.surface.channel(easier.links, loads), channel)
    assert_close(easier.outward(loads), theta)
    by_autograd = super(type(easier.surface), easier.surface).adjoint(easier.links, loads, channel)
    assert_close(easier.surface.adjoint(easier.links, loads, channel), by_autograd)


@pytest.mark.parametrize("spacing", [0.5, 0.25, 0.1])
@torch.no_grad()
def test_a_scenarios_links_gain_nothing_from_being_packed_closer(spacing):
    scenario, surface = load_scenario("small"), dipoles(spacing, "uncoupled")
    channels = scenario.sample(4, 0, torch.cdouble)
    found = short("lbfgs", 20)(channels, scenario.power, surface=surface)
    links = zip(*(link.numpy() for link in channels), strict=True)
    bounds = [passivity_bound(None, "narrowband", each, scenario.power) for each in links]
    assert (found.se.numpy() <= bounds).all()
    unit = torch.eye(10, dtype=torch.cdouble)
    response = surface.channel(type(channels)(0 * unit, unit, unit), found.theta)
    assert_close(response.mH @ response, unit.expand(4, -1, -1), atol=1e-6, rtol=0)
    absent = make_solver("no-irs")
    assert_close(absent(channels, 10.0, surface=surface).se, absent(channels, 10.0).se)


@torch.no_grad()
def test_links_that_were_made_without_coupling_are_noticed():
    channels, solver = load_scenario("small").sample(2, 0), short("unfolded", 1)
    with pytest.warns(UserWarning, match='links="uncoupled"'):
        solver(channels, 10.0, surface=dipoles(0.25))
    solver(channels, 10.0, surface=dipoles(0.25, "ports"))


@pytest.mark.parametrize("degrees", [0, 45, 90])
@torch.no_grad()
def test_true_plane_waves_draw_no_warning(degrees):
    wave = np.exp(2j * np.pi * 0.15 * np.arange(10) * np.sin(np.radians(degrees)))
    z_ii = dipole_impedances(1, 10, 0.15)
    surface, links = CoupledSurface.from_impedances(z_ii, [[0j]], wave[:, None], wave[None])
    assert short("unfolded", 1)(links, 1e6, surface=CoupledSurface(surface.scattering)).se > 0


def test_an_array_that_some_loads_would_make_amplify_is_refused():
    z_ii = np.array([[0.2 - 1500j, 0.3], [0.3, 0.2 - 1500j]])
    with pytest.raises(ValueError, match=r"not passive.*once its elements are matched"):
        CoupledSurface(scattering_of(z_ii))


def test_dense_dipoles_are_passive():
    assert torch.linalg.eigvalsh(dipole_impedances(1, 16, 0.1).real).min() > -1e-8


@pytest.mark.parametrize("method", ["unfolded", "lbfgs"])
def test_the_implicit_gradient_on_short_dipoles_is_near_central_differences(method):
    channels, surface = draw("narrowband", (8,), elements=8), dipoles(0.5, "uncoupled", 1 / 32, 8)
    solver, errors = (
        make_solver(method, gradient="implicit"),
        draw("narrowband", (8,), 3, 2, 8, 3, 1),
    )

    def rates(size):
        seen = type(channels)(*(a + size * b for a, b in zip(channels, errors, strict=True)))
        found = solver(seen, 1.0, surface=surface)
        scored = spectral_efficiency(channels, *found[:2], 1.0, surface=surface)
        return torch.stack([found.se.mean(), scored.mean()])

    size = torch.tensor(0.4, dtype=torch.float64)
    shares = torch.autograd.functional.jacobian(rates, size) / (rates(0.45) - rates(0.35)) * 0.1
    assert shares[0] == pytest.approx(1, abs=0.1)
    assert 0.4 < shares[1] < 1.1  # the short series gives about half, as on the ideal surface


def test_the_implicit_gradient_of_layers_at_sharp_resonances_warns():
    power, solver = torch.tensor(1.0, requires_grad=True), short("unfolded", 1, gradient="implicit")
    found = solver(draw("narrowband"), power, surface=dipoles(0.25, "uncoupled", count=6))
    with pytest.warns(UserWarning, match="sharp resonances"):
        found.se.sum().backward()
