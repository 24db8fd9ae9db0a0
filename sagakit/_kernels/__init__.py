"""The compiled loops, in the build that suits this processor."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING

from joblib import cpu_count

if importlib.util.find_spec(f"{__name__}._portable") is None:
    raise ImportError(
        "sagakit's compiled kernels are missing: this is a source checkout that has not been "
        "built. Run `python -m pip install -e .` in it, or leave this folder if sagakit is "
        "already installed."
    )

from . import _portable

_use_avx2 = (
    _portable.has_avx2()
    and os.environ.get("SAGAKIT_PORTABLE", "0") in ("", "0")
    and importlib.util.find_spec(f"{__name__}._avx2") is not None
)
INSTRUCTION_SET = "avx2" if _use_avx2 else "portable"

if TYPE_CHECKING:
    from . import _portable as kernels
else:
    kernels = importlib.import_module(f"{__name__}._{INSTRUCTION_SET}")

HAS_OPENMP: bool = kernels.HAS_OPENMP

_first_process = os.getpid()
# A container's CPU quota can be far below what OpenMP sees.
_available_cores: int = cpu_count()


def thread_count(n_jobs: int | None = None) -> int:
    """The threads that one fit may use. Negative values count back from all cores, as in joblib."""
    # GNU OpenMP waits for ever, after a fork, for threads that only the parent has.
    if not HAS_OPENMP or os.getpid() != _first_process:
        return 1
    if n_jobs is None:
        return min(kernels.openmp_limit(), _available_cores)
    return min(n_jobs, _available_cores) if n_jobs > 0 else max(1, _available_cores + 1 + n_jobs)


__all__ = ["HAS_OPENMP", "INSTRUCTION_SET", "kernels", "thread_count"]
