"""Whether a job is large enough to repay loading or compiling a kernel.

The commands declare their job with :func:`sparing`. Outside it, a kernel runs wherever it can.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any, NamedTuple

import torch

SETTING = "IRS_TORCH_COMPILE"
LOAD_SECONDS = 1.0
"""To import numba and read a kernel from its cache."""


class Savings(NamedTuple):
    """Roughly how many seconds a job would gain from each kernel. ``fused`` runs the layers."""

    fused: float = 0.0
    eigensolver: float = 0.0
    lbfgs: float = 0.0
    rounding: float = 0.0

    def shared_by(self, workers: int) -> "Savings":
        """Each worker waits for the compiler, but does only its part of the job."""
        return Savings(*(seconds / max(1, workers) for seconds in self))


class Kernel(NamedTuple):
    """Its field of `Savings`, the time to compile it, and where it is in ``solvers.fused``."""

    name: str
    seconds: float
    module: str
    attribute: str = "_kernel"


ONE_USER = Kernel("fused", 25.0, "launch")
SEVERAL_USERS = Kernel("fused", 25.0, "launch_users")
# Each pair is for one user and for several.
LAYERS = ONE_USER, SEVERAL_USERS
CLIMBING, ROUNDING = (
    (
        Kernel(name, 25.0, "launch_search", f"{verb}_alone"),
        Kernel(name, 25.0, "launch_search", f"{verb}_together"),
    )
    for name, verb in (("lbfgs", "_climbs"), ("rounding", "_rounds"))
)
EIGENSOLVER = Kernel("eigensolver", 4.0, "spectra", "_decompose_all")


class Job:
    """It chooses once for each kernel, so that all its methods and chunks are treated alike."""

    def __init__(self, savings: Savings | None) -> None:
        self.savings = savings
        self._chosen: dict[tuple[Kernel, torch.dtype], bool] = {}

    @property
    def used(self) -> dict[str, bool]:
        """Of each kernel that could have served, whether it was allowed to."""
        return {kernel.name: chosen for (kernel, _), chosen in self._chosen.items()}

    def allows(self, kernel: Kernel, dtype: torch.dtype) -> bool:
        if (kernel, dtype) not in self._chosen:
            self._chosen[kernel, dtype] = self._repays(kernel, dtype)
        return self._chosen[kernel, dtype]

    def _repays(self, kernel: Kernel, dtype: torch.dtype) -> bool:
        if self.savings is None or (saved := getattr(self.savings, kernel.name)) > kernel.seconds:
            return True
        return saved > LOAD_SECONDS and is_cached(kernel, dtype)


_job: ContextVar[Job | None] = ContextVar("job", default=None)


@contextmanager
def sparing(savings: Savings | None) -> Iterator[Job]:
    """Within it, ``backend="auto"`` uses only the kernels that repay their wait. None uses all."""
    if (setting := os.environ.get(SETTING) or "auto") not in ("auto", "always"):
        raise ValueError(f"{SETTING} must be auto or always, got {setting!r:.20}")
    token = _job.set(job := Job(savings if setting == "auto" else None))
    try:
        yield job
    finally:
        _job.reset(token)


def declared_savings() -> Savings | None:
    """Those of the present job, for the processes that share it."""
    return job.savings if (job := _job.get()) else None


def is_allowed(kernel: Kernel, dtype: torch.dtype) -> bool:
    return (job := _job.get()) is None or job.allows(kernel, dtype)


def is_cached(kernel: Kernel, dtype: torch.dtype) -> bool:
    """Whether numba's disk cache holds it for matrices of this complex type."""
    try:
        module = import_module(f"irs_torch.solvers.fused.{kernel.module}")
        index = getattr(module, kernel.attribute)._cache._cache_file._load_index()
        return any(f"torch.{_first_array(key[0]).dtype}" == str(dtype) for key in index)
    except Exception:  # A broken numba, no cache folder or a damaged index: none is ready to run.
        return False


def _first_array(arguments: Any) -> Any:
    return arguments if hasattr(arguments, "ndim") else _first_array(arguments[0])
