"""A tall ridge from its matrix in float32, which takes half the time to build.

The residuals come from the rows, so the rough matrix costs only a few passes more.
"""

import numpy as np
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs

from ..._data import Design, Statistics
from ..._data.statistics import SMALLEST_SQUARE
from ..._problem.rounding import OF_A_VALUE
from ..finish import finished_share
from ..ridge_proof import are_proved, ridge_gaps

_MOST_REFINEMENTS = 6
_WELL_POSED = 1e-7  # the scaled matrix's least eigenvalue: float32 would not find a smaller one


def rough_ridge(
    design: Design, stats: Statistics, ridge: np.ndarray, targets: np.ndarray, tol: float
) -> tuple[np.ndarray, ...] | None:
    """The coefficients, null losses, objectives and gaps; None unless every target is proved."""
    movable = stats.mean_square > SMALLEST_SQUARE
    matrix = design.gram(None, design.weights, 0, True)
    diagonal = matrix.diagonal() + stats.n_rows * ridge
    scales = (movable / np.sqrt(np.where(movable, diagonal, 1)))[:, None]
    matrix *= scales
    matrix *= scales.T
    matrix.flat[:: len(matrix) + 1] = 1
    factor, failed = dpotrf(matrix.T, clean=False, overwrite_a=True)
    if failed or not dpocon(factor, 1.0)[0] >= _WELL_POSED:
        return None
    losses, slope = design.mean_squares(targets) / 2, -design.combine(targets)
    coef, last = np.zeros(slope.shape), None
    for _ in range(_MOST_REFINEMENTS):
        move = dpotrs(factor, -stats.n_rows * scales * slope)[0] * scales
        if last is not None and (-np.einsum("jt,jt->t", move, slope) <= last[0]).all():
            return coef, losses, *last[1:]
        coef += move
        residuals = design.margins(coef) - targets
        gradient, slopes = design.combine(residuals), design.mean_squares(residuals)
        values, gaps, errors = ridge_gaps(stats, ridge, coef, gradient, slopes, losses)
        slope, last = gradient + ridge[:, None] * coef, None
        if are_proved(values, losses - values, gaps, errors, tol).all():
            enough = max(finished_share(tol), OF_A_VALUE**1.5) * np.minimum(values, losses - values)
            last = enough, values, gaps + OF_A_VALUE * values
    return None
