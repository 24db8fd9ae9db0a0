"""Laws that hold for any shape, scale, weights, penalty and storage format."""

from typing import NamedTuple

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import BaseEstimator, clone

from sagakit import SAGALogisticRegression, SAGARegressor
from tests.problems import Objective, assert_optimal, fit_quietly, optimum

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


class Case(NamedTuple):
    model: BaseEstimator
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray

    def __repr__(self):
        return f"Case({self.model!r}, X of shape {self.X.shape})"

    @property
    def objective(self):
        return Objective(*self)


@st.composite
def cases(draw):
    n, d = draw(st.integers(6, 60)), draw(st.integers(1, 12))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    X = rng.standard_normal((n, d)) + draw(st.sampled_from([0, 0, 10]))
    X *= rng.random((n, d)) < draw(st.sampled_from([1, 0.3]))
    signal = (X - X.mean(axis=0)) @ rng.standard_normal(d) + rng.standard_normal(n)
    X *= 10 ** (draw(st.sampled_from([0, 1, 2])) * rng.uniform(-1, 1, d))
    weights = rng.integers(0, 5, n) if draw(st.booleans()) else np.ones(n, dtype=int)
    weights[:3] = np.maximum(weights[:3], 1)

    strength = 10.0 ** draw(st.integers(-3, 0))
    loss = draw(st.sampled_from(["squared_error", "huber", "poisson", "logistic", "softmax"]))
    if loss in ("logistic", "softmax"):
        cuts = [0] if loss == "logistic" else [-0.5, 0.5]
        y = np.digitize(signal, cuts)
        y[:3] = np.arange(3) % (len(cuts) + 1)
        model = SAGALogisticRegression(C=1 / (n * strength))
    else:
        y = signal if loss != "poisson" else rng.poisson(3 * np.exp(np.tanh(signal))) + 0.5
        model = SAGARegressor(strength, loss=loss)
    model.set_params(
        l1_ratio=draw(st.sampled_from([0, 0.5, 1])),
        solver=draw(st.sampled_from(["saga", "sag", "svrg"])),
        fit_intercept=draw(st.booleans()),
        positive=draw(st.sampled_from([False, False, True])),
        penalty_factor=rng.choice([0.1, 1, 5, np.inf], d) if draw(st.booleans()) else None,
        random_state=0,
    )
    return Case(model, X, y, weights)


forms = st.sampled_from([np.array, np.asfortranarray, sparse.csr_array, sparse.csc_matrix])


@given(cases(), forms)
def test_the_default_fit_is_within_tol(case, form):
    assert_optimal(case.model, form(case.X), case.y, case.weights)


@given(cases(), forms)
def test_the_optimality_conditions_hold(case, form):
    model = case.model.set_params(tol=1e-12, max_iter=10_000)
    model.fit(form(case.X), case.y, case.weights)
    assert case.objective.violation(model) < 1e-4


@given(cases(), forms, st.integers(1, 5), st.booleans())
def test_the_gap_bounds_the_true_error_all_the_way(case, form, epochs, numeric_step):
    model = case.model.set_params(max_iter=epochs)
    if numeric_step:
        model.set_params(step_size=model.safe_step_size(case.X, case.y, case.weights))
    fit_quietly(model, form(case.X), case.y, case.weights)
    values = np.r_[model.history_["objective"], case.objective.at(model)]
    gaps = np.r_[model.history_["dual_gap"], model.dual_gap_]
    assert np.all(values - optimum(*case) <= (gaps + 1e-10) * values)


@given(cases())
def test_sparse_equals_dense(case):
    dense, compressed = (
        clone(case.model).fit(form(case.X), case.y, case.weights)
        for form in (np.array, sparse.csr_array)
    )
    assert case.objective.at(compressed) == pytest.approx(case.objective.at(dense), rel=1e-6)


@given(cases())
def test_sparse_equals_dense_step_for_step_under_a_numeric_step(case):
    step = case.model.safe_step_size(case.X, case.y, case.weights)
    model = case.model.set_params(step_size=step, max_iter=3, tol=0)
    dense, compressed = (
        fit_quietly(clone(model), form(case.X), case.y, case.weights).coef_
        for form in (np.array, sparse.csr_array)
    )
    np.testing.assert_allclose(compressed, dense, rtol=1e-7, atol=1e-12)


@given(cases(), forms)
def test_weights_equal_repeated_rows(case, form):
    weighted = clone(case.model).fit(form(case.X), case.y, case.weights)
    rows = np.arange(len(case.y)).repeat(case.weights)
    repeated = clone(case.model).fit(form(case.X[rows]), case.y[rows])
    assert case.objective.at(weighted) == pytest.approx(case.objective.at(repeated), rel=1e-6)


@given(cases(), forms, st.sampled_from([np.float32, np.float64]))
def test_inputs_are_unchanged(case, form, dtype):
    data = form(case.X.astype(dtype)), case.y.astype(float), case.weights.astype(float)
    before = joblib.hash((data, case.model.set_params(max_iter=5).get_params()))
    fit_quietly(case.model, *data).predict(data[0])
    assert joblib.hash((data, case.model.get_params())) == before
