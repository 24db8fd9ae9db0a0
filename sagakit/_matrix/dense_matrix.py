"""A design matrix held as one array, by rows or by columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._kernels import kernels
from .design import DesignMatrix

# The subsample for the least magnitudes has every 16th row, and 4 to 32 rows.
_SUBSAMPLE_STRIDE, _FEWEST_ROWS, _MOST_ROWS = 16, 4, 32


class DenseMatrix(DesignMatrix):
    X: np.ndarray
    storage = "dense"
    stored_type = np.ndarray
    is_sparse = False

    @staticmethod
    def store(values: Any, n_threads: int) -> np.ndarray:
        return np.ascontiguousarray(values)

    def as_array(self) -> np.ndarray:
        return self.X

    def _compile(self) -> kernels.Matrix:
        return kernels.Matrix(
            self.X, self.subset, self.fit_intercept, self.centre, 0, self.n_threads
        )

    def _count_entries(self) -> np.ndarray:
        return np.full(self.n_columns, self.n_rows)

    def _copy_columns(self, columns: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return kernels.copy_dense_columns(self.matrix, np.ascontiguousarray(columns, np.int64))

    def _replace_columns(
        self, columns: np.ndarray, values: Iterator[tuple[slice, np.ndarray]]
    ) -> np.ndarray:
        X = np.array(self._stored_rows(slice(None)), float, order="C")
        for part, new in values:
            X[:, columns[part]] = new
        return X

    @staticmethod
    def bytes_with_combinations(n_stored: int, n_combined: int) -> int:
        return 8 * n_stored

    def with_values(self, X: np.ndarray) -> DesignMatrix:
        return DenseMatrix(X, self.weights, self.fit_intercept, self.n_threads)

    def stored_values(self, rows: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        return self._stored_rows(rows)[:, columns]

    def column_slab(self, start: int, stop: int) -> np.ndarray:
        rows = slice(None) if self.subset is None else self.subset
        centre = np.zeros(1) if self.centre is None else self.centre[start:stop]
        return self.X[rows, start:stop] - centre

    @property
    def is_column_major(self) -> bool:
        return not self.X.flags.c_contiguous

    def normal_equations(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if targets.shape[1] > 1:
            return super().normal_equations(targets)
        both = kernels.gram(self.matrix, None, self.weights, False, 0, False, targets)
        return both[:-1, :-1] / self.n_rows, both[:-1, -1:] / self.n_rows

    def least_magnitudes(self) -> np.ndarray:
        count = min(max(self.n_rows // _SUBSAMPLE_STRIDE, _FEWEST_ROWS), _MOST_ROWS)
        return kernels.least_magnitudes(self.matrix, count)
