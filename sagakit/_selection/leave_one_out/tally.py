"""From leave-one-out predictors to scores."""

import threading
from typing import Any

import numpy as np

from ..._blocks import only
from ..._input.task import Task
from ..._runtime.memory import require_memory

_MOST_GROUPS, _MOST_SUMS = 1000, 2**21


class Tally:
    """The sums of the rows' default scores in runs of rows, which stand in for folds.

    Under a loss of the residual it is given those, in place of the predictors. ``refitted`` has the
    true ones of some rows, for all the values and outputs.
    """

    def __init__(
        self, estimator: Any, task: Task, n_values: int, refitted: dict[int, np.ndarray]
    ) -> None:
        self._estimator, self._task, self._refitted = estimator, task, refitted
        part, self._lock = only(task.data.parts), threading.Lock()
        self.rows = np.arange(len(part.y)) if part.weights is None else np.flatnonzero(part.weights)
        self._weights = None if part.weights is None else part.weights[self.rows]
        self._y, n = part.y if part.weights is None else part.y[self.rows], len(self.rows)
        n_kept = len(task.targets) if estimator._chooses_by_target(task) else 1
        self._n_groups = max(1, min(n, _MOST_GROUPS, _MOST_SUMS // (n_values * n_kept)))
        self._sums, self._held = np.zeros((self._n_groups, n_values, n_kept)), None
        if estimator._needs_predictors:
            shape = n, n_values, len(task.default_intercept)
            require_memory(16 * int(np.prod(shape)), f"leave-one-out predictions of shape {shape}")
            self._held = np.broadcast_to(task.default_intercept, shape).copy()

    def add(self, rows: slice, values: slice, targets: slice, found: np.ndarray) -> None:
        """``found`` is (rows, values, outputs), and is overwritten."""
        task, is_residual = self._task, self._task.loss.is_of_residual
        outputs = targets if task.labelling is None else (task.targets or [slice(None)])[0]
        for row, own in self._refitted.items():
            if rows.start <= row < rows.stop:
                found[row - rows.start] = own[values][:, outputs]
        y = self._y[rows] if self._y.ndim == 1 else self._y[rows, targets]
        y = y.reshape(len(found), 1, -1)
        if self._held is not None:
            self._held[rows, values][:, :, outputs] = found + y * is_residual
        scores = self._estimator._row_scores(task, y, found)
        if self._sums.shape[2] == 1:
            scores, targets = (
                scores.sum(axis=2, keepdims=True) if scores.shape[2] > 1 else scores,
                slice(1),
            )
        if self._weights is not None:
            scores = scores * self._weights[rows, None, None]
        groups = np.arange(rows.start, rows.stop) * self._n_groups // len(self.rows)
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        sums = (
            scores if len(starts) == len(scores) else np.add.reduceat(scores, starts, dtype=float)
        )
        with self._lock:  # two chunks of rows may share a run
            self._sums[groups[0] : groups[-1] + 1, values, targets] += sums

    @property
    def predictors(self) -> np.ndarray | None:
        """(rows, values, outputs), if the estimator needs them."""
        return self._held

    def means(self) -> np.ndarray:
        """(runs, values, targets). Their mean over the runs is the weighted one over the rows."""
        weight = len(self.rows) if self._weights is None else self._weights.sum()
        n_pooled = max(len(self._task.targets), 1) / self._sums.shape[2]
        return self._sums * (self._n_groups / weight / n_pooled)
