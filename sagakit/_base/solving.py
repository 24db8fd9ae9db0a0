"""The solves of a task, one for each target, added up to one model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._driver import Optimizer, Progress, Solution, Status
from .._input.task import Outputs, Task
from .._problem import Penalty
from .._reporting.convergence import Shortfall, find_shortfall

# Coefficients (n_outputs, n_features) and intercepts (n_outputs,).
Parameters = tuple[NDArray[Any], NDArray[Any]]
# Sees each epoch, with a way to get the whole model at that moment. True stops the solve.
Observer = Callable[[Progress, Callable[[], Parameters]], bool]


@dataclass(frozen=True)
class Outcome:
    """The model, and how its solves ended."""

    coef: NDArray[Any]
    intercept: NDArray[Any]
    solutions: list[Solution]
    shortfalls: list[Shortfall]

    @property
    def converged(self) -> bool:
        return all(solution.status is Status.CONVERGED for solution in self.solutions)

    @property
    def n_epochs(self) -> int:
        return max((solution.n_epochs for solution in self.solutions), default=0)

    @property
    def dual_gap(self) -> float:
        return max((solution.dual_gap for solution in self.solutions), default=0.0)


def solve(
    task: Task,
    optimizers: Iterable[Optimizer],
    penalties: Sequence[Penalty],
    start: Parameters | None = None,
    observer: Observer | None = None,
) -> Outcome:
    """Run each target's optimizer, from ``start`` or else from where it last ended."""
    dtype = task.data.dtype
    # In this order, a product with sparse rows needs no copy of the coefficients.
    coef = np.zeros((len(task.default_intercept), task.data.n_features), dtype, order="F")
    model = coef, task.default_intercept.astype(dtype)
    solutions, shortfalls = [], []
    for outputs, optimizer, penalty in zip(task.targets, optimizers, penalties, strict=True):
        solution = optimizer.solve(
            penalty,
            start=None if start is None else (start[0][outputs].T, start[1][outputs]),
            on_epoch=None if observer is None else partial(_show, observer, model, outputs),
        )
        model = _filled(model, outputs, solution.coef, solution.intercept)
        solutions.append(solution)
        if shortfall := find_shortfall(solution, optimizer):
            shortfalls.append(shortfall)
    return Outcome(*model, solutions, shortfalls)


def _filled(
    model: Parameters, outputs: Outputs, coef: NDArray[Any], intercept: NDArray[Any]
) -> Parameters:
    model = model[0], model[1].astype(np.result_type(model[1], intercept), copy=False)
    model[0][outputs], model[1][outputs] = coef.T, intercept
    return model


def _show(observer: Observer, model: Parameters, outputs: Outputs, progress: Progress) -> bool:
    def current_model() -> Parameters:
        return _filled((model[0].copy(), model[1].copy()), outputs, *progress.parameters())

    return observer(progress, current_model)
