"""Proximal steps around a Schur complement."""

import numpy as np

from ..._matrix.schur import SchurSystem
from ..._problem import Objective
from ..._problem.curvature import Subproblem, subproblem_of

_DAMPING = 1e-12  # of the diagonal, whose rounding the complement inherits


class SchurSubproblem:
    """The eliminated columns are smooth, so the proximal step is that of the complement."""

    def __init__(self, objective: Objective, schur: SchurSystem) -> None:
        self._schur, self._l2 = schur, objective.l2_weights[:, None]
        lines, matrix = schur.lines, schur.complement.copy()
        matrix.flat[:: len(matrix) + 1] += _DAMPING * schur.diagonal[lines]
        self._inner: Subproblem = subproblem_of(objective.structure_on(lines[:-1]), matrix)

    def step(self, coef: np.ndarray, gradient: np.ndarray, length: float) -> None:
        schur, slope = self._schur, gradient + self._l2 * coef
        slope[schur.lines] = gradient[schur.lines]
        start, reduced = coef[schur.lines], schur.reduce(slope)
        target = start.copy()
        self._inner.step(target, reduced, length)
        coef += schur.extend(-length * slope, target - start)
        coef[schur.lines] = target
