"""Rounds of steps on one row at a time, with a step for each column."""

from typing import Any

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.duality import forecast_gap
from .._problem.objective import Objective
from . import rules
from .draws import Draw, RowDrawer

# The first step of a round, times the sampled rows' smoothness, for one chain and for two.
_FIRST_STEP = {1: 1.4, 2: 2.0}
_RECURSIVE_STEP = 0.5


class RowRounds:
    """A round is an epoch from the table that the last pass filled."""

    share = 1.0

    def __init__(
        self, objective: Objective, point: Point, rule: kernels.Rule, drawer: RowDrawer
    ) -> None:
        self.objective = objective
        self.step_size = 0.0
        self._rule = rule
        self._drawer = drawer
        self._boldness = 1.0  # multiplies the step
        self._ceiling = rules.greatest_boldness(objective)
        self._scales = rules.column_scales(objective, objective.problem.mean_curvature(point))
        self._norms = objective.design.row_norms(self._scales)

    def adopt(self, objective: Objective) -> None:
        """Go on under another strength of the penalty."""
        self.objective = objective

    def forecast(self, point: Point) -> float:
        return forecast_gap(self.objective, point)

    def correction(self, point: Point) -> None:
        """There is no matrix to help the proof."""

    def run(self, point: Point, origin: np.ndarray) -> np.ndarray:
        """Step from ``origin``, with the table of ``point``."""
        design = self.objective.design
        importance = rules.row_importance(self._norms, point, 0.1 / min(1, self._boldness))
        draw = self._drawer.draw(importance, design.n_rows)
        n_chains = rules.chain_count(design)
        step = _RECURSIVE_STEP if self._rule == kernels.Rule.SARAH else _FIRST_STEP[n_chains]
        self.step_size = step * self._boldness / draw.smoothness
        coefs = [origin.copy() for _ in range(n_chains)]
        parts = zip(coefs, draw.split(n_chains), strict=True)
        kernels.run_chains(*(self._chain(point, coef, part) for coef, part in parts))
        if n_chains == 2:
            coefs[0] += coefs[1]
            coefs[0] *= 0.5
        return coefs[0]

    def _chain(self, point: Point, coef: np.ndarray, draw: Draw) -> kernels.Chain:
        objective = self.objective
        state: dict[str, Any]
        if self._rule == kernels.Rule.SARAH:
            state = {"mean": point.gradient.copy(), "other": point.coef.copy()}
        else:
            lengths = rules.step_lengths(len(draw.rows))
            state = {"mean": point.gradient, "table": point.derivatives, "lengths": lengths}
        run = kernels.Steps(
            self._rule,
            objective.design.matrix,
            objective.problem.response,
            objective.penalty.compiled,
            draw.rows,
            coef=coef,
            steps=self.step_size * self._scales,
            scales=draw.scales,
            **state,
        )
        is_sparse = objective.design.is_sparse
        return kernels.SparseChain(run, False) if is_sparse else kernels.DenseChain(run)

    def succeed(self) -> None:
        self._boldness = min(self._ceiling, 1.1 * self._boldness)

    def back_off(self) -> None:
        self._ceiling = max(1.0, min(self._ceiling, 0.8 * self._boldness))
        self._boldness /= 2

    def look_closer(self) -> None:
        """A proof fell far short of the forecast; more rounds are all that can help."""
