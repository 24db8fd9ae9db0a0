"""A Gram matrix of any number of columns, solved exactly where its structure allows.

The levels of a factor share no row, so their block is diagonal and is eliminated. The Schur
complement on the fullest other columns is factored. Any further columns keep only their diagonal,
and the solve is then a preconditioner.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrs, dpstrf

from .._blocks import Blocks, Totals
from .._kernels import kernels
from .csr_matrix import CsrMatrix
from .dense_matrix import DenseMatrix
from .design import DesignMatrix, with_intercept
from .statistics import Statistics

# The most coefficients for which a full matrix is ever built: 32 MiB, and as much for its factor.
LARGEST_MATRIX = 2048
_MOST_COPIED = 2**27  # entries of the factored columns
_FACTORED_IF_INEXACT = 400  # sparse columns: more slow each of many solves, and spare few of them
_ROWS_FOR_DENSITY, _PRODUCTS_FOR_AN_ENTRY = 256, 2
# Of collinear columns the fullest is taken last: sparse columns then stay as they are.
_WEIGHT_IF_FULL = 0.3


class Partition(NamedTuple):
    """The columns of each kind. The intercept goes with the factored ones."""

    eliminated: np.ndarray
    factored: np.ndarray
    rest: np.ndarray

    def is_compact(self, n_stored: int) -> bool:
        """Whether the solve is exact, and the eliminated columns' products suit a dense array."""
        n_products = len(self.eliminated) * (len(self.factored) + 1)
        return not len(self.rest) and 0 < n_products <= _PRODUCTS_FOR_AN_ENTRY * n_stored

    @classmethod
    def whole(cls, columns: np.ndarray) -> "Partition":
        return cls(columns[:0], columns, columns[:0])

    @classmethod
    def of(
        cls,
        designs: Blocks[DesignMatrix],
        stats: Statistics,
        columns: np.ndarray,
        most_factored: int = LARGEST_MATRIX - 1,
        is_first: np.ndarray | None = None,
        most_whole: int = LARGEST_MATRIX,
    ) -> "Partition":
        """Those ``columns`` for which ``is_first`` holds are the first to be factored."""
        if len(columns) <= min(most_factored, most_whole):
            return cls.whole(columns)
        is_first = np.zeros(stats.n_columns, bool) if is_first is None else is_first
        density = stats.counts if stats.is_sparse else designs.mean(_density)[0]
        ranked = columns[np.lexsort((density[columns], is_first[columns]))]
        is_eliminated = np.zeros(len(ranked), bool)
        if stats.is_sparse:
            is_eliminated = (designs.mean(_may_overlap, ranked)[0] == 0) & ~is_first[ranked]
        others = ranked[~is_eliminated][::-1]
        count = np.searchsorted(np.cumsum(stats.counts[others]), _MOST_COPIED, side="right")
        if len(others) > most_factored and stats.is_sparse:
            n_full = np.count_nonzero(2 * stats.counts[others] > stats.n_rows)
            most_factored = min(most_factored, _FACTORED_IF_INEXACT + int(n_full))
        factored, rest = np.split(others, [min(int(count), most_factored)])
        return cls(*map(np.sort, (ranked[is_eliminated], factored, rest)))


def _density(design: DesignMatrix) -> tuple[np.ndarray]:
    count = min(design.n_rows, _ROWS_FOR_DENSITY)
    values = design.stored_values(np.arange(count) * design.n_rows // count, slice(None))
    return (np.count_nonzero(values, axis=0) / count,)


def _may_overlap(design: DesignMatrix, ranked: np.ndarray) -> tuple[np.ndarray]:
    return (design.may_overlap(ranked),)


def gram_parts(design: DesignMatrix, partition: Partition, factors: np.ndarray | None) -> Totals:
    """A block's share of the weighted Gram matrix, with a further factor for each row.

    The parts are the diagonal; the factored columns' matrix; and the eliminated columns' products
    with those, the intercept and the rest.
    """
    weights = design.weigh(np.ones(design.n_rows) if factors is None else factors)
    intercept = design.fit_intercept * weights.mean()
    scales, (eliminated, factored, rest) = weights / design.n_rows, partition
    if design.is_sparse and partition.is_compact(int(design.counts.sum())):
        places = np.full(design.n_columns, -1, np.int64)
        places[factored] = np.arange(len(factored))
        places[eliminated] = -2 - np.arange(len(eliminated))
        sums = kernels.eliminated_sums(design.matrix, scales, places, *map(len, partition[:2]))
        return with_intercept(sums[0], intercept), *sums[1:]
    diagonal = with_intercept(design.moments_under(weights)[1], intercept)
    inner = design if len(factored) == design.n_columns else design.take_columns(factored)
    coupling = sparse.csr_array((0, len(factored) + 1 + len(rest)))
    if len(eliminated):
        ones = sparse.csr_array(np.full((design.n_rows, 1), float(design.fit_intercept)))
        others = sparse.hstack([_as_read(inner), ones, _as_read(design.take_columns(rest))], "csr")
        levels = _as_read(design.take_columns(eliminated)).multiply(scales[:, None])
        coupling = sparse.csr_array(sparse.csr_array(levels.T) @ others)
    return diagonal, inner.sandwich(None, scales), coupling


def _as_read(design: DesignMatrix) -> sparse.csr_array:
    return sparse.csr_array(design.column_slab(0, design.n_columns))


class SchurSystem:
    """``(gram + diag(l2_weights)) x = b`` for the coefficients' rows that a partition names.

    A factored column is left out of the solve if the others explain all but ``tolerance`` of it.
    """

    def __init__(
        self,
        stats: Statistics,
        partition: Partition,
        parts: Totals,
        l2_weights: np.ndarray,
        tolerance: float,
        keeps_intercept: bool = False,
    ) -> None:
        diagonal, matrix, self._coupling = parts
        self.partition, self._tolerance = partition, tolerance
        self.lines = with_intercept(partition.factored, stats.n_columns)
        self.diagonal = diagonal + l2_weights
        self._inverse = np.divide(1, self.diagonal, out=0 * diagonal, where=self.diagonal > 0)
        self._l2_weights = l2_weights[self.lines]
        is_full = 2 * stats.counts[partition.factored] > stats.n_rows
        self._weights = with_intercept(
            np.where(is_full, _WEIGHT_IF_FULL, 1), 2 if keeps_intercept else _WEIGHT_IF_FULL
        )
        self.complement = matrix  # without the factored columns' own l2 term
        left = self.diagonal[partition.rest]
        if self._coupling.size:
            inverse, size = self._inverse[partition.eliminated], len(self.lines)
            products = self._coupling[:, :size]
            kind = CsrMatrix if sparse.issparse(products) else DenseMatrix
            design = kind(kind.store(products, 1), None, False, stats.n_threads)
            self.complement = matrix - design.sandwich(None, inverse)[:-1, :-1]
            left = left - inverse @ self._coupling[:, size:] ** 2
        is_left = left > tolerance * self.diagonal[partition.rest]
        self._inverse_of_rest = np.divide(1, left, out=0 * left, where=is_left)[:, None]
        self._others = np.concatenate([self.lines, partition.rest])

    @cached_property
    def _factor(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pivoted Cholesky: the positions in ``lines`` that it kept, their scales and factor."""
        scales = self._weights * np.sqrt(self._inverse[self.lines])
        matrix = self.complement * scales * scales[:, None]
        matrix.flat[:: len(matrix) + 1] += self._l2_weights * scales**2
        least = self._tolerance * _WEIGHT_IF_FULL**2
        if not least < matrix.diagonal().max() < np.inf:  # LAPACK always takes a first pivot
            return np.empty(0, np.intp), np.empty((0, 1)), np.empty((0, 0))
        upper, order, rank, _ = dpstrf(matrix.T, tol=least, overwrite_a=True)
        kept = order[:rank] - 1
        return kept, scales[kept, None], np.asfortranarray(upper[:rank, :rank])

    @property
    def left_out(self) -> np.ndarray:
        return np.delete(self.lines, self._factor[0])

    def reduce(self, right: np.ndarray) -> np.ndarray:
        """The right-hand side of the complement's equations: for ``lines``, and then the rest."""
        eliminated = self.partition.eliminated
        if not len(eliminated):
            return right[self._others]
        scaled = self._inverse[eliminated, None] * right[eliminated]
        return right[self._others] - self._coupling.T @ scaled

    def extend(self, right: np.ndarray, part: np.ndarray) -> np.ndarray:
        """The whole solution, given that of the complement's equations."""
        eliminated, whole = self.partition.eliminated, np.zeros(right.shape)
        whole[self._others] = part
        if len(eliminated):
            left = right[eliminated] - self._coupling @ part
            whole[eliminated] = self._inverse[eliminated, None] * left
        return whole

    def solve(self, right: np.ndarray) -> np.ndarray:
        (kept, scales, factor), reduced = self._factor, self.reduce(right)
        part = np.zeros(reduced.shape)
        part[len(self.lines) :] = self._inverse_of_rest * reduced[len(self.lines) :]
        if len(kept):
            part[kept] = scales * dpotrs(factor, scales * reduced[kept])[0]
        return self.extend(right, part)
