"""A splitter's folds, checked. They are row numbers into one data set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .._input.arrays import sum_of_weights
from .._input.dataset import Dataset
from .scoring import HeldOut

_USUAL_FOLDS = 5
_FEW_ROWS = 10_000  # past this, classes that are all so small are a mistake


@dataclass(frozen=True)
class Fold:
    """``train`` and ``test`` are row numbers, or masks: many folds' numbers could outweigh X."""

    whole: Dataset
    train: np.ndarray
    test: np.ndarray
    columns: dict[str, Any]  # y, the weights and the offsets of all the rows
    score_params: dict[str, Any]

    def _rows(self, selection: np.ndarray) -> np.ndarray:
        rows = np.arange(self.whole.n_rows, dtype=np.int64)[selection]
        return rows if self.whole.parts.is_local else np.sort(rows)  # as the blocks hold them

    def training(self) -> Dataset:
        data = self.whole.take(self._rows(self.train))
        sum_of_weights(data.totals, "In a training fold, sample_weight")
        if data.classes is not None and len(data.classes) == 1:
            return Dataset(data.parts, data.surveys, classes=self.whole.classes)
        return data

    def held_out(self) -> HeldOut:
        rows, weights = self._rows(self.test), self.columns["sample_weight"]
        if weights is not None:
            sum_of_weights(weights[rows], "In a held-out fold, sample_weight")
            rows = rows[weights[rows] > 0]
            weights = weights[rows]
        score_params = {
            name: np.asarray(value)[rows] if np.shape(value)[:1] == (self.whole.n_rows,) else value
            for name, value in self.score_params.items()
        }
        offsets = None if self.columns["offset"] is None else self.columns["offset"][rows]
        return HeldOut(self.whole, rows, self.columns["y"][rows], weights, offsets, score_params)


def make_splitter(cv: Any, y: np.ndarray, is_classifier: bool) -> Any:
    """By default there are fewer folds if no class has a row for each."""
    if cv is None and is_classifier and len(y) < _FEW_ROWS:
        cv = max(2, min(_USUAL_FOLDS, int(np.unique(y, return_counts=True)[1].max())))
    return check_cv(cv, y, classifier=is_classifier)


def make_folds(
    data: Dataset,
    columns: dict[str, Any],
    splitter: Any,
    split_params: dict[str, Any],
    score_params: dict[str, Any],
) -> list[Fold]:
    """On Dask the splitter gets an X with no columns."""
    X = np.empty((data.n_rows, 0)) if data.X is None else data.X
    folds = []
    for number, (train, test) in enumerate(splitter.split(X, columns["y"], **split_params)):
        train = _checked(train, data.n_rows, f"Split {number} of cv has no training rows.")
        test = _checked(test, data.n_rows, f"Split {number} of cv has no held-out rows.")
        folds.append(Fold(data, train, test, columns, score_params))
    if not folds:
        raise ValueError("cv gave no splits. If it is a generator, it may have been used up.")
    return folds


def _checked(selection: Any, n_rows: int, if_empty: str) -> np.ndarray:
    rows = np.arange(n_rows)[selection] if np.size(selection) else np.empty(0, np.intp)
    if not len(rows):
        raise ValueError(f"{if_empty} Neither side of a split may be empty.")
    is_rising = (np.diff(rows) > 0).all()
    return np.bincount(rows, minlength=n_rows).astype(bool) if is_rising else rows
