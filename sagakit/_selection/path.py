"""Fits along a sequence of penalties, each starting where the last one ended."""

from collections.abc import Iterator

from .._base.single_fit import SingleFitModel
from .._base.solving import Observer, Outcome, solve
from .._driver import Settings
from .._input.arrays import Floats
from .._input.task import Workspace
from .warm_starts import Forecaster


def fit_path(
    model: SingleFitModel,
    workspace: Workspace,
    settings: Settings,
    values: Floats,
    observer: Observer | None = None,
) -> Iterator[Outcome]:
    """Leave ``model`` fitted at each of the values in turn.

    The same optimizers serve all the way, so they keep their state from one value to the next.
    """
    task, optimizers = workspace.task, list(workspace.optimizers(settings))
    l1_ratio = model._l1_ratio()
    forecaster = Forecaster(has_l1=l1_ratio > 0)
    for value in values.tolist():
        setattr(model, model._strength_name, value)
        # A numeric step promises the published method, with no acceleration.
        start = forecaster.start_for(value) if settings.is_automatic else None
        outcome = solve(task, optimizers, model._penalties(task, l1_ratio), start, observer)
        forecaster.record(value, (outcome.coef, outcome.intercept), outcome.converged)
        model._store(task, outcome)
        yield outcome
