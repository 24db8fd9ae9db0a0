"""Dual coordinate ascent, where a matrix would be dear. It gives way at the stage's cost."""

from collections.abc import Generator, Iterator

import numpy as np

from ..._algorithms import costs
from ..._algorithms.corners.dual_coordinates import DualCoordinates
from ..._blocks import OneBlock
from ..._problem import Iterate, Objective
from ..._problem.structure import Structure
from ..certifier import Certifier
from ..monitor import Monitor
from ..plan import Method, Stage
from .base import CornerMethod
from .proof import CornerProof

_LEAST_EPOCH = 0.02  # however few rows are left, or max_iter would stop bounding the time
_MOST_OF_MAX_ITER = 0.7  # the next stage gets the rest
_BETWEEN_LOOKS = 0.12  # of its allowance, between looks at its rate
_AIM, _LOWER = 0.8, 0.4  # of the goal; and of the last aim, after a proof has failed
_NEAR = 1e-3  # of the null model's loss: from such a gap on, the dual objective tells the goal


class DualAscent(CornerMethod):
    title, name = "dual coordinate ascent with shrinking", "sdca"

    @staticmethod
    def supports(structure: Structure) -> bool:
        return structure.loss.has_corner and DualCoordinates.supports(structure)

    def _points(
        self, proof: CornerProof, start: Iterate, monitor: Monitor, stage: Stage
    ) -> Iterator[Iterate]:
        objective, last = proof.objective, self._last
        solver = DualCoordinates(objective, last or start, last is not None, self._settings.seed)
        for _ in _pauses(solver, objective, monitor, stage):
            point = proof.point(solver.coef, OneBlock(solver.duals))
            yield proof.corrected(point, on_all_columns=False)


class SmoothDualAscent(Method):
    """For the squared hinge, whose own derivatives give the proof."""

    title = DualAscent.title

    @staticmethod
    def supports(structure: Structure) -> bool:
        return not structure.loss.has_corner and DualCoordinates.supports(structure)

    def solve(
        self, objective: Objective, start: Iterate, monitor: Monitor, stage: Stage
    ) -> Iterate:
        certifier, best = Certifier(objective, monitor), start
        solver = DualCoordinates(objective, start, bool(start.coef[:-1].any()), self._settings.seed)
        monitor.begin(objective, start)
        for _ in _pauses(solver, objective, monitor, stage):
            certifier.certify(point := objective.problem.evaluate(solver.coef))
            best = point if objective.decrease(best, point).amount >= 0 else best
            monitor.method, monitor.step_size = DualAscent.name, 1.0
            monitor.record(objective(best), best.coef.copy)
            if monitor.status is not None:
                break
        return best


def _pauses(
    solver: DualCoordinates, objective: Objective, monitor: Monitor, stage: Stage
) -> Generator[None, None, None]:
    """Run epochs, and pause each time that a proof may succeed, and at the end."""
    allowed = min(stage.cost / costs.epoch(objective), _MOST_OF_MAX_ITER * monitor.max_iter)
    end, null, aim, goal = monitor.epoch + allowed, objective.null.point.loss, _AIM, None
    look, earlier, least = monitor.epoch + _BETWEEN_LOOKS * allowed, np.inf, np.inf
    while monitor.epoch < end and monitor.spend(share := max(solver.share_of_rows, _LEAST_EPOCH)):
        monitor.n_gradients += round(share * objective.stats.n_rows)
        solver.epoch()
        least = min(least, solver.gap)
        if monitor.epoch >= look:  # would twice the latest rate do in the time that is left?
            looks_left = (end - monitor.epoch) / (_BETWEEN_LOOKS * allowed)
            is_slow = least * (least / earlier) ** (2 * looks_left) > (goal or monitor.tol * null)
            if is_slow and stage.cost < np.inf:
                break
            look, earlier = look + _BETWEEN_LOOKS * allowed, max(least, 1e-300)
        if solver.gap <= aim * (goal or max(_NEAR, monitor.tol) * null):
            goal = abs(monitor.criterion.goal(value := solver.value, null - value))
            if solver.gap <= aim * goal:
                yield
                aim *= _LOWER
                solver.recall_rows()
    yield
