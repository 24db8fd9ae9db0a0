"""The duality gap: a proof of how far the objective can be from its minimum.

For any dual point theta (one row of numbers for each row of data), with g = X'theta / n,

    F(w) - F*  <=  mean(loss(z) + loss*(theta) - theta z)  +  R(w) + R*(-g) + g w.

The loss's derivatives make the first part zero, but seldom keep R* finite: that needs g = 0 for the
intercept and any unpenalised column, and |g| <= l1 without an l2 term. So they are moved as a
Newton step on some of the columns would move them, and then scaled down if need be, as in Fercoq,
Gramfort and Salmon (2015).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._blocks import Blocks
from .._matrix import with_intercept
from .._matrix.statistics import EPSILON
from .block import Block, RowState
from .curvature import Curvature, RowCurvature, Sample, Subproblem, times
from .objective import Objective
from .problem import Iterate, Problem

# Damping and rounding leave a small residual after a Newton step, which a further one removes.
_REFINEMENTS = 4
_COARSE = 1e-9  # of an l1 weight: a first step that rounds by more would show in the gap
_REACH = 1e3  # times the last refinement: the next does not go so far
# Balancing goes on for so many steps, while each leaves at most this share of the imbalance.
_BALANCING_STEPS, _BALANCING_RATE = 10, 0.2
_SINGULAR = 1e-12  # eigenvalues below this share of the largest come from collinear columns
_TINY = 1e-300


class Gap(NamedTuple):
    """``bound`` is at least ``F - F*``.

    ``of_features`` leaves out what says nothing of the coefficients: how far out a far outlier
    lies, and an error in the intercept alone.
    """

    bound: float
    of_features: float


@dataclass
class Correction:
    """The means to a Newton step on ``columns`` (None: all), which include the unpenalised ones."""

    curvature: RowCurvature
    subproblem: Subproblem
    columns: np.ndarray | None = None

    @property
    def rows(self) -> slice | np.ndarray:
        """Of the whole problem's coefficients."""
        return slice(None) if self.columns is None else with_intercept(self.columns, -1)


class Move(NamedTuple):
    """A change to the dual values of some rows, and the most that it adds to the gap."""

    rows: np.ndarray | None
    change: np.ndarray
    cost: float


class DualPoint:
    """The point's derivatives as a dual point: the only part of the gap that reads the rows."""

    def __init__(self, problem: Problem, point: Iterate) -> None:
        self._blocks, self._point = problem.blocks, point
        self._moves: Blocks[Move] | None = None
        self.gradient, self.cost = point.gradient, 0.0

    def move(self, curvature: RowCurvature, step: np.ndarray) -> None:
        """Follow a step from the point."""
        self._moves = curvature.problem.blocks.map(
            _move, self._point.rows, curvature.sample, curvature.row_hessians, step
        )
        change, self.cost = self._blocks.mean(_effect, self._moves)
        self.gradient = self._point.gradient + change

    def loss_gap(self, scale: float) -> tuple[float, ...]:
        """The loss's exact part of both gaps, at this multiple of the dual point."""
        return self._blocks.mean(_loss_gap, self._point.rows, self._moves, scale)


def _move(
    block: Block, state: RowState, sample: Sample, hessians: np.ndarray, step: np.ndarray
) -> Move:
    design = block.design
    shift = design.matvec(step, sample.rows)
    if sample.inverse_probability is not None:
        shift *= sample.inverse_probability[:, None]
    change = block.loss.dual_move(shift, hessians, *map(sample.pick, (state.derivatives, block.y)))
    costs = np.einsum("ik,ik->i", change, shift)
    total = costs.sum() if design.weights is None else costs @ sample.pick(design.weights)
    cost = (0.5 if block.loss.is_quadratic else 1.0) * float(total) / design.n_rows
    return Move(sample.rows, change, cost)


def _effect(block: Block, move: Move) -> tuple[np.ndarray, float]:
    return block.design.mean_rmatvec(move.change, move.rows), move.cost


def _loss_gap(block: Block, state: RowState, move: Move | None, scale: float) -> tuple[float, ...]:
    dual = scale * state.derivatives
    if move is not None:
        dual[slice(None) if move.rows is None else move.rows] += scale * move.change
    return block.loss.gap(block.design, state.loss, dual, state.predictors, block.y)


def duality_gap(objective: Objective, point: Iterate, correction: Correction | None) -> Gap:
    """An upper bound on ``F - F*``, up to rounding. It is F itself if no better one is found."""
    penalty, errors = objective.penalty, objective.rounding(point)
    dual, bound, noise = DualPoint(objective.problem, point), objective(point), errors.gradient
    if correction is not None:
        # Any derivatives make a dual point, so a correction can undo the predictors' rounding too.
        # Excusing that column by column would hide what nearly collinear columns can still gain.
        noise = noise.copy()
        noise[correction.rows] = errors.after_correction[correction.rows]
        _correct(objective, point, correction, dual, noise)
    if not _is_balanced(dual.gradient, noise):
        return Gap(bound, bound)
    is_of_intercept = correction is not None and correction.curvature.problem.shape[0] == 1
    spared, of_features = dual.cost * is_of_intercept, bound
    penalty_gap, scale = penalty.gap(point.coef, dual.gradient, noise, 1.0)
    if scale == 1 or (scale > 0 and penalty.is_strongly_convex):
        bound = min(bound, dual.cost + penalty_gap)
        of_features = min(bound, dual.cost - spared + penalty_gap)
    if 0 < scale < 1:
        penalty_gap = penalty.gap(point.coef, dual.gradient, noise, scale)[0]
        # The loss's part is convex in the dual point, and equals the loss at zero.
        by_convexity = (1 - scale) * point.loss
        loss_gaps: tuple[float, ...] = (dual.cost + by_convexity,) * 2
        is_loose = penalty_gap < bound and by_convexity > 0.5 * (penalty_gap + dual.cost)
        if is_loose and objective.loss.is_row_separable:
            loss_gaps = dual.loss_gap(scale)
        bound = min(bound, loss_gaps[0] + penalty_gap)
        of_features = min(of_features, loss_gaps[1] + penalty_gap)
    return Gap(max(bound, 0.0), max(of_features, 0.0))


def is_stationary(objective: Objective, point: Iterate) -> Gap | None:
    """The gap of a point whose gradient is nothing but rounding, which needs no correction."""
    errors = objective.rounding(point)
    if not _is_balanced(point.gradient, errors.summation):
        return None
    gap, scale = objective.penalty.gap(point.coef, point.gradient, errors.summation, 1.0)
    is_finite = scale == 1 or (scale > 0 and objective.penalty.is_strongly_convex)
    return Gap(max(gap, 0.0), max(gap, 0.0)) if is_finite and gap <= errors.floor else None


def _is_balanced(gradient: np.ndarray, noise: np.ndarray) -> bool:
    return bool(np.abs(gradient[-1]).max() <= noise[-1] and np.isfinite(gradient.sum()))


def _is_balancing(dual: DualPoint, imbalance_before: float) -> bool:
    return bool(np.abs(dual.gradient[-1]).max() < _BALANCING_RATE * imbalance_before)


def _correct(
    objective: Objective, point: Iterate, correction: Correction, dual: DualPoint, noise: np.ndarray
) -> None:
    """Move the dual point until its gradient is one that the penalty can balance."""
    rows = correction.rows
    start, l2, is_nonsmooth = (
        point.coef[rows],
        objective.l2_weights[rows, None],
        objective.is_nonsmooth[rows],
    )
    step, reach = np.zeros_like(start), np.abs(start)
    l1, errors = objective.l1_weights[rows], objective.rounding(point).gradient[rows]
    is_coarse = ((errors > _COARSE * l1) & (l1 > 0) & (errors < np.inf)).any()
    least_scale = 1 - _COARSE if is_coarse else 0.0
    is_held = np.broadcast_to(objective.penalty.is_held_off_zero(point.coef), point.coef.shape)[
        rows
    ]
    for attempt in range(_REFINEMENTS + _BALANCING_STEPS):
        before = np.abs(dual.gradient[-1]).max()
        # A step added to large coefficients would lose its last digits, so it starts from small
        # ones of the same signs, where the penalty cannot tell.
        origin = np.where(
            is_held, start + step, is_nonsmooth * np.clip(start + step, -reach, reach)
        )
        target = origin.copy()
        correction.subproblem.step(target, dual.gradient[rows] + l2 * (start + step - origin), 1.0)
        step = step + (target - origin)
        reach = _REACH * (np.abs(target - origin) + EPSILON * np.abs(start))
        dual.move(correction.curvature, step)
        is_balanced = _is_balanced(dual.gradient, noise)
        if is_balanced and (
            not (is_coarse or objective.unpenalised[:-1].any())
            or objective.penalty.gap(point.coef, dual.gradient, noise, 1.0)[1] > least_scale
        ):
            return
        if attempt == 0 and not is_balanced:
            first_gradient = dual.gradient
            if _balance(objective, point, correction, dual, step, noise):
                return
            dual.gradient = first_gradient
        if attempt + 1 >= _REFINEMENTS and not _is_balancing(dual, before):
            return


def _balance(
    objective: Objective,
    point: Iterate,
    correction: Correction,
    dual: DualPoint,
    step: np.ndarray,
    noise: np.ndarray,
) -> bool:
    """Make up, on the weakly penalised rows alone, for moves that were cut short.

    A sampled row stands for many, so its move is the first to leave the conjugate's domain. The
    penalty can absorb what that leaves on the other columns.
    """
    curvature = correction.curvature
    if not (isinstance(curvature, Curvature) and curvature.inverse_probability > 1):
        return False
    if objective.unpenalised[:-1].any() or not np.isfinite(dual.gradient.sum()):
        return False
    matrix, rows = curvature.matrix, correction.rows
    wanted = point.gradient[rows] + times(matrix, step)
    wanted[-1] = 0
    weak = np.flatnonzero(np.repeat(objective.weakly_penalised[rows], len(matrix) // len(step)))
    sizes = np.sqrt(np.maximum(matrix.diagonal()[weak], _TINY))
    scales = np.outer(sizes, sizes)
    inverse = (
        np.linalg.pinv(matrix[np.ix_(weak, weak)] / scales, _SINGULAR, hermitian=True) / scales
    )
    for _ in range(_BALANCING_STEPS):
        before = np.abs(dual.gradient[-1]).max()
        step = step.copy()  # the last move keeps the old one
        lack = (dual.gradient[rows] - wanted).reshape(len(matrix), -1)
        step.reshape(lack.shape)[weak] -= inverse @ lack[weak]
        dual.move(correction.curvature, step)
        if _is_balanced(dual.gradient, noise):
            return True
        if not _is_balancing(dual, before):
            break
    return False


def estimate_gap(objective: Objective, point: Iterate) -> float:
    """Roughly the gap once the unpenalised columns are corrected. No proof, and no pass."""
    stats, penalty, free = objective.stats, objective.penalty, objective.weakly_penalised
    noise = np.where(free, np.inf, objective.rounding(point).gradient)
    gradient, curvature = objective.with_best_intercept(point.gradient), max(point.curvature, _TINY)
    gap, scale = penalty.gap(point.coef, gradient, noise, 1.0)
    if scale < 1:
        scaled = penalty.gap(point.coef, gradient, noise, scale)[0]
        scaled += (1 - scale) ** 2 * min(point.loss, point.mean_square_slope / curvature)
        gap = min(gap, scaled) if penalty.is_strongly_convex else scaled
    # For those columns, what a proximal step on each alone would gain.
    rows = np.flatnonzero(free[:-1])
    if not len(rows):
        return gap + free[-1] * float(point.gradient[-1] @ point.gradient[-1]) / (2 * curvature)
    kept = with_intercept(rows, -1)
    diagonal = np.maximum(point.curvature * stats.mean_square[kept], _TINY)
    steps, coef = free[kept] / diagonal, point.coef[kept]
    target = coef - steps[:, None] * point.gradient[kept]
    moves = penalty.take_columns(rows).prox(target, steps) - coef
    return gap + 0.5 * float(np.vdot(moves, diagonal[:, None] * moves))
