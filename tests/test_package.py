"""The package as a user meets it: its names, imports, manual, quickstart and benchmarks."""

import importlib
import json
import os
import pickle
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge

import sagakit

ROOT = Path(__file__).parents[1]
PACKAGE = Path(sagakit.__file__).parent
BENCHMARKS = ROOT / "examples" / "benchmarks"

# Whatever is listed here must keep working in every later release.
PUBLIC = {
    "sagakit": {
        *("SAGALogisticRegression", "SAGARegressor", "SAGARidge", "SAGALasso", "SAGAElasticNet"),
        *("SAGALogisticRegressionCV", "SAGALassoCV", "SAGARegressorCV", "SAGARidgeCV"),
        *("SAGALinearSVC", "SAGACoxRegression", "SAGACoxRegressionCV", "regularization_path"),
        *("minimize", "FiniteSum", "show_versions", "solvers", "onnx", "inference"),
    },
    "sagakit.solvers": {
        *("SAGA", "SAG", "SVRG", "LooplessSVRG", "SARAH", "SGD"),
        *("GradientDescent", "Incremental", "DualAveraging"),
    },
    "sagakit.plot": {
        *("ConvergenceDisplay", "StepSizeDisplay", "PathDisplay", "ValidationDisplay"),
        "CoefficientDisplay",
    },
    "sagakit.inference": {"summary", "Summary"},
    "sagakit.onnx": {"register"},
}
# The private names in pickles of release 0.2.0, and the public ones that they stand for.
PICKLED_AS = {
    "sagakit._estimators.path:regularization_path": "sagakit:regularization_path",
    "sagakit._finite_sum._minimize:minimize": "sagakit:minimize",
    "sagakit._show_versions:show_versions": "sagakit:show_versions",
    "sagakit._base.drop_in:elastic_net_path": "sagakit:SAGALasso.path",
    "sagakit._base.drop_in:lasso_path": "sagakit:SAGALassoCV.path",
    "sagakit.plot._convergence:ConvergenceDisplay": "sagakit.plot:ConvergenceDisplay",
    "sagakit.plot._path:PathDisplay": "sagakit.plot:PathDisplay",
    "sagakit.plot._step_size:StepSizeDisplay": "sagakit.plot:StepSizeDisplay",
    "sagakit.plot._validation:ValidationDisplay": "sagakit.plot:ValidationDisplay",
}


def python(*arguments, cwd, **variables):
    environment = {**os.environ, "PYTHONPATH": str(PACKAGE.parent), **variables}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def output_of(*arguments, cwd, **variables):
    process = python(*arguments, cwd=cwd, **variables)
    assert process.returncode == 0, process.stderr
    return process.stdout


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_the_promised_ones_and_are_documented(name):
    module = importlib.import_module(name)
    assert set(module.__all__) == PUBLIC[name]
    assert {entry for entry in vars(module) if entry[0] != "_"} - {"plot"} == PUBLIC[name]
    reference = (ROOT / "doc" / "api.rst").read_text(encoding="utf-8").split()
    for entry in PUBLIC[name] - {"solvers", "onnx", "inference"}:
        assert getattr(module, entry).__doc__
        assert entry in reference


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
@pytest.mark.parametrize("name", PICKLED_AS.values())
def test_functions_and_displays_pickle_under_public_names(name, protocol):
    item = pkgutil.resolve_name(name)
    content = pickle.dumps(item, protocol)
    assert b"._" not in content
    assert pickle.loads(content) is item


@pytest.mark.parametrize("old", PICKLED_AS)
def test_their_private_names_in_old_pickles_still_load(old):
    module, name = old.split(":")
    content = pickle.GLOBAL + f"{module}\n{name}\n".encode() + pickle.STOP
    assert pickle.loads(content) is pkgutil.resolve_name(PICKLED_AS[old])


def test_every_page_is_in_the_index_and_the_readme():
    pages = {page.stem for page in (ROOT / "doc").glob("*.rst")} - {"index"}
    index = (ROOT / "doc" / "index.rst").read_text(encoding="utf-8")
    readme = (ROOT / "README.rst").read_text(encoding="utf-8")
    assert set(re.findall(r"^   (\w+)$", index, re.MULTILINE)) == pages
    assert set(re.findall(r"<doc/(\w+)\.rst>", readme)) == pages


def test_type_information_is_installed():
    assert (PACKAGE / "py.typed").exists()
    assert (PACKAGE / "_kernels" / "core.pyi").exists()


def test_an_unbuilt_checkout_says_what_to_do(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "sagakit", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    process = python("-c", "import sagakit", cwd=tmp_path)
    assert re.search(r"ImportError: .*not been built.*pip install", process.stderr)


def test_the_portable_kernels_can_be_asked_for(tmp_path):
    code = "import sagakit; sagakit.show_versions()"
    output = output_of("-c", code, cwd=tmp_path, SAGAKIT_PORTABLE="1")
    assert re.search(r"instruction set: +portable", output)
    assert re.search(rf"sagakit: +{re.escape(sagakit.__version__)}", output)


def test_the_quickstart_needs_no_extra_and_gives_no_warning(tmp_path):
    extras = ["matplotlib", "tqdm", "rich", "dask", "distributed", "pandas", "polars"]
    code = f"""
import runpy, sys

class WithoutExtras:
    def find_spec(name, path, target=None):
        if name in {extras}:
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, WithoutExtras)
runpy.run_path(sys.argv[1])
"""
    process = python("-c", code, ROOT / "examples" / "quickstart.py", cwd=tmp_path)
    assert (process.returncode, process.stderr) == (0, "")
    accuracies = [float(text) for text in re.findall(r"test accuracy (\S+)", process.stdout)]
    assert len(accuracies) == 2
    assert min(accuracies) > 0.9


def test_the_race_runs_on_a_users_folder_and_resumes(tmp_path):
    rng = np.random.default_rng(0)
    X = sparse.csr_matrix(rng.standard_normal((60, 4)))
    y = X @ np.arange(4.0) + rng.standard_normal(60)
    np.savez(tmp_path / "mine", data=X.data, indices=X.indices, indptr=X.indptr, shape=X.shape, y=y)
    command = [BENCHMARKS / "race.py", "mine-l2", "--data", ".", "--only", "sagakit,sklearn-lsqr"]
    results = tmp_path / "benchmark-results" / "race.json"

    assert "Against the fastest peer: geometric mean" in output_of(*command, cwd=tmp_path)
    saved = results.read_text()
    entry = json.loads(saved)["problems"]["mine-l2"]
    ridge = Ridge().fit(X.toarray(), y)
    optimum = (np.sum((y - ridge.predict(X)) ** 2) + ridge.coef_ @ ridge.coef_) / (2 * len(y))
    assert entry["optimum"] == pytest.approx([optimum], rel=1e-9)
    assert [run["status"] for run in entry["runs"].values()] == ["reached", "reached"]
    assert entry["default"]["warnings"] == []

    output_of(*command, "--plot", "race.png", cwd=tmp_path)
    assert results.read_text() == saved
    assert (tmp_path / "race.png").exists()


def test_the_race_reports_losses_bounds_and_a_wrong_optimum(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    summary = importlib.import_module("race_report").summary

    def run(status, seconds, error=0.0):
        return {"status": status, "seconds": seconds, "fits": [{"error": error}]}

    runs = {
        "lost": {"sagakit": run("reached", 2), "a": run("reached", 1), "b": run("over", 1.5)},
        "capped": {"sagakit": run("reached", 1), "a": run("over", 18)},
        "unfinished": {"sagakit": run("over", 18), "a": run("reached", 1, error=-1e-4)},
    }
    text = summary({name: {"runs": runs[name], "optimum_gap": 0.0} for name in runs})
    assert "fastest peer: geometric mean over 3, lowest 0.5, ahead on 1 of 2." in text
    assert "unfinished: sagakit has no time here" in text
    assert "unfinished: a went 1e-04 below the optimum" in text
