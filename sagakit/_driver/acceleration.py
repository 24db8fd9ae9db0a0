"""Acceleration: a Newton step within the span of the last rounds' moves.

Each pass gives a gradient, so the Hessian's action on those moves is known at no cost. This is
Anderson's extrapolation, with the objective as its measure in place of a residual.
"""

from typing import NamedTuple

import numpy as np

from .._problem import Point
from .._problem.objective import Objective

_MEMORY = 5


class Leap(NamedTuple):
    direction: np.ndarray
    gain: float  # what a quadratic model expects of it


class Accelerator:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._products = np.zeros((_MEMORY, _MEMORY))
        self._l2 = (objective.penalty.l2 * objective.factors)[:, None]
        self._l1 = (objective.penalty.l1 * objective.factors)[:, None]
        self._has_kink = (self._l1 > 0) | objective.penalty.positive
        self._has_kink[-1] = False
        size = int(np.prod(objective.problem.shape))
        self._moves = np.empty((_MEMORY, size))
        self._responses = np.empty((_MEMORY, size))
        self._count = 0

    def forget(self) -> None:
        self._count = 0

    def observe(self, before: Point, after: Point) -> None:
        slot, coef = self._count % _MEMORY, after.coef
        self._count += 1
        used = min(self._count, _MEMORY)
        move = np.subtract(coef, before.coef, out=self._moves[slot].reshape(coef.shape))
        response = self._responses[slot].reshape(coef.shape)
        np.subtract(after.gradient, before.gradient, out=response)
        if self._objective.penalty.l2:
            response += self._l2 * move
        moves, responses = self._moves[:used], self._responses[:used]
        products = 0.5 * (moves @ responses[slot] + responses @ moves[slot])
        self._products[slot, :used] = self._products[:used, slot] = products

    def propose(self, point: Point) -> Leap | None:
        """Where the observed rounds' trend leads from the point."""
        used, coef = min(self._count, _MEMORY), point.coef
        if used < 2:
            return None
        moves, slope = self._moves[:used], self._l2 * coef
        slope += point.gradient
        if not self._objective.penalty.is_smooth:
            slope += self._l1 * np.sign(coef)
            slope[self._has_kink & (coef == 0)] = 0
        sizes = np.sqrt(np.abs(self._products.diagonal()[:used]))
        if not (sizes.min() > 0 and np.isfinite(sizes.sum())):
            self.forget()
            return None
        values, vectors = np.linalg.eigh(self._products[:used, :used] / sizes / sizes[:, None])
        # Negative curvature shows how far the loss is from quadratic; trust nothing smaller.
        values = np.maximum(values, max(1e-4, -2 * values[0]))
        slopes = vectors.T @ (moves @ slope.ravel() / sizes)
        weights = -vectors @ (slopes / values) / sizes
        return Leap((weights @ moves).reshape(coef.shape), 0.5 * float(slopes @ (slopes / values)))

    def land(self, coef: np.ndarray, leap: Leap, length: float = 1.0) -> np.ndarray:
        """Part of a leap, with coefficients that would leave or cross zero held there."""
        result = length * leap.direction
        result += coef
        if not self._objective.penalty.is_smooth:
            result[self._has_kink & (result * coef <= 0)] = 0
        return result

    def extrapolate(self, before: Point, after: Point) -> np.ndarray | None:
        """Take note of a round, and return a better place to start the next, if there is one."""
        self.observe(before, after)
        leap = self.propose(after)
        return leap and self.land(after.coef, leap)
