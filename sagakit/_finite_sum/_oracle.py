"""Checked and counted access to the user's callables."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ._objective import FiniteSum

# With so short a step a prox only moves its argument into the penalty's domain.
_VANISHING_STEP = 1e-100


class Oracle:
    """Calls a `FiniteSum` on copies, so that callables may overwrite or reuse their arrays.

    A point that is not finite raises `FloatingPointError` and never reaches the user's code.
    """

    def __init__(self, problem: FiniteSum) -> None:
        self.problem = problem
        self.n_terms = int(problem.n_terms)
        self.n_values = 0
        self.n_gradients = 0

    def gradient(self, x: np.ndarray, i: int) -> np.ndarray:
        self.n_gradients += 1
        return _as_point(self.problem.gradient(_finite_copy(x), i), x, "gradient")

    def gradients(self, x: np.ndarray) -> Iterator[np.ndarray]:
        return (self.gradient(x, i) for i in range(self.n_terms))

    def gradient_table(self, x: np.ndarray) -> np.ndarray:
        table = np.empty((self.n_terms, *x.shape))
        for i, gradient in enumerate(self.gradients(x)):
            table[i] = gradient
        return table

    def mean_gradient(self, x: np.ndarray) -> np.ndarray:
        return sum(self.gradients(x), np.zeros_like(x)) / self.n_terms

    def mean_value(self, x: np.ndarray) -> float:
        total = 0.0
        for i in range(self.n_terms):
            self.n_values += 1
            total += _as_number(self.problem.value(_finite_copy(x), i), "value")
        return total / self.n_terms

    def penalty(self, x: np.ndarray) -> float:
        if self.problem.penalty is None:
            return 0.0
        return _as_number(self.problem.penalty(_finite_copy(x)), "penalty")

    def objective(self, x: np.ndarray) -> float:
        return self.mean_value(x) + self.penalty(x)

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        if self.problem.prox is None:
            return x
        return _as_point(self.problem.prox(_finite_copy(x), step), x, "prox")

    def nearest_feasible(self, x: np.ndarray) -> np.ndarray:
        return self.prox(x, _VANISHING_STEP)


def _finite_copy(x: np.ndarray) -> np.ndarray:
    if not math.isfinite(np.vdot(x, x)):
        raise FloatingPointError("the iterate has overflowed")
    return x.copy()


def _as_point(returned: ArrayLike, x: np.ndarray, name: str) -> np.ndarray:
    point = np.array(returned, ndmin=1)
    if point.dtype.kind not in "fiub":
        raise TypeError(f"{name} must return a dense array of real numbers, got {returned!r}.")
    if point.shape != x.shape:
        raise ValueError(f"{name} must return the shape of x0, {x.shape}; got {point.shape}.")
    return point.astype(np.float64, copy=False)


def _as_number(returned: ArrayLike, name: str) -> float:
    if isinstance(returned, float):
        return float(returned)
    number = np.asarray(returned)
    if number.size != 1 or number.dtype.kind not in "fiub":
        raise TypeError(f"{name} must return one real number, got {returned!r}.")
    return float(number.item())
