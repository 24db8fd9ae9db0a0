"""Finding that no optimum exists.

That is so exactly when some direction of the unpenalised coefficients harms no row and helps one:
classes that those columns separate, wholly or in part, or a level whose counts are all zero. A
direction is reported only after it has been checked on every row.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs

from .._blocks import only
from .._kernels import kernels
from .._matrix.schur import LARGEST_MATRIX
from .block import Block, RowState
from .losses import Loss
from .losses.recession import Recession
from .objective import Objective
from .problem import Iterate, Problem

# Against the size of its terms, a row's advantage is zero up to the first and real from the second.
_ZERO, _REAL = 1e-10, 1e-6
# A part of a direction this far below its largest is what a projection has left of a zero.
_NEGLIGIBLE = 1e-8
# The damped inverse keeps the eigenvectors below this value; each sweep sharpens the cut.
_DAMPING, _SWEEPS = 1e-12, 4
# Each attempt pins the rows that the last one harmed: at most so many for each coefficient.
_ATTEMPTS, _ROWS_PER_COEFFICIENT = 12, 20
_STRIDE = 16


class Separation(NamedTuple):
    columns: np.ndarray  # those most to blame first
    is_complete: bool  # every row can be fitted perfectly


def is_possible(objective: Objective) -> bool:
    if objective.problem.loss.recession is None or not np.count_nonzero(objective.unpenalised[:-1]):
        return False
    return bool((objective.unpenalised & objective.is_unbounded)[:, :-1].any())


def _recession(loss: Loss) -> Recession:
    assert loss.recession is not None
    return loss.recession


def by_one_column(objective: Objective) -> Separation | None:
    """The unpenalised columns that separate on their own. This test is exact."""
    loss, stats = objective.problem.loss, objective.stats
    if not loss.is_row_separable:
        return _by_trying_each_column(objective)
    least, greatest = _ranges_by_group(objective.problem)
    starts, ends, is_rising = _recession(loss).cuts(least, greatest)
    if stats.fit_intercept:
        separates = (starts <= ends) & (least.min(axis=0) < greatest.max(axis=0))
    else:  # the threshold can only be zero
        starts, ends = np.maximum(starts, 0), np.minimum(ends, 0)
        separates = starts <= ends
    may_decrease, may_increase = objective.is_unbounded[:, :-1]
    if loss.n_outputs > 1:  # raising a class is lowering the others
        may_increase = may_increase | may_decrease
    is_allowed = np.where(is_rising[:, None], may_increase, may_decrease)
    separates &= is_allowed & objective.unpenalised[:-1]
    columns = np.flatnonzero(separates.any(axis=0))
    is_complete = loss.n_outputs <= 2 and bool((separates & (starts < ends)).any())
    return Separation(columns, is_complete) if len(columns) else None


def _by_trying_each_column(objective: Objective) -> Separation | None:
    block, found = only(objective.problem.blocks), []
    for column in np.flatnonzero(objective.unpenalised[:-1]).tolist():
        values = block.design.column_slab(column, column + 1)
        values = values.toarray() if sparse.issparse(values) else values
        for sign, is_allowed in zip((-1, 1), objective.is_unbounded[:, column], strict=True):
            advantage = _recession(block.loss).advantage(sign * values, block.y)
            if is_allowed and advantage.min() >= 0 and advantage.any():
                found.append(column)
    return Separation(np.array(found), False) if found else None


def touches_one_outcome(problem: Problem) -> np.ndarray:
    """For each column, whether its non-zero entries have one sign and their rows one outcome."""
    if not problem.loss.is_row_separable:  # its rows have no outcome of their own
        return np.zeros(problem.stats.n_columns, bool)
    least, greatest = _ranges_by_group(problem)
    return (least < 0).sum(axis=0) + (greatest > 0).sum(axis=0) == 1


def _ranges_by_group(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    ranges = np.array(problem.blocks.gather(_ranges))
    return ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)


def _ranges(block: Block) -> tuple[np.ndarray, np.ndarray]:
    groups = _recession(block.loss).groups(block.y)
    return kernels.column_ranges(block.design.centred(None).matrix, *groups)


def near(free: Objective, guesses: Iterable[np.ndarray]) -> Separation | None:
    """A separating direction near one of the guesses, with rows for the columns of ``free``."""
    found = (_rectify(free, guess * free.unpenalised[:, None]) for guess in guesses)
    return next(filter(None, found), None)


def _rectify(free: Objective, direction: np.ndarray) -> Separation | None:
    """Pin the rows that the direction harms, keep what leaves those alone, and look again."""
    problem, sizes = free.problem, np.sqrt(np.abs(free.stats.mean_square))[:, None]
    can_project = problem.size <= LARGEST_MATRIX and problem.loss.is_row_separable
    most_rows = _ROWS_PER_COEFFICIENT * problem.size * can_project
    pinned: np.ndarray | float = 0.0
    is_free = np.repeat(free.unpenalised[:, None], problem.shape[1], axis=1)
    if problem.shape[1] > 1 and free.box is None:  # softmax ignores a common shift
        direction = direction - np.median(direction, axis=1, keepdims=True)
    first = np.abs(direction * sizes).max()
    for _ in range(_ATTEMPTS if can_project else 1):
        may_decrease, may_increase = free.is_unbounded[:, :, None]
        is_free &= ((direction >= 0) | may_decrease) & ((direction <= 0) | may_increase)
        is_free &= may_decrease | may_increase
        parts = np.abs(direction * sizes) * is_free
        if not _NEGLIGIBLE * first < parts.max() < np.inf:
            return None
        direction = np.where(parts > _NEGLIGIBLE * parts.max(), direction, 0)
        harmed, helped, idle, gram = problem.blocks.mean(_judge, direction, most_rows)
        if not harmed:
            blame = np.where(direction[:-1], parts[:-1], 0).max(axis=1)
            columns = np.argsort(-blame, kind="stable")[: np.count_nonzero(blame)]
            return Separation(columns, not idle) if helped and len(columns) else None
        if can_project:
            pinned = pinned + gram
            direction = _null_part(np.asarray(pinned), direction, is_free)
    return None


def _judge(
    block: Block, direction: np.ndarray, most_rows: int
) -> tuple[float, float, float, np.ndarray | float]:
    """Whether any row is harmed, helped or not helped; and a matrix that pins the harmed."""
    design, loss = block.design, block.loss
    # Most directions harm many rows, which a sample shows.
    for stride in (_STRIDE, 1) if design.n_rows > _STRIDE * most_rows > 0 else (1,):
        y = block.y[::stride]
        seen = (
            design if stride == 1 else design.take_rows(stride * np.arange(len(y), dtype=np.int64))
        )
        advantage = _recession(loss).advantage(seen.matvec(direction), y)
        terms = np.sqrt(seen.squared_norms((direction**2).max(axis=1)))[:, None]
        is_harmed = advantage < -_ZERO * terms
        if len(rows := np.flatnonzero(is_harmed.any(axis=1)).astype(np.int64)):
            break
    gram: np.ndarray | float = 0.0
    if len(rows) and most_rows:
        rows = rows[:: 1 + len(rows) // most_rows]
        hessian = _recession(loss).pinning_hessian(is_harmed[rows], y[rows])
        # Each row counts alike, or a huge one would hide the others.
        scales = (terms[rows].min() / terms[rows, 0]) ** 2
        gram = loss.sandwich(design, stride * rows, scales, hessian)
    is_helped, is_idle = advantage > _REAL * terms, advantage <= _ZERO * terms
    return float(len(rows)), float(is_helped.any()), float(is_idle.any()), gram


def _null_part(gram: np.ndarray, direction: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """The direction's projection on the null space of ``gram``, among the free entries."""
    result = (direction * is_free).ravel()
    held = np.flatnonzero(is_free.ravel() & (gram.diagonal() > 0))
    sizes = np.sqrt(gram.diagonal()[held])
    matrix = gram[np.ix_(held, held)] / sizes / sizes[:, None]
    matrix.flat[:: len(matrix) + 1] += _DAMPING
    factor, failed = dpotrf(matrix) if len(held) else (matrix, True)
    if failed:
        return np.zeros_like(direction)
    scaled = result[held] * sizes
    for _ in range(_SWEEPS):
        scaled = _DAMPING * dpotrs(factor, scaled)[0]
    result[held] = scaled / sizes
    return result.reshape(direction.shape)


def fits_every_row(objective: Objective, point: Iterate) -> bool:
    return not objective.problem.blocks.mean(_misses_a_row, point.rows)[0]


def _misses_a_row(block: Block, state: RowState) -> tuple[float]:
    advantage = _recession(block.loss).advantage(state.predictors, block.y)
    return (float((advantage <= 0).any()),)
