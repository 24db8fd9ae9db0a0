"""The elastic net, with a factor for each column and an optional sign constraint."""

import numpy as np

from .._kernels import kernels
from .design import with_intercept


class Penalty:
    """``sum_j factors[j] * (l1 * |w_j| + l2 / 2 * w_j**2)``; an infinite factor fixes w_j at 0."""

    def __init__(
        self, l1: float, l2: float, factors: np.ndarray | None = None, positive: bool = False
    ) -> None:
        self.l1, self.l2 = float(l1), float(l2)
        self.positive = bool(positive)
        self.factors = factors
        self.left_out = None if factors is None else np.isinf(factors)
        self._finite = None if factors is None else np.where(np.isinf(factors), 0.0, factors)
        self.compiled = kernels.ElasticNet(self.l1, self.l2, self._finite, self.positive)

    @property
    def is_smooth(self) -> bool:
        return self.l1 == 0 and not self.positive

    def __call__(self, coef: np.ndarray) -> float:
        return kernels.elastic_net_value(self.compiled, coef)

    def gap(
        self, coef: np.ndarray, gradient: np.ndarray, noise: np.ndarray, scale: float
    ) -> tuple[float, float]:
        return kernels.elastic_net_gap(self.compiled, coef, gradient, noise, scale)

    def take_columns(self, columns: np.ndarray) -> "Penalty":
        if self.factors is None:
            return self
        return Penalty(self.l1, self.l2, self.factors[columns], self.positive)

    def row_factors(self, n_columns: int) -> np.ndarray:
        """The finite factor of each row of the coefficients: 0 for the intercept."""
        return with_intercept(np.ones(n_columns) if self._finite is None else self._finite, 0)

    def prox(self, coef: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The proximal point, with a step for each row of ``coef``."""
        lengths = (steps * self.row_factors(len(coef) - 1))[:, None]
        result = coef - np.clip(coef, -lengths * self.l1, lengths * self.l1)
        result /= 1 + lengths * self.l2
        if self.positive:
            np.maximum(result[:-1], 0, out=result[:-1])
        return result
