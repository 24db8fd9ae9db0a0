"""The cost model, in rough nanoseconds on one core with AVX2.

Only ratios matter. They come from shapes and never from a clock, so a fit is reproducible.
``examples/benchmarks/costs.py`` measures the rates, and ``routes.py`` beside it checks the expected
counts of iterations by the plans that they lead to.
"""

from typing import NamedTuple

import numpy as np

from .._matrix import Statistics
from .._matrix.schur import LARGEST_MATRIX
from .._problem.structure import Structure


class Rates(NamedTuple):
    """For a stored entry of one kind of matrix. Pairs are (once, for each output)."""

    step: tuple[float, float]  # in an epoch of single-row steps and the pass that ends it
    product: tuple[float, float]  # in a pass alone
    softmax_product: tuple[float, float]  # the same, in float32 where the storage allows it
    row_pair: float  # with one other row, in X X'


RATES = {
    "dense": Rates((0.8, 0.5), (0.7, 0.15), (0.9, 0.08), 0.037),
    "csr": Rates((3.0, 1.2), (1.5, 0.8), (1.5, 0.8), 0.1),
    "factors": Rates((3.0, 1.2), (0.6, 0.8), (1.5, 0.8), 0.1),
}
_ROW, _SAMPLED_ROW = (40.0, 10.0), 30.0  # visiting a row, and reaching a sampled one
# A row's share of a Hessian: once, for each entry or column, and for each pair of them.
# Each further pair of a softmax's classes adds the last two: once, and for each such pair.
_GRAM_BY_ENTRIES, _GRAM_BY_COLUMNS = (30.0, 2.0, 0.7, 1.0, 0.3), (10.0, 1.5, 0.037, 2.0, 0.035)
# A Cholesky factorisation, for each entry of the matrix and for each entry times its width. Finding
# the rank, or the eigenvectors, costs so many of them.
_FACTORING, PIVOTING, EIGENVECTORS = (15.0, 0.015), 2.0, 10.0
_EXCHANGE, _NUMBER_SENT = 1e7, 100.0  # a request to Dask's workers, and each number sent back
# Python's share: of a solve in the outer loop, of an iteration there without and with a matrix, and
# of one along an exact path.
LOOP_START, _EPOCH_OVERHEAD, _MATRIX_OVERHEAD, _EXACT_OVERHEAD = 2e6, 2e5, 8e5, 3e4
_MOST_COUPLED = 2**25  # entries, if X itself has fewer
CHEAP_PASS = 2e6  # a softmax with shorter passes may go on to its last digits

# Epochs that single-row steps take if the columns are nearly uncorrelated or the penalty is strong;
# otherwise on tall data; and otherwise on wide data, where only the penalty gives curvature.
_EASY_EPOCHS, _TALL_EPOCHS, _WIDE_EPOCHS = 10.0, 40.0, 200.0
# With an l2 term, conjugate gradients bound the last. A few rows cannot tell whether tall, short
# rows are easy or not, so they count as halfway.
_WIDE_EPOCHS_UNDER_L2, _SHORT_ROW_EPOCHS_UNDER_L2 = 80.0, 20.0
_TALL, _TALL_IF_SHORT = 20, 2  # rows for each column
# Such steps all but stall once an l1 penalty lets in as many full columns as there are rows, unless
# an l2 term keeps the condition number below the second.
_SATURATED_EPOCHS, _ILL_CONDITIONED = 3000.0, 1e3
# Inexact Newton steps take so many under groups. Once as many columns as rows are in use they take
# hundreds of sweeps, and Python's share of those is the second.
_EPOCHS_UNDER_GROUPS, _SATURATED_UNDER_GROUPS = 40.0, 2e8
# Iterations of mini-batches, from a cold start and for each further point of a path; and the rows
# that each samples, and steps on, for each coefficient.
_MINI_BATCH_ITERATIONS, _SAMPLED_ROWS_EACH, STEPPED_ROWS_EACH = (11, 5), 20, 250
# Matrices and iterations of Newton's method, in the same pairs.
_MATRICES, _NEWTON_ITERATIONS = (4.5, 0.4), (7.0, 2.5)
_WORKING_SETS, _CHEAP_MATRIX = 5, 0.25  # in a solve; and a share of the pass that ends each
_GROUP_FACTORS, _SWEPT_ENTRY = 5, 0.3  # in an exact solve under groups; and a dense sweep's rate
# Coordinate descent takes so many sweeps for each entry in a row, up to the second number, in so
# many Newton steps. An entry costs more as the copy outgrows the cache.
_SWEEPS_EACH, _MOST_SWEEPS, _SWEPT_ITERATIONS = 8, 40, 5
_SWEPT_SPARSE_ENTRY, _CACHED_ENTRIES = 2.5, 1e6
SCHUR_PASSES = 30  # in a usual solve by conjugate gradients around a Schur complement
# L-BFGS takes so many passes and preconditioners. It saves so many epochs; on short rows, the
# second times the root of their condition number.
_LBFGS_PASSES, _LBFGS_BUILDS, _LBFGS_SAVES, _LBFGS_SAVES_IF_SHORT = 50, 3, 30.0, 5.0
# An interior point method takes so many iterations; Python's share of one, and a row's.
_INTERIOR_ITERATIONS, _INTERIOR_OVERHEAD, _INTERIOR_ROW = 15, 1e5, 30.0
# A band's rows for each coefficient: as a rule, and the fewest that are worth finding.
_USUAL_IN_A_BAND, FEWEST_IN_A_BAND = 10, 3

# Epochs that a matrix saves, even on an easy problem: under mini-batches; in exchanges on Dask; on
# a column-major X, which other steps would copy; and under groups, whose prox is dear for each row.
SAVED_BY_BATCHES, SAVED_ON_DASK, SAVED_IN_PLACE, SAVED_UNDER_GROUPS = 5, 3, 12, 40
SAVED_BY_CLASS_BLOCKS = 12  # passes of L-BFGS, each time that they are built
BUILDS = 4  # of a matrix, in a solve whose curvature moves
CHEAP_FOR_SAG = 8  # epochs: with a dearer matrix, SAG tries single rows first
# Nearly all fits are over after so many epochs, and the rest fall back on a surer algorithm: from
# SDCA or mini-batches, from a method that the user named, and from Newton-CG on a softmax.
PATIENCE, PATIENCE_IF_NAMED, PATIENCE_WITH_PRODUCTS = 25, 100, 100
PATIENCE_OF_DUAL = 300  # under a corner, whose fallback is dear


def epoch(structure: Structure) -> float:
    """On Dask, the blocks run side by side, and the steps and the pass are an exchange each."""
    stats, k = structure.stats, structure.loss.n_outputs
    work = _over_entries(stats, RATES[stats.storage].step, k) + stats.n_rows * _each(_ROW, k)
    return _EPOCH_OVERHEAD + work + 2 * sending(structure, structure.size)


def one_pass(stats: Statistics, k: int) -> float:
    return _over_entries(stats, RATES[stats.storage].product, k) + stats.n_rows * _ROW[1] * (1 + k)


def softmax_pass(structure: Structure) -> float:
    """A step of L-BFGS."""
    stats, k = structure.stats, structure.loss.n_outputs
    work = _over_entries(stats, RATES[stats.storage].softmax_product, k)
    work += stats.n_rows * _each(_ROW, k / 2) + 4 * _GRAM_BY_COLUMNS[2] * k * stats.n_columns**2
    return 2 * _EXACT_OVERHEAD + work


def gram(stats: Statistics, k: int = 1) -> float:
    """The Hessian of all the rows."""
    rates, size, unevenness = _GRAM_BY_COLUMNS, stats.n_columns + 1.0, 1.0
    if stats.has_sparse_gram:
        rates, size, unevenness = _GRAM_BY_ENTRIES, stats.n_stored / stats.n_rows, stats.unevenness
    of_row = rates[0] + size * (rates[1] + size * unevenness * rates[2])
    if k > 1:
        of_row += (k * (k - 1) / 2 - 1) * (rates[3] + size * (size + 1) * unevenness * rates[4])
    return stats.n_rows * of_row


def sampled_row(structure: Structure) -> float:
    return _SAMPLED_ROW + gram(structure.stats, structure.loss.n_coupled) / structure.stats.n_rows


def row_gram(stats: Statistics) -> float:
    pairs = RATES[stats.storage].row_pair * stats.n_rows * stats.n_stored
    return pairs + 2 * stats.n_stored + _FACTORING[0] * stats.n_columns


def factoring(size: int) -> float:
    return size**2 * _each(_FACTORING, size)


def refactoring(structure: Structure, size: int) -> float:
    """What a group penalty adds to each step with a matrix, since its curvature moves."""
    return 0.0 if structure.penalty.is_separable else factoring(size)


def passes_for_group_factors(stats: Statistics) -> float:
    """So many sweeps over all these columns cost as much as their exact solve under groups."""
    side = stats.n_columns + 1
    exact = exact_matrix(stats, 1) + _GROUP_FACTORS * factoring(side) + LOOP_START
    return np.inf if side > 2 * LARGEST_MATRIX else exact / (_SWEPT_ENTRY * stats.n_stored)


def sending(structure: Structure, n_numbers: float) -> float:
    return 0.0 if structure.is_local else _EXCHANGE + _NUMBER_SENT * n_numbers


def exact_matrix(stats: Statistics, k: int) -> float:
    return _EXACT_OVERHEAD / 2 + gram(stats, k) + factoring((stats.n_columns + 1) * k)


def coupling(structure: Structure, n_columns: int) -> float:
    """What a Hessian that couples the rows takes beyond their own: a dense array and its square."""
    n_terms, side, rates = structure.loss.n_coupling_terms, n_columns + 1, _GRAM_BY_COLUMNS
    if n_terms * side > max(_MOST_COUPLED, structure.stats.n_stored):
        return np.inf
    return n_terms * side * (2 * rates[1] + side * rates[2])


def newton_matrix(structure: Structure, stats: Statistics) -> float:
    """On the columns that ``stats`` describes."""
    return exact_matrix(stats, structure.loss.n_coupled) + coupling(structure, stats.n_columns)


def exact_iteration(stats: Statistics, k: int) -> float:
    """A pass, and a step with a matrix that is already factored."""
    return _EXACT_OVERHEAD + one_pass(stats, k) + ((stats.n_columns + 1) * k) ** 2


def rows_within(stats: Statistics, budget: float) -> int:
    """So many rows have inner products, and a factor of them, that cost about the budget."""
    pair = RATES[stats.storage].row_pair * stats.n_stored / stats.n_rows
    return int((budget / (pair + 2 * _FACTORING[0])) ** 0.5)


def cheap_columns(stats: Statistics) -> int:
    """So many columns have a matrix that costs little beside a pass."""
    entry = _FACTORING[0] + _GRAM_BY_COLUMNS[2] * stats.n_stored / stats.n_columns
    return int((_CHEAP_MATRIX * one_pass(stats, 1) / entry) ** 0.5)


def exact_path(structure: Structure, stats: Statistics, n_points: int) -> float:
    """On the columns that ``stats`` describes."""
    loss, side, further = structure.loss, stats.n_columns + 1, n_points - 1
    matrix = newton_matrix(structure, stats)
    step = refactoring(structure, side * loss.n_coupled)
    if loss.is_quadratic:
        again = factoring(side) / 2 if structure.penalty.is_strongly_convex else 2 * side**2
        return matrix + step + further * max(again, step / 2)
    iterations = _each(_NEWTON_ITERATIONS, further) * (
        exact_iteration(stats, loss.n_outputs) + step
    )
    return _each(_MATRICES, further) * matrix + iterations


def matrix_worth_a_working_set(structure: Structure, n_points: int) -> float:
    """Along an exact path, a cheaper matrix of all the columns beats finding the right ones."""
    matrices = 1 if structure.loss.is_quadratic else _each(_MATRICES, n_points - 1)
    count = max(4 * (_WORKING_SETS + n_points / 4) / matrices, _WORKING_SETS)
    return count * exact_iteration(structure.stats, structure.loss.n_outputs)


def loop(structure: Structure, n_points: int, n_in_use: int = 0) -> tuple[float, float]:
    """The outer loop, if the columns are nearly uncorrelated and if they are not."""
    stats, k, has_l2 = structure.stats, structure.loss.n_outputs, structure.least_l2_weight > 0
    n, is_short, one = stats.n_rows, structure.has_short_rows, epoch(structure)
    is_saturated = n_in_use >= n and k == 1 and structure.penalty.is_separable
    if is_saturated and not is_short and structure.condition > _ILL_CONDITIONED:
        return (_SATURATED_EPOCHS * n_points * one,) * 2
    hard = _WIDE_EPOCHS_UNDER_L2 if has_l2 else _WIDE_EPOCHS
    if n > (_TALL_IF_SHORT if is_short else _TALL) * stats.n_columns:
        hard = _SHORT_ROW_EPOCHS_UNDER_L2 if is_short and has_l2 else _TALL_EPOCHS
    if not structure.penalty.is_separable:
        hard = _EPOCHS_UNDER_GROUPS
    hard = min(hard, _EASY_EPOCHS * (1 + structure.condition**0.5))
    easy = easy_single_rows(structure) / one
    repeats = _each(_MINI_BATCH_ITERATIONS, n_points - 1) / _MINI_BATCH_ITERATIONS[0]
    batches = _batches(structure)
    low, high = (LOOP_START * n_points + repeats * min(e * one, batches) for e in (easy, hard))
    extra = _SATURATED_UNDER_GROUPS * (n_in_use >= n and not structure.penalty.is_separable)
    return low + extra, high + extra


def _batches(structure: Structure) -> float:
    """A solve by mini-batches in the metric of a sampled Hessian."""
    stats, k = structure.stats, structure.loss.n_outputs
    share = structure.size / stats.n_rows
    if structure.size > LARGEST_MATRIX or _SAMPLED_ROWS_EACH * share >= 1:
        return np.inf
    a_pass = exact_iteration(stats, k)
    steps = min(1, STEPPED_ROWS_EACH * share) * (epoch(structure) - a_pass)
    matrix = exact_matrix(stats, k) * _SAMPLED_ROWS_EACH * share
    iterations = _MINI_BATCH_ITERATIONS[0] * (_MATRIX_OVERHEAD + 1.5 * a_pass + steps)
    return iterations + matrix * (2 if structure.loss.is_quadratic else 1 + BUILDS)


def coordinate_descent(structure: Structure) -> float:
    """A solve by Newton steps that sweep over sparse columns."""
    stats, per_row = structure.stats, structure.stats.n_stored / structure.stats.n_rows
    rate = _SWEPT_SPARSE_ENTRY * min(1 + stats.n_stored / _CACHED_ENTRIES, 3)
    sweeps = min(_SWEEPS_EACH * per_row, _MOST_SWEEPS) * rate * stats.n_stored
    return sweeps + _SWEPT_ITERATIONS * (one_pass(stats, 1) + _MATRIX_OVERHEAD)


def class_sweep(n_entries: float, n_shifts: int) -> float:
    """Over a softmax's coordinates, with its extrapolation."""
    return 2 * _SWEPT_SPARSE_ENTRY * (n_entries + n_shifts)


def class_matrix(stats: Statistics, n_entries: np.ndarray) -> np.ndarray:
    """An exact step on a softmax's first coordinates, which have so many entries together."""
    size, pairs = np.arange(1.0, len(n_entries) + 1), n_entries / stats.n_rows * n_entries
    rates = _GRAM_BY_ENTRIES if stats.has_sparse_gram else _GRAM_BY_COLUMNS
    of_pair = 6 * rates[2] * stats.unevenness if stats.has_sparse_gram else rates[2]  # cache misses
    building = rates[0] * n_entries + of_pair * pairs
    return building + size**2 * (4 * _FACTORING[0] + _FACTORING[1] * size)


def easy_single_rows(structure: Structure) -> float:
    """A solve by steps on single rows, at its quickest. Under l1 it needs twice the digits."""
    return _EASY_EPOCHS * (1 if structure.least_l2_weight > 0 else 2) * epoch(structure)


def growing_a_working_set(structure: Structure) -> float:
    """Its copies, and the checks of the other columns."""
    return _WORKING_SETS * (2 * one_pass(structure.stats, 1) + _MATRIX_OVERHEAD)


def lbfgs(structure: Structure, preconditioner: float) -> tuple[float, float]:
    """A solve, and the epochs that it saves."""
    saved = _LBFGS_SAVES
    if structure.has_short_rows:
        saved = min(saved, _LBFGS_SAVES_IF_SHORT * structure.condition**0.5)
    return _LBFGS_PASSES * softmax_pass(structure) + _LBFGS_BUILDS * preconditioner, saved


def interior_iteration(structure: Structure, n_rows: int) -> float:
    """On so many of the rows."""
    stats, side = structure.stats, min(structure.side, LARGEST_MATRIX)
    of_rows = gram(stats) + 2 * one_pass(stats, 1) + _INTERIOR_ROW * stats.n_rows
    fixed = _INTERIOR_OVERHEAD + factoring(side) + 4 * sending(structure, side**2 / 4)
    return fixed + of_rows * n_rows / stats.n_rows


def interior_solve(structure: Structure, n_rows: int) -> float:
    return _INTERIOR_ITERATIONS * interior_iteration(structure, n_rows)


def rows_in_a_band(structure: Structure) -> int:
    return min(structure.stats.n_rows, _USUAL_IN_A_BAND * structure.size)


def band_step(structure: Structure) -> float:
    on_band = interior_iteration(structure, rows_in_a_band(structure))
    return one_pass(structure.stats, 1) + on_band / 2


def _over_entries(stats: Statistics, rate: tuple[float, float], k: int) -> float:
    return stats.n_stored * (rate[0] + rate[1] * k)


def _each(pair: tuple[float, float], count: float) -> float:
    return pair[0] + pair[1] * count
