"""Rounds of steps on one row at a time, with a step for each column."""

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.duality import Correction, forecast_gap
from .._problem.objective import Objective
from . import rules
from .rules import K
from .draws import Draw, RowDrawer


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
        design = self.objective.design
        importance = rules.row_importance(self._norms, point, K("floor", 0.1) / min(1, self._boldness))
        draw = self._drawer.draw(importance, design.n_rows)
        n_chains = K("chains", 2)
        self.step_size = K("step", 2.0) * self._boldness / draw.smoothness
        coefs = [origin.copy() for _ in range(n_chains)]
        bounds = np.linspace(0, len(draw.rows), n_chains + 1).astype(int)
        kernels.run_chains(*(
            self._chain(point, coef, draw, slice(start, stop))
            for coef, start, stop in zip(coefs, bounds, bounds[1:], strict=False)
        ))
        if n_chains == 2:
            coefs[0] += coefs[1]
            coefs[0] *= 0.5
        return coefs[0]

    def _chain(self, point: Point, coef: np.ndarray, draw: Draw, part: slice) -> kernels.Chain:
        objective, rows = self.objective, draw.rows[part]
        is_recursive = self._rule == kernels.Rule.SARAH
        saga = K("saga", 0)
        stairs = np.linspace(1, K("end", 0.05), 16) ** K("pow", 1)
        run = kernels.Steps(
            kernels.Rule.SAGA if saga else kernels.Rule.SARAH if is_recursive else kernels.Rule.SVRG,
            objective.design.matrix,
            objective.problem.response,
            objective.penalty.compiled,
            rows,
            coef=coef,
            mean=point.gradient.copy() if is_recursive or saga else point.gradient,
            steps=self.step_size * self._scales,
            scales=None if draw.scales is None else draw.scales[part],
            lengths=None if is_recursive else np.repeat(stairs, len(rows) // 16 + 1),
            table=None if is_recursive else point.derivatives.copy() if saga else point.derivatives,
            other=point.coef.copy() if is_recursive else None,
        )
        if objective.design.is_sparse:
            return kernels.SparseChain(run, False)
        return kernels.DenseChain(run)

    def succeed(self) -> None:
        self._boldness = min(K("cap", 1.0), K("regrow", 1.1) * self._boldness)

    def back_off(self) -> None:
        self._boldness /= 2
