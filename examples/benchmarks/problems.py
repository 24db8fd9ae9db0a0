"""The benchmarks' problems: shipped and generated data, or the ``.npz`` files of a folder.

Each is ``mean(loss) + l1 * |w|_1 + l2 / 2 * |w|_2^2`` with an unpenalised intercept.

A file holds ``y`` and either a dense ``X`` or the ``data``, ``indices``, ``indptr`` and ``shape``
of a CSR matrix. Files with the names in ``STANDARD`` get the problems listed there. Any other
file gets an l2 and an l1 problem on its columns as they are.
"""

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.special import logsumexp
from sklearn import datasets
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import StandardScaler

import generated
import sagakit

MOST_CLASSES = 50


@dataclass
class Problem:
    X: np.ndarray | sparse.csr_matrix
    y: np.ndarray  # targets, or class codes from 0
    loss: str  # "squared", "logistic" or "softmax"
    l1: float = 0.0
    l2: float = 0.0
    intercept: bool = True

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
        if self.loss != "squared":
            return sagakit.SAGALogisticRegression(C=self.C, l1_ratio=self.l1_ratio, **parameters)
        if self.l2 == 0:
            return sagakit.SAGALasso(self.alpha, **parameters)
        return sagakit.SAGARegressor(self.alpha, l1_ratio=self.l1_ratio, **parameters)

    def objective(self, coef, intercept) -> float:
        """Computed with NumPy alone, so that no contender is its own judge."""
        coef = np.asarray(coef, dtype=float)
        if self.loss == "softmax":
            z = self.X @ coef.T + np.ravel(intercept)
            losses = logsumexp(z, axis=1) - z[np.arange(self.n), self.y.astype(int)]
        else:
            z = self.X @ coef.ravel() + np.ravel(intercept)[0]
            is_squared = self.loss == "squared"
            losses = (z - self.y) ** 2 / 2 if is_squared else np.logaddexp(0, z) - self.y * z
        return float(losses.mean() + self.l1 * abs(coef).sum() + self.l2 / 2 * (coef**2).sum())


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
    return Problem(X, y, "squared", l1=float(fraction * abs(X.T @ (y - y.mean())).max() / len(y)))


# For each problem, its file and how it is made from that file's X and y.
STANDARD: dict[str, tuple[str, Callable[..., Problem]]] = {
    "imdb-l2": ("imdb", lambda X, y: logistic(*tfidf(X, y), C=10)),
    "imdb-l2-nobias": ("imdb", lambda X, y: logistic(*tfidf(X, y), intercept=False)),
    "imdb-l1": ("imdb", lambda X, y: logistic(*tfidf(X, y), l1_ratio=1)),
    "imdb-counts-enet": ("imdb", partial(logistic, C=0.1, l1_ratio=0.5)),
    "a9a-l2": ("a9a", logistic),
    "covtype-l2": ("covtype", lambda X, y: logistic(*scaled(X, y))),
    "covtype-raw-l2": ("covtype", logistic),
    "covtype-l1": ("covtype", lambda X, y: logistic(*scaled(X, y), C=0.01, l1_ratio=1)),
    "news20-softmax-l2": ("news20", lambda X, y: logistic(*tfidf(X, y), C=10)),
    "news20-softmax-l1": ("news20", lambda X, y: logistic(*tfidf(X, y), l1_ratio=1)),
    "fashion-softmax-l2": ("fashion_mnist", lambda X, y: logistic(X / 255, y, C=0.01)),
    "flights-ridge": ("flights", ridge),
    "flights-lasso": ("flights", partial(lasso, fraction=0.003)),
    "imdb-lasso": ("imdb", lambda X, y: lasso(*tfidf(X, y), fraction=0.003)),
    "california-raw-ridge": ("california", ridge),
    "leukemia-lasso": ("leukemia", partial(lasso, fraction=0.05)),
}


def _plain(source: Callable[[], tuple], l1_ratio: float) -> Problem:
    """Classification if y holds a few whole numbers, and otherwise regression."""
    X, y = source()
    if len(np.unique(y)) <= MOST_CLASSES and np.array_equal(y, np.round(y)):
        return logistic(X, y, l1_ratio=l1_ratio)
    return lasso(X, y) if l1_ratio else ridge(X, y)


def _plain_problems(sources: dict[str, Callable[[], tuple]]) -> dict[str, Callable[[], Problem]]:
    return {
        f"{name}-{norm}": partial(_plain, source, l1_ratio)
        for name, source in sources.items()
        for norm, l1_ratio in (("l2", 0.0), ("l1", 1.0))
    }


def available(folder: Path | None) -> dict[str, Callable[[], Problem]]:
    if folder is None:
        shipped = {
            name: partial(getattr(datasets, f"load_{name}"), return_X_y=True)
            for name in ("breast_cancer", "wine", "digits", "iris", "diabetes")
        }
        return _plain_problems({**shipped, "table": generated.table, "text": generated.text}) | {
            "text-lasso": lambda: lasso(*generated.text())
        }
    files = {path.stem: partial(load, path) for path in sorted(folder.glob("*.npz"))}
    if not files:
        sys.exit(f"There is no .npz file in {folder}.")
    problems: dict[str, Callable[[], Problem]] = {
        name: lambda file=file, make=make: make(*files[file]())
        for name, (file, make) in STANDARD.items()
        if file in files
    }
    known = {file for file, _ in STANDARD.values()}
    return problems | _plain_problems({stem: files[stem] for stem in files if stem not in known})


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help="the problems to run")
    parser.add_argument(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="a folder of .npz files (see problems.py); without it, shipped and generated data",
    )


def chosen_problems(
    args: argparse.Namespace, preferred: Sequence[str] = ()
) -> Iterator[tuple[str, Problem]]:
    """The problems named; or else those of ``preferred`` that exist; or else all. Loaded lazily."""
    problems = available(args.data)
    if unknown := [name for name in args.problems if name not in problems]:
        sys.exit(f"Unknown problem {', '.join(unknown)}. There are: {', '.join(problems)}.")
    everything = STANDARD if STANDARD.keys() <= problems.keys() else problems
    for name in args.problems or [name for name in preferred if name in problems] or everything:
        yield name, problems[name]()
