"""The solvers of ``loss_problems``.

Each takes a problem and converts its data, untimed. It gives None if it cannot solve that problem,
and otherwise a function from a tolerance to the coefficients, which is timed.
"""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import sagakit
from loss_problems import Cox, Quantile, Svm

NO_LIMIT = 10**8
RSCRIPT = os.environ.get("RSCRIPT", "Rscript")
# It answers each tolerance with the seconds of a fit and the coefficients.
QUANTREG = """
suppressMessages(library(quantreg)); a <- commandArgs(TRUE); n <- as.integer(a[2])
both <- matrix(readBin(a[1], "double", file.size(a[1]) / 8), n); y <- both[, 1]; x <- both[, -1]
tau <- as.numeric(a[3]); l1 <- as.numeric(a[4]); input <- file("stdin"); open(input)
cat("ready\\n"); flush(stdout())
while (length(line <- readLines(input, 1))) {
  eps <- min(as.numeric(line), tau / 2, (1 - tau) / 2); start <- Sys.time()
  fit <- if (l1 > 0) rq.fit.lasso(x, y, tau, c(rep(2 * n * l1, ncol(x) - 1), 0), eps = eps)
         else get(a[5])(x, y, tau, eps = eps)
  cat(as.numeric(Sys.time() - start, units = "secs"), sprintf("%.17g", fit$coef), "\\n")
  flush(stdout())
}
"""


class Timed(tuple):
    """The seconds and the coefficients of a contender that keeps its own time."""


def stacked(model) -> np.ndarray:
    return np.append(model.coef_, model.intercept_)


def sagakit_quantile(p: Quantile):
    model = partial(sagakit.SAGARegressor, p.l1, l1_ratio=1, loss="quantile", quantile=p.level)
    return lambda tol: stacked(model(tol=tol).fit(p.X, p.y))


def quantreg(function: str, p: Quantile):
    if p.l1 and function != "rq.fit.fnb":
        return None
    folder = tempfile.TemporaryDirectory()
    data, script = Path(folder.name, "data"), Path(folder.name, "fit.R")
    np.vstack([p.y, p.X.T, np.ones(len(p.y))]).tofile(data)
    script.write_text(QUANTREG)
    command = [RSCRIPT, script, data, *map(str, (len(p.y), p.level, p.l1)), function]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, text=True, **pipes)
    process.stdout.readline()

    def fit(tol: float, keep=folder) -> Timed:
        print(tol, file=process.stdin, flush=True)
        seconds, *coef = map(float, process.stdout.readline().split())
        return Timed((seconds, np.array(coef)))

    return fit


def highs(p: Quantile):
    from sklearn.linear_model import QuantileRegressor

    model = QuantileRegressor(quantile=p.level, alpha=p.l1, solver="highs-ipm")
    return lambda tol: stacked(model.fit(p.X, p.y))


def statsmodels(p: Quantile):
    from statsmodels.regression.quantile_regression import QuantReg

    X = np.column_stack([p.X, np.ones(len(p.y))])
    return None if p.l1 else lambda tol: QuantReg(p.y, X).fit(p.level, p_tol=tol).params


def rehline_quantile(p: Quantile):
    """It needs an l2 term, so that is made too weak to count. Its columns are scaled."""
    from rehline import plqERM_Ridge

    if p.l1:
        return None
    means, spreads, unit = p.X.mean(axis=0), p.X.std(axis=0), p.y.std()
    X = np.column_stack([(p.X - means) / spreads, np.ones(len(p.y))])
    loss, y = {"name": "QR", "qt": p.level}, (p.y - p.y.mean()) / unit

    def fit(tol: float) -> np.ndarray:
        model = plqERM_Ridge(loss, C=1e4 / len(y), tol=tol, max_iter=NO_LIMIT)
        model.fit(X, y)
        coef = unit * model.coef_[:-1] / spreads
        return np.append(coef, p.y.mean() + unit * model.coef_[-1] - means @ coef)

    return fit


def sagakit_svm(p: Svm):
    model = partial(sagakit.SAGALinearSVC, p.C, loss=p.loss, fit_intercept=False, random_state=0)
    return lambda tol: model(tol=tol).fit(p.X, p.y).coef_[0]


def liblinear(dual: bool, p: Svm):
    from sklearn.svm import LinearSVC

    if p.loss == "hinge" and not dual:
        return None
    options = {"loss": p.loss, "C": p.C, "dual": dual, "fit_intercept": False, "random_state": 0}
    return lambda tol: LinearSVC(tol=tol, max_iter=NO_LIMIT, **options).fit(p.X, p.y).coef_[0]


def rehline_svm(p: Svm):
    from rehline import plqERM_Ridge

    def fit(tol: float) -> np.ndarray:
        loss = {"name": "svm" if p.loss == "hinge" else "squared SVM"}
        model = plqERM_Ridge(loss, C=p.C, tol=tol, max_iter=NO_LIMIT)
        model.fit(p.X, 2 * p.y - 1)
        return model.coef_

    return fit


def snapml(p: Svm):
    from snapml import SupportVectorMachine

    # Its squared hinge has a factor of a half.
    options = {"loss": p.loss, "regularizer": (1 if p.loss == "hinge" else 0.5) / p.C}
    model = partial(SupportVectorMachine, max_iter=NO_LIMIT, n_jobs=os.cpu_count(), **options)
    return lambda tol: np.ravel(model(tol=tol).fit(p.X, p.y).coef_).astype(float)


def sagakit_cox(p: Cox):
    def fit(tol: float) -> np.ndarray:
        model = sagakit.SAGACoxRegression(p.alphas[0], l1_ratio=p.l1_ratio, tol=tol)
        if len(p.alphas) == 1:
            return model.fit(p.X, p.y).coef_[None]
        return sagakit.regularization_path(model, p.X, p.y, values=p.alphas).coefs

    return fit


def leading_to(alphas: np.ndarray, n_points: int) -> np.ndarray:
    """The authors of glmnet advise reaching a single fit along a short path."""
    return alphas if len(alphas) > 1 else alphas * np.geomspace(1, 10, n_points)[::-1]


def adelie(n_points: int, p: Cox):
    import adelie

    if n_points > 1 and len(p.alphas) > 1:
        return None
    X, (times, events) = np.asfortranarray(p.X), np.ascontiguousarray(p.y.T)
    options = {"alpha": p.l1_ratio, "intercept": False, "early_exit": False, "progress_bar": False}

    def fit(tol: float) -> np.ndarray:
        loss, path = adelie.glm.cox(0 * times, times, events), leading_to(p.alphas, n_points)
        found = adelie.grpnet(X, loss, lmda_path=path, tol=tol**2, irls_tol=tol**2, **options)
        return found.betas.toarray()[-len(p.alphas) :]

    return fit


def glmnet(n_points: int, p: Cox):
    import pandas as pd
    from glmnet import CoxNet
    from glmnet.cox import CoxFamily
    from glmnet.paths.fastnet import FastNetControl

    if n_points > 1 and len(p.alphas) > 1:
        return None
    X, y = np.asfortranarray(p.X), pd.DataFrame(p.y, columns=["event", "status"])

    def fit(tol: float) -> np.ndarray:
        model = CoxNet(
            lambda_values=leading_to(p.alphas, n_points),
            alpha=p.l1_ratio,
            standardize=False,
            family=CoxFamily(tie_breaking="efron"),
            control=FastNetControl(thresh=tol, fdev=0, devmax=1, maxit=NO_LIMIT, mxitnr=1000),
        )
        model.fit(X, y)
        return model.coefs_[-len(p.alphas) :]

    return fit


def skglm(p: Cox):
    from skglm.datafits import Cox as Datafit
    from skglm.penalties import L1_plus_L2
    from skglm.solvers import ProxNewton

    X, y = np.asfortranarray(p.X), np.asfortranarray(p.y)

    def fit(tol: float) -> np.ndarray:
        solver, coefs = ProxNewton(tol=tol, max_iter=1000, fit_intercept=False), [0 * X[0]]
        for alpha in p.alphas:
            parts, start = (Datafit(True), L1_plus_L2(alpha, p.l1_ratio)), coefs[-1].copy()
            coefs.append(solver.solve(X, y, *parts, start, X @ start)[0])
        return np.array(coefs[1:])

    return fit


CONTENDERS = {
    "quantile": {
        "sagakit": sagakit_quantile,
        "quantreg pfn": partial(quantreg, "rq.fit.pfn"),
        "quantreg fn": partial(quantreg, "rq.fit.fnb"),
        "statsmodels": statsmodels,
        "QuantileRegressor": highs,
        "ReHLine": rehline_quantile,
    },
    "svm": {
        "sagakit": sagakit_svm,
        "LinearSVC primal": partial(liblinear, False),
        "LinearSVC dual": partial(liblinear, True),
        "ReHLine": rehline_svm,
        "Snap ML": snapml,
    },
    "cox": {
        "sagakit": sagakit_cox,
        "glmnet": partial(glmnet, 1),
        "glmnet, short path": partial(glmnet, 10),
        "adelie": partial(adelie, 1),
        "adelie, short path": partial(adelie, 10),
        "skglm": skglm,
    },
}
