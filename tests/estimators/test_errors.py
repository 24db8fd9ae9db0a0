"""Bad parameters and bad data are refused with their cause, and change nothing."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from sagakit import (
    SAGALasso,
    SAGALassoCV,
    SAGALinearSVC,
    SAGALogisticRegression,
    SAGALogisticRegressionCV,
    SAGARegressor,
    SAGARegressorCV,
    SAGARidge,
)
from sagakit._problem import problem, working_memory
from tests.problems import base_data, fit_quietly

B = base_data()
N = len(B.X)
ESTIMATORS = [
    SAGARegressor(),
    SAGALasso(),
    SAGARidge(),
    SAGALogisticRegression(),
    SAGALinearSVC(),
    SAGALassoCV(alphas=2, cv=2),
    SAGARegressorCV(alphas=2, cv=2),
    SAGALogisticRegressionCV(Cs=2, cv=2),
]
each_estimator = pytest.mark.parametrize("model", ESTIMATORS, ids=lambda m: type(m).__name__)
BAD_VALUES = {
    "dispersion": [0, -1, np.inf, None],
    "alpha": [-1, np.nan, np.inf, "1", None, [1.0, 2.0]],
    "C": [0, -1, np.nan, None, 1e-320],
    "l1_ratio": [-0.1, 1.1, np.nan, "half", [0.5, 2]],
    "penalty": ["l3", "none", 1, ["l1"]],
    "loss": ["squared", None],
    "epsilon": [0, np.inf],
    "quantile": [0, 1, np.nan, None, [0.1, 0.9]],
    "multi_class": ["crammer_singer", None],
    "class_weight": ["even", [1, 2], {0: -1}, {0: np.nan}, {0: 0, 1: 0}, {0: 1, 7: 2}],
    "solver": ["bfgs", None, 3],
    "step_size": [0, -1.0, np.inf, np.nan, "fast", None],
    "sampling": ["random", None],
    "tol": [-1, np.nan, None],
    "max_iter": [-1, 2.5, "many"],
    "fit_intercept": ["yes", None],
    "positive": [1.5],
    "warm_start": ["no"],
    "penalty_factor": [[1, 1], [1, 1, -1, 1, 1], [np.nan] * 5, "ones", 1.0, np.ones((5, 1))],
    "random_state": ["seed", -1, 0.5],
    "verbose": [-1, "loud"],
    "n_jobs": [0, 1.5],
    "alphas": [0, [], [-1.0], [[1.0]], None, 0.5, [np.inf]],
    "eps": [0, 2, None],
    "Cs": [0, [], [0.0], [np.nan], 1.5],
    "l1_ratios": [0.5, [], [2.0]],
    "scoring": ["goodness", ["accuracy"]],
    "power": [0, 0.9, 2.1, None],
    "standardize": ["yes"],
    "select": ["min", None],
    "bounds": [0, (1, 0), (np.nan, 1), ([0, 0], 1), (np.inf, None), ("low", 1), (0, 1, 2)],
    "feature_groups": [[0, 1], 3, [0, 0, 1, 1, np.nan], [0, "a", None, 1, 1]],
    "joint_outputs": ["yes"],
    "categorical_features": ["all", 3, [7], ["town"], [True, False]],
    "missing": ["mean", None],
    "offset_column": [7, "exposure", [0]],
    "refit": ["yes"],
    "alpha_per_target": ["yes"],
    "store_paths": ["no"],
    "cv": ["five", []],
    "use_legacy_attributes": ["yes", None],
}
WITH_NO_EFFECT = {"copy_X", "precompute", "selection", "dual", "intercept_scaling"}


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (model, name)
        for model in ESTIMATORS
        for name in sorted(model.get_params().keys() - WITH_NO_EFFECT)
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_bad_parameter(model, name):
    for value in BAD_VALUES[name]:
        bad = clone(model).set_params(**{name: value})
        with pytest.raises(ValueError, match=name):
            bad.fit(B.X, B.labels)
        with pytest.raises(NotFittedError):
            check_is_fitted(bad)


def test_an_unknown_solver_gets_the_list_of_ours():
    with pytest.raises(ValueError, match=r"saga.*svrg.*dual_averaging"):
        SAGALogisticRegression(solver="bfgs").fit(B.X, B.labels)


@each_estimator
@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (np.r_[-1.0, np.ones(N - 1)], "negative"),
        (np.r_[np.nan, np.ones(N - 1)], "NaN"),
        (np.r_[np.inf, np.ones(N - 1)], "infinity"),
        (np.zeros(N), "zero"),
        (np.full(N, 1e308), "too large"),
        (np.ones(N - 1), "has 199"),
        (np.ones((N, 1)), "1-D"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_weights(model, weights, cause):
    with pytest.raises(ValueError, match=f"sample_weight.*{cause}"):
        clone(model).fit(B.X, B.labels, sample_weight=weights)


@each_estimator
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.csc_matrix])
@pytest.mark.parametrize(
    ("value", "cause"),
    [(np.nan, "NaN, in column 3"), (-np.inf, "infinity.*column 3"), (1e300, "large")],
)
def test_bad_value_in_x(model, form, value, cause):
    X = B.X.copy()
    X[17, 3] = value
    with pytest.raises(ValueError, match=cause):
        clone(model).fit(form(X), B.labels)
    if not np.isfinite(value):
        with pytest.raises(ValueError, match=cause):
            clone(model).fit(B.X, B.labels).sparsify().predict(form(X))


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (sparse.csr_array((N, 0)), "one feature"),
        (sparse.csr_array(B.X.astype(complex)), "Complex"),
        (B.X[:, 0], "2D"),
        (B.X[:, :, None], "dim 3"),
    ],
    ids=["no-columns", "complex", "vector", "cube"],
)
def test_bad_shape_or_type_of_x(X, cause):
    with pytest.raises(ValueError, match=cause):
        SAGARidge().fit(X, B.target)


@pytest.mark.parametrize(
    ("model", "y", "cause"),
    [
        (SAGARidge(), B.target * 1e300, "large"),
        (SAGARidge(), np.r_[np.nan, B.target[1:]], "NaN"),
        (SAGARidge(), ["a"] * N, "string"),
        (SAGARidge(), B.target[1:], "inconsistent"),
        (SAGARegressor(loss="poisson"), B.counts - 1, "negative"),
        (SAGARegressor(loss="poisson"), np.zeros(N), "zero"),
        (SAGALogisticRegression(), np.ones(N), "one class"),
        (SAGALogisticRegression(), B.target, "continuous"),
        (SAGALogisticRegression(), np.r_[0.5, B.labels[1:]], "continuous"),
        (SAGALogisticRegression(), np.r_[np.nan, B.labels[1:]], "NaN"),
        (SAGALogisticRegression(), np.r_[np.inf, B.labels[1:]], "infinity"),
        (SAGALogisticRegression(), [None, "a"] + ["b"] * (N - 2), "missing"),
        (SAGALogisticRegression(), np.c_[B.labels, B.counts + 2], "0/1 column"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_y(model, y, cause):
    with pytest.raises(ValueError, match=cause):
        model.fit(B.X, y)


def test_a_state_too_large_for_memory():
    # The gradient table, of rows times classes, would take 4 TB.
    n_samples = 1_000_000
    with pytest.raises(MemoryError, match=r"need.*\d"):
        SAGALogisticRegression().fit(np.ones((n_samples, 1)), np.arange(n_samples) // 2)


@pytest.mark.parametrize(
    "options", [{}, {"l1_ratio": 1}, {"C": np.inf}, {"solver": "sag"}, {"step_size": 0.01}], ids=str
)
def test_the_memory_guard_is_a_bound_for_a_softmax(options, monkeypatch):
    claims = []
    monkeypatch.setattr(problem, "require_memory", lambda n_bytes, _: claims.append(n_bytes))
    monkeypatch.setattr(working_memory, "_MOST_FOR_MATRICES", 2**20)
    X = np.random.default_rng(0).standard_normal((8000, 2))
    tracemalloc.start()
    try:
        fit_quietly(SAGALogisticRegression(max_iter=6, **options), X, np.arange(8000) % 40)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= max(claims) <= 3 * peak


@each_estimator
def test_a_failed_fit_keeps_the_earlier_one(model):
    model = clone(model).fit(B.X, B.labels)
    before = dict(vars(model))
    with pytest.raises(ValueError, match="NaN"):
        model.fit(np.full((N, 2), np.nan), B.three_labels)
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())
