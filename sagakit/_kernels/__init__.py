"""The compiled loops, in the build that suits this processor."""

import importlib.util

if importlib.util.find_spec(f"{__name__}.core") is None:
    raise ImportError(
        "sagakit's compiled kernels are missing: this is a source checkout that has not been "
        "built. Run `python -m pip install -e .` in it, or leave this folder if sagakit is "
        "already installed."
    )

from .threads import thread_count  # isort: skip  (it must be first to load the kernels)
from . import kernels
from .kernels import INSTRUCTION_SET

__all__ = ["INSTRUCTION_SET", "kernels", "thread_count"]
