"""The limits that the system sets on this process's memory, and the errors that they cause."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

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
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # No such group here, or "max".
                    limits.append(int((mount / controllers / folder / file).read_text()))
    return tuple(limits)


def is_allocation_failure(error: Exception) -> bool:
    if isinstance(error, RuntimeError | ImportError):
        return any(words in str(error) for words in _FAILURES)
    return isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
