"""Refusing a fit whose state cannot fit, before the system kills the process for it."""

import os
from functools import cache
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def installed_memory() -> float:
    """Bytes of memory on this machine or in this container; infinite if that is not known."""
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(n_bytes: int, subject: str) -> None:
    if n_bytes > 2**27 and n_bytes > installed_memory():
        raise MemoryError(
            f"Fitting {subject} needs about {n_bytes / 2**30:,.1f} GiB ({n_bytes:,} bytes) of "
            f"memory beyond the data, and there are {installed_memory() / 2**30:,.1f} GiB."
        )
