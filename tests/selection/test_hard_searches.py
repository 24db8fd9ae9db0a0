"""Searches that are too large, or have folds that cannot be fitted or scored as they stand."""

import sysconfig
import tracemalloc

import numpy as np
import pytest
import sklearn
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import make_scorer, mean_poisson_deviance
from sklearn.model_selection import LeavePOut, ShuffleSplit, TimeSeriesSplit

from sagakit import (
    SAGALasso,
    SAGALassoCV,
    SAGALogisticRegression,
    SAGALogisticRegressionCV,
    SAGARegressorCV,
    regularization_path,
)
from sagakit._runtime import memory
from sagakit._selection import size

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 4))
COUNTS = RNG.poisson(np.exp(0.5 * X[:, 0] - 0.3 * X[:, 1]))
LABELS = COUNTS > 0
IS_LATE = np.arange(200) >= 40
SEARCHES = {
    "lasso": SAGALassoCV(alphas=5, random_state=0),
    "huber": SAGARegressorCV(alphas=5, loss="huber", random_state=0),
    "logistic": SAGALogisticRegressionCV(Cs=3, random_state=0),
    "averaged": SAGALogisticRegressionCV(Cs=3, refit=False, random_state=0),
}


def poisson(**parameters):
    return SAGARegressorCV(**{"loss": "poisson", "alphas": 10, "random_state": 0, **parameters})


@pytest.fixture
def eight_gib(monkeypatch):
    monkeypatch.setattr(memory, "installed_memory", lambda: 2**33)


@pytest.mark.usefixtures("eight_gib")
@pytest.mark.parametrize(
    "model",
    [
        SAGALogisticRegressionCV(Cs=10**7),
        SAGALogisticRegressionCV(alphas=10**400),
        SAGALogisticRegressionCV(Cs=10**4, l1_ratios=np.linspace(0, 1, 1000)),
        SAGALassoCV(alphas=10**7),
        SAGARegressorCV(alphas=2**63),
        SAGALassoCV(cv=LeavePOut(100)),
        SAGALassoCV(cv=ShuffleSplit(10**9)),
    ],
)
def test_too_many_cells_are_refused(model):
    with pytest.raises(MemoryError, match=r"a search over .* Ask for fewer"):
        model.fit(X, LABELS)


@pytest.mark.usefixtures("eight_gib")
def test_paths_that_cannot_fit_are_refused():
    rows = sparse.csr_array(X)
    wide = sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(200, 2**20))
    classes = np.arange(200) % 20
    with pytest.raises(MemoryError, match=r"20 x 1,048,576 coefficients .* coefs_paths_"):
        SAGALogisticRegressionCV(Cs=20, n_jobs=1).fit(wide, classes)
    with pytest.raises(MemoryError, match="a path of 100 values"):
        regularization_path(SAGALogisticRegression(n_jobs=1), wide, classes, values=100)
    with pytest.raises(MemoryError, match="a path of 1,000,000,000 values"):
        regularization_path(SAGALasso(), X, COUNTS, values=10**9)


@pytest.mark.parametrize("is_path", [False, True], ids=["search", "path"])
@pytest.mark.parametrize(
    ("n_rows", "n_columns", "n_classes", "n_values"),
    [(5000, 3, 8, 3), (200, 3, 2, 1000), (100, 2**17, 3, 5), (600, 100, 2, 10)],
    ids=["rows", "cells", "columns", "matrices"],
)
def test_the_guard_is_a_bound(monkeypatch, n_rows, n_columns, n_classes, n_values, is_path):
    rng, asked = np.random.default_rng(0), []
    rows = rng.normal(size=(n_rows, min(n_columns, 100)))
    if n_columns > 100:
        rows = sparse.csr_array(rows)
        rows.resize(n_rows, n_columns)
    y = rng.integers(n_classes, size=n_rows)
    monkeypatch.setattr(size, "require_memory", lambda n_bytes, _: asked.append(n_bytes))
    tracemalloc.start()
    try:
        if is_path:
            regularization_path(SAGALogisticRegression(), rows, y, values=n_values)
        else:
            SAGALogisticRegressionCV(Cs=n_values, cv=3, n_jobs=2).fit(rows, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    larger_objects = 2**18 if sysconfig.get_config_var("Py_GIL_DISABLED") else 0
    assert peak < max(asked) + larger_objects


@pytest.mark.parametrize("select", ["best", "1se"])
@pytest.mark.parametrize("column", [0, 1], ids=["overflow", "underflow"])
@pytest.mark.parametrize(
    "store", [np.asarray, np.float32, sparse.csr_array], ids=["dense", "float32", "sparse"]
)
@pytest.mark.parametrize(("loss", "y"), [("poisson", COUNTS), ("gamma", COUNTS + 0.1)])
def test_the_named_deviance_chooses_as_the_default_does(loss, y, store, column, select):
    far = X.copy()
    far[COUNTS.argmax(), column] = 9999
    named, default = (
        poisson(loss=loss, scoring=scoring, select=select).fit(store(far), y)
        for scoring in (f"neg_mean_{loss}_deviance", None)
    )
    assert named.alpha_ == default.alpha_


@pytest.mark.parametrize("loss", ["poisson", "tweedie"])
@pytest.mark.parametrize("scoring", ["r2", "neg_mean_absolute_error", "neg_mean_poisson_deviance"])
def test_a_cell_that_overflows_is_the_worst(scoring, loss):
    far = X.copy()
    far[7, 0] = 9999
    model = poisson(loss=loss, scoring=scoring).fit(far, COUNTS)
    assert model.scores_[-1, 0] < -1e300
    assert np.isfinite(model.scores_[model.alphas_ == model.alpha_]).all()


def test_a_vanishing_prediction_of_a_zero_costs_nothing():
    far = X.copy()
    far[COUNTS.argmin(), 1] = 9999
    scorer = make_scorer(mean_poisson_deviance, greater_is_better=False)
    model = poisson(scoring=scorer).fit(far, COUNTS)
    np.testing.assert_allclose(model.scores_, -model.mse_path_)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_error_names_its_fold(n_jobs):
    def scorer(model, X, y):
        if (first == X).all(axis=1).any():
            raise ValueError("No score.")
        return 0.0

    first = X[100]
    with pytest.raises(ValueError, match=r"No score\. Raised in fold 2 of cv"):
        poisson(scoring=scorer, n_jobs=n_jobs).fit(X, COUNTS)


@pytest.mark.parametrize("loss", ["poisson", "tweedie"])
def test_a_fold_that_trains_on_zeros_is_skipped(loss):
    y, splits = COUNTS * IS_LATE, list(TimeSeriesSplit().split(X))
    with pytest.warns(UserWarning, match="Skipping fold 0 of cv.* y is zero") as caught:
        model = poisson(loss=loss, cv=TimeSeriesSplit()).fit(X, y)
    assert caught[0].filename == __file__
    expected = poisson(loss=loss, cv=splits[1:]).fit(X, y)
    assert model.alpha_ == expected.alpha_
    assert np.isnan(model.mse_path_[:, 0]).all()
    np.testing.assert_array_equal(model.mse_path_[:, 1:], expected.mse_path_)


@pytest.mark.parametrize("model", SEARCHES.values(), ids=SEARCHES)
def test_a_fold_that_trains_on_no_weight_is_skipped(model):
    splits = list(TimeSeriesSplit().split(X))
    with pytest.warns(UserWarning, match="Skipping fold 0 of cv.* sample_weight is zero"):
        ours = clone(model).set_params(cv=splits).fit(X, LABELS, IS_LATE)
    expected = clone(model).set_params(cv=splits[1:]).fit(X, LABELS, IS_LATE)
    np.testing.assert_array_equal(ours.coef_, expected.coef_)


def test_no_fold_can_be_fitted():
    with pytest.raises(ValueError, match="No fold of cv can be fitted: in each, y is zero"):
        poisson(cv=TimeSeriesSplit()).fit(X, np.arange(200) == 199)
    with pytest.raises(ValueError, match=r"all of y is zero\.$"):
        poisson(alphas=[1.0]).fit(X, np.zeros(200))


@pytest.mark.parametrize("model", SEARCHES.values(), ids=SEARCHES)
def test_weights_that_nothing_requests_still_weigh_the_fits(model):
    weights = np.linspace(0.1, 3, 200)
    expected = clone(model).fit(X, LABELS, weights)
    with sklearn.config_context(enable_metadata_routing=True):
        model = clone(model).set_fit_request(sample_weight=False)
        np.testing.assert_array_equal(model.fit(X, LABELS, weights).coef_, expected.coef_)
        with pytest.raises(TypeError, match="unexpected argument"):
            model.fit(X, LABELS, weights, stray=weights)
