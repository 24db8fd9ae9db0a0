"""What the methods for a loss with a corner do before and after their own iterations."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from ..._algorithms import Status
from ..._problem import Iterate, Objective
from ..monitor import Monitor
from ..plan import Method, Stage
from .proof import CornerProof


class CornerMethod(Method):
    name: ClassVar[str]
    _last: Iterate | None = None  # of the last solve, with its dual point

    def solve(
        self, objective: Objective, start: Iterate, monitor: Monitor, stage: Stage
    ) -> Iterate:
        proof, best, gap = CornerProof(objective, monitor), start, 0.0
        monitor.begin(objective, start)
        may_be_empty = not (objective.penalty.is_smooth and objective.movable[:-1].any())
        if not start.coef[:-1].any() and (may_be_empty or objective.is_exact_fit(start)):
            proof.certify(best := proof.null)
        if monitor.status is None and monitor.may_spend(1):
            for point in self._points(proof, best, monitor, stage):
                self._last, monitor.method, monitor.step_size = point, self.name, 1.0
                gap = proof.certify(point)
                if monitor.status is Status.CONVERGED or objective(point) < objective(best):
                    best = point
                monitor.record(objective(best), best.coef.copy)
                if monitor.status is not None:
                    break
        if not monitor.may_spend(1):
            monitor.end(Status.OUT_OF_EPOCHS)
        is_tied = gap <= proof.negligible and monitor.status is Status.CONVERGED
        if is_tied and not objective.decrease_from_null(best) > gap:
            best = proof.null  # as good, and with no rounding in the coefficients
            monitor.record(objective(best), best.coef.copy)
        return best

    @abstractmethod
    def _points(
        self, proof: CornerProof, start: Iterate, monitor: Monitor, stage: Stage
    ) -> Iterator[Iterate]:
        """Those that are worth a proof, each with a balanced dual point. It books its epochs."""
