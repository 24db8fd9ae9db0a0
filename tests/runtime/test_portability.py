"""What a build asks of the system, and the limits on threads that every system has."""

import re
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from joblib import Parallel, delayed, parallel_backend
from threadpoolctl import threadpool_info, threadpool_limits

from sagakit import _kernels
from sagakit._kernels import thread_count
from sagakit._kernels.thread_limit import UNLIMITED, count_in_environment
from sagakit._runtime.memory import installed_memory
from tests.test_package import output_of

MODULES = [p for p in Path(_kernels.__file__).parent.rglob("*") if p.suffix in (".so", ".pyd")]


@pytest.mark.parametrize("module", MODULES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_module_needs_no_openmp_and_no_recent_cpp_library(module):
    content = module.read_bytes()
    assert not re.search(rb"lib[gi]?omp\d*\.|(?i:vcomp\d+\.dll)", content)
    assert all(int(minor) <= 19 for minor in re.findall(rb"GLIBCXX_3\.4\.(\d+)", content))


@pytest.mark.parametrize("user_api", [None, "openmp"])
def test_threadpoolctl_limits_the_calling_thread(user_api):
    before = thread_count()
    with threadpool_limits(1, user_api), ThreadPoolExecutor(1) as other:
        assert thread_count() == 1
        assert thread_count(-1) >= before
        assert other.submit(thread_count).result() == before
        (ours,) = (pool for pool in threadpool_info() if pool["internal_api"] == "sagakit")
        assert ours["num_threads"] == 1
    assert thread_count() == before


@pytest.mark.parametrize("value", ["", "many", "0", "-2"])
def test_a_limit_that_is_no_count_is_ignored(value, monkeypatch):
    monkeypatch.setenv("A_LIMIT", value)
    assert count_in_environment("A_LIMIT") == UNLIMITED


def test_joblibs_workers_keep_to_their_share():
    with parallel_backend("loky", inner_max_num_threads=1):
        assert Parallel(2)(delayed(thread_count)() for _ in range(2)) == [1, 1]


def test_the_memory_is_known():
    assert 2**28 < installed_memory() < 2**50


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="not free-threaded")
def test_the_import_leaves_the_gil_off(tmp_path):

    code = "import sys, sagakit; print(sys._is_gil_enabled())"
    assert output_of("-c", code, cwd=tmp_path).strip() == "False"
