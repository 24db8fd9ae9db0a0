"""A design matrix held as compressed sparse rows."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._kernels import kernels
from .csr import Csr, checked_csr
from .dense_matrix import DenseMatrix
from .design import DesignMatrix

# A product of two stored entries costs about as much as this many in a dense product, squared.
_PAIR_COST = 4
_BYTES_TO_COPY = 52  # for each entry: three copies at once, or four under SciPy 1.11


class CsrMatrix(DesignMatrix):
    X: Csr
    storage = "csr"
    stored_type: ClassVar[type] = Csr
    is_sparse = True
    allows_lazy_updates = True

    @staticmethod
    def store(values: Any, n_threads: int) -> Csr:
        return checked_csr(sparse.csr_array(values), n_threads)

    def as_array(self) -> sparse.csr_array:
        return self.X.as_scipy()

    def _compile(self) -> kernels.Matrix:
        return kernels.Matrix(
            self.X, self.subset, self.fit_intercept, self.centre, self.X.longest_row, self.n_threads
        )

    def _count_entries(self) -> np.ndarray:
        report = None if self.subset is None else kernels.inspect_indices(self.matrix)
        return self.X.column_counts if report is None else report[0]

    def _copy_columns(self, columns: np.ndarray, counts: np.ndarray) -> Csr:
        return self.X.take_columns(columns, counts, self.subset, self.n_threads)

    def _replace_columns(
        self, columns: np.ndarray, values: Iterator[tuple[slice, np.ndarray]]
    ) -> Csr:
        order = np.arange(self.n_columns)
        order[columns] = self.n_columns + np.arange(len(columns))
        kept = self.as_array() if self.subset is None else self._stored_rows(slice(None))
        X = sparse.hstack(
            [kept, *(sparse.csr_array(new) for _, new in values)],
            format="csr",
            dtype=float,
        )
        del kept
        return CsrMatrix.store(X[:, order], self.n_threads)

    @staticmethod
    def bytes_with_combinations(n_stored: int, n_combined: int) -> int:
        return _BYTES_TO_COPY * (n_stored + n_combined)

    def with_values(self, X: np.ndarray) -> DesignMatrix:
        return DenseMatrix(X, self.weights, self.fit_intercept, self.n_threads)

    def stored_values(self, rows: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        return self._stored_rows(rows)[:, columns].toarray()

    def column_slab(self, start: int, stop: int) -> sparse.csr_array:
        rows = slice(None) if self.subset is None else self.subset
        slab = self.as_array()[:, start:stop][rows].astype(float)
        if self.centre is None or not self.centre[start:stop].any():
            return slab
        ones = sparse.csr_array(np.ones((self.n_rows, 1)))
        return slab - ones @ sparse.csr_array(self.centre[None, start:stop])

    @property
    def unevenness(self) -> float:
        return self.X.unevenness

    @staticmethod
    def prefers_pairs(n_stored: int, n_rows: int, n_columns: int) -> bool:
        return _PAIR_COST * n_stored < n_rows * n_columns

    def may_overlap(self, columns: np.ndarray) -> np.ndarray:
        X = self.as_array() if self.subset is None else self.as_array()[self.subset]
        rank = np.full(self.n_columns, len(columns), np.int32)
        rank[columns] = np.arange(len(columns))
        ranks, lengths = rank[X.indices[: X.indptr[-1]]], np.diff(X.indptr)
        overlaps = np.zeros(len(columns) + 1)
        if len(ranks):
            earliest = np.minimum.reduceat(ranks, X.indptr[:-1][lengths > 0])
            overlaps[ranks[ranks > np.repeat(earliest, lengths[lengths > 0])]] = 1
        if self.centre is not None:  # such a column is read as a full one
            overlaps[rank[self.centre != 0]] = 1
        return overlaps[:-1]
