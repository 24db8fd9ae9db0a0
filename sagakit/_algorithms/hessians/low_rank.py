"""The Hessian of few rows and many columns: a low-rank matrix plus the l2 term."""

from functools import cache

import numpy as np

from ..._blocks import Blocks, listed
from ..._matrix.row_gram import RowGram
from ..._matrix.schur import LARGEST_MATRIX
from ..._problem import Iterate, Objective
from ..._problem.block import Block, RowState
from ..._problem.curvature import all_rows
from ..._problem.structure import Structure
from .. import costs
from ..linear.woodbury import Woodbury
from ..options import Options
from .stored import StoredHessian

# These floors bound the condition number of what is factored: for a row's curvature, for a
# column's l2 term against its mean square, and for the diagonal against the trace.
_LEAST_DAMPING, _LEAST_L2, _OF_TRACE = 1e-9, 1e-9, 1e-13


class LowRankHessian(StoredHessian):
    title = "a low-rank Hessian"

    def __init__(self, objective: Objective, point: Iterate, options: Options) -> None:
        super().__init__(objective, point, options)
        self.sample = objective.problem.blocks.map(all_rows)
        self._gram = RowGram(objective.designs, objective.stats)

    @staticmethod
    def supports(structure: Structure) -> bool:
        n_rows = structure.stats.n_rows
        is_wide = n_rows <= min(LARGEST_MATRIX, structure.stats.n_columns)
        is_plain = structure.loss.n_outputs == 1 and structure.penalty.is_smooth
        is_plain &= structure.loss.is_row_separable
        return is_wide and is_plain and 2 * structure.unpenalised[:-1].sum() <= n_rows

    @staticmethod
    def cost(structure: Structure) -> float:
        building = costs.row_gram(structure.stats) + costs.factoring(structure.stats.n_rows)
        return building + costs.sending(structure, structure.stats.n_stored)

    def _build(self, objective: Objective, rows: Blocks[RowState]) -> None:
        damping = max(self.damping, _LEAST_DAMPING)
        self._roots = cache(objective.problem.blocks.defer(listed, _roots, rows, damping))

    def _factor(self, objective: Objective, point: Iterate) -> "_Subproblem":
        # Where curvature has no bound, the nominal one can be far above any that the fit meets.
        is_bounded = objective.loss.has_bounded_curvature
        curvature = objective.curvature_bound if is_bounded else point.curvature
        floor = _LEAST_L2 * curvature * objective.stats.mean_square
        inverse = objective.movable / np.maximum(np.maximum(objective.l2_weights, floor), 1e-300)
        inverse[-1] = 0
        roots = np.concatenate(self._roots()[0])[:, None]
        system = Woodbury(self._gram.under(inverse[:-1]), roots, 1.0, _OF_TRACE)
        return _Subproblem(objective, inverse[:, None], system)


class _Subproblem:
    def __init__(self, objective: Objective, inverse: np.ndarray, system: Woodbury) -> None:
        self._problem, self._l2 = objective.problem, objective.l2_weights[:, None]
        self._inverse, self._system = inverse, system

    def step(self, coef: np.ndarray, gradient: np.ndarray, length: float) -> None:
        blocks, stats = self._problem.blocks, self._problem.stats
        slope = gradient + self._l2 * coef
        # How much each row's weighted derivative falls under the Newton step.
        duals = self._system.solve(np.vstack(blocks.gather(Block.matvec, self._inverse * slope)))
        if stats.fit_intercept:
            coef[-1] += length * self._system.eliminate_intercept(duals, slope[-1])
        by_block = blocks.scatter(np.split(duals, np.cumsum(stats.block_rows)[:-1]))
        slope -= blocks.mean(_rmatvec, by_block)[0]
        coef -= length * self._inverse * slope


def _roots(block: Block, state: RowState, damping: float) -> np.ndarray:
    curvatures = block.design.weigh(block.loss.hessian(state.predictors, block.y, damping)[:, 0])
    return np.sqrt(curvatures * (block.share / block.design.n_rows))


def _rmatvec(block: Block, duals: np.ndarray) -> tuple[np.ndarray]:
    return (block.design.rmatvec(duals / block.share),)
