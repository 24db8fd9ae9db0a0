"""The duality gap under a loss with a corner, whose methods bring their own dual points."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._algorithms import Status
from ..._algorithms.corners.weighted_squares import WeightedSquares, partition_of
from ..._algorithms.linear.conjugate_gradients import ConjugateGradients
from ..._algorithms.linear.newton_system import NewtonSystem, partition_for
from ..._blocks import Blocks, Totals
from ..._kernels import kernels
from ..._matrix import with_intercept
from ..._problem import Iterate, Objective
from ..._problem.block import Block, RowState
from ..._problem.corners import (
    Corners,
    duals_at_constant,
    mean_gradient,
    residuals_at,
    state_with_duals,
    typical_size,
)
from ..._problem.rounding import OF_A_VALUE
from ..monitor import Monitor

_CORRECTIONS, _MOST_STEPS = 5, 20
_SHARE_OF_PENALTY = 0.3  # of the goal
_ERROR_LEFT = 1e-12  # by conjugate gradients, of the squared residual
_AT_THE_FLOOR = 16.0  # times the predictors' rounding: no smaller gap can be shown
_NEGLIGIBLE = 1e-11  # of the null model's loss: such a gap is met, however little the columns gain
_OUTLYING = 1e4  # typical residuals
_EXCUSED = 1e3  # times that gap, at most, for rounding


class CornerProof:
    """A point here has its true loss, and a dual point in place of its derivatives."""

    def __init__(self, objective: Objective, monitor: Monitor) -> None:
        self.objective, self._monitor = objective, monitor
        self.rows = objective.problem.blocks.map(Corners.of)

    def point(self, coef: np.ndarray, duals: Blocks[np.ndarray]) -> Iterate:
        blocks = self.objective.problem.blocks
        states = blocks.map(state_with_duals, self.rows, coef, duals)
        return Iterate(coef, states, *blocks.mean(Block.totals, states))

    @cached_property
    def null(self) -> Iterate:
        coef, is_free = self.objective.null.point.coef, self.objective.stats.fit_intercept
        return self.point(coef, duals_at_constant(self.rows, float(coef[-1, 0]), is_free))

    @cached_property
    def spread(self) -> float:
        """The mean size of the null model's residuals, in which outliers count only so far."""
        return self.rows.mean(_spread, float(self.objective.null.point.coef[-1, 0]))[0] or 1.0

    @property
    def negligible(self) -> float:
        return _NEGLIGIBLE * min(self.objective.null.point.loss, self.spread)

    def loss_gap(self, point: Iterate) -> float:
        return self.objective.problem.blocks.mean(_loss_gap, self.rows, point.rows)[0]

    def gap(self, point: Iterate) -> float:
        """An upper bound on the objective's excess, which is the objective itself at worst."""
        objective, value = self.objective, self.objective(point)
        penalty, noise = objective.penalty, objective.rounding(point).summation
        if not (abs(point.gradient[-1, 0]) <= noise[-1] and np.isfinite(point.gradient.sum())):
            return value
        of_penalty, scale = penalty.gap(point.coef, point.gradient, noise, 1.0)
        if not scale > 0:
            return value
        of_loss = self.loss_gap(point)
        if scale == 1 or penalty.is_strongly_convex:
            value = min(value, of_loss + of_penalty)
        if scale < 1:  # the loss's part is linear in the dual point, and equals the loss at zero
            of_penalty = penalty.gap(point.coef, point.gradient, noise, scale)[0]
            value = min(value, scale * of_loss + (1 - scale) * point.loss + of_penalty)
        return max(value, 0.0)

    def goal(self, point: Iterate, tol: float) -> float:
        """The gap that would end a solve at this tolerance."""
        objective, null = self.objective, self.objective.null
        decrease = objective.decrease_from_null(point) if point.coef[:-1].any() else null.point.loss
        floor = min(_AT_THE_FLOOR * objective.rounding(point).predictors, self._most_excused)
        negligible = min(self.negligible, _NEGLIGIBLE * objective(point))
        return max(tol * min(objective(point), decrease), floor, negligible)

    @cached_property
    def _most_excused(self) -> float:
        """Vast coefficients must not pass their own rounding off as the limit of the arithmetic."""
        of_null = self.objective.rounding(self.objective.null.point).predictors
        return max(_EXCUSED * self.negligible, _AT_THE_FLOOR * of_null)

    def certify(self, point: Iterate) -> float:
        """End the solve if the point's gap is small enough, and give that gap."""
        objective, monitor, value = self.objective, self._monitor, self.objective(point)
        is_exact = value <= self._most_excused and objective.is_exact_fit(point)
        gap = 0.0 if is_exact else self.gap(point)
        is_met = gap <= self.goal(point, monitor.tol)
        monitor.note_gap(value, min(value, gap + OF_A_VALUE * value), overrules=is_met)
        if is_met:
            monitor.status = Status.CONVERGED
        return gap

    def corrected(self, point: Iterate, on_all_columns: bool) -> Iterate:
        """Move the dual values that have room, until the penalty can balance their gradient.

        A correction on the unpenalised columns alone leaves the others to a scaling.
        """
        objective, blocks = self.objective, self.objective.problem.blocks
        columns = None if on_all_columns else np.flatnonzero(objective.unpenalised[:-1])
        lines = slice(None) if columns is None else with_intercept(columns, -1)
        noise = objective.rounding(point).summation[lines]
        own = objective if columns is None else self._free
        rows = self.rows if columns is None else own.problem.blocks.map(Corners.of)
        coef, gradient, duals = point.coef[lines], point.gradient[lines], point.rows.map(duals_of)
        # In this metric a move is small beside the coefficients, and yet not lost in their digits.
        unit = point.loss + float(np.sqrt(np.abs(own.stats.mean_square)) @ np.abs(coef[:, 0]))
        rooms, step = rows.map(rooms_of, duals, unit or 1.0), None
        enough = _SHARE_OF_PENALTY * self.goal(point, self._monitor.tol)
        for _ in range(_CORRECTIONS):
            is_balanced = abs(gradient[-1, 0]) <= noise[-1] / 2
            of_penalty, scale = own.penalty.gap(coef, gradient, noise / 2, 1.0)
            is_finite = scale == 1 or (scale > 0 and own.penalty.is_strongly_convex)
            if is_balanced and is_finite and of_penalty <= enough:
                break
            step = step or _newton_step(own, rows, rooms)
            duals = rows.map(moved_duals, duals, rooms, step(coef, gradient))
            (gradient,) = rows.mean(mean_gradient, duals)
        else:
            is_balanced = False
        if step is None:
            return point
        states = point.rows.map(_with_duals, duals)
        if columns is not None:
            (gradient,) = blocks.mean(Block.gradient, states)
        summary = point.curvature, point.mean_square_slope
        moved = Iterate(point.coef, states, point.loss, gradient, *summary)
        if is_balanced or not on_all_columns:
            return moved
        return min((self.corrected(each, False) for each in (moved, point)), key=self.gap)

    @cached_property
    def _free(self) -> Objective:
        return self.objective.take_columns(np.flatnonzero(self.objective.unpenalised[:-1]))


def _newton_step(
    objective: Objective, rows: Blocks[Corners], rooms: Blocks[np.ndarray]
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From coefficients and a gradient to a move, with the rooms as the rows' curvatures."""
    if partition_of(objective) is None:
        partition = partition_for(objective, np.flatnonzero(objective.movable[:-1]), 1)
        hessians = rooms.map(np.reshape, (-1, 1))
        system = NewtonSystem(objective.problem, partition, hessians, objective.l2_weights)
        return lambda _, gradient: -system.solve(gradient, _ERROR_LEFT)
    chosen = rooms.map(_with_room)
    steps = WeightedSquares(objective, rows).subproblem(rows.map(_scales, rooms, chosen), chosen)
    if not objective.unpenalised[objective.movable].all() or not objective.penalty.is_smooth:
        return lambda coef, gradient: steps.from_point(coef, gradient)[0]

    # The matrix has half of the rows' digits. Products with the rows make up for the directions
    # that it has lost, where no penalty would.
    def product(direction: np.ndarray, out: np.ndarray) -> None:
        (out[:],) = rows.mean(_product, rooms, chosen, direction.copy())

    def precondition(residual: np.ndarray, out: np.ndarray) -> None:
        out[:] = steps.from_point(0 * residual, -residual)[0]

    def step(coef: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        solver = ConjugateGradients(product, precondition, gradient)
        enough = _ERROR_LEFT * solver.error
        while solver.error > enough and solver.n_steps < _MOST_STEPS and solver.step():
            pass
        return solver.move

    return step


def _spread(rows: Corners, constant: float) -> tuple[float]:
    sizes = np.abs(rows.positions - constant)
    return (float(rows.shares @ np.minimum(sizes, _OUTLYING * typical_size(sizes), out=sizes)),)


def _loss_gap(block: Block, rows: Corners, state: RowState) -> tuple[float]:
    residuals = residuals_at(block, state)
    return (kernels.corner_sums(residuals, state.derivatives, rows.levels, rows.shares)[1],)


def duals_of(state: RowState) -> np.ndarray:
    return state.derivatives[:, 0]


def rooms_of(rows: Corners, duals: np.ndarray, unit: float) -> np.ndarray:
    """The product of each dual value's distances from its two ends."""
    return (duals + rows.levels) * (1 - rows.levels - duals) / unit


def _with_room(rooms: np.ndarray) -> np.ndarray:
    return np.flatnonzero(rooms > 0) if rooms.any() else np.zeros(1, np.int64)


def _scales(rows: Corners, rooms: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return rows.shares[chosen] * rooms[chosen]


def _product(rows: Corners, rooms: np.ndarray, chosen: np.ndarray, move: np.ndarray) -> Totals:
    shifts = rows.design.matvec(move, chosen)
    return (rows.design.rmatvec(_scales(rows, rooms, chosen)[:, None] * shifts, chosen),)


def moved_duals(
    rows: Corners, duals: np.ndarray, rooms: np.ndarray, move: np.ndarray
) -> np.ndarray:
    chosen, duals = _with_room(rooms), duals.copy()
    moved = duals[chosen] + rooms[chosen] * rows.design.matvec(move, chosen)[:, 0]
    duals[chosen] = np.clip(moved, -rows.levels[chosen], 1 - rows.levels[chosen])
    return duals


def _with_duals(state: RowState, duals: np.ndarray) -> RowState:
    return RowState(state.loss, state.gradient, state.predictors, duals[:, None], state.curvature)
