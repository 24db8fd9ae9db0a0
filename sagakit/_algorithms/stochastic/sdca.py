"""Stochastic dual coordinate ascent (Shalev-Shwartz and Zhang 2013), for wide sparse data under l2.

There most columns belong to a few rows, so a row's exact step hardly disturbs the others. The
intercept and the common columns would. They are held near an anchor by a further quadratic term,
and the anchor follows them after each epoch.
"""

import numpy as np
from scipy.special import log_softmax

from ..._blocks import only
from ..._kernels import kernels
from ..._problem import Iterate, Objective
from ..._problem.structure import Structure
from ..base import Algorithm
from ..options import Options

_STORAGES = ("csr", "factors")  # whose rows the kernel reads
_EPOCHS = 2  # between passes
_ANCHOR = 1e-3  # of a column's curvature, and at least one row's share
_CERTAIN = 30.0  # a predictor at which a row's dual value is as good as zero


class SDCA(Algorithm):
    """The dual values improve whatever the objective does, so an undone iteration is not lost."""

    title = "dual coordinate ascent"

    def __init__(self, objective: Objective, point: Iterate, options: Options) -> None:
        super().__init__(objective, point, options)
        self.name, self._generator = "sdca", kernels.Generator(options.new_seed())
        self._begun_on: Objective | None = None

    @staticmethod
    def supports(structure: Structure) -> bool:
        has_step = structure.loss.has_dual_coordinate_step and not structure.has_offsets
        is_ridge = structure.penalty.is_smooth and structure.least_l2_weight > 0
        return structure.is_local and structure.stats.storage in _STORAGES and has_step and is_ridge

    @staticmethod
    def reach(structure: Structure) -> float:
        """How far a typical row's step moves its own predictor, times the curvature."""
        return float(_steps(structure)[0] @ structure.stats.mean_square) * structure.null_curvature

    def plan_epochs(self) -> float:
        return max(1, int(min(_EPOCHS, self.epochs_left)))

    def _begin(self, point: Iterate) -> None:
        objective, self._begun_on = self.objective, self.objective
        block, state = only(objective.problem.blocks), only(point.rows)
        k = objective.problem.loss.n_coupled
        self._steps, held = _steps(objective)
        self._held, self._reaches = held[:, None], block.row_norms(self._steps)
        self._anchor, self._coef = point.coef, point.coef.copy()
        if point.coef[:-1].any():
            self._duals = state.derivatives.copy()
            self._own = log_softmax(state.predictors, axis=1) if k > 1 else state.predictors.copy()
            slope = point.gradient + objective.l2_weights[:, None] * point.coef
            self._coef -= objective.stats.n_rows * self._steps[:, None] * slope
            return
        self._duals, y = np.zeros_like(state.derivatives), block.y.reshape(len(block.y), -1)
        if k > 1:
            self._own = -_CERTAIN * (y != np.arange(k))
        else:
            self._own = y.copy() if block.loss.is_of_residual else _CERTAIN * (2 * y - 1)

    def iterate(self, point: Iterate, origin: np.ndarray) -> Iterate:
        if self._begun_on is not self.objective:
            self._begin(point)
        block = only(self.objective.problem.blocks)
        views, rows = (block.design.matrix, block.response), np.arange(len(block.y), dtype=np.int64)
        for _ in range(int(self.plan_epochs())):
            self._generator.shuffle(rows)
            kernels.dual_steps(
                *views, rows, self._steps, self._reaches, self._coef, self._duals, self._own
            )
            # The coefficients that the same dual values give with the anchor moved up.
            onward = self._coef - self._anchor
            onward *= self._held
            onward += self._coef
            self._anchor, self._coef = self._coef, onward
        return self.objective.problem.evaluate(self._anchor)


def _steps(objective: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Each column's answer to a dual value, and the anchor's share of its quadratic term."""
    stats, movable = objective.stats, objective.movable
    share = max(_ANCHOR, 1 / stats.n_rows)
    anchor = share * objective.null_curvature * stats.mean_square
    stiffness = np.where(movable, objective.l2_weights + anchor, 1)
    return movable / (stats.n_rows * stiffness), anchor / stiffness
