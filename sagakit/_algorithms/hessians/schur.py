"""The Hessian of all the rows, for more unpenalised coefficients than a matrix can hold.

The levels of a factor are eliminated, as in the Frisch-Waugh-Lovell theorem.
"""

from functools import cached_property

import numpy as np

from ..._blocks import Blocks
from ..._matrix import with_intercept
from ..._matrix.schur import LARGEST_MATRIX, Partition
from ..._problem import Iterate, Objective
from ..._problem.block import RowState
from ..._problem.curvature import RowCurvature, Subproblem, all_rows
from ..._problem.duality import Correction
from ..._problem.structure import Structure
from .. import costs
from ..line_search import Line
from ..linear.newton_system import NewtonSystem, partition_for
from ..linear.schur_subproblem import SchurSubproblem
from ..options import Options
from .stored import StoredHessian

_ERROR_LEFT, _ERROR_LEFT_IF_QUADRATIC = 1e-7, 1e-14  # of a step's squared residual
_LEAST_DAMPING = 1e-7  # a level whose rows had no curvature would never move
_SHARE_OF_NOISE = 0.25  # that a residual may keep


class SchurCurvature(RowCurvature):
    """On the columns of a partition; a step leaves the others as they are."""

    def __init__(
        self,
        objective: Objective,
        partition: Partition,
        rows: Blocks[RowState],
        damping: float = 0.0,
    ) -> None:
        problem = objective.problem
        super().__init__(problem, rows, problem.blocks.map(all_rows), damping)
        self.partition, self._l2 = partition, objective.l2_weights

    @cached_property
    def system(self) -> NewtonSystem:
        return NewtonSystem(self.problem, self.partition, self.row_hessians, self._l2)

    @property
    def diagonal(self) -> np.ndarray:
        return self.system.diagonal

    def system_for(self, objective: Objective) -> NewtonSystem:
        if np.array_equal(objective.l2_weights, self._l2):
            return self.system
        return self.system.with_l2(objective.l2_weights)


class SmoothSubproblem:
    """Newton steps that ignore non-smooth terms, and leave the coefficients at a breakpoint."""

    def __init__(self, objective: Objective, curvature: SchurCurvature, point: Iterate) -> None:
        self.system, self._l2 = curvature.system_for(objective), objective.l2_weights[:, None]
        lines = with_intercept(np.concatenate(curvature.partition), -1)
        self._noise = np.full(point.coef.shape, np.inf)
        self._noise[lines] = (
            _SHARE_OF_NOISE * objective.rounding(point).after_correction[lines, None]
        )
        self._noise[objective.penalty.is_at_breakpoint(point.coef)] = np.inf
        is_quadratic = objective.problem.loss.is_quadratic
        self._error_left = _ERROR_LEFT_IF_QUADRATIC if is_quadratic else _ERROR_LEFT
        self._slope = self._move = np.zeros(0)

    def step(self, coef: np.ndarray, gradient: np.ndarray, length: float) -> None:
        slope = gradient + self._l2 * coef
        if not np.array_equal(slope, self._slope):  # the estimate, proof and step share a solve
            self._slope = slope
            self._move = self.system.solve(slope, self._error_left, self._noise)
        coef -= length * self._move


class _ProximalSubproblem(SchurSubproblem):
    def __init__(self, objective: Objective, curvature: SchurCurvature) -> None:
        self.system = curvature.system_for(objective)
        super().__init__(objective, *self.system.by_class)


class SchurHessian(StoredHessian):
    title = "a Schur complement"

    def __init__(self, objective: Objective, point: Iterate, options: Options) -> None:
        super().__init__(objective, point, options)
        self._partition, self.sample = _partition(objective), objective.problem.blocks.map(all_rows)

    @staticmethod
    def supports(structure: Structure) -> bool:
        """Columns with a non-smooth term must all be factored."""
        count = np.count_nonzero(structure.has_nonsmooth_term & structure.movable)
        if count and (structure.loss.n_coupled > 1 or count >= LARGEST_MATRIX):
            return False
        return not count or not len(_partition(structure).rest)

    @staticmethod
    def is_direct(structure: Structure) -> bool:
        """Whether X is known to be one vast factor and a few columns, which one pass solves."""
        stats = structure.stats
        if stats.storage != "factors" or structure.loss.n_coupled > 1 or not structure.is_local:
            return False
        is_smooth = structure.penalty.is_smooth and structure.loss.is_twice_differentiable
        return is_smooth and _partition(structure).is_compact(stats.n_stored)

    @staticmethod
    def cost(structure: Structure) -> float:
        stats, k = structure.stats, structure.loss.n_outputs
        factoring = costs.factoring(min(stats.n_columns, LARGEST_MATRIX))
        return factoring + costs.SCHUR_PASSES * costs.one_pass(stats, k)

    def _build(self, objective: Objective, rows: Blocks[RowState]) -> None:
        damping = max(self.damping, _LEAST_DAMPING)
        self._curvature = SchurCurvature(objective, self._partition, rows, damping)

    def _factor(self, objective: Objective, point: Iterate) -> Subproblem:
        subproblem = _subproblem(objective, self._curvature, point)
        self._system, self._n_counted = subproblem.system, subproblem.system.n_passes
        return subproblem

    def step(self, objective: Objective, point: Iterate, most_passes: float) -> tuple[Line, float]:
        line, _ = super().step(objective, point, most_passes)
        before, self._n_counted = self._n_counted, self._system.n_passes
        return line, self._n_counted - before

    def estimate_gap(self, objective: Objective, point: Iterate) -> float:
        return 0.5 * abs(Line(objective, point, self._target(objective, point)).descent)

    def correction(self, objective: Objective, point: Iterate) -> Correction:
        subproblem = self.subproblem(objective, point)
        if self._curvature.is_exact_at(point):
            return Correction(self._curvature, subproblem)
        curvature = SchurCurvature(objective, self._partition, point.rows)
        return Correction(curvature, _subproblem(objective, curvature, point))


def _subproblem(
    objective: Objective, curvature: SchurCurvature, point: Iterate
) -> SmoothSubproblem | _ProximalSubproblem:
    if (objective.has_nonsmooth_term & objective.movable).any():
        return _ProximalSubproblem(objective, curvature)
    return SmoothSubproblem(objective, curvature, point)


def _partition(structure: Structure) -> Partition:
    columns, is_first = np.flatnonzero(structure.movable[:-1]), structure.has_nonsmooth_term[:-1]
    return partition_for(structure, columns, structure.loss.n_coupled, is_first)
