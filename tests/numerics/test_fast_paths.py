"""Each shortcut gives what the plain way gives."""

import pytest
import torch
from links import KINDS, draw
from torch.testing import assert_close

from irs_torch import ADMMAPG, Problem, Solution, make_solver
from irs_torch.numerics import linalg
from irs_torch.problems import uplink, user_choice
from irs_torch.solvers import fused, iterative


@pytest.mark.parametrize("size", [2, 5])
def test_the_rotations_give_lapacks_spectra(size):
    pytest.importorskip("numba")
    channels = draw("narrowband", (3, 45), size, size).direct
    channels[0, 0], channels[0, 1], channels[0, 2] = 0, 1, torch.eye(size)
    matrices = -channels @ channels.mH
    values, vectors = fused._jacobi(matrices)
    assert_close(values, torch.linalg.eigvalsh(matrices))
    assert_close(vectors * values.unsqueeze(-2) @ vectors.mH, matrices)
    assert_close(vectors.mH @ vectors, linalg.identity_like(matrices).expand_as(matrices))
    with pytest.raises(torch.linalg.LinAlgError):
        fused._jacobi(matrices * torch.nan)


def test_tensors_give_the_same_values_and_gradients_without_numba(monkeypatch):
    def run():
        solver = make_solver("unfolded", backend="torch", iterations=3)
        solution = solver(draw("narrowband", (fused.FEWEST_FOR_JACOBI,)), 1.0)
        return solution, torch.autograd.grad(solution.se.sum(), solver.schedule.log_tau)

    with_numba = run()
    monkeypatch.setattr(fused, "_has_numba", lambda: False)
    assert_close(run(), with_numba)


@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [
        *(("lbfgs", kind, {"iterations": 60, "tolerance": 1e-4}) for kind in KINDS),
        *(
            ("unfolded", kind, {"tolerance": 5e-3, "keep_best": True, "backend": "torch"})
            for kind in KINDS
        ),
        ("lbfgs", "narrowband", {"iterations": 100}),
        (
            "admm-apg",
            "wideband",
            {"iterations": 20, "tau": 1.0, "tolerance": 1e-3, "backend": "torch"},
        ),
        ("ao", "narrowband", {"starts": 2, "tolerance": 1e-3}),
        ("wmmse", "multi-user", {"iterations": 30, "tolerance": 1e-2}),
    ],
    ids=str,
)
@torch.no_grad()
def test_finished_samples_leave_the_batch_and_change_nothing(name, kind, options, monkeypatch):
    channels, solver = draw(kind, (9,)), make_solver(name, **options).for_kind(kind)
    channels = channels._replace(to_irs=channels.to_irs[0])
    power, sizes, advance = torch.logspace(-2, 1, 9), [], solver._advance

    def counted(problem, state, k):
        sizes.append(len(state.theta))
        return advance(problem, state, k)

    monkeypatch.setattr(solver, "_advance", counted)
    found = solver(channels, power)
    assert sizes[-1] < sizes[0] == 9
    monkeypatch.setattr(iterative, "_DROP_BELOW", 0)
    assert_close(found, solver(channels, power), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("value", [torch.nan, torch.inf, complex(0, -torch.inf)])
@pytest.mark.parametrize("link", range(3))
@pytest.mark.parametrize(
    "options", [{}, {"backend": "torch"}, {"keep_best": True}, {"iterations": 0}]
)
@pytest.mark.parametrize("sizes", [(1, 1), (3, 2), (2, 3)])
@torch.no_grad()
def test_links_that_are_not_scanned_first_are_still_named(sizes, options, link, value):
    channels = draw("narrowband", (3,), *sizes).map(torch.zeros_like)
    channels[link][1, -1, -1] = value
    for solver in (ADMMAPG(**{"iterations": 2} | options), make_solver("unfolded", **options)):
        with pytest.raises(ValueError, match=f"{channels._fields[link]} must be finite.*sample 1"):
            solver(channels, 1.0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("batch", [(), (3,)])
def test_each_large_product_is_the_gradient_of_the_other(kind, batch):
    channels = draw(kind, (3,))
    theta = torch.randn(*batch, 6, dtype=torch.cdouble, requires_grad=True)
    weights = channels.direct.clone().requires_grad_()
    for product, point in ((channels.effective, theta), (channels.pull, weights)):
        assert torch.autograd.gradcheck(product, point, fast_mode=True)
        assert torch.autograd.gradgradcheck(product, point, fast_mode=True)


@pytest.mark.parametrize("kind", ["narrowband", "wideband"])
@pytest.mark.parametrize("options", [{}, {"keep_best": True}, {"tolerance": 0.05}])
def test_the_last_layers_modes_give_the_solution_of_its_theta(kind, options):
    channels = draw(kind, (9,))
    found = make_solver("unfolded", backend="torch", **options)(channels, 2.0)
    assert_close(found[:3], Solution.at(Problem.of(channels, 2.0), found.theta)[:3])


def test_a_hop_that_changes_before_the_backward_pass_is_refused():
    channels = draw("narrowband")
    channel = channels.effective(torch.ones(6, dtype=torch.cdouble, requires_grad=True))
    channels.to_irs.mul_(2)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        channel.abs().sum().backward()


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize(("size", "phase"), [(3e38, 0.6 + 0.8j), (1e-20, 0.6 + 0.8j), (1e-42, 1j)])
def test_a_unit_phase_survives_the_ends_of_single_precision(size, phase, has_gradient):
    z = torch.tensor([size * (0.75 + 1j), 2], dtype=torch.cfloat, requires_grad=has_gradient)
    found = linalg.unit_phase(z, torch.full_like(z, 1j))
    assert_close(found, torch.tensor([phase, 1]))
    if has_gradient:
        assert torch.autograd.grad(found.imag.sum(), z)[0].isfinite().all()


@pytest.mark.parametrize("snr", [0, 1e-30, 1e-7, 1, 1e9])
def test_the_closed_forms_for_two_antennas_give_lapacks_results(snr):
    channel = draw("narrowband", (5,), 3, 2).direct.to(torch.cdouble) * snr**0.5
    channel[0, 1], channel[1] = channel[0, 0], torch.eye(2, 3) * snr**0.5  # one mode, and a tie
    gram, half = channel @ channel.mH, torch.eye(2, dtype=torch.cdouble).expand(5, 1, 2, 2) / 2
    one = torch.ones(5, 1, dtype=torch.double)
    found = uplink.Uplink.start(channel.unsqueeze(1), one, 2, one, half)
    nats = (torch.linalg.svdvals(channel).square() / 2).log1p().sum(-1)
    assert_close(found.nats[:, 0], nats, rtol=1e-7, atol=0)
    positive = gram + linalg.identity_like(gram)
    whitener = uplink._inverse_factor(positive)
    assert_close(whitener, torch.linalg.cholesky(positive).inverse(), rtol=1e-5, atol=1e-12)


def test_choosing_users_in_parts_changes_nothing(monkeypatch):
    channel = draw("multi-user", (3, 5)).direct.to(torch.cdouble)
    given = channel, torch.ones(channel.shape[:-2], dtype=torch.double), 1, 1
    whole = user_choice.zero_forcing_covariances(*given)
    monkeypatch.setattr(user_choice, "_MOST_ENTRIES", 50)
    assert_close(user_choice.zero_forcing_covariances(*given), whole)
