"""Dual coordinate ascent with shrinking (Hsieh and others 2008), under a quadratic penalty.

It serves a loss with a corner, and one that squares the distance past a corner. Rows whose dual
values rest at an end are left out, until the others have settled. A column with too weak a
penalty, such as the intercept, is held near an anchor that follows it after each epoch.
"""

import numpy as np

from ..._blocks import only
from ..._kernels import kernels
from ..._problem import Iterate, Objective
from ..._problem.corners import Corners
from ..._problem.structure import Structure

_DUAL, _LOWER, _UPPER, _CORNER, _REACH, _SHARE = range(6)  # of a row's record, which has eight
_ANCHOR = 1e-3  # of a column's curvature, and at least one row's share
_RELAXATION = 1.3
_MARGIN = 0.5  # of the last epoch's largest residual: a row further out is left out
_SETTLED = 1e-3  # of the last gap of all the rows: then the others are recalled


class DualCoordinates:
    def __init__(self, objective: Objective, start: Iterate, is_dual: bool, seed: int) -> None:
        """If ``is_dual``, the derivatives of the start are a dual point to go on from."""
        rows, stats = Corners.of(only(objective.problem.blocks)), objective.stats
        self._design, self._softness = rows.design, objective.loss.conjugate_curvature
        self._generator, self._l2 = kernels.Generator(seed), objective.l2_weights
        anchors = max(_ANCHOR, 1 / stats.n_rows) * objective.null_curvature * stats.mean_square
        anchors *= objective.movable & (self._l2 < anchors)
        stiffness = np.where(objective.movable, self._l2 + anchors, np.inf)
        stiffness[:-1][stats.counts == 0] = objective.least_l2_weight  # equal steps are quicker
        self._steps, self._held = 1 / stiffness, np.flatnonzero(anchors)
        self._shares_held = (anchors / stiffness)[self._held, None]
        self._records = records = np.zeros((stats.n_rows, 8))
        ends = np.column_stack([-rows.levels, 1 - rows.levels])
        ends[(ends != 0) & (self._softness > 0)] *= np.inf
        records[:, _LOWER : _UPPER + 1], records[:, _CORNER] = ends, rows.positions
        records[:, _REACH] = rows.shares * rows.design.squared_norms(self._steps) + 1e-300
        records[:, _SHARE] = rows.shares
        self._anchor, self._coef = start.coef[self._held], np.zeros(start.coef.shape)
        if is_dual:
            records[:, _DUAL] = only(start.rows).derivatives[:, 0]
            self._coef -= self._steps[:, None] * start.gradient
        self._coef[self._held] += self._shares_held * self._anchor
        self._margin = self.gap = self._gap_of_all = np.inf
        self.recall_rows()

    @staticmethod
    def supports(structure: Structure) -> bool:
        loss, is_ridge = structure.loss, structure.penalty.is_smooth
        has_ends = loss.has_corner or loss.conjugate_curvature > 0
        return structure.is_local and has_ends and is_ridge and structure.least_l2_weight > 0

    @property
    def coef(self) -> np.ndarray:
        coef = self._coef.copy()
        coef[self._held] = self._anchor
        return coef

    @property
    def duals(self) -> np.ndarray:
        return self._records[:, _DUAL].copy()

    @property
    def value(self) -> float:
        """About the minimum: the dual objective, if the anchors have come to rest."""
        duals, corners, shares = self._records[:, [_DUAL, _CORNER, _SHARE]].T
        of_loss = shares @ (duals * (corners + self._softness / 2 * duals))
        return -float(of_loss + self._l2 @ self.coef[:, 0] ** 2 / 2)

    @property
    def share_of_rows(self) -> float:
        """That the next epoch will visit."""
        return len(self._rows) / len(self._records)

    def recall_rows(self) -> None:
        self._rows = np.arange(len(self._records), dtype=np.int64)

    def epoch(self) -> None:
        """``gap`` is then roughly the duality gap of the rows that it visited."""
        rows, has_all = self._rows, self.share_of_rows == 1
        self._generator.shuffle(rows)
        given = self._design.matrix, rows, self._records, self._steps, self._coef, self._softness
        relaxation = 1.0 if self._softness else _RELAXATION
        n_kept, self.gap, worst = kernels.corner_steps(*given, relaxation, self._margin)
        self._rows, self._margin = rows[:n_kept], _MARGIN * worst
        # The coefficients that the same dual values give with the anchor moved up.
        reached = self._coef[self._held]
        self._coef[self._held] += self._shares_held * (reached - self._anchor)
        self._anchor, self._gap_of_all = reached, self.gap if has_all else self._gap_of_all
        if self.gap <= _SETTLED * self._gap_of_all or not n_kept:
            self.recall_rows()
