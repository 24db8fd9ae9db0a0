"""scikit-learn's spellings of parameters and arguments give what they give there."""

import inspect
import warnings

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context, linear_model
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_validate
from sklearn.utils import metadata_routing

import sagakit
from sagakit import (
    SAGAElasticNet,
    SAGALasso,
    SAGALassoCV,
    SAGALogisticRegression,
    SAGALogisticRegressionCV,
    SAGARidge,
    regularization_path,
)
from tests.problems import base_data

B = base_data()
TWINS = ["LogisticRegression", "LogisticRegressionCV", "Ridge", "Lasso", "LassoCV", "ElasticNet"]
VERSION = tuple(map(int, sklearn.__version__.split(".")[:2]))


@pytest.mark.skipif(VERSION < (1, 9), reason="multi_class and n_alphas are not taken")
@pytest.mark.parametrize("name", TWINS)
def test_their_parameters_methods_and_attributes(name):
    theirs = getattr(linear_model, name)()
    y = B.three_labels if is_classifier(theirs) else B.target
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ours = getattr(sagakit, f"SAGA{name}")(**theirs.get_params()).fit(B.X, y)
        warnings.simplefilter("ignore")
        theirs.set_params(tol=1e-10, max_iter=10_000).fit(B.X, y)
        # One release leaks a loop variable, "param", into a class.
        names = {item for item in dir(theirs) if item[0] != "_" and hasattr(theirs, item)}
        assert names - {"param"} <= set(dir(ours))
        for item in (item for item in names if item[-1] == "_" and item != "n_iter_"):
            assert np.shape(getattr(ours, item)) == np.shape(getattr(theirs, item)), item
    assert set(inspect.signature(theirs.fit).parameters) <= set(
        inspect.signature(ours.fit).parameters
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=2e-2)


@pytest.mark.parametrize("solver", ["lbfgs", "liblinear", "newton-cholesky", "svd"])
def test_their_solvers_mean_auto(solver):
    named, auto = (SAGALogisticRegression(solver=s).fit(B.X, B.labels) for s in (solver, "auto"))
    assert named.solver_ == auto.solver_ == "newton"
    assert_array_equal(named.coef_, auto.coef_)
    assert named.set_params(solver__average=True).solver.average


@pytest.mark.parametrize(("alpha", "C"), [(4.0, 0.25), (0, np.inf)])
def test_alpha_is_the_inverse_of_C(alpha, C):
    expected = SAGALogisticRegression(C=C).fit(B.X, B.labels).coef_
    for spelling in ({"alpha": alpha}, {"alpha": alpha, "C": "deprecated"}, {"alpha": 1.0, "C": C}):
        assert_allclose(SAGALogisticRegression(**spelling).fit(B.X, B.labels).coef_, expected)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SAGALogisticRegression(alpha=2, C=0.5), "either alpha or C"),
        (SAGALogisticRegression(alpha=-1), "'alpha' parameter"),
        (SAGALogisticRegressionCV(alphas=[1, 2], Cs=3), "either alphas or Cs"),
        (SAGALogisticRegressionCV(alphas=[1, np.inf]), "'alphas' parameter"),
        (SAGALogisticRegressionCV(use_legacy_attributes="yes"), "'use_legacy_attributes'"),
    ],
    ids=str,
)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(B.X, B.labels)


def test_a_path_overrules_alpha():
    models = SAGALogisticRegression(alpha=5), SAGALogisticRegression()
    paths = [regularization_path(model, B.X, B.labels, values=[0.1, 3]) for model in models]
    assert_array_equal(paths[0].coefs, paths[1].coefs)


@pytest.mark.parametrize("refit", [True, False])
def test_alphas_are_the_inverses_of_Cs(refit):
    common = {"scoring": "neg_log_loss", "refit": refit, "cv": 3}
    alphas = np.array([0.5, 8.0, 2.0, 0.0 if refit else 1.0])
    ours = SAGALogisticRegressionCV(alphas=alphas, **common).fit(B.X, B.labels)
    by_C = SAGALogisticRegressionCV(Cs=ours.Cs_, **common).fit(B.X, B.labels)
    assert_array_equal(by_C.alphas_, alphas)
    assert_allclose(ours.scores_, by_C.scores_)
    scores = ours.scores_[:, 0].mean(axis=0, keepdims=True) if refit else ours.scores_[:, 0]
    assert ours.alpha_ == pytest.approx(alphas[scores.argmax(axis=1)].mean())
    assert ours.alpha_ * ours.C_ == pytest.approx(1)


@pytest.mark.parametrize("y", [B.labels, B.three_labels], ids=["two", "three"])
@pytest.mark.parametrize("l1_ratios", [None, [0.0, 0.5]], ids=str)
def test_legacy_attributes(y, l1_ratios):
    new, old = (
        SAGALogisticRegressionCV(Cs=3, cv=4, l1_ratios=l1_ratios, use_legacy_attributes=legacy).fit(
            B.X, y
        )
        for legacy in (False, True)
    )
    labels = new.classes_[1:] if len(new.classes_) == 2 else new.classes_
    cells = (4, 3) if l1_ratios is None else (4, 3, 2)
    assert list(old.scores_) == list(old.coefs_paths_) == list(labels)
    assert (old.n_iter_.shape, old.scores_[labels[0]].shape) == ((1, *cells), cells)
    assert_array_equal(old.C_, [new.C_] * len(labels))
    path = old.coefs_paths_[labels[-1]].reshape(4, 3, -1, B.X.shape[1] + 1)
    assert_allclose(path[2, 1, -1], new.coefs_paths_[2, -1, 1, -1], atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"solver": "saga"}, {"step_size": 0.01}], ids=str)
def test_no_iteration_leaves_the_start(options):
    model = SAGALogisticRegression(max_iter=0, **options)
    with pytest.warns(ConvergenceWarning, match="max_iter=0"):
        model.fit(B.X, B.labels)
    assert model.n_iter_ == 0
    assert_array_equal(model.predict_proba(B.X), 0.5)
    with warnings.catch_warnings(action="ignore"):
        fitted = model.set_params(max_iter=3, tol=0.9).fit(B.X, B.labels).coef_
        model.set_params(max_iter=0, tol=1e-6, warm_start=True).fit(B.X, B.labels)
    assert_allclose(model.coef_, fitted)


@pytest.mark.parametrize("y", [B.target, B.target[:, None]], ids=["flat", "column"])
@pytest.mark.parametrize("name", ["Lasso", "LassoCV", "ElasticNet"])
def test_path(name, y):
    alphas, coefs, gaps, epochs = getattr(sagakit, f"SAGA{name}").path(
        B.X, y, alphas=5, precompute=False, return_n_iter=True
    )
    theirs = getattr(linear_model, name).path(B.X, y, alphas=alphas, tol=1e-12)[1]
    assert_allclose(coefs, theirs, atol=1e-7)
    assert alphas[0] == pytest.approx(
        abs(B.X.T @ B.target).max() / len(y) * (1 if name == "LassoCV" else 2)
    )
    assert len(gaps) == len(epochs) == 5


def test_path_refuses_what_it_cannot_follow():
    with pytest.raises(ValueError, match="multi-task"):
        SAGALasso.path(B.X, np.c_[B.target, B.counts])
    with pytest.raises(ValueError, match="X_offset"):
        SAGALassoCV.path(B.X, B.target, X_offset=B.X.mean(axis=0))


def test_check_input_changes_nothing():
    fits = [SAGAElasticNet(0.1).fit(B.X, B.target, check_input=flag) for flag in (True, False)]
    assert_array_equal(fits[0].coef_, fits[1].coef_)
    with pytest.raises(ValueError, match="NaN"):
        SAGALasso().fit(B.X * np.nan, B.target, check_input=False)


def test_metadata_that_nothing_takes():
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        SAGALogisticRegression().fit(B.X, B.labels, colour=1)
    with config_context(enable_metadata_routing=True), pytest.raises(TypeError, match="colour"):
        SAGALogisticRegression().fit(B.X, B.labels, colour=1)


@pytest.mark.skipif(not hasattr(metadata_routing, "AutoRequestMixin"), reason="new in 1.10")
def test_sample_weight_is_requested_by_default():
    params = {"sample_weight": np.linspace(0.1, 3, len(B.X))}
    with config_context(enable_metadata_routing=True):
        ours, theirs, unweighted = (
            cross_validate(model, B.X, B.target, params=params)["test_score"]
            for model in (
                SAGARidge(),
                linear_model.Ridge(),
                SAGARidge().set_fit_request(sample_weight=False),
            )
        )
    assert_allclose(ours, theirs)
    assert not np.allclose(ours, unweighted)
