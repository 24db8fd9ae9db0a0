"""The minimum of a batch's loss, a quadratic and a penalty, by proximal Newton steps."""

from typing import Any, NamedTuple

import numpy as np

from .._algorithms.linear.conjugate_gradients import ConjugateGradients
from .._algorithms.linear.newton_system import hessian_products
from .._problem.block import Block
from .._problem.curvature import subproblem_of
from .._problem.structure import Structure
from .curvature import Curvature, Matrix, Moments

_MOST_STEPS, _MOST_HALVINGS, _MOST_PRODUCTS = 60, 50, 300
_ENOUGH = 1e-4  # of the tolerance: later batches inherit the error
_INNER, _DAMPING = 1e-3, 1e-12  # the share of its squared residual that a step leaves
_LEAST_TOL = 1e-9  # below it, the rounding of the values would hide a decrease
_EXACT_STEPS = 3  # at least, under the squared loss: they refine each other's digits


class Quadratic(NamedTuple):
    """``value + gradient @ move + move @ curvature @ move / 2``, for a move from ``anchor``."""

    anchor: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: Curvature

    def at(self, coef: np.ndarray) -> "Quadratic":
        """The same function."""
        move = coef - self.anchor
        gradient = self.gradient + self.curvature.times(move)
        value = self.value + float(np.vdot(self.gradient + gradient, move)) / 2
        return Quadratic(coef, value, gradient, self.curvature)


class Minimum(NamedTuple):
    coef: np.ndarray
    n_steps: int
    is_reached: bool


def minimise(
    structure: Structure,
    past: Quadratic,
    batch: Block | None,
    share: float,
    ridge: np.ndarray | float,
    start: np.ndarray,
    tol: float,
) -> Minimum:
    """``batch`` has that ``share`` of the weight. ``ridge`` holds each line near its start."""
    penalty, movable, tol = structure.penalty, structure.movable[:, None], max(tol, _LEAST_TOL)
    first = start * movable
    penalty.project(first)

    def evaluate(coef: np.ndarray) -> tuple[float, np.ndarray, Any]:
        own, pull = past.at(coef), ridge * (coef - first)
        value, gradient = (
            own.value + np.vdot(pull, coef - first) / 2 + penalty(coef),
            own.gradient + pull,
        )
        if batch is None:
            return value, gradient, None
        state = batch.evaluate(coef)
        return value + share * state.loss, gradient + share * state.gradient, state

    coef, (value, gradient, state), step = first, evaluate(first), None
    size = max(abs(value), abs(past.value), float(np.vdot(coef, past.curvature.diagonal() * coef)))
    for n_steps in range(1, _MOST_STEPS + 1):
        if batch is not None or step is None:
            hessians = (
                None if batch is None else batch.loss.hessian(state.predictors, batch.y, 1e-6)
            )
            kind = _by_matrix if isinstance(past.curvature, Matrix) else _by_products
            step = kind(structure, past.curvature, batch, hessians, share, ridge + 0 * coef)
        target = step(coef, gradient)
        slope = np.vdot(gradient + structure.l2_weights[:, None] * coef, target - coef)
        descent = -(slope + penalty.nonsmooth_change(coef, target))
        if batch is None:  # the model is the function itself
            coef, (value, gradient, state) = target, evaluate(target)
            if n_steps >= _EXACT_STEPS and descent <= _ENOUGH * tol * max(value, tol * size):
                return Minimum(coef, n_steps, True)
            continue
        if descent <= _ENOUGH * tol * max(value, tol * size):
            return Minimum(target, n_steps, True)
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = target if length == 1 else coef + length * (target - coef)
            if (found := evaluate(trial))[0] <= value - 1e-4 * length * descent:
                break
        else:
            return Minimum(coef, n_steps, bool(descent <= tol * abs(value)))
        coef, (value, gradient, state) = trial, found
    return Minimum(coef, _MOST_STEPS, False)


def _by_matrix(
    structure: Any, past: Curvature, batch: Block | None, hessians: Any, share: float, ridge: Any
) -> Any:
    whole: Any = past if batch is None else past.plus(Matrix.of(batch, hessians), share)
    matrix = whole.square.copy()
    matrix.flat[:: len(matrix) + 1] += ridge.reshape(len(matrix), -1)[:, 0]
    subproblem = subproblem_of(structure, matrix)

    def step(coef: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        subproblem.step(target := coef.copy(), gradient, 1.0)
        return target

    return step


def _by_products(
    structure: Structure, past: Curvature, batch: Any, hessians: Any, share: float, ridge: Any
) -> Any:
    l2, movable = structure.l2_weights[:, None], structure.movable[:, None]
    diagonal = past.diagonal() + share * Moments.of(batch, hessians).diagonal() + ridge

    def times(move: np.ndarray) -> np.ndarray:
        (own,) = hessian_products(batch, hessians, move)
        return (past.times(move) + share * own + (ridge + _DAMPING * diagonal) * move) * movable

    def smooth_step(coef: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        inverse = movable / np.maximum(diagonal + l2, 1e-300)
        solver = ConjugateGradients(
            lambda move, out: np.add(times(move), l2 * move, out=out),
            lambda residual, out: np.multiply(residual, inverse, out=out),
            (gradient + l2 * coef) * movable,
        )
        enough = _INNER * solver.error
        while solver.error > enough and solver.n_steps < _MOST_PRODUCTS and solver.step():
            pass
        return coef + solver.move

    def proximal_step(coef: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Accelerated, with backtracking and restarts (Beck and Teboulle 2009)."""
        scales, stiffness, count = np.maximum(diagonal.max(axis=1), 1e-150), 1.0, 0
        ahead, slopes, enough = (coef, coef), (gradient, gradient), 0.0
        for _ in range(_MOST_PRODUCTS):
            momentum = count / (count + 3)
            point, slope = (now + momentum * (now - then) for now, then in (ahead, slopes))
            steps = structure.movable / (stiffness * scales)
            target = structure.penalty.prox(point - steps[:, None] * slope, steps)
            change = times(move := target - point)
            error = stiffness * np.vdot(scales[:, None] * move, move)
            if np.vdot(move, change) > error:
                stiffness *= 2
                continue
            count = 0 if np.vdot(scales[:, None] * move, target - ahead[0]) < 0 else count + 1
            ahead, slopes = (target, ahead[0]), (slope + change, slopes[0])
            if error <= (enough := enough or _INNER * error):
                break
        return ahead[0]

    return smooth_step if structure.penalty.is_smooth else proximal_step
