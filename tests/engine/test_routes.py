"""Every route of solver="auto" reaches the optimum, proves no more than is true, and is named."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import datasets, linear_model
from sklearn.base import clone
from sklearn.linear_model import Ridge

from sagakit import (
    SAGALasso,
    SAGALassoCV,
    SAGALogisticRegression,
    SAGARegressor,
    SAGARidge,
    regularization_path,
)
from sagakit._algorithms import least_squares
from sagakit._engine import Stage, planned_by
from sagakit._engine.path import ExactPath
from sagakit._engine.working_set import WorkingSet
from tests.plans import preceded_by
from tests.problems import Objective, assert_optimal, base_data, reference_fit

pytestmark = pytest.mark.filterwarnings("error")
B, WIDE = base_data(), base_data(40, 600)
DIABETES = datasets.load_diabetes(return_X_y=True)


def text(n_rows, n_columns, n_classes):
    rng = np.random.default_rng(0)
    columns = (n_columns * rng.random(n_rows * 12) ** 2).astype(int)
    rows = np.repeat(np.arange(n_rows), 12)
    X = sparse.csr_array((rng.random(len(rows)) / 2, (rows, columns)), shape=(n_rows, n_columns))
    scores = X @ rng.normal(size=(n_columns, n_classes))
    return X, scores.argmax(axis=1), scores[:, 0]


def model_and_target(loss, data, strength, l1_ratio, **parameters):
    if loss in ("logistic", "softmax"):
        model = SAGALogisticRegression(
            C=1 / strength / len(data.X), l1_ratio=l1_ratio, **parameters
        )
        return model, data.labels if loss == "logistic" else data.three_labels
    model = SAGARegressor(strength, l1_ratio=l1_ratio, loss=loss, **parameters)
    return model, data.counts if loss == "poisson" else data.target


@pytest.mark.parametrize(
    ("model", "X", "y", "method"),
    [
        (SAGARidge(), B.X, B.target, "cholesky"),
        (SAGARidge(), WIDE.X, WIDE.target, "cholesky"),
        (SAGALasso(0.1), B.X, B.target, "active_set"),
        (SAGALasso(0.5), WIDE.X, WIDE.target, "active_set"),
        (SAGALogisticRegression(), B.X, B.three_labels, "newton"),
        (SAGALogisticRegression(), WIDE.X, WIDE.labels, "newton"),
        (SAGARidge(sampling="shuffle"), B.X, B.target, "svrg"),
        (SAGARidge(step_size=0.01), B.X, B.target, "saga"),
        (SAGARidge(solver="sarah"), B.X, B.target, "sarah"),
    ],
)
def test_the_method_that_ran_is_named(model, X, y, method):
    assert assert_optimal(clone(model).set_params(random_state=0), X, y).solver_ == method


@pytest.mark.parametrize("loss", ["squared_error", "poisson", "logistic", "softmax"])
@given(
    seed=st.integers(0, 1000),
    shape=st.sampled_from([(60, 4), (25, 120)]),
    l1_ratio=st.sampled_from([0, 0.5, 1]),
    tol=st.sampled_from([1e-2, 1e-6]),
    flags=st.tuples(*[st.booleans()] * 5),
)
def test_the_gap_is_never_below_the_error(loss, seed, shape, l1_ratio, tol, flags):
    is_sparse, is_weighted, has_factors, positive, fit_intercept = flags
    rng, data = np.random.default_rng(seed), base_data(*shape, seed)
    X = (data.X + rng.normal(size=(shape[0], 1)) + 2) * 10 ** rng.uniform(-1, 1, shape[1])
    factors = rng.choice([0.5, 1, 3, np.inf], shape[1]) if has_factors else None
    options = {"positive": positive, "fit_intercept": fit_intercept, "penalty_factor": factors}
    model, y = model_and_target(loss, data, 0.03, l1_ratio, tol=tol, random_state=0, **options)
    weights = rng.uniform(0.1, 3, len(y)) if is_weighted else None
    model.fit(sparse.csr_array(X) if is_sparse else X, y, sample_weight=weights)
    objective = Objective(model, X, y, weights)
    assert 1 - objective.minimum(near=model) / objective.at(model) <= model.dual_gap_ + 1e-13
    assert model.dual_gap_ <= tol


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("l1_ratio", [0.5, 1])
@pytest.mark.parametrize("loss", ["squared_error", "poisson", "logistic", "softmax"])
def test_a_path_on_a_growing_set_of_columns_is_optimal_throughout(loss, l1_ratio, form):
    model, y = model_and_target(loss, WIDE, 1, l1_ratio)
    X, weights = WIDE.X + WIDE.X[:, :1], np.linspace(0.5, 2, len(y))
    with planned_by(preceded_by(Stage(ExactPath, WorkingSet))):
        path = regularization_path(model, form(X), y, values=25, eps=0.03, sample_weight=weights)
    for value, coef, intercept in zip(path.param_values, path.coefs, path.intercepts, strict=True):
        model.set_params(**{path.param_name: value})
        model.coef_, model.intercept_ = coef, intercept
        assert Objective(model, X, y, weights).violation(model) < 1e-7


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("data", [B, WIDE], ids=["tall", "wide"])
@pytest.mark.parametrize("model", [SAGARidge(), SAGARidge([1, 50, 1]), SAGALasso(0.3)], ids=str)
def test_targets_solved_together_are_each_optimal(model, data, form):
    Y = np.c_[data.target + 1e6, data.counts, np.full(len(data.X), 2.0)]
    weights, factors = np.linspace(0, 2, len(Y)), np.linspace(0.5, 2, data.X.shape[1])
    model = clone(model).set_params(penalty_factor=factors).fit(form(data.X), Y, weights)
    for target, alpha in enumerate(np.broadcast_to(model.alpha, 3)):
        single = clone(model).set_params(alpha=alpha)
        single.coef_, single.intercept_ = model.coef_[target], model.intercept_[target]
        assert Objective(single, data.X, Y[:, target], weights).violation(single) < 1e-8


@pytest.mark.usefixtures("both_routes")
@pytest.mark.parametrize(
    ("model", "X", "y"),
    [
        (SAGARidge(), *DIABETES),
        (SAGALasso(0.1), *DIABETES),
        (SAGALogisticRegression(), *datasets.load_breast_cancer(return_X_y=True)),
        (SAGALogisticRegression(), *datasets.load_wine(return_X_y=True)),
        (SAGARegressor(loss="poisson"), B.X, B.counts),
    ],
)
def test_a_default_fit_has_the_digits_of_a_direct_solver(model, X, y):
    expected = reference_fit(model, X, y).coef_
    assert_allclose(clone(model).fit(X, y).coef_, expected, atol=1e-7 * abs(expected).max())


def test_cross_validation_chooses_the_exact_alpha():
    assert SAGALassoCV().fit(*DIABETES).alpha_ == pytest.approx(0.003753767, abs=1e-9)


@pytest.mark.parametrize("alpha", [0, 1e-16])
@pytest.mark.parametrize("kind", ["wide", "repeated", "one-hot"])
def test_of_many_minima_the_least_norm_is_taken(kind, alpha):
    X, y = datasets.make_regression(50, 100, noise=1, random_state=0)
    if kind == "repeated":
        X = np.c_[X[:, :5], 100 * X[:, 0], X[:, 1] + X[:, 2]]
    elif kind == "one-hot":
        X = np.c_[X[:, :3], np.eye(4)[np.arange(50) % 7 % 4]]
    expected = np.linalg.pinv(X - X.mean(axis=0), 1e-10) @ (y - y.mean())
    assert_allclose(SAGARidge(alpha).fit(X, y).coef_, expected, atol=1e-7 * abs(expected).max())


@pytest.mark.usefixtures("both_routes")
def test_unpenalised_classes_sum_to_zero():
    model = SAGALogisticRegression(C=np.inf, random_state=0).fit(B.X, B.three_labels)
    assert abs(model.coef_.sum(axis=0)).max() < 1e-12


@pytest.mark.usefixtures("no_exact_route")
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("loss", ["squared_error", "huber", "logistic", "softmax"])
def test_dual_coordinate_ascent_from_a_warm_start(loss, fit_intercept):
    X, labels, target = text(2100, 20_000, 4 if loss == "softmax" else 2)
    if loss in ("logistic", "softmax"):
        model, y = SAGALogisticRegression(), labels
    else:
        model, y = SAGARegressor(1e-3, loss=loss), target
    model.set_params(fit_intercept=fit_intercept, random_state=0, warm_start=True)
    weights = np.linspace(0.2, 2, len(y))
    expected = clone(model).set_params(solver="svrg", tol=1e-9).fit(X, y, weights)
    model.set_params(tol=1e-2).fit(X, y, weights).set_params(tol=1e-6).fit(X, y, weights)
    assert model.solver_ == "sdca"
    assert model.history_["objective"][-1] == pytest.approx(
        expected.history_["objective"][-1], 1e-6
    )


@pytest.mark.parametrize("form", [np.asarray, np.float32, np.asfortranarray])
@pytest.mark.parametrize("shape", [(700, 40, 25), (9000, 110, 8)], ids=["kronecker", "by-class"])
def test_lbfgs_with_each_preconditioner(shape, form):
    (n, d, k), rng = shape, np.random.default_rng(0)
    X = rng.normal(size=(n, d)) + rng.normal(size=(n, 1))
    y = (X @ rng.normal(size=(d, k)) / 4 + rng.gumbel(size=(n, k))).argmax(axis=1)
    X = form((X + 1) * np.logspace(-1, 2, d))
    X[:, 3] = 7
    weights = np.linspace(0.2, 2, n)
    model = SAGALogisticRegression(random_state=0).fit(X, y, weights)
    assert model.solver_ == "quasi_newton"
    assert Objective(model, X, y, weights).violation(model) < 1e-5


@pytest.mark.parametrize("seed", range(2))
def test_a_large_softmax_on_heavy_tails_converges(seed):
    (n, d, k), rng = (2000, 110, 20), np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    y = (X @ rng.normal(size=(d, k)) / 3 + rng.gumbel(size=(n, k))).argmax(axis=1)
    X, weights = np.exp(2 * X), rng.lognormal(0, 2, n)
    model = SAGALogisticRegression(C=0.05, max_iter=150, random_state=0).fit(X, y, weights)
    assert (model.solver_, model.converged_) == ("quasi_newton", True)
    assert Objective(model, X, y, weights).violation(model) < 1e-3


def test_lbfgs_rescues_conjugate_gradients():
    (n, d, k), rng = (700, 70, 32), np.random.default_rng(1)
    X = rng.normal(size=(n, d))
    y = (X @ rng.normal(size=(d, k)) / 3 + rng.gumbel(size=(n, k))).argmax(axis=1)
    X += np.logspace(0, 4, d)  # with no intercept, nothing centres these
    model = SAGALogisticRegression(fit_intercept=False, random_state=0).fit(X, y)
    assert (model.solver_, model.converged_) == ("quasi_newton", True)
    assert Objective(model, X, y).violation(model) < 1e-3


def test_a_weak_penalty_on_wide_data_stays_on_the_exact_route():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2500)) + rng.normal(size=(200, 3)) @ rng.normal(size=(3, 2500))
    y = rng.gamma(2, np.exp(X[:, :50].mean(axis=1)))
    model = SAGARegressor(2e-4, l1_ratio=0.5, loss="gamma", max_iter=30, random_state=0).fit(X, y)
    assert (model.solver_, model.converged_) == ("newton", True)
    assert Objective(model, X, y).violation(model) < 1e-5


def test_a_data_frame_is_read_in_place():
    data = base_data(40_000, 60)
    frame = pd.DataFrame(np.asfortranarray(data.X))
    expected = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12)
    tracemalloc.start()
    model = SAGALogisticRegression().fit(frame, data.labels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.X.nbytes / 2
    assert_allclose(model.coef_, expected.fit(data.X, data.labels).coef_, atol=1e-7)


@pytest.mark.parametrize("tol", [1e-4, 1e-6], ids=["unpolished", "polished"])
@pytest.mark.parametrize("seed", range(12))
def test_an_exact_fit_has_a_gap_of_rounding(seed, tol):
    X = np.round(10 * base_data(50, 4, seed).X)
    model = SAGARegressor(0, tol=tol, random_state=seed)
    model.fit(np.c_[X, X[:, : seed % 2]], X[:, 0] - X[:, 1])
    assert 0 <= model.dual_gap_ < 1e-14


@pytest.mark.parametrize("spread", [0, 7], ids=["rough will do", "rough will not"])
def test_a_wide_ridge_is_exact_whatever_matrix_it_tries(spread, monkeypatch):
    monkeypatch.setattr(least_squares.base, "_PASSES_FOR_SINGLE", 0)
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 300)), rng.normal(size=40)
    X[:, :3] *= 10.0 ** (spread / 2)
    model = SAGARidge(0.1).fit(X, y)
    assert model.solver_ == "cholesky"
    expected = Ridge(0.1, solver="svd").fit(X, y).coef_
    np.testing.assert_allclose(model.coef_, expected, atol=1e-9)


def test_many_targets_need_no_centred_copy(monkeypatch):
    monkeypatch.setattr(least_squares.by_columns, "_NUMBERS_AT_ONCE", 10)
    rng = np.random.default_rng(0)
    X, Y = (
        sparse.random(90, 8, density=0.3, format="csr", random_state=0),
        rng.random((90, 20)) < 0.2,
    )
    expected = Ridge(solver="svd").fit(X.toarray(), Y)
    np.testing.assert_allclose(SAGARidge().fit(X, Y).predict(X), expected.predict(X), atol=1e-12)


@pytest.mark.parametrize("spread", [1, 1e-5], ids=["rough will do", "rough will not"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_tall_ridge_is_exact_whatever_matrix_it_tries(fit_intercept, spread, monkeypatch):
    monkeypatch.setattr(least_squares.base, "_PASSES_FOR_SINGLE", 0)
    rng = np.random.default_rng(0)
    X, weights = spread * rng.normal(size=(900, 30)) + rng.normal(size=(900, 1)), rng.random(900)
    X, Y = X * np.logspace(0, 3, 30) + 5, X[:, :2] + rng.normal(size=(900, 2)) + 3
    model = SAGARidge(1e-3, fit_intercept=fit_intercept).fit(X, Y, weights)
    expected = Ridge(1e-3, fit_intercept=fit_intercept, solver="svd").fit(X, Y, weights)
    assert_allclose(model.predict(X), expected.predict(X), atol=1e-7)
    assert model.dual_gap_.max() < 1e-10
