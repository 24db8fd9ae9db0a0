"""The kernels' threads beside other libraries' threads, in processes of their own."""

import sys

import pytest

from sagakit._kernels import thread_count
from tests.test_package import output_of

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or thread_count(-1) < 2, reason="needs GNU OpenMP and two cores"
)

FORK_THEN_IMPORT = """
import ctypes, os, signal

work = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda data: None)
ctypes.CDLL("libgomp.so.1").GOMP_parallel(work, None, 2, 0)
if os.fork() == 0:
    signal.alarm(60)
    import numpy as np, sagakit

    X = np.random.default_rng(0).normal(size=(20_000, 30))
    print(sagakit.SAGARidge(n_jobs=2).fit(X, X[:, 0]).converged_, flush=True)
    os._exit(0)
os.wait()
"""

FITS_IN_THREADS = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, sagakit, threadpoolctl

X = np.random.default_rng(0).normal(size=(2000, 30))
before = threadpoolctl.threadpool_info()
with ThreadPoolExecutor(4) as pool:
    list(pool.map(lambda i: sagakit.SAGARidge().fit(X, X[:, i]), range(30)))
print(threadpoolctl.threadpool_info() == before)
"""

BESIDE_THEIR_THREADS = """
import numpy as np, sagakit, threadpoolctl
from sklearn.cluster import KMeans
from sagakit._kernels import thread_count

X = np.random.default_rng(0).normal(size=(20_000, 30))
fits = []
for _ in range(2):
    labels = KMeans(2, random_state=0).fit(X + 9 * (X[:, :1] > 0)).labels_
    fits.append(sagakit.SAGALogisticRegression(random_state=0).fit(X, labels))
print(fits[0].converged_, np.array_equal(fits[0].coef_, fits[1].coef_), thread_count() > 1)
with threadpoolctl.threadpool_limits(1, "openmp"):
    print(thread_count())
"""

AFFINITIES = """
import os, time
ALL = os.sched_getaffinity(0)
import numpy as np
np.ones((500, 500)) @ np.ones((500, 500))  # LLVM's OpenMP binds this thread only now
import sagakit
from sagakit._kernels import thread_count

X = np.random.default_rng(0).normal(size=(4000, 200))

def fit():
    sagakit.SAGARidge(n_jobs=2).fit(X, X[:, 0])

def threads():
    return set(map(int, os.listdir("/proc/self/task")))

def pin(cores):  # as taskset -a -p does
    for thread in threads():
        os.sched_setaffinity(thread, cores)

def wait_until_asleep(thread):
    while open(f"/proc/self/task/{thread}/stat").read().rpartition(")")[2].split()[0] != "S":
        time.sleep(0.001)
"""

PINNED_BETWEEN_FITS = """
from sagakit._matrix import design_matrix

design = design_matrix(X, None, fit_intercept=True, n_threads=2)  # as in a fit that is under way
others = threads()
fit()
(helper,) = threads() - others
for core in sorted(ALL)[:2] * 5:
    pin(ALL)
    for _ in range(2):
        design.sandwich(None, None)
        wait_until_asleep(helper)
    pin({core})
    design.sandwich(None, None)
    wait_until_asleep(helper)
    assert os.sched_getaffinity(helper) == {core}
print("pinned")
"""

PINNED_AFTER_IMPORT = """
before = thread_count(-1)
last = {max(ALL)}
pin(last)
print(thread_count(), thread_count(-1), thread_count(2))
fit()
print(all(os.sched_getaffinity(thread) == last for thread in threads()))
pin(ALL)
print(thread_count(-1) == before)
"""

CORES_OF_OUR_THREADS = """
cores = []

def scorer(model, X, y):
    cores.append(os.sched_getaffinity(0))
    return model.score(X, y)

others = threads()
fit()
(helper,) = threads() - others
search = sagakit.SAGALogisticRegressionCV(Cs=[1e-4, 1e4], cv=2, n_jobs=2, scoring=scorer)
search.fit(X[:, :5], X[:, 9] > 0)
print(cores == [ALL] * 4, os.sched_getaffinity(helper) | os.sched_getaffinity(0) == ALL)
"""

BINDINGS = [
    {"OMP_PROC_BIND": "true"},
    {"OMP_PLACES": "threads"},
    {"KMP_AFFINITY": "granularity=fine,compact"},
]


@pytest.mark.parametrize("first", ["sagakit", "sklearn.cluster"])
def test_beside_scikit_learns_openmp_in_either_order(first, tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    code = f"import {first}{BESIDE_THEIR_THREADS}"
    assert output_of("-c", code, cwd=tmp_path) == "True True True\n1\n"


def test_a_child_that_first_imports_the_package_after_its_parent_ran_threads(tmp_path):
    assert output_of("-c", FORK_THEN_IMPORT, cwd=tmp_path) == "True\n"


@pytest.mark.parametrize("first", ["sagakit", "sklearn.linear_model"])
@pytest.mark.parametrize("binding", BINDINGS, ids=str)
def test_bound_threads_still_use_every_core(binding, first, tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    code = (
        f"import numpy as np; np.ones((500, 500)) @ np.ones((500, 500)); import {first}; "
        "from sagakit._kernels import thread_count; print(thread_count())"
    )
    assert int(output_of("-c", code, cwd=tmp_path, **binding)) == thread_count(-1)


@pytest.mark.parametrize("binding", BINDINGS, ids=str)
def test_helpers_and_folds_are_not_bound_with_the_main_thread(binding, tmp_path):
    code = AFFINITIES + CORES_OF_OUR_THREADS
    assert output_of("-c", code, cwd=tmp_path, **binding) == "True True\n"


@pytest.mark.parametrize("binding", BINDINGS, ids=str)
def test_the_import_binds_no_thread(binding, tmp_path):
    """Child processes would inherit the one core."""
    code = (
        "import os, sklearn.linear_model; before = os.sched_getaffinity(0); "
        "import sagakit; print(os.sched_getaffinity(0) == before)"
    )
    assert output_of("-c", code, cwd=tmp_path, **binding) == "True\n"


def test_a_sleeping_helper_keeps_a_schedulers_pinning(tmp_path):
    assert output_of("-c", AFFINITIES + PINNED_BETWEEN_FITS, cwd=tmp_path) == "pinned\n"


@pytest.mark.parametrize("binding", [{}, BINDINGS[0]], ids=str)
def test_the_thread_count_follows_the_affinity(binding, tmp_path):
    code = AFFINITIES + PINNED_AFTER_IMPORT
    assert output_of("-c", code, cwd=tmp_path, **binding) == "1 1 1\nTrue\nTrue\n"


@pytest.mark.parametrize(("limit", "expected"), [("1", "1 1"), ("0", "2 2")])
def test_the_openmp_thread_limit_caps_every_fit(limit, expected, tmp_path):
    code = "from sagakit._kernels import thread_count; print(thread_count(), thread_count(2))"
    variables = {"OMP_THREAD_LIMIT": limit, "OMP_NUM_THREADS": "2"}
    assert output_of("-c", code, cwd=tmp_path, **variables).strip() == expected


def test_fits_in_threads_leave_blas_as_it_was(tmp_path):
    assert output_of("-c", FITS_IN_THREADS, cwd=tmp_path) == "True\n"


@pytest.mark.parametrize("limit", ["1", "1,4"])
def test_omp_num_threads_is_the_default_and_n_jobs_overrules_it(limit, tmp_path):
    code = "from sagakit._kernels import thread_count; print(thread_count(), thread_count(2))"
    assert output_of("-c", code, cwd=tmp_path, OMP_NUM_THREADS=limit) == "1 2\n"
