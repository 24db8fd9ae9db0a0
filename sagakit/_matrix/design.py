"""The interface through which the algorithms read one block of X."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from .._kernels import kernels

T = TypeVar("T")

PREDICTORS_AT_ONCE = 2**20


class DesignMatrix(ABC):
    """Checked rows, their weights and the intercept's column, never written to.

    ``subset`` picks the rows of X that count, with no copy; ``weights`` has an entry for each of
    those, and is kept with a mean of 1. Coefficients have one row more than X has columns: the
    intercept's, last. Without an intercept that column is zero.

    A storage supplies the abstract methods. The products run on the compiled rows in ``matrix``,
    and it may override those that its structure makes cheaper.
    """

    storage: ClassVar[str]  # the name under which the cost model lists its rates
    stored_type: ClassVar[type]  # of ``X``, which has a ``shape`` and a ``dtype``
    is_sparse: ClassVar[bool]  # zeros are not stored, so ``counts`` tells how full a column is
    # Whether a step on one row may leave the columns that the row lacks for later.
    allows_lazy_updates: ClassVar[bool] = False

    def __init__(
        self,
        X: Any,
        weights: np.ndarray | None,
        fit_intercept: bool,
        n_threads: int,
        subset: np.ndarray | None = None,
    ) -> None:
        self.n_rows: int = X.shape[0] if subset is None else len(subset)
        self.fit_intercept = bool(fit_intercept)
        self.n_threads = n_threads
        if weights is not None:
            weights = weights / weights.max()
            weights = None if weights.min() == 1 else weights / weights.mean()
        self.weights = weights
        self._attach(X, subset, None)
        self.counts = self._count_entries()

    def _attach(self, X: Any, subset: np.ndarray | None, centre: np.ndarray | None) -> None:
        self.X, self.subset, self.centre = X, subset, centre
        self.n_columns: int = X.shape[1]
        self.matrix = self._compile()

    # What each storage supplies.

    @staticmethod
    @abstractmethod
    def store(values: Any, n_threads: int) -> Any:
        """A two-dimensional array as a ``stored_type``."""

    @abstractmethod
    def as_array(self) -> Any:
        """All of X for NumPy or SciPy, whatever ``subset`` and ``centre`` are."""

    @abstractmethod
    def _compile(self) -> kernels.Matrix:
        """The rows as the kernels read them."""

    @abstractmethod
    def _count_entries(self) -> np.ndarray:
        """Those stored in each column, within ``subset``."""

    @abstractmethod
    def _copy_columns(self, columns: np.ndarray, counts: np.ndarray) -> Any:
        """An X of one or more columns within ``subset``, which hold ``counts`` entries."""

    @abstractmethod
    def _replace_columns(
        self, columns: np.ndarray, values: Iterator[tuple[slice, np.ndarray]]
    ) -> Any:
        """A float64 X within ``subset``. ``values`` yields slices of ``columns``, and theirs."""

    @staticmethod
    @abstractmethod
    def bytes_with_combinations(n_stored: int, n_combined: int) -> int:
        """The most that ``with_combinations`` takes, if the new columns have so many entries."""

    @abstractmethod
    def with_values(self, X: np.ndarray) -> "DesignMatrix":
        """Other, dense columns for the same weighted rows."""

    @abstractmethod
    def stored_values(self, rows: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        """A dense copy of a few rows, not centred."""

    @abstractmethod
    def column_slab(self, start: int, stop: int) -> Any:
        """A fresh float64 copy of some adjacent columns: sparse, if they are and stay so."""

    # What a storage may know better. The defaults are never wrong, only slower or less precise.

    @property
    def is_column_major(self) -> bool:
        return False

    @property
    def unevenness(self) -> float:
        """The mean square of the rows' lengths, over their mean's square."""
        return 1.0

    @staticmethod
    def prefers_pairs(n_stored: int, n_rows: int, n_columns: int) -> bool:
        """Whether a Gram matrix is cheaper from pairs of stored entries than by a dense product."""
        return False

    @property
    def has_sparse_gram(self) -> bool:
        return self.is_sparse and self.prefers_pairs(self.counts.sum(), self.n_rows, self.n_columns)

    def least_magnitudes(self) -> np.ndarray | None:
        """Each column's least non-zero magnitude in a subsample of the rows, if that is known."""
        return None

    def may_overlap(self, columns: np.ndarray) -> np.ndarray:
        """0 for many of ``columns`` of which no two share a row, and 1 for the others.

        The earlier ones are preferred.
        """
        return np.ones(len(columns))

    # Views and copies.

    @property
    def counts_as_read(self) -> np.ndarray:
        """A centred column has an entry in every row."""
        return (
            self.counts if self.centre is None else np.where(self.centre, self.n_rows, self.counts)
        )

    def centred(self, centre: np.ndarray | None) -> Self:
        """The same data with ``centre`` subtracted as rows are read."""
        view = shallow_copy(self)
        view._attach(self.X, self.subset, centre)
        return view

    def with_threads(self, n_threads: int) -> Self:
        view = shallow_copy(self)
        view.n_threads = n_threads
        return view.centred(self.centre)

    def _view_for_a_copy(self) -> "DesignMatrix":
        """Of the class that reads what ``_copy_columns`` and ``_replace_columns`` give."""
        return shallow_copy(self)

    def take_columns(self, columns: np.ndarray) -> "DesignMatrix":
        """A copy of some columns."""
        if len(columns) == 0:
            empty = self.with_values(np.empty((self.n_rows, 0)))
            empty.weights = self.weights  # scaled a second time, they would round differently
            return empty
        view = self._view_for_a_copy()
        view.counts = self.counts[columns]
        centre = None if self.centre is None else self.centre[columns]
        view._attach(self._copy_columns(columns, view.counts), None, centre)
        return view

    def with_combinations(self, columns: np.ndarray, terms: np.ndarray) -> "DesignMatrix":
        """A float64 copy in which each of ``columns`` is X times a column of ``terms``."""
        count = max(1, PREDICTORS_AT_ONCE // self.n_rows)
        parts = [slice(start, start + count) for start in range(0, len(columns), count)]
        values = ((part, self.matvec(np.ascontiguousarray(terms[:, part]))) for part in parts)
        centre = None if self.centre is None else self.centre.copy()
        if centre is not None:
            centre[columns] = 0
        view = self._view_for_a_copy()
        view._attach(self._replace_columns(columns, values), None, centre)
        view.counts = view._count_entries()
        return view

    def take_rows(self, rows: np.ndarray) -> Self:
        """A view of some rows, without their weights, for products alone: it has no ``counts``."""
        view = shallow_copy(self)
        view.n_rows, view.weights = len(rows), None
        del view.counts
        view._attach(self.X, rows if self.subset is None else self.subset[rows], self.centre)
        return view

    def copy_rows(self, rows: np.ndarray) -> "DesignMatrix":
        """A compact copy of some rows, without their weights."""
        view = self.take_rows(rows)
        view.counts = view._count_entries()
        return view.take_columns(np.arange(self.n_columns))

    def _stored_rows(self, rows: np.ndarray | slice) -> Any:
        return self.as_array()[rows if self.subset is None else self.subset[rows]]

    # Sums and products.

    def moments(self, factors: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each column's weighted mean and mean square, with a further factor for each row."""
        return self.moments_under(self.weights if factors is None else self.weigh(factors))

    def moments_under(self, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        both = kernels.column_moments(self.matrix, weights)
        return both[0], both[1]

    def weigh(self, values: np.ndarray) -> np.ndarray:
        return values if self.weights is None else values * self.weights

    def row_shares(self) -> np.ndarray:
        """Of the block's weight."""
        return self.weigh(np.full(self.n_rows, 1 / self.n_rows))

    def average(self, values: np.ndarray) -> float:
        """The weighted mean of one value for each row."""
        total = np.add.reduce(values, None) if self.weights is None else self.weights @ values
        return float(total) / self.n_rows

    def mean_squares(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean square of each column of ``values``."""
        weighted = values if self.weights is None else values * self.weights[:, None]
        if values.shape[1] == 1:  # BLAS has a routine for that
            return np.array([np.vdot(weighted, values) / self.n_rows])
        return np.einsum("it,it->t", weighted, values) / self.n_rows

    def matvec(self, coef: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """``X[rows] @ coef``."""
        return kernels.matvec(self.matrix, coef, rows)

    def rmatvec(self, scales: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """``X[rows].T @ scales``."""
        return kernels.rmatvec(self.matrix, scales, rows)

    def mean_rmatvec(self, scales: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """``X[rows].T @ (weights[rows] * scales) / n``: the gradient, given the derivatives."""
        if self.weights is not None:
            scales = scales * (self.weights if rows is None else self.weights[rows])[:, None]
        total = self.rmatvec(scales, rows)
        total /= self.n_rows
        return total

    def squared_norms(self, column_scales: np.ndarray) -> np.ndarray:
        """Each row's squared norm, with a scale for each column's square."""
        return kernels.row_norms(self.matrix, column_scales)

    def row_norms(self, column_scales: np.ndarray) -> np.ndarray:
        """The same, times the row's weight."""
        return self.weigh(self.squared_norms(column_scales))

    def dense_rows(self, rows: np.ndarray) -> np.ndarray:
        return kernels.dense_rows(self.matrix, rows.astype(np.int64, copy=False))

    def sandwich(
        self,
        rows: np.ndarray | None,
        scales: np.ndarray | None,
        first: int = 0,
        is_single: bool = False,
    ) -> np.ndarray:
        """``X[rows].T @ diag(scales) @ X[rows]`` from line ``first`` on; no scale is negative."""
        if self.n_columns == 0:
            total = self.n_rows if scales is None else scales.sum()
            return np.full((1, 1), self.fit_intercept * float(total))
        scales = None if scales is None else np.ascontiguousarray(scales)
        return kernels.gram(self.matrix, rows, scales, self.has_sparse_gram, first, is_single)

    def softmax_sandwich(
        self, rows: np.ndarray | None, scales: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """The same sum of ``kron(x x', diag(p) - p p')``, with p a row of ``shares``."""
        if self.n_columns == 0:  # one matrix product, however many the classes are
            weighted = shares * np.sqrt(self.fit_intercept * scales)[:, None]
            matrix = -(weighted.T @ weighted)
            matrix.flat[:: len(matrix) + 1] = 0
            matrix.flat[:: len(matrix) + 1] = -matrix.sum(axis=1)
            return matrix
        return kernels.softmax_gram(self.matrix, rows, scales, shares, self.has_sparse_gram)

    def gram(self, first: int = 0, is_single: bool = False) -> np.ndarray:
        """The weighted mean of the rows' outer products, from line ``first`` on."""
        total = self.sandwich(None, self.weights, first, is_single)
        total /= self.n_rows
        return total

    def normal_equations(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``gram()`` and ``mean_rmatvec(targets)``; for one target, in one reading if it can."""
        return self.gram(), self.mean_rmatvec(targets)

    def row_gram(self, column_scales: np.ndarray, is_single: bool = False) -> np.ndarray:
        """``X @ diag(column_scales) @ X.T``, without the intercept's column."""
        return kernels.row_gram(self.matrix, np.sqrt(column_scales), is_single)


def shallow_copy(original: T) -> T:
    """Many times quicker than ``copy.copy``, which shows in a small fit."""
    other = object.__new__(type(original))
    vars(other).update(vars(original))
    return other


def with_intercept(values: np.ndarray, last: float) -> np.ndarray:
    """``values`` for the columns, followed by ``last`` for the intercept."""
    result = np.empty(len(values) + 1, dtype=values.dtype)
    result[:-1], result[-1] = values, last
    return result
