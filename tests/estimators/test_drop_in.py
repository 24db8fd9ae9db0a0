"""Code written for scikit-learn's linear models finds the same interface here."""

import re

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

import sagakit
from sagakit import (
    SAGAElasticNet,
    SAGALasso,
    SAGALassoCV,
    SAGALinearSVC,
    SAGALogisticRegression,
    SAGALogisticRegressionCV,
    SAGARegressor,
    SAGARegressorCV,
    SAGARidge,
    SAGARidgeCV,
)
from tests.problems import base_data

B = base_data()


@parametrize_with_checks(
    [
        SAGARegressor(),
        SAGARegressor(loss="huber", l1_ratio=0.5),
        SAGARegressor(loss="poisson"),
        SAGARegressor(loss="quantile"),
        SAGALinearSVC(),
        SAGALinearSVC(loss="hinge"),
        SAGALasso(),
        SAGARidge(),
        SAGALogisticRegression(),
        SAGALogisticRegression(l1_ratio=1),
        SAGAElasticNet(),
        SAGARegressor(loss="gamma", standardize=True),
        SAGAElasticNet(0.01, joint_outputs=True),
        SAGALassoCV(),
        SAGARidgeCV(),
        SAGARegressorCV(),
        SAGALogisticRegressionCV(),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def description(value):
    return type(value), np.shape(value), np.asarray(value).dtype


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(
    ("ours", "theirs", "y"),
    [
        *(
            (ours, theirs, y)
            for ours, theirs in [
                (SAGARidge(), linear_model.Ridge(solver="lsqr")),
                (SAGALasso(0.1), linear_model.Lasso(0.1)),
                (SAGARegressor(0.1, l1_ratio=0.5), linear_model.ElasticNet(0.1)),
            ]
            for y in (B.target, B.target[:, None], np.c_[B.target, B.counts])
        ),
        (SAGALogisticRegression(), linear_model.LogisticRegression(solver="newton-cg"), B.labels),
        (SAGALogisticRegression(), linear_model.LogisticRegression(solver="sag"), B.three_labels),
    ],
    ids=lambda value: str(value.shape) if isinstance(value, np.ndarray) else type(value).__name__,
)
@pytest.mark.filterwarnings("ignore:The max_iter was reached")
def test_shapes_and_types_of_the_attributes(ours, theirs, y, fit_intercept, dtype):
    X = (2 * B.X).astype(dtype)
    ours, theirs = (
        clone(m).set_params(fit_intercept=fit_intercept).fit(X, y) for m in (ours, theirs)
    )
    for name in ("coef_", "n_iter_", "n_features_in_", "classes_"):
        if hasattr(theirs, name):
            assert description(getattr(ours, name)) == description(getattr(theirs, name)), name
    assert description(ours.intercept_)[:2] == description(theirs.intercept_)[:2]
    assert np.shape(ours.dual_gap_) == np.shape(getattr(theirs, "dual_gap_", ours.dual_gap_))
    assert description(ours.predict(X)) == description(theirs.predict(X))


def test_each_column_of_y_is_its_own_fit():
    Y, alphas = np.c_[B.target, B.counts, -B.target], [1.0, 10.0, 100.0]
    model = SAGARidge(alphas, random_state=0).fit(B.X, Y)
    for i, alpha in enumerate(alphas):
        single = SAGARidge(alpha, random_state=0).fit(B.X, Y[:, i])
        np.testing.assert_allclose(model.coef_[i], single.coef_, rtol=1e-12)
        assert model.intercept_[i] == pytest.approx(single.intercept_, rel=1e-12)
        assert model.dual_gap_[i] == pytest.approx(single.dual_gap_, rel=1e-6)
        rows = model.history_["target"] == i
        np.testing.assert_allclose(model.history_["objective"][rows], single.history_["objective"])


def test_the_defaults_of_ridge_are_accepted():
    model = SAGARidge(solver="auto", max_iter=None, random_state=0).fit(B.X, B.target)
    np.testing.assert_array_equal(model.coef_, SAGARidge(random_state=0).fit(B.X, B.target).coef_)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (SAGALasso(0.5), B.target),
        (SAGALasso(0.5), np.c_[B.target, B.counts]),
        (SAGALogisticRegression("l1", C=0.03), B.labels),
        (SAGALogisticRegression("l1", C=0.03), B.three_labels),
    ],
    ids=["lasso", "two-targets", "logistic", "softmax"],
)
def test_sparsify_and_densify(model, y, form):
    model = clone(model).fit(B.X, y)
    coef, predictions = model.coef_, model.predict(B.X)
    assert model.sparsify().coef_.nnz == np.count_nonzero(coef) < coef.size
    np.testing.assert_allclose(model.predict(form(B.X)), predictions)
    np.testing.assert_array_equal(model.densify().coef_, coef, strict=True)


def test_sparse_coef():
    model = SAGALasso(0.5)
    assert not hasattr(model, "sparse_coef_")
    np.testing.assert_array_equal(model.fit(B.X, B.target).sparse_coef_.toarray(), [model.coef_])


@pytest.mark.parametrize(
    ("named", "numeric"),
    [
        ({"penalty": "l1"}, {"l1_ratio": 1}),
        ({"penalty": "l2", "l1_ratio": None}, {"l1_ratio": 0}),
        ({"penalty": "elasticnet", "l1_ratio": 0.3}, {"l1_ratio": 0.3}),
        ({"penalty": None, "C": 0.01}, {"C": np.inf}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error")
def test_the_names_of_penalties(named, numeric):
    fits = [
        SAGALogisticRegression(**p, random_state=0).fit(B.X, B.labels) for p in (named, numeric)
    ]
    np.testing.assert_array_equal(fits[0].coef_, fits[1].coef_)


def test_a_named_penalty_that_contradicts_l1_ratio():
    with pytest.warns(UserWarning, match="l1_ratio=0.5 is ignored"):
        SAGALogisticRegression("l2", l1_ratio=0.5).fit(B.X, B.labels)
    with pytest.raises(ValueError, match="l1_ratio must be specified"):
        SAGALogisticRegression("elasticnet", l1_ratio=None).fit(B.X, B.labels)


def test_the_penalty_attribute_does_not_leak_into_the_parameters():
    model = SAGALogisticRegression(l1_ratio=1)
    assert (model.penalty, model.get_params()["penalty"]) == ("l1", "auto")
    assert repr(model) == "SAGALogisticRegression(l1_ratio=1)"
    assert clone(model).set_params(l1_ratio=0).penalty == "auto"


def test_log_probabilities_do_not_underflow():
    model = SAGALogisticRegression().fit(B.X, B.labels)
    far = 1e4 * B.X
    np.testing.assert_allclose(
        model.predict_log_proba(far).min(axis=1), -abs(model.decision_function(far)), atol=1e-6
    )


def test_the_link_belongs_to_the_fit():
    model = SAGARegressor(loss="poisson").fit(B.X, B.counts)
    expected = model.predict(B.X)
    np.testing.assert_array_equal(model.set_params(loss="huber").predict(B.X), expected)


@pytest.mark.parametrize("name", [name for name in sagakit.__all__ if name.startswith("SAGA")])
def test_every_parameter_and_attribute_is_documented(name):
    y = np.c_[B.counts, B.labels] if "Cox" in name else B.labels
    model = getattr(sagakit, name)().fit(B.X, y)
    for item in (item for item in vars(model) if not item.startswith("_")):
        assert re.search(rf"^(\w+, )*{item}(, \w+)* : ", type(model).__doc__, re.MULTILINE)


def test_show_versions(capsys):
    sagakit.show_versions()
    report = dict(line.split(":", 1) for line in capsys.readouterr().out.splitlines())
    assert report["sagakit"].strip() == sagakit.__version__
    assert report["numpy"].strip() == np.__version__
    assert report["instruction set"].strip() in ("avx2", "portable")
    assert int(report["threads"]) >= 1
