"""Validated training data, and the solves that turn it into coefficients."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._driver import Optimizer, Progress, Settings, Solution, Status
from .._problem import Design, Loss, Penalty, Problem
from ._convergence import Shortfall, find_shortfall
from ._diagnosis import refuse_non_finite
from ._validation import Floats

# Coefficients (n_outputs, n_features) and intercepts (n_outputs,).
Parameters = tuple[NDArray[Any], NDArray[Any]]
# Sees each epoch, with a way to get the whole model at that moment. True stops the solve.
Observer = Callable[[Progress, Callable[[], Parameters]], bool]


@dataclass(frozen=True)
class Target:
    """The y of one solve, and the rows of the coefficient matrix that its solution fills."""

    y: Floats
    outputs: slice | NDArray[np.intp]


@dataclass(frozen=True)
class Outcome:
    """The model that the solves of a task add up to, and how they ended."""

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


@dataclass(frozen=True)
class Task:
    """All that a fit needs from the data: one solve for each target, on one X.

    An output that no target fills keeps zero coefficients and its entry in ``default_intercept``.
    """

    X: Any
    targets: Sequence[Target]
    weights: Floats | None
    total_weight: float
    loss: Loss
    fit_intercept: bool
    default_intercept: Floats
    y_ndim: int = 1

    def prepare(self, n_threads: int) -> "Workspace":
        """Hand the data to the numerical core. No estimator does so anywhere else."""
        return Workspace(self, n_threads)

    def solve(
        self,
        optimizers: Iterable[Optimizer],
        penalties: Sequence[Penalty],
        start: Parameters | None = None,
        observer: Observer | None = None,
    ) -> Outcome:
        """Run each target's optimizer, from ``start`` or else from where it last ended."""
        model = (
            np.zeros((len(self.default_intercept), self.X.shape[1]), self.X.dtype),
            self.default_intercept.astype(self.X.dtype),
        )
        solutions, shortfalls = [], []
        for target, optimizer, penalty in zip(self.targets, optimizers, penalties, strict=True):
            solution = optimizer.solve(
                penalty,
                start=None if start is None else _part_of(start, target),
                on_epoch=None if observer is None else partial(_show, observer, model, target),
            )
            _fill(model, target, solution.coef, solution.intercept)
            solutions.append(solution)
            if shortfall := find_shortfall(solution, optimizer):
                shortfalls.append(shortfall)
        return Outcome(*model, solutions, shortfalls)


class Workspace:
    """The core's view of a task. X is read and checked once, for all targets and penalties."""

    def __init__(self, task: Task, n_threads: int) -> None:
        self.task = task
        try:
            self._design = Design(
                task.X, task.weights, fit_intercept=task.fit_intercept, n_threads=n_threads
            )
        except ValueError as error:
            if str(error).startswith("Input X contains"):  # say where, and what to do
                refuse_non_finite(task.X)
            raise

    def problem(self, target: Target) -> Problem:
        return Problem(self._design, target.y, self.task.loss)

    def optimizers(self, settings: Settings) -> Iterator[Optimizer]:
        """A fresh one for each target, made on demand so that a fit holds one state at a time."""
        return (Optimizer(self.problem(target), settings) for target in self.task.targets)


def _part_of(model: Parameters, target: Target) -> Parameters:
    coef, intercept = model
    return coef[target.outputs].T.copy(), intercept[target.outputs].copy()


def _fill(model: Parameters, target: Target, coef: NDArray[Any], intercept: NDArray[Any]) -> None:
    model[0][target.outputs] = coef.T
    model[1][target.outputs] = intercept


def _show(observer: Observer, model: Parameters, target: Target, progress: Progress) -> bool:
    def current_model() -> Parameters:
        snapshot = model[0].copy(), model[1].copy()
        _fill(snapshot, target, *progress.parameters())
        return snapshot

    return observer(progress, current_model)
