"""Of the many minima that collinear, unpenalised columns have, the one of least norm."""

import numpy as np
from scipy.linalg import eigh

from .._data.statistics import EPSILON
from .block import Block
from .curvature import LARGEST_MATRIX
from .objective import Objective
from .problem import Point

_NEGLIGIBLE_RIDGE = 1e-11  # of a column's mean square: the objective cannot show such a penalty
_ROWS_EACH, _FEWEST_ROWS = 10, 1000  # in the first look, which most problems pass
_NEARLY_NULL = 1e-10  # eigenvalues of the columns' correlations, which the rows then confirm
_NULL = 1e3  # times the floats' precision: margins that small are the data's rounding


def _loose_columns(objective: Objective) -> np.ndarray:
    squares = _NEGLIGIBLE_RIDGE * objective.stats.mean_square
    return (objective.movable & (objective.ridge <= squares))[:-1]


def may_have_many_minima(objective: Objective) -> bool:
    return objective.penalty.is_smooth and bool(np.count_nonzero(_loose_columns(objective)))


def of_least_norm(objective: Objective, point: Point) -> Point:
    """The point, moved only along directions that change no prediction."""
    problem, columns = objective.problem, np.flatnonzero(_loose_columns(objective))
    coef = point.coef.copy()
    if coef.shape[1] > 1:  # softmax ignores a common shift
        coef[columns] -= coef[columns].mean(axis=1, keepdims=True)
    if problem.stats.n_columns < LARGEST_MATRIX:
        directions = _null_directions(objective, columns)
        if directions.shape[1]:
            ridge = objective.ridge[columns]
            # A penalty, however slight, ranks the minima; a column with none then takes all it can.
            roots = np.sqrt(ridge / ridge.max() + EPSILON)[:, None] if ridge.any() else 1.0
            amounts = np.linalg.lstsq(roots * directions[columns], roots * coef[columns], None)[0]
            coef -= directions @ amounts
    if np.array_equal(coef, point.coef):
        return point
    moved = problem.evaluate(coef)
    fall = objective.fall(point, moved)
    return moved if fall.amount >= -4 * fall.error or objective.is_exact_fit(moved) else point


def _null_directions(objective: Objective, columns: np.ndarray) -> np.ndarray:
    problem, stats = objective.problem, objective.stats
    rows = np.append(columns, stats.n_columns) if stats.fit_intercept else columns
    sizes = np.sqrt(stats.mean_square[rows])
    stride = max(1, stats.n_rows // max(_ROWS_EACH * len(rows), _FEWEST_ROWS))
    for step in sorted({stride, 1}, reverse=True):
        (gram,) = problem.blocks.mean(_gram, step)
        correlations = gram[np.ix_(rows, rows)] / sizes / sizes[:, None]
        vectors = eigh(correlations, subset_by_value=(-np.inf, _NEARLY_NULL), check_finite=False)[1]
        directions = np.zeros((stats.n_columns + 1, vectors.shape[1]))
        if not vectors.size:
            return directions
    directions[rows] = vectors / sizes[:, None]
    # The margins themselves tell collinear from nearly so, to twice as many digits.
    squares, mixtures = np.linalg.eigh(problem.blocks.mean(_margin_products, directions)[0])
    return directions @ mixtures[:, squares <= (_NULL * EPSILON) ** 2 * len(rows)]


def _gram(block: Block, step: int) -> tuple[np.ndarray]:
    design = block.design
    rows = np.arange(0, design.n_rows, step, dtype=np.int64)
    return (design.gram(rows, design.weigh(np.ones(design.n_rows))[rows] / len(rows)),)


def _margin_products(block: Block, directions: np.ndarray) -> tuple[np.ndarray]:
    design, total = block.design, np.zeros((directions.shape[1],) * 2)
    roots = np.sqrt(design.weigh(np.ones(design.n_rows)) / design.n_rows)
    for part, tile in design.tiles(np.arange(design.n_rows)):
        margins = tile @ directions * roots[part, None]
        total += margins.T @ margins
    return (total,)
