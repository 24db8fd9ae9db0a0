"""The limit on a fit's threads under ``n_jobs=None``, which threadpoolctl can set.

The kernels need no OpenMP runtime, but they follow its conventions, as scikit-learn's do: the limit
starts at ``OMP_NUM_THREADS``, which joblib and Dask set in their workers, each thread has its own,
and ``threadpool_limits(user_api="openmp")`` reaches it.
"""

import os
import threading

import threadpoolctl
from joblib import cpu_count

from .._version import __version__

UNLIMITED = 2**30


def count_in_environment(name: str) -> int:
    """OpenMP allows a list, for nested regions."""
    first = os.environ.get(name, "").partition(",")[0].strip()
    return (int(first) if first.isdecimal() else 0) or UNLIMITED


class _Limit(threading.local):
    n_threads = count_in_environment("OMP_NUM_THREADS")


LIMIT = _Limit()


class _Controller(threadpoolctl.LibController):
    user_api, internal_api = "openmp", "sagakit"
    filename_prefixes, check_symbols = ("core.",), ("sagakit_thread_pool",)

    def get_num_threads(self) -> int:
        return LIMIT.n_threads if LIMIT.n_threads < UNLIMITED else _ALL_CORES

    def set_num_threads(self, num_threads: int) -> None:
        LIMIT.n_threads = max(1, int(num_threads))

    def get_version(self) -> str:
        return __version__


_ALL_CORES = cpu_count()
threadpoolctl.register(_Controller)
