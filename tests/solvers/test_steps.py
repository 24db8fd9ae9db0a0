"""Each solver's automatic step and safe step, under every estimator."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sagakit import SAGALasso, SAGALogisticRegression, SAGARegressor, SAGARidge
from sagakit.solvers import (
    SAG,
    SAGA,
    SARAH,
    SGD,
    SVRG,
    DualAveraging,
    GradientDescent,
    Incremental,
    LooplessSVRG,
)
from tests.finite_sum.sums import EXACT_METHODS, METHODS, STALLING_METHODS
from tests.problems import Objective, assert_optimal, base_data, fit_quietly, optimum
from tests.solvers.twins import Twin

DATA = base_data(n_samples=120)
WEIGHTS = np.random.default_rng(0).uniform(1, 30, 120)
RAW_X = (DATA.X * [1, 100, 0.1, 1, 5] + [0, 0, 0, 3, 0]) * (np.abs(DATA.X) > 0.3)
MODELS = {
    "ridge": (SAGARidge(100.0), DATA.target),
    "lasso": (SAGALasso(0.05), DATA.target),
    "net": (SAGARegressor(0.05, l1_ratio=0.5), DATA.target),
    "huber": (SAGARegressor(0.01, loss="huber"), DATA.target),
    "poisson": (SAGARegressor(0.01, loss="poisson"), DATA.counts),
    "logistic": (SAGALogisticRegression(C=0.05, l1_ratio=1), DATA.labels),
    "softmax": (SAGALogisticRegression(C=0.02), DATA.three_labels),
}
EXACT_OPTIONS = [
    SAGA(init_table=True),
    SAG(init_table=True),
    SVRG(inner_steps=50, cache=False, average=True),
    LooplessSVRG(probability=0.05),
    SARAH(inner_steps=50),
    GradientDescent(search="backtracking"),
    GradientDescent(search="exact"),
]
SLOW_OPTIONS = [
    SAGA(average=True),
    SGD(schedule="inverse_sqrt", average=True),
    SGD(schedule="inverse"),
    Incremental(average=True),
    DualAveraging(average=True),
]
each_model = pytest.mark.parametrize("name", MODELS)
each_storage = pytest.mark.parametrize("store", [np.array, sparse.csr_array], ids=["dense", "csr"])


def make(name, solver, **settings):
    model, y = MODELS[name]
    return clone(model).set_params(solver=solver, random_state=0, **settings), y


def share_left(model, X, y):
    """The part of the way from the first objective to the optimum that a fit has not gone."""
    least = optimum(model, X, y, WEIGHTS)
    reached = Objective(model, X, y, WEIGHTS).at(model)
    return (reached - least) / (model.history_["objective"][0] - least)


@each_storage
@each_model
@pytest.mark.parametrize("solver", EXACT_METHODS)
def test_automatic_step_reaches_the_optimum_on_raw_weighted_data(solver, name, store):
    # A fixed step must suit the largest count, so on counts gradient descent is slow.
    model, y = make(name, solver, max_iter=3000 if solver == "gd" else 1000)
    assert_optimal(model, store(RAW_X), y, WEIGHTS)


@pytest.mark.parametrize(
    ("name", "store"), [("lasso", sparse.csr_array), ("softmax", np.array), ("huber", np.array)]
)
@pytest.mark.parametrize("solver", EXACT_OPTIONS, ids=str)
def test_automatic_step_with_options(solver, name, store):
    model, y = make(name, solver)
    assert_optimal(model, store(RAW_X), y, WEIGHTS)


def test_backtracking_uses_longer_steps_than_the_fixed_one():
    fixed, y = make("poisson", "gd")
    searching, _ = make("poisson", GradientDescent(search="backtracking"))
    assert searching.fit(DATA.X, y).n_iter_ < fixed.fit(DATA.X, y).n_iter_ / 2


@pytest.mark.parametrize(
    ("solver", "name"),
    [(solver, name) for solver in STALLING_METHODS for name in MODELS]
    + [(solver, name) for solver in SLOW_OPTIONS for name in ("lasso", "logistic")],
    ids=str,
)
def test_automatic_step_of_a_slow_method_gets_close_and_warns(solver, name):
    model, y = make(name, solver, max_iter=200, tol=1e-10)
    X = sparse.csr_array(RAW_X) if name in ("ridge", "lasso", "logistic") else RAW_X
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model.fit(X, y, WEIGHTS)
    assert share_left(model, RAW_X, y) < 0.05


@pytest.mark.parametrize("sampling", ["uniform", "shuffle", "cyclic", "importance"])
@pytest.mark.parametrize("solver", EXACT_METHODS[:-1])
@pytest.mark.parametrize("name", ["lasso", "softmax"])
def test_automatic_step_is_safe_in_every_order(name, solver, sampling):
    model, y = make(name, solver, sampling=sampling)
    by_target = np.argsort(y, kind="stable")  # the worst order to cycle through
    assert_optimal(model, RAW_X[by_target], y[by_target], WEIGHTS[by_target])


@each_model
@pytest.mark.parametrize("solver", METHODS)
def test_safe_step_makes_progress(solver, name):
    model, y = make(name, solver, max_iter=30, tol=0)
    model.set_params(step_size=model.safe_step_size(DATA.X, y, WEIGHTS))
    objectives = fit_quietly(model, DATA.X, y, WEIGHTS).history_["objective"]
    assert len(objectives) == 31
    assert objectives[-10:].mean() < objectives[0]


@each_storage
@pytest.mark.parametrize("name", [name for name in MODELS if name != "poisson"])
def test_safe_steps_are_those_of_the_theory(name, store):
    model, y = make(name, "saga")
    twin, n = Twin(model, RAW_X, y, WEIGHTS), len(y)
    largest = twin.smoothness.max()
    unit_rows = twin.rows / np.linalg.norm(twin.rows, axis=1, keepdims=True)
    of_the_mean = np.linalg.eigvalsh(unit_rows.T * twin.smoothness @ unit_rows / n)[-1]
    inverse_steps = {
        "saga": 3 * largest,
        "sag": 16 * largest,
        "svrg": 10 * largest,
        "loopless_svrg": 6 * largest,
        "sarah": 2 * largest,
        "sgd": 2 * largest,
        "gd": of_the_mean,
        "incremental": 2 * n * largest,
        "dual_averaging": 8 * n * largest,
    }
    for solver, inverse in inverse_steps.items():
        step = model.set_params(solver=solver).safe_step_size(store(RAW_X), y, WEIGHTS)
        assert step == pytest.approx(1 / inverse, rel=1e-5), solver


def test_importance_sampling_allows_a_step_set_by_the_mean_row():
    X = DATA.X.copy()
    X[0] *= 100
    model, y = make("lasso", "saga", sampling="importance")
    mean = Twin(model, X, y).smoothness.mean()
    assert 1 / (6 * mean) <= model.safe_step_size(X, y) <= 1 / (3 * mean)


def test_sag_diverges_in_cyclic_order_at_a_step_that_suits_its_default_order():
    model, y = make("ridge", "sag")
    model.set_params(step_size=16 * model.safe_step_size(DATA.X, y))
    assert_optimal(model, DATA.X, y)
    with pytest.warns(ConvergenceWarning, match="diverged"):
        model.set_params(sampling="cyclic").fit(DATA.X, y)
