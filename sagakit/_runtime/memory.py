"""The process's memory. A fit whose state cannot fit is refused before the system kills it."""

import ctypes
import os
import sys
from functools import cache

import numpy as np

from .cgroups import memory_limits

_LARGEST_KEPT = 31 * 2**20  # bytes: glibc always returns arrays of 32 MiB and more


@cache
def installed_memory() -> float:
    """Bytes of memory on this machine, container or job; infinite if that is not known."""
    return min([_physical_memory(), *memory_limits()])


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _physical_memory() -> float:
    if sys.platform == "win32":
        status = _MemoryStatus(ctypes.sizeof(_MemoryStatus))
        is_known = ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status))
        return status.physical if is_known else float("inf")
    n_pages = os.sysconf("SC_PHYS_PAGES")
    return os.sysconf("SC_PAGE_SIZE") * n_pages if n_pages > 0 else float("inf")


def require_memory(n_bytes: int, subject: str) -> None:
    if n_bytes > 2**27 and n_bytes > installed_memory():
        raise MemoryError(
            f"Fitting {subject} needs about {n_bytes / 2**30:,.1f} GiB ({n_bytes:,} bytes) of "
            f"memory beyond the data, and there are {installed_memory() / 2**30:,.1f} GiB."
        )


def keep_freed_arrays() -> None:
    """Have glibc reuse the memory of temporary arrays, as it does once any large one is freed.

    Until then it returns each to the system, and the page faults of the next can take a third of a
    small fit. The array here is never touched, so it takes no memory.
    """
    np.empty(_LARGEST_KEPT, np.uint8)
