"""A splitter's folds, checked. They are row numbers into one data set."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .._input.arrays import sum_of_weights
from .._input.dataset import Dataset
from .._input.imputation import with_fills
from .scoring import HeldOut
from .size import count_of

USUAL_FOLDS = 5
_FEW_ROWS = 10_000  # past this, classes that are all so small are a mistake


@dataclass(frozen=True)
class Fold:
    """``train`` and ``test`` are row numbers, or masks: many folds' numbers could outweigh X."""

    number: int
    whole: Dataset
    train: np.ndarray
    test: np.ndarray
    columns: dict[str, Any]  # y, the weights and the offsets of all the rows
    score_params: dict[str, Any]

    def _rows(self, selection: np.ndarray) -> np.ndarray:
        rows = np.arange(self.whole.n_rows, dtype=np.int64)[selection]
        return rows if self.whole.parts.is_local else np.sort(rows)  # as the blocks hold them

    def obstacle(self, limits: tuple[float, ...]) -> str | None:
        """Why the training rows have no best model, if they have none.

        ``limits`` are the values of y that only an infinite intercept would fit.
        """
        weights = self.columns["sample_weight"]
        if weights is None and not limits:
            return None
        rows = self._rows(self.train)
        rows = rows if weights is None else rows[weights[rows] > 0]
        if not len(rows):
            return "sample_weight is zero in all the training rows"
        for limit in limits:
            if (self.columns["y"][rows] == limit).all(axis=0).any():
                return f"y is {f'{limit:g}' if limit else 'zero'} in all the training rows"
        return None

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """What is said of one fold's rows may be untrue of the data that the user knows."""
        try:
            yield
        except Exception as error:
            where = f"Raised in fold {self.number} of cv, counting from 0."
            if type(error) is ValueError and error.args == (str(error),):
                error.args = (f"{error} {where}",)
            else:
                error.add_note(where)
            raise

    def with_own_fills(self) -> "Fold":
        """Missing numbers, held-out ones too, take the means of the training rows."""
        if self.whole.header.encoding is None:
            return self
        return replace(self, whole=with_fills(self.whole, self._rows(self.train)))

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
        cv = max(2, min(USUAL_FOLDS, int(np.unique(y, return_counts=True)[1].max())))
    return check_cv(cv, y, classifier=is_classifier)


def make_folds(
    data: Dataset,
    columns: dict[str, Any],
    splitter: Any,
    split_params: dict[str, Any],
    score_params: dict[str, Any],
    require_room: Callable[[int, int], None],
) -> list[Fold]:
    """On Dask the splitter gets an X with no columns.

    ``require_room`` hears how many folds there will be, and the bytes of their row numbers. The
    first fold predicts them, so that too many are refused before they are made.
    """
    X = np.empty((data.n_rows, 0)) if data.X is None else data.X
    folds: list[Fold] = []
    n_expected, n_bytes = _n_splits(splitter, X, columns["y"], split_params), 0
    for number, (train, test) in enumerate(splitter.split(X, columns["y"], **split_params)):
        train = _checked(train, data.n_rows, f"Split {number} of cv has no training rows.")
        test = _checked(test, data.n_rows, f"Split {number} of cv has no held-out rows.")
        folds.append(Fold(number, data, train, test, columns, score_params))
        n_folds, n_bytes = max(n_expected, len(folds)), n_bytes + train.nbytes + test.nbytes
        if number == 0 or number >= n_expected - 1:
            require_room(n_folds, n_bytes * n_folds // len(folds))
    if not folds:
        raise ValueError("cv gave no splits. If it is a generator, it may have been used up.")
    return folds


def fittable_folds(folds: list[Fold], limits: tuple[float, ...]) -> tuple[list[Fold], list[str]]:
    """And the warnings that name the others."""
    obstacles = {fold.number: fold.obstacle(limits) for fold in folds}
    reasons = list(dict.fromkeys(filter(None, obstacles.values())))
    kept = [fold for fold in folds if obstacles[fold.number] is None]
    if not kept:
        raise ValueError(f"No fold of cv can be fitted: in each, {' or '.join(reasons)}.")
    messages = []
    for reason in reasons:
        numbers = [str(number) for number, obstacle in obstacles.items() if obstacle == reason]
        messages.append(
            f"Skipping fold{'s' * (len(numbers) > 1)} {', '.join(numbers)} of cv, counting from "
            f"0: {reason}. The scores there are NaN, and the other folds choose the penalty."
        )
    return kept, messages


def _n_splits(splitter: Any, X: Any, y: np.ndarray, split_params: dict[str, Any]) -> int:
    """Zero if the splitter cannot tell. If its arguments are at fault, ``split`` says so."""
    try:
        return count_of(int(splitter.get_n_splits(X, y, split_params.get("groups"))))
    except Exception:
        return 0


def _checked(selection: Any, n_rows: int, if_empty: str) -> np.ndarray:
    rows = np.arange(n_rows)[selection] if np.size(selection) else np.empty(0, np.intp)
    if not len(rows):
        raise ValueError(f"{if_empty} Neither side of a split may be empty.")
    suits_a_mask = rows.nbytes > n_rows and (np.diff(rows) > 0).all()
    return np.bincount(rows, minlength=n_rows).astype(bool) if suits_a_mask else rows.copy()
