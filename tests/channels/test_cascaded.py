"""Cascaded channels: as the two hops where they factor, and still right where they do not."""

import copy
import pickle

import pytest
import torch
from torch.utils.data import default_collate

from irs_torch import (
    ADMMAPG,
    ActiveSurface,
    CascadedChannels,
    Channels,
    ConnectedSurface,
    FewBit,
    LossySurface,
    MultiUserChannels,
    Solution,
    Solver,
    TabulatedSurface,
    WidebandChannels,
    make_solver,
    spectral_efficiency,
)
from irs_torch.problems import Problem
from irs_torch.surfaces.base import PhaseGrid

KINDS = ("narrowband", "wideband", "multi-user")
TABLE = TabulatedSurface(torch.tensor([0.9, 0.2 + 0.7j, -0.5 + 0.1j, 0.1 - 0.6j]))
LAYERED = ("unfolded", "admm-apg")
MI, MR, MT = 5, 2, 4


def drawn(*shapes):
    generator = torch.Generator().manual_seed(0)
    return [torch.randn(shape, dtype=torch.cdouble, generator=generator) for shape in shapes]


def hops(kind):
    inner = () if kind == "narrowband" else (2,)
    shared = inner if kind == "wideband" else ()
    of_kind = dict(zip(KINDS, (Channels, WidebandChannels, MultiUserChannels), strict=True))
    return of_kind[kind](*drawn((3, *inner, MR, MT), (3, *shared, MI, MT), (3, *inner, MR, MI)))


def full_rank(kind):
    inner = () if kind == "narrowband" else (2,)
    return CascadedChannels(*drawn((3, *inner, MR, MT), (3, *inner, MI, MR, MT)), kind)


def quick(name):
    options = {} if name in ("random", "no-irs") else {"iterations": 4}
    return make_solver(name, **options, **({"backend": "torch"} if name in LAYERED else {}))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("common", ["nothing", "batch", "inner"])
def test_the_channel_is_the_sum_and_the_pull_is_its_adjoint(kind, common):
    links = full_rank(kind)
    if common != "nothing":
        is_inner = common == "inner" and links.inner_sizes
        links = links._replace(cascade=links.cascade[:, :1] if is_inner else links.cascade[0])
    theta, weights = drawn((4, 3, MI), (4, *links.direct.shape))
    each = theta.requires_grad_().unsqueeze(-2) if links.inner_sizes else theta.requires_grad_()
    expected = links.direct + (each[..., None, None] * links.cascade).sum(-3)
    torch.testing.assert_close(links.effective(theta), expected)
    torch.testing.assert_close(
        links.pull(weights), torch.autograd.grad(expected, theta, weights)[0]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_whatever_rebuilds_them_keeps_their_kind(kind):
    links = full_rank(kind)
    for rebuilt in (
        links.cascaded(),
        links.to(torch.float64),
        links.select(slice(3)),
        copy.deepcopy(links),
        pickle.loads(pickle.dumps(links)),
        default_collate([links.select(i) for i in range(3)]),
    ):
        assert isinstance(rebuilt, CascadedChannels)
        assert (rebuilt.kind, rebuilt.batch_shape, rebuilt.elements) == (kind, (3,), MI)
        assert torch.equal(rebuilt.cascade, links.cascade)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["unfolded", "lbfgs", "admm-apg", "wmmse", "random", "no-irs"])
def test_a_cascade_that_factors_gives_the_design_of_its_hops(kind, name):
    links, solver = hops(kind), quick(name)
    if not solver.takes_kind(kind):
        with pytest.raises(ValueError, match="solves only"):
            solver(links.cascaded(), 1.0)
        return
    cases = [(solver, None), (solver, LossySurface()), (solver, TABLE), (FewBit(solver, 2), None)]
    for each, surface in cases[: 1 if name == "no-irs" else None]:
        with torch.no_grad():
            found, expected = (each(it, 1.0, surface=surface) for it in (links.cascaded(), links))
        torch.testing.assert_close(found.theta, expected.theta, atol=1e-5, rtol=0)
        torch.testing.assert_close(found.se, expected.se)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:back-propagating to the inputs")
@pytest.mark.parametrize("mode", ["unrolled", "implicit", "smoothed"])
def test_gradients_through_the_cascade_are_those_of_the_hops(kind, mode):
    gradients = []
    for form in (Channels.cascaded, lambda links: links):
        torch.manual_seed(0)
        solver, links = (
            make_solver("unfolded", backend="torch"),
            hops(kind).map(torch.Tensor.requires_grad_),
        )
        solver.gradient = mode
        solver.requires_grad_(mode != "implicit")
        found = solver(form(links), 1.0)
        (found.se if mode == "smoothed" else found.se + found.theta.real.sum(-1)).sum().backward()
        learned = [each.grad for each in solver.parameters() if each.grad is not None]
        gradients.append([*(link.grad for link in links), *learned])
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_full_rank_cascade_is_solved_to_a_stationary_point(kind):
    links = full_rank(kind)
    found = make_solver("lbfgs")(links, 0.1)
    turn = torch.zeros(3, MI, dtype=torch.double, requires_grad=True)
    rate = spectral_efficiency(links, found.theta * (1j * turn).exp(), found.precoder, 0.1)
    torch.testing.assert_close(rate, found.se)
    assert torch.autograd.grad(rate.sum(), turn)[0].abs().max() < 1e-2


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("power", [0.1, 1e4])
def test_a_sweep_over_full_rank_paths_never_lowers_the_rate(kind, power):
    problem = Problem.of(full_rank(kind), power)
    theta = PhaseGrid(2).project(drawn((10, 3, MI))[0])
    modes = problem.modes(theta)
    gain = (
        problem.score(problem.sweep(theta, modes, PhaseGrid(2).best), modes.precoder()) - modes.rate
    )
    assert gain.min() > -1e-9
    assert (gain > 1e-6).double().mean() > 0.5


class Own(Solver):
    def solve(self, problem):
        return Solution.at(problem, problem.theta0)


@pytest.mark.parametrize(
    ("solver", "surface", "words"),
    [
        (make_solver("ao"), None, "AO needs the two hops"),
        (FewBit(make_solver("ao"), 1), None, "AO needs the two hops"),
        (Own(), None, "declare `takes_cascades`"),
        (ADMMAPG(backend="fused"), None, "needs the two hops"),
        (ADMMAPG(), ConnectedSurface(5), "ConnectedSurface makes its channel from the two hops"),
        (ADMMAPG(), ActiveSurface(1.0, 1.0), "ActiveSurface makes its channel from the two hops"),
    ],
)
def test_what_needs_two_hops_refuses_in_one_line(solver, surface, words):
    with pytest.raises(ValueError, match=words) as caught:
        solver(full_rank("narrowband"), 1.0, surface=surface)
    assert "\n" not in str(caught.value)


def test_bad_cascades_are_named():
    links, solver = full_rank("wideband"), quick("admm-apg")
    with pytest.raises(ValueError, match="kind must be one of"):
        CascadedChannels(*links, "broadband")
    with pytest.raises(ValueError, match=r"cascade must have shape \[..., F, Mi, Mr, Mt\] with Mr"):
        solver(links._replace(cascade=links.cascade.mT), 1.0)
    links.cascade[1, 0, 2, 0, 0] = torch.nan
    with pytest.raises(ValueError, match=r"cascade.*NaN"):
        solver(links, 1.0)


def test_elements_that_are_one_expanded_matrix_all_count():
    links = full_rank("narrowband")
    alike = links._replace(cascade=links.cascade[:, :1].expand(-1, MI, -1, -1))
    found, expected = (
        quick("lbfgs")(it, 1.0) for it in (alike, alike.map(torch.Tensor.contiguous))
    )
    torch.testing.assert_close(found.se, expected.se)
