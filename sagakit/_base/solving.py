"""The solves of a task, one for each target, added up to one model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine import Optimizer, Progress, Settings, SharedTargets, Solution, Status
from .._engine.monitor import as_history
from .._engine.shared_targets import Result
from .._input.task import Outputs, Workspace
from .._problem import Penalty
from .._reporting.convergence import Shortfall, find_shortfall

# Coefficients (n_outputs, n_features) and intercepts (n_outputs,).
Parameters = tuple[NDArray[Any], NDArray[Any]]
# Sees each epoch, with a way to get the whole model at that moment. True stops the solve.
Observer = Callable[[Progress, Callable[[], Parameters]], bool]


@dataclass
class Outcome:
    """The model, and how its solves ended. The ``solutions`` have the workspace's columns."""

    coef: NDArray[Any]
    intercept: NDArray[Any]
    solutions: list[Solution]
    shortfalls: list[Shortfall]

    @classmethod
    def joined(cls, each: Sequence["Outcome"]) -> "Outcome":
        """Of models with one output each. One that needed no solve gets an empty one."""
        idle = Solution(np.zeros((1, 1)), 0.0, 0.0, 0, "none", 0.0, history=as_history([[0] * 5]))
        coef = np.asfortranarray(np.vstack([own.coef for own in each]))
        solutions = [(own.solutions or [idle])[0] for own in each]
        shortfalls = [shortfall for own in each for shortfall in own.shortfalls]
        return cls(coef, np.concatenate([own.intercept for own in each]), solutions, shortfalls)

    @property
    def converged(self) -> bool:
        return all(solution.status is Status.CONVERGED for solution in self.solutions)

    @property
    def n_epochs(self) -> int:
        return max((solution.n_epochs for solution in self.solutions), default=0)

    @property
    def method(self) -> str:
        """The one that most solves ended with."""
        names = [solution.method for solution in self.solutions] or ["none"]
        return names[0] if len(names) == 1 else max(dict.fromkeys(names), key=names.count)

    @property
    def dual_gap(self) -> float:
        return max((solution.dual_gap for solution in self.solutions), default=0.0)


def multiples(unit: Callable[[bool], Penalty], strengths: Sequence[float]) -> list[Penalty]:
    """One for each target. Targets of one strength share the object.

    ``unit`` is told whether the strength is zero, since factors then need reference levels.
    """
    units = {is_zero: unit(is_zero) for is_zero in {strength == 0 for strength in strengths}}
    distinct = {strength: units[strength == 0].times(strength) for strength in set(strengths)}
    return [distinct[strength] for strength in strengths]


class Fitter:
    """Solves a task under one penalty after another.

    Unless it ``keeps_state`` for the next, it holds one target's optimizer at a time.
    """

    def __init__(self, workspace: Workspace, settings: Settings, keeps_state: bool = False) -> None:
        self._workspace, self._settings, self._keeps_state = workspace, settings, keeps_state
        self._shared: SharedTargets | None = None
        self._optimizers: dict[int, Optimizer] = {}

    def optimizer(self, target: int) -> Optimizer:
        found = self._optimizers.get(target)
        found = found or Optimizer(self._workspace.problem(target), self._settings)
        if self._keeps_state:
            self._optimizers[target] = found
        return found

    def solve(
        self,
        penalties: Sequence[Penalty],
        start: Parameters | None = None,
        observer: Observer | None = None,
    ) -> Outcome:
        """Each target starts from ``start``, or else from where it last ended."""
        workspace, columns = self._workspace, self._workspace.columns

        if columns.positions is None:
            outcome = self.solve_on_columns(penalties, start, observer)
        else:

            def observe(progress: Progress, current_model: Callable[[], Parameters]) -> bool:
                def whole_model() -> Parameters:
                    coef, intercept = current_model()
                    return workspace.put_back(coef), intercept

                return bool(observer and observer(progress, whole_model))

            narrow = {penalty: workspace.on_columns(penalty) for penalty in set(penalties)}
            start = start and (columns.take(start[0]), start[1])
            outcome = self.solve_on_columns(
                [narrow[penalty] for penalty in penalties], start, observer and observe
            )
            outcome = replace(outcome, coef=workspace.put_back(outcome.coef))
        for penalty, found in zip(penalties, outcome.solutions, strict=True):
            if penalty.constant:
                found.history["objective"] += penalty.constant * len(found.intercept)
        return outcome

    def solve_on_columns(
        self,
        penalties: Sequence[Penalty],
        start: Parameters | None,
        observer: Observer | None,
        tries_exact: bool = True,
    ) -> Outcome:
        """The same, with penalties and models for the workspace's columns alone."""
        task, columns = self._workspace.task, self._workspace.columns
        dtype = task.data.dtype
        # In this order, a product with sparse rows needs no copy of the coefficients.
        coef = np.zeros((len(task.default_intercept), columns.count), dtype, order="F")
        model = coef, task.default_intercept.astype(dtype)
        solutions, shortfalls = [], []
        # Iterations on a block of targets start afresh, and show no progress.
        may_iterate = start is None and observer is None and not self._keeps_state
        shared = self._solve_together(penalties, may_iterate) or [None] * len(penalties)
        for target, (outputs, found) in enumerate(zip(task.targets, shared, strict=True)):
            show = None if observer is None else partial(_show, observer, model, outputs)
            if not isinstance(found, Solution):
                if found is None and start is not None:
                    found = np.vstack([start[0][outputs].T, start[1][outputs]])
                optimizer = self.optimizer(target)
                found = optimizer.solve(penalties[target], found, show, tries_exact)
                if shortfall := find_shortfall(found, optimizer):
                    shortfalls.append(
                        replace(shortfall, columns=columns.numbers(shortfall.columns))
                    )
            elif show is not None:
                show(_last_progress(found))
            model = _filled(model, outputs, found.parameters)
            solutions.append(found)
        return Outcome(*model, solutions, shortfalls)

    def _solve_together(self, penalties: Sequence[Penalty], may_iterate: bool) -> list[Result]:
        if self._shared is None and penalties and self._settings.allows_any_method:
            data = self._workspace.least_squares_data()
            loss, gram = self._workspace.task.loss, self._workspace.row_gram
            self._shared = data and SharedTargets(*data, loss, self._settings, gram)
        return self._shared.solve(penalties, may_iterate) if self._shared else []


def _last_progress(solution: Solution) -> Progress:
    value, gap = solution.history["objective"][-1], solution.dual_gap
    return Progress(solution.n_epochs, value, gap, lambda: solution.parameters)


def _filled(model: Parameters, outputs: Outputs, parameters: NDArray[Any]) -> Parameters:
    model = model[0], model[1].astype(np.result_type(model[1], parameters), copy=False)
    model[0][outputs], model[1][outputs] = parameters[:-1].T, parameters[-1]
    return model


def _show(observer: Observer, model: Parameters, outputs: Outputs, progress: Progress) -> bool:
    def current_model() -> Parameters:
        return _filled((model[0].copy(), model[1].copy()), outputs, progress.parameters())

    return observer(progress, current_model)
