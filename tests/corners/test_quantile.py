"""Quantile regression, against HiGHS and R's quantreg."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import KFold

from sagakit import SAGARegressor, SAGARegressorCV, regularization_path
from sagakit.inference import summary
from tests.corners.programs import linear_program, objective

pytestmark = pytest.mark.filterwarnings("error")

X, Y = load_diabetes(return_X_y=True, scaled=False)


def quantile(level=0.5, alpha=0.0, **options):
    return SAGARegressor(alpha, loss="quantile", quantile=level, **{"l1_ratio": 1} | options)


def assert_optimal(model, X, y, weights=None, offset=None):
    model.fit(X, y, weights, offset=offset)
    data = X, y, weights, 0.0 if offset is None else offset
    value, least = objective(model, *data), linear_program(model, *data)
    assert model.converged_
    assert value == pytest.approx(least, rel=1e-6, abs=1e-12)
    assert value * (1 - model.dual_gap_) <= least * (1 + 1e-9) + 1e-12


@pytest.mark.parametrize(("level", "alpha"), [(0.5, 0), (0.01, 0), (0.8, 0.05), (0.99, 0.003)])
def test_the_coefficients_are_scikit_learns(level, alpha):
    ours, theirs = quantile(level, alpha), QuantileRegressor(quantile=level, alpha=alpha).fit(X, Y)
    np.testing.assert_allclose(ours.fit(X, Y).coef_, theirs.coef_, rtol=1e-5, atol=1e-7)
    assert np.array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert ours.score(X, Y) == pytest.approx(theirs.score(X, Y))


@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from([(1, 1), (7, 2), (60, 5), (20, 30)]),
    level=st.sampled_from([0.01, 0.3, 0.5, 0.99]),
    alpha=st.sampled_from([0, 1e-3, 0.05]),
    options=st.sampled_from(
        [{}, {"fit_intercept": False}, {"positive": True}, {"bounds": (0.1, 0.5)}]
    ),
    has_ties=st.booleans(),
    form=st.sampled_from([np.asarray, np.asfortranarray, sparse.csr_array]),
)
def test_random_problems(seed, shape, level, alpha, options, has_ties, form):
    rng = np.random.default_rng(seed)
    X = (
        rng.standard_normal(shape)
        * (rng.random(shape) < 0.7)
        * 10.0 ** rng.integers(-1, 3, shape[1])
    )
    y, weights = X[:, 0] + rng.standard_t(2, len(X)), rng.integers(0, 4, len(X)) + np.eye(len(X))[0]
    if has_ties:
        X, y = np.sign(X), np.round(y / 2)
    assert_optimal(quantile(level, alpha, **options), form(X), y, weights, np.round(y[::-1] / 4))


def tall(n_rows=6000):
    """Raw numbers, levels of which some have a row or two, and a spread that varies."""
    rng = np.random.default_rng(0)
    codes = np.minimum(rng.geometric(0.55, n_rows), 12) - 1
    X = np.column_stack([rng.lognormal(8, 1, n_rows), rng.uniform(1990, 2020, n_rows)])
    y = X[:, 0] * rng.gamma(2, 0.01, n_rows) + 40 * codes + X[:, 1]
    return np.column_stack([X, np.eye(12)[codes]]), y


@pytest.mark.parametrize("level", [0.01, 0.5])
def test_a_tall_table_is_solved_on_a_band_of_its_rows(level):
    assert_optimal(model := quantile(level), *tall(3000))
    assert model.history_["n_gradients"][-1] < 20 * 3000


def test_counts_that_are_mostly_zero_give_the_empty_model():
    X, y = tall()
    model = quantile(0.5).fit(X[:, :5], 1.0 * (y > np.quantile(y, 0.99)) * (X[:, 2] > 0))
    assert model.converged_
    assert not model.coef_.any()
    assert model.intercept_ == 0


def test_an_outliers_size_changes_nothing():
    coefs = [quantile().fit(X, np.r_[size, -size, Y[2:]]).coef_ for size in (1e4, 1e20)]
    np.testing.assert_allclose(*coefs, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_units_of_y_and_its_origin_change_nothing(unit):
    moved = quantile(0.2).fit(X, unit * (Y + 1e6)).coef_ / unit
    np.testing.assert_allclose(moved, quantile(0.2).fit(X, Y).coef_, rtol=1e-5)


def test_a_vast_factor_is_eliminated():
    rng = np.random.default_rng(0)
    codes, x = np.arange(15_000) % 5000, rng.standard_normal(15_000)
    y = rng.standard_normal(5000)[codes] + 2 * x + rng.laplace(0, 0.1, 15_000)
    model = quantile().fit(
        pd.DataFrame({"x": x, "unit": codes.astype(str).astype(object) + "u"}), y
    )
    assert (model.converged_, model.solver_) == (True, "interior_point")
    assert model.coef_[0] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("options", [{}, {"alpha": 0.01, "feature_groups": [0, 1, *[2] * 12]}])
def test_dask_finds_the_same_minimum(options):
    (X, y), weights = tall(900), np.arange(900) % 3
    blocks = da.from_array(X, chunks=((1, 500, 399), -1))
    local, remote = (quantile(0.9, **options).fit(each, y, weights) for each in (X, blocks))
    assert remote.converged_
    assert remote.history_["objective"][-1] == pytest.approx(local.history_["objective"][-1], 2e-6)


def test_a_path_starts_empty_and_agrees_with_separate_fits():
    path = regularization_path(quantile(0.7, standardize=True), X, Y, values=6)
    assert path.converged.all()
    assert not path.coefs[0].any()
    assert path.coefs[1].any()
    for alpha, coef in zip(path.param_values, path.coefs, strict=True):
        alone = quantile(0.7, alpha, standardize=True).fit(X, Y)
        np.testing.assert_allclose(coef, alone.coef_, atol=1e-4)


def test_a_search_scores_by_the_pinball_loss():
    options = {"loss": "quantile", "quantile": 0.9, "l1_ratio": 0.5}
    search = SAGARegressorCV(alphas=[1, 0.01], cv=2, **options).fit(X, Y)
    train, test = next(KFold(2).split(X))
    predicted = SAGARegressor(0.01, **options).fit(X[train], Y[train]).predict(X[test])
    expected = 2 * mean_pinball_loss(Y[test], predicted, alpha=0.9)
    assert search.mse_path_[1, 0] == pytest.approx(expected, rel=1e-5)


def test_too_few_iterations_warn():
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert not quantile(max_iter=2).fit(X, Y).converged_


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (quantile(0), "'quantile' parameter must be a number above 0 and below 1"),
        (quantile(solver="saga"), "has a corner.*solver='saga'"),
        (quantile(step_size=0.1), "has a corner.*step_size=0.1"),
        (SAGARegressorCV(loss="quantile", cv="loo"), "cv='loo' does not take the quantile loss"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)


def test_it_cannot_be_updated():
    assert not hasattr(quantile(), "partial_fit")
    assert hasattr(SAGARegressor(), "partial_fit")


def test_the_errors_are_those_of_quantreg():
    """``summary(rq(y ~ X[, 3:4], tau = 0.75), se = "ker")``, in quantreg 6.1."""
    table = summary(quantile(0.75).fit(X[:, 2:4], Y), X[:, 2:4], Y)
    np.testing.assert_allclose(table.estimates, [-192.1695304, 9.986908853, 1.305187367], rtol=1e-6)
    np.testing.assert_allclose(table.std_errors, [29.13063741, 1.1588712, 0.3528550431], rtol=1e-6)


def test_a_penalised_fit_is_debiased_and_clusters_widen_the_errors():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 2))
    X, y = np.repeat(X, 4, axis=0), np.repeat(X[:, 0] + rng.standard_normal(500), 4)
    model = quantile(alpha=0.1, l1_ratio=0).fit(X, y)
    plain, clustered = summary(model, X, y), summary(model, X, y, clusters=np.arange(2000) // 4)
    assert model.coef_[0] < 0.9
    assert plain.estimates[1] == pytest.approx(1, abs=0.08)
    np.testing.assert_allclose(clustered.std_errors / plain.std_errors, 2, rtol=0.05)


def test_errors_need_a_continuous_target():
    y = 1.0 * (Y > 300)
    with pytest.raises(ValueError, match="half of the residuals are equal"):
        summary(quantile().fit(X, y), X, y)


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_lasso_that_interpolates_wide_data(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((60, 200))
    y, weights = X[:, :9].sum(axis=1) + rng.standard_normal(60), rng.exponential(size=60)
    assert_optimal(quantile(alpha=1e-4, fit_intercept=False), X, y, weights)


def test_dask_with_too_many_columns_for_a_matrix():
    rng = np.random.default_rng(0)
    X = sparse.random(300, 4500, density=0.01, format="csr", random_state=0)
    y, model = rng.standard_normal(300), quantile(alpha=0.01, l1_ratio=0, random_state=0)
    expected = objective(model.fit(X, y), X, y, None)
    model.fit(da.from_array(X, chunks=(150, -1), asarray=False), y)
    assert model.solver_ == "multipliers"
    assert objective(model, X, y, None) == pytest.approx(expected, rel=2e-6)
