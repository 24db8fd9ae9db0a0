"""The risk sets and every route to the optimum, against the likelihood's definition."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sagakit import SAGACoxRegression, regularization_path
from sagakit._algorithms import Newton, hessians
from sagakit._engine import Stage, make_plan, planned_by
from sagakit._engine.loop import OuterLoop
from sagakit._input.survival import read_survival
from sagakit._matrix.storages import STORAGES
from sagakit._problem.losses.cox import CoxLoss
from tests import plans
from tests.survival.likelihood import cohort, denominators, negative_log_likelihood, reference

pytestmark = pytest.mark.filterwarnings("error")


@given(
    seed=st.integers(0, 10**6),
    n_rows=st.sampled_from([3, 20, 250]),
    n_times=st.sampled_from([2, 30, 10**6]),
    ties=st.sampled_from(["efron", "breslow"]),
    names=st.sets(st.sampled_from(["sample_weight", "entry", "strata"])),
    spread=st.sampled_from([1.0, 30.0, 2000.0]),
    storage=st.sampled_from(STORAGES),
)
def test_the_sums_over_risk_sets(seed, n_rows, n_times, ties, names, spread, storage):
    X, y, more = cohort(n_rows, 3, seed, n_times)
    more = {name: more[name] for name in names}
    design = storage(storage.store(X, 1), more.get("sample_weight"), True, 1)
    weights, z = design.weigh(np.ones(n_rows)), spread * np.cos(seed + np.arange(n_rows))[:, None]
    table = read_survival(y, more.get("entry"), more.get("strata")).table
    loss = CoxLoss(ties).on_rows(table, design.weights)
    parts = lines, shares, _ = denominators(y, ties, **more | {"sample_weight": weights})

    value, derivatives, _ = loss.evaluate(z, table, design.weights)
    expected, slopes = negative_log_likelihood(z[:, 0], *parts)
    at_best = loss.saturated_log_likelihood(table, weights).sum()
    assert value - at_best == pytest.approx(expected, rel=1e-12, abs=1e-12 * spread)
    np.testing.assert_allclose(weights * derivatives[:, 0], slopes, atol=1e-11)

    risks = lines * np.exp(np.minimum(0, z.T - np.where(lines > 0, z.T, -np.inf).max(1)[:, None]))
    risks /= risks.sum(axis=1, keepdims=True)
    matrix, hessian = np.diag(shares @ risks) - risks.T * shares @ risks, loss.hessian(z, table)
    product = weights * loss.hessian_times(hessian, X[:, :1].copy())[:, 0]
    np.testing.assert_allclose(product, matrix @ X[:, 0], atol=1e-10)
    found = loss.information(design, design.row_shares(), hessian)[:-1, :-1]
    np.testing.assert_allclose(found, X.T @ matrix @ X / n_rows, atol=1e-10)


PAIRS = np.arange(40) // 2
# The estimator's parameters, and the terms of the reference.
PENALTIES = {
    "none": ({"alpha": 0}, {}),
    "l2": ({"alpha": 0.05}, {"l2": 0.05}),
    "l1": ({"alpha": 0.04, "l1_ratio": 1}, {"l1": 0.04}),
    "bounds": ({"alpha": 0.1, "l1_ratio": 0.5, "bounds": (0.05, 0.4)}, {"l1": 0.05, "l2": 0.05}),
    "groups": ({"alpha": 0.04, "l1_ratio": 1}, {"l1": 0.04}),
}
SHAPES = {"tall": (90, 4), "wide": (30, 40)}
ROUTES = {"usual": make_plan, "loop": plans.iterative} | {
    kind.__name__: plans.only(Stage(OuterLoop), Stage(Newton, kind))
    for kind in (
        hessians.ConjugateGradientHessian,
        hessians.CoordinateHessian,
        hessians.GroupedHessian,
        hessians.SchurHessian,
    )
}
SERVED = {
    "ConjugateGradientHessian": ("none", "l2"),
    "CoordinateHessian": ("l1", "bounds"),
    "GroupedHessian": ("groups",),
    "SchurHessian": ("none", "l2"),
}


@cache
def problem(shape, penalty):
    (X, y, more), (parameters, terms) = cohort(*SHAPES[shape]), map(dict, PENALTIES[penalty])
    if penalty == "groups":
        parameters["feature_groups"] = terms["groups"] = PAIRS[: X.shape[1]]
    terms |= dict(zip(("lower", "upper"), parameters.get("bounds", ()), strict=False))
    return X, y, more, parameters, reference(X, y, terms=terms, **more)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("route", "shape", "penalty"),
    [
        (route, shape, penalty)
        for route in ROUTES
        for shape in SHAPES
        for penalty in SERVED.get(route, PENALTIES)
        if (shape, penalty) != ("wide", "none")
    ],
)
def test_the_optimum_and_the_gap(route, shape, penalty, form):
    X, y, more, parameters, expected = problem(shape, penalty)
    with planned_by(ROUTES[route]):
        model = SAGACoxRegression(**parameters).fit(form(X), y, **more)
    excess = expected(np.append(model.coef_, 0)[:, None]) - expected.optimum.value
    assert model.converged_
    assert -1e-9 <= excess <= model.dual_gap_ * model.history_["objective"][-1] + 1e-13
    assert model.dual_gap_ <= 1e-6


@pytest.mark.parametrize("n_columns", [5, 600])
def test_a_path_starts_empty_and_agrees_with_separate_fits(n_columns):
    X, y, more = cohort(60, n_columns)
    model = SAGACoxRegression(l1_ratio=0.9)
    path = regularization_path(model, X, y, values=20, **more)
    assert not path.coefs[0].any()
    assert not path.intercepts.any()
    assert path.coefs[1].any()
    for alpha, coef in zip(path.param_values[::6], path.coefs[::6], strict=True):
        alone = model.set_params(alpha=alpha).fit(X, y, **more)
        np.testing.assert_allclose(coef, alone.coef_, atol=1e-5)
