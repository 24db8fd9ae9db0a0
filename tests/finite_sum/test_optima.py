"""`minimize` finds what independent solvers find, with its automatic step."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from sklearn.linear_model import Lasso, PoissonRegressor

from sagakit import FiniteSum, minimize
from sagakit.solvers import SAGA, SGD, SVRG, GradientDescent, Incremental
from tests.finite_sum.sums import (
    EXACT_METHODS,
    NON_NEGATIVE,
    SOLUTION,
    STALLING_METHODS,
    TRUTH,
    ZERO,
    A,
    B,
    l1_penalty,
    least_squares,
)

WITH_OPTIONS = [
    SVRG(inner_steps=7, cache=False, average=True),
    GradientDescent(search="backtracking"),
    GradientDescent(search="exact"),
]


def solve(problem, x0=ZERO, **settings):
    result = minimize(problem, x0, random_state=0, **settings)
    assert result.success, result.message
    return result


@pytest.mark.parametrize("solver", EXACT_METHODS + WITH_OPTIONS, ids=str)
def test_lasso(solver):
    expected = Lasso(0.3, fit_intercept=False, tol=1e-14).fit(A, B).coef_
    x = solve(least_squares(**l1_penalty(0.3)), solver=solver).x
    assert_allclose(x, expected, atol=1e-5)
    assert (x == 0).tolist() == (expected == 0).tolist() == [False, False, True]


@pytest.mark.parametrize("solver", EXACT_METHODS)
def test_constraint_from_an_infeasible_start_below_the_optimum(solver):
    result = solve(least_squares(**NON_NEGATIVE), SOLUTION, solver=solver)
    assert_allclose(result.x, optimize.nnls(A, B)[0], atol=1e-5)


@pytest.mark.parametrize("solver", ["saga", "sag", "svrg"])
@pytest.mark.parametrize("sampling", ["uniform", "shuffle", "cyclic", "importance"])
def test_every_sampling(solver, sampling):
    result = solve(least_squares(), solver=solver, sampling=sampling)
    assert_allclose(result.x, SOLUTION, atol=1e-5)


@pytest.mark.parametrize(
    "solver",
    [*STALLING_METHODS, SGD(schedule="inverse_sqrt"), SGD(average=True), Incremental(average=True)],
    ids=str,
)
def test_methods_without_variance_reduction_get_close_and_say_no_more(solver):
    result = minimize(least_squares(), ZERO, solver=solver, max_iter=150, random_state=0)
    assert_allclose(result.x, SOLUTION, atol=0.05)
    assert (result.success, result.status) == (False, 1)
    assert result.fun == pytest.approx(result.history["objective"].min())


def test_averaged_saga_gets_close():
    result = minimize(
        least_squares(), ZERO, solver=SAGA(average=True), max_iter=150, random_state=0
    )
    assert_allclose(result.x, SOLUTION, atol=0.05)


@pytest.mark.parametrize("solver", ["saga", "sarah", "gd"])
def test_terms_that_are_not_convex(solver):
    def residual(x, i):
        return A[i] @ x - B[i]

    cauchy = FiniteSum(
        lambda x, i: np.log1p(residual(x, i) ** 2),
        lambda x, i: 2 * residual(x, i) / (1 + residual(x, i) ** 2) * A[i],
        len(B),
    )
    expected = optimize.least_squares(lambda x: A @ x - B, ZERO, loss="cauchy", ftol=1e-15).x
    assert_allclose(solve(cauchy, solver=solver).x, expected, atol=1e-4)


def test_leading_eigenvector_on_a_sphere():
    rows = A * [3, 1, 1]
    problem = FiniteSum(
        lambda x, i: -((rows[i] @ x) ** 2),
        lambda x, i: -2 * (rows[i] @ x) * rows[i],
        len(rows),
        prox=lambda x, step: x / np.linalg.norm(x),
        penalty=lambda x: 0.0,
    )
    leading = np.linalg.svd(rows)[2][0]
    assert abs(solve(problem, np.ones(3)).x @ leading) == pytest.approx(1)


def test_step_grows_as_the_curvature_falls():
    counts = np.random.default_rng(0).poisson(np.exp(A @ TRUTH / 2))
    problem = FiniteSum(
        lambda x, i: math.exp(A[i] @ x) - counts[i] * (A[i] @ x),
        lambda x, i: (math.exp(A[i] @ x) - counts[i]) * A[i],
        len(counts),
    )
    result = solve(problem, np.full(3, 10.0), solver="svrg")
    reference = PoissonRegressor(alpha=0, fit_intercept=False, tol=1e-12, solver="newton-cholesky")
    assert_allclose(result.x, reference.fit(A, counts).coef_, atol=1e-5)
    assert result.step_size > 1e6 * result.history["step_size"][0]


def test_start_where_there_is_no_curvature():
    problem = FiniteSum(
        lambda x, i: special.huber(1, A[i] @ x - B[i]),
        lambda x, i: np.clip(A[i] @ x - B[i], -1, 1) * A[i],
        len(B),
    )
    expected = optimize.least_squares(lambda x: A @ x - B, ZERO, loss="huber", ftol=1e-15).x
    assert_allclose(solve(problem, np.full(3, 1e3), solver="svrg").x, expected, atol=1e-4)


@pytest.mark.parametrize("solver", ["saga", "svrg", "gd"])
def test_step_backs_off_from_a_smoothness_that_is_far_too_low(solver):
    result = solve(least_squares(smoothness=1e-6), solver=solver)
    assert_allclose(result.x, SOLUTION, atol=1e-5)
    assert result.history["objective"].max() == result.history["objective"][0]


def test_estimated_smoothness_is_the_true_one():
    first_step = solve(least_squares()).history["step_size"][0]
    assert first_step == pytest.approx(1 / (3 * (A**2).sum(axis=1).max()), rel=1e-6)


@pytest.mark.parametrize("solver", ["saga", "sgd", "incremental"])
def test_exact_fit_where_every_gradient_vanishes(solver):
    assert_allclose(solve(least_squares(A, A @ TRUTH), solver=solver).x, TRUTH, atol=1e-9)


def test_steep_start_does_not_loosen_the_tolerance():
    quartic = FiniteSum(lambda x, i: x[0] ** 4, lambda x, i: 4 * x**3, 1)
    assert abs(solve(quartic, 100.0, solver="gd").x[0]) < 1e-5


@pytest.mark.parametrize(("unit_of_x", "unit_of_f"), [(1e-8, 1), (1e8, 1), (1, 1e-20), (1, 1e20)])
def test_units_do_not_matter(unit_of_x, unit_of_f):
    root = np.sqrt(unit_of_f)
    result = solve(least_squares(A * root / unit_of_x, B * root))
    assert_allclose(result.x / unit_of_x, SOLUTION, atol=1e-5)
    assert abs(result.nit - solve(least_squares()).nit) <= 2


@pytest.mark.parametrize("options", [{}, l1_penalty(0.01)], ids=["smooth", "l1"])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_one_huge_coordinate_does_not_hide_the_others(options, start):
    x0 = np.array([0, start, start])
    result = minimize(least_squares(A * [1e10, 1, 1], **options), x0, max_iter=60, random_state=0)
    assert not result.success
    assert result.optimality > 0.01


@pytest.mark.parametrize("step_size", [1e-25, 1e25])
def test_extreme_step_is_not_taken_for_convergence(step_size):
    box = {"prox": lambda x, step: np.clip(x, -3, 3), "penalty": lambda x: 0.0}
    result = minimize(least_squares(**box), np.ones(3), step_size=step_size, max_iter=5)
    assert not result.success


@pytest.mark.parametrize("solver", EXACT_METHODS)
def test_tolerance_below_rounding_stops_at_the_floor(solver):
    assert_allclose(solve(least_squares(), solver=solver, tol=1e-30).x, SOLUTION, atol=1e-11)


def test_start_at_the_optimum_ends_at_once_and_near_it_stays_near():
    assert solve(least_squares(), SOLUTION).nit == 0
    objectives = solve(least_squares(), SOLUTION + 1e-4).history["objective"]
    assert objectives.max() == objectives[0]


def test_unknown_of_any_shape():
    targets = np.random.default_rng(0).standard_normal((5, 2, 3))
    problem = FiniteSum(
        lambda x, i: np.sum((x - targets[i]) ** 2) / 2, lambda x, i: x - targets[i], 5
    )
    assert_allclose(solve(problem, np.zeros((2, 3))).x, targets.mean(axis=0), atol=1e-5)


def test_line_search_takes_the_exact_step_on_a_quadratic():
    gradient = -A.T @ B / len(B)
    length = gradient @ gradient / np.mean((A @ gradient) ** 2)
    for first_guess in (1e-4, 1e4):
        solver = GradientDescent(search="exact")
        result = minimize(least_squares(), ZERO, solver=solver, step_size=first_guess, max_iter=1)
        assert_allclose(result.x, -length * gradient, rtol=1e-6)


def test_backtracking_takes_the_first_step_with_enough_decrease():
    parabola = FiniteSum(lambda x, i: 5 * x[0] ** 2, lambda x, i: 10 * x, 1)
    solver = GradientDescent(search="backtracking", beta=0.5)
    result = minimize(parabola, [1.0], solver=solver, step_size=1.0, max_iter=1)
    assert result.x == pytest.approx(1 - 10 / 16)
