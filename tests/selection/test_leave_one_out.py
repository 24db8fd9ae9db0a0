"""Leave-one-out from one path, against RidgeCV and against a fit without each row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import LeaveOneOut

from sagakit import SAGALassoCV, SAGALogisticRegressionCV, SAGARegressorCV, SAGARidgeCV
from sagakit._selection.leave_one_out import search

pytestmark = pytest.mark.filterwarnings("error")


def data(n_rows, n_columns, n_targets=1, correlation=0.5):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, n_columns)) * (1 - correlation**2) ** 0.5
    X += correlation * rng.standard_normal((n_rows, 1))
    Z = X[:, :4] @ rng.standard_normal((4, n_targets))
    Y = Z + rng.standard_normal(Z.shape) * np.geomspace(1, 30, n_targets)
    return X, Y if n_targets > 1 else Y[:, 0], rng.uniform(0.2, 3, n_rows)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(1500, 6, 1), (40, 6, 3), (20, 50, 1), (20, 50, 3), (20, 19, 1)])
@pytest.mark.parametrize(
    "options",
    [{}, {"fit_intercept": False}, {"scoring": "r2"}, {"alpha_per_target": True}],
    ids=str,
)
def test_the_digits_of_ridge_cv(options, shape, form):
    X, y, weights = data(*shape)
    options = options | {"alphas": [3.0, 0.01, 1e3, 40.0], "store_cv_results": True}
    for own in (None, weights):
        ours = SAGARidgeCV(**options).fit(form(X + 2), y, own)
        theirs = RidgeCV(**options).fit(X + 2, y, own)
        for name in ("alpha_", "best_score_", "coef_", "intercept_", "cv_results_"):
            assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name))
            assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-6, 1e-9, err_msg=name)


def test_ridge_over_folds():
    X, y, weights = data(60, 8, 2)
    ours, theirs = (cls([0, 1, 30, 1e3], cv=4).fit(X, y) for cls in (SAGARidgeCV, RidgeCV))
    assert_allclose([ours.alpha_, ours.best_score_], [theirs.alpha_, theirs.best_score_])
    with pytest.raises(ValueError, match="incompatible"):
        SAGARidgeCV(cv=3, store_cv_results=True).fit(X, y, weights)
    with pytest.raises(ValueError, match="above zero"):
        SAGARidgeCV([0, 1]).fit(X, y)


@pytest.mark.parametrize("options", [{}, {"penalty_factor": [0, 1, 2, np.inf, 1]}], ids=str)
def test_a_ridge_is_exact_on_raw_columns(options):
    X, y, _ = data(40, 5)
    X, offset = X * [1e-2, 1, 1e3, 1e6, 1e8] + [0, 0, 1e6, 0, 0], np.linspace(0, 1, 40)
    model = SAGARegressorCV(l1_ratio=0, alphas=[1, 1e-3, 1e-6], tol=1e-12, **options)
    ours, true = (
        clone(model).set_params(cv=cv).fit(X, y, offset=offset) for cv in ("loo", LeaveOneOut())
    )
    assert_allclose(ours.mse_path_, true.mse_path_, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "shape"),
    [
        ({"l1_ratio": 1}, (100, 8)),
        ({"l1_ratio": 1}, (40, 80)),
        ({"l1_ratio": 1}, (40, 25, 1, 0.99)),
        ({"l1_ratio": 1}, (60, 8, 2)),
        ({"l1_ratio": 0.5, "positive": True}, (100, 8)),
        ({"l1_ratio": 1, "feature_groups": np.arange(8) // 2}, (100, 8)),
        ({"loss": "huber"}, (100, 8)),
        ({"loss": "poisson"}, (100, 8)),
        ({"loss": "gamma", "l1_ratio": 0}, (40, 80)),
    ],
    ids=str,
)
def test_regressors_near_their_best_penalty(options, shape):
    X, y, _ = data(*shape)
    y = np.exp(y / 3) if options.get("loss") in ("poisson", "gamma") else y
    model = SAGARegressorCV(alphas=np.geomspace(1, 0.01, 8), **options)
    ours, true = (
        clone(model).set_params(cv=cv).fit(X, y).mse_path_.mean(axis=1)
        for cv in ("loo", LeaveOneOut())
    )
    assert ours[ours.argmin()] == pytest.approx(true[ours.argmin()], rel=0.02)
    assert true[ours.argmin()] <= 1.02 * true.min()


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(("l1_ratio", "n_columns"), [(0, 6), (1, 6), (0, 150)])
def test_classifiers(n_classes, l1_ratio, n_columns):
    X, y, _ = data(90, n_columns)
    y = np.array([*"abc"])[np.argsort(np.argsort(y)) * n_classes // 90]
    model = SAGALogisticRegressionCV(Cs=[0.1, 0.4], l1_ratios=[l1_ratio], scoring="neg_log_loss")
    ours, true = (clone(model).set_params(cv=cv).fit(X, y) for cv in ("loo", LeaveOneOut()))
    assert ours.scores_.max() == pytest.approx(true.scores_.mean(axis=0).max(), rel=0.02)
    assert ours.coefs_paths_.shape == (1, *true.coefs_paths_.shape[1:])
    accuracy = clone(model).set_params(cv="loo", scoring=None).fit(X, y).scores_
    expected = clone(model).set_params(cv="loo", scoring="accuracy").fit(X, y).scores_
    assert_allclose(accuracy.mean(axis=0), expected[0], atol=0.025)


def test_a_level_of_one_row():
    X, y, _ = data(200, 5)
    X, y[0] = np.c_[X, np.arange(200) == 0], 12
    model = SAGALassoCV(alphas=np.geomspace(0.3, 0.003, 10))
    ours, true = (clone(model).set_params(cv=cv).fit(X, y) for cv in ("loo", LeaveOneOut()))
    assert_allclose(ours.mse_path_.mean(axis=1), true.mse_path_.mean(axis=1), rtol=0.03)


def test_too_many_doubtful_rows_give_a_warning(monkeypatch):
    monkeypatch.setattr(search, "_MOST_REFITS", 1)
    with pytest.warns(UserWarning, match="too many to refit"):
        SAGALassoCV(alphas=[0.03], cv="loo").fit(*data(40, 80)[:2])


def test_rows_of_no_weight_do_not_count():
    X, y, weights = data(80, 6)
    weights[::4] = 0
    for model in (SAGALassoCV(alphas=5, cv="loo"), SAGARidgeCV()):
        found, kept = clone(model).fit(X, y, weights), weights > 0
        assert_allclose(found.mse_path_, model.fit(X[kept], y[kept], weights[kept]).mse_path_)
