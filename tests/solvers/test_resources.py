"""What a solver may allocate, and that it finishes."""

import subprocess
import sys

import pytest
import torch
from peak_memory import PeakMemory
from quick_solvers import shortest
from watchers import LargestStorage

from irs_torch import (
    ConnectedSurface,
    CoupledSurface,
    MultiUserScenario,
    RicianScenario,
    StarSurface,
    Surface,
    TabulatedSurface,
    TappedScenario,
    checks,
    make_solver,
    spectral_efficiency,
)
from irs_torch.experiments import chunks


@pytest.mark.parametrize("expanded", [False, True])
@pytest.mark.parametrize("name", ["admm-apg", "unfolded", "ao", "pgm", "dsm", "rgd-net"])
@torch.no_grad()
def test_a_common_link_is_not_copied_per_sample(name, expanded):
    channels = RicianScenario(16, 2, 64).sample(20, seed=0)
    common = channels.to_irs[0].clone()
    options = {"backend": "torch"} if name in ("admm-apg", "unfolded") else {}
    solver = make_solver(name, iterations=2, **options)
    with LargestStorage() as largest:
        solver(channels._replace(to_irs=common.expand(20, -1, -1) if expanded else common), 1.0)
    assert 0 < largest.size < channels.to_irs.nbytes


@pytest.mark.parametrize(
    ("scenario", "names"),
    [
        (RicianScenario(1, 1, 300), "lbfgs"),
        (RicianScenario(32, 1, 2), "pgm wmmse"),
        (RicianScenario(1, 32, 2), "admm-apg pgm wmmse"),
        (RicianScenario(16, 16, 2), "admm-apg unfolded lbfgs ao pgm spgm dsm rgd-net wmmse no-irs"),
        (TappedScenario(4, 4, 2, subcarriers=4), "admm-apg unfolded lbfgs middle-subcarrier"),
        (MultiUserScenario(4, 4, 2, users=30), "unfolded lbfgs wmmse"),
        (MultiUserScenario(8, 1, 2, users=8), "unfolded"),
        (MultiUserScenario(2, 1, 300, users=12), "unfolded"),
        (MultiUserScenario(64, 1, 2, users=2), "lbfgs"),
        (MultiUserScenario(1, 16, 2, users=2), "lbfgs"),
    ],
)
@torch.no_grad()
def test_a_solver_keeps_to_its_working_bytes(scenario, names):
    channels = scenario.sample(2, seed=0)
    for name in names.split():
        options = {"backend": "torch"} if name in ("admm-apg", "unfolded") else {}
        solver = shortest(name, iterations=4 if name == "lbfgs" else 1, **options)
        with PeakMemory() as memory:
            solver(channels, 10.0)
        assert 0 < memory.peak <= 1.2 * 2 * solver.working_bytes(channels), name


def test_a_chunk_leaves_room_for_rounding_to_a_table(monkeypatch):
    channels, solver = RicianScenario(16, 16, 2).sample(10, seed=0), shortest("dsm", iterations=1)
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 10 * solver.working_bytes(channels))
    with PeakMemory() as memory:
        chunks.solve_in_chunks(solver, channels, 10.0, surface=TabulatedSurface([1, 1j, -1, -1j]))
    assert memory.peak <= chunks.CHUNK_BYTES


@pytest.mark.parametrize("name", ["unfolded", "lbfgs", "wmmse", "no-irs"])
def test_too_many_users_are_refused_before_any_work(name, monkeypatch):
    channels, solver = MultiUserScenario(2, 1, 2, users=300).sample(1, seed=0), shortest(name)
    monkeypatch.setattr(checks, "memory_bytes", lambda _: 2**20)
    with LargestStorage() as largest, pytest.raises(ValueError, match=r"300 users.*GiB"):
        solver(channels, 1.0)
    assert largest.size < 300**2


def allow(monkeypatch, size):
    monkeypatch.setattr(checks, "host_limits", lambda: [size])


class WholeStar(StarSurface):
    """Solved as it is, like one with users on both sides."""

    def restated(self, links):
        return None


COUPLED = CoupledSurface(0.3 * torch.eye(64).roll(1, 0))
# Groups of 64 are solved as smaller ones, and groups of 4 as they are.
SURFACES = [ConnectedSurface(64), ConnectedSurface(4), WholeStar([0]), COUPLED]


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("name", ["unfolded", "lbfgs", "no-irs"])
@torch.no_grad()
def test_a_surface_is_refused_before_any_work_only_if_it_cannot_fit(surface, name, monkeypatch):
    channels, solver = RicianScenario(1, 1, 64).sample(8, seed=0), shortest(name, iterations=1)
    with PeakMemory() as needed:
        expected = solver(channels, 1.0, surface=surface).se
    allow(monkeypatch, needed.peak)
    assert torch.equal(solver(channels, 1.0, surface=surface).se, expected)
    allow(monkeypatch, needed.peak // 5)
    with PeakMemory() as used, pytest.raises(ValueError, match=r"64 elements in a batch of 8.*GiB"):
        solver(channels, 1.0, surface=surface)
    assert used.peak < needed.peak / 2


def test_so_is_scoring_on_it(monkeypatch):
    design = RicianScenario(1, 1, 64).sample(8, seed=0), torch.ones(64), torch.ones(1, 1), 1.0
    with PeakMemory() as needed:
        expected = spectral_efficiency(*design, surface=COUPLED)
    allow(monkeypatch, needed.peak)
    assert torch.equal(spectral_efficiency(*design, surface=COUPLED), expected)
    allow(monkeypatch, needed.peak // 5)
    with pytest.raises(ValueError, match=r"scoring CoupledSurface.*GiB"):
        spectral_efficiency(*design, surface=COUPLED)


@pytest.mark.parametrize(
    ("allocate", "error"), [(torch.empty, RuntimeError), (bytearray, MemoryError)]
)
def test_an_unforeseen_shortage_keeps_its_type_and_says_what_to_do(allocate, error):
    class Hungry(Surface):
        def channel(self, links, theta):
            return allocate(2**58)

    with pytest.raises(error, match=r"^out of memory; solve fewer"):
        make_solver("no-irs")(RicianScenario(1, 1, 2).sample(1, seed=0), 1.0, surface=Hungry())


def test_chunks_grow_with_a_gpus_memory(monkeypatch):
    channels, solvers = RicianScenario(elements=1000).sample(1, seed=0), [shortest("unfolded")]
    monkeypatch.setattr(chunks, "memory_bytes", lambda _: 16 * 2**30)
    sizes = [chunks.chunk_size(solvers, channels, device=torch.device(d)) for d in ("cpu", "cuda")]
    assert sizes[1] == pytest.approx(16 * sizes[0], rel=0.02)


def test_spgm_refuses_at_once_what_cannot_fit():
    channels = RicianScenario(elements=10_000).sample(1, seed=0)
    with pytest.raises(ValueError, match="GiB"):
        make_solver("spgm")(channels, torch.ones(1_000_000))


def test_spgm_finishes_after_the_threads_are_set():
    """PyTorch's batched LU can hang there on large matrices."""
    script = (
        "import torch, irs_torch; torch.set_num_threads(2);"
        "channels = irs_torch.RicianScenario(elements=256).sample(2, seed=0);"
        "print(irs_torch.make_solver('spgm', iterations=20)(channels, 10.0).se.min().item())"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script], timeout=120)) > 55
