"""The automatic mode's choices, each from measured properties of the problem."""

import os

import numpy as np

from .._kernels import kernels
from .._problem import Design, Point
from .._problem.curvature import LARGEST_MATRIX
from .._problem.design import with_intercept
from .._problem.objective import Objective
from ..solvers._base import Solver

KNOBS: dict = {}


def K(name, default):
    return KNOBS.get(name, default)


def adaptive_rule(solver: Solver, objective: Objective) -> kernels.Rule | None:
    """The step with which the adaptive driver runs this solver; None if it must run plainly."""
    if not solver._has_default_options():
        return None
    if solver._adaptive_rule == kernels.Rule.SAG and n_coefficients(objective) > LARGEST_MATRIX:
        return None  # one row at a time, SAG overshoots from a freshly filled table
    return solver._adaptive_rule


def n_coefficients(objective: Objective) -> int:
    return (objective.design.n_columns + 1) * objective.problem.loss.n_outputs


def copy_is_allowed(design: Design, columns: np.ndarray) -> bool:
    """A working copy holds at most half of X's entries, and past 2**23 at most an eighth."""
    limit = max(2**16, min(design.n_stored // 2, 2**23), design.n_stored // 8)
    return int(design.column_counts[columns].sum()) <= limit


def epoch_cost(objective: Objective) -> float:
    """Rough nanoseconds for an epoch of single-row steps and the pass that ends it."""
    design, k = objective.design, objective.problem.loss.n_outputs
    per_entry = 3 + 1.2 * k if design.is_sparse else 0.8 + 0.5 * k
    return 1.5e5 + design.n_stored * per_entry + design.n_rows * (40 + 10 * k)


def sample_size(objective: Objective) -> float:
    """Rows for a Hessian: enough for its size, and more while that costs less than a pass."""
    size = n_coefficients(objective)
    affordable = K("afford", 0.05) * epoch_cost(objective) / _gram_cost_per_row(objective)
    return min(
        objective.design.n_rows, max(K("rowsper", 20) * size, 500, min(affordable, 300 * size))
    )


def _gram_cost_per_row(objective: Objective) -> float:
    design, size = objective.design, n_coefficients(objective)
    if design.has_sparse_gram and objective.problem.loss.n_outputs == 1:
        return 60 + 0.6 * (design.n_stored / design.n_rows) ** 2
    return 60 + 2 * size + 0.035 * size**2


def matrix_cost(objective: Objective) -> float:
    """What building and factoring a full preconditioner costs, in epochs."""
    size = n_coefficients(objective)
    if size > LARGEST_MATRIX:
        return np.inf
    building = sample_size(objective) * _gram_cost_per_row(objective)
    return (building + 15 * size**2 + 0.015 * size**3) / epoch_cost(objective)


def column_scales(objective: Objective, curvature: float) -> np.ndarray:
    """Each column's share of the step, for steps on one row at a time."""
    design = objective.design
    density = with_intercept(np.maximum(design.column_counts, 1) / design.n_rows, 1)
    movable = objective.movable
    typical = np.where(movable, design.mean_square / density, 1)
    usual = np.median(typical[movable]) if movable.any() else 1
    band = K("band", 1e4)
    units = typical / np.clip(typical, usual / band, usual * band)
    diagonal = (curvature * design.mean_square + K("lam", 1) * objective.penalty.l2 * objective.factors) / units
    if K("q", 0):
        order = np.argsort(diagonal)
        mass = np.cumsum((density * movable)[order])
        diagonal += diagonal[order[np.searchsorted(mass, K("q", 0) * mass[-1])]]
    diagonal = units * np.where(movable, diagonal, 1) ** K("a", 0.4)
    diagonal[-1] /= K("icpt", 1)
    return movable / diagonal


def row_importance(norms: np.ndarray, point: Point, floor: float) -> np.ndarray:
    """Each row's smoothness at the point, plus ``floor`` times the mean curvature: it can grow."""
    if point.curvature is None:
        return norms
    importance = point.curvature + (floor * point.curvature.mean() + 1e-300)
    importance *= norms
    return importance
