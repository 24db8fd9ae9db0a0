"""A problem together with its penalty: values, their rounding and their differences."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._blocks import Blocks, OneBlock
from .._matrix import with_intercept
from . import rounding
from .penalties import Penalty
from .problem import Iterate, Problem
from .rounding import OF_A_VALUE, Rounding
from .structure import Structure

# The penalty hardly holds a column whose mean square is this many times the others'. At most so
# many are singled out, which keeps their matrix cheap.
_OVERSIZED, _MOST_OVERSIZED = 1e3, 32
# A difference of two values is believed if it is this many times their rounding.
_CLEAR = 100.0
# The predictors' rounding above this share of the objective may be too high, and is measured.
_COARSE = 1e-11
# Residuals of a ten-billionth of y's spread are an exact fit.
_EXACT = 1e-20


class Decrease(NamedTuple):
    """How much lower one point's objective is than another's, to within ``error``."""

    amount: float
    error: float


class NullModel(NamedTuple):
    """The best model that uses no column, without the state of its rows."""

    point: Iterate
    movable_loss: float | None

    @classmethod
    def at(cls, problem: Problem, point: Iterate) -> "NullModel":
        no_rows: Blocks[Any] = OneBlock(None)
        summary = point.loss, point.gradient, point.curvature, point.mean_square_slope
        return cls(Iterate(point.coef, no_rows, *summary), problem.movable_loss(point))


@dataclass(slots=True)
class _Notes:
    """What one objective has worked out about a point. Several parts of a solve ask."""

    key: object
    penalty: float
    rounding: Rounding | None = None
    movable_loss: float | None = None


class Objective(Structure):
    """``loss + penalty``."""

    def __init__(self, problem: Problem, penalty: Penalty, null: NullModel | None = None) -> None:
        super().__init__(problem.designs, problem.stats, problem.loss, penalty)
        self.problem, self.known_null = problem, null
        self.curvature_bound = problem.curvature_bound
        self.has_offsets = problem.row_offsets is not None
        self._key = object()

    def __call__(self, point: Iterate) -> float:
        notes = point.notes
        return (
            point.loss + (notes if notes and notes.key is self._key else self._notes(point)).penalty
        )

    def _notes(self, point: Iterate) -> "_Notes":
        notes = point.notes
        if notes is None or notes.key is not self._key:
            notes = point.notes = _Notes(self._key, self.penalty(point.coef))
        return notes

    def take_columns(self, columns: np.ndarray, problem: Problem | None = None) -> "Objective":
        """The objective on a copy of some columns; ``problem`` is that copy, if there is one."""
        null = self.known_null
        if null is not None:
            null = null._replace(point=restrict(null.point, columns))
        problem = problem or self.problem.take_columns(columns)
        return Objective(problem, self.penalty.take_columns(columns), null)

    def without(self, columns: np.ndarray) -> "Objective":
        """With these columns held at zero."""
        other = Objective(self.problem, self.penalty, self.known_null)
        other.movable[columns] = False
        return other

    def feasible(self, coef: np.ndarray) -> np.ndarray:
        """``coef`` with zeros where it may not move, and within its bounds."""
        coef = coef * self.movable[:, None]
        self.penalty.project(coef)
        return coef

    @cached_property
    def is_nonsmooth(self) -> np.ndarray:
        """At zero: for each row of the coefficients, as a column."""
        has_l1 = self.l1_weights > 0
        return (has_l1 if self.box is None else has_l1 | (self.box == 0).any(axis=0))[:, None]

    @cached_property
    def is_unbounded(self) -> np.ndarray:
        """For each row of the coefficients, whether it may fall for ever, and whether rise."""
        return np.ones((2, len(self.l2_weights)), bool) if self.box is None else np.isinf(self.box)

    @cached_property
    def weakly_penalised(self) -> np.ndarray:
        """The unpenalised rows, and those of a few columns in far larger units than the rest.

        The penalty hardly holds them, so a tight gap needs their gradient corrected.
        """
        squares = np.where(self.movable, self.stats.mean_square, 0)[:-1]
        weak = self.unpenalised.copy()
        if len(squares) and squares.max() <= _OVERSIZED * squares.min():
            return weak
        if most := min(_MOST_OVERSIZED, int(np.count_nonzero(squares)) // 2):
            largest = np.argpartition(-squares, most)[: most + 1]
            weak[largest[squares[largest] > _OVERSIZED * squares[largest[-1]]]] = True
            weak[:-1] = self.penalty.with_their_groups(weak[:-1]) & self.movable[:-1]
        return weak

    @cached_property
    def _column_sizes(self) -> np.ndarray:
        return np.where(self.movable, np.sqrt(np.abs(self.stats.mean_square)), np.inf)

    def rounding(self, point: Iterate, *, measured: bool = False) -> Rounding:
        notes = self._notes(point)
        if notes.rounding is None:
            notes.rounding = rounding.estimate(self.problem, point, self._column_sizes)
            is_coarse = _COARSE * (point.loss + notes.penalty) < notes.rounding.predictors < np.inf
            measured = measured or (is_coarse and not self.problem.loss.is_quadratic)
        if measured and not notes.rounding.is_measured:
            notes.rounding = rounding.measure(self.problem, point, self._column_sizes)
        return notes.rounding

    def value_error(self, point: Iterate) -> float:
        """The rounding error of the objective's value."""
        errors = self.rounding(point)
        return OF_A_VALUE * self(point) + errors.predictors + errors.floor

    def decrease(self, before: Iterate, after: Iterate) -> Decrease:
        """The difference of two values, however much of them the coefficients cannot change."""
        return self._decrease(before, after, self.rounding(before))

    def _decrease(self, before: Iterate, after: Iterate, errors: Rounding) -> Decrease:
        of_predictors = errors.predictors + errors.floor
        value = self(before)
        best = Decrease(value - self(after), OF_A_VALUE * value + of_predictors)
        if not abs(best.amount) < _CLEAR * best.error:
            return best
        # By convexity the loss's decrease lies between what the two gradients predict.
        move = before.coef - after.coef
        penalties = self._notes(before).penalty, self._notes(after).penalty
        most, least = np.vdot(move, before.gradient), np.vdot(move, after.gradient)
        noise = np.where(self.movable, errors.gradient, 0) @ np.abs(move).sum(axis=1)
        of_penalty, eased = OF_A_VALUE * max(penalties), penalties[0] - penalties[1]
        width = 0.0 if self.problem.loss.is_quadratic else abs(most - least) / 2
        if width > _CLEAR * (of_predictors + of_penalty):
            first, last = self._movable_loss(before), self._movable_loss(after)
            if first is not None and last is not None:
                error = OF_A_VALUE * (abs(first) + abs(last)) + of_predictors + of_penalty
                return Decrease(first - last + eased, error)
        if width < best.error and noise < best.error:
            # The midpoint is right to third order, far within the bracket.
            return Decrease(float(most + least) / 2 + eased, float(noise + of_penalty))
        return best

    def _movable_loss(self, point: Iterate) -> float | None:
        if point.rows is self.null.point.rows:
            return self.null.movable_loss
        notes = self._notes(point)
        if notes.movable_loss is None:
            notes.movable_loss = self.problem.movable_loss(point)
        return notes.movable_loss

    @property
    def null(self) -> NullModel:
        if self.known_null is None:
            point = self.problem.evaluate(self.problem.null_coef())
            self.known_null = NullModel.at(self.problem, point)
        return self.known_null

    @property
    def null_curvature(self) -> float:
        return self.null.point.curvature

    def decrease_from_null(self, point: Iterate) -> float:
        """How far the point's objective is below that of the best model with no column."""
        null, errors = self.null.point, self.rounding(point)
        drift = np.abs(point.coef[-1] - null.coef[-1]).max()
        if 0 < drift * point.curvature <= 2 * errors.gradient[-1]:
            # The intercept's rounding alone can outweigh what tiny columns gain.
            null = replace(null, coef=np.vstack([null.coef[:-1], point.coef[-1]]))
        return max(0.0, self._decrease(null, point, errors).amount)

    def is_exact_fit(self, point: Iterate) -> bool:
        """Whether the objective is nothing but rounding, so that no relative gap can be small."""
        value = self(point)
        if value <= self.value_error(point) < np.inf:
            return True
        return self.problem.loss.is_of_residual and value <= _EXACT * self.null.point.loss


def restrict(point: Iterate, columns: np.ndarray) -> Iterate:
    """A point whose other coefficients are zero, on some columns alone."""
    kept = with_intercept(columns, -1)
    return point.with_columns(point.coef.take(kept, 0), point.gradient.take(kept, 0))
