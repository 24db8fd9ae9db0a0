"""Step lengths for gradient descent."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from ._oracle import Oracle

# Objectives closer than this, relative to their size, differ by rounding alone.
ROUNDING = 16 * float(np.finfo(np.float64).eps)
_MAX_DOUBLINGS = 200


def backtracking_step(
    f: Oracle, x: np.ndarray, gradient: np.ndarray, step: float, beta: float
) -> float:
    """Shrink `step` until the quadratic model with curvature 1/step lies above the mean."""
    value = f.mean_value(x)
    while step > np.finfo(np.float64).tiny:
        try:
            trial = f.prox(x - step * gradient, step)
            move = trial - x
            if not move.any():
                break
            curvature_term = np.vdot(move, move) / (2 * step)
            if curvature_term > ROUNDING * abs(value):
                excess = f.mean_value(trial) - value - np.vdot(gradient, move)
            else:  # values no longer tell the points apart; gradients still do
                excess = np.vdot(f.mean_gradient(trial) - gradient, move) / 2
            if excess <= curvature_term:
                break
        except ArithmeticError:
            pass  # an overflow is one more step that was too long
        step *= beta
    return step


def exact_step(f: Oracle, x: np.ndarray, gradient: np.ndarray, step: float) -> float:
    """The length that minimises the objective along the proximal gradient arc, near `step`."""

    def objective(length: float) -> float:
        try:
            value = f.objective(f.prox(x - length * gradient, length))
        except ArithmeticError:
            return math.inf
        return value if math.isfinite(value) else math.inf

    length = backtracking_step(f, x, gradient, step, 0.5)
    lowest = objective(length)
    noise = ROUNDING * abs(lowest)
    for _ in range(_MAX_DOUBLINGS):
        further = objective(2 * length)
        if further >= lowest - noise:
            break
        length, lowest = 2 * length, further
    found = minimize_scalar(
        objective, bounds=(0, 2 * length), method="bounded", options={"xatol": 1e-10 * length}
    )
    return float(found.x) if found.fun < lowest - noise else length
