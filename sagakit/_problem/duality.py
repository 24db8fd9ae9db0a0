"""The duality gap: a proof of how far the objective can be from its minimum.

For any dual point theta (one row of numbers for each row of data), with g = X'theta / n,

    F(w) - F*  <=  mean(loss(z) + loss*(theta) - theta z)  +  R(w) + R*(-g) + g w.

The loss's derivatives make the first part zero, but seldom keep R* finite: that needs g = 0 for the
intercept and any unpenalised column, and |g| <= l1 without an l2 term. So they are moved as a
Newton step on some of the columns would move them, and then scaled down if need be.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels import kernels
from .curvature import Curvature
from .design import with_intercept
from .objective import Objective
from .problem import Point, Problem

_REFINEMENTS = 4
_BALANCING_STEPS = 10


@dataclass
class Correction:
    """The means to a Newton step on ``columns`` (None: all), which include the unpenalised ones."""

    curvature: Curvature
    metric: kernels.FullMetric
    columns: np.ndarray | None = None


class DualPoint:
    """The point's derivatives as a dual point: the only part of the gap that reads the rows."""

    def __init__(self, problem: Problem, point: Point, curvature: Curvature | None) -> None:
        self._problem, self._point, self._curvature = problem, point, curvature
        self._move: np.ndarray | None = None

    def move(self, step: np.ndarray) -> tuple[np.ndarray, float]:
        """Follow a step from the point. Returns the gradient's change, and the cost in the gap."""
        curvature, loss = self._curvature, self._problem.loss
        assert curvature is not None
        sample, design = curvature.sample, curvature.design
        shift = design.margins(step, sample.rows)
        if sample.boost is not None:
            shift *= sample.boost[:, None]
        derivatives = sample.pick(self._point.derivatives)
        self._move = loss.dual_move(shift, curvature.row_hessians, derivatives)
        costs = np.einsum("ik,ik->i", self._move, shift)
        total = costs.sum() if design.weights is None else costs @ sample.pick(design.weights)
        cost = (0.5 if loss.is_quadratic else 1.0) * float(total) / design.n_rows
        return self._problem.design.combine(self._move, sample.rows), cost

    def loss_gap(self, scale: float) -> float:
        """The loss's exact part of the gap, at this multiple of the dual point."""
        problem, point = self._problem, self._point
        dual = scale * point.derivatives
        if self._curvature is not None and self._move is not None:
            rows = self._curvature.sample.rows
            dual[slice(None) if rows is None else rows] += scale * self._move
        return point.loss + problem.design.average(
            problem.loss.dual_part(dual, point.margins, problem.y)
        )


def duality_gap(
    objective: Objective, point: Point, correction: Correction | None, dual: DualPoint | None = None
) -> float:
    """An upper bound on ``F - F*``, up to rounding. It is F itself if no better one is found."""
    noise = objective.rounding(point).gradient
    dual = dual or DualPoint(objective.problem, point, correction.curvature if correction else None)
    gradient, loss_gap = point.gradient, 0.0
    if correction is not None:
        gradient, loss_gap = _correct(objective, point, correction, dual, noise)
    penalty, gap = objective.penalty, objective(point)
    if not _is_balanced(gradient, noise):
        return gap
    penalty_gap, scale = penalty.gap(point.coef, gradient, noise, 1.0)
    if scale == 1 or (scale > 0 and penalty.l2 > 0):
        gap = min(gap, loss_gap + penalty_gap)
    if 0 < scale < 1:
        penalty_gap = penalty.gap(point.coef, gradient, noise, scale)[0]
        # The loss's part is convex in the dual point, and equals the loss at zero.
        by_convexity = (1 - scale) * point.loss
        if penalty_gap < gap and by_convexity > 0.5 * (penalty_gap + loss_gap):
            loss_gap = dual.loss_gap(scale)
        else:
            loss_gap += by_convexity
        gap = min(gap, loss_gap + penalty_gap)
    return max(gap, 0.0)


def _is_balanced(gradient: np.ndarray, noise: np.ndarray) -> bool:
    return bool(np.abs(gradient[-1]).max() <= noise[-1] and np.isfinite(gradient.sum()))


def _correct(
    objective: Objective, point: Point, correction: Correction, dual: DualPoint, noise: np.ndarray
) -> tuple[np.ndarray, float]:
    """Move the dual point. Returns its gradient, and the move's cost in the gap."""
    kept = slice(None) if correction.columns is None else with_intercept(correction.columns, -1)
    start, gradient = point.coef[kept], point.gradient
    target = start.copy()
    # Damping and rounding leave a small residual, which a further step removes.
    for attempt in range(_REFINEMENTS):
        correction.metric.step(target, gradient[kept], 1.0)
        change, cost = dual.move(target - start)
        gradient = point.gradient + change
        if _is_balanced(gradient, noise) and (
            not objective.unpenalised[:-1].any()
            or objective.penalty.gap(point.coef, gradient, noise, 1.0)[1] > 0
        ):
            break
        if attempt == 0 and correction.curvature and correction.curvature.sample.rows is not None:
            balanced = _balance(objective, point, correction, dual, noise, target - start, gradient)
            if balanced is not None:
                return balanced
    return gradient, cost


def _balance(
    objective: Objective,
    point: Point,
    correction: Correction,
    dual: DualPoint,
    noise: np.ndarray,
    step: np.ndarray,
    gradient: np.ndarray,
) -> tuple[np.ndarray, float] | None:
    """Make up, on the loosely held rows alone, for moves that were cut short.

    A sampled row stands for many, so its move is the first to leave the conjugate's domain. The
    penalty can absorb what that leaves on the other columns.
    """
    if objective.unpenalised[:-1].any() or not np.isfinite(gradient.sum()):
        return None
    kept = slice(None) if correction.columns is None else with_intercept(correction.columns, -1)
    matrix, loose = correction.curvature.matrix, objective.loosely_held[kept]
    wanted = point.gradient[kept] + (matrix @ step.ravel()).reshape(step.shape)
    wanted[-1] = 0
    block = np.flatnonzero(np.repeat(loose, step.shape[1]))
    sizes = np.sqrt(np.maximum(matrix.diagonal()[block], 1e-300))
    scales = np.outer(sizes, sizes)
    inverse = np.linalg.pinv(matrix[np.ix_(block, block)] / scales, 1e-12, hermitian=True) / scales
    for _ in range(_BALANCING_STEPS):
        before = np.abs(gradient[-1]).max()
        step.flat[block] -= inverse @ (gradient[kept] - wanted).ravel()[block]
        change, cost = dual.move(step)
        gradient = point.gradient + change
        if _is_balanced(gradient, noise):
            return gradient, cost
        if not np.abs(gradient[-1]).max() < 0.2 * before:
            break
    return None


def forecast_gap(objective: Objective, point: Point) -> float:
    """Roughly the gap once the unpenalised columns are corrected. No proof, and no pass."""
    design, free = objective.design, objective.loosely_held
    noise = np.where(free, np.inf, objective.rounding(point).gradient)
    gradient = point.gradient
    if design.fit_intercept and design.is_sparse:
        gradient = gradient - design.mean[:, None] * gradient[-1]
    gap, scale = objective.penalty.gap(point.coef, gradient, noise, 1.0)
    if scale < 1:
        scaled = objective.penalty.gap(point.coef, gradient, noise, scale)[0]
        scaled += (1 - scale) ** 2 * point.loss
        gap = min(gap, scaled) if objective.penalty.l2 > 0 else scaled
    # For those columns, what a proximal step on each alone would gain.
    rows = np.flatnonzero(free[:-1])
    kept = with_intercept(rows, -1)
    diagonal = np.maximum(
        objective.problem.mean_curvature(point) * design.mean_square[kept], 1e-300
    )
    steps, coef = free[kept] / diagonal, point.coef[kept]
    target = coef - steps[:, None] * point.gradient[kept]
    moves = objective.penalty.take_columns(rows).prox(target, steps) - coef
    return gap + 0.5 * float(np.vdot(moves, diagonal[:, None] * moves))
