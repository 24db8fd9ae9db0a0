"""Finding the combinations of columns that are zero, or nearly so.

A Gram matrix has only half of the data's digits. So it merely names suspects, and each is then
regressed on the other columns with residuals from the rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrs, dpstrf

from .._blocks import Blocks, Totals
from . import precision
from .design import PREDICTORS_AT_ONCE, DesignMatrix, with_intercept
from .precision import EPSILON
from .schur import LARGEST_MATRIX, Partition, SchurSystem, gram_parts
from .statistics import Statistics

_ROWS_EACH, _FEWEST_ROWS = 10, 1000  # in the first subsample, which most problems pass
# A column is suspect if the others leave this share of its square, or this many times the noise's.
_SUSPECT, _SUSPECT_BY_NOISE, _MOST_SUSPECT = 1e-9, 4.0, 0.5
_VISIBLE = 1e-12  # of its diagonal: no proof by a matrix trusts a smaller eigenvalue
_EXACT = 64 * EPSILON  # of its terms: what the arithmetic leaves of a combination that is zero
_MOST_REFINEMENTS, _SETTLED = 8, 1e-3
_MOST_SUSPECTS_AMONG_MANY, _MOST_TERMS = 64, 2**23
# A linear predictor between these multiples of a row's main terms is what they leave of each other.
_CANCELLED, _OF_OTHER_TERMS = 1e-3, 30.0
_ROWS_CHECKED, _MAIN_TERM = 100, 1e-4


class Dependences(NamedTuple):
    """Combinations, with a row for each column and the intercept, and the column each stands for.

    ``null`` ones are zero but for rounding. ``residues`` has the mean square of that rounding, or
    zero if it is no more than a fit's own.
    ``weak`` ones are real, and scaled up to their columns' size: no Gram matrix could show them.
    """

    null: np.ndarray
    null_columns: np.ndarray
    residues: np.ndarray
    weak: np.ndarray
    weak_columns: np.ndarray
    is_complete: bool = True  # among many columns, only the full ones are suspects

    @classmethod
    def none(cls, n_columns: int, is_complete: bool = True) -> "Dependences":
        combinations, columns = np.empty((n_columns + 1, 0)), np.empty(0, np.intp)
        return cls(combinations, columns, np.empty(0), combinations, columns, is_complete)

    @property
    def is_noisy(self) -> np.ndarray:
        return self.residues > 0


def may_hide_noise(stats: Statistics) -> np.ndarray:
    """Which columns could be collinear but for rounding, and yet have a well-posed matrix."""
    squares = stats.mean_square[:-1]
    stored = squares if stats.centre is None else squares + stats.centre * stats.centre
    relative = precision.OF_DOUBLE if stats.is_double else precision.relative_noise(stats.epsilon)
    return stored * (relative**2 / _VISIBLE) > squares


def find_dependences(
    designs: Blocks[DesignMatrix], stats: Statistics, columns: np.ndarray
) -> Dependences:
    """Among some columns and the intercept. ``stats`` describes them as the designs read them."""
    squares = stats.mean_square[columns]
    is_few = is_whole = len(columns) < LARGEST_MATRIX
    if not len(columns) or (stats.n_columns >= LARGEST_MATRIX and len(columns) >= stats.n_rows):
        return Dependences.none(stats.n_columns, is_few)
    if is_few:
        at_most = _tolerance(stats.noise()[columns] ** 2 / squares)
        stride = max(1, stats.n_rows // max(_ROWS_EACH * len(columns), _FEWEST_ROWS))
        partition = Partition.whole(columns)
        parts = _parts_of_a_sample(designs, stats, columns, stride)
        if not len(_suspects(stats, partition, parts, at_most)[1]):
            return Dependences.none(stats.n_columns)
        parts = parts if stride == 1 else _parts_of_a_sample(designs, stats, columns, 1)
    else:
        partition = Partition.of(designs, stats, columns)
        is_whole, partition = not len(partition.rest), partition._replace(rest=columns[:0])
        parts = designs.mean(gram_parts, partition, None)
    relative, seen = (
        np.ones(stats.n_columns) * precision.relative_noise(stats.epsilon),
        partition.factored,
    )
    relative[seen] = np.max(designs.gather(precision.relative_noise_seen, seen, stats.epsilons), 0)
    noise = with_intercept(stats.noise(relative), 0)
    tolerance = _tolerance(noise[columns] ** 2 / squares)
    system, suspects = _suspects(stats, partition, parts, tolerance)
    if is_whole and len(system.left_out) == (not stats.fit_intercept):
        return Dependences.none(stats.n_columns)
    if not is_few:
        suspects = suspects[2 * stats.counts[suspects] > stats.n_rows][:_MOST_SUSPECTS_AMONG_MANY]
    if len(suspects) > (most := max(1, _MOST_TERMS // len(noise))):
        suspects, is_few = suspects[:most], False
    if not len(suspects):
        return Dependences.none(stats.n_columns, is_few)
    return _Examination(designs, stats, system, noise).of(suspects)._replace(is_complete=is_few)


def _tolerance(noise_shares: np.ndarray) -> float:
    return min(max(_SUSPECT, _SUSPECT_BY_NOISE * float(noise_shares.sum())), _MOST_SUSPECT)


def _suspects(
    stats: Statistics, partition: Partition, parts: Totals, tolerance: float
) -> tuple[SchurSystem, np.ndarray]:
    system = SchurSystem(stats, partition, parts, 0 * parts[0], tolerance, keeps_intercept=True)
    return system, system.left_out[system.left_out < stats.n_columns]


def _parts_of_a_sample(
    designs: Blocks[DesignMatrix], stats: Statistics, columns: np.ndarray, stride: int
) -> Totals:
    return stats.mean_square, designs.mean(_gram, columns, stride)[0], sparse.csr_array((0, 1))


def _gram(design: DesignMatrix, columns: np.ndarray, stride: int) -> tuple[np.ndarray]:
    lines = with_intercept(columns, -1)
    if design.n_columns >= LARGEST_MATRIX or (8 * len(columns) < design.n_columns):
        design, lines = design.take_columns(columns), np.arange(len(lines))
    if stride == 1:
        return (design.gram()[np.ix_(lines, lines)],)
    rows = np.arange(0, design.n_rows, stride, dtype=np.int64)
    scales = np.ones(len(rows)) if design.weights is None else design.weights[rows]
    return (design.sandwich(rows, scales / len(rows))[np.ix_(lines, lines)],)


class _Examination:
    """Sorts suspects into null and weak ones. Each weak one joins the columns that explain."""

    def __init__(
        self,
        designs: Blocks[DesignMatrix],
        stats: Statistics,
        system: SchurSystem,
        noise: np.ndarray,
    ) -> None:
        self._designs, self._stats, self._system, self._noise = designs, stats, system, noise
        self._sizes = np.sqrt(np.abs(stats.mean_square))
        self._weak: list[tuple[np.ndarray, np.ndarray]] = []  # with the factor of their matrix

    def of(self, suspects: np.ndarray) -> Dependences:
        found = list(Dependences.none(self._stats.n_columns)[:-1])
        terms = np.zeros((len(self._noise), len(suspects)))
        terms[suspects, np.arange(len(suspects))] = 1
        while len(suspects):
            squares = self._regress(terms)
            is_null = precision.is_noise(squares, self._noise, terms)
            null, is_noisy = self._tidied(terms[:, is_null], squares[is_null])
            is_null[is_null] = is_sure = self._cancel_row_by_row(null)
            news = [null[:, is_sure], suspects[is_null], squares[is_null] * is_noisy[is_sure]]
            terms, suspects, squares = terms[:, ~is_null], suspects[~is_null], squares[~is_null]
            chosen = self._take_as_weak(terms, squares)
            news += [terms[:, chosen] * self._sizes[suspects[chosen]] / squares[chosen] ** 0.5]
            news += [suspects[chosen]]
            found = [np.concatenate(pair, axis=-1) for pair in zip(found, news, strict=True)]
            terms, suspects = np.delete(terms, chosen, axis=1), np.delete(suspects, chosen)
        return Dependences._make([*found, True])

    def _is_exact(self, squares: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return precision.is_noise(squares, _EXACT * self._sizes, terms)

    def _regress(self, terms: np.ndarray) -> np.ndarray:
        """Take from each combination what the other columns explain, and give what is left."""
        squares, open_ones = np.empty(terms.shape[1]), np.arange(terms.shape[1])
        for attempt in range(_MOST_REFINEMENTS + 1):
            squares[open_ones], correlations = self._designs.mean(
                _correlations, terms[:, open_ones]
            )
            step = self._system.solve(correlations)
            for weak, factor in self._weak:
                step += weak @ dpotrs(factor, weak.T @ correlations)[0]
            is_open = np.einsum("jr,jr->r", step, correlations) > _SETTLED * squares[open_ones]
            is_open &= ~self._is_exact(16 * squares[open_ones], terms[:, open_ones])
            if attempt == _MOST_REFINEMENTS or not is_open.any():
                break
            open_ones = open_ones[is_open]
            terms[:, open_ones] -= step[:, is_open]
        return squares

    def _tidied(self, terms: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Without the terms that only fit the noise; and whether the data's rounding is left."""
        is_exact = self._is_exact(squares, terms)
        noise = np.sqrt(self._noise**2 @ terms**2)
        tidy = np.where(np.abs(terms) * self._sizes[:, None] <= noise, 0, terms)
        if not np.array_equal(tidy, terms):
            (after,) = self._designs.mean(_squares, tidy)
            is_good = np.where(is_exact, self._is_exact(after, terms), after <= 2 * squares)
            terms = np.where(is_good & tidy.any(axis=0), tidy, terms)
        return terms, ~is_exact

    def _cancel_row_by_row(self, terms: np.ndarray) -> np.ndarray:
        """A few huge rows can make columns look alike that differ in all the others."""
        if not terms.size:
            return np.empty(0, bool)
        shares = np.abs(terms) * self._sizes[:, None]
        is_main = shares > _MAIN_TERM * shares.max(axis=0)
        n_left, n_all = self._designs.mean(_rows_left_over, terms, is_main)
        return 2 * n_left <= n_all

    def _take_as_weak(self, terms: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """The positions of as many combinations as are clearly independent of each other."""
        if not len(squares):
            return np.empty(0, np.intp)
        units = terms / np.sqrt(squares)
        (matrix,) = self._designs.mean(_products, units)
        # What the regressions have left unsettled would pass for a direction of its own.
        tolerance = max(_tolerance(self._noise**2 @ units**2), 10 * _SETTLED)
        upper, order, rank, _ = dpstrf(matrix, tol=tolerance)
        chosen = order[: max(rank, 1)] - 1
        self._weak.append((units[:, chosen], upper[: len(chosen), : len(chosen)]))
        return chosen


def _predictors(design: DesignMatrix, terms: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Some rows at a time: their numbers, their predictors, and those times the rows' shares."""
    size, terms = max(256, PREDICTORS_AT_ONCE // terms.shape[1]), np.ascontiguousarray(terms)
    for start in range(0, design.n_rows, size):
        rows = np.arange(start, min(start + size, design.n_rows), dtype=np.int64)
        predictors = design.matvec(terms, rows)
        weights = 1.0 if design.weights is None else design.weights[rows, None]
        yield rows, predictors, predictors * (weights / design.n_rows)


def _squares(design: DesignMatrix, terms: np.ndarray) -> Totals:
    return (sum(np.einsum("ir,ir->r", *both) for _, *both in _predictors(design, terms)),)


def _products(design: DesignMatrix, terms: np.ndarray) -> Totals:
    return (sum(predictors.T @ weighted for _, predictors, weighted in _predictors(design, terms)),)


def _correlations(design: DesignMatrix, terms: np.ndarray) -> Totals:
    squares, correlations = np.zeros(terms.shape[1]), np.zeros(terms.shape)
    for rows, predictors, weighted in _predictors(design, terms):
        squares += np.einsum("ir,ir->r", predictors, weighted)
        correlations += design.rmatvec(weighted, rows)
    return squares, correlations


def _rows_left_over(design: DesignMatrix, terms: np.ndarray, is_main: np.ndarray) -> Totals:
    """Of some rows that have a combination's main terms, how many do not cancel; and how many."""
    rows = np.arange(0, design.n_rows, 1 + design.n_rows // _ROWS_CHECKED, dtype=np.int64)
    predictors, stored = design.matvec(np.ascontiguousarray(terms), rows), design.centred(None)
    sample, mains = stored.take_rows(rows), np.ascontiguousarray((terms**2 * is_main).T)
    sizes = np.sqrt([sample.squared_norms(squares) for squares in mains]).T
    is_left = (_CANCELLED * sizes < np.abs(predictors)) & (
        np.abs(predictors) < _OF_OTHER_TERMS * sizes
    )
    return is_left.sum(axis=0).astype(float), (sizes > 0).sum(axis=0).astype(float)
