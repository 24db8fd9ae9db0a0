"""Running the folds of a cross-validation on a fixed number of threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController

Fold = TypeVar("Fold")
Result = TypeVar("Result")


def map_folds(
    work: Callable[[Fold, int, threading.Event], Result], folds: Sequence[Fold], n_threads: int
) -> list[Result]:
    """Call ``work(fold, threads, cancelled)`` for each fold, with ``n_threads`` busy in all.

    Whole folds scale better than the threads inside one fit, so each thread takes a fold of its
    own while there are enough. The folds left over share the threads. ``cancelled`` is set when a
    fold fails or the user interrupts, and tells the others to end early.
    """
    cancelled = threading.Event()
    n_alone = len(folds) - len(folds) % n_threads
    results = []
    for batch in (folds[:n_alone], folds[n_alone:]):
        n_workers = min(n_threads, len(batch))
        if n_workers == 1:
            results += [work(fold, n_threads, cancelled) for fold in batch]
        elif n_workers > 1:
            results += _side_by_side(work, batch, n_workers, n_threads // n_workers, cancelled)
    return results


def _side_by_side(
    work: Callable[[Fold, int, threading.Event], Result],
    folds: Sequence[Fold],
    n_workers: int,
    threads_each: int,
    cancelled: threading.Event,
) -> list[Result]:
    config = get_config()  # scikit-learn keeps it per thread

    def run(fold: Fold) -> Result:
        try:
            with config_context(**config):
                return work(fold, threads_each, cancelled)
        except BaseException:
            cancelled.set()
            raise

    with _blas_limited_to(threads_each), ThreadPoolExecutor(n_workers) as pool:
        try:
            return list(pool.map(run, folds))
        except BaseException:
            cancelled.set()
            raise


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _blas_limited_to(n_threads: int) -> Iterator[None]:
    with _blas().limit(limits=n_threads):
        yield
