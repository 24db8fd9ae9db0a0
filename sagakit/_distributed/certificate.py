"""The duality gap of an in-memory fit, with the dual point left in pieces beside the rows."""

from typing import Any

import numpy as np

from .._driver.ledger import Ledger, Status
from .._problem import Point
from .._problem.curvature import LARGEST_MATRIX
from .._problem.duality import Correction, DualPoint, duality_gap, forecast_gap
from .._problem.objective import Objective
from .block import BlockProblem
from .curvature import Metric, Sampling, block_curvature, sample_size
from .problem import RemoteProblem


class RemoteDualPoint(DualPoint):
    """Blocks keep no state, so each exchange rebuilds their pieces from the same recipe."""

    def __init__(self, problem: RemoteProblem, point: Point, metric: Metric | None) -> None:
        self._ask = problem.mean_over_blocks
        self._coef = point.coef
        self._rows = (None, None) if metric is None else (metric.columns, metric.sampling)
        self._step: np.ndarray | None = None

    def move(self, step: np.ndarray) -> tuple[np.ndarray, float]:
        self._step = step
        change, cost = self._ask(_move, self._coef, *self._rows, step)
        return change, cost

    def loss_gap(self, scale: float) -> float:
        return self._ask(_loss_gap, self._coef, *self._rows, self._step, scale)[0]


def certify(objective: Objective, point: Point, ledger: Ledger, metric: Metric | None) -> float:
    """Prove what can be proved about the point, tell the ledger, and return the gap.

    ``metric`` must be exact at the point. Without one, only the unpenalised columns correct the
    dual point; with too many of those for a matrix, the measure is that of an in-memory fit.
    """
    problem, value = objective.problem, objective(point)
    assert isinstance(problem, RemoteProblem)
    if ledger.tol > 0 and objective.separates(point):
        ledger.end(Status.SEPARABLE)
        return value
    is_bound = True
    if metric is None and objective.unpenalised.any():
        columns = np.flatnonzero(objective.unpenalised[:-1])
        size = (len(columns) + 1) * problem.loss.n_outputs
        is_bound = len(columns) == 0 or size <= LARGEST_MATRIX
        if is_bound:
            n_rows = sample_size(size) if len(columns) else np.inf
            metric = Metric(objective, point, columns, Sampling(n_rows, 0))
    if is_bound:
        no_curvature: Any = None  # only a dual point reads it, and this one asks the blocks
        correction = Correction(no_curvature, metric.compiled, metric.columns) if metric else None
        gap = duality_gap(objective, point, correction, RemoteDualPoint(problem, point, metric))
    else:
        gap = min(value, max(forecast_gap(objective, point), ledger.fall_over_last_half(value)))
    ledger.prove(value, gap, objective.rounding(point).objective, is_bound)
    return gap


def _dual_point(
    problem: BlockProblem, coef: np.ndarray, columns: np.ndarray | None, sampling: Sampling | None
) -> DualPoint:
    point = problem.evaluate(coef)
    curvature = None if sampling is None else block_curvature(problem, point, columns, sampling)
    return DualPoint(problem, point, curvature)


def _move(
    problem: BlockProblem,
    coef: np.ndarray,
    columns: np.ndarray | None,
    sampling: Sampling,
    step: np.ndarray,
) -> tuple[np.ndarray, float]:
    return _dual_point(problem, coef, columns, sampling).move(step)


def _loss_gap(
    problem: BlockProblem,
    coef: np.ndarray,
    columns: np.ndarray | None,
    sampling: Sampling | None,
    step: np.ndarray | None,
    scale: float,
) -> tuple[float]:
    dual = _dual_point(problem, coef, columns, sampling)
    if step is not None:
        dual.move(step)
    return (dual.loss_gap(scale),)
