"""Real problems for quantile regression, support vector machines and Cox's model.

The objectives are computed with NumPy alone, so that no contender is its own judge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import linalg
from sklearn.preprocessing import StandardScaler

import sagakit
from problems import above_median, load, scaled, tfidf

N_POINTS = 50  # of a path


@dataclass
class Quantile:
    X: np.ndarray
    y: np.ndarray
    level: float
    l1: float = 0.0

    def objectives(self, found: np.ndarray) -> float:
        """The intercept comes last."""
        residuals = self.y - self.X @ found[:-1] - found[-1]
        loss = np.mean(residuals * (self.level - (residuals < 0)))
        return loss + self.l1 * np.abs(found[:-1]).sum()


@dataclass
class Svm:
    """With no intercept, since the peers penalise theirs."""

    X: np.ndarray
    y: np.ndarray
    loss: str
    C: float = 1.0

    def objectives(self, coef: np.ndarray) -> float:
        hinges = np.maximum(0, 1 - (2 * self.y - 1) * (self.X @ coef))
        return self.C * np.sum(hinges if self.loss == "hinge" else hinges**2) + coef @ coef / 2


@dataclass
class Cox:
    """With Efron's rule for ties."""

    X: np.ndarray
    y: np.ndarray  # times and events
    l1_ratio: float
    alphas: np.ndarray

    def objectives(self, coefs: np.ndarray) -> np.ndarray:
        order = np.lexsort((-self.y[:, 1], self.y[:, 0]))
        (times, events), z = self.y[order].T, (self.X @ coefs.T)[order]
        z -= z.max(axis=0)
        failed = np.flatnonzero(events)
        first = np.searchsorted(times, times[failed])
        _, starts, ties, sizes = np.unique(first, True, True, True)
        at_risk = np.cumsum(np.exp(z)[::-1], axis=0)[::-1][first]
        gone = np.add.reduceat(np.exp(z[failed]), starts)[ties] / sizes[ties, None]
        loss = (np.log(at_risk - (failed - first)[:, None] * gone) - z[failed]).sum(axis=0) / len(z)
        l1, l2 = np.abs(coefs).sum(axis=1), (coefs**2).sum(axis=1) / 2
        return loss + self.alphas * (self.l1_ratio * l1 + (1 - self.l1_ratio) * l2)


def of_full_rank(X: np.ndarray) -> np.ndarray:
    """The peers' interior point methods refuse a singular design."""
    gram = np.corrcoef(X, rowvar=False)
    upper, order = linalg.qr(gram, mode="r", pivoting=True)
    return np.ascontiguousarray(X[:, np.sort(order[np.abs(upper.diagonal()) > 1e-9])])


def quantile(name: str, level: float, folder: Path, target: int | None = None, l1=0.0) -> Quantile:
    """A ``target`` is the column that the others are to explain."""
    X, y = load(folder / f"{name}.npz")
    if target is not None:
        X, y = np.delete(X, target, axis=1), X[:, target].copy()
    return Quantile(X if l1 else of_full_rank(X), y, level, l1)


def svm(name: str, prepare: Callable | None, loss: str, folder: Path) -> Svm:
    X, y = load(folder / f"{name}.npz")
    return Svm(*(prepare(X, y) if prepare else (X, y)), loss)


def shirts(X, y) -> tuple:
    """Against T-shirts, the pair that is hardest to tell apart."""
    rows = np.isin(y, (0, 6))
    return X[rows] / 255, 1.0 * (y[rows] == 6)


def heavy_mice(X, y) -> tuple:
    X, y = above_median(*scaled(X, y))
    return X / np.sqrt(X.shape[1]), y


def cox(name: str, l1_ratio: float, lowest: float, is_path: bool, folder: Path) -> Cox:
    """``lowest`` is the last alpha over the one that lets in the first column."""
    import pandas as pd
    from SurvSet.data import SurvLoader

    frame = SurvLoader().load_dataset(name)["df"]
    frame = frame[frame.time > 0]
    numbers, factors = frame.filter(regex="^num_"), frame.filter(regex="^fac_").astype(str)
    levels = [pd.get_dummies(factors, drop_first=True)] if factors.shape[1] else []
    X = pd.concat([numbers.fillna(numbers.median()), *levels], axis=1).to_numpy(float)
    X = np.ascontiguousarray(StandardScaler().fit_transform(X))
    problem = Cox(X, frame[["time", "event"]].to_numpy(float), l1_ratio, np.empty(0))
    model = sagakit.SAGACoxRegression(l1_ratio=l1_ratio)
    (largest,) = sagakit.regularization_path(model, X, problem.y, values=1).param_values
    multiples = np.geomspace(1, lowest, N_POINTS)
    return replace(problem, alphas=largest * (multiples if is_path else multiples[-1:]))


_SVM_DATA = {
    "a9a": ("a9a", None),
    "w8a": ("w8a", None),
    "covtype": ("covtype", scaled),
    "shirts": ("fashion_mnist", shirts),
    "imdb": ("imdb", tfidf),
    "mice": ("mice", heavy_mice),
}
_COX_DATA = {
    "hdfail": (0.5, 1e-2),
    "support2": (1.0, 1e-2),
    "dataOvarian1": (0.5, 1e-2),
    "DBCD": (1.0, 0.1),
    "DLBCL": (0.5, 0.1),
}
# Each takes the folder of the data.
RACES: dict[str, dict[str, Callable]] = {
    "quantile": {
        "california": partial(quantile, "california", 0.5),
        "bikeshare": partial(quantile, "bikeshare", 0.9),
        "covtype": partial(quantile, "covtype", 0.5, target=0),
        "fremtpl2": partial(quantile, "fremtpl2", 0.01, target=2),
        "meats-lasso": partial(quantile, "meats", 0.5, l1=1e-4),
    },
    "svm": {
        f"{name}-{loss}": partial(svm, *given, loss)
        for loss in ("hinge", "squared_hinge")
        for name, given in _SVM_DATA.items()
    },
    "cox": {
        f"{name}-{kind}": partial(cox, name, *given, kind == "path")
        for kind in ("fit", "path")
        for name, given in _COX_DATA.items()
    },
}
