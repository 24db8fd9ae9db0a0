"""The best point on the line of a proximal step, found from slopes, which no constant can drown."""

from functools import cached_property

import numpy as np

from .._problem import Iterate, Objective
from .._problem.block import Block
from .._problem.rounding import OF_A_VALUE

_LENGTHS_ON_DASK = 8  # one exchange tries so many; in memory, each costs nearly a pass
_STRIDE = 4.0  # between the lengths that bracket the best
_MOST_REQUESTS = 100
_FLAT = 0.05  # a slope below this share of the first is as good as zero
# Rounding need not be worked out for a step that ends this level, or lowers the objective by the
# second share.
_LEVEL, _CLEAR = 0.1, 1e-6


class Line:
    """From a point through a target. The penalty's non-smooth part counts as linear on the way."""

    def __init__(self, objective: Objective, point: Iterate, target: np.ndarray) -> None:
        self._objective, self._point, self.target = objective, point, target
        self._move = move = target - point.coef
        of_l2, linear = objective.l2_weights[:, None] * move, float(np.vdot(point.gradient, move))
        self._curvature = float(np.vdot(of_l2, move))
        self._penalty_slope = float(np.vdot(of_l2, point.coef))
        if not objective.penalty.is_smooth:
            self._penalty_slope += objective.penalty.nonsmooth_change(point.coef, target)
        self.descent = -linear - self._penalty_slope

    @cached_property
    def longest(self) -> float:
        penalty = self._objective.penalty
        return np.inf if penalty.is_smooth else penalty.longest_move(self._point.coef, self._move)

    def at(self, length: float) -> np.ndarray:
        """Past the ``longest`` step, coefficients stop at their breakpoints."""
        coef = self._point.coef + length * self._move
        if length > 1 and not self._objective.penalty.is_smooth:
            self._objective.penalty.stop_at_breakpoints(self.target, coef)
        return self._objective.feasible(coef)

    def slope_at(self, end: Iterate) -> float:
        """At the target, as a share of the descent; inf if it is the worse point."""
        objective, value = self._objective, self._objective(self._point)
        slope = float(np.vdot(end.gradient, self._move)) + self._penalty_slope + self._curvature
        needed = _CLEAR if abs(slope) >= _LEVEL * self.descent else -OF_A_VALUE
        if not (self.descent > 0 and objective(end) <= (1 - needed) * value):
            decrease = objective.decrease(self._point, end)
            if not decrease.amount >= -decrease.error:
                return np.inf
            if self.descent <= decrease.error:
                return 0.0  # slopes would be rounding too
        return slope / self.descent

    def best_length(self, slope_at_target: float) -> float:
        """One at which the objective is still falling, but hardly; 0 if there is none."""
        blocks = self._objective.problem.blocks
        shift = blocks.map(Block.matvec, self._move)
        count = 1 if blocks.is_local else _LENGTHS_ON_DASK
        strides = _STRIDE ** np.arange(1.0, count + 1)
        low, high, slope_at_low = 0.0, 1.0, -1.0
        if slope_at_target < 0:
            low, high, slope_at_low = 1.0, np.inf, slope_at_target
        # No objective is negative, so the first slope cannot last longer than this.
        reach = self._objective(self._point) / self.descent
        for _ in range(_MOST_REQUESTS):
            if low == 0:
                lengths = min(high, _STRIDE * reach) / strides[::-1]
            elif high > low * strides[-1]:
                lengths = np.minimum(low * strides, self.longest)
            else:
                lengths = low + (high - low) * np.arange(1, count + 1) / (count + 1)
            (slopes,) = blocks.mean(Block.slopes_along, self._point.rows, shift, lengths)
            slopes = (slopes + self._penalty_slope + self._curvature * lengths) / self.descent
            n_falling = int(np.argmin(np.append(slopes < 0, False)))  # an overflow counts as rising
            if n_falling:
                low, slope_at_low = float(lengths[n_falling - 1]), slopes[n_falling - 1]
            if n_falling < count:
                high = float(lengths[n_falling])
            if slope_at_low >= -_FLAT or low == self.longest or high - low <= _FLAT * low:
                break
        return low
