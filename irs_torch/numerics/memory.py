"""The limits that the system sets on this process's memory, and the errors that they cause."""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# PyTorch, C++ and the dynamic loader report a failed allocation only in words.
_FAILURES = ("allocate memory", "out of memory", "not enough memory", "bad_alloc", "failed to map")


def host_limits() -> Iterator[int]:
    """In bytes: the machine's memory, ``ulimit -v`` and ``-d``, and those of a container or job."""
    if sys.platform != "win32":
        import resource

        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit
        yield from cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))


@cache
def cgroup_limits(membership: Path, mount: Path) -> tuple[int, ...]:
    """Those of the process's control group and of each group above it, in either version."""
    limits = []
    with suppress(OSError, ValueError):
        for line in membership.read_text(encoding="utf-8", errors="surrogateescape").splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # No such group here, or "max".
                    limit = mount / controllers / folder / file
                    limits.append(int(limit.read_text(encoding="utf-8")))
    return tuple(limits)


def is_allocation_failure(error: Exception) -> bool:
    if isinstance(error, RuntimeError | ImportError):
        return any(words in str(error) for words in _FAILURES)
    return isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def if_out_of_memory(
    remedy: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """A decorator that words a failed allocation plainly, for work whose peak is not known.

    The error keeps its type, and that of a GPU its text too, since programs retry on them.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def explained(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            try:
                return function(*args, **kwargs)
            except MemoryError as error:
                raise MemoryError(f"out of memory; {remedy}") from error
            except RuntimeError as error:
                if type(error) is not RuntimeError or not is_allocation_failure(error):
                    raise
                raise RuntimeError(f"out of memory; {remedy}") from error

        return explained

    return decorate
