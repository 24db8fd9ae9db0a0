"""A full preconditioner: the Hessian of a sample of rows."""

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.curvature import Curvature, Sample, draw_sample, full_metric
from .._problem.duality import Correction
from .._problem.objective import Objective
from . import rules


class SampledHessian:
    def __init__(self, generator: kernels.Generator) -> None:
        self._generator = generator

    def rebuild(
        self,
        objective: Objective,
        point: Point,
        importance: np.ndarray,
        caution: float,
        thoroughness: float,
    ) -> Sample:
        size = thoroughness * rules.sample_size(objective)
        sample = draw_sample(self._generator, importance, size)
        self._curvature = Curvature(objective.problem, point, sample, caution)
        self.adopt(objective, point)
        return sample

    def adopt(self, objective: Objective, point: Point) -> None:
        """Keep the Hessian under another strength of the penalty."""
        self.objective = objective
        self.metric = full_metric(objective, self._curvature.matrix, point.coef)

    def forecast(self, point: Point) -> float:
        """What a Newton step would gain, times the factor that a sampled correction loses."""
        objective, curvature = self.objective, self._curvature
        move = point.coef.copy()
        self.metric.step(move, point.gradient, 1.0)
        move -= point.coef
        ridge = objective.penalty.l2 * np.vdot(move, objective.factors[:, None] * move)
        rows = curvature.sample.rows
        lag = 1 if rows is None else objective.design.n_rows / max(len(rows), 1)
        return 0.5 * abs(float(lag * np.vdot(move, curvature.matrix @ move.ravel()) + ridge))

    def correction(self, point: Point) -> Correction:
        if self._curvature.is_exact_at(point):
            return Correction(self._curvature, self.metric)
        curvature = Curvature(self.objective.problem, point, self._curvature.sample)
        return Correction(curvature, full_metric(self.objective, curvature.matrix, point.coef))
