"""Which of a plan's algorithms is due, from the work that the outer loop has done."""

from .._algorithms import Algorithm, Options, Settings, costs
from .._problem import Iterate, Objective
from .plan import Stage

_TREND = 3  # iterations, whose decrease is set beside that of as many before


class Schedule:
    """``n_epochs`` is the work so far, against which a dearer algorithm is weighed."""

    _running: tuple[Stage, Algorithm] | None = None

    def __init__(self, settings: Settings, is_local: bool) -> None:
        self._settings, self._options, self.n_epochs = settings, Options(settings, is_local), 0

    def release(self) -> None:
        """Let go of an algorithm that is tied to its columns, or was only the first choice."""
        if self._running is None:
            return
        stage, algorithm = self._running
        if not (algorithm.suits_any_columns and (stage.delay > 0 or stage.slowness)):
            self._running = None

    def restart(self, objective: Objective, n_epochs: int) -> None:
        """On a working set, which gets a plan of its own. A running algorithm may go on."""
        plan = self._settings.planner(objective, self._settings, 0)
        self._stages = [stage for stage in plan if issubclass(stage.method, Algorithm)]
        self._objective, self._epoch, self.n_epochs = objective, costs.epoch(objective), n_epochs
        self.decreases: list[float] = []  # of each iteration; 0 if it was undone
        if self._running is not None:
            self._running[1].objective = objective

    def algorithm_at(self, point: Iterate) -> Algorithm:
        """The last that is due, unless a later one is running."""
        slowness, recent = 0.0, self.decreases[-2 * _TREND :]
        if len(recent) == 2 * _TREND:
            earlier, later = sum(recent[:_TREND]), sum(recent[_TREND:])
            slowness = later / earlier if earlier > later else 1.0
        for stage in reversed(self._stages):
            if self._running is not None and _are_alike(self._running[0], stage):
                return self._running[1]
            if stage.delay <= self.n_epochs * self._epoch and stage.slowness <= slowness:
                hessian = [stage.part] if stage.part else []
                self._running = stage, stage.method(self._objective, point, self._options, *hessian)
                return self._running[1]
        raise NotImplementedError("No algorithm supports this loss, penalty and size together.")


def _are_alike(stage: Stage, other: Stage) -> bool:
    """In the plans of two working sets. An algorithm may come early, and again for slow fits."""
    return stage[:2] == other[:2] and stage.slowness == other.slowness
