"""The gradient from perturbed runs."""

import pytest
import torch
from links import KINDS, draw
from torch.testing import assert_close

from irs_torch import ADMMAPG, SmoothedGradient, Solution, Solver, load_pretrained, make_solver
from irs_torch.solvers import fused
from irs_torch.solvers.few_bit import with_bits

LEARN = ("tau", "momentum", "equal_share", "damping", "tau_feedback")


def layers(gradient, **options):
    options = {"backend": "torch", "learn": LEARN, "relaxation": 1.0} | options
    return ADMMAPG(2, 4.0, scale_free=True, adaptive=True, gradient=gradient, **options)


def gradient_of(solver, channels, quantity=lambda found: found.se):
    torch.manual_seed(0)
    loss = quantity(solver(channels, 2.0)).mean()
    return torch.cat([g.flatten() for g in torch.autograd.grad(loss, list(solver.parameters()))])


def assert_near(found, true, share):
    assert (found - true).norm() < share * true.norm()


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_true_gradient_where_there_is_one(kind):
    channels, mode = draw(kind, (4,)), SmoothedGradient(1e-4, pairs=400)
    for quantity in (lambda found: found.se, lambda found: found.history[:, 1]):
        found, true = (gradient_of(layers(m), channels, quantity) for m in (mode, "unrolled"))
        assert_near(found, true, 0.25)


def test_so_it_is_for_the_papers_iterations_with_their_dual():
    found, true = (
        gradient_of(
            ADMMAPG(3, 5.0, learn=("tau", "rho", "dual_step"), backend="torch", gradient=mode),
            draw("wideband", (4,)),
        )
        for mode in (SmoothedGradient(1e-5, pairs=400), "unrolled")
    )
    assert_near(found, true, 0.25)


def test_it_runs_on_the_kernel(monkeypatch):
    pytest.importorskip("numba")
    calls, solve = [], fused.solve
    monkeypatch.setattr(fused, "solve", lambda *arguments: calls.append(1) or solve(*arguments))
    channels = draw("narrowband", (4,))
    found = gradient_of(layers(SmoothedGradient(1e-4, pairs=200), backend="auto"), channels)
    assert len(calls) == 1 + 2 * 200 * 4
    assert_near(found, gradient_of(layers("unrolled"), channels), 0.3)


@pytest.mark.parametrize("bits", [None, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_it_changes_no_value_and_no_weight(kind, bits):
    solver, channels = layers("smoothed", guarded=True, tolerance=0.01), draw(kind, (2, 2))
    before = {name: value.clone() for name, value in solver.state_dict().items()}
    found = with_bits(solver, bits)(channels, 2.0)
    with torch.no_grad():
        assert_close(found, with_bits(solver, bits)(channels, 2.0), rtol=0, atol=0)
    assert_close(solver.state_dict(), before, rtol=0, atol=0)


def test_it_sees_through_rounding_where_unrolling_sees_nothing():
    channels = draw("narrowband", (16,))
    assert not with_bits(layers("unrolled"), 1)(channels, 2.0).se.requires_grad
    assert gradient_of(with_bits(layers(SmoothedGradient(1.0)), 1), channels).norm() > 1e-3


class Switch(Solver):
    """Its rate jumps where its one parameter passes zero."""

    def __init__(self):
        super().__init__()
        self.level = torch.nn.Parameter(torch.tensor(0.0))
        self.norm = torch.nn.BatchNorm1d(1, affine=False)

    def solve(self, problem):
        self.norm(torch.randn(2, 1))
        return Solution.at(problem, problem.theta0 * (self.level > 0))


def test_it_serves_a_users_solver_and_finds_the_slope_of_a_smoothed_jump():
    solver, channels = Switch(), draw("narrowband", (2,))
    solver.gradient = SmoothedGradient(0.5, pairs=150)
    on = make_solver("lbfgs", iterations=0)(channels, 2.0, theta0=torch.ones(6)).se
    jump = (on - make_solver("no-irs")(channels, 2.0).se).mean().item()
    density = 1 / (0.5 * (2 * torch.pi) ** 0.5)
    assert gradient_of(solver, channels).item() == pytest.approx(jump * density, rel=0.15)
    assert solver.norm.num_batches_tracked == 1


def test_the_inputs_get_the_implicit_gradient():
    def slope(solver):
        power = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
        return torch.autograd.grad(solver(draw("narrowband"), power).se.sum(), power)

    modes = ("smoothed", "implicit")
    assert_close(*(slope(load_pretrained("general-v2-k10", gradient=mode)) for mode in modes))


def test_a_loss_on_theta_is_told_that_it_has_no_gradient():
    with pytest.warns(UserWarning, match="only se and history"):
        assert not gradient_of(layers("smoothed"), draw("narrowband"), lambda s: s.theta.real).any()


@pytest.mark.parametrize("options", [{"sigma": 0}, {"pairs": 0}, {"correlation": 2}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        SmoothedGradient(**options)


def test_full_correlation_gives_each_layer_the_sum_of_the_layers_gradients():
    channels, mode = draw("narrowband", (4,)), SmoothedGradient(1e-4, 400, correlation=1.0)
    found, true = (gradient_of(layers(m, learn=("tau",)), channels) for m in (mode, "unrolled"))
    assert_close(found, true.sum().expand(2), rtol=0.15, atol=0)


def test_a_stand_in_gives_no_gradient_rather_than_zeros():
    solver = load_pretrained("unfolded", gradient="smoothed", iterations=1)
    assert not solver(draw("multi-user"), 1.0).se.requires_grad
