"""A low-rank preconditioner for data with few rows and many columns."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._problem import Point
from .._problem.curvature import Sample
from .._problem.duality import forecast_gap
from .._problem.objective import Objective


class LowRankHessian:
    """``X' diag(h) X`` plus the l2 term, inverted by Woodbury's identity through ``X X'``.

    It is its own metric. The intercept has no l2 term, and is eliminated apart.
    """

    def __init__(self, objective: Objective) -> None:
        self._measure(objective)

    @property
    def metric(self) -> "LowRankHessian":
        return self

    def _measure(self, objective: Objective) -> None:
        self.objective, design = objective, objective.design
        self._l2 = (objective.penalty.l2 * objective.factors)[:, None]
        # The floor bounds the condition number of what is factored.
        floor = 1e-9 * objective.problem.curvature_bound * design.mean_square[:, None]
        self._inverse = objective.movable[:, None] / np.maximum(np.maximum(self._l2, floor), 1e-300)
        self._inverse[-1] = 0
        self._products = np.empty((design.n_rows, design.n_rows))
        rows = np.arange(design.n_rows, dtype=np.int64)
        for part, block in design.dense_blocks(rows, at_least=8):
            self._products[:, part] = design.margins(np.multiply(block.T, self._inverse, order="C"))

    def rebuild(
        self,
        objective: Objective,
        point: Point,
        importance: np.ndarray,
        caution: float,
        thoroughness: float,
    ) -> Sample:
        if objective is not self.objective:
            self._measure(objective)
        problem, sample = objective.problem, Sample()
        hessian = problem.loss.hessian(point.margins, problem.y, max(caution, 1e-9))
        self._roots = np.sqrt(sample.rows_and_scales(problem)[1] * hessian[:, 0])
        self._factor_matrix()
        return sample

    def adopt(self, objective: Objective, point: Point) -> None:
        self._measure(objective)
        self._factor_matrix()

    def _factor_matrix(self) -> None:
        matrix = self._products * self._roots
        matrix *= self._roots[:, None]
        matrix.flat[:: len(matrix) + 1] += 1 + 1e-13 * matrix.trace()
        self._factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        self._to_intercept = self._solve(np.ones(len(matrix)))

    def _solve(self, margins: np.ndarray) -> np.ndarray:
        return self._roots * cho_solve(self._factor, self._roots * margins, check_finite=False)

    def step(self, coef: np.ndarray, gradient: np.ndarray, length: float) -> None:
        design = self.objective.design
        slope = gradient + self._l2 * coef
        # How much each row's weighted derivative falls under the Newton step.
        falls = self._solve(design.margins(self._inverse * slope)[:, 0])
        if design.fit_intercept:
            shift = (slope[-1, 0] - falls.sum()) / max(self._to_intercept.sum(), 1e-300)
            falls += shift * self._to_intercept
            coef[-1] -= length * shift
        slope -= design.sum_rows(falls[:, None])
        coef -= length * self._inverse * slope

    def forecast(self, point: Point) -> float:
        return forecast_gap(self.objective, point)

    def correction(self, point: Point) -> None:
        """The l2 term alone gives a gap."""
