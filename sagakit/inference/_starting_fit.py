"""The fit from which the estimates take their step."""

import math

import numpy as np

from .._engine import Status
from .._matrix.schur import LARGEST_MATRIX
from .._problem.separation import touches_one_outcome
from ._estimates import Jacobian, Residuals
from ._fit import Fit
from ._information import Information
from ._separation import refuse_separation

_EXACT, _CLOSE, _ROUGH = 1e-12, 1e-6, 1e-4  # tolerances
_BEYOND_CHANCE = 1.0  # standard errors past the largest score that noise would give
_KEEPS_NOISE_OUT = 0.9  # of that largest score, as an l1 penalty
_SOLVED_AT_ONCE = 64
_ROUNDS, _MOST_FREED = 3, 0.03  # for each row, in a round
_ROWS_FOR_SEPARATION = 5  # for each coefficient: fewer are often separable by chance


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
    for _ in range(_ROUNDS):
        scores, objective = _Scores(fit), fit.objective
        gradient, coef = scores.point.iterate.gradient, scores.point.iterate.coef
        is_bounded = ~objective.is_unbounded.all(axis=0) & (coef == 0).all(axis=1)
        may_free = (objective.movable & ~objective.unpenalised & ~is_bounded)[:-1] & ~is_separated
        sizes = np.abs(gradient / scores.errors).max(axis=1)[:-1] * may_free
        strongest = np.argsort(-sizes)[: math.ceil(_MOST_FREED * fit.problem.stats.n_rows)]
        is_strong = np.zeros(len(sizes), bool)
        is_strong[strongest] = sizes[strongest] > scores.limit + _BEYOND_CHANCE
        if not (is_strong.any() and _refit(fit, is_strong, 1.0)):
            return


def relax(fit: Fit, is_separated: np.ndarray) -> None:
    """Under l1: free the clearly significant columns, and keep those of mere noise out.

    The rows' curvatures come from the fit, and both shrinkage and noise would bias them.
    """
    scores, objective = _Scores(fit), fit.objective
    if not (has_l1 := (objective.l1_weights > 0) & objective.movable).any():
        return
    point, jacobian = scores.point.iterate, Jacobian(fit, scores.point, scores.information)
    if len(lines := np.flatnonzero(jacobian.is_active)) > LARGEST_MATRIX:
        return
    sizes = np.zeros(point.coef.size)
    for some in np.array_split(lines, 1 + len(lines) // _SOLVED_AT_ONCE):
        inverse = jacobian.inverse.solve(1.0 * (np.arange(len(sizes))[:, None] == some))
        unshrunk = point.coef.ravel()[some] - point.gradient.ravel() @ inverse
        variances = scores.noise * inverse[some, np.arange(len(some))]
        sizes[some] = np.abs(unshrunk) / np.sqrt(np.where(variances > 0, variances, np.inf))
    is_strong = (sizes.reshape(point.coef.shape)[:-1] > scores.limit).any(axis=1) & ~is_separated
    thresholds = objective.l1_weights[has_l1] / scores.errors[has_l1].mean(axis=1)
    _refit(fit, is_strong, max(1.0, _KEEPS_NOISE_OUT * scores.limit / float(np.median(thresholds))))


class _Scores:
    """The standard errors of the gradient, and about the most of them that noise reaches."""

    def __init__(self, fit: Fit) -> None:
        self.point = point = fit.point()
        self.information, residuals = Information(point, is_observed=False), Residuals.of(point)
        self.noise = residuals.square / residuals.curvature / fit.problem.stats.n_rows
        variances = self.noise * self.information.diagonal.reshape(fit.problem.shape)
        self.errors = np.sqrt(np.maximum(variances, 1e-300))
        self.limit = math.sqrt(2 * math.log(fit.problem.size))


def _refit(fit: Fit, is_spared: np.ndarray, multiple: float) -> bool:
    """It keeps the fit in hand if the new one fails, as when the spared columns separate."""
    penalty = fit.penalty.sparing(fit.penalty.with_their_groups(is_spared)).times(multiple)
    if (found := fit.solve(penalty, _CLOSE)).status is Status.CONVERGED:
        fit.penalty, fit.parameters = penalty, found.parameters.astype(float)
    return found.status is Status.CONVERGED


def separating_columns(fit: Fit, is_separated: np.ndarray) -> list[int]:
    """Those that only the penalty keeps finite, if that is cheap to find and not by chance.

    A level whose rows have one outcome does not count, since it leaves the other rows alone.
    """
    problem, (size, k) = fit.problem, fit.problem.shape
    is_tall = _ROWS_FOR_SEPARATION * size * max(k - 1, 1) <= problem.stats.n_rows
    if problem.loss.recession is None or not is_tall or problem.size > LARGEST_MATRIX:
        return []
    if is_separated.any():
        return np.flatnonzero(is_separated & ~touches_one_outcome(problem)).tolist()
    return fit.solve(fit.no_penalty, _ROUGH).separating_columns
