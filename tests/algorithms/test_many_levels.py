"""More unpenalised coefficients than a matrix can hold: a verdict is still a proof."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from sagakit import SAGALasso, SAGALogisticRegression, SAGARegressor
from tests.problems import Objective, fit_quietly

pytestmark = pytest.mark.filterwarnings("error")


def one_hot(codes):
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def within(codes, values):
    """Less each level's mean."""
    sums = one_hot(codes).T @ values
    return values - (sums.T / np.bincount(codes)).T[codes]


def years_beside_levels(n_levels, n_rows=12_000):
    """X, y, and the least objective."""
    rng = np.random.default_rng(0)
    codes = np.r_[np.arange(n_levels), rng.integers(n_levels, size=n_rows - n_levels)]
    year = rng.integers(2010, 2021, (n_rows, 1)).astype(float)
    scaled = ((year - 2015) / 3) ** [1, 2, 3]
    y = rng.standard_normal(n_levels)[codes] + 0.1 * scaled[:, 2] + rng.standard_normal(n_rows)
    least = np.linalg.lstsq(within(codes, scaled), within(codes, y), None)[1][0] / n_rows / 2
    return sparse.hstack([one_hot(codes), year ** [1, 2, 3]], format="csr"), y, least


def excess(model, X, y, least):
    return 1 - least / (np.mean((model.predict(X) - y) ** 2) / 2)


@pytest.mark.parametrize("n_levels", [2043, 2045, 5000])
def test_raw_powers_of_a_year_beside_a_factor(n_levels):
    X, y, least = years_beside_levels(n_levels)
    model = SAGARegressor(0, random_state=0).fit(X, y)
    assert excess(model, X, y, least) <= model.dual_gap_ + 1e-8 <= 1.01e-6
    assert abs(model.coef_[:n_levels].mean()) < 1e-6  # the least norm


def test_levels_that_add_up_to_the_intercept_get_the_least_norm():
    X, y, _ = years_beside_levels(3000)
    model = SAGARegressor(0, random_state=0).fit(X[:, :3001], y + 100)
    assert abs(model.coef_[:3000].mean()) < 1e-6


@pytest.mark.parametrize("max_iter", [1, 3, 10, 30])
@pytest.mark.parametrize(
    "options", [{"solver": "svrg"}, {"solver": "sag"}, {"solver": "sgd"}, {"step_size": 1e-21}]
)
def test_the_gap_is_never_below_the_error(options, max_iter):
    X, y, least = years_beside_levels(2100)
    model = fit_quietly(SAGARegressor(0, max_iter=max_iter, random_state=0, **options), X, y)
    assert excess(model, X, y, least) <= model.dual_gap_ + 1e-8


def test_a_slow_method_is_not_called_converged():
    X, y, _ = years_beside_levels(2100)
    with pytest.warns(ConvergenceWarning):
        assert not SAGARegressor(0, step_size=1e-21, max_iter=20).fit(X, y).converged_


def workers_at_firms(n_workers, n_firms):
    rng = np.random.default_rng(0)
    firms = rng.integers(n_firms, size=(5, n_workers))
    for year in range(1, 5):
        firms[year] = np.where(rng.random(n_workers) < 0.03, firms[year], firms[year - 1])
    X = sparse.hstack([one_hot(np.tile(np.arange(n_workers), 5)), one_hot(firms.ravel())], "csr")
    return X, X @ rng.standard_normal(X.shape[1]) + 0.3 * rng.standard_normal(X.shape[0])


@pytest.mark.parametrize("n_firms", [300, 2300])
def test_workers_who_seldom_change_firms(n_firms):
    X, y = workers_at_firms(5000, n_firms)
    means = np.ravel(X.mean(axis=0))
    centred = LinearOperator(X.shape, lambda w: X @ w - means @ w, lambda r: X.T @ (r - r.mean()))
    expected = lsqr(centred, y - y.mean(), atol=1e-13, btol=1e-13)[0]
    assert_allclose(SAGARegressor(0).fit(X, y).coef_, expected, atol=1e-5)


def test_workers_in_blocks():
    dask, array = pytest.importorskip("dask"), pytest.importorskip("dask.array")
    X, y = workers_at_firms(2500, 100)
    blocks = array.from_array(sparse.csr_matrix(X), chunks=(5000, -1), asarray=False)
    with dask.config.set(scheduler="synchronous"):
        model = SAGARegressor(0).fit(blocks, y)
    assert_allclose(model.coef_, SAGARegressor(0).fit(X, y).coef_, atol=1e-5)


def covariates_beside_levels(n_levels, n_rows):
    rng = np.random.default_rng(0)
    codes = np.r_[np.arange(n_levels), rng.integers(n_levels, size=n_rows - n_levels)]
    covariates = rng.standard_normal((n_rows, 6))
    signal = rng.standard_normal(n_levels)[codes] + covariates[:, :2] @ [1, -0.5]
    X = sparse.hstack([one_hot(codes), covariates], format="csr")
    return X, signal + rng.standard_normal(n_rows), codes, covariates


@pytest.mark.parametrize("solver", ["auto", "saga"])
def test_a_lasso_beside_free_levels(solver):
    X, y, codes, covariates = covariates_beside_levels(2500, 8000)
    factors = np.r_[np.zeros(2500), np.ones(6)]
    model = SAGALasso(0.02, penalty_factor=factors, solver=solver, tol=1e-9).fit(X, y)
    expected = Lasso(0.02, tol=1e-12).fit(within(codes, covariates), within(codes, y))
    assert_allclose(model.coef_[2500:], expected.coef_, atol=1e-4)
    assert ((model.coef_[2500:] == 0) == (expected.coef_ == 0)).all()


@pytest.mark.parametrize(
    "options", [{"loss": "huber"}, {"loss": "poisson"}, {"loss": "gamma"}, {"positive": True}]
)
def test_other_objectives(options):
    X, y, *_ = covariates_beside_levels(2100, 5000)
    y = 1 + np.floor(np.exp(5 + y / 2)) if options.get("loss") in ("poisson", "gamma") else y
    model = SAGARegressor(0, tol=1e-12, **options).fit(X, y)
    assert Objective(model, X, y).violation(model) < 1e-5


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("seed", range(3))
def test_large_counts_at_levels_of_one_row(seed, form):
    rng = np.random.default_rng(seed)
    codes = np.unique(rng.zipf(1.3, 500), return_inverse=True)[1]
    y = rng.poisson(3000 * rng.lognormal(0, 0.5, 500))
    model = SAGARegressor(0, loss="poisson", solver="svrg", tol=1e-9, random_state=0)
    for each in model, clone(model).set_params(solver="auto"):
        predictions = each.fit(form(one_hot(codes).toarray()), y).predict(one_hot(codes))
        assert_allclose(predictions, y - within(codes, y), rtol=1e-4)


def test_a_softmax_with_no_penalty():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((6000, 140))
    y = (0.03 * X @ rng.standard_normal((140, 15)) + rng.gumbel(size=(6000, 15))).argmax(axis=1)
    model = SAGALogisticRegression(C=np.inf, random_state=0).fit(X, y)
    objective = Objective(model, X, y)
    assert 1 - objective.minimum() / objective.at(model) <= model.dual_gap_ <= model.tol


def test_rows_too_few_for_the_columns():
    X, y, *_ = covariates_beside_levels(2100, 2101)
    assert_allclose(SAGARegressor(0).fit(X, y).predict(X), y, atol=1e-6)
