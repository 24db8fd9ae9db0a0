"""A problem together with its penalty."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .design import EPSILON, SMALLEST_SQUARE
from .penalty import Penalty
from .problem import Point, Problem

_MOST_LOOSE = 32


class Rounding(NamedTuple):
    """Errors that the arithmetic leaves at a point."""

    objective: float
    gradient: np.ndarray  # for each row; infinite for one that cannot move, and so does not matter


class Objective:
    """``loss + penalty``, and which rows of the coefficients (the intercept last) can move."""

    def __init__(self, problem: Problem, penalty: Penalty) -> None:
        self.problem = problem
        self.design = problem.design
        self.penalty = penalty
        self.factors = penalty.row_factors(self.design.n_columns)
        self.movable = self.design.mean_square > SMALLEST_SQUARE
        if penalty.left_out is not None:
            self.movable[:-1] &= ~penalty.left_out
        self.unpenalised = self.movable & (self.factors * (penalty.l1 + penalty.l2) == 0)
        # Several parts of the driver ask about the same point.
        self._values: WeakKeyDictionary[Point, float] = WeakKeyDictionary()
        self._roundings: WeakKeyDictionary[Point, Rounding] = WeakKeyDictionary()

    def __call__(self, point: Point) -> float:
        if point not in self._values:
            self._values[point] = point.loss + self.penalty(point.coef)
        return self._values[point]

    def take_columns(self, columns: np.ndarray) -> "Objective":
        problem = self.problem.on(self.design.take_columns(columns))
        return Objective(problem, self.penalty.take_columns(columns))

    def feasible(self, coef: np.ndarray) -> np.ndarray:
        """``coef`` with zeros where it may not move or may not be negative."""
        coef = coef * self.movable[:, None]
        if self.penalty.positive:
            np.maximum(coef[:-1], 0, out=coef[:-1])
        return coef

    @cached_property
    def loosely_held(self) -> np.ndarray:
        """The unpenalised rows, and those of a few columns in far larger units than the rest.

        The penalty hardly holds them, so a tight gap needs their gradient corrected.
        """
        squares = np.where(self.movable, self.design.mean_square, 0)[:-1]
        loose = self.unpenalised.copy()
        if most := min(_MOST_LOOSE, int(np.count_nonzero(squares)) // 2):
            largest = np.argpartition(-squares, most)[: most + 1]
            loose[largest[squares[largest] > 1e3 * squares[largest[-1]]]] = True
        return loose

    def rounding(self, point: Point) -> Rounding:
        if point not in self._roundings:
            self._roundings[point] = self._find_rounding(point)
        return self._roundings[point]

    @cached_property
    def _column_sizes(self) -> np.ndarray:
        return np.where(self.movable, np.sqrt(np.abs(self.design.mean_square)), np.inf)

    def _find_rounding(self, point: Point) -> Rounding:
        curvature = self.problem.mean_curvature(point)
        squares = np.einsum("jk,jk->j", point.coef, point.coef)
        margin = 4 * EPSILON * abs(float(squares @ self.design.mean_square)) ** 0.5
        derivative = (2 * abs(point.loss)) ** 0.5 * curvature**0.5
        summation = EPSILON * (8 + self.design.n_rows**0.5)
        return Rounding(
            8 * EPSILON * self(point) + margin * (derivative + 4 * curvature * margin),
            self._column_sizes * (summation * derivative + 2 * curvature * margin + 1e-300),
        )

    def separates(self, point: Point) -> bool:
        """Whether unpenalised columns classify every row correctly, so that no optimum exists."""
        weights = self.design.weights
        limit = self.problem.loss.separable_below / self.design.n_rows
        if not point.loss < limit or self.penalty(point.coef) > 0:
            return False
        return weights is None or point.loss < limit * weights[weights > 0].min()
