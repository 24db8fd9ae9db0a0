"""Proving a point's gap when the steps keep no full matrix that could help."""

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.curvature import LARGEST_MATRIX, Curvature, Sample, draw_sample, full_metric
from .._problem.design import with_intercept
from .._problem.duality import Correction, duality_gap, forecast_gap
from .._problem.objective import Objective
from .ledger import Ledger, Status
from .rules import copy_is_allowed, row_importance


class Certifier:
    """Corrects the dual point on the intercept and the unpenalised columns alone.

    With too many of those for a matrix there is no gap. The measure is then the larger of a
    diagonal Newton step's predicted gain and the objective's fall over the last half of the fit.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._columns = np.flatnonzero(objective.unpenalised[:-1])
        self._size = (len(self._columns) + 1) * objective.problem.loss.n_outputs
        self.has_gap = len(self._columns) == 0 or self._size <= LARGEST_MATRIX
        self._generator = kernels.Generator(0)
        self._free: Objective | None = None

    def _prepare(self) -> Objective:
        objective, columns = self.objective, self._columns
        if len(columns) and not copy_is_allowed(objective.design, columns):
            self._kept = None  # too many to copy, so correct on all the columns
            free = objective
        else:
            self._kept = columns
            free = objective.take_columns(columns)
        if len(columns):
            scales = free.movable / np.where(free.movable, free.design.mean_square, 1)
            self._norms = free.design.row_norms(scales)
        return free

    def correction(self, point: Point) -> Correction | None:
        if not self.objective.unpenalised.any():
            return None
        free = self._free = self._free or self._prepare()
        if len(self._columns):
            importance = row_importance(self._norms, point, 0.3)
            sample = draw_sample(self._generator, importance, max(4000, 30 * self._size))
        else:
            sample = Sample()
        curvature = Curvature(free.problem, point, sample)
        coef = point.coef if self._kept is None else point.coef[with_intercept(self._kept, -1)]
        return Correction(curvature, full_metric(free, curvature.matrix, coef), self._kept)

    def certify(self, point: Point, ledger: Ledger, correction: Correction | None = None) -> float:
        """Prove what can be proved about the point, tell the ledger, and return the gap."""
        objective = self.objective
        value = objective(point)
        if ledger.tol > 0 and objective.separates(point):
            ledger.end(Status.SEPARABLE)
            return value
        is_bound = self.has_gap or correction is not None
        if is_bound:
            gap = duality_gap(objective, point, correction or self.correction(point))
        else:
            gap = min(value, max(forecast_gap(objective, point), ledger.fall_over_last_half(value)))
        ledger.prove(value, gap, objective.rounding(point)[0], is_bound)
        return gap
