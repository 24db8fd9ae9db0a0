"""When to attempt a proof, and how when the steps keep no full matrix that could help."""

from functools import cached_property

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.curvature import LARGEST_MATRIX, Curvature, Sample, draw_sample, full_metric
from .._problem.design import with_intercept
from .._problem.duality import Correction, duality_gap, forecast_gap
from .._problem.objective import Objective
from .ledger import Ledger, Status
from .rules import copy_is_allowed, row_importance, standardising_scales

_FEW = 32  # columns, which may be copied whatever share of the data they hold


class Certifier:
    """By itself, it corrects the dual point on the intercept and loosely held columns alone.

    With too many of those for a matrix there is no gap. The measure is then the larger of a
    diagonal Newton step's predicted gain and the objective's fall over the last half of the fit.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._generator = kernels.Generator(0)
        self._last: tuple[np.ndarray, float] | None = None
        self._forecast_when_shown = np.inf
        self._has_gap = self._correct_on(objective.loosely_held) or self._correct_on(
            objective.unpenalised
        )

    def _correct_on(self, rows: np.ndarray) -> bool:
        """Plan a matrix for these rows of the coefficients; False if it would be too large."""
        design, columns = self.objective.design, np.flatnonzero(rows[:-1])
        is_few = len(columns) <= min(_FEW, design.n_columns // 8)
        # Where a copy would be too large, correcting on all columns needs none.
        self._columns = columns if is_few or copy_is_allowed(design, columns) else None
        self._width = design.n_columns if self._columns is None else len(columns)
        self._size = (self._width + 1) * self.objective.problem.loss.n_outputs
        return self._width == 0 or self._size <= LARGEST_MATRIX

    def is_due(self, point: Point, forecast: float, ledger: Ledger) -> bool:
        """A proof costs up to a pass, so it waits until it may end the fit or somebody watches."""
        objective = self.objective
        value = objective(point)
        if ledger.is_watched and forecast < 0.1 * self._forecast_when_shown:
            self._forecast_when_shown = forecast
            return True
        goal = max(ledger.tol * value, objective.rounding(point).objective)
        if ledger.tol == 0:
            return forecast <= goal and not ledger.at_floor
        return min(forecast, value) <= goal or objective.separates(point)

    def has_seen(self, point: Point) -> bool:
        return self._last is not None and self._last[0] is point.margins

    def certify(self, point: Point, ledger: Ledger, correction: Correction | None = None) -> float:
        """Prove what can be proved about the point, tell the ledger, and return the gap."""
        if self._last is not None and self.has_seen(point):
            return self._last[1]
        objective = self.objective
        value = objective(point)
        if ledger.tol > 0 and objective.separates(point):
            ledger.end(Status.SEPARABLE)
            return value
        is_bound = self._has_gap or correction is not None
        if is_bound:
            gap = duality_gap(objective, point, correction or self._own_correction(point))
        else:
            gap = min(value, max(forecast_gap(objective, point), ledger.fall_over_last_half(value)))
        ledger.prove(value, gap, objective.rounding(point).objective, is_bound)
        self._last = point.margins, gap
        return gap

    @cached_property
    def _free(self) -> Objective:
        columns = self._columns
        return self.objective if columns is None else self.objective.take_columns(columns)

    @cached_property
    def _norms(self) -> np.ndarray:
        return self._free.design.row_norms(standardising_scales(self._free, 1.0))

    def _own_correction(self, point: Point) -> Correction | None:
        if not self._width and not self.objective.design.fit_intercept:
            return None
        sample = Sample()
        if self._width:
            importance = row_importance(self._norms, point, 0.3)
            sample = draw_sample(self._generator, importance, max(4000, 30 * self._size))
        curvature, columns = Curvature(self._free.problem, point, sample), self._columns
        coef = point.coef if columns is None else point.coef[with_intercept(columns, -1)]
        return Correction(curvature, full_metric(self._free, curvature.matrix, coef), columns)
