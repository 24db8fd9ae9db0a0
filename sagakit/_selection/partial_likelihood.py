"""Folds for survival data, and their scores by the partial likelihood."""

from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .._blocks import only
from .._input import parameters as checks
from .._input.arrays import Floats
from .._input.task import Workspace
from .._problem.losses.risk_sets import EVENT, STRATUM, TIME
from .folds import USUAL_FOLDS
from .scoring import HeldOut


def survival_splitter(cv: Any) -> Any:
    if cv is None or isinstance(cv, Integral):
        return _Dealt(checks.check_count("cv", USUAL_FOLDS if cv is None else cv, minimum=2))
    return _OnEvents(check_cv(cv))


class _Dealt:
    """Survival tables are often sorted by time, so that runs of rows would be unlike."""

    def __init__(self, n_splits: int) -> None:
        self._n_splits = n_splits

    def get_n_splits(self, *data: Any) -> int:
        return self._n_splits

    def split(self, X: Any, y: Floats, groups: Any = None) -> Iterator[tuple[Floats, Floats]]:
        if groups is not None:
            raise ValueError("groups needs a splitter that takes them as cv, such as GroupKFold().")
        if len(y) < self._n_splits:
            raise ValueError(f"cv asks for {self._n_splits} folds, but X has {len(y)} sample(s).")
        folds = np.empty(len(y), int)
        folds[np.lexsort(y[:, [TIME, STRATUM, EVENT]].T)] = np.arange(len(y)) % self._n_splits
        return ((folds != fold, folds == fold) for fold in range(self._n_splits))


class _OnEvents:
    def __init__(self, splitter: Any) -> None:
        self._splitter = splitter

    def get_n_splits(self, X: Any, y: Floats, groups: Any) -> int:
        return self._splitter.get_n_splits(X, y[:, EVENT], groups)

    def split(self, X: Any, y: Floats, **params: Any) -> Any:
        return self._splitter.split(X, y[:, EVENT].astype(int), **params)


def held_out_deviances(held_out: HeldOut, training: Workspace) -> Callable[[Floats], float]:
    """From a fold's coefficients to the deviance that its held-out rows add, over their weight."""
    trained = only(training.task.data.parts).rows
    assert trained is not None
    rows = np.union1d(trained, held_out.rows)
    both = training.on(held_out.whole.take(rows))
    weight = len(held_out.rows) if held_out.weights is None else held_out.weights.sum()

    def deviance_on(workspace: Workspace) -> Callable[[Floats], float]:
        block = only(workspace.blocks(0))
        unit = 2 * workspace.task.total_weight / block.design.n_rows

        def deviance(coef: Floats) -> float:
            predictors = workspace.predictors(coef)
            return unit * block.loss.evaluate(predictors, block.y, block.design.weights)[0]

        return deviance

    of_both, of_training = deviance_on(both), deviance_on(training)
    return lambda coef: (of_both(coef) - of_training(coef)) / weight
