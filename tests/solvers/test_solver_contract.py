"""What every solver in the registry promises."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from quick_solvers import short

from irs_torch import ADMMAPG, Channels, RicianScenario, make_solver, spectral_efficiency
from irs_torch.registry import SOLVERS

CHANNELS = RicianScenario(3, 2, 5).sample(4, seed=0)


@pytest.fixture(scope="module", params=[*SOLVERS, "admm-apg torch", "unfolded torch"])
def solve(request):
    name, *backend = request.param.split()
    solver = short(name, backend=backend[0]) if backend else short(name)
    solve = torch.inference_mode()(lambda *args, **kwargs: solver(*args, **kwargs))
    solve.name = name
    return solve


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    sizes=st.tuples(st.integers(1, 5), st.integers(1, 5), st.integers(1, 9)),
    streams=st.integers(1, 5),
    batch=st.sampled_from([(), (0,), (3,), (2, 3)]),
    dtype=st.sampled_from([torch.complex64, torch.complex128]),
)
def test_the_design_is_feasible_and_its_rate_is_true(solve, sizes, streams, batch, dtype):
    streams, count = min(streams, *sizes[:2]), int(np.prod(batch))
    direct, to_irs, from_irs = RicianScenario(*sizes).sample(count + 1, seed=0, dtype=dtype)
    direct, from_irs = (x[:count].reshape(batch + x.shape[1:]) for x in (direct, from_irs))
    channels, power = (
        Channels(direct, to_irs[0], from_irs),
        torch.arange(1.0, count + 1).view(batch),
    )
    solution = solve(channels, power, 0.5, streams)
    theta, precoder, se, history = (field.numpy() for field in solution)
    assert solution.theta.dtype == dtype
    assert (theta.shape, precoder.shape) == ((*batch, sizes[2]), (*batch, sizes[0], streams))
    np.testing.assert_allclose(abs(theta), solve.name != "no-irs", atol=1e-5)
    np.testing.assert_allclose((abs(precoder) ** 2).sum((-2, -1)), streams, rtol=1e-5)
    f = (direct.numpy() + from_irs.numpy() * theta[..., None, :] @ to_irs[0].numpy()) @ precoder
    gram = power.numpy()[..., None, None] / (0.5 * streams) * f @ f.conj().swapaxes(-1, -2)
    rate = np.linalg.slogdet(np.eye(sizes[1]) + gram)[1] / np.log(2)
    for claimed in (se, history[..., -1], spectral_efficiency(channels, *solution[:2], power, 0.5)):
        np.testing.assert_allclose(claimed, rate, rtol=1e-4, atol=1e-5)


def test_units_do_not_matter(solve):
    tiny = CHANNELS._replace(direct=CHANNELS.direct * 1e-10, to_irs=CHANNELS.to_irs * 1e-10)
    torch.testing.assert_close(
        solve(tiny, 2.0, 1e-20).se, solve(CHANNELS, 2.0).se, rtol=1e-3, atol=0
    )


def test_a_sample_does_not_depend_on_its_neighbours(solve):
    channels = CHANNELS.to(torch.complex128)
    together = solve(channels, 2.0).se
    # `random` draws by place in the batch, so only a first sample keeps its phases when alone.
    for index in [0, slice(2)] if solve.name == "random" else [0, 3, slice(1, 3)]:
        torch.testing.assert_close(solve(channels.select(index), 2.0).se, together[index])


@pytest.mark.parametrize("name", SOLVERS)
@torch.no_grad()
def test_casting_the_module_loses_nothing(name):
    solver = short(name)
    before = solver(CHANNELS, 2.0)
    assert not any(value.is_complex() for value in solver.state_dict().values())
    torch.testing.assert_close(solver.double()(CHANNELS, 2.0), before)


@pytest.mark.parametrize("blocked", [("direct",), ("from_irs",), Channels._fields])
def test_blocked_links_give_finite_designs(solve, blocked):
    channels = CHANNELS._replace(**{name: 0 * getattr(CHANNELS, name) for name in blocked})
    assert all(field.isfinite().all() for field in solve(channels, 2.0))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_gpu_agrees_with_the_cpu(solve):
    channels = CHANNELS.to(torch.complex128)
    torch.testing.assert_close(solve(channels.to("cuda"), 2.0).se.cpu(), solve(channels, 2.0).se)


def test_real_numpy_channels_work():
    arrays = Channels(*(link.real.numpy() for link in CHANNELS))
    assert torch.equal(ADMMAPG(2)(arrays, 1).se, ADMMAPG(2)(arrays.to(torch.complex64), 1).se)


def test_angles_as_a_warm_start_draw_a_warning_and_signs_do_not():
    signs = torch.tensor([1.0, -1, 1, 1, -1])
    assert torch.equal(ADMMAPG(0)(CHANNELS, 1.0, theta0=signs).theta[0], signs + 0j)
    with pytest.warns(UserWarning, match="angles"):
        ADMMAPG(0)(CHANNELS, 1.0, theta0=torch.arange(5.0))


def spoilt_by(value):
    to_irs = CHANNELS.to_irs.clone()
    to_irs[2, 0, 0] = value
    return CHANNELS._replace(to_irs=to_irs)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ADMMAPG()(spoilt_by(torch.nan), 1.0), "to_irs.*sample 2"),
        (lambda: ADMMAPG()(spoilt_by(torch.inf), 1.0), "to_irs.*sample 2"),
        (lambda: ADMMAPG()(CHANNELS, torch.inf), "power"),
        (lambda: ADMMAPG()(CHANNELS._replace(from_irs=CHANNELS.from_irs.mT), 1.0), "from_irs"),
        (lambda: ADMMAPG()(CHANNELS, 0.0), "power"),
        (lambda: ADMMAPG()(CHANNELS, torch.ones(3)), "power"),
        (lambda: ADMMAPG()(CHANNELS, 1.0, -torch.ones(4)), "noise"),
        (lambda: ADMMAPG()(CHANNELS, 1.0, streams=3), "streams"),
        (lambda: ADMMAPG()(CHANNELS, 1.0, theta0=torch.ones(4)), "theta0"),
        (lambda: ADMMAPG().half()(CHANNELS, 1.0), "half"),
        (lambda: ADMMAPG(tau=0), "tau"),
        (lambda: ADMMAPG(rho=-1), "rho"),
        (lambda: ADMMAPG(3, rho=[1, 2]), "rho"),
        (lambda: ADMMAPG(learn=("taus",)), "taus"),
        (lambda: make_solver("ao", sweeps=3), "sweeps"),
        (lambda: RicianScenario(elements=10**9).sample(1000), "GiB"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
