"""torch.func and torch.compile work, and higher or forward derivatives are right or refused."""

import pytest
import torch
from quick_solvers import shortest
from torch import func
from torch.autograd import functional
from torch.testing import assert_close

from irs_torch import (
    ADMMAPG,
    Channels,
    ConnectedSurface,
    CoupledSurface,
    ImplicitGradient,
    MultiUserScenario,
    RicianScenario,
    StarSurface,
    Surface,
    TappedScenario,
    make_solver,
)
from irs_torch.numerics.randomness import random_phases
from irs_torch.registry import SOLVERS

CHANNELS = RicianScenario(3, 2, 5).sample(3, seed=0, dtype=torch.complex128)
POWER = torch.tensor([1.0, 2.0, 3.0], dtype=torch.float64)
MODES = ["unrolled", "implicit"]

# PyTorch's own.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*should not be instantiated", "ignore:.*torch.jit.script"
)


def loss_through(name, mode, **options):
    gradient = ImplicitGradient(steps=2) if mode == "implicit" else mode
    solver = make_solver(name, gradient=gradient, iterations=2, **options)

    def loss(direct, to_irs, from_irs, power):
        theta, precoder, se, _ = solver(Channels(direct, to_irs, from_irs), power)
        return se.sum() + theta.real.sum() + precoder.imag.sum()

    return loss


def gradients(loss):
    inputs = [value.clone().requires_grad_() for value in (*CHANNELS, POWER)]
    return torch.autograd.grad(loss(*inputs).sum(), inputs)


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        *(
            (name, mode)
            for name in ("admm-apg", "unfolded", "ao", "dsm", "rgd-net")
            for mode in MODES
        ),
        *((name, "implicit") for name in ("lbfgs", "spgm", "ladmm")),
    ],
)
def test_torch_func_agrees_with_backward(name, mode):
    loss = loss_through(name, mode)
    expected, gradient = gradients(loss), func.grad(loss, (0, 1, 2, 3))
    assert_close(gradient(*CHANNELS, POWER), expected)
    assert_close(func.vmap(gradient)(*CHANNELS, POWER), expected)
    assert_close(gradients(func.vmap(loss)), expected)
    assert_close(func.jacrev(lambda power: loss(*CHANNELS, power))(POWER), expected[-1])


@pytest.mark.parametrize("mapped", range(4))
@pytest.mark.parametrize("options", [{}, {"keep_best": True, "tolerance": 0.01}])
def test_vmap_over_one_input_is_a_batch(mapped, options):
    solver = ADMMAPG(3, tau=1.0, **options)
    inputs = [x if k == mapped else x[0] for k, x in enumerate((*CHANNELS, POWER))]

    def solve(*inputs):
        return solver(Channels(*inputs[:3]), inputs[3])

    axes = tuple(0 if k == mapped else None for k in range(4))
    assert_close(func.vmap(solve, axes)(*inputs), solve(*inputs))


def test_values_are_still_checked_under_torch_func():
    loss = loss_through("admm-apg", "unrolled")
    with pytest.raises(ValueError, match="power must be positive"):
        func.vmap(loss)(*CHANNELS, POWER - 2)
    with pytest.raises(ValueError, match="direct must be finite"):
        func.grad(loss)(CHANNELS.direct * torch.nan, *CHANNELS[1:], POWER)


@pytest.mark.parametrize(
    ("name", "mode"), [("admm-apg", "unrolled"), ("unfolded", "implicit"), ("lbfgs", "implicit")]
)
def test_the_whole_graph_compiles(name, mode):
    loss = loss_through(name, mode)
    torch.compiler.reset()
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    assert_close(gradients(compiled), gradients(loss))


@pytest.fixture(params=MODES)
def rate(request):
    solver = ADMMAPG(2, tau=1.0, gradient=request.param)
    return lambda x: solver(CHANNELS._replace(to_irs=CHANNELS.to_irs * x[0]), x[1]).se.sum()


def test_a_tangent_from_two_backward_passes_is_right(rate):
    point, direction = POWER[:2], POWER[1:]
    expected = func.grad(rate)(point) @ direction
    assert_close(functional.jvp(rate, point, direction)[1], expected)


def outer_gradient(function, point):
    point = point.clone().requires_grad_()
    (inner,) = torch.autograd.grad(function(point), point, create_graph=True)
    return torch.autograd.grad(function(point + 0.1 * inner), point)


@pytest.mark.parametrize(
    "derivative",
    [
        functional.hessian,
        lambda function, point: functional.hvp(function, point, point),
        lambda function, point: func.jacrev(func.grad(function))(point),
        lambda function, point: func.hessian(function)(point),
        lambda function, point: func.jacfwd(function)(point),
        lambda function, point: func.jvp(function, (point,), (point,)),
        outer_gradient,
    ],
)
def test_other_derivatives_are_refused(rate, derivative):
    with pytest.raises((ValueError, NotImplementedError), match=r"only first|forward mode"):
        derivative(rate, POWER[:2])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("derivative", [functional.hessian, lambda f, x: func.jvp(f, (x,), (x,))])
def test_so_are_those_in_a_schedule(mode, derivative):
    solver = ADMMAPG(2, tau=1.0, gradient=mode)

    def rate(log_rho):
        weights = {"schedule.log_rho": log_rho}
        return func.functional_call(solver, weights, (CHANNELS, 2.0)).se.sum()

    with pytest.raises(ValueError, match=r"only first derivatives|needs a gradient"):
        derivative(rate, POWER[:2])


class Layer(torch.nn.Module):
    def __init__(self, solver, kind, surface=None):
        super().__init__()
        self.solver, self.kind, self.surface = solver, kind, surface

    def forward(self, *links):
        return tuple(self.solver(self.kind(*links), 2.0, surface=self.surface))


def exported(solver, channels):
    return torch.export.export(Layer(solver, type(channels)), tuple(channels), strict=False)


def test_an_exported_layer_solves_other_channels():
    solver = make_solver("unfolded", iterations=2)
    example, other = (RicianScenario(3, 2, 5).sample(3, seed, torch.complex128) for seed in (0, 1))
    assert_close(exported(solver, example).module()(*other), tuple(solver(other, 2.0)))


class Distorted(ConnectedSurface):
    is_linear = False

    def channel(self, links, theta):
        return super().channel(links, theta @ theta)


@pytest.mark.parametrize(
    ("surface", "way"),
    [
        (ConnectedSurface(2), "compiled"),
        (ConnectedSurface(2), "strict"),
        (StarSurface([1]), "strict"),
        (CoupledSurface(0.05 * torch.ones(4, 4)), "compiled"),
        (CoupledSurface(0.15 * torch.ones(4, 4), "uncoupled"), "exported"),
        (Distorted(2), "exported"),
    ],
)
def test_a_layer_is_traced_on_other_surfaces(surface, way):
    example, other = (RicianScenario(2, 1, 4).sample(3, seed, torch.complex128) for seed in (0, 1))
    layer = Layer(make_solver("unfolded", iterations=1), Channels, surface)
    torch.compiler.reset()
    if way == "compiled":
        traced = torch.compile(layer, fullgraph=True, backend="aot_eager")
    else:
        traced = torch.export.export(layer, tuple(example), strict=way == "strict").module()
    assert_close(traced(*other), layer(*other))


def test_a_strict_export_that_needs_autograds_adjoint_is_refused():
    layer = Layer(make_solver("unfolded", iterations=1), Channels, Distorted(2))
    with pytest.raises(RuntimeError, match="export with strict=False"):
        torch.export.export(layer, tuple(RicianScenario(2, 1, 4).sample(2, 0)), strict=True)


def test_a_compiled_adjoint_keeps_its_gradient():
    surface = StarSurface([1])

    def loss(direct, to_irs, from_irs, power):
        links, theta = Channels(direct, to_irs, from_irs), to_irs[..., :2].mT
        return power * Surface.adjoint(surface, links, theta, direct).real.sum()

    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    assert_close(gradients(compiled), gradients(loss))


def test_one_graph_holds_several_draws_of_phases():
    def drawn(like):
        return random_phases(0, (), like) * random_phases(1, (2,), like)

    like = CHANNELS.direct
    assert_close(torch.compile(drawn, fullgraph=True, backend="aot_eager")(like), drawn(like))


@pytest.mark.parametrize("surface", [ConnectedSurface(2), Distorted(2)])
@pytest.mark.parametrize("common", [None, "to_irs", "from_irs"])
@pytest.mark.parametrize(
    "scenario",
    [RicianScenario(3, 2, 4), TappedScenario(3, 2, 4, subcarriers=4), MultiUserScenario(3, 2, 4)],
)
def test_the_adjoint_of_a_connected_surface_is_autograds(surface, scenario, common):
    links = scenario.sample(2, 0, torch.complex128)
    if common:  # to the batch, or to the users or subcarriers
        links = links._replace(**{common: getattr(links, common)[..., :1, :, :]})
    theta = random_phases(0, (2, 2, 2), links.direct[..., :2])
    weights = scenario.sample(2, 1, torch.complex128).direct
    assert_close(
        surface.adjoint(links, theta, weights), Surface.adjoint(surface, links, theta, weights)
    )


@pytest.mark.parametrize("way", ["assigned", "loaded", "edited"])
def test_an_export_never_drops_a_dual_that_was_turned_on(way):
    solver, expected = (ADMMAPG(2, tau=1.0, dual_step=step) for step in (0.0, 1.0))
    if way == "edited":
        solver.schedule.dual_step.fill_(1.0)
        with pytest.raises(RuntimeError, match="dual_step changed"):
            exported(solver, CHANNELS).module()(*CHANNELS)
        return
    if way == "loaded":
        solver.load_state_dict(expected.state_dict())
    else:
        solver.dual_step = 1.0
    assert_close(exported(solver, CHANNELS).module()(*CHANNELS), tuple(expected(CHANNELS, 2.0)))


@pytest.mark.parametrize("name", SOLVERS)
def test_autocast_changes_neither_the_design_nor_its_gradient(name):
    solver = shortest(name, iterations=4)
    solver.implicit_steps = min(solver.implicit_steps, 2)

    def run(**options):
        links = CHANNELS.to(torch.complex64).map(torch.Tensor.requires_grad_)
        with torch.autocast("cpu", **options):
            solution = solver(links, 2.0)
        return solution, torch.autograd.grad(solution.se.sum(), links.direct)

    assert_close(run(dtype=torch.bfloat16), run(enabled=False), rtol=0, atol=0)


def test_a_hessian_is_refused_with_one_antenna_too():
    channels = RicianScenario(3, 1, 5).sample(2, seed=0, dtype=torch.complex128)
    with pytest.raises(ValueError, match="only first"):
        functional.hessian(lambda power: ADMMAPG(2, tau=1.0)(channels, power).se.sum(), POWER[:2])
