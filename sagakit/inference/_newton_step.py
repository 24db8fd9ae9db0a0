"""Estimates by one Newton step on all the coefficients, where the rows outnumber them.

The scores are then exactly orthogonal to the nuisance. Without a penalty the step is zero, and this
is the usual theory; under one it is the debiasing of Xia, Nan and Li (2023).
"""

import numpy as np

from .._engine.reductions.collinearity import Basis
from .._problem import Problem
from .._problem.block import Block, RowState
from ._collinearity import independent_columns
from ._estimates import (
    Estimates,
    Residuals,
    against_first_class,
    free_lines,
    require_degrees_of_freedom,
)
from ._fit import Fit, Point
from ._information import Information
from ._terms import Mark


def by_newton_step(
    fit: Fit, lines: np.ndarray, is_fixed: np.ndarray, is_observed: bool
) -> Estimates:
    """The columns of ``is_fixed`` keep their coefficients."""
    is_held = fit.is_left_out | is_fixed
    dropped, basis = independent_columns(fit.centred, free_lines(fit, is_held)[:-1, -1])
    is_held[dropped] = True
    is_free, point = free_lines(fit, is_held), fit.point()
    point = point if basis is None else Point.of(fit.centred, fit.parameters, basis)
    problem, iterate = point.problem, point.iterate
    information = Information(point, is_observed, len(lines))
    inverse, n_rows = information.inverse(is_free), problem.stats.n_rows
    df_resid = n_rows - inverse.rank
    require_degrees_of_freedom(df_resid, n_rows)

    # The step also hands over what the fit gave to reference levels and redundant columns.
    is_given_up = ~is_free[:, -1:] & np.append(~is_fixed, False)[:, None]
    step = -(against_first_class(iterate.coef) * is_given_up).reshape(-1, 1)
    slope = iterate.gradient.reshape(-1, 1) + (information.times(step) if step.any() else 0)
    step -= inverse.solve(slope)
    contrasts = _contrasts(fit.centred, basis, lines)
    directions, is_estimable = inverse.solve_if_possible(contrasts)
    is_estimable &= is_free.ravel()[lines]
    values = against_first_class(fit.parameters).ravel()[lines] + contrasts.T @ step[:, 0]
    covariance = contrasts.T @ directions

    shifts = problem.blocks.map(Block.matvec, step.reshape(problem.shape))
    derivatives = problem.blocks.map(_moved, iterate.rows, information.hessians, shifts)
    dispersion = 1.0
    if problem.loss.has_dispersion:
        dispersion = Residuals.of(point, derivatives).pearson * fit.task.total_weight / df_resid
    marks = dict.fromkeys(np.flatnonzero(~is_estimable).tolist(), Mark.COLLINEAR)
    unit = iterate.mean_square_slope**0.5 if problem.loss.is_of_residual else 1.0
    reach = max(shifts.gather(_largest)) / max(unit, 1e-300)
    sandwich = information, directions, derivatives
    return Estimates(values, marks, covariance, dispersion, df_resid, *sandwich, reach)


def _contrasts(centred: Problem, basis: Basis | None, lines: np.ndarray) -> np.ndarray:
    """The linear functions of the solver's coefficients that give these lines of the user's."""
    (size, k), centre = centred.shape, centred.stats.centre
    (columns, classes), each = np.divmod(lines, k), np.arange(len(lines))
    by_column = np.zeros((size, len(lines)))
    by_column[columns, each] = 1
    if centre is not None:
        by_column[:-1, columns == size - 1] = -centre[:, None]
    if basis is not None:
        by_column[basis.found.weak_columns] = basis.found.weak.T @ by_column
    if k == 1:
        return by_column
    contrasts = np.zeros((size, k, len(lines)))
    contrasts[:, classes, each] = by_column
    return contrasts.reshape(size * k, -1)


def _moved(block: Block, state: RowState, hessians: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The rows' derivatives after the step, to first order."""
    return state.derivatives + block.loss.hessian_times(hessians, shifts)


def _largest(shifts: np.ndarray) -> float:
    return float(max(shifts.max(), -shifts.min()))
