"""A numba that does not work, and a cache that does not. Neither compiles the real kernel."""

import sys

import pytest
import torch

from irs_torch import ADMMAPG, RicianScenario
from irs_torch.solvers import fused

numba = pytest.importorskip("numba")


@pytest.fixture(params=["NUMBA_DISABLE_JIT", "ImportError", "OSError"])
def cause(request, monkeypatch, tmp_path):
    if request.param == "NUMBA_DISABLE_JIT":
        monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    else:
        (tmp_path / "numba.py").write_text(f"raise {request.param}('wrong LLVM')")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, "numba")
    fused._numba_fault.cache_clear()
    yield request.param
    fused._numba_fault.cache_clear()


def test_with_a_broken_numba_auto_warns_once_and_fused_refuses(cause):
    channels = RicianScenario(3, 2, 8).sample(2, seed=0)
    with pytest.raises(ValueError, match=cause):
        ADMMAPG(2, backend="fused")(channels, 10.0)
    with pytest.warns(UserWarning, match=cause) as caught:
        rates = [ADMMAPG(2)(channels, 10.0).se for _ in range(2)]
    assert len(caught) == 1
    assert torch.equal(rates[1], ADMMAPG(2, backend="torch")(channels, 10.0).se)


@pytest.fixture
def new_kernel(monkeypatch, tmp_path):
    """Makes a tiny kernel as a new process would, with its cache already written."""
    from irs_torch.solvers.fused.cache import cached_kernel

    def make():
        def double(x):
            return 2 * x

        return cached_kernel(double, ())

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    make()(1)
    return make


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [slice(0), slice(40), slice(7, None)])
def test_a_damaged_cache_file_is_replaced(new_kernel, tmp_path, suffix, kept):
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[kept])
    for hits in (0, 1):
        kernel = new_kernel()
        assert kernel(21) == 42
        assert len(kernel.stats.cache_hits) == hits


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_unwritable_cache_file_draws_one_warning(new_kernel, tmp_path, suffix):
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.unlink()
    file.mkdir()  # Unlike permissions, this stops root too.
    kernel = new_kernel()
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as caught:
        results = kernel(21), kernel(0.25)
    assert results == (42, 0.5)
    assert len(caught) == 1
