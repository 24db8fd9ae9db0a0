"""Keeping BLAS on one thread during a fit.

Its idle threads spin, and would take cores from the kernels' own.
"""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_TOO_SMALL_FOR_THREADS = 9000  # entries: BLAS starts none, and setting the limit would show


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_limits(limits: list[int]) -> None:
    for library, limit in zip(_libraries(), limits, strict=True):
        library.set_num_threads(limit)
        # From threadpoolctl 3.8 on, other threads are ignored until this one lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


class _Holders:
    """The limit is global, so the first of concurrent fits sets it and the last lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.count = 0
        self.limits: list[int] = []


_holders = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Holders.__init__(_holders))


def one_blas_thread(n_entries: float = math.inf) -> AbstractContextManager[None]:
    """For a problem whose largest array has so many entries."""
    return nullcontext() if n_entries < _TOO_SMALL_FOR_THREADS else _limited()


@contextmanager
def _limited() -> Iterator[None]:
    with _holders.lock:
        if _holders.count == 0:
            _holders.limits = [library.num_threads for library in _libraries()]
            _set_limits([1] * len(_holders.limits))
        _holders.count += 1
    try:
        yield
    finally:
        with _holders.lock:
            _holders.count -= 1
            if _holders.count == 0:
                _set_limits(_holders.limits)


_libraries()  # finding them takes longer than a small fit
