"""The squared loss under groups on wide data, where sweeps cost less than a matrix's factors."""

import numpy as np

from .._blocks import only
from .._problem import Iterate, Objective
from .._problem.criterion import Criterion
from .._problem.duality import duality_gap
from .._problem.structure import Structure
from . import costs
from .chord import Chord
from .hessians.block_coordinate import BlockCoordinateHessian, BlockCopy
from .path_solver import ROUGH_TOL, PathSolver, Watcher
from .solution import Solution

# Of its first sweep's error, a descent leaves the square of what the gap still has to fall by,
# times the first number; and between the other two.
_MARGIN, _LEAST_SHARE, _MOST_SHARE = 0.1, 1e-10, 1e-2
_FIRST_GAP = 1e-2  # of the objective: about that of a start along a path
_MOST_DESCENTS = 20


class BlockPath(PathSolver):
    name = "newton_cd"
    largest_side = np.inf

    @staticmethod
    def supports(structure: Structure) -> bool:
        return structure.loss.is_quadratic and BlockCoordinateHessian.supports(structure)

    def move_to(
        self, objective: Objective, start: Iterate | np.ndarray, n_kept: int, is_whole: bool
    ) -> None:
        design, self._unit, self._chord = only(objective.designs), objective, Chord()
        self.coef = start.coef.copy() if isinstance(start, Iterate) else start
        self._copy = BlockCopy(objective, design.row_shares())

    def follow(self, strengths: np.ndarray, is_rough: bool, watch: Watcher | None) -> Solution:
        unit, coefs, proofs = self._unit, [], []
        criterion = Criterion(max(self._settings.tol, is_rough * ROUGH_TOL))
        self._duals: list[np.ndarray] = []
        for strength in strengths.tolist():
            objective = Objective(unit.problem, unit.penalty.times(strength), unit.null)
            self._chord.extrapolate(unit.penalty, self.coef, strength)
            if (proof := self._solve(objective, criterion, is_rough, watch)) is None:
                break
            coefs.append(self.coef.copy())
            proofs.append(proof)
        values, gaps, epochs = np.reshape(proofs, (-1, 3)).T
        return Solution(np.array(coefs), values, gaps, epochs, self.name)

    def duals(self, segment: Solution) -> np.ndarray:
        return np.hstack(self._duals)

    def _solve(
        self, objective: Objective, criterion: Criterion, is_rough: bool, watch: Watcher | None
    ) -> tuple[float, float, int] | None:
        """The objective, the relative gap and the descents taken; None if a matrix is quicker."""
        point, needed = objective.problem.evaluate(self.coef), criterion.tol / _FIRST_GAP
        passes_left = costs.passes_for_group_factors(objective.stats)
        for count in range(1, min(self._settings.max_iter, _MOST_DESCENTS) + 1):
            share = min(max(_MARGIN * needed**2, _LEAST_SHARE), _MOST_SHARE)
            self.coef, n_passes = self._copy.minimise(objective, point, share, passes_left)
            point = objective.problem.evaluate(self.coef.copy())
            passes_left -= n_passes
            value = objective(point)
            may_go_on = watch is None or watch(value, point.coef)
            found = None if is_rough else duality_gap(objective, point, None)
            gap, is_met = criterion.judge(objective, point, found)[:2] if found else (np.inf, True)
            if is_met:
                self._duals.append(only(point.rows).derivatives)
                return value, gap / value, count
            if passes_left < 1 or not (may_go_on and gap < value):
                break
            needed = criterion.goal_at(objective, point) / gap
        return None
