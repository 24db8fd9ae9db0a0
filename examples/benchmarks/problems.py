"""A benchmark problem, and ways to make one from data.

Each is ``mean(loss) + l1 * |w|_1 + l2 / 2 * |w|_2^2`` with an unpenalised intercept.

A file holds ``y`` and either a dense ``X`` or the ``data``, ``indices``, ``indptr`` and ``shape``
of a CSR matrix.
"""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, xlogy
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import StandardScaler

import sagakit

POWERS = {"poisson": 1.0, "tweedie": 1.5, "gamma": 2.0}
# Further arrays that a file may hold.
EXTRAS = {"fremtpl2": ("exposure", "claim_amount", "claim_amount_count"), "mice": ("Y",)}


@dataclass
class Problem:
    X: np.ndarray | sparse.csr_matrix
    y: np.ndarray  # targets, or class codes from 0
    loss: str  # "squared", "logistic", "softmax", or a key of POWERS
    l1: float = 0.0
    l2: float = 0.0
    intercept: bool = True
    weights: np.ndarray | None = None
    multiples: np.ndarray | None = None  # of the penalty, along a path
    offset: np.ndarray | None = None
    group_sizes: tuple[int, ...] | None = None  # of neighbouring columns
    is_joint: bool = False

    @property
    def is_plain(self) -> bool:
        return self.group_sizes is None and not self.is_joint

    @property
    def is_classification(self) -> bool:
        return self.loss in ("logistic", "softmax")

    @property
    def n_outputs(self) -> int:
        return int(self.y.max()) + 1 if self.loss == "softmax" else self.y[0].size

    def points(self) -> list["Problem"]:
        """The single problems along the path, or this one."""
        if self.multiples is None:
            return [self]
        return [
            replace(self, l1=m * self.l1, l2=m * self.l2, multiples=None) for m in self.multiples
        ]

    def fit(self, model):
        columns = {"sample_weight": self.weights, "offset": self.offset}
        return model.fit(self.X, self.y, **{k: v for k, v in columns.items() if v is not None})

    @property
    def n(self) -> int:
        return self.X.shape[0]

    @property
    def alpha(self) -> float:
        return self.l1 + self.l2

    @property
    def l1_ratio(self) -> float:
        return self.l1 / self.alpha

    @property
    def C(self) -> float:
        return 1 / (self.n * self.alpha)

    def estimator(self, **parameters):
        """The unfitted sagakit estimator that solves this problem."""
        parameters = {"fit_intercept": self.intercept, "random_state": 0, **parameters}
        parameters["joint_outputs"] = self.is_joint
        if sizes := self.group_sizes:
            parameters["feature_groups"] = np.repeat(np.arange(len(sizes)), sizes)
        if self.is_classification:
            model = sagakit.SAGALogisticRegression(C=self.C, l1_ratio=self.l1_ratio, **parameters)
        elif self.loss == "squared" and self.l2 == 0:
            model = sagakit.SAGALasso(self.alpha, **parameters)
        else:
            loss = self.loss if self.loss in POWERS else "squared_error"
            model = sagakit.SAGARegressor(
                self.alpha, l1_ratio=self.l1_ratio, loss=loss, **parameters
            )
        if self.multiples is None:
            return model
        values = self.C / self.multiples if self.is_classification else self.alpha * self.multiples
        return SagakitPath(model, values)

    def objective(self, coef, intercept) -> float:
        """Computed with NumPy alone, so that no contender is its own judge."""
        coef = np.asarray(coef, dtype=float)
        coef = coef.reshape(1, -1) if self.n_outputs == 1 else coef
        coef = coef if coef.shape[1] == self.X.shape[1] else coef.T
        z = self.X @ coef.T + np.ravel(intercept) * self.intercept
        z += 0 if self.offset is None else self.offset[:, None]
        y = self.y.reshape(self.n, -1)
        if self.loss == "softmax":
            losses = logsumexp(z, axis=1) - z[np.arange(self.n), self.y.astype(int)]
        elif self.loss == "poisson":
            losses = (np.exp(z) - y + xlogy(y, y) - y * z)[:, 0]
        elif self.loss == "gamma":
            losses = (y * np.exp(-z) + z - np.log(y) - 1)[:, 0]
        elif self.loss == "tweedie":
            losses = (2 * (np.exp(z / 4) - np.sqrt(y) * np.exp(-z / 4)) ** 2)[:, 0]
        else:
            each = (z - y) ** 2 / 2 if self.loss == "squared" else np.logaddexp(0, z) - y * z
            losses = each.sum(axis=1)
        penalty = self.l1 * self.norms(coef).sum() + self.l2 / 2 * (coef**2).sum()
        return float(np.average(losses, weights=self.weights) + penalty)

    def norms(self, coef: np.ndarray) -> np.ndarray:
        """The terms of the l1 norm."""
        if self.is_plain:
            return abs(coef)
        squares = (coef**2).sum(axis=0, keepdims=True) if self.is_joint else coef**2
        sizes = np.array(self.group_sizes or [1] * coef.shape[1])
        return np.sqrt(sizes * np.add.reduceat(squares, sizes.cumsum() - sizes, axis=1))

    def objectives(self, model) -> np.ndarray:
        """Of a fitted model, at each of the points."""
        if self.multiples is None:
            return np.array([self.objective(model.coef_, model.intercept_)])
        points = zip(self.points(), model.coef_, model.intercept_, strict=True)
        return np.array([point.objective(coef, intercept) for point, coef, intercept in points])


class SagakitPath:
    """``regularization_path`` with an estimator's attributes, each with a row for each point."""

    def __init__(self, model, values: np.ndarray) -> None:
        self.model, self.values = model, values

    def fit(self, X, y, **columns):
        path = sagakit.regularization_path(self.model, X, y, values=self.values, **columns)
        self.coef_, self.intercept_, self.solver_ = path.coefs, path.intercepts, "path"
        self.n_iter_, self.dual_gap_ = path.n_iters, path.dual_gaps
        return self


def load(path: Path, dtype=np.float64) -> tuple:
    with np.load(path) as file:
        if {"X", "y"} <= file.keys():
            X = np.ascontiguousarray(file["X"], dtype=dtype)
        elif {"data", "indices", "indptr", "shape", "y"} <= file.keys():
            parts = file["data"].astype(dtype, copy=False), file["indices"], file["indptr"]
            X = sparse.csr_matrix(parts, shape=tuple(file["shape"]))
        else:
            sys.exit(f"{path} must hold y, and either X or data, indices, indptr and shape.")
        return X, file["y"].astype(float, copy=False)


def extras(path: Path) -> dict[str, np.ndarray]:
    with np.load(path) as file:
        return {
            name: file[name].astype(float) for name in EXTRAS.get(path.stem, ()) if name in file
        }


def save(path: Path, X, y) -> None:
    if sparse.issparse(X):
        np.savez(path, data=X.data, indices=X.indices, indptr=X.indptr, shape=X.shape, y=y)
    else:
        np.savez(path, X=X, y=y)


def scaled(X, y) -> tuple:
    return StandardScaler().fit_transform(X), y


def tfidf(X, y) -> tuple:
    X = sparse.csr_matrix(TfidfTransformer().fit_transform(X))
    X.sort_indices()
    return X, y


def every(step: int, X, y) -> tuple:
    return X[::step].copy(), y[::step].copy()


def above_median(X, y) -> tuple:
    return X, 1.0 * (y > np.median(y))


def one_hot(y) -> np.ndarray:
    return 1.0 * (y[:, None] == np.unique(y))


def commonest_tag(X, Y) -> tuple:
    return X, Y[:, Y.sum(axis=0).argmax()].copy()


def logistic(X, y, C: float = 1.0, l1_ratio: float = 0.0, intercept: bool = True) -> Problem:
    classes, codes = np.unique(y, return_inverse=True)
    alpha = 1 / (C * len(y))
    loss = "logistic" if len(classes) == 2 else "softmax"
    return Problem(
        X, codes.astype(float), loss, alpha * l1_ratio, alpha * (1 - l1_ratio), intercept
    )


def ridge(X, y) -> Problem:
    """The problem of scikit-learn's ``Ridge(alpha=1)``."""
    return Problem(X, y, "squared", l2=1 / len(y))


def lasso(X, y, fraction: float = 0.01) -> Problem:
    """A lasso at ``fraction`` of the smallest penalty that zeroes every coefficient."""
    return Problem(
        X, y, "squared", l1=float(fraction * abs(X.T @ (y - y.mean(axis=0))).max() / len(y))
    )


def l1_path(X, y, lowest: float, loss: str = "squared") -> Problem:
    """100 points, from the smallest penalty that zeroes everything to ``lowest`` of it."""
    return replace(lasso(X, y, 1.0), loss=loss, multiples=np.geomspace(1, lowest, 100))


def softmax_path(X, y, lowest: float, count: int) -> Problem:
    problem = lasso(X, one_hot(y), 1.0)
    return replace(problem, y=y, loss="softmax", multiples=np.geomspace(1, lowest, count))


def strongest_genes(X, y) -> tuple:
    """The commonest diagnosis against the rest, on the logarithms of 2,000 strong genes."""
    genes, commonest = np.argsort(X.mean(axis=0))[-2000:], np.bincount(y.astype(int)).argmax()
    return np.ascontiguousarray(np.log(X[:, genes])), 1.0 * (y == commonest)


def claim_frequency(X, counts, exposure) -> Problem:
    return Problem(X, counts / exposure, "poisson", l1=1e-4, weights=exposure)


def claim_counts(X, counts, exposure) -> Problem:
    return Problem(X, counts, "poisson", l2=1e-4, offset=np.log(exposure))


def severity(X, _, claim_amount, claim_amount_count) -> Problem:
    rows = claim_amount_count > 0
    counts = claim_amount_count[rows]
    return Problem(X[rows], claim_amount[rows] / counts, "gamma", l2=1e-2, weights=counts)


def pure_premium(X, _, exposure, claim_amount) -> Problem:
    return Problem(X, claim_amount / exposure, "tweedie", l2=1e-2, weights=exposure)


def _strongest(problem: Problem, residuals: np.ndarray) -> float:
    """The least l1 that zeroes every group."""
    pulls = problem.norms((residuals.T @ problem.X / problem.n).reshape(problem.n_outputs, -1))
    return float((pulls / np.array(problem.group_sizes or 1)).max())


def factor_path(X, counts, exposure, loss: str = "poisson") -> Problem:
    """The five numbers, standardised, and the four factors."""
    X = np.c_[StandardScaler().fit_transform(X[:, :5]), X[:, 5:]]
    problem = Problem(X, counts, loss, group_sizes=(1, 1, 1, 1, 1, 6, 11, 2, 22))
    expected = counts.mean()
    if loss == "poisson":
        problem.offset, expected = np.log(exposure), exposure * counts.sum() / exposure.sum()
    l1 = _strongest(problem, counts - expected)
    return replace(problem, l1=l1, multiples=np.geomspace(1, 1e-3, 100))


def multi_task(X, _, Y) -> Problem:
    """On the phenotypes with no missing value, at a tenth of the penalty that zeroes all."""
    X, Y = (StandardScaler().fit_transform(part) for part in (X, Y[:, ~np.isnan(Y).any(axis=0)]))
    problem = Problem(X, Y, "squared", is_joint=True)
    return replace(problem, l1=0.1 * _strongest(problem, Y))
