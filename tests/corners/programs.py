"""Quantile regression and the hinge, solved with no help from sagakit."""

import numpy as np
from scipy import optimize, sparse

from tests.reference import Reference


def corners(model, y):
    """Each row's corner, and minus its loss's slope below that."""
    if model.loss == "hinge":
        return 2.0 * y - 1, 1.0 * y
    return y, np.full(len(y), model.quantile)


def strength(model, weights):
    return 1 / (model.C * weights.sum()) if model.loss == "hinge" else model.alpha


def objective(model, X, y, weights=None, offset=0.0):
    weights = np.ones(len(y)) if weights is None else weights
    (positions, levels), coef = corners(model, y), np.ravel(model.coef_).astype(float)
    residuals = X @ coef + model.intercept_ + offset - positions
    factors = np.ones(len(coef)) if model.penalty_factor is None else model.penalty_factor
    terms = model.l1_ratio * abs(coef) + (1 - model.l1_ratio) / 2 * coef**2
    loss = np.average(residuals * ((residuals > 0) - levels), weights=weights)
    return loss + strength(model, weights) * (factors @ terms)


def linear_program(model, X, y, weights=None, offset=0.0):
    """The minimum under an l1 penalty, by HiGHS."""
    (n, d), weights = X.shape, np.ones(len(y)) if weights is None else weights
    (positions, levels), shares = corners(model, y), weights / weights.sum()
    factors = np.ones(d) if model.penalty_factor is None else np.asarray(model.penalty_factor)
    lower, upper = model.bounds or (0 if model.positive else -np.inf, np.inf)
    X, l1, eye = sparse.csr_array(X), strength(model, weights) * factors, sparse.eye(n)
    ends = [(max(lower, 0), max(upper, 0))] * d + [(max(-upper, 0), max(-lower, 0))] * d
    found = optimize.linprog(
        np.r_[l1, l1, 0, shares * (1 - levels), shares * levels],
        A_eq=sparse.hstack([X, -X, np.full((n, 1), 1.0 * model.fit_intercept), -eye, eye]),
        b_eq=positions - offset,
        bounds=[*ends, (None, None), *[(0, None)] * (2 * n)],
    )
    assert found.success
    return found.fun


def nearly_optimal(positions, levels, X, weights, **terms):
    """The true objective as a function, and its value at the minimum of a smoothed one."""

    def losses(width):
        def of_rows(z):
            residuals = z[:, 0] - positions
            slopes = np.clip(residuals / width, -levels, 1 - levels)
            return slopes * (residuals - width * slopes / 2), slopes[:, None]

        return of_rows

    shares = weights / weights.sum()
    true = Reference(losses(1e-100), X, shares, **terms)
    return true, true(Reference(losses(1e-3), X, shares, **terms).optimum.parameters)
