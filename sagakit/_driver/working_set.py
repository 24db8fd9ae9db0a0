"""Choosing the few columns that a sparse solution is likely to use."""

import numpy as np

from .._problem import Point
from .._problem.objective import Objective
from .rules import K, copy_is_allowed


def choose_columns(
    objective: Objective, point: Point, current: np.ndarray | None
) -> tuple[np.ndarray | None, float]:
    design, penalty = objective.design, objective.penalty
    gradient, movable = point.gradient[:-1], objective.movable[:-1]
    pull = (-gradient if penalty.positive else np.abs(gradient)).max(axis=1)
    threshold = penalty.l1 * objective.factors[:-1]
    sizes = np.sqrt(np.where(movable, design.mean_square[:-1], 1))
    excess = np.where(movable, (pull - threshold) / sizes, -np.inf)
    used = point.coef[:-1].any(axis=1) | (objective.unpenalised[:-1] & (not penalty.positive))
    missing = (excess > 0) & ~used
    if current is not None:
        missing[current] = False
    outside = float(excess[missing] @ excess[missing])
    if current is not None and outside == 0:
        return current, 0.0
    n_used = int(used.sum())
    size = max(K("grow", 2) * n_used, n_used + K("w0", 30))
    candidates = np.flatnonzero(used | (movable & (pull >= K("near", 0.7) * threshold)))
    excess[used] = np.inf
    ranked = candidates[np.argsort(-excess[candidates], kind="stable")]
    entries = np.cumsum(design.column_counts[ranked])
    size = max(int(size), int(np.searchsorted(entries, K("rowcost", 20) * design.n_rows)))
    columns = np.sort(ranked[:size])
    if len(columns) == 0 or not (copy_is_allowed(design, columns) or K("anycopy", 0)):
        return None, outside
    return columns, outside
