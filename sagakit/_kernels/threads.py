"""How many threads a fit may use. Importing this module loads the kernels' OpenMP runtime."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

_BINDING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY")
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC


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


@contextmanager
def _unbound() -> Iterator[None]:
    """Undo, for a moment, another OpenMP runtime's binding of this thread to one core.

    scikit-learn's runtime binds it on loading. Ours would take that core for the whole machine.
    """
    if not (hasattr(os, "sched_setaffinity") and any(map(os.environ.get, _BINDING_VARIABLES))):
        yield
        return
    bound = os.sched_getaffinity(0)
    os.sched_setaffinity(0, bound | _openmp_places())
    try:
        yield
    finally:
        os.sched_setaffinity(0, bound)


def _began_as_a_fork() -> bool:
    try:
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
    except (OSError, IndexError):
        return False
    return bool(int(flags) & _FORKED_WITHOUT_EXEC)


with _unbound():
    # A container's CPU quota can be far below what OpenMP sees.
    _available_cores: int = cpu_count()
    from . import core

HAS_OPENMP: bool = core.HAS_OPENMP
# GNU OpenMP waits for ever, after a fork, for threads that only the parent has.
_process_with_threads = None if _began_as_a_fork() else os.getpid()


def thread_count(n_jobs: int | None = None) -> int:
    """The threads that one fit may use. Negative values count back from all cores, as in joblib."""
    if not HAS_OPENMP or os.getpid() != _process_with_threads:
        return 1
    if n_jobs is None:
        return min(core.openmp_limit(), _available_cores)
    return min(n_jobs, _available_cores) if n_jobs > 0 else max(1, _available_cores + 1 + n_jobs)
