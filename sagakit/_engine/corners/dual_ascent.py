"""Dual coordinate ascent, for more columns than a matrix can hold."""

from collections.abc import Iterator

from ..._algorithms import costs
from ..._algorithms.corners.dual_coordinates import DualCoordinates
from ..._blocks import OneBlock
from ..._problem import Iterate
from ..._problem.structure import Structure
from ..monitor import Monitor
from ..plan import Stage
from .base import CornerMethod
from .proof import CornerProof

_LEAST_EPOCH = 0.02  # however few rows are left, or max_iter would stop bounding the time
_AIM = 0.5  # of the goal, and of the last aim after a proof has failed


class DualAscent(CornerMethod):
    """It gives way once it has spent the stage's cost."""

    title, name = "dual coordinate ascent with shrinking", "sdca"

    @staticmethod
    def supports(structure: Structure) -> bool:
        return structure.loss.has_corner and DualCoordinates.supports(structure)

    def _points(
        self, proof: CornerProof, start: Iterate, monitor: Monitor, stage: Stage
    ) -> Iterator[Iterate]:
        objective, last = proof.objective, self._last
        solver = DualCoordinates(objective, last or start, last is not None, self._settings.seed)
        end = monitor.epoch + stage.cost / costs.epoch(objective)
        aim, is_first = _AIM * monitor.tol * objective(start), True
        while True:
            share = max(solver.share_of_rows, _LEAST_EPOCH)
            is_over = monitor.epoch > end or not monitor.spend(share)
            if not is_over:
                monitor.n_gradients += round(share * objective.stats.n_rows)
                solver.epoch()
            if is_first and solver.gap <= 100 * aim:  # the objective has fallen since the start
                point = proof.point(solver.coef, OneBlock(solver.duals))
                aim, is_first = _AIM * proof.goal(point, monitor.tol), False
            if is_over or solver.gap <= aim:
                point = proof.point(solver.coef, OneBlock(solver.duals))
                yield proof.corrected(point, on_all_columns=False)
                if is_over:
                    return
                aim = _AIM * min(
                    proof.goal(point, monitor.tol), aim if solver.has_seen_all else 1e300
                )
                solver.recall_rows()
