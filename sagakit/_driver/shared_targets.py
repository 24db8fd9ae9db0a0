"""The driver's face for least squares on targets that share X."""

import time
from collections.abc import Sequence

import numpy as np

from .._data import Design
from .._data.blas import one_blas_thread
from .._problem import Penalty, Table
from .._problem.objective import refuse_tiny_columns
from .coordinates import Coordinates
from .direct.least_squares import LeastSquares
from .monitor import HISTORY_COLUMNS, Parameters, Status
from .settings import Solution


class SharedTargets:
    def __init__(self, design: Design, table: Table, targets: np.ndarray, tol: float) -> None:
        self._table, self._tol = table, tol
        width = design.n_columns + targets.shape[1]
        self._n_entries = max(design.n_rows, width) * width
        self._solver = LeastSquares(design, table.centred, targets)
        self._user = Coordinates(table.centred, None, design.n_columns, table.bounds)

    def solve(self, penalties: Sequence[Penalty]) -> list[Solution | Parameters | None]:
        """For each target: its solution, or a start for its own optimizer, or nothing."""
        started, n_targets = time.perf_counter(), len(penalties)
        with one_blas_thread(self._n_entries), np.errstate(all="ignore"):
            if (method := self._solver.route(penalties)) is None:
                return [None] * n_targets
            for penalty in set(penalties):
                refuse_tiny_columns(self._table.given, penalty)
            found = self._solver.solve(penalties, self._tol)
            minima, offsets = found.coef.T[:, :, None], found.offsets[:, None]
            coefs, intercepts, gaps = self._user.rounded_minima(
                minima, offsets, found.values, found.gaps, 1.0, self._tol
            )
            record = np.zeros((n_targets, len(HISTORY_COLUMNS), 2))
            record[:, 0, 1], record[:, 2, 1] = 1, time.perf_counter() - started
            record[:, 3, 0], record[:, 3, 1] = found.null_losses, found.values
            record[:, 4, 0], record[:, 4, 1] = (
                1 - (1 - gaps) * found.values / found.null_losses,
                gaps,
            )
        n_gradients = np.array([1, 2]) * self._table.given.n_rows
        results: list[Solution | Parameters | None] = []
        for coef, intercept, gap, rows in zip(
            coefs, intercepts, gaps.tolist(), record, strict=True
        ):
            if gap < np.inf:
                history = dict(zip(HISTORY_COLUMNS, rows, strict=True), n_gradients=n_gradients)
                results.append(
                    Solution(coef, intercept, Status.CONVERGED, gap, 1, 1.0, method, history)
                )
            else:
                is_a_start = coef.any() and np.isfinite(coef).all() and np.isfinite(intercept).all()
                results.append((coef, intercept) if is_a_start else None)
        return results
