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


@pytest.mark.parametrize("first", ["sagakit", "sklearn.cluster"])
def test_beside_scikit_learns_openmp_in_either_order(first, tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    code = f"import {first}{BESIDE_THEIR_THREADS}"
    assert output_of("-c", code, cwd=tmp_path) == "True True True\n1\n"


def test_a_child_that_first_imports_the_package_after_its_parent_ran_threads(tmp_path):
    assert output_of("-c", FORK_THEN_IMPORT, cwd=tmp_path) == "True\n"


@pytest.mark.parametrize("first", ["sagakit", "sklearn.linear_model"])
@pytest.mark.parametrize("binding", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "threads"}], ids=str)
def test_bound_threads_still_use_every_core(binding, first, tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    code = f"import {first}; from sagakit._kernels import thread_count; print(thread_count())"
    assert int(output_of("-c", code, cwd=tmp_path, **binding)) == thread_count(-1)


def test_fits_in_threads_leave_blas_as_it_was(tmp_path):
    assert output_of("-c", FITS_IN_THREADS, cwd=tmp_path) == "True\n"
