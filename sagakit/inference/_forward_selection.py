"""Estimates by a score for each coefficient, where the columns are too many for one Newton step.

Each column is regressed on as many others as it takes to leave it nearly uncorrelated with the rest
(Zhang and Zhang 2014; Ning and Liu 2017). They are chosen one by one, and not shrunk. The step is
then corrected for the fit's degrees of freedom (Bellec and Zhang 2022).
"""

from functools import cache

import numpy as np
from scipy.linalg import solve_triangular

from .._input.frames.fitted import encoding_of
from ._estimates import (
    Estimates,
    Jacobian,
    Residuals,
    against_first_class,
    derivatives_of,
    free_lines,
    require_degrees_of_freedom,
)
from ._fit import Fit, Point
from ._information import Information
from ._terms import Mark

# A regression ends when no other column's correlation with its residual is so many standard errors.
_CORRELATED = 3.0
_MOST_CHOSEN = 0.3  # for each row
_FEW = 10  # more columns may determine a sparse one by chance
_SINGULAR = 1e-10  # of a line's information: if the others leave less, they determine it
_LEAST_SLOPE = 0.05  # of a score, if the fit absorbs nearly all of it


def by_forward_selection(
    fit: Fit, lines: np.ndarray, is_fixed: np.ndarray, is_observed: bool
) -> Estimates:
    """The columns of ``is_fixed`` keep their coefficients."""
    problem, point = fit.problem, Point.of(fit.problem, fit.parameters)
    information, iterate = Information(point, is_observed), point.iterate
    jacobian, n_rows = Jacobian(fit, point, information), problem.stats.n_rows
    require_degrees_of_freedom(df_resid := n_rows - jacobian.degrees_of_freedom(), n_rows)

    is_free = free_lines(fit, fit.is_left_out | is_fixed).ravel()
    regressions = _Regressions(fit, information, is_free, lines)
    scores, marks = regressions.scores(lines)
    products = information.times(scores)
    directions = scores - _absorbed(jacobian, products * ~regressions.own(lines), lines)
    of_directions = information.times(directions)
    slopes = of_directions[lines, np.arange(len(lines))]
    marks = dict.fromkeys(np.flatnonzero(slopes < _LEAST_SLOPE).tolist(), Mark.TOO_FEW_ROWS) | marks
    slopes = np.maximum(slopes, _LEAST_SLOPE)
    directions /= slopes

    parameters = against_first_class(fit.parameters)
    of_references = parameters * np.append(fit.is_left_out, False)[:, None]
    values = parameters.ravel()[lines] + products.T @ of_references.ravel()
    values -= scores.T @ iterate.gradient.ravel() / slopes
    residuals, weight, dispersion = Residuals.of(point), fit.task.total_weight, 1.0
    if problem.loss.has_dispersion:
        dispersion = residuals.pearson * weight / df_resid
    elif fit.task.labelling is None:  # what the fit has missed adds to the noise of counts
        excess = residuals.weighted_square * weight / residuals.curvature
        dispersion = max(1.0, excess * n_rows / df_resid)
    covariance = directions.T @ of_directions / slopes
    sandwich = information, directions, iterate.rows.map(derivatives_of)
    return Estimates(values, marks, covariance, dispersion, df_resid, *sandwich)


def _absorbed(jacobian: Jacobian, products: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """How the fit's other coefficients would follow each score, with its own line held."""
    moves, each = jacobian.inverse.solve(products), np.arange(len(lines))
    units = np.zeros(products.shape)
    units[lines, each] = 1
    if (is_used := jacobian.is_active[lines]).any():
        units[:, is_used] = jacobian.inverse.solve(units[:, is_used])
    own = units[lines, each]
    return moves - units * np.divide(moves[lines, each], own, out=0 * own, where=own > 0)


class _Regressions:
    """Each starts with the unpenalised lines, and with the others of the same column of X."""

    def __init__(
        self, fit: Fit, information: Information, is_free: np.ndarray, asked: np.ndarray
    ) -> None:
        k, self._n_rows = fit.problem.shape[1], fit.problem.stats.n_rows
        self._information, self._is_free = information, is_free
        self._sources = np.repeat(np.append(encoding_of(fit.model).sources, -1), k)
        self._is_always_in = is_free & np.repeat(fit.objective.unpenalised, k)
        is_nuisance = self._is_always_in.copy()
        is_nuisance[asked], is_nuisance[-k:] = False, False
        self._is_always_in &= ~is_nuisance
        self._nuisance = information.inverse(is_nuisance) if is_nuisance.any() else None
        self._column = cache(self._column_of)
        self._limits = np.full(len(is_free), _CORRELATED**2 / self._n_rows)
        self._limits[~is_free | is_nuisance] = np.inf
        self._variances = information.diagonal.copy()
        for line in range(len(is_free) - k, len(is_free)) if is_free[-1] else ():
            with_intercept = information.times(self._unit(line))[line % k :: k, 0]
            self._variances[line % k :: k] -= with_intercept**2 / with_intercept[-1]

    def own(self, lines: np.ndarray) -> np.ndarray:
        return self._sources[:, None] == self._sources[lines]

    def _unit(self, line: int) -> np.ndarray:
        return (np.arange(len(self._is_free)) == line).astype(float)[:, None]

    def _without_nuisance(self, vectors: np.ndarray) -> np.ndarray:
        if self._nuisance is None:
            return vectors
        return vectors - self._nuisance.solve(self._information.times(vectors))

    def _column_of(self, line: int) -> np.ndarray:
        return self._information.times(self._without_nuisance(self._unit(line)))[:, 0]

    def scores(self, lines: np.ndarray) -> tuple[np.ndarray, dict[int, Mark]]:
        """For each line, a combination of lines whose product with it is 1."""
        scores, marks = np.zeros((len(self._is_free), len(lines))), {}
        for at, line in enumerate(lines.tolist()):
            if mark := self._regress(line, scores[:, at]):
                marks[at] = mark
        return self._without_nuisance(scores), marks

    def _regress(self, line: int, out: np.ndarray) -> Mark | None:
        """By a Cholesky factorisation that chooses its pivots as it goes."""
        if not self._is_free[line]:
            return Mark.COLLINEAR
        is_first = self._is_always_in | (self._is_free & (self._sources == self._sources[line]))
        is_first[line], diagonal = False, self._information.diagonal
        waiting, most = np.flatnonzero(is_first).tolist(), int(_MOST_CHOSEN * self._n_rows)
        if len(waiting) > 2 * most:
            return Mark.TOO_FEW_ROWS
        most += (n_first := len(waiting))
        variances = diagonal if self._sources[line] < 0 else self._variances
        limits = np.where(variances > _SINGULAR * diagonal, self._limits, np.inf)
        limits *= np.maximum(variances, 1e-300)
        limits[line], residual = np.inf, self._column(line).copy()
        chosen, factor = list[int](), np.empty((min(most, 16), len(residual)))
        while residual[line] > _SINGULAR * diagonal[line]:
            other = waiting.pop() if waiting else -1
            if other < 0:
                other = int((residual**2 / limits).argmax())
                if residual[other] ** 2 <= limits[other] * residual[line]:
                    break
                if len(chosen) >= most:
                    return Mark.TOO_FEW_ROWS
            count, limits[other] = len(chosen), np.inf
            column = self._column(other) - factor[:count, other] @ factor[:count]
            if column[other] > _SINGULAR * diagonal[other]:
                factor = factor if count < len(factor) else np.vstack([factor, factor])
                factor[count] = column / np.sqrt(column[other])
                residual -= factor[count] * factor[count, line]
                chosen.append(other)
        else:
            return Mark.COLLINEAR if len(chosen) <= n_first + _FEW else Mark.TOO_FEW_ROWS
        if chosen:
            factor = factor[: len(chosen)]
            out[chosen] = -solve_triangular(factor[:, chosen], factor[:, line])
        out[line] = 1
        out /= residual[line]
        return None
