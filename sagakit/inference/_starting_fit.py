"""The fit from which the estimates take their step."""

import math

import numpy as np

from .._engine import Status
from .._matrix.schur import LARGEST_MATRIX
from ._estimates import Residuals
from ._fit import Fit
from ._information import Information
from ._separation import refuse_separation

_EXACT, _CLOSE, _ROUGH = 1e-12, 1e-6, 1e-4  # tolerances
_BEYOND_CHANCE = 1.0  # standard errors past the largest score that noise would give
_ROUNDS, _MOST_FREED = 3, 0.03  # for each row, in a round
_ROWS_FOR_SEPARATION = 10  # for each coefficient: fewer are often separable by chance


def solve_again(fit: Fit) -> None:
    """A fit to six digits of its objective has only three of its coefficients."""
    found = fit.solve(fit.penalty, _CLOSE if fit.is_penalised else _EXACT)
    if found.status is Status.SEPARABLE:
        refuse_separation(fit, found.separating_columns)
    if found.status is not Status.CONVERGED and not found.dual_gap <= _CLOSE:
        raise ValueError(
            "summary cannot find the optimum precisely enough, since X is too ill-conditioned for "
            "its precision. Use float64, and centre any column before taking its powers."
        )
    fit.parameters = found.parameters.astype(float)


def free_strong_effects(fit: Fit, is_separated: np.ndarray) -> None:
    """Lift the penalty from columns that it has shrunk too far for one step to undo."""
    n_rows, limit = fit.problem.stats.n_rows, math.sqrt(2 * math.log(fit.problem.size))
    for _ in range(_ROUNDS):
        point, objective = fit.point(), fit.objective
        residuals = Residuals.of(point)
        curvatures = Information(point, is_observed=False).diagonal.reshape(fit.problem.shape)
        variances = curvatures * residuals.square / residuals.curvature / n_rows
        scores = (point.iterate.gradient**2 / np.maximum(variances, 1e-300)).max(axis=1)
        is_bounded = ~objective.is_unbounded.all(axis=0) & (point.iterate.coef == 0).all(axis=1)
        scores = (scores * (objective.movable & ~objective.unpenalised & ~is_bounded))[:-1]
        strongest = np.argsort(-scores * ~is_separated)[: math.ceil(_MOST_FREED * n_rows)]
        is_strong = np.zeros(len(scores), bool)
        is_strong[strongest] = scores[strongest] > (limit + _BEYOND_CHANCE) ** 2
        if not (is_strong := fit.penalty.with_their_groups(is_strong & ~is_separated)).any():
            return
        found = fit.solve(penalty := fit.penalty.sparing(is_strong), _CLOSE)
        if found.status is not Status.CONVERGED:
            return
        fit.penalty, fit.parameters = penalty, found.parameters.astype(float)


def separating_combination(fit: Fit) -> list[int]:
    """Columns that only the penalty keeps finite, if that is cheap to find and not by chance."""
    problem = fit.problem
    is_small = problem.size <= min(LARGEST_MATRIX, problem.stats.n_rows / _ROWS_FOR_SEPARATION)
    if problem.loss.recession is None or not is_small:
        return []
    return fit.solve(fit.no_penalty, _ROUGH).separating_columns
