"""The automatic mode's choices, each made from measured properties of the problem.

Costs are rough nanoseconds. Only their ratios matter, and they never depend on a clock, so a fit
is reproducible.
"""

import numpy as np

from .._kernels import kernels
from .._problem import Design, Point, Problem
from .._problem.csr import Csr
from .._problem.curvature import LARGEST_MATRIX
from .._problem.design import with_intercept
from .._problem.objective import Objective
from ..solvers._base import Solver


def adaptive_rule(solver: Solver, objective: Objective) -> kernels.Rule | None:
    """The step with which the adaptive driver runs this solver; None if it must run plainly."""
    if not solver._has_default_options():
        return None
    rule = solver._adaptive_rule
    if rule == kernels.Rule.SAG and n_coefficients(objective) > LARGEST_MATRIX:
        return None  # one row at a time, SAG overshoots from a freshly filled table
    # Each pass rewrites SAGA's whole table. Writing to it in between only adds noise.
    return kernels.Rule.SVRG if rule == kernels.Rule.SAGA else rule


def n_coefficients(objective: Objective) -> int:
    return (objective.design.n_columns + 1) * objective.problem.loss.n_outputs


def epoch_cost(objective: Objective) -> float:
    """Of an epoch of single-row steps and the pass that ends it."""
    design, k = objective.design, objective.problem.loss.n_outputs
    per_entry = 3 + 1.2 * k if design.is_sparse else 0.8 + 0.5 * k
    return 2e5 + design.n_stored * per_entry + design.n_rows * (40 + 10 * k)


# Preconditioners


def sample_size(objective: Objective) -> float:
    """Rows for a Hessian: enough for its size, and more while they cost little beside an epoch."""
    size = n_coefficients(objective)
    affordable = 0.05 * epoch_cost(objective) / _hessian_cost_per_row(objective)
    return min(
        objective.design.n_rows,
        max(20 * size, 500, min(affordable, 400 * size)),
    )


def _hessian_cost_per_row(objective: Objective) -> float:
    design, size = objective.design, n_coefficients(objective)
    if design.has_sparse_gram and objective.problem.loss.n_outputs == 1:
        return 60 + 0.6 * (design.n_stored / design.n_rows) ** 2
    return 20 + 2 * size + 0.035 * size**2


def _factoring_cost(size: int) -> float:
    return 15 * size**2 + 0.015 * size**3


def full_matrix_cost(objective: Objective) -> float:
    """Of building and factoring a sampled Hessian, in epochs."""
    size = n_coefficients(objective)
    if size > LARGEST_MATRIX:
        return np.inf
    building = sample_size(objective) * _hessian_cost_per_row(objective)
    return (building + _factoring_cost(size)) / epoch_cost(objective)


def low_rank_cost(objective: Objective) -> float:
    """The same for a Hessian kept through the rows' inner products, which needs a pure l2 term."""
    design, penalty = objective.design, objective.penalty
    if (
        design.n_rows > min(LARGEST_MATRIX, design.n_columns)
        or objective.problem.loss.n_outputs > 1
        or not penalty.is_smooth
        or 2 * objective.unpenalised[:-1].sum() > design.n_rows
    ):
        return np.inf
    per_row = (0.3 if design.is_sparse else 0.1) * design.n_stored + 3 * design.n_columns
    return (design.n_rows * per_row + _factoring_cost(design.n_rows)) / epoch_cost(objective)


def matrix_pays(cost: float, n_rounds: int) -> bool:
    """Take a cheap matrix at once, and a dear one when single rows have cost as much."""
    return cost <= 5 + n_rounds


def batch_round_rows(objective: Objective) -> float:
    """Past this many rows, the noise in a preconditioned round no longer limits its progress."""
    return max(
        250 * n_coefficients(objective),
        0.05 * objective.design.n_rows,
    )


# Steps on single rows


def standardising_scales(objective: Objective, curvature: float) -> np.ndarray:
    """One over the Hessian's diagonal, in units of the loss's curvature."""
    ridge = objective.penalty.l2 / max(curvature, 1e-100) * objective.factors
    return objective.movable / np.where(objective.movable, objective.design.mean_square + ridge, 1)


def column_scales(objective: Objective, curvature: float) -> np.ndarray:
    """Each column's share of the step.

    The Hessian's whole diagonal would slow the frequent columns of text and one-hot data, which are
    nearly collinear, so only a root of it counts. Units far from the usual ones count in full.
    """
    design, movable = objective.design, objective.movable
    density = with_intercept(np.maximum(design.column_counts, 1) / design.n_rows, 1)
    typical = np.where(movable, design.mean_square / density, 1)  # square of a stored value
    some = typical[movable][:: 1 + len(typical) // 2000]
    usual = np.median(some) if len(some) else 1
    far = np.where(density > 0.9, 30, 1e4)  # one odd row can inflate a sparse column
    units = typical / np.clip(typical, usual / far, usual * far)
    diagonal = curvature * design.mean_square + objective.penalty.l2 * objective.factors
    diagonal = np.where(movable, np.maximum(diagonal / units, 1e-300), 1)
    return movable / (units * diagonal**0.4)


def row_importance(norms: np.ndarray, point: Point, floor: float) -> np.ndarray:
    """Each row's smoothness at the point, plus ``floor`` times the mean curvature: it can grow."""
    if point.curvature is None:
        return norms
    importance = point.curvature + (floor * point.curvature.mean() + 1e-100)
    importance *= norms
    return importance


def chain_count(design: Design) -> int:
    """Two chains of half the rows, averaged, need about as many epochs as one."""
    return 2 if design.n_threads > 1 and design.n_rows >= 1000 and design.n_stored >= 2**17 else 1


def greatest_boldness(objective: Objective) -> float:
    """How far the step may grow. Under l1, most of a column's classes stay at zero, noiseless."""
    return 2.0 if objective.penalty.l1 > 0 and objective.problem.loss.n_outputs > 1 else 1.0


def step_lengths(count: int) -> np.ndarray:
    """Multiples of the step that fall over a round: first distance is covered, then noise dies."""
    return np.repeat(np.linspace(1, 0.05, 16), count // 16 + 1)


def should_accelerate(gain: float, previous_gain: float) -> bool:
    """Extrapolation follows a trend, and rounds that gain this fast leave none."""
    return gain > 0.03 * previous_gain


# Working sets


def columns_to_keep(problem: Problem) -> np.ndarray | None:
    """The columns that hold an entry, if the others' state would outweigh a copy of the indices."""
    design = problem.design
    if not isinstance(design.X, Csr):
        return None
    kept = np.flatnonzero(design.column_counts)
    spared = 30 * (design.n_columns - len(kept)) * problem.loss.n_outputs
    return kept if len(kept) and spared > design.n_stored + 2**16 else None


def wants_working_set(objective: Objective) -> bool:
    return not objective.penalty.is_smooth and full_matrix_cost(objective) > 1


def copy_is_allowed(design: Design, columns: np.ndarray) -> bool:
    """A working copy holds at most half of X's entries, and past 2**23 at most an eighth."""
    limit = max(2**16, min(design.n_stored // 2, 2**23), design.n_stored // 8)
    return int(design.column_counts[columns].sum()) <= limit
