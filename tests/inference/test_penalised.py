"""Under a penalty the estimates are debiased, and the intervals cover the truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

from sagakit import (
    SAGAElasticNet,
    SAGALasso,
    SAGALassoCV,
    SAGALogisticRegression,
    SAGALogisticRegressionCV,
    SAGARegressor,
    SAGARegressorCV,
    SAGARidge,
)
from sagakit.inference import _information, summary
from tests.inference.cases import ERRORS, FRAME, NAMES, TARGETS, model_of, rows_of

pytestmark = pytest.mark.filterwarnings("error")


def chain(rng, n_rows, n_columns):
    X = rng.standard_normal((n_rows, n_columns + 1))
    return (X[:, 1:] + 0.6 * X[:, :-1]) / np.hypot(1, 0.6)


def sparse_truth(n_columns, size=1.0):
    return np.r_[size * np.tile([1, 0, 0, -0.7, 0], 2), np.zeros(n_columns - 10)]


def lasso(rng):
    X, truth = chain(rng, 120, 240), sparse_truth(240)
    return SAGALassoCV(alphas=12, eps=0.03, cv=3), X, X @ truth + rng.normal(size=120), truth


def logistic(rng):
    X, truth = chain(rng, 500, 50), sparse_truth(50)
    model = SAGALogisticRegressionCV(Cs=[0.05, 0.1, 0.2, 0.4], l1_ratios=[1], cv=3)
    return model.set_params(scoring="neg_log_loss"), X, X @ truth > rng.logistic(size=500), truth


def poisson(rng):
    towns, effects = rng.integers(100, size=1000), rng.normal(0, 0.5, 100)
    X, truth = chain(rng, 1000, 10) + effects[towns, None], sparse_truth(10, 0.2)
    model = SAGARegressorCV(loss="poisson", l1_ratio=0, alphas=[0.03, 0.01, 0.003], cv=3)
    frame = pd.DataFrame(X).assign(town=[f"T{town}" for town in towns])
    return model, frame, rng.poisson(np.exp(X @ truth + effects[towns])), truth


@pytest.mark.parametrize("setting", [lasso, logistic, poisson])
def test_coverage(setting):
    """A small version of ``examples/benchmarks/interval_coverage.py``."""
    errors = []
    for seed in range(80):
        model, X, y, truth = setting(np.random.default_rng(seed))
        table = summary(model.set_params(random_state=0, n_jobs=1).fit(X, y), X, y, terms=range(10))
        errors.append((table.estimates - truth[:10]) / table.std_errors)
    for own in np.array(errors).T[truth[:10] == 0], np.array(errors).T[truth[:10] != 0]:
        assert 0.91 < np.mean(np.abs(own) < 1.96) < 0.98


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize(
    "model",
    [SAGARidge(50), SAGALasso(0.1), SAGAElasticNet(0.02, feature_groups="factors"), SAGALassoCV()],
)
def test_with_rows_enough_the_squared_loss_gives_least_squares(model, errors):
    y, rows = TARGETS["squared_error"], rows_of("squared_error")
    model = clone(model).set_params(standardize=True)
    found, expected = (
        summary(own.fit(FRAME, y, **rows), FRAME, y, **rows, **ERRORS[errors])
        for own in (model, SAGARegressor(0))
    )
    assert found.names.tolist() == NAMES
    assert_allclose(found.intervals, expected.intervals, rtol=1e-6)
    assert found.deviance > expected.deviance
    assert "debiased" in str(found)


@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("alpha", [1e-4, 1e3])
@pytest.mark.parametrize("loss", TARGETS)
def test_any_penalty_ends_near_the_unpenalised_estimates(loss, alpha, l1_ratio):
    y, rows = TARGETS[loss], rows_of(loss)
    found, expected = (
        summary(own.fit(FRAME, y, **rows), FRAME, y, **rows)
        for own in (model_of(loss, alpha, l1_ratio=l1_ratio, standardize=True), model_of(loss))
    )
    assert np.abs((found.estimates - expected.estimates) / expected.std_errors).max() < 1
    assert_allclose(found.std_errors, expected.std_errors, rtol=0.25)


def wide(loss, n_rows=150, n_columns=200):
    rng = np.random.default_rng(0)
    X, truth = chain(rng, n_rows, n_columns), sparse_truth(n_columns, 0.5)
    z = X @ truth
    if loss == "softmax":
        return X, np.argmax(np.c_[0 * z, z, -z] + rng.gumbel(size=(n_rows, 3)), axis=1), truth
    y = {"poisson": rng.poisson(np.exp(z)), "gamma": rng.gamma(4, np.exp(z) / 4)}
    return X, y.get(loss, z + rng.normal(0, 0.5, n_rows)), truth


@pytest.mark.parametrize(
    ("loss", "options"),
    [
        ("squared_error", {"l1_ratio": 1}),
        ("squared_error", {"l1_ratio": 0, "alpha": 1.0}),
        ("squared_error", {"l1_ratio": 1, "feature_groups": np.arange(200) // 2}),
        ("squared_error", {"l1_ratio": 0.8, "penalty_factor": {0: 0, 50: 0}}),
        ("huber", {"l1_ratio": 1}),
        ("poisson", {"l1_ratio": 1, "alpha": 0.15}),
        ("gamma", {"l1_ratio": 1}),
        ("softmax", {"l1_ratio": 1, "alpha": 0.02}),
    ],
)
def test_wide_data_with_and_without_a_matrix(loss, options, monkeypatch):
    X, y, truth = wide(loss)
    model, truth = model_of(loss, **{"alpha": 0.07} | options).fit(X, y), truth[:5]
    table = summary(model, X, y, terms=range(5))
    truth = np.r_[truth, -truth] if loss == "softmax" else truth
    assert np.abs((table.estimates - truth) / table.std_errors).max() < 3.5
    assert table.std_errors.max() < (0.45 if loss == "softmax" else 0.15)
    assert "few are large" in " ".join(str(table).split())
    monkeypatch.setattr(_information, "LARGEST_MATRIX", 3)
    monkeypatch.setattr(_information, "LARGEST_EXACT", 3)
    other = summary(model, sparse.csr_array(X), y, terms=range(5))
    assert_allclose(other.intervals, table.intervals, atol=2e-3)


def test_a_factor_among_many_columns_gives_contrasts_on_dask_too():
    X, y, _ = wide("squared_error")
    frame = pd.DataFrame(X).rename(columns=str).assign(kind=np.tile([*"abc"], 50))
    y = y + np.tile([5, 6, 5], 50)
    model, terms = SAGALasso(0.07).fit(frame, y), ["intercept", "kind"]
    table = summary(model, frame, y, terms=terms)
    assert table.names.tolist() == ["intercept", "kind[b]", "kind[c]"]
    assert np.abs((table.estimates - [5, 1, 0]) / table.std_errors).max() < 3
    lazy = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)
    assert_allclose(summary(model, lazy, y, terms=terms).intervals, table.intervals, atol=1e-6)


def test_a_copy_of_a_column_is_marked_on_wide_data():
    X, y, _ = wide("squared_error")
    X[:, 7] = 2 * X[:, 0]
    with pytest.warns(UserWarning, match="'x0', 'x7': the other columns determine"):
        table = summary(SAGALasso(0.07).fit(X, y), X, y, terms=[0, 3, 7])
    assert np.isnan(table.estimates).tolist() == [True, False, True]


def test_the_legacy_attributes_of_a_search():
    y, options = TARGETS["softmax"], {"standardize": True, "random_state": 0}
    search = SAGALogisticRegressionCV(Cs=[0.3], cv=2, use_legacy_attributes=True, **options)
    found, expected = (
        summary(own.fit(FRAME, y), FRAME, y)
        for own in (search, SAGALogisticRegression(C=0.3, **options))
    )
    assert_allclose(found.intervals, expected.intervals, rtol=1e-5)
