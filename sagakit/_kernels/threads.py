"""How many threads a fit may use. OpenMP only keeps that limit: the threads are in pool.h."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

_BINDING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY")


def _openmp_places() -> set[int]:
    """The cores over which the OpenMP runtimes that are already loaded spread their threads."""
    cores: set[int] = set()
    for library in ThreadpoolController().select(user_api="openmp").lib_controllers:
        runtime = library.dynlib
        for place in range(getattr(runtime, "omp_get_num_places", lambda: 0)()):
            numbers = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
            runtime.omp_get_place_proc_ids(place, numbers)
            cores.update(numbers)
    return cores


def _is_bound() -> bool:
    return hasattr(os, "sched_setaffinity") and any(map(os.environ.get, _BINDING_VARIABLES))


@contextmanager
def _unbound() -> Iterator[None]:
    """Undo, for a moment, another OpenMP runtime's binding of this thread to one core.

    scikit-learn's runtime binds it on loading. Ours would take that core for the whole machine.
    """
    if not _is_bound():
        yield
        return
    bound = os.sched_getaffinity(0)
    os.sched_setaffinity(0, bound | _openmp_places())
    try:
        yield
    finally:
        os.sched_setaffinity(0, bound)


with _unbound():
    # A container's CPU quota can be far below what OpenMP sees.
    _available_cores: int = cpu_count()
    from . import core

    if _is_bound():
        core.allow_cores(_openmp_places())

HAS_OPENMP: bool = core.HAS_OPENMP
# A forked child is most likely one of many workers, so it keeps to one thread.
_process_with_threads = os.getpid()


def thread_count(n_jobs: int | None = None) -> int:
    """The threads that one fit may use. Negative values count back from all cores, as in joblib."""
    if not HAS_OPENMP or os.getpid() != _process_with_threads:
        return 1
    if n_jobs is None:
        return min(core.openmp_limit(), _available_cores)
    return min(n_jobs, _available_cores) if n_jobs > 0 else max(1, _available_cores + 1 + n_jobs)
