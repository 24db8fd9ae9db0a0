"""The range of penalties over which a model goes from empty to nearly unpenalised."""

from numbers import Integral
from typing import Any

import numpy as np

from .._base.single_fit import SingleFitModel
from .._blocks import only
from .._engine import Optimizer, Settings
from .._input import parameters as checks
from .._input.arrays import Floats
from .._input.task import Workspace
from .._problem import Penalty, Problem
from .._problem.block import Block
from .._problem.losses.risk_sets import EVENT
from ..solvers import SAGA

# The usual range of an l1 path, at whose end the penalty hardly matters.
_RANGE_WITH_L1 = 1e-3
# With more columns than events, a partial likelihood is all but perfect by then.
_RANGE_WITH_FEW_EVENTS = 1e-2
# An l2 penalty shrinks gradually, so the same change in the model takes a wider range.
_RANGE_OF_L2 = 1e-6
# At this multiple of the loss's curvature, an l2 penalty leaves about 1 % of a coefficient.
_DOMINANT_L2 = 100.0
_GRADIENT_TOL = 1e-12  # a gradient's error is the square root of the objective's
# The free coefficients are known to so many digits, and the others must still be exactly zero.
_SLACK_BESIDE_FREE = 1e-7


def choose_values(
    model: SingleFitModel,
    workspace: Workspace,
    settings: Settings,
    name: str,
    values: Any,
    eps: Any,
) -> Floats:
    """The model's alpha or C along a path, from the strongest penalty to the weakest.

    ``values`` is a count or a sequence, and the user knows it as ``name``.
    """
    if isinstance(eps, str) and eps == "auto":
        eps = None
    else:
        eps = checks.check_fraction("eps", checks.check_positive("eps", eps))
    if isinstance(values, Integral):
        count = checks.check_count(name, values, minimum=1)
        return _automatic_grid(model, workspace, settings, count, eps)
    expected = "a count, or a sequence of finite numbers >= 0"
    rising = np.sort(checks.check_vector(name, values, expected))
    if model._strength_name == "C":
        return rising
    if rising[-1] == np.inf:
        checks.refuse(name, values, expected)
    return rising[::-1].copy()


def unit_penalty_on(
    workspace: Workspace, model: SingleFitModel, is_unused: bool = False
) -> Penalty:
    """The model's penalty at a strength of one, on the columns that the problems have."""
    return workspace.on_columns(model._unit_penalty(workspace, model._l1_ratio(), is_unused))


def _automatic_grid(
    model: SingleFitModel, workspace: Workspace, settings: Settings, count: int, eps: float | None
) -> Floats:
    task, l1_ratio = workspace.task, model._l1_ratio()
    unit, strongest = unit_penalty_on(workspace, model), 0.0
    weights = (unit.l1_weights if l1_ratio > 0 else unit.l2_weights)(workspace.columns.count)[:-1]
    inverses = np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)
    has_free = unit.left_out is not None and bool(((weights == 0) & ~unit.left_out).any())
    for target in range(len(task.targets)):
        problem = workspace.problem(target)
        gradient = (
            _gradient_beside_free(problem, unit, settings) if has_free else problem.null_gradient()
        )
        if l1_ratio > 0:
            ratios = np.divide(
                unit.dual_correlations(gradient), weights, out=0 * inverses, where=weights > 0
            )
            strongest = max(strongest, ratios.max() * (1 + has_free * _SLACK_BESIDE_FREE))
            continue
        directions = -gradient.T * inverses
        if (box := unit.sides(len(weights))) is not None:
            directions *= np.where(directions > 0, box[1, :-1], box[0, :-1]) != 0
        curvatures = [_curvature(problem, row, weights) for row in directions]
        strongest = max(strongest, _DOMINANT_L2 * max(curvatures))
    if strongest == 0:  # nothing moves a coefficient from zero, so any grid gives the same fits
        strongest = 1.0
    if eps is None:
        eps = _RANGE_WITH_L1 if l1_ratio > 0 else _RANGE_OF_L2
        if l1_ratio > 0 and not task.loss.is_row_separable:
            n_events = np.count_nonzero(only(task.data.parts).y[:, EVENT])
            eps = _RANGE_WITH_FEW_EVENTS if n_events < len(weights) else eps
    return model._parameter_for(np.geomspace(strongest, strongest * eps, count), task)


def _gradient_beside_free(problem: Problem, unit: Penalty, settings: Settings) -> Floats:
    """The gradient of the mean loss at the best model that uses no penalised feature."""
    accurate = Settings(
        SAGA(), settings.planner, tol=_GRADIENT_TOL, seed=settings.seed, may_choose=True
    )
    optimizer = Optimizer(problem, accurate)
    optimizer.solve(unit.on_free_columns())
    return optimizer.last_point().gradient[:-1]


def _curvature(problem: Problem, direction: Floats, factors: Floats) -> float:
    """The curvature of the mean loss at zero along a direction, over that of the unit penalty."""
    moves = direction != 0
    if not moves.any():
        return 0.0
    direction = direction / np.abs(direction).max()
    centred = problem.centred()
    shift = -direction @ centred.stats.mean[:-1]  # the intercept takes the mean out
    (square,) = centred.blocks.mean(_mean_square, np.append(direction, shift)[:, None])
    if (of_loss := problem.loss.nominal_curvature) is None:
        (of_loss,) = problem.blocks.mean(Block.curvature_at_constant, problem.best_constant[0])
    return float(of_loss * square / (factors[moves] @ direction[moves] ** 2))


def _mean_square(block: Block, coef: Floats) -> tuple[float]:
    return (block.design.average(block.matvec(coef)[:, 0] ** 2),)
