"""How OpenMP runtimes bind threads to cores, when the environment asks them to."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")


def _is_asked_for() -> bool:
    return hasattr(os, "sched_setaffinity") and any(map(os.environ.get, _VARIABLES))


def binding_runtimes() -> list[ctypes.CDLL]:
    """Of the runtimes that are loaded now, those that may bind threads."""
    if not _is_asked_for():
        return []
    controllers = ThreadpoolController().select(user_api="openmp").lib_controllers
    return [each.dynlib for each in controllers if hasattr(each.dynlib, "omp_get_num_places")]


def openmp_places() -> list[set[int]]:
    """The sets of cores to which those runtimes bind their threads."""
    places = []
    for runtime in binding_runtimes():
        for place in range(runtime.omp_get_num_places()):
            cores = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
            runtime.omp_get_place_proc_ids(place, cores)
            places.append(set(cores))
    return places


@contextmanager
def unbound() -> Iterator[None]:
    """Undo, for a moment, the binding of this thread to one place.

    A runtime binds it on loading. The next one would take that place for the whole machine.
    """
    if not _is_asked_for():
        yield
        return
    bound = os.sched_getaffinity(0)  # first, since LLVM's runtime binds the thread that asks it
    places = openmp_places()
    free = bound.union(*places) if bound in places else bound
    os.sched_setaffinity(0, free)
    try:
        yield
    finally:
        # A runtime that loaded meanwhile chose its first place. Any other change is a scheduler's.
        if os.sched_getaffinity(0) in (free, *openmp_places()[:1]):
            os.sched_setaffinity(0, bound)
