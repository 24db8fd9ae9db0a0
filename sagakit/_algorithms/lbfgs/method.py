"""Limited-memory BFGS (Liu and Nocedal 1989), for a softmax too large for its Hessian.

With many classes, a pass by matrix products costs a fraction of an epoch of single-row steps.
"""

import numpy as np
from scipy.linalg.lapack import dtrtrs

from ..._blocks import only
from ..._kernels import kernels
from ..._matrix.schur import LARGEST_MATRIX
from ..._problem import Iterate, Objective
from ..._problem.rounding import OF_A_VALUE
from ..._problem.structure import Structure
from .. import costs
from ..base import Algorithm
from ..options import Options
from ..single_precision import single_passes
from . import preconditioner as softmax

_MEMORY = 12  # moves
_MOST_STEPS = 7  # between two exact passes. They cost about an epoch, and count as one
_STALE = 1.6  # the factor by which the mean curvature may change before the matrix is rebuilt
_SETTLED = 3  # iterations: by then it is known which rows give each class its curvature
# After so many iterations, the curvature must be moving from row to row, as with heavy tails. A
# thorough matrix is then built whenever the steps have cost as much as one.
_SLOW, _LEAST_LIFE_OF_A_MATRIX = 30, 3
_LINE_TRIALS, _SHORTER = 25, 0.4


class LBFGS(Algorithm):
    title = "L-BFGS"
    passes_in_an_epoch = _MOST_STEPS

    def __init__(self, objective: Objective, point: Iterate, options: Options) -> None:
        super().__init__(objective, point, options)
        self.name, self._n_steps, self._single = "quasi_newton", 1, single_passes(objective)
        self.polishes = costs.softmax_pass(objective) < costs.CHEAP_PASS
        self._inverse: _Inverse | None = None
        self._built_for = objective, point.curvature
        self._until_renewal, self._build = float(_SLOW), softmax.quick_inverse

    @staticmethod
    def supports(structure: Structure) -> bool:
        k = structure.loss.n_coupled
        fits = k > 1 and max(structure.stats.n_columns + 1, k) <= LARGEST_MATRIX
        return fits and structure.is_local and structure.penalty.is_smooth

    def _inverse_at(self, point: Iterate) -> "_Inverse":
        objective = self.objective
        if objective is not self._built_for[0]:
            self._inverse, self._until_renewal, self._build = None, _SLOW, softmax.quick_inverse
        if is_due := self._until_renewal <= 0:
            cost = softmax.thorough_cost(objective)
            life = cost / (_MOST_STEPS * costs.softmax_pass(objective))
            self._until_renewal = max(_LEAST_LIFE_OF_A_MATRIX, life)
            self._build = softmax.thorough_inverse if cost < np.inf else self._build
        is_stale = not 1 / _STALE < point.curvature / self._built_for[1] < _STALE
        is_stale |= self._build is softmax.quick_inverse and self._until_renewal == _SLOW - _SETTLED
        if self._inverse is None or is_stale or is_due:
            self._inverse = self._inverse or _Inverse(point.coef.size)
            self._inverse.rebase(self._build(objective, point, self._options.new_seed()))
            self._built_for = objective, max(point.curvature, OF_A_VALUE**2)
        return self._inverse

    def _slope(self, coef: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        slope = self.objective.l2_weights[:, None] * coef
        slope += gradient
        return slope.ravel()

    def iterate(self, point: Iterate, origin: np.ndarray) -> Iterate:
        objective, inverse, n_steps = self.objective, self._inverse_at(point), self._n_steps
        coef, value, slope = point.coef, objective(point), self._slope(point.coef, point.gradient)
        noise = objective.value_error(point) + OF_A_VALUE * value * objective.stats.n_rows**0.5
        scaled, end = inverse.first(slope), None
        for number in range(n_steps):
            move = -inverse.apply(slope, scaled)
            for _ in range(_LINE_TRIALS):
                trial = coef + move.reshape(coef.shape)
                end = objective.problem.evaluate(trial) if number == n_steps - 1 else None
                loss, gradient = (end.loss, end.gradient) if end else self._rough_pass(point, trial)
                if (lower := loss + objective.penalty(trial)) <= value + noise:
                    break
                move *= _SHORTER
            coef, value, earlier = trial, lower, (slope, scaled)
            slope = self._slope(coef, gradient)
            scaled = inverse.first(slope)
            inverse.remember(move, slope - earlier[0], scaled - earlier[1])
        assert end is not None
        self.further_passes, self._until_renewal = n_steps - 1, self._until_renewal - 1
        return end

    def _rough_pass(self, point: Iterate, coef: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and gradient, with an error in proportion to the distance from the point."""
        block, state = only(self.objective.problem.blocks), only(point.rows)
        response, n = block.response, block.design.n_rows
        if self._single is None:
            loss, gradient = kernels.evaluate(block.design.matrix, response, coef, None, None, None)
            return loss / n, gradient / n
        move = coef - point.coef
        loss, change = self._single.shifted(response, state.predictors, state.derivatives, move)
        return loss / n, point.gradient + change / n

    def next_decrease(self, point: Iterate) -> float:
        slope, inverse = self._slope(point.coef, point.gradient), self._inverse_at(point)
        return 0.5 * abs(float(slope @ inverse.apply(slope, inverse.first(slope))))

    def succeed(self) -> None:
        self._n_steps = min(2 * self._n_steps, _MOST_STEPS)

    def back_off(self) -> None:
        self._inverse, self._n_steps, self._single = None, 1, None


class _Inverse:
    """The inverse Hessian: a first guess, corrected along the last moves.

    This is the compact form of Byrd, Nocedal and Schnabel (1994).
    """

    def __init__(self, size: int) -> None:
        self._moves, self._changes, self._scaled_changes = np.zeros((3, _MEMORY, size))
        self._products = np.zeros((_MEMORY, _MEMORY))  # of each move with the later changes
        self._order: list[int] = []  # the slots in use, from the oldest

    def rebase(self, first: softmax.Inverse) -> None:
        self.first = first
        for slot in self._order:
            self._scaled_changes[slot] = first(self._changes[slot])

    def remember(self, move: np.ndarray, change: np.ndarray, scaled_change: np.ndarray) -> None:
        if not (move @ change > 0 and 0 < change @ scaled_change < np.inf):
            return
        slot = self._order.pop(0) if len(self._order) == _MEMORY else len(self._order)
        self._order.append(slot)
        self._moves[slot], self._changes[slot] = move, change
        self._scaled_changes[slot], self._products[:, slot] = scaled_change, self._moves @ change

    def apply(self, slope: np.ndarray, scaled_slope: np.ndarray) -> np.ndarray:
        if not self._order:
            return scaled_slope.copy()
        order, last = np.array(self._order), self._order[-1]
        products, amounts = self._products[order[:, None], order], np.zeros(_MEMORY)
        amounts[order] = forward = dtrtrs(products, (self._moves @ slope)[order])[0]
        result = scaled_slope - amounts @ self._scaled_changes
        result *= products[-1, -1] / (self._changes[last] @ self._scaled_changes[last])
        rest = products.diagonal() * forward - (self._changes @ result)[order]
        amounts[order] = dtrtrs(products, rest, trans=1)[0]
        result += amounts @ self._moves
        return result
