"""Running the folds of a cross-validation on a fixed number of threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from sklearn import config_context, get_config

from .._driver.blas import one_blas_thread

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

    with one_blas_thread(), ThreadPoolExecutor(n_workers) as pool:
        try:
            futures = [pool.submit(run, fold) for fold in folds]
            # A wait without a timeout is deaf to Ctrl-C on Windows.
            while wait(futures, timeout=0.1).not_done:
                pass
            return [future.result() for future in futures]
        except BaseException:
            cancelled.set()
            raise
