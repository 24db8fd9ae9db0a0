"""Working sets: solving on a copy of the few columns that a sparse solution is likely to use."""

from dataclasses import dataclass, replace

import numpy as np

from .._problem import Point
from .._problem.design import with_intercept
from .._problem.objective import Objective
from .rules import copy_is_allowed

_NEARLY_IN = 0.8  # of the l1 threshold
_FEWEST_NEW = 50
_ROW_OVERHEAD = 20  # visiting a row costs as much as this many stored entries


@dataclass
class WorkingSet:
    """Some columns of ``whole``, or all of them for None; ``objective`` is the problem on them."""

    whole: Objective
    columns: np.ndarray | None
    objective: Objective

    @classmethod
    def of(cls, whole: Objective, columns: np.ndarray | None) -> "WorkingSet":
        return cls(whole, columns, whole if columns is None else whole.take_columns(columns))

    def under(self, whole: Objective) -> "WorkingSet":
        """The same copy under another penalty."""
        if self.columns is None:
            return WorkingSet(whole, None, whole)
        penalty = whole.penalty.take_columns(self.columns)
        return WorkingSet(whole, self.columns, Objective(self.objective.problem, penalty))

    @property
    def data_share(self) -> float:
        """Never so small that ``max_iter`` stops bounding the time."""
        if self.columns is None:
            return 1.0
        return max(0.01, self.objective.design.n_stored / max(self.whole.design.n_stored, 1))

    def restrict(self, point: Point) -> Point:
        if self.columns is None:
            return point
        kept = with_intercept(self.columns, -1)
        return replace(point, coef=point.coef[kept], gradient=point.gradient[kept])

    def extend_coef(self, coef: np.ndarray) -> np.ndarray:
        if self.columns is None:
            return coef
        whole = np.zeros(self.whole.problem.shape)
        whole[with_intercept(self.columns, -1)] = coef
        return whole

    def extend(self, point: Point) -> Point:
        """The point in the whole problem, at the cost of a pass for the other gradients."""
        if self.columns is None:
            return point
        gradient = self.whole.design.combine(point.derivatives)
        return replace(point, coef=self.extend_coef(point.coef), gradient=gradient)


def choose_columns(
    objective: Objective, point: Point, current: np.ndarray | None
) -> tuple[np.ndarray | None, bool]:
    """The columns to work on next, and whether they hold all that the gradient asks for.

    They are ``current`` itself if it lacks none, and None if a copy would be too large.
    """
    design, penalty = objective.design, objective.penalty
    gradient, movable = point.gradient[:-1], objective.movable[:-1]
    pull = (-gradient if penalty.positive else np.abs(gradient)).max(axis=1)
    threshold = penalty.l1 * objective.factors[:-1]
    used = np.asarray(point.coef[:-1].any(axis=1))
    if not penalty.positive:
        used |= objective.unpenalised[:-1]
    needed = used | (movable & (pull > threshold + objective.rounding(point).gradient[:-1]))
    if current is not None and np.count_nonzero(needed[current]) == np.count_nonzero(needed):
        return current, True

    candidates = np.flatnonzero(used | (movable & (pull >= _NEARLY_IN * threshold)))
    promise = (pull - threshold)[candidates] / np.sqrt(design.mean_square[candidates])
    promise[used[candidates]] = np.inf
    ranked = candidates[np.argsort(-promise)]
    entries = np.cumsum(design.column_counts[ranked])
    n_used, n_needed = int(used.sum()), int(needed.sum())
    size = max(
        n_used + max(n_used, _FEWEST_NEW),
        int(np.searchsorted(entries, _ROW_OVERHEAD * design.n_rows)),
    )
    # Growing by stages pays only while they are cheap; many classes make whole epochs dear.
    cheap_share = 0.1 if gradient.shape[1] == 1 else 0.3
    if size < n_needed and entries[size] > cheap_share * design.n_stored:
        size = n_needed
    for count in (size, n_needed + n_needed // 8):
        if 0 < count <= size and len(ranked) and copy_is_allowed(design, ranked[:count]):
            return np.sort(ranked[:count]), count >= n_needed
    return None, True
