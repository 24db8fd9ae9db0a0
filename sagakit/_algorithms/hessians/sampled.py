"""The Hessian of rows sampled by importance (Xu and others 2016)."""

import numpy as np

from ..._blocks import Blocks
from ..._matrix.schur import LARGEST_MATRIX
from ..._problem import Iterate, Objective
from ..._problem.block import RowState
from ..._problem.curvature import Curvature, Subproblem, draw_sample, subproblem_of, times
from ..._problem.duality import Correction
from ..._problem.structure import Structure
from .. import costs
from .stored import StoredHessian

# Rows for each coefficient: fewer give a poor matrix, and more gain nothing.
_FEWEST_ROWS_EACH, _MOST_ROWS_EACH, _FEWEST_ROWS = 20, 400, 500
_AFFORDABLE = 0.05  # between those, the sample may cost this share of an epoch


def _sample_size(structure: Structure) -> float:
    if not structure.loss.is_row_separable:
        return structure.stats.n_rows
    affordable = _AFFORDABLE * costs.epoch(structure) / costs.sampled_row(structure)
    # A softmax's row tells of several classes.
    fewest = max(_FEWEST_ROWS_EACH * structure.side / structure.loss.n_coupled**0.5, _FEWEST_ROWS)
    size = max(fewest, min(affordable, _MOST_ROWS_EACH * structure.side))
    return min(structure.stats.n_rows, size)


class SampledHessian(StoredHessian):
    title = "a sampled Hessian"

    @staticmethod
    def supports(structure: Structure) -> bool:
        return structure.side <= LARGEST_MATRIX

    @staticmethod
    def cost(structure: Structure) -> float:
        building = _sample_size(structure) * costs.sampled_row(structure)
        building, side = building + costs.coupling(structure, structure.side - 1), structure.side
        return building + costs.sending(structure, side**2) + costs.factoring(side)

    def _build(self, objective: Objective, rows: Blocks[RowState]) -> None:
        problem, size = objective.problem, self.sample_multiplier * _sample_size(objective)
        self.has_all_rows = size >= len(problem.stats.block_rows) * problem.stats.n_rows
        seed = self._options.new_seed()
        self.sample = problem.blocks.map(draw_sample, self.importance, size, seed)
        self._curvature = Curvature(problem, rows, self.sample, self.damping)

    def _factor(self, objective: Objective, point: Iterate) -> Subproblem:
        return subproblem_of(objective, self._curvature.matrix)

    def estimate_gap(self, objective: Objective, point: Iterate) -> float:
        """What a Newton step would gain, times the factor that a sampled correction loses."""
        move, curvature = self._target(objective, point) - point.coef, self._curvature
        of_loss = curvature.inverse_probability * np.vdot(move, times(curvature.matrix, move))
        return 0.5 * abs(float(of_loss + np.vdot(move, objective.l2_weights[:, None] * move)))

    def correction(self, objective: Objective, point: Iterate) -> Correction:
        subproblem = self.subproblem(objective, point)
        if self._curvature.is_exact_at(point):
            return Correction(self._curvature, subproblem)
        curvature = Curvature(objective.problem, point.rows, self.sample)
        return Correction(curvature, subproblem_of(objective, curvature.matrix))
