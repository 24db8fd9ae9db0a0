"""The matrix X with its row weights and the intercept's column."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite

from .._kernels import kernels
from .csr import Csr, checked_csr
from .memory import require_memory

EPSILON = float(np.finfo(np.float64).eps)
LARGEST_SQUARE = 1e280
SMALLEST_SQUARE = 1e-280
_BLOCK_ENTRIES = 2**16


class Design:
    """Rows and weights, checked once and never written to.

    Coefficients have one row more than X has columns: the intercept's, last. Without an intercept
    that column is zero. ``weights`` have a mean of 1, or are None. ``mean`` and ``mean_square`` are
    the weighted moments of the columns less ``centre``, the intercept's included.
    """

    def __init__(
        self, X: Any, weights: np.ndarray | None, *, fit_intercept: bool, n_threads: int
    ) -> None:
        self.n_rows: int = X.shape[0]
        self.fit_intercept = bool(fit_intercept)
        self.n_threads = n_threads
        require_memory(8 * (4 * n_threads + 4) * X.shape[1], f"X with {X.shape[1]} columns")
        if weights is not None:
            weights = weights / weights.max()
            weights = None if weights.min() == 1 else weights / weights.mean()
        self.weights = weights
        self._attach(X if isinstance(X, np.ndarray) else checked_csr(X, n_threads), None)
        self._measure()
        if not self.mean_square.max() <= LARGEST_SQUARE:
            assert_all_finite(self.X.data if isinstance(self.X, Csr) else self.X, input_name="X")
            column = np.argmin(self.mean_square <= LARGEST_SQUARE)
            raise ValueError(
                f"Column {column} of X has values too large to fit: past about 1e140 their "
                "squares overflow. Rescale it."
            )

    def _attach(self, X: np.ndarray | Csr, centre: np.ndarray | None) -> None:
        self.X = X
        self.centre = centre
        self.n_columns: int = X.shape[1]
        self.is_sparse = isinstance(X, Csr)
        self.column_counts: np.ndarray = (
            X.column_counts if isinstance(X, Csr) else np.full(self.n_columns, self.n_rows)
        )
        self.n_stored = int(self.column_counts.sum())
        longest_row = X.longest_row if isinstance(X, Csr) else 0
        self.matrix = kernels.Matrix(
            X, None, self.fit_intercept, centre, longest_row, self.n_threads
        )

    def _measure(self) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            sums, squares = kernels.column_moments(self.matrix, self.weights)
        self.mean = with_intercept(sums / self.n_rows, self.fit_intercept)
        self.mean_square = with_intercept(squares / self.n_rows, self.fit_intercept)

    def _view(self, X: np.ndarray | Csr, centre: np.ndarray | None) -> "Design":
        view = copy.copy(self)
        view.__dict__.pop("centred", None)
        view._attach(X, centre)
        return view

    @cached_property
    def centred(self) -> "Design":
        """The same data with column means subtracted as rows are read, and no copy made.

        Sparse columns are centred only where the mean dwarfs the spread, so they are nearly full.
        A constant column gets a ``mean_square`` of exactly zero.
        """
        centre = self.mean[:-1] * self.fit_intercept
        if self.is_sparse:
            # A common indicator is not worth the slower reading that centring brings.
            least = np.where(self.column_counts == self.n_rows, 0.9, 0.99)
            centre[centre**2 <= least * self.mean_square[:-1]] = 0
        if not centre.any():
            return self._view(self.X, None)
        view = self._view(self.X, centre)
        shift = with_intercept(centre, 0)
        view.mean, view.mean_square = self.mean - shift, self.mean_square - shift**2
        if (view.mean_square < 1e-6 * self.mean_square).any():  # the subtraction lost too much
            view._measure()
            variance = view.mean_square - view.mean**2
            is_constant = variance <= 1e-6 * view.mean_square + (0.1 * EPSILON * shift) ** 2
            view.mean_square[is_constant & (shift != 0)] = 0
        return view

    def with_threads(self, n_threads: int) -> "Design":
        view = copy.copy(self)
        view.n_threads = n_threads
        return view._view(self.X, self.centre)

    def take_columns(self, columns: np.ndarray) -> "Design":
        """A copy of some columns."""
        X: np.ndarray | Csr
        if len(columns) == 0:
            X = np.empty((self.n_rows, 0))
        elif isinstance(self.X, Csr):
            X = self.X.take_columns(columns)
        else:
            X = np.take(self.X, columns, axis=1)
        view = self._view(X, None if self.centre is None else self.centre[columns])
        kept = with_intercept(columns, -1)
        view.mean, view.mean_square = self.mean[kept], self.mean_square[kept]
        return view

    def average(self, values: np.ndarray) -> float:
        """The weighted mean of one value for each row."""
        total = values.sum() if self.weights is None else self.weights @ values
        return float(total) / self.n_rows

    def margins(self, coef: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """``X[rows] @ coef``."""
        return kernels.margins(self.matrix, coef, rows)

    def sum_rows(self, scales: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """``X[rows].T @ scales``."""
        return kernels.combine_rows(self.matrix, scales, rows)

    def combine(self, scales: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """``X[rows].T @ (weights[rows] * scales) / n``: the gradient, given the derivatives."""
        if self.weights is not None:
            scales = scales * (self.weights if rows is None else self.weights[rows])[:, None]
        total = self.sum_rows(scales, rows)
        total /= self.n_rows
        return total

    def row_norms(self, column_scales: np.ndarray) -> np.ndarray:
        """Each row's weight times its squared norm, with a scale for each column's square."""
        norms = kernels.row_norms(self.matrix, column_scales)
        return (
            norms if self.weights is None else np.where(self.weights > 0, norms, 0) * self.weights
        )

    def dense_blocks(
        self, rows: np.ndarray, copies: int = 1, at_least: int = 256
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield a slice of ``rows`` and those rows as a fresh array, a bounded number at a time."""
        size = max(at_least, _BLOCK_ENTRIES // (copies * (self.n_columns + 1)))
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            yield part, kernels.dense_rows(self.matrix, rows[part])

    def gram(self, rows: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """``X[rows].T @ diag(scales) @ X[rows]`` for non-negative scales."""
        if self.n_columns == 0:
            return np.full((1, 1), self.fit_intercept * scales.sum())
        if self.has_sparse_gram:
            return kernels.sparse_gram(self.matrix, rows, np.ascontiguousarray(scales))
        total = np.zeros((self.n_columns + 1, self.n_columns + 1))
        roots = np.sqrt(scales)[:, None]
        for part, block in self.dense_blocks(rows):
            block *= roots[part]
            total += block.T @ block
        return total

    @property
    def has_sparse_gram(self) -> bool:
        """Whether pairs of stored entries are cheaper than a dense product."""
        return self.is_sparse and 4 * self.n_stored < self.n_rows * self.n_columns


def with_intercept(values: np.ndarray, last: float) -> np.ndarray:
    """``values`` for the columns, followed by ``last`` for the intercept."""
    result = np.empty(len(values) + 1, dtype=values.dtype)
    result[:-1], result[-1] = values, last
    return result
