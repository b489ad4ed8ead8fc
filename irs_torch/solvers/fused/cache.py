"""Compiling the kernel, and keeping it on disk where that is possible."""

import contextlib
import hashlib
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event
from numba.core.registry import cpu_target


def vector_bytes() -> int:
    """The width of the CPU's vectors. ``IRS_TORCH_VECTOR_BYTES`` may set it to 32 or 64."""
    usual = "64" if "+avx512f" in _target()[-1].split(",") else "32"
    if (width := os.environ.get("IRS_TORCH_VECTOR_BYTES", usual)) not in ("32", "64"):
        raise ValueError(f"IRS_TORCH_VECTOR_BYTES must be 32 or 64, got {width!r:.20}")
    return int(width)


def _target() -> tuple[str, str, str]:
    """The system, the CPU and its features, as numba compiles for them."""
    return cpu_target.target_context.codegen().magic_tuple()


def cached_kernel(
    entry: Callable[..., Any],
    constants: tuple[Any, ...],
    what: str = "the fused CPU kernel, once for each precision",
) -> Any:
    """``entry``, compiled at its first call.

    Args:
        constants: those that it takes from outside this package.
        what: to announce while compiling.
    """
    # numba watches only the entry point's file, so the cache is named after all that it compiles.
    # With the CPU in the name too, the nodes of a cluster never write to each other's files.
    digest = hashlib.sha256(repr((constants, vector_bytes(), _target())).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    entry.__qualname__ += digest.hexdigest()[:12]
    kernel = numba.njit(entry, nogil=True, error_model="numpy", _nrt=False)
    with contextlib.suppress(RuntimeError):  # With no writable folder, each process compiles.
        kernel._cache = _OptionalCache(entry)
    event.register("numba:compile", _Announcer(kernel, what))
    return kernel


class _OptionalCache(caching.FunctionCache):
    """A file that cannot be read or written costs a compilation, not the result."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with contextlib.suppress(OSError):  # Saving will fail too, and say so.
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            self.disable()
            warnings.warn(
                f"the fused kernel cannot be cached in {self.cache_path} ({error}), so each "
                "process compiles it; set NUMBA_CACHE_DIR to a writable folder",
                stacklevel=1,
            )


class _Announcer(event.Listener):
    """Explains the pause. numba sends this event only when its disk cache has missed."""

    def __init__(self, kernel: Any, what: str) -> None:
        self.kernel, self.what = kernel, what

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self.kernel:
            print(f"Compiling {self.what}...", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        """The solver's own output follows, so there is nothing to add."""
