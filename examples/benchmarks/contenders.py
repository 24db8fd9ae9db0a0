"""Who runs in the race. Each maps a problem and a ``tol`` to an unfitted estimator, or to None if
it does not solve that problem. All may use every core."""

import importlib.util
from functools import partial

import numpy as np
import sklearn
from joblib import cpu_count
from scipy import sparse
from sklearn import linear_model

from problems import POWERS, Problem

MANY = 100_000
# Past this many coefficients, the solvers that form a full Hessian are far behind.
LARGEST_HESSIAN = 4000
WITH_HESSIAN = ("newton-cholesky", "newton-cd-gram")
LARGEST_DENSE_COPY = 10**8  # entries
SHORT_PATH = np.geomspace(30, 1, 8)
COMPILES_ON_FIRST_USE = {"skglm"}
SKLEARN_VERSION = tuple(int(part) for part in sklearn.__version__.split(".")[:2])


class Recipe:
    """A function from X and y to coefficients and intercepts, in the role of an estimator."""

    def __init__(self, function) -> None:
        self.function = function

    def fit(self, X, y, **columns):
        self.coef_, self.intercept_ = self.function(X, y, **columns)
        return self


def by_warm_starts(contender, p: Problem, tol: float):
    """The contender, refitted at each point if the problem is a path."""
    model = contender(p.points()[0], tol)
    if p.multiples is None or model is None:
        return model

    def refit(X, y):
        coefs, intercepts = [], []
        for point in p.points():
            model.set_params(**{**contender(point, tol).get_params(), "warm_start": True}).fit(X, y)
            coefs.append(np.array(model.coef_))
            intercepts.append(np.array(model.intercept_))
        return coefs, intercepts

    return Recipe(refit) if hasattr(model, "warm_start") else None


def on_centred_columns(path_function, p: Problem) -> Recipe:
    """For a lasso path that fits no intercept."""

    def fit(X, y):
        means = X.mean(axis=0)
        centred = np.subtract(X, means, order="F")
        coefs = path_function(centred, y - y.mean(), alphas=p.alpha * p.multiples)[1]
        return coefs.T, y.mean() - means @ coefs

    return Recipe(fit)


def sagakit(p: Problem, tol: float):
    return p.estimator(tol=tol, max_iter=MANY)


def sklearn_logistic(solver: str, p: Problem, tol: float, intercept_scaling: float = 1.0):
    if not p.is_classification:
        return None
    if solver.startswith("newton-cd"):
        if not p.l1 or SKLEARN_VERSION < (1, 10):
            return None
    elif solver == "liblinear":
        if p.loss == "softmax" or (p.l1 and p.l2):
            return None
    elif solver != "saga" and p.l1:
        return None
    if solver in WITH_HESSIAN and p.X.shape[1] * p.n_outputs > LARGEST_HESSIAN:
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


def sklearn_poisson(p: Problem, tol: float):
    if p.loss != "poisson" or not (p.l1 and p.is_plain) or SKLEARN_VERSION < (1, 10):
        return None
    return linear_model.PoissonRegressor(
        alpha=p.alpha, l1_ratio=p.l1_ratio, solver="newton-cd-gram", tol=tol, max_iter=MANY
    )


def sklearn_glm(solver: str, p: Problem, tol: float):
    if p.loss not in POWERS or p.l1 or (solver == "newton-cg" and SKLEARN_VERSION < (1, 10)):
        return None
    name = {"poisson": "Poisson", "gamma": "Gamma"}.get(p.loss, "Tweedie")
    model = getattr(linear_model, f"{name}Regressor")(
        alpha=p.l2, solver=solver, tol=tol, max_iter=MANY
    )
    if name == "Tweedie":
        model.set_params(power=POWERS[p.loss])

    def fit_rates(X, y, offset):  # it takes an exposure as a weight
        exposure = np.exp(offset)
        model.set_params(alpha=p.l2 / exposure.mean()).fit(X, y / exposure, exposure)
        return model.coef_, model.intercept_

    return model if p.offset is None else Recipe(fit_rates)


def multi_task(library, p: Problem, tol: float):
    return library.MultiTaskLasso(
        p.alpha, tol=tol, max_iter=MANY if library is linear_model else 1000
    )


def sklearn_ridge(solver: str, p: Problem, tol: float):
    if p.loss != "squared" or p.l1 or (solver == "saga" and sparse.issparse(p.X)):
        return None
    model = linear_model.Ridge(
        p.l2 * p.n, solver=solver, tol=tol, max_iter=MANY, fit_intercept=p.intercept, random_state=0
    )
    if solver != "cholesky" or not sparse.issparse(p.X):
        return model

    def fit_dense_copy(X, y):  # it fits no intercept on a sparse X
        return model.fit(X.toarray(), y).coef_, model.intercept_

    return Recipe(fit_dense_copy) if np.prod(p.X.shape) <= LARGEST_DENSE_COPY else None


def sklearn_saga(p: Problem, tol: float):
    return (sklearn_ridge if p.loss == "squared" else sklearn_logistic)("saga", p, tol)


def sklearn_cd(p: Problem, tol: float):
    if p.loss != "squared" or not p.l1:
        return None
    if not p.is_plain:
        return multi_task(linear_model, p, tol) if p.is_joint else None
    is_dense = not sparse.issparse(p.X)
    if p.multiples is not None and is_dense:
        return on_centred_columns(partial(linear_model.lasso_path, tol=tol, max_iter=MANY), p)
    if p.multiples is not None:
        return by_warm_starts(sklearn_cd, p, tol)
    return linear_model.ElasticNet(
        p.alpha,
        l1_ratio=p.l1_ratio,
        tol=tol,
        max_iter=MANY,
        fit_intercept=p.intercept,
        precompute=is_dense and p.n > p.X.shape[1],
    )


def sklearn_lars(p: Problem, tol: float):
    if p.loss != "squared" or p.l2 or not p.is_plain or sparse.issparse(p.X) or p.y.ndim > 1:
        return None
    if p.multiples is None:
        return linear_model.LassoLars(p.alpha, max_iter=MANY, fit_path=False)

    def between_knots(X, y, alphas):
        options = {"method": "lasso", "alpha_min": alphas[-1], "max_iter": MANY}
        knots, _, coefs = linear_model.lars_path(X, y, **options)
        return alphas, np.array([np.interp(-alphas, -knots, own) for own in coefs])

    return on_centred_columns(between_knots, p)


def glmnet(p: Problem, tol: float):
    """The compiled paths of R's glmnet. Its authors advise reaching one fit along a short path."""
    names = {"squared": "Gauss", "logistic": "Log", "softmax": "MultiClass", "poisson": "Fish"}
    is_bare = p.is_plain and p.intercept and p.weights is None and p.offset is None
    # It rescales a squared loss's y, and the l2 term with it.
    if not (p.loss in names and p.l1 and is_bare) or p.y.ndim > 1 or (p.loss == "squared" and p.l2):
        return None
    import glmnet
    from glmnet.paths.fastnet import FastNetControl

    def fit(X, y):
        model = getattr(glmnet, f"{names[p.loss]}Net")(
            lambda_values=p.alpha * (SHORT_PATH if p.multiples is None else p.multiples),
            alpha=p.l1_ratio,
            standardize=False,
            control=FastNetControl(thresh=tol, fdev=0, devmax=1, maxit=10**8, mxitnr=1000),
        )
        model.fit(X.tocsc() if sparse.issparse(X) else X, y)
        points = -1 if p.multiples is None else slice(None)
        return np.moveaxis(model.coefs_, 1, -1)[points], model.intercepts_[points]

    return Recipe(fit)


def sklearnex(p: Problem, tol: float):
    """Intel's ridge."""
    if p.loss != "squared" or p.l1 or sparse.issparse(p.X):
        return None
    from sklearnex.linear_model import Ridge

    return Ridge(p.l2 * p.n, fit_intercept=p.intercept)


def adelie(p: Problem, tol: float):
    if p.multiples is None or p.loss == "softmax":
        return None
    import adelie

    def fit(X, y, offset=None):
        columns = adelie.matrix.sparse(X.tocsc()) if sparse.issparse(X) else np.asfortranarray(X)
        family = {"squared": "gaussian", "logistic": "binomial"}.get(p.loss, p.loss)
        options = {"tol": tol, "irls_tol": tol, "early_exit": False, "progress_bar": False}
        if sizes := p.group_sizes:
            options |= {"groups": np.cumsum([0, *sizes[:-1]]), "offsets": offset}
        loss = getattr(adelie.glm, family)(y)
        path = adelie.grpnet(columns, loss, lmda_path=p.alpha * p.multiples, **options)
        return path.betas.toarray(), path.intercepts

    return Recipe(fit)


def cyanure(p: Problem, tol: float):
    if p.loss in POWERS or p.y.ndim > 1 or p.multiples is not None:
        return None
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
    if (
        p.n_outputs > 1 or p.loss in POWERS or p.l1
    ):  # l1 needs its primal solver, which fits no intercept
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
    if p.loss in ("softmax", *POWERS) or not p.l1:
        return None
    if p.multiples is not None:
        return by_warm_starts(CONTENDERS["skglm"], p, tol)
    import skglm

    if p.is_joint:
        return multi_task(skglm, p, tol)
    if sizes := p.group_sizes:
        return skglm.GroupLasso(list(sizes), p.alpha, np.sqrt(sizes), tol=tol, max_iter=1000)
    model = skglm.SparseLogisticRegression if p.loss == "logistic" else skglm.ElasticNet
    common = {"tol": tol, "max_iter": 1000, "fit_intercept": p.intercept}
    if p.loss == "squared" and not p.l2:
        return skglm.Lasso(p.alpha, **common)
    return model(p.alpha, l1_ratio=p.l1_ratio, **common)


def celer(p: Problem, tol: float):
    if p.loss != "squared" or p.l2 or p.group_sizes:
        return None
    import celer

    if p.is_joint:
        return multi_task(celer, p, tol)
    if p.multiples is not None and sparse.issparse(p.X):
        return by_warm_starts(CONTENDERS["celer"], p, tol)
    if p.multiples is not None:
        options = {"pb": "lasso", "tol": tol, "max_iter": 1000, "prune": 1}
        return on_centred_columns(partial(celer.celer_path, **options), p)
    return celer.Lasso(p.alpha, tol=tol, max_iter=1000, fit_intercept=p.intercept)


def glum(p: Problem, tol: float):
    if p.n_outputs > 1 or not p.is_plain or p.X.shape[1] > LARGEST_HESSIAN:
        return None
    import glum

    model = glum.GeneralizedLinearRegressor(
        family={"squared": "normal", "logistic": "binomial"}.get(p.loss, p.loss),
        link="log" if p.loss in POWERS else "auto",
        alpha=p.alpha,
        l1_ratio=p.l1_ratio,
        gradient_tol=tol,
        max_iter=1000,
        fit_intercept=p.intercept,
    )
    if p.multiples is None:
        return model
    model.set_params(alpha=list(p.alpha * p.multiples), alpha_search=True)
    return Recipe(lambda X, y: (model.fit(X, y).coef_path_, model.intercept_path_))


# The other libraries that are installed.
PEERS = {
    peer.__name__: peer
    for peer in (adelie, glmnet, sklearnex, glum, snapml, skglm, celer, cyanure)
    if importlib.util.find_spec(peer.__name__)
}

CONTENDERS = {
    "sagakit": sagakit,
    **PEERS,
    "sklearn-cd": sklearn_cd,
    "sklearn-lars": sklearn_lars,
    **{
        f"sklearn-{solver}": partial(sklearn_ridge, solver)
        for solver in ("cholesky", "sparse_cg", "lsqr")
    },
    **{
        f"sklearn-{solver}": partial(by_warm_starts, partial(sklearn_logistic, solver))
        for solver in (*WITH_HESSIAN, "newton-cd", "newton-cg", "lbfgs", "liblinear")
    },
    # liblinear penalises the intercept; a large scaling makes that negligible, at a cost in time.
    "sklearn-liblinear-30": partial(
        by_warm_starts, partial(sklearn_logistic, "liblinear", intercept_scaling=30.0)
    ),
    "sklearn-poisson": sklearn_poisson,
    **{
        f"sklearn-glm-{solver}": partial(sklearn_glm, solver)
        for solver in ("newton-cholesky", "newton-cg")
    },
    "sklearn-saga": partial(by_warm_starts, sklearn_saga),
}

# The problems on which each peer has been the fastest, or nearly so.
FASTEST_ON = {
    "adelie": (
        "claims-group-path", "claims-squared-group-path", "leukemia-lasso-path", "leukemia-l1-path",
        "a9a-l1-path", "mice-lasso-path", "imdb-lasso-path", "delicious-l1-path",
        "nakayama-l1-path", "tumours-l1-path", "speech-l1-path", "caravan-l1-path",
    ),
    "cyanure": (
        "imdb-counts-enet", "fashion-softmax-l2", "imdb-lasso", "banking77-softmax",
        "breast_cancer-l2", "diabetes-lasso", "nakayama-softmax", "amazon-crosses-l2",
        "fashion-binary-l2", "leukemia-l2", "mice-l2", "wine-softmax", "diabetes-ridge",
        "letter-softmax", "letter-softmax-l1", "schools-lasso", "nci60-softmax",
    ),
    "glmnet": (
        "letter-softmax-path", "tumours-l1-path", "insteval-lasso", "movielens-lasso",
        "grants-l1-path", "tissue-softmax-l1", "permeability-lasso-path", "baseball-poisson-l1",
    ),
    "glum": (
        "claims-offset", "claims-gamma", "claims-tweedie", "a9a-l2", "covtype-raw-l2", "covtype-l1",
        "california-raw-ridge", "claims-poisson-l1", "bikeshare-poisson", "bikeshare-sparse-ridge",
        "california-l1", "a9a-lasso",
    ),
    "skglm": ("flights-lasso", "leukemia-lasso", "mice-lasso", "amazon-l1", "breast_cancer-l1"),
    "sklearn-cd": (
        "california-lasso-path", "mice-multi-task", "bikeshare-lasso-path", "ames-lasso-path",
        "chicago-lasso",
    ),
    "sklearn-cholesky": ("mice-ridge", "fashion-ridge", "delicious-ridge", "covtype-raw-ridge"),
    "sklearn-glm-newton-cholesky": (
        "claims-offset", "claims-gamma", "claims-tweedie", "visits-poisson",
    ),
    "sklearn-lars": ("meats-lasso-path",),
    "sklearn-lbfgs": ("covtype-l2", "w8a-l2", "caravan-l2", "credit-l2"),
    "sklearn-liblinear": ("imdb-weak-l1", "delicious-l2", "imdb-counts-l2"),
    "sklearn-liblinear-30": (
        "imdb-l1", "imdb-counts-l2", "imdb-small-weak-l1", "w8a-l1", "tweets-l1",
    ),
    "sklearn-lsqr": ("news20-targets-ridge", "movielens-ridge"),
    "sklearn-newton-cd-gram": ("breast_cancer-l1", "lending-l1", "cells-enet", "grants-l1"),
    "sklearn-newton-cg": (
        "news20-softmax-l2", "digits-scaled-softmax", "banking77-scaled-softmax",
        "news20-counts-softmax", "delicious-l2", "flights-l2", "fashion-small-softmax",
        "digits-raw-softmax", "news20-small-counts", "imdb-counts-l2", "leaves-softmax",
        "tweets-softmax",
    ),
    "sklearn-newton-cholesky": ("diamonds-softmax", "fertility-l2"),
    "sklearn-saga": ("news20-softmax-l1",),
    "sklearn-sparse_cg": ("flights-ridge", "insteval-ridge"),
    "sklearnex": ("claims-ridge", "diamonds-ridge"),
    "snapml": ("imdb-l2", "imdb-l2-nobias"),
}  # fmt: skip
