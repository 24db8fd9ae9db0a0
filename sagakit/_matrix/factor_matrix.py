"""A design matrix held as a block of numbers beside the codes of factors."""

from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import kernels
from .csr import Csr
from .csr_matrix import CsrMatrix
from .design import DesignMatrix, with_intercept
from .factor_table import FactorTable


class FactorMatrix(CsrMatrix):
    """Its rows read as sparse ones. A copy of some levels is no factor, so copies are in CSR."""

    X: FactorTable  # type: ignore[assignment]
    storage = "factors"
    stored_type = FactorTable

    @staticmethod
    def store(values: Any, n_threads: int) -> FactorTable:  # type: ignore[override]
        n_rows, n_columns = values.shape
        columns, codes = np.arange(n_columns, dtype=np.int32), np.empty((n_rows, 0), np.int32)
        counts, factors = np.full(n_columns, n_rows), np.full(n_columns, -1)
        return FactorTable(np.ascontiguousarray(values), columns, codes, counts, factors)

    def _compile(self) -> kernels.Matrix:
        return self._rows_less(self.centre)

    def _rows_less(self, centre: np.ndarray | None) -> kernels.Matrix:
        X = self.X
        return kernels.Matrix(
            X, self.subset, self.fit_intercept, centre, X.row_size, self.n_threads
        )

    def _numbers(self) -> kernels.Matrix:
        centre = None if self.centre is None else self.centre[self.X.number_columns]
        numbers = self.X.numbers
        return kernels.Matrix(numbers, self.subset, self.fit_intercept, centre, 0, self.n_threads)

    @property
    def _has_plain_levels(self) -> bool:
        """Only a level that nearly every row has is ever centred."""
        if self.centre is None:
            return True
        return np.count_nonzero(self.centre) == np.count_nonzero(self.centre[self.X.number_columns])

    def _count_entries(self) -> np.ndarray:
        if self.subset is None:
            return self.X.counts
        counts = kernels.rmatvec(self._rows_less(None), np.ones((self.n_rows, 1)), None)[:-1, 0]
        counts[self.X.number_columns] = self.n_rows
        return counts.astype(np.int64)

    def _view_for_a_copy(self) -> DesignMatrix:
        view = object.__new__(CsrMatrix)
        vars(view).update(vars(self))
        return view

    def _copy_columns(self, columns: np.ndarray, counts: np.ndarray) -> Csr:
        new_column, size = np.full(self.n_columns, -1, np.int64), int(counts.sum())
        new_column[columns] = np.arange(len(columns))
        values, indices, starts = kernels.compress_columns(self.matrix, new_column, size)
        index_type = np.int32 if size < 2**31 else np.int64
        return Csr(
            values.astype(self.X.dtype, copy=False),
            indices.astype(index_type, copy=False),
            starts.astype(index_type, copy=False),
            (self.n_rows, len(columns)),
            counts,
            min(self.X.row_size, len(columns)),
            1.0,
        )

    def _stored_rows(self, rows: np.ndarray | slice) -> sparse.csr_array:
        return self.X[rows if self.subset is None else self.subset[rows]]

    @property
    def unevenness(self) -> float:
        return 1.0

    def may_overlap(self, columns: np.ndarray) -> np.ndarray:
        factors = self.X.factors[columns]
        is_largest = factors == np.bincount(factors[factors >= 0], minlength=1).argmax()
        return 1.0 - (
            is_largest if self.centre is None else is_largest & (self.centre[columns] == 0)
        )

    def moments_under(self, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        if not self._has_plain_levels:
            return super().moments_under(weights)
        totals = self.counts if weights is None else self.rmatvec(weights[:, None])[:-1, 0]
        both = np.tile(totals / self.n_rows, (2, 1))
        if len(columns := self.X.number_columns):
            both[:, columns] = kernels.column_moments(self._numbers(), weights)
        return both[0], both[1]

    def sandwich(
        self,
        rows: np.ndarray | None,
        scales: np.ndarray | None,
        first: int = 0,
        is_single: bool = False,
    ) -> np.ndarray:
        if first or not self._has_plain_levels:
            return super().sandwich(rows, scales, first, is_single)
        scales = None if scales is None else np.ascontiguousarray(scales)
        has_pairs, d = self.X.codes.shape[1] > 1, self.n_columns
        sums, pairs = kernels.level_sums(self.matrix, rows, scales, has_pairs)
        matrix, dense = np.zeros((d + 1, d + 1)), with_intercept(self.X.number_columns, d)
        if has_pairs:
            np.add(pairs, pairs.T, out=matrix[:d, :d])
        matrix.flat[: -1 : d + 2] = sums[:, -1]
        sums[:, -1] *= self.fit_intercept
        matrix[:d, dense], matrix[dense, :d] = sums, sums.T
        if len(dense) > 1:
            matrix[np.ix_(dense, dense)] = kernels.gram(self._numbers(), rows, scales, False)
        elif self.fit_intercept:
            n_rows = self.n_rows if rows is None else len(rows)
            matrix[d, d] = n_rows if scales is None else scales.sum()
        return matrix
