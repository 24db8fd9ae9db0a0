"""One name space for the compiled modules."""

# ruff: noqa: F403

import importlib.util
import os
from typing import TYPE_CHECKING

from . import core
from .core import *

_use_avx2 = (
    core.has_avx2()
    and os.environ.get("SAGAKIT_PORTABLE", "0") in ("", "0")
    and importlib.util.find_spec(f"{__package__}.avx2.passes") is not None
)
INSTRUCTION_SET = "avx2" if _use_avx2 else "portable"

if TYPE_CHECKING or not _use_avx2:
    from .corners import *
    from .dense_steps import *
    from .moments import *
    from .passes import *
    from .proximal import *
    from .sparse_steps import *
    from .survival import *
else:
    from .avx2.corners import *
    from .avx2.dense_steps import *
    from .avx2.moments import *
    from .avx2.passes import *
    from .avx2.proximal import *
    from .avx2.sparse_steps import *
    from .avx2.survival import *
