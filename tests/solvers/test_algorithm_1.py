"""ADMMAPG against Algorithm 1 as printed, in 50-digit arithmetic."""

import inspect
from pathlib import Path
from textwrap import dedent

import mpmath as mp
import numpy as np
import pytest
import torch
from degenerate import DEGENERATE
from shared_data import GOLDEN, needs_data
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

from irs_torch import ADMMAPG, Algorithm1, Channels, Problem, RicianScenario
from irs_torch.solvers import algorithm1, layers


@mp.workdps(50)
def as_printed(channels, power, streams, tau, rho, iterations):
    """θ, G Gᴴ, Y and Z after each iteration."""
    h2, hm, h1 = (mp.matrix(link.tolist()) for link in channels)
    c, identity = mp.mpf(power) / streams, mp.eye(h2.rows)
    theta = previous = mp.ones(hm.rows, 1)
    z, d, trace = mp.zeros(h2.rows), 0, []
    for _ in range(iterations):
        h = h2 + h1 * mp.diag(theta) * hm
        _, singular, vh = mp.svd_c(h)
        floors = [1 / (c * singular[i] ** 2) for i in range(streams)]
        while (level := (streams + sum(floors)) / len(floors)) < floors[-1]:
            floors.pop()
        g = vh[: len(floors), :].H * mp.diag([mp.sqrt(level - floor) for floor in floors])
        s = identity + c * h * g * g.H * h.H
        values, w = mp.eigh(s - z)
        y = w * mp.diag([(v + mp.sqrt(v**2 + 4 / mp.mpf(rho))) / 2 for v in values]) * w.H
        gradient = -2 * c * h1.H * (y - s + z) * h * g * g.H * hm.H
        d = (1 + mp.sqrt(1 + 4 * d**2)) / 2
        omega = theta + (d - 1) / d * (theta - previous)
        xi = [omega[n] - gradient[n, n] / tau for n in range(hm.rows)]
        previous, theta = theta, mp.matrix([x / abs(x) for x in xi])
        h = h2 + h1 * mp.diag(theta) * hm
        z = z + y - identity - c * h * g * g.H * h.H
        trace.append([np.array(m.tolist(), complex).squeeze() for m in (theta, g * g.H, y, z)])
    return trace


def assert_follows(trace, problem, tau, rho, learn=()):
    _, *states = ADMMAPG(len(trace), tau, rho, learn=learn).iterate(problem)
    for state, expected in zip(states, trace, strict=True):
        found = (state.theta, state.g @ state.g.mH, state.y, state.z)
        for value, exact in zip(found, expected, strict=True):
            error = abs(value.detach().numpy().squeeze() - exact.squeeze()).max()
            assert error < 1e-8 * max(1, abs(exact).max())
    fused = ADMMAPG(len(trace), tau, rho, backend="fused").solve(problem)
    assert abs(fused.theta.numpy() - trace[-1][0]).max() < 1e-8


@pytest.mark.parametrize(
    ("sizes", "power", "streams"),
    [((4, 3, 8), 10.0, 3), ((2, 4, 6), 10.0, 2), ((4, 3, 8), 10.0, 2), ((3, 3, 6), 0.01, 3)],
)
def test_every_variable_follows_the_printed_algorithm(sizes, power, streams):
    channels = RicianScenario(*sizes).sample(1, seed=1, dtype=torch.complex128).select(0)
    trace = as_printed(channels, power, streams, 1e-3, 1.0, iterations=6)
    assert_follows(trace, Problem.of(channels, power, streams=streams), 1e-3, 1.0)


@needs_data
@pytest.mark.parametrize("learn", [(), ("tau", "rho", "momentum", "dual_step")])
@pytest.mark.parametrize("case", ["paper", "low_snr", "miso", "tall", "two_streams"])
def test_every_variable_follows_the_golden_file(case, learn):
    with np.load(GOLDEN) as file:
        data = {key.split("/")[1]: file[key] for key in file if key.startswith(f"{case}/")}
    channels = Channels(*(data[name] for name in Channels._fields))
    problem = Problem.of(channels, float(data["power"]), streams=int(data["streams"]))
    trace = list(zip(*(data[name] for name in ("theta", "covariance", "y", "z")), strict=True))
    tau, rho = float(data["tau"]), float(data["rho"])
    assert_follows(trace, problem, tau, rho, learn)
    for backend in ("torch", "fused"):
        history = ADMMAPG(10, tau, rho, backend=backend).solve(problem).history
        np.testing.assert_allclose(history, data["se"], rtol=1e-8)


@pytest.mark.parametrize("backend", ["torch", "fused"])
def test_single_precision_gives_the_same_mean_rate(backend):
    channels = RicianScenario().sample(1000, seed=0, dtype=torch.complex128)
    solver = ADMMAPG(backend=backend)
    single, double = (
        solver(c, 10.0).history.mean(0) for c in (channels.to(torch.cfloat), channels)
    )
    assert abs(single[5] - double[5]) < 0.01
    assert abs(single[100] - double[100]) < 0.1


FORMS = [{}, {"scale_free": True}, ADAPTIVE := {"scale_free": True, "adaptive": True}]


@pytest.mark.parametrize("form", [*FORMS, ADAPTIVE | {"dual_step": 0.3}], ids=str)
@pytest.mark.parametrize(("power", "streams"), [(3.0, 3), (0.02, 3), (3.0, 2)])
def test_gradients_match_finite_differences(power, streams, form):
    channels = RicianScenario(3, 3, 4).sample(1, seed=2, dtype=torch.complex128)
    feedback = ("damping", "tau_feedback", "damping_feedback") if "adaptive" in form else ()
    solver = ADMMAPG(3, tau=2.0, learn=("tau", "rho", "momentum", *feedback), **form)
    for name in feedback:
        solver.schedule.assign(name, 0.2)
    names, schedules = zip(*solver.named_parameters(), strict=True)

    def design(direct, to_irs, from_irs, power, theta0, *values):
        arguments = (Channels(direct, to_irs, from_irs), power, 1.0, streams, theta0)
        weights = dict(zip(names, values, strict=True))
        return torch.func.functional_call(solver, weights, arguments)[:3]

    solver.backend = "torch"
    theta0 = torch.exp(1j * torch.arange(4.0, dtype=torch.float64))
    inputs = (*channels, torch.tensor(power, dtype=torch.float64), theta0, *schedules)
    inputs = [value.detach().clone().requires_grad_() for value in inputs]
    assert torch.autograd.gradcheck(design, inputs, fast_mode=True)


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("case", DEGENERATE)
def test_gradients_stay_finite_on_degenerate_channels(case, form):
    links = [link.clone().requires_grad_() for link in DEGENERATE[case]]
    solver = ADMMAPG(3, learn=("tau", "rho"), **form)
    theta, precoder, se, _ = solver(Channels(*links), 10.0)
    (1e5 * (se.sum() + theta.real.sum() + precoder.real.sum())).backward()
    assert all(value.grad.isfinite().all() for value in (*links, *solver.parameters()))


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("sizes", [(4, 3, 8), (2, 4, 8)])
def test_a_zero_dual_is_the_same_whether_it_is_formed_or_not(form, sizes):
    problem = Problem.of(RicianScenario(*sizes).sample(2, 0, torch.complex128), 1.0)
    runs = [ADMMAPG(3, tau=1.0, dual_step=step, **form).iterate(problem) for step in (0, 1e-300)]
    for states in zip(*runs, strict=True):
        torch.testing.assert_close(*((s.theta, s.g, s.y, s.z) for s in states))


def test_no_tensor_is_made_on_another_device():
    devices = set()

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            if isinstance(result, torch.Tensor) and result.ndim:
                devices.add(result.device.type)
            return result

    channels = RicianScenario(elements=8).sample(2, seed=0).to("meta")
    solver = ADMMAPG(3, keep_best=True)
    with Watch():
        solver(channels, 10.0)
    assert devices == {"meta"}


def test_fake_tensors_work():
    channels, solver = RicianScenario(elements=8).sample(2, seed=0), ADMMAPG(2)
    with FakeTensorMode(allow_non_fake_inputs=True) as mode:
        assert solver(Channels(*map(mode.from_tensor, channels)), 10.0).theta.shape == (2, 8)


def test_keep_best_and_tolerance_act_on_each_sample():
    channels = RicianScenario().sample(8, seed=0)
    best = ADMMAPG(10, keep_best=True, backend="torch")(channels, 10.0)
    torch.testing.assert_close(best.se, best.history.amax(-1))
    stopped = ADMMAPG(30, tolerance=0.005, backend="torch")(channels, 10.0)
    assert len((stopped.history.diff() != 0).sum(-1).unique()) > 1
    torch.testing.assert_close(stopped.se, stopped.history[:, -1])


def test_the_paper_alone_follows_the_printed_algorithm():
    channels = RicianScenario(4, 3, 8).sample(1, seed=1, dtype=torch.complex128).select(0)
    _, *states = Algorithm1(5, 2e-3, 0.5).iterate(Problem.of(channels, 10.0))
    for state, (theta, _, y, z) in zip(
        states, as_printed(channels, 10.0, 3, 2e-3, 0.5, 5), strict=True
    ):
        for found, exact in ((state.theta, theta), (state.y, y), (state.z, z)):
            assert abs(found.numpy() - exact).max() < 1e-8 * max(1, abs(exact).max())


def test_the_default_solver_runs_that_very_code(monkeypatch):
    channels, calls = RicianScenario(4, 3, 8).sample(2, seed=1), []

    def counted(*arguments):
        calls.append(arguments)
        return algorithm1.iteration(*arguments)

    monkeypatch.setattr(layers, "iteration", counted)
    found = ADMMAPG(backend="torch")(channels, 10.0)
    assert len(calls) == 100
    assert torch.equal(found.theta, Algorithm1(tau=float(calls[0][2]))(channels, 10.0).theta)


def test_the_manual_shows_the_source():
    page = (Path(__file__).parents[2] / "docs" / "notation.md").read_text("utf-8")
    shown = page.split("```py\n")[1].split("```")[0]
    lines = inspect.getsource(algorithm1.iteration).splitlines(keepends=True)[1:]
    assert shown == dedent("".join(line for line in lines if "# fmt:" not in line))
