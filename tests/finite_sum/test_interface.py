"""The result, the callback, failures and bad input."""

import dataclasses
import math
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeResult

from sagakit import FiniteSum, minimize
from sagakit.solvers import SAGA, SVRG
from tests.finite_sum.sums import METHODS, NON_NEGATIVE, ZERO, A, B, l1_penalty, least_squares

pytestmark = pytest.mark.filterwarnings("error")


def test_result_and_history():
    calls, plain = Counter(), least_squares(**l1_penalty(0.1))
    counted = dataclasses.replace(
        plain,
        value=lambda x, i: calls.update(["value"]) or plain.value(x, i),
        gradient=lambda x, i: calls.update(["gradient"]) or plain.gradient(x, i),
    )
    result = minimize(counted, ZERO, step_size=0.01, tol=0, max_iter=3)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.nit, result.step_size) == (False, 1, 3, 0.01)
    assert (result.nfev, result.njev) == (calls["value"], calls["gradient"])
    assert result.fun == pytest.approx(
        np.mean((A @ result.x - B) ** 2) / 2 + plain.penalty(result.x)
    )
    history = result.history
    assert {len(column) for column in history.values()} == {4}
    assert_array_equal(history["epoch"], [0, 1, 2, 3])
    assert_array_equal(history["n_gradients"], [0, 20, 40, 60])
    assert_allclose(history["objective"][[0, -1]], [np.mean(B**2) / 2, result.fun])
    assert np.all(np.diff(history["seconds"]) > 0)
    assert "max_iter" in repr(result)


def test_optimality_is_the_documented_ratio():
    result = minimize(least_squares(), ZERO, max_iter=2, random_state=0)
    gradients = (A @ result.x - B)[:, None] * A
    ratios = np.abs(gradients.mean(axis=0)) / np.sqrt((gradients**2).mean(axis=0))
    assert result.optimality == pytest.approx(ratios.max())


@pytest.mark.parametrize("step_size", ["auto", 0.5])
def test_zero_tolerance_runs_every_epoch(step_size):
    parabola = FiniteSum(lambda x, i: x[0] ** 2, lambda x, i: 2 * x, 1)
    result = minimize(parabola, [1.0], solver="gd", step_size=step_size, tol=0, max_iter=50)
    assert result.nit == 50
    assert result.x == pytest.approx(0)


def test_callback_sees_each_epoch_and_can_stop():
    seen = []

    def callback(state):
        seen.append((state.nit, state.fun))
        state.x[:] = np.nan
        if state.nit == 3:
            raise StopIteration

    result = minimize(least_squares(), ZERO, step_size=0.01, callback=callback)
    assert seen == list(zip([1, 2, 3], result.history["objective"][1:], strict=True))
    assert (result.success, result.status, result.nit) == (False, 99, 3)
    assert np.isfinite(result.x).all()


def test_seed_fixes_the_run():
    first, again, other = (
        minimize(least_squares(), ZERO, max_iter=2, random_state=seed).x for seed in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("solver", METHODS)
def test_callables_may_overwrite_and_reuse_their_arrays(solver):
    buffer = np.empty(3)

    def gradient(x, i):
        np.multiply(A[i] @ x - B[i], A[i], out=buffer)
        x[:] = np.nan
        return buffer

    plain = least_squares(**NON_NEGATIVE)
    thrifty = dataclasses.replace(
        plain, gradient=gradient, prox=lambda x, step: np.maximum(x, 0, out=buffer)
    )
    x0, settings = np.ones(3), {"solver": solver, "max_iter": 3, "random_state": 0}
    assert_array_equal(minimize(thrifty, x0, **settings).x, minimize(plain, x0, **settings).x)
    assert_array_equal(x0, 1)


def test_solver_object_is_unchanged():
    solver = SAGA()
    minimize(least_squares(), ZERO, solver=solver, max_iter=1)
    assert solver.get_params() == SAGA().get_params()


@pytest.mark.parametrize("solver", METHODS)
@pytest.mark.parametrize("step_size", [30.0, 1e200])
def test_divergence_ends_early_with_the_best_iterate(solver, step_size):
    result = minimize(least_squares(), ZERO, solver=solver, step_size=step_size, random_state=0)
    assert (result.success, result.status) == (False, 2)
    assert f"step_size={step_size:g}" in result.message
    assert result.nit < 10
    assert_array_equal(result.x, ZERO)
    assert result.fun == pytest.approx(np.mean(B**2) / 2)


def test_overflow_in_a_callable_is_divergence():
    cosh = FiniteSum(lambda x, i: math.cosh(x[0]), lambda x, i: math.sinh(x[0]), 1)
    result = minimize(cosh, [3.0], solver="gd", step_size=5.0)
    assert (result.status, result.x[0]) == (2, 3.0)


def test_error_in_a_callable_is_passed_on():
    problem = dataclasses.replace(least_squares(), gradient=lambda x, i: {}["oops"])
    with pytest.raises(KeyError, match="oops"):
        minimize(problem, ZERO)


def test_wrong_gradient_is_named():
    plain = least_squares()
    uphill = dataclasses.replace(plain, gradient=lambda x, i: -plain.gradient(x, i))
    result = minimize(uphill, ZERO, random_state=0)
    assert (result.success, result.status) == (False, 3)
    assert "gradient matches value" in result.message


def test_objective_without_a_minimum_is_no_success():
    slope = FiniteSum(lambda x, i: x[0], lambda x, i: 1.0, 1)
    result = minimize(slope, [0.0])
    assert not result.success
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"value": 1.0}, TypeError, "value must be callable"),
        ({"gradient": None}, TypeError, "gradient must be callable"),
        ({"n_terms": 0}, ValueError, "n_terms"),
        ({"n_terms": 2.5}, TypeError, "n_terms"),
        ({"prox": np.maximum}, ValueError, "given together"),
        ({"penalty": np.sum}, ValueError, "given together"),
        ({"prox": np.maximum, "penalty": 0.0}, TypeError, "penalty must be callable"),
        ({"smoothness": [1, 2]}, ValueError, "each of the 20 terms"),
        ({"smoothness": 0}, ValueError, "not all zero"),
        ({"smoothness": np.nan}, ValueError, "finite"),
        ({"value": lambda x, i: x}, TypeError, "value must return one real number"),
        ({"value": lambda x, i: None}, TypeError, "value must return one real number"),
        ({"value": lambda x, i: np.nan}, ValueError, "value is not finite at x0"),
        ({"gradient": lambda x, i: 1.0}, ValueError, r"gradient must return the shape of x0"),
        ({"gradient": lambda x, i: x * 1j}, TypeError, "real numbers"),
        ({"gradient": lambda x, i: x * np.nan}, ValueError, "gradient .* at x0"),
        (NON_NEGATIVE | {"prox": lambda x, step: None}, TypeError, "prox must return"),
        (NON_NEGATIVE | {"prox": lambda x, step: x * np.nan}, ValueError, "prox .* at x0"),
        (NON_NEGATIVE | {"penalty": lambda x: np.nan}, ValueError, "penalty is NaN"),
    ],
)
def test_bad_problem(changes, error, message):
    with pytest.raises(error, match=message):
        minimize(dataclasses.replace(least_squares(), **changes), ZERO)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"problem": np.sum}, TypeError, "must be a FiniteSum"),
        ({"x0": []}, ValueError, "x0 is empty"),
        ({"x0": [0, np.nan, 0]}, ValueError, "x0 contains NaN"),
        ({"x0": ZERO * 1j}, TypeError, "x0 must be"),
        ({"solver": "lbfgs"}, ValueError, "'saga'"),
        ({"solver": SVRG(inner_steps=0)}, ValueError, "inner_steps"),
        ({"step_size": 0}, ValueError, "step_size"),
        ({"step_size": np.inf}, ValueError, "step_size"),
        ({"step_size": "0.1"}, ValueError, "step_size"),
        ({"sampling": "random"}, ValueError, "sampling"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"random_state": "a"}, ValueError, "seed"),
        ({"callback": 3}, TypeError, "callback"),
    ],
)
def test_bad_argument(changes, error, message):
    with pytest.raises(error, match=message):
        minimize(**{"problem": least_squares(), "x0": ZERO} | changes)
