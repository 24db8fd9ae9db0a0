"""A 0/1 y of several columns gives the models of one against the rest."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import KFold

from sagakit import SAGALogisticRegression, SAGALogisticRegressionCV

pytestmark = pytest.mark.filterwarnings("error")


def problem(shape, n_labels=7, n_rows=300):
    rng = np.random.default_rng(0)
    if shape == "text":
        X = sparse.random(n_rows, 2500, 0.02, "csr", random_state=0)
        X = sparse.csr_array(X / 4)
    else:
        X = rng.standard_normal((n_rows, {"tall": 6, "wide": 700}[shape]))
    z = X @ rng.standard_normal((X.shape[1], n_labels))
    Y = z / z.std() + rng.logistic(size=z.shape) > np.linspace(0, 4, n_labels)
    Y[:, 2], Y[:, 4] = False, True
    return X * np.geomspace(1, 100, 6) + 50 if shape == "tall" else X, Y.astype(np.int8)


def objective(model, X, y, label, weights):
    z = X @ model.coef_[label] + model.intercept_[label]
    return (
        weights @ np.logaddexp(0, np.where(y, -z, z)) + model.coef_[label] @ model.coef_[label] / 2
    )


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize(
    ("shape", "solver"), [("tall", "quasi_newton"), ("wide", "quasi_newton"), ("text", "sdca")]
)
def test_labels_share_passes_and_each_has_its_proof(shape, solver, tol, fit_intercept):
    (X, Y), weights = problem(shape), np.arange(300) % 3
    model = SAGALogisticRegression(tol=tol, fit_intercept=fit_intercept, random_state=0)
    model.fit(X, Y, weights)
    assert (model.solver_, model.converged_) == (solver, True)
    for label in (0, 1, 3, 5, 6):
        best = clone(model).set_params(tol=1e-12).fit(X, Y[:, label], weights)
        value = objective(model, X, Y[:, label], label, weights)
        error = 1 - objective(best, X, Y[:, label], 0, weights) / value
        assert error - 1e-12 <= model.dual_gap_[label] <= tol


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, pd.DataFrame, np.ndarray.tolist])
@pytest.mark.parametrize(
    "options",
    [{}, {"l1_ratio": 1}, {"class_weight": "balanced"}, {"positive": True}, {"solver": "saga"}],
    ids=str,
)
def test_the_models_of_separate_fits(options, form):
    X, Y = problem("tall")
    model = SAGALogisticRegression(tol=1e-10, random_state=0, **options).fit(X, form(Y))
    shares = model.predict_proba(X)
    assert_array_equal(model.classes_, np.arange(7))
    assert_array_equal(model.predict(X), shares > 0.5)
    assert_allclose(np.exp(model.predict_log_proba(X)), shares)
    assert_allclose(shares[:, [2, 4]], Y[:, [2, 4]], atol=1e-12)
    assert not model.coef_[[2, 4]].any()
    for label in (0, 1, 3, 5, 6):
        alone = clone(model).fit(X, Y[:, label])
        assert_allclose(shares[:, label], alone.predict_proba(X)[:, 1], atol=1e-4)
    assert model.score(X, Y) == np.mean((model.predict(X) == Y).all(axis=1))
    assert model.fit(X, Y[:, 0]).predict(X).shape == (300,)


def test_two_labels_an_offset_and_a_warm_start():
    (X, Y), offset = problem("tall"), np.linspace(-1, 1, 300)
    model = SAGALogisticRegression(warm_start=True).fit(X, Y[:, :2]).fit(X, Y[:, :2], offset=offset)
    alone = SAGALogisticRegression().fit(X, Y[:, 1], offset=offset)
    found, expected = (own.predict_proba(X, offset=offset)[:, 1] for own in (model, alone))
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("cv", [KFold(3), "loo"])
def test_searches(cv):
    X, Y = problem("tall")
    search = SAGALogisticRegressionCV(Cs=[1e-5, 1e-3, 1], cv=cv, scoring="neg_log_loss", tol=1e-9)
    each = [clone(search).fit(X, Y[:, label]) for label in (0, 3, 6)]
    common = clone(search).fit(X, Y[:, [0, 3, 6]])
    assert_allclose(common.scores_, np.mean([own.scores_ for own in each], axis=0), rtol=1e-5)
    assert not hasattr(common, "coefs_paths_")
    search.set_params(alpha_per_target=True).fit(X, Y)
    assert_array_equal(search.C_[[0, 3, 6]], [own.C_ for own in each])
    assert_allclose(search.coef_[[0, 3, 6]], [own.coef_[0] for own in each], atol=1e-4)
    assert len(pickle.dumps(search)) < 6000


def test_refusals():
    X, Y = problem("tall")
    for model, y, cause in [
        (SAGALogisticRegression(), 2 * Y, "one 0/1 column for each label, but it holds 2"),
        (SAGALogisticRegression(), np.where(Y, np.nan, 0), "but it holds nan"),
        (SAGALogisticRegression(), Y[:-1], "inconsistent numbers"),
        (SAGALogisticRegression(joint_outputs=True), Y, "joint_outputs"),
        (SAGALogisticRegressionCV(Cs=[1], refit=False), Y, "refit=True"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.fit(X, y)
