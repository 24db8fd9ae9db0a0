"""The routes for too many columns for a matrix: Newton steps by products, and blocks of targets."""

import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge

from sagakit import SAGALasso, SAGALogisticRegression, SAGARegressor, SAGARidge, regularization_path
from sagakit._algorithms import Newton, SingleRowSteps
from sagakit._algorithms.hessians import IMPLICIT
from sagakit._engine import Stage, joint_targets, planned_by
from sagakit._engine.joint_targets import JointTargets
from sagakit._input import used_columns
from tests.plans import loop_with, preceded_by
from tests.problems import Objective, base_data

pytestmark = pytest.mark.filterwarnings("error")
without_a_matrix = loop_with(Stage(SingleRowSteps), *(Stage(Newton, kind) for kind in IMPLICIT))


def word_counts(n_rows, n_columns, n_outputs, seed=0):
    """Documents of very different lengths, a few of which come twice with other labels."""
    rng = np.random.default_rng(seed)
    rows = np.repeat(np.arange(n_rows), 3 + np.exp(rng.normal(3, 1.2, n_rows)).astype(int))
    columns = (n_columns * rng.random(len(rows)) ** 4).astype(int)
    X = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(n_rows, n_columns))
    X = X[np.r_[: n_rows - 20, :20]]
    scores = X @ rng.normal(size=(n_columns, n_outputs)) / np.sqrt(X.sum(axis=1))[:, None]
    return X, scores - scores.mean(axis=0) + rng.gumbel(size=scores.shape)


@pytest.mark.parametrize("loss", ["squared_error", "poisson", "logistic", "softmax"])
@given(
    seed=st.integers(0, 1000),
    shape=st.sampled_from([(60, 4), (25, 120)]),
    l1_ratio=st.sampled_from([0, 0.5, 1]),
    limits=st.sampled_from([{}, {}, {"positive": True}, {"bounds": (-0.02, 0.1)}]),
    flags=st.tuples(*[st.booleans()] * 3),
)
def test_they_reach_the_optimum_and_prove_no_more_than_is_true(
    loss, seed, shape, l1_ratio, limits, flags
):
    is_weighted, has_factors, fit_intercept = flags
    rng, data = np.random.default_rng(seed), base_data(*shape, seed)
    X = np.where(rng.random(shape) < 0.4, data.X + 1, 0) * 10 ** rng.uniform(-1, 1, shape[1])
    X[:, 0] += 50
    X[:, 1] = X[:, 2]
    factors = np.r_[0, rng.choice([0.5, 1, np.inf], shape[1] - 1)] if has_factors else None
    options = {"fit_intercept": fit_intercept, "penalty_factor": factors, "random_state": 0}
    if loss == "softmax":
        model, y = SAGALogisticRegression(C=1, **options), data.three_labels
    elif loss == "logistic":
        model, y = SAGALogisticRegression(C=1, l1_ratio=l1_ratio, **options, **limits), data.labels
    else:
        model = SAGARegressor(0.03, l1_ratio=l1_ratio, loss=loss, **options, **limits)
        y = data.counts if loss == "poisson" else data.target
    if has_factors and is_classifier(model):  # the unpenalised column must not separate a class
        assume(max(X[y == c, 0].min() for c in set(y)) < min(X[y == c, 0].max() for c in set(y)))
    weights = rng.uniform(0.1, 3, len(y)) if is_weighted else None
    with planned_by(without_a_matrix):
        model.fit(sparse.csr_array(X), y, sample_weight=weights)
    assert model.solver_ in ("newton_cg", "newton_cd", "none")
    objective = Objective(model, X, y, weights)
    assert 1 - objective.minimum(near=model) / objective.at(model) <= model.dual_gap_ + 1e-13
    assert model.dual_gap_ <= model.tol


@pytest.mark.usefixtures("no_exact_route")
@pytest.mark.parametrize(
    ("model", "n_outputs", "method"),
    [
        (SAGALogisticRegression(), 5, "newton_cg"),
        (SAGALogisticRegression(C=1000), 2, "newton_cg"),
        (SAGALogisticRegression(C=10, l1_ratio=1), 2, "newton_cd"),
        (SAGALasso(3e-4), 1, "newton_cd"),
    ],
)
def test_they_take_over_on_raw_counts(model, n_outputs, method):
    X, scores = word_counts(2500, 9000, n_outputs)
    y = scores.argmax(axis=1) if n_outputs > 1 else scores[:, 0]
    model = clone(model).set_params(random_state=0).fit(X, y)
    assert model.solver_ == method
    assert np.max(model.n_iter_) < 300
    assert (np.diff(model.history_["objective"]) <= 1e-12).all()
    assert Objective(model, X.toarray(), y).violation(model) < 1e-3
    assert_array_equal(clone(model).fit(X, y).coef_, model.coef_)


@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("max_iter", [1, 2, 7])
def test_they_keep_to_max_iter(max_iter, l1_ratio):
    X, scores = word_counts(300, 900, 2)
    model = SAGALogisticRegression(C=100, l1_ratio=l1_ratio, max_iter=max_iter)
    with planned_by(without_a_matrix), pytest.warns(UserWarning, match="did not converge"):
        model.fit(X, scores.argmax(axis=1))
    assert 1 <= model.n_iter_[0] <= max_iter


def test_they_follow_a_path():
    X, scores = word_counts(200, 500, 1)
    expected = regularization_path(SAGALasso(), X, scores[:, 0], values=12, eps=0.01)
    with planned_by(without_a_matrix):
        path = regularization_path(SAGALasso(tol=1e-10), X, scores[:, 0], values=12, eps=0.01)
    assert_allclose(X @ path.coefs.T, X @ expected.coefs.T, atol=1e-4)


def test_a_dominant_penalty_does_not_magnify_a_shift_of_all_classes():
    data, model = base_data(200, 3), SAGALogisticRegression(C=1e-30)
    expected = clone(model).fit(data.X, data.three_labels).coef_
    with planned_by(without_a_matrix):
        assert_allclose(model.fit(data.X, data.three_labels).coef_, expected, rtol=1e-2)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("form", ["wide", "tall", "dense", "float32"])
def test_a_block_of_targets_proves_each(form, fit_intercept, monkeypatch):
    monkeypatch.setattr(joint_targets, "_MOST_TARGETS", 4)
    monkeypatch.setattr(used_columns, "_NEGLIGIBLE_ENTRIES", np.inf)  # or X would be narrow
    X, Y = word_counts(*((2500, 2100) if form == "tall" else (150, 2100)), 7)
    X = sparse.csr_array(X / np.sqrt(X.power(2).sum(axis=1))[:, None])
    X = X.toarray() if form == "dense" else X.astype(np.float32) if form == "float32" else X
    Y = Y * np.logspace(-6, 6, 7) + [0, 0, 1e3, 0, 0, 0, 0]
    Y[:, 1] = 3 * fit_intercept
    weights = np.linspace(0.2, 2, len(Y))
    with planned_by(preceded_by(Stage(JointTargets))):
        model = SAGARidge(fit_intercept=fit_intercept, random_state=0).fit(X, Y, weights)
    assert list(np.bincount(model.history_["target"])[[0, 3, 6]]) == [2, 2, 2]  # none went alone
    dense = X.astype(float) if form == "dense" else X.toarray().astype(float)
    exact = Ridge(fit_intercept=fit_intercept, solver="cholesky").fit(dense, Y, weights)

    def values(fitted):
        coef = fitted.coef_.astype(float)
        return weights @ (dense @ coef.T + fitted.intercept_ - Y) ** 2 + (coef**2).sum(axis=1)

    assert (
        values(model) - values(exact) <= (model.dual_gap_ + 1e-10) * values(model) + 1e-20
    ).all()
    assert model.dual_gap_.max() <= model.tol


@pytest.mark.parametrize(
    ("scale", "shift", "dtype"),
    [(1, 0, float), (1, 1e6, float), (1, 9, np.float32), (30, 0, float)],
)
def test_a_softmax_on_few_rows_has_a_direct_solvers_digits(scale, shift, dtype):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 40)) + rng.normal(size=(200, 3)) @ rng.normal(size=(3, 40))
    y = (X[:, :12] + rng.gumbel(size=(200, 12))).argmax(axis=1)
    X, weights = (scale * X + shift).astype(dtype), rng.uniform(0.1, 3, 200)
    with planned_by(without_a_matrix):
        model = SAGALogisticRegression(random_state=0).fit(X, y, sample_weight=weights)
    exact = LogisticRegression(solver="newton-cholesky", tol=1e-12)
    with warnings.catch_warnings():  # scikit-learn 1.6's line search ends in rounding
        warnings.simplefilter("ignore", ConvergenceWarning)
        exact.fit(X.astype(float) - shift, y, sample_weight=weights)
    assert model.solver_ == "newton_cg"
    assert_allclose(model.coef_, exact.coef_, atol=1e-7 if dtype is float else 1e-6)


def test_short_sparse_rows_of_many_classes_need_few_epochs():
    rng = np.random.default_rng(0)
    columns = (300 * rng.random(15000) ** 4).astype(int)
    X = sparse.csr_array((np.ones(15000), (np.arange(15000) // 3, columns)))
    y = (X @ rng.normal(size=(X.shape[1], 30)) + rng.gumbel(size=(5000, 30))).argmax(axis=1)
    assert SAGALogisticRegression(random_state=0).fit(X, y).n_iter_.max() < 30


@pytest.mark.parametrize("options", [{"l1_ratio": 1}, {"l1_ratio": 0.5, "positive": True}])
@pytest.mark.parametrize("form", ["counts", "amounts"])
def test_a_softmax_under_weak_l1_on_raw_columns(form, options):
    X, scores = word_counts(400, 300, 6)
    if form == "amounts":
        rng = np.random.default_rng(0)
        logs = rng.normal(size=(400, 60))
        X, scores = np.exp(1.5 * logs) * 10 ** rng.uniform(-1, 3, 60), scores + logs[:, :6]
    model, y = SAGALogisticRegression(C=10, random_state=0, **options), scores.argmax(axis=1)
    with planned_by(without_a_matrix):
        model.fit(X, y)
    assert model.solver_ == "newton_cd"
    assert model.dual_gap_ <= model.tol
    assert Objective(model, X.toarray() if form == "counts" else X, y).violation(model) < 1e-3
