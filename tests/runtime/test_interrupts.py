"""Long calls to LAPACK leave the calling thread free to hear Ctrl-C."""

import _thread
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sagakit import SAGALasso
from sagakit._kernels import kernels
from sagakit._runtime.interrupts import interruptibly

LARGE = np.eye(1100)


def test_the_result_comes_back():
    assert interruptibly(np.trace, LARGE) == 1100


def test_an_interrupt_does_not_wait_for_the_call():
    may_end, has_ended = threading.Event(), threading.Event()

    def endless(matrix):
        _thread.interrupt_main()
        may_end.wait(60)
        has_ended.set()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptibly(endless, LARGE)
        assert not has_ended.is_set()
    finally:
        may_end.set()
        signal.signal(signal.SIGINT, previous)


def test_a_cancelled_thread_leaves_a_long_loop():
    X = np.random.default_rng(0).standard_normal((1300, 1200)) + np.arange(1300)[:, None] % 7

    def fit():
        kernels.stop_when(lambda: True)
        SAGALasso(1e-4).fit(X, X[:, 0] ** 2)

    with ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(fit).exception(), KeyboardInterrupt)
