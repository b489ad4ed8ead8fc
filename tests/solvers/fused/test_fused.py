"""The fused kernel against the tensor path, and the choice between them."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch.nn.utils.parametrize import register_parametrization
from torch.testing import assert_close
from torch.utils.data import DataLoader

from irs_torch import ADMMAPG, Channels, RicianScenario
from irs_torch.solvers import fused

pytest.importorskip("numba")

OPTIONS = {
    "classical": {},
    "no iterations": {"iterations": 0},
    "varying rho": {"rho": [1.0, 2.0, 0.5, 1.0, 3.0, 1.0], "dual_step": 0.7},
    "no dual": {"dual_step": 0.0},
    "scale-free": {"scale_free": True, "tau": 0.8, "relaxation": 0.5, "equal_share": 0.3},
    "scale-free with dual": {"scale_free": True, "tau": 2.0, "dual_step": 0.2},
    "adaptive": {"scale_free": True, "adaptive": True, "tau": 0.8, "relaxation": 1.0},
    "adaptive with dual": {"scale_free": True, "adaptive": True, "tau": 2.0, "dual_step": 0.2},
    "best": {"keep_best": True, "scale_free": True, "tau": 0.3, "relaxation": 1.0},
    "tolerance": {"tolerance": 0.02, "scale_free": True, "tau": 1.0},
    "best and tolerance": {"keep_best": True, "tolerance": 0.02},
}


def draw(batch=(6,), transmit=6, receive=4, elements=21, dtype=torch.complex128):
    generator = torch.Generator().manual_seed(0)
    shapes = (receive, transmit), (elements, transmit), (receive, elements)
    return Channels(*(torch.randn(*batch, *s, dtype=dtype, generator=generator) for s in shapes))


def solve(backend, channels, options=None, power=10.0, **arguments):
    solver = ADMMAPG(**{"iterations": 6, "tau": 0.05, **(options or {})}, backend=backend)
    for name in solver.schedule.parts if solver.adaptive else ():
        weights = solver.schedule.stored(name)
        weights.copy_(0.3 * torch.arange(weights.numel()).cos().view_as(weights))
    return solver(channels, power, **arguments)


def assert_backends_agree(*arguments, error=1e-7, **keywords):
    results = [solve(backend, *arguments, **keywords) for backend in ("fused", "torch")]
    assert_close(*results, rtol=error, atol=error)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize(("dtype", "error"), [(torch.complex128, 1e-7), (torch.complex64, 5e-3)])
def test_every_option_matches_tensors(name, dtype, error):
    assert_backends_agree(draw(dtype=dtype), OPTIONS[name], error=error)


@pytest.mark.parametrize("name", ["classical", "scale-free", "adaptive"])
@pytest.mark.parametrize(
    ("sizes", "streams"),
    [((1, 1, 1), 1), ((2, 5, 8), 2), ((7, 3, 33), 2), ((9, 9, 4), 9), ((16, 1, 100), 1)],
)
def test_any_size_matches_tensors(name, sizes, streams):
    assert_backends_agree(draw((5,), *sizes), OPTIONS[name], streams=streams)


@pytest.mark.parametrize(("dtype", "error"), [(torch.complex128, 1e-7), (torch.complex64, 5e-3)])
@pytest.mark.parametrize(("sizes", "in_lanes"), [((2, 2), False), ((16, 6), True), ((31, 3), True)])
def test_both_forms_of_the_large_product_match_tensors(sizes, in_lanes, dtype, error):
    from irs_torch.solvers.fused import products, simd

    assert_backends_agree(draw((11,), *sizes, 50, dtype), OPTIONS["adaptive"], error=error)
    width = 2 * simd.VECTOR_BYTES // dtype.itemsize
    assert products.suits_antennas_in_lanes(sizes[0], 50, width) == in_lanes


def test_a_parametrised_schedule_reaches_the_kernel():
    solvers = [ADMMAPG(3, tau=0.05, backend=backend) for backend in ("fused", "torch")]
    for solver in solvers:
        solver(draw(), 10.0)
        register_parametrization(solver.schedule, "log_tau", torch.nn.Tanh())
    for _ in range(2):
        assert_close(*(solver(draw(), 10.0) for solver in solvers))
        for solver in solvers:
            solver.schedule.parametrizations.log_tau.original.mul_(-1)


def test_a_long_run_matches_tensors():
    assert_backends_agree(draw(), {"iterations": 70, "tau": 1.0}, error=1e-6)


@pytest.mark.parametrize("batch", [(), (0,), (2, 3)])
def test_batch_shapes(batch):
    assert_backends_agree(draw(batch))


def test_broadcast_strided_and_conjugated_inputs():
    direct, to_irs, from_irs = draw((2, 3))
    channels = Channels(direct[:, :1].conj(), to_irs[0, 0], from_irs.mT.contiguous().mT[0])
    power = torch.tensor([0.1, 1.0, 10.0, 100.0]).reshape(4, 1, 1)
    assert_backends_agree(channels, power=power, theta0=from_irs[:, :1, 0])


@pytest.mark.parametrize("name", ["classical", "scale-free", "adaptive"])
def test_degenerate_channels(name):
    direct, to_irs, from_irs = channels = draw()
    direct[:2], from_irs[0], from_irs[2, :, 3], to_irs[3] = 0, 0, 0, 0
    from_irs[1] = from_irs[1, :1].clone()
    assert_backends_agree(Channels(direct[::2], to_irs[::2], from_irs[::2]), OPTIONS[name])
    results = [solve(backend, channels, OPTIONS[name]) for backend in ("fused", "torch")]
    assert_close(results[0].history, results[1].history)


@pytest.mark.parametrize("power", [1e-22, 10.0, 1e8])
def test_tiny_gains_and_extreme_snr_in_single_precision(power):
    direct, to_irs, from_irs = draw(dtype=torch.complex64)
    channels = Channels(direct * 1e-10, to_irs * 1e-5, from_irs * 1e-5)
    rates = [
        solve(backend, channels, OPTIONS["scale-free"], power, noise=1e-20).se
        for backend in ("fused", "torch")
    ]
    assert_close(*rates, rtol=1e-4, atol=0)


@pytest.mark.parametrize("name", ["classical", "best and tolerance"])
def test_a_sample_does_not_depend_on_its_neighbours(name):
    channels = draw((7,))
    together = solve("fused", channels, OPTIONS[name])
    for index in range(7):
        alone = solve("fused", channels.select(index), OPTIONS[name])
        assert all(torch.equal(a, b[index]) for a, b in zip(alone, together, strict=True))


def test_threads_change_nothing(monkeypatch):
    channels = draw((203,), 16, 4, 100)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 1)
    expected = solve("fused", channels)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(solve, ["fused"] * 2, [channels] * 2):
            assert_close(result, expected, rtol=0, atol=0)


def _solve_each(samples):
    return solve("fused", samples[0]).se


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*(fork|worker processes)")
def test_a_forked_data_loader_worker():
    expected = solve("fused", draw()).se
    loader = DataLoader(
        [draw()], num_workers=1, collate_fn=_solve_each, multiprocessing_context="fork", timeout=60
    )
    assert torch.equal(torch.cat(list(loader)), expected)


def test_gradients_are_never_dropped():
    options = {"learn": ["tau"]}
    assert solve("auto", draw(), options).se.requires_grad
    with pytest.raises(ValueError, match="gradient is being recorded"):
        solve("fused", draw(), options)
    with torch.no_grad():
        assert_backends_agree(draw(), options)


def test_other_devices_are_refused():
    with pytest.raises(ValueError, match="on the CPU"):
        solve("fused", draw().to("meta"))


def test_without_numba_auto_uses_tensors(monkeypatch):
    monkeypatch.setattr(fused, "_has_numba", lambda: False)
    assert_close(solve("auto", draw()), solve("torch", draw()), rtol=0, atol=0)
    with pytest.raises(ValueError, match=r"irs-torch\[fast\]"):
        solve("fused", draw())


def test_a_new_process_imports_numba_late_and_reuses_the_cache():
    solve("fused", draw())
    script = (
        "import sys, torch; from irs_torch import ADMMAPG; assert 'numba' not in sys.modules;"
        "ADMMAPG(backend='fused')([torch.ones(1, 1, dtype=torch.complex128)] * 3, 1.0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert b"Compiling" not in result.stderr


def test_a_call_leaves_nothing_behind_for_the_next():
    first, other = (RicianScenario().sample(3, seed=seed) for seed in (0, 1))
    solvers = [ADMMAPG(5, backend="fused"), ADMMAPG(5, scale_free=True, backend="fused")]
    before = [solver(first, 10.0) for solver in solvers]
    for solver, expected in zip(solvers, before, strict=True):
        ADMMAPG(7, keep_best=True, tolerance=0.01, backend="fused")(other, 1e-3, streams=2)
        assert all(map(torch.equal, solver(first, 10.0), expected))


@pytest.mark.parametrize("elements", [385, 2500])
def test_a_large_surface_is_taken_in_tiles_and_small_groups(elements):
    assert_backends_agree(draw((3,), 5, 5, elements), OPTIONS["adaptive"], power=0.01)


def test_the_other_vector_width_agrees_and_has_a_cache_of_its_own():
    from irs_torch.solvers.fused import launch, simd

    script = (
        "import torch; from irs_torch import RicianScenario, make_solver;"
        "from irs_torch.solvers.fused import launch, simd; torch.set_grad_enabled(False);"
        "links = RicianScenario(5, 3, 437).sample(11, seed=0);"
        "a, b = (make_solver('unfolded', backend=b)(links, 1.0).se for b in ('fused', 'torch'));"
        "print(simd.VECTOR_BYTES, launch._kernel.py_func.__qualname__, (a - b).abs().max().item())"
    )
    other = {"IRS_TORCH_VECTOR_BYTES": str(96 - simd.VECTOR_BYTES)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | other)
    width, name, error = printed.decode().split()
    assert {int(width), simd.VECTOR_BYTES} == {32, 64}
    assert name != launch._kernel.py_func.__qualname__
    assert float(error) < 1e-2
