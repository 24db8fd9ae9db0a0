"""What the papers prove, checked on means over seeds."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from sagakit import FiniteSum, SAGALasso, SAGARegressor, minimize
from sagakit.solvers import SAGA
from tests.finite_sum.sums import NON_NEGATIVE, SOLUTION, ZERO, A, B, least_squares
from tests.problems import fit_quietly

LARGEST_SMOOTHNESS = (A**2).sum(axis=1).max()


def fits(model, X, y, n_seeds, **settings):
    """The model after exactly ``max_iter`` epochs, for one seed after another."""
    model.set_params(fit_intercept=False, tol=0, **settings)
    return (fit_quietly(model.set_params(random_state=seed), X, y) for seed in range(n_seeds))


@pytest.mark.parametrize(
    ("solver", "sampling", "is_unbiased"),
    [
        ("saga", "uniform", True),
        ("saga", "importance", True),
        ("svrg", "uniform", True),
        ("svrg", "importance", True),
        ("sag", "uniform", False),
    ],
)
def test_bias_of_the_gradient_estimate(solver, sampling, is_unbiased):
    """On a quadratic the gradient is linear, so unbiased steps average to gradient descent's."""
    X, y = np.array([[1.0, 0.2], [0.5, -1.0], [2.0, 1.0]]), np.array([1.0, 2.0, 1.5])
    step, descent = 0.1, np.zeros(2)
    for _ in range(len(y)):
        descent -= step * X.T @ (X @ descent - y) / len(y)
    settings = {"solver": solver, "sampling": sampling, "step_size": step, "max_iter": 1}
    ends = np.array([fit.coef_ for fit in fits(SAGARegressor(0), X, y, 200, **settings)])
    standard_errors = np.abs(ends.mean(axis=0) - descent) / (ends.std(axis=0) / np.sqrt(len(ends)))
    assert standard_errors.max() < 3.5 if is_unbiased else standard_errors.max() > 10


@pytest.mark.parametrize("knows_convexity", [True, False])
def test_saga_contracts_at_least_as_fast_as_its_bound(knows_convexity):
    """Defazio, Bach and Lacoste-Julien (2014), section 2; each term is strongly convex."""
    n, mu, n_epochs = len(B), 0.5, 12
    L = LARGEST_SMOOTHNESS + mu
    if knows_convexity:
        step = 1 / (2 * (mu * n + L))
        rate, weight = 1 - mu * step, n / (mu * n + L)
    else:
        step = 1 / (3 * L)
        rate, weight = 1 - min(1 / (4 * n), mu / (3 * L)), 2 * n / (3 * L)
    plain = least_squares()
    problem = FiniteSum(
        lambda x, i: plain.value(x, i) + mu / 2 * x @ x,
        lambda x, i: plain.gradient(x, i) + mu * x,
        n,
    )
    hessian = A.T @ A / n + mu * np.eye(3)
    optimum = np.linalg.solve(hessian, A.T @ B / n)

    distances = []
    for seed in range(20):
        minimize(
            problem,
            ZERO,
            solver=SAGA(init_table=True),
            step_size=step,
            tol=0,
            max_iter=n_epochs,
            random_state=seed,
            callback=lambda state: distances.append(np.sum((state.x - optimum) ** 2)),
        )
    constant = optimum @ optimum + weight * optimum @ hessian @ optimum / 2
    bounds = constant * rate ** (n * np.arange(1, n_epochs + 1))
    assert np.all(np.reshape(distances, (-1, n_epochs)).mean(axis=0) <= bounds)


def test_averaged_saga_meets_the_bound_without_strong_convexity():
    """The same paper's 4n/k bound, on a lasso with more columns than rows."""
    rng = np.random.default_rng(0)
    n, alpha, n_epochs = 15, 0.05, 100
    X, y = rng.standard_normal((n, 30)), rng.standard_normal(n)
    L = (X**2).sum(axis=1).max()
    optimum = Lasso(alpha, fit_intercept=False, tol=1e-13, max_iter=100_000).fit(X, y).coef_
    least = np.mean((X @ optimum - y) ** 2) / 2 + alpha * np.abs(optimum).sum()

    model = SAGALasso(alpha, solver=SAGA(init_table=True, average=True), step_size=1 / (3 * L))
    objectives = [fit.history_["objective"][1:] for fit in fits(model, X, y, 8, max_iter=n_epochs)]
    bregman_divergence = np.mean((X @ optimum) ** 2) / 2
    bounds = 4 / np.arange(1, n_epochs + 1) * (2 * L / n * optimum @ optimum + bregman_divergence)
    assert np.all(np.mean(objectives, axis=0) - least <= bounds)
    assert bounds[-1] < np.mean(y**2) / 2 - least  # standing still would not pass


def test_constant_step_sgd_stalls_where_saga_goes_on():
    least = np.mean((A @ SOLUTION - B) ** 2) / 2

    def excess(solver, step):
        model = SAGARegressor(0, solver=solver, step_size=step / LARGEST_SMOOTHNESS, max_iter=80)
        return np.mean([fit.history_["objective"] for fit in fits(model, A, B, 6)], axis=0) - least

    long_steps, short_steps = excess("sgd", 1 / 3), excess("sgd", 1 / 12)
    assert long_steps[60:].mean() == pytest.approx(long_steps[20:40].mean(), rel=0.4)
    assert 2 < long_steps[40:].mean() / short_steps[40:].mean() < 8
    assert excess("saga", 1 / 3)[-1] < 1e-10 * long_steps[60:].mean()


@pytest.mark.parametrize("sampling", ["cyclic", "shuffle", "uniform"])
def test_dual_averaging_stays_feasible_and_incremental_does_not(sampling):
    def lowest_coordinate(solver):
        plain, seen = least_squares(**NON_NEGATIVE), []
        spy = dataclasses.replace(
            plain, gradient=lambda x, i: seen.append(x.min()) or plain.gradient(x, i)
        )
        for seed in range(3):
            settings = {"sampling": sampling, "random_state": seed, "max_iter": 5}
            assert minimize(spy, ZERO, solver=solver, step_size=0.02, **settings).x.min() >= 0
        return min(seen)

    assert lowest_coordinate("dual_averaging") == 0
    assert lowest_coordinate("incremental") < -0.1


@pytest.mark.parametrize("solver", ["saga", "sag", "svrg", "loopless_svrg", "sarah"])
@pytest.mark.parametrize(
    ("alpha", "l1_ratio", "least"), [(1e-5, 0, 13251.762954), (1, 1, 13365.339812)]
)
def test_diabetes_optima(solver, alpha, l1_ratio, least):
    X, y = load_diabetes(return_X_y=True)
    X, _, y, _ = train_test_split(X, y, test_size=0.2, random_state=42)
    X = scale(X)
    model = SAGARegressor(alpha, l1_ratio=l1_ratio, fit_intercept=False, solver=solver, tol=1e-12)
    model.set_params(random_state=0).fit(X, y)
    objectives = model.history_["objective"]
    assert_allclose(objectives[[0, -1]], [14855.661473, least], rtol=0, atol=1e-6)
    assert (model.coef_[5] == 0) == (l1_ratio == 1)
