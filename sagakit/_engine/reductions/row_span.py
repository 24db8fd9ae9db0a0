"""Wide problems under an l2 penalty, whose solution lies in the span of the rows.

With ``X X' = Z Z'``, the problem on Z has the same predictors, penalty and dual, in no more columns
than there are rows (Hastie and Tibshirani 2004).
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from ..._algorithms import Status
from ..._blocks import OneBlock, only
from ..._matrix.statistics import statistics_of
from ..._problem import ElasticNet, Iterate, Objective, Problem, Table
from ..._problem.block import Block
from ..._problem.rounding import of_a_sum
from ..._problem.structure import Structure
from ..monitor import Monitor
from ..optimizer import Optimizer
from ..plan import Method, Stage

_SHARE_OF_TOL = 0.9  # for the problem on Z; the rest is for the way back


class RowSpan(Method):
    """Z serves every multiple of the first penalty, and gets a plan of its own."""

    title = "move into the span of the rows"
    is_iterative = False
    _inner: Optimizer | None = None

    @staticmethod
    def supports(structure: Structure) -> bool:
        return structure.is_local and structure.penalty.is_smooth and structure.least_l2_weight > 0

    def solve(
        self, objective: Objective, start: Iterate, monitor: Monitor, stage: Stage
    ) -> Iterate:
        if self._inner is None:
            tighter = replace(self._settings, tol=monitor.tol * _SHARE_OF_TOL)
            self._inner = Optimizer(self._reduce(objective), tighter)
        strength, report = objective.least_l2_weight, monitor.on_epoch
        found = self._inner.solve(
            ElasticNet(0, strength),
            self._project(start.coef) if start.coef[:-1].any() else None,
            report and (lambda progress: report(progress.through(self._lift))),
        )
        point = objective.problem.evaluate(self._lift(found.parameters))
        monitor.adopt(found)
        gap = max(objective(point) - found.value, 0.0) + found.dual_gap * found.value
        # The rounding of X X' can have raised the lower bound found on Z by so much.
        dual = self._inner.last_point() if objective.loss.has_corner else point
        gap += 2 * self._precision * dual.mean_square_slope * self._mean_norm / strength
        monitor.note_gap(objective(point), gap)
        if found.status is Status.STOPPED:
            monitor.end(Status.STOPPED)
        elif gap <= monitor.criterion.goal_at(objective, point):
            monitor.end(Status.CONVERGED)
        return point if objective.decrease(start, point).amount >= 0 or monitor.status else start

    def _reduce(self, objective: Objective) -> Problem:
        block, stats = only(objective.problem.blocks), objective.stats
        self._design = block.design
        self._scales = objective.least_l2_weight * objective.inverse_l2_weights
        products = block.design.row_gram(self._scales[:-1])
        self._precision = of_a_sum(stats.n_columns) + of_a_sum(stats.n_rows)
        norms = np.sqrt(np.maximum(products.diagonal(), 1e-280))
        self._mean_norm = block.design.average(norms**2)
        products /= norms
        products /= norms[:, None]
        upper, order, rank, _ = dpstrf(products.T, tol=self._precision, overwrite_a=True)
        order = order.astype(np.int64) - 1
        factor = np.triu(upper[:rank]).T * norms[order, None]
        self._basis, self._corner = order[:rank].copy(), factor[:rank]
        rows = np.empty(factor.shape)
        rows[order] = factor
        design = block.design.with_values(rows)
        targets = [block.loss.summarise(design, block.y).beside(block.offsets)]
        blocks = OneBlock(Block(design, block.y, block.loss, offsets=block.offsets))
        return Problem(blocks, block.loss, Table(*statistics_of(design), np.ones(1)), targets)

    def _lift(self, coef: np.ndarray) -> np.ndarray:
        duals = solve_triangular(self._corner, coef[:-1], "T", lower=True, check_finite=False)
        lifted = self._design.rmatvec(np.ascontiguousarray(duals), self._basis)
        lifted *= self._scales[:, None]
        lifted[-1] = coef[-1]
        return lifted

    def _project(self, coef: np.ndarray) -> np.ndarray:
        """The coefficients on Z with the same predictors."""
        predictors = self._design.matvec(coef, self._basis) - coef[-1]
        on_z = solve_triangular(self._corner, predictors, lower=True, check_finite=False)
        return np.vstack([on_z, coef[-1]])
