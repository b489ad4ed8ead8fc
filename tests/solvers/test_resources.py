"""What a solver may allocate, and that it finishes."""

import subprocess
import sys

import pytest
import torch
from watchers import LargestStorage

from irs_torch import RicianScenario, make_solver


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
