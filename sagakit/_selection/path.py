"""Fits along a sequence of penalties, each starting where the last one ended."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.single_fit import SingleFitModel
from .._base.solving import Fitter, Outcome, multiples
from .._engine import Settings, Solution
from .._input.arrays import Floats
from .._input.task import Task, Workspace
from .._reporting.convergence import Shortfall
from .grid import unit_penalty_on
from .warm_starts import StartExtrapolator


class PathSegment(NamedTuple):
    """Successive fits. Each array has an entry for each: with several targets, the worst."""

    values: Floats
    coefs: NDArray[Any]  # (fits, outputs, the workspace's columns)
    intercepts: NDArray[Any]
    n_epochs: NDArray[Any]
    dual_gaps: Floats
    converged: NDArray[np.bool_]
    step_size: float
    method: str
    shortfalls: list[Shortfall]


def fit_path(
    model: SingleFitModel,
    workspace: Workspace,
    settings: Settings,
    values: Floats,
    is_cancelled: Callable[[], bool] | None = None,
) -> Iterator[PathSegment]:
    """The same optimizers serve all the way, so they keep their state from value to value."""
    task, fitter = workspace.task, Fitter(workspace, settings, keeps_state=True)
    units = cache(partial(unit_penalty_on, workspace, model))
    unit = units(False)
    extrapolator = StartExtrapolator(has_l1=model._l1_ratio() > 0)
    observer = None if is_cancelled is None else lambda *_: is_cancelled()
    strengths: list[float] = []
    for value in values.tolist():
        if is_cancelled is not None and is_cancelled():
            return
        model._set_strength(value)
        strengths += model._finite_strengths(task)
    # Under l2 alone, the targets' shared solve has the exact Hessian.
    is_followed = len(task.targets) == 1 and not (task.loss.is_quadratic and unit.is_smooth)
    ahead, done = np.array(strengths).reshape(len(values), -1), 0
    while done < len(values):
        found = fitter.optimizer(0).follow(unit, ahead[done:, 0].copy()) if is_followed else None
        if found is not None:
            segment = _of_minima(task, values[done : done + len(found.coef)], found)
        else:
            value = float(values[done])
            # A numeric step promises the published method, with no acceleration.
            start = extrapolator.start_for(value) if settings.is_automatic else None
            penalties = multiples(units, ahead[done].tolist())
            tries_exact = not is_followed or not ahead[done, 0]
            outcome = fitter.solve_on_columns(penalties, start, observer, tries_exact)
            extrapolator.record(value, (outcome.coef, outcome.intercept), outcome.converged)
            segment = _of_outcome(value, outcome)
        done += len(segment.values)
        yield segment


def _of_minima(task: Task, values: Floats, found: Solution) -> PathSegment:
    coefs, intercepts = found.coef.transpose(0, 2, 1), found.intercept
    if intercepts.shape[1] < len(task.default_intercept):  # some classes have no weight
        coefs = np.zeros((len(values), len(task.default_intercept), coefs.shape[2]), coefs.dtype)
        intercepts = np.tile(task.default_intercept.astype(intercepts.dtype), (len(values), 1))
        coefs[:, task.targets[0]] = found.coef.transpose(0, 2, 1)
        intercepts[:, task.targets[0]] = found.intercept
    summary = np.ceil(found.n_epochs).astype(int), found.dual_gap, np.ones(len(values), dtype=bool)
    return PathSegment(values, coefs, intercepts, *summary, 1.0, found.method, [])


def _of_outcome(value: float, outcome: Outcome) -> PathSegment:
    return PathSegment(
        np.array([value]),
        outcome.coef[None],
        outcome.intercept[None],
        np.array([outcome.n_epochs]),
        np.array([outcome.dual_gap]),
        np.array([outcome.converged]),
        min((solution.step_size for solution in outcome.solutions), default=0.0),
        outcome.method,
        outcome.shortfalls,
    )
