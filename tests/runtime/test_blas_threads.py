"""BLAS's threads during and after fits. ``.ci/blas`` runs this on MKL and OpenMP OpenBLAS too."""

import ctypes
import itertools
import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from sagakit import SAGALogisticRegressionCV
from sagakit._input.task import Workspace
from sagakit._kernels import thread_count
from sagakit._runtime.blas import one_blas_thread
from tests.problems import base_data
from tests.test_package import output_of, python

LIBRARIES = ThreadpoolController().select(user_api="blas").lib_controllers
B = base_data(2000, 30)


def limit_of(library):
    """The calling thread's. threadpoolctl misreads an OpenMP build's."""
    if (library.internal_api, getattr(library, "threading_layer", "")) != ("openblas", "openmp"):
        return library.num_threads
    flag = "blas_is_num_threads_set_explicitly"
    if hasattr(library.dynlib, flag) and ctypes.c_int.in_dll(library.dynlib, flag):
        return library.dynlib.openblas_get_num_threads()
    return library.dynlib.omp_get_max_threads()


def limits():
    return list(map(limit_of, LIBRARIES))


pytestmark = pytest.mark.skipif(not LIBRARIES or thread_count(-1) < 2, reason="needs threads")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and SIGALRM")
ONES = [1] * len(LIBRARIES)


@pytest.mark.parametrize("order_of_ends", list(itertools.permutations(range(3))), ids=str)
def test_overlapping_fits_each_get_one_thread_and_then_their_own_limit(order_of_ends):
    threads = [ThreadPoolExecutor(1) for _ in range(3)]
    fits = [one_blas_thread() for _ in threads]

    def on(number, function, *arguments):
        return threads[number].submit(function, *arguments).result()

    with threads[0], threads[1], threads[2]:
        before = [limits(), *(on(number, limits) for number in range(3))]
        for number, fit in enumerate(fits):
            on(number, fit.__enter__)
        during = []
        for number in order_of_ends:
            during.append(on(number, limits))
            on(number, fits[number].__exit__, None, None, None)
        assert [limits(), *(on(number, limits) for number in range(3))] == before
    assert during == [ONES] * 3


def test_a_fit_in_a_thread_while_the_main_thread_holds_a_limit():
    def fit():
        with one_blas_thread():
            return limits()

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        before = limits()
        assert pool.submit(fit).result() == ONES
        assert limits() == before


def test_folds_have_one_blas_thread_and_the_final_fit_has_every_thread(monkeypatch):
    seen, counts, prepare = [], [], Workspace.__init__

    def scorer(model, X, y):
        seen.append(limits())
        return model.score(X, y)

    def recording(self, task, n_threads, *arguments, **options):
        counts.append(n_threads)
        prepare(self, task, n_threads, *arguments, **options)

    monkeypatch.setattr(Workspace, "__init__", recording)
    with threadpool_limits(2, "openmp"):
        before = limits()
        SAGALogisticRegressionCV(Cs=[1e-4, 1e4], cv=4, scoring=scorer).fit(B.X, B.target > 0)
        assert limits() == before
    assert seen == [ONES] * 8
    assert counts == [2, 1, 1, 1, 1]  # the final fit goes on in the first workspace


def run_dask_jobs(function, count):
    from sagakit._blocks.dask.recipes import Holder, Job, Recipe

    job = Job([(Recipe(1, function), {0: 1.0})], set(), {}, {})
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda _: job(Holder(0, None))[0][0], range(count)))


def test_dask_jobs_side_by_side_have_one_blas_thread():
    pytest.importorskip("dask.array")
    both = threading.Barrier(2)

    def read():
        both.wait(60)
        found = limits()
        both.wait(60)
        return (found,)

    assert run_dask_jobs(read, 2) == [ONES] * 2


def test_dask_jobs_wait_for_room_in_blas(monkeypatch):
    pytest.importorskip("dask.array")
    from sagakit._blocks.dask import recipes

    room = threading.Semaphore(1)
    monkeypatch.setattr(recipes, "_running", room)
    assert run_dask_jobs(lambda: ([room.acquire(blocking=False)],), 3) == [[False]] * 3


# OpenMP starts BLAS's threads at their first use and keeps them, so any use shows in the count.
COUNT_NEW_THREADS = """
import os, signal, time, warnings
import numpy as np, threadpoolctl
from sagakit import *

signal.alarm(120)  # OpenBLAS spins without end if OpenMP gives it too few threads
warnings.simplefilter("ignore")
X = np.random.default_rng(0).normal(size=(4000, 200))
target, labels = X[:, :20].sum(axis=1), X[:, :20].argmax(axis=1)
before = set(os.listdir("/proc/self/task"))
{fit}
for _ in range(500):  # a thread that was joined may be listed a little longer
    if (count := len(set(os.listdir("/proc/self/task")) - before)) <= 1:
        break
    time.sleep(0.01)
print(count)
"""


@on_linux
@pytest.mark.parametrize(
    "fit",
    [
        "SAGARidge(n_jobs=2).fit(X, target)",
        "SAGALogisticRegression(n_jobs=2, max_iter=5).fit(X, labels)",
        "SAGALassoCV(alphas=3, cv=2, n_jobs=2).fit(X, target)",
        "SAGALogisticRegressionCV(Cs=2, cv=2, n_jobs=2, max_iter=5).fit(X, labels)",
        "threadpoolctl.threadpool_limits(2, 'blas'); SAGARidge(n_jobs=2).fit(X, target)",
    ],
)
def test_a_fit_on_two_threads_starts_one_helper_and_nothing_else(fit, tmp_path):
    assert output_of("-c", COUNT_NEW_THREADS.format(fit=fit), cwd=tmp_path) == "1\n"


ON_MANY_CORES = """
import joblib
joblib.cpu_count = lambda **_: 1000
from sagakit._kernels import thread_count
print(thread_count(), thread_count(-1), thread_count(500), thread_count(7))
"""

MANY_CALLERS = """
import signal, threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from sagakit._matrix import design_matrix
from sagakit._runtime.blas import one_blas_thread

signal.alarm(120)  # with too many callers, OpenBLAS may spin without end
X = np.ones((4000, 400))
together = threading.Barrier({count})

def multiply(_):
    design = design_matrix(X, None, fit_intercept=True, n_threads=1)
    with one_blas_thread():
        together.wait()
        return design.sandwich(None, None).max()

with ThreadPoolExecutor({count}) as pool:
    print(*set(pool.map(multiply, range({count}))))
"""


@pytest.fixture
def most_callers():
    if {library.internal_api for library in LIBRARIES} != {"openblas"}:
        pytest.skip("only OpenBLAS has a limit on its callers")
    counts = []
    for library in LIBRARIES:
        get_config = library._get_symbol("openblas_get_config")
        get_config.restype = ctypes.c_char_p
        counts += map(int, re.findall(rb"MAX_THREADS=(\d+)", get_config()))
    if not 7 < min(counts, default=0) <= 128:
        pytest.skip("this OpenBLAS was built for an unusual number of threads")
    return min(counts)


def test_a_fit_has_no_more_threads_than_openblas_was_built_for(most_callers, tmp_path):
    found = output_of("-c", ON_MANY_CORES, cwd=tmp_path, OMP_NUM_THREADS="1000")
    assert np.array(found.split(), int).tolist() == [most_callers] * 3 + [7]


@on_linux
def test_more_concurrent_fits_than_openblas_was_built_for(most_callers, tmp_path):
    process = python("-c", MANY_CALLERS.format(count=3 * most_callers), cwd=tmp_path)
    assert (process.stdout, process.stderr) == ("4000.0\n", "")
