"""The range of penalties over which a model goes from empty to nearly unpenalised."""

import numpy as np

from .._driver import Optimizer
from .._problem import LogisticLoss, PoissonLoss, SoftmaxLoss
from . import _parameters as checks
from ._single_fit import SingleFitModel
from ._task import Target, Task
from ._validation import Floats

_RANGE_WITH_L1 = 1e-3
# An l2 penalty shrinks gradually, so the same change in the model takes a wider range.
_RANGE_OF_L2 = 1e-6
# At this multiple of the loss's curvature, an l2 penalty leaves about 1 % of a coefficient.
_DOMINANT_L2 = 100.0


def automatic_grid(
    model: SingleFitModel, task: Task, optimizers: list[Optimizer], count: int, eps: float | None
) -> Floats:
    """``count`` values of the model's alpha or C, from the strongest penalty to the weakest."""
    l1_ratio = model._l1_ratio()
    factors = checks.check_penalty_factor(model.penalty_factor, task.X.shape[1])
    factors = np.ones(task.X.shape[1]) if factors is None else factors
    strongest = 0.0
    for target, optimizer in zip(task.targets, optimizers, strict=True):
        pull = -optimizer.problem.null_gradient()
        pull = np.maximum(pull, 0.0) if model.positive else pull
        pull = np.divide(pull.T, factors, out=np.zeros(pull.T.shape), where=factors > 0)
        if l1_ratio > 0:
            strongest = max(strongest, np.abs(pull).max() / l1_ratio)
        else:
            curvatures = [_curvature(task, target, row, factors) for row in pull]
            strongest = max(strongest, _DOMINANT_L2 * max(curvatures))
    if strongest == 0:  # nothing pulls a coefficient from zero, so any grid gives the same fits
        strongest = 1.0
    if eps is None:
        eps = _RANGE_WITH_L1 if l1_ratio > 0 else _RANGE_OF_L2
    return model._parameter_for(np.geomspace(strongest, strongest * eps, count), task)


def _curvature(task: Task, target: Target, direction: Floats, factors: Floats) -> float:
    """The curvature of the mean loss at zero along a direction, over that of the unit penalty."""
    moves = direction != 0
    if not moves.any():
        return 0.0
    direction = direction / np.abs(direction).max()
    change = (task.X @ direction.astype(task.X.dtype)).astype(np.float64)
    if task.fit_intercept:
        change -= np.average(change, weights=task.weights)
    of_loss = 1.0
    if isinstance(task.loss, LogisticLoss | SoftmaxLoss):
        of_loss = 0.25
    elif isinstance(task.loss, PoissonLoss):
        of_loss = float(np.average(target.y, weights=task.weights))
    of_penalty = factors[moves] @ direction[moves] ** 2
    return float(of_loss * np.average(change**2, weights=task.weights) / of_penalty)
