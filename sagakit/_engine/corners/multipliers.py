"""The method of multipliers (Rockafellar 1976), for whatever the other methods cannot take.

Each round rounds the corners off around the last dual point, and minimises that smooth loss by the
outer loop, under the true penalty. Its derivatives are the next dual point. Unlike smoothing alone,
this reaches the true minimum while the width stays finite.
"""

from collections.abc import Iterator

import numpy as np

from ..._algorithms import Status
from ..._problem import Iterate, Objective
from ..._problem.block import Block, RowState
from ..._problem.corners import Corners, residuals_at, typical_size
from ..._problem.losses.rounded_corner import RoundedCornerLoss
from ..._problem.rounding import OF_A_VALUE
from ..._problem.structure import Structure
from ..loop import OuterLoop
from ..monitor import Monitor
from ..plan import Stage
from .base import CornerMethod
from .proof import CornerProof

_NARROWING = 3.0
_SHARE_OF_GAP, _FIRST_TOL = 0.03, 1e-2  # for a round
_MOST_IDLE = 6  # rounds in a row that do not halve the gap


class Multipliers(CornerMethod):
    title, name = "the method of multipliers, around the safeguarded loop", "multipliers"

    @staticmethod
    def supports(structure: Structure) -> bool:
        return structure.loss.has_corner

    def _points(
        self, proof: CornerProof, start: Iterate, monitor: Monitor, stage: Stage
    ) -> Iterator[Iterate]:
        objective, point, problem = proof.objective, start, proof.objective.problem
        (width,) = problem.blocks.mean(_typical_residual, start.rows)
        width, duals, tol = width or 1.0, proof.rows.map(_zeros), _FIRST_TOL
        least, n_idle = np.inf, 0
        while n_idle < _MOST_IDLE:
            loss = RoundedCornerLoss(width)
            blocks = problem.blocks.map(_rounded, proof.rows, duals, loss)
            rounded = Objective(problem.with_blocks(blocks, loss), objective.penalty.times(width))
            inner = Monitor(tol, monitor.max_iter - monitor.epoch)
            end = OuterLoop(self._settings, self._is_local).solve(
                rounded, rounded.problem.evaluate(point.coef), inner, stage
            )
            monitor.epoch += min(max(inner.epoch, 1), monitor.max_iter - monitor.epoch)
            monitor.n_gradients += inner.n_gradients
            duals = proof.rows.map(_duals, end.rows, width)
            point = proof.corrected(proof.point(end.coef, duals), on_all_columns=False)
            yield point
            if inner.status is Status.OUT_OF_EPOCHS or not monitor.may_spend(1):
                monitor.end(Status.OUT_OF_EPOCHS)
                return
            of_loss, gap = proof.loss_gap(point), proof.gap(point)
            least, n_idle = min(least, gap), 0 if gap < least / 2 else n_idle + 1
            wanted = max(of_loss * _SHARE_OF_GAP, proof.goal(point, monitor.tol) / 4)
            tol = max(min(tol, wanted / objective(point)), OF_A_VALUE)
            width /= _NARROWING
        monitor.end(Status.STALLED)


def _typical_residual(block: Block, state: RowState) -> tuple[float]:
    return (typical_size(residuals_at(block, state)),)


def _zeros(rows: Corners) -> np.ndarray:
    return np.zeros(len(rows.shares))


def _rounded(block: Block, rows: Corners, duals: np.ndarray, loss: RoundedCornerLoss) -> Block:
    offsets = loss.parameter * duals - rows.positions
    return Block(block.design, rows.levels, loss, block.number, block.share, offsets)


def _duals(rows: Corners, state: RowState, width: float) -> np.ndarray:
    return np.clip(state.derivatives[:, 0] / width, -rows.levels, 1 - rows.levels)
