"""One batch: the new model, and the summary that then includes its rows.

The summary is the second-order expansion of each batch's loss, at the model that followed it. That
is the Laplace approximation, as in the extended Kalman filter, and exact for the squared loss.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._algorithms import Solution, Status
from .._blocks import OneBlock, only
from .._engine.monitor import as_history
from .._input.task import Workspace
from .._problem import Penalty
from .._problem.block import Block
from .._problem.rounding import OF_A_VALUE, of_a_sum
from .._problem.structure import Structure
from .._runtime.blas import one_blas_thread
from .curvature import Curvature, Matrix
from .newton import Quadratic, minimise
from .past import Past

# A batch of one class has no optimum, so a share of one row holds the model where it was.
_HOLD = 1e-2

# Each target's penalty, given the total weight, the columns' spreads and which have any entry.
Penalties = Callable[[float, np.ndarray, np.ndarray], list[Penalty]]


def update(
    workspace: Workspace,
    past: Past | None,
    starts: list[np.ndarray] | None,
    weight_of_fit: float,
    penalties: Penalties,
    tol: float,
) -> tuple[Past, list[Solution]]:
    """``starts`` has each target's parameters so far, if there are any."""
    task, (given, centred) = workspace.task, workspace.table[:2]
    shape, targets = (given.n_columns + 1, task.loss.n_outputs), range(len(task.targets))
    origin = np.zeros(given.n_columns) if centred.centre is None else centred.centre
    origin = origin if past is None else past.origin
    blocks = [only(workspace.blocks(t)).centred(origin if origin.any() else None) for t in targets]
    for block in blocks:
        task.loss.check_batch(float(block.y.min()), float(block.y.max()))
    anchor = np.zeros((len(origin), 1)) if task.bounds is None else task.bounds.anchor[:, None]
    if starts is None:
        coefs = [_first_model(block, shape) for block in blocks]
    else:
        coefs = [
            np.vstack([own[:-1] - anchor, own[-1] + origin @ (own[:-1] - anchor)]) for own in starts
        ]
    if past is None:
        nothing = [np.zeros(shape) for _ in targets]
        of_fit = coefs if weight_of_fit else []
        sums = np.zeros((2, len(origin)))
        past = Past(
            {}, origin, weight_of_fit, of_fit, 0, 0.0, sums, coefs, [0.0] * len(coefs), nothing, []
        )
    past = past.with_rows(blocks[0].design, task.total_weight)
    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        step = _Update(workspace, past, penalties, tol)
        results = [step.of(target, blocks[target], coefs[target]) for target in targets]
    sums, solutions = zip(*results, strict=True)
    for found in solutions:
        coef = found.parameters
        coef[-1] -= origin @ coef[:-1]
        coef[-1] -= coef[-1].mean() * (shape[1] > 1)  # a softmax ignores a common shift
        coef[:-1] += anchor
        if task.bounds is not None:
            np.clip(
                coef[:-1], task.bounds.lower[:, None], task.bounds.upper[:, None], out=coef[:-1]
            )
    anchors, values, gradients, curvatures = map(list, zip(*sums, strict=True))
    curvatures = [own.values for own in curvatures]
    if not all(np.isfinite(own).all() for own in (*gradients, *anchors, curvatures[0])):
        raise ValueError("The loss of this batch overflows. Rescale X or y, or check the offsets.")
    past = replace(past, anchors=anchors, values=values, gradients=gradients, curvatures=curvatures)
    return past, list(solutions)


def _first_model(block: Block, shape: tuple[int, int]) -> np.ndarray:
    coef, loss, design = np.zeros(shape), block.loss, block.design
    if design.fit_intercept and shape[1] == 1:
        typical = loss.link(np.array(design.average(block.y)))
        coef[-1] = typical if np.isfinite(typical) else 0
        coef[-1] -= 0 if block.offsets is None else design.average(block.offsets)
    return coef


class _Update:
    def __init__(self, workspace: Workspace, past: Past, penalties: Penalties, tol: float) -> None:
        self._past, self._tol, self._loss = past, tol, workspace.task.loss
        self._weight, self._total = workspace.task.total_weight, past.weight + past.weight_of_fit
        self._stats = stats = past.statistics(workspace.table.given)
        columns = past.spreads(stats.epsilon), (past.column_sums[1] > 0) | (past.origin != 0)
        self._penalties = penalties(self._total, *columns)
        self._of_fit = penalties(past.weight_of_fit, *columns) if past.weight_of_fit else []
        side = (stats.n_columns + 1) * self._loss.n_coupled
        stored = past.curvatures and type(Curvature.stored(past.curvatures[0]))
        self._kind: Any = stored or Curvature.kind_for(side, self._loss.is_quadratic)
        self._shared: tuple[Curvature, Curvature] | None = None

    def _curvatures(
        self, target: int, block: Block, predictors: np.ndarray
    ) -> tuple[Curvature, ...]:
        """The batch's mean, and the sum of all the batches."""
        if self._shared is None or not self._loss.is_quadratic:
            # Huber's is that of its secant, as in reweighted least squares, so outliers still pull.
            damping = 0.0 if self._loss.is_twice_differentiable else 1.0
            own = self._kind.of(block, block.loss.hessian(predictors, block.y, damping))
            earlier = self._past.curvatures[target] if self._past.curvatures else 0 * own.values
            self._shared = own, self._kind(earlier).plus(own, self._weight)
        return self._shared

    def _with_batch(
        self, target: int, block: Block, coef: np.ndarray
    ) -> tuple[Quadratic, Quadratic]:
        """The sum of the losses before and after this batch, around ``coef``."""
        past, state = self._past, block.evaluate(coef)
        own, whole = self._curvatures(target, block, state.predictors)
        earlier = self._kind(past.curvatures[target] if past.curvatures else 0 * own.values)
        before = Quadratic(
            past.anchors[target], past.values[target], past.gradients[target], earlier
        ).at(coef)
        value, gradient = (
            before.value + self._weight * state.loss,
            before.gradient + self._weight * state.gradient,
        )
        return before, Quadratic(coef, value, gradient, whole)

    def of(self, target: int, block: Block, start: np.ndarray) -> tuple[Quadratic, Solution]:
        past, loss, penalty = self._past, self._loss, self._penalties[target]
        is_exact = loss.is_quadratic and self._kind is Matrix
        # Sums of moments need no expansion, and keep their digits best around one point.
        before, after = self._with_batch(target, block, past.anchors[target] if is_exact else start)
        known = self._mean(target, after if is_exact else before, after.curvature)
        structure = Structure(OneBlock(block.design), self._stats, loss, penalty)
        rows_weight = past.weight / past.n_rows / self._total
        ridge = (
            _HOLD * rows_weight * self._stats.mean_square[:, None] * (loss.recession is not None)
        )
        batch, share = None if is_exact else block, self._weight / self._total
        coef, n_steps, is_reached = minimise(
            structure, known, batch, share, ridge, start, self._tol
        )
        after = after if is_exact else self._with_batch(target, block, coef)[1]
        end = self._mean(target, after, after.curvature).at(coef)
        value = end.value + penalty(coef) if not past.weight_of_fit else np.nan
        gap = _proved_gap(structure, end, value, past.n_rows) if is_exact else np.nan
        value += penalty.constant * loss.n_outputs
        history = as_history([[n_steps, n_steps * block.design.n_rows, 0.0, value, gap]])
        status = Status.CONVERGED if is_reached else Status.OUT_OF_EPOCHS
        return after, Solution(
            coef.copy(), value, gap, n_steps, "newton", 1.0, status, history=history
        )

    def _mean(self, target: int, sums: Quadratic, of_batches: Curvature) -> Quadratic:
        """Over all the weight. The rows of a ``fit`` are taken to be like those of the batches."""
        past, share = self._past, 1 / self._total
        if past.weight_of_fit:
            coef, penalty, weight = (
                past.coef_of_fit[target],
                self._of_fit[target],
                past.weight_of_fit,
            )
            gradient = -(
                penalty.subgradient(coef) + penalty.l2_weights(len(coef) - 1)[:, None] * coef
            )
            like = self._kind(
                of_batches.for_other_rows(past.n_rows).values * (weight / past.weight)
            )
            own = Quadratic(coef, 0.0, weight * gradient, like).at(sums.anchor)
            # The penalty alone pulls on its loss, so the two together are least where it ended.
            value = sums.value + own.value + weight * penalty(coef)
            sums = Quadratic(
                sums.anchor, value, sums.gradient + own.gradient, sums.curvature.plus(like)
            )
        curvature = self._kind(share * sums.curvature.values)
        return Quadratic(sums.anchor, share * sums.value, share * sums.gradient, curvature)


def _proved_gap(structure: Structure, end: Quadratic, value: float, n_rows: int) -> float:
    """Relative to the value, with the residuals as the dual point. NaN if that proves nothing."""
    if structure.unpenalised[:-1].any() or not value > 0:
        return np.nan
    sizes, loss = np.sqrt(np.abs(structure.stats.mean_square)), max(end.value, 0)
    reach = sizes[:-1] @ np.abs(end.anchor[:-1, 0]) + np.sqrt(2 * loss)
    slopes = structure.with_best_intercept(end.gradient)
    arguments = end.anchor, slopes, of_a_sum(n_rows) * reach * sizes
    gap, scale = structure.penalty.gap(*arguments, 1.0)
    if scale < 1 and not structure.penalty.is_strongly_convex:
        gap = structure.penalty.gap(*arguments, scale)[0] + loss * (1 - scale) ** 2
    return min(1.0, (gap + float(slopes[-1, 0]) ** 2 / 2) / value + OF_A_VALUE)
