"""Steps of the method of multipliers from an interior point that is nearly optimal.

Where the model interpolates the rows, the barrier's curvatures grow so vast that rounding drowns
the penalty. These steps hold the rows at their corners by moderate curvatures instead.
"""

from collections.abc import Iterator

import numpy as np

from ..._algorithms.corners.weighted_squares import WeightedSquares
from ..._problem import Iterate
from ..._problem.block import Block, RowState
from ..._problem.corners import Corners, mean_gradient, residuals_at
from .proof import CornerProof, duals_of, moved_duals, rooms_of

# A row's dual value crosses its range as its residual does this share of the objective.
_WIDTHS, _STEPS = (1e-2, 1.0, 1e-4), 4


def refinements(proof: CornerProof, start: Iterate) -> Iterator[Iterate]:
    objective, rows, blocks = proof.objective, proof.rows, proof.objective.problem.blocks
    point, value = start, objective(start)
    if not value > 0:
        return
    first_duals = start.rows.map(duals_of)
    for width in _WIDTHS:
        curvatures = rows.map(rooms_of, first_duals, width * value)
        steps = WeightedSquares(objective, rows).subproblem(rows.map(_scales, curvatures))
        for _ in range(_STEPS):
            duals = blocks.map(_duals, point.rows, curvatures)
            move, coef = steps.from_point(point.coef, rows.mean(mean_gradient, duals)[0])
            point = proof.point(coef, rows.map(moved_duals, duals, curvatures, move))
            yield proof.corrected(point, on_all_columns=True)


def _scales(rows: Corners, curvatures: np.ndarray) -> np.ndarray:
    return rows.shares * curvatures


def _duals(block: Block, state: RowState, curvatures: np.ndarray) -> np.ndarray:
    return duals_of(state) + curvatures * residuals_at(block, state)
