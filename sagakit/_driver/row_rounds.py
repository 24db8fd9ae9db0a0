"""Rounds of steps on one row at a time, with a step for each column."""

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.duality import Correction, forecast_gap
from .._problem.objective import Objective
from . import rules
from .rules import K
from .draws import RowDrawer


class RowRounds:
    """A round is an epoch from a table that the last pass filled."""

    share = 1.0

    def __init__(
        self, objective: Objective, point: Point, rule: kernels.Rule, drawer: RowDrawer
    ) -> None:
        self.objective = objective
        self.step_size = 0.0
        self._rule = rule
        self._drawer = drawer
        self._boldness = 1.0
        self._scales = rules.column_scales(objective, objective.problem.mean_curvature(point))
        self._norms = objective.design.row_norms(self._scales)

    def forecast(self, point: Point) -> float:
        return forecast_gap(self.objective, point)

    def correction(self, point: Point) -> Correction | None:
        return None

    def run(self, point: Point, origin: np.ndarray) -> np.ndarray:
        objective, rule = self.objective, self._rule
        importance = rules.row_importance(self._norms, point, K("floor", 0.5) / self._boldness)
        if K("unif", 0):
            importance = importance + K("unif", 0) * importance.mean()
        draw = self._drawer.draw(importance, objective.design.n_rows)
        self.step_size = K("step", 0.7) * self._boldness / draw.smoothness
        coef = origin.copy()
        is_recursive = rule == kernels.Rule.SARAH
        run = kernels.Steps(
            rule,
            objective.design.matrix,
            objective.problem.response,
            objective.penalty.compiled,
            draw.rows,
            coef=coef,
            mean=point.gradient.copy(),
            steps=self.step_size * self._scales,
            scales=draw.scales,
            table=None if is_recursive else point.derivatives.copy(),
            other=point.coef.copy() if is_recursive else None,
        )
        if objective.design.is_sparse:
            kernels.sparse_steps(run, False)
        else:
            kernels.dense_steps(run)
        return coef

    def succeed(self) -> None:
        self._boldness = min(1.0, K("regrow", 1.1) * self._boldness)

    def back_off(self) -> None:
        self._boldness /= 2
