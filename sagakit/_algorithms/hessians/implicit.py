"""Hessians known only by products with X, for inexact Newton steps (Dembo and others 1982).

They take over where steps on single rows are slow, and the columns too many for a matrix.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ..._blocks import only
from ..._matrix import with_intercept
from ..._problem import Iterate, Objective
from ..._problem.duality import estimate_gap
from ..line_search import Line
from ..linear.conjugate_gradients import Operator
from ..linear.newton_system import hessian_operator
from .base import DampingRule, Hessian

_ON_TARGET = 0.1  # if a step ends this flat, the model held, and the next is worth solving better
_ROUGHEST, _FINE, _FINEST, _FINER = 0.1, 1e-2, 1e-4, 0.1
_TIGHTER = 0.1  # the first sweep's error is mostly of the kind that is soon gone
_MANY_PASSES = 100  # then digits are too dear to risk on a model that may not hold


class ImplicitHessian(Hessian):
    damping_rule = DampingRule(first=3e-3, factor=7.0, least=3e-3, short_step=0.5, negligible=0.0)
    tolerated_slope = 0.3
    suits_any_columns = True
    polishes = False
    # It pays once stochastic steps gain this share of what as many gained before them.
    least_slowness: ClassVar[float]
    patience: ClassVar[int] = 0  # and once they have had so many epochs
    _forcing = _ROUGHEST  # the share of the squared residual that a step may leave
    _limit = 300  # passes in a step. One that is cut short loses much, so the limit grows

    @abstractmethod
    def _solve(
        self, objective: Objective, point: Iterate, most_passes: float
    ) -> tuple[np.ndarray, float]:
        """Where the step leads, and the passes that it took."""

    def step(self, objective: Objective, point: Iterate, most_passes: float) -> tuple[Line, float]:
        target, self._n_passes = self._solve(objective, point, min(self._limit, most_passes))
        return Line(objective, point, target), self._n_passes

    def _share_left_by_sweeps(self, objective: Objective, point: Iterate) -> float:
        """Of the first sweep's error. None need be far below what would end the solve."""
        goal = self._options.criterion.goal_at(objective, point)
        needed = min(1.0, goal / max(estimate_gap(objective, point), 1e-300))
        if not objective.penalty.is_strongly_convex:  # the gap falls as the error's root
            needed *= needed
        return _TIGHTER * max(self._forcing, _ROUGHEST * needed)

    def adapt(self, line: Line, slope: float, length: float) -> None:
        finer = max(_FINER * self._forcing, _FINEST if self._n_passes < _MANY_PASSES else _FINE)
        self._forcing = finer if abs(slope) < _ON_TARGET else _ROUGHEST
        self._limit *= 4 if self._n_passes >= self._limit else 1


class RowHessians:
    """The rows' ``hessians`` at a point, and the ``scales`` and ``traces`` that they enter with."""

    def __init__(self, objective: Objective, point: Iterate, damping: float) -> None:
        block, self._objective = only(objective.problem.blocks), objective
        self._design, self._is_softmax = block.design, objective.loss.n_coupled > 1
        self.hessians = own = block.loss.hessian(only(point.rows).predictors, block.y, damping)
        if self._is_softmax:
            self.scales = block.design.row_shares()
            self.traces = self.scales * np.maximum(1 - np.einsum("ik,ik->i", own, own), 0)
        else:
            self.traces = self.scales = block.design.weigh(own[:, 0] * (1 / len(own)))

    def product(self, columns: np.ndarray | None = None) -> Operator:
        """With the Hessian of the loss and the l2 term, on a copy of any ``columns``."""
        design, k, l2 = self._design, self._objective.loss.n_outputs, self._objective.l2_weights
        if columns is not None:
            design, l2 = design.take_columns(columns), l2[with_intercept(columns, -1)]
        return hessian_operator(self._objective.loss, design, self.hessians, l2, k)


def remove_shift(move: np.ndarray, rows: np.ndarray) -> None:
    """A shift of all classes has no curvature, so its rounding would get an endless step."""
    if len(rows):
        move[rows] -= move[rows].mean(axis=1, keepdims=True)
