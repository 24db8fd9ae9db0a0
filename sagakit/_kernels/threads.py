"""How many threads a fit may use. The threads themselves are in pool.h."""

import ctypes
import os
from functools import cache
from typing import Any

from joblib import cpu_count

from .binding import binding_runtimes, openmp_places, unbound
from .blas_libraries import BlasLibraries

with unbound():
    import sklearn  # noqa: F401  (its OpenMP runtime must bind threads now, if it ever will)

    from .thread_limit import LIMIT, count_in_environment

    from . import core  # isort: skip  (threadpoolctl remembers a library that it did not know)

BLAS = BlasLibraries()  # core has loaded them
# A forked child is most likely one of many workers, so it keeps to one thread.
_process_with_threads = os.getpid()


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _configure_kernels() -> None:
    for setter in BLAS.thread_setters:
        core.add_blas_setter(_address(setter))
    if places := openmp_places():
        own = os.sched_getaffinity(0)
        binders = [_address(runtime.omp_get_max_threads) for runtime in binding_runtimes()]
        core.set_binding(own if own in places else places[0], set().union(*places), binders)
    core.open_blas_gate(BLAS.most_callers)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: core.open_blas_gate(BLAS.most_callers))


@cache
def _available_cores(n_in_affinity: int) -> int:
    """Also heeds a container's CPU quota. That is slow to read, so only a new affinity does."""
    return cpu_count()


_configure_kernels()
# What not even ``n_jobs`` may exceed.
_most_threads = min(BLAS.most_callers, count_in_environment("OMP_THREAD_LIMIT"))
with unbound():  # joblib counts only the calling thread's cores
    _available_cores(core.count_cores())


def thread_count(n_jobs: int | None = None) -> int:
    """The threads that one fit may use. Negative values count back from all cores, as in joblib."""
    if os.getpid() != _process_with_threads:
        return 1
    n_cores = _available_cores(core.count_cores())
    if n_jobs is None:
        n_jobs = LIMIT.n_threads
    elif n_jobs < 0:
        n_jobs = max(1, n_cores + 1 + n_jobs)
    return min(n_jobs, n_cores, _most_threads)
