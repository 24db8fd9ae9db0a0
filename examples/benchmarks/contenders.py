"""Who runs in the race. Each maps a problem and a ``tol`` to an unfitted estimator, or to None if
it does not solve that problem. All may use every core."""

import importlib.util
from functools import partial

import numpy as np
import sklearn
from joblib import cpu_count
from scipy import sparse
from sklearn import linear_model

from problems import Problem

MANY = 100_000
# Past this many coefficients, the solvers that form a full Hessian are far behind.
LARGEST_HESSIAN = 4000
COMPILES_ON_FIRST_USE = {"skglm"}
SKLEARN_VERSION = tuple(int(part) for part in sklearn.__version__.split(".")[:2])


def sagakit(p: Problem, tol: float):
    return p.estimator(tol=tol, max_iter=MANY)


def sklearn_logistic(solver: str, p: Problem, tol: float, intercept_scaling: float = 1.0):
    if p.loss == "squared":
        return None
    if solver == "liblinear":
        if p.loss == "softmax" or (p.l1 and p.l2):
            return None
    elif solver != "saga" and p.l1:
        return None
    n_outputs = len(np.unique(p.y)) if p.loss == "softmax" else 1
    if solver == "newton-cholesky" and p.X.shape[1] * n_outputs > LARGEST_HESSIAN:
        return None
    model = linear_model.LogisticRegression(
        C=p.C,
        l1_ratio=p.l1_ratio,
        solver=solver,
        tol=tol,
        max_iter=MANY,
        fit_intercept=p.intercept,
        intercept_scaling=intercept_scaling,
        random_state=0,
    )
    if SKLEARN_VERSION < (1, 8):
        model.set_params(penalty={0: "l2", 1: "l1"}.get(p.l1_ratio, "elasticnet"))
    return model


def sklearn_ridge(solver: str, p: Problem, tol: float):
    if p.loss != "squared" or p.l1 or (solver in ("cholesky", "saga") and sparse.issparse(p.X)):
        return None
    return linear_model.Ridge(
        p.l2 * p.n, solver=solver, tol=tol, max_iter=MANY, fit_intercept=p.intercept, random_state=0
    )


def sklearn_saga(p: Problem, tol: float):
    return (sklearn_ridge if p.loss == "squared" else sklearn_logistic)("saga", p, tol)


def sklearn_cd(p: Problem, tol: float):
    if p.loss != "squared" or not p.l1:
        return None
    return linear_model.ElasticNet(
        p.alpha, l1_ratio=p.l1_ratio, tol=tol, max_iter=MANY, fit_intercept=p.intercept
    )


def cyanure(p: Problem, tol: float):
    from cyanure import estimators

    if p.l1 and p.l2:
        penalty = {"penalty": "elasticnet", "lambda_1": p.l1, "lambda_2": p.l2}
    else:
        penalty = {"penalty": "l1" if p.l1 else "l2", "lambda_1": p.alpha}
    if p.loss == "squared":
        model = estimators.Regression
    else:
        loss = "logistic" if p.loss == "logistic" else "multiclass-logistic"
        model = partial(estimators.Classifier, loss=loss)
    return model(
        solver="auto",
        tol=tol,
        max_iter=MANY,
        fit_intercept=p.intercept,
        verbose=False,
        duality_gap_interval=5,
        **penalty,
    )


def snapml(p: Problem, tol: float):
    if p.loss == "softmax" or p.l1:  # l1 needs its primal solver, which fits no intercept
        return None
    import snapml

    model = snapml.LinearRegression if p.loss == "squared" else snapml.LogisticRegression
    return model(
        regularizer=p.alpha * p.n,
        tol=tol,
        max_iter=MANY,
        n_jobs=cpu_count(),
        fit_intercept=p.intercept,
        random_state=0,
    )


def skglm(p: Problem, tol: float):
    if p.loss == "softmax" or not p.l1:
        return None
    import skglm

    model = skglm.SparseLogisticRegression if p.loss == "logistic" else skglm.ElasticNet
    common = {"tol": tol, "max_iter": 1000, "fit_intercept": p.intercept}
    if p.loss == "squared" and not p.l2:
        return skglm.Lasso(p.alpha, **common)
    return model(p.alpha, l1_ratio=p.l1_ratio, **common)


def celer(p: Problem, tol: float):
    if p.loss != "squared" or p.l2:
        return None
    import celer

    return celer.Lasso(p.alpha, tol=tol, max_iter=1000, fit_intercept=p.intercept)


def glum(p: Problem, tol: float):
    if p.loss == "softmax" or p.X.shape[1] > LARGEST_HESSIAN:
        return None
    import glum

    return glum.GeneralizedLinearRegressor(
        family="normal" if p.loss == "squared" else "binomial",
        alpha=p.alpha,
        l1_ratio=p.l1_ratio,
        gradient_tol=tol,
        max_iter=1000,
        fit_intercept=p.intercept,
    )


# The other libraries that are installed.
PEERS = {
    peer.__name__: peer
    for peer in (glum, snapml, skglm, celer, cyanure)
    if importlib.util.find_spec(peer.__name__)
}

CONTENDERS = {
    "sagakit": sagakit,
    **PEERS,
    "sklearn-cd": sklearn_cd,
    **{
        f"sklearn-{solver}": partial(sklearn_ridge, solver)
        for solver in ("cholesky", "sparse_cg", "lsqr")
    },
    **{
        f"sklearn-{solver}": partial(sklearn_logistic, solver)
        for solver in ("newton-cholesky", "newton-cg", "lbfgs", "liblinear")
    },
    # liblinear penalises the intercept; a large scaling makes that negligible, at a cost in time.
    "sklearn-liblinear-30": partial(sklearn_logistic, "liblinear", intercept_scaling=30.0),
    "sklearn-saga": sklearn_saga,
}
