"""Dual coordinate ascent with shrinking (Hsieh and others 2008), under a quadratic penalty.

Rows whose dual values rest at an end are left out, until the others have settled. A column with
too weak a penalty, such as the intercept, is held near an anchor that follows it after each epoch.
"""

import numpy as np

from ..._blocks import only
from ..._kernels import kernels
from ..._problem import Iterate, Objective
from ..._problem.corners import Corners
from ..._problem.structure import Structure

_DUAL, _LOWER, _UPPER, _CORNER, _REACH, _SHARE = range(6)  # of a row's record, which has eight
ANCHOR, RELAXATION, MARGIN, RECHECK = 1e-3, 1.0, 1.0, 0.01


class DualCoordinates:
    def __init__(self, objective: Objective, start: Iterate, is_dual: bool, seed: int) -> None:
        """If ``is_dual``, the derivatives of the start are a dual point to go on from."""
        rows, loss = Corners.of(only(objective.problem.blocks)), objective.loss
        self._design, self._softness = rows.design, loss.conjugate_curvature
        self._generator, n = kernels.Generator(seed), len(rows.shares)
        anchors = max(ANCHOR, 1 / n) * objective.null_curvature * objective.stats.mean_square
        anchors *= objective.l2_weights < anchors
        stiffness = np.where(objective.movable, objective.l2_weights + anchors, 1)
        self._steps = objective.movable / stiffness
        if len(self._steps) > 1 and objective.least_l2_weight == stiffness[:-1].max(
            initial=0, where=objective.movable[:-1]
        ):
            self._steps[:-1][objective.stats.counts == 0] = 1 / objective.least_l2_weight
        self._held = np.flatnonzero(anchors * objective.movable)
        self._shares_held = (anchors / stiffness)[self._held, None]
        self._records = records = np.zeros((n, 8))
        records[:, _LOWER], records[:, _UPPER] = -rows.levels, 1 - rows.levels
        if self._softness:
            ends = records[:, _LOWER : _UPPER + 1]
            ends[ends != 0] *= np.inf
        records[:, _CORNER], records[:, _SHARE] = rows.positions, rows.shares
        records[:, _REACH] = np.maximum(
            rows.shares * rows.design.squared_norms(self._steps), 1e-300
        )
        self._anchor = start.coef[self._held]
        self._coef = np.zeros(start.coef.shape)
        if is_dual:
            records[:, _DUAL] = only(start.rows).derivatives[:, 0]
            self._coef -= self._steps[:, None] * start.gradient
        self._coef[self._held] += self._shares_held * self._anchor
        self._rows, self._margin = np.arange(n, dtype=np.int64), np.inf
        self.gap, self._gap_of_all, self.has_seen_all = np.inf, np.inf, False

    @staticmethod
    def supports(structure: Structure) -> bool:
        is_ridge = structure.penalty.is_smooth and structure.least_l2_weight > 0
        return structure.is_local and is_ridge

    @property
    def coef(self) -> np.ndarray:
        coef = self._coef.copy()
        coef[self._held] = self._anchor
        return coef

    @property
    def duals(self) -> np.ndarray:
        return self._records[:, _DUAL].copy()

    @property
    def share_of_rows(self) -> float:
        """That the next epoch will visit."""
        return len(self._rows) / len(self._records)

    def recall_rows(self) -> None:
        self._rows = np.arange(len(self._records), dtype=np.int64)

    def epoch(self) -> None:
        """``gap`` is then roughly the duality gap of the rows that it visited."""
        rows, self.has_seen_all = self._rows, self.share_of_rows == 1
        self._generator.shuffle(rows)
        given = self._design.matrix, rows, self._records, self._steps, self._coef, self._softness
        n_kept, self.gap, worst = kernels.corner_steps(*given, RELAXATION, self._margin)
        self._rows, self._margin = rows[:n_kept], MARGIN * worst
        # The coefficients that the same dual values give with the anchor moved up.
        reached = self._coef[self._held]
        self._coef[self._held] += self._shares_held * (reached - self._anchor)
        self._anchor = reached
        if self.has_seen_all:
            self._gap_of_all = self.gap
        if self.gap <= RECHECK * self._gap_of_all or not n_kept:
            self.recall_rows()
