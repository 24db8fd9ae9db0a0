"""The elastic net, with a factor for each column and an optional sign constraint."""

from typing import Any, Self

import numpy as np

from ..._data import with_intercept
from ..._kernels import kernels
from .base import Penalty


class ElasticNet(Penalty):
    """``sum_j factors[j] * (l1 * |v_j| + l2 / 2 * v_j**2)``, with ``v = scales * w``.

    An infinite factor fixes w_j at 0.
    """

    def __init__(
        self,
        l1: float,
        l2: float,
        factors: np.ndarray | None = None,
        positive: bool = False,
        scales: np.ndarray | None = None,
    ) -> None:
        self.l1, self.l2 = float(l1), float(l2)
        self.positive = bool(positive)
        self.factors = np.ones(len(scales)) if factors is None and scales is not None else factors
        self.scales = scales
        self.left_out = self._of_terms = None
        if self.factors is not None:
            self.left_out = np.isinf(self.factors)
            self._of_terms = np.repeat(np.where(self.left_out, 0.0, self.factors)[:, None], 2, 1)
            if scales is not None:
                self._of_terms *= scales[:, None] ** (1, 2)
        self.compiled = kernels.ElasticNet(self.l1, self.l2, self._of_terms, self.positive)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.l1, self.l2, self.factors, self.positive, self.scales)

    @property
    def is_smooth(self) -> bool:
        return self.l1 == 0 and not self.positive

    @property
    def is_strongly_convex(self) -> bool:
        return self.l2 > 0

    def __call__(self, coef: np.ndarray) -> float:
        return kernels.elastic_net_value(self.compiled, coef)

    def prox(self, coef: np.ndarray, steps: np.ndarray) -> np.ndarray:
        reach = (steps * self.thresholds(len(coef) - 1))[:, None]
        result = coef - np.clip(coef, -reach, reach)
        result /= 1 + (steps * self.ridge(len(coef) - 1))[:, None]
        self.project(result)
        return result

    def gap(
        self, coef: np.ndarray, gradient: np.ndarray, noise: np.ndarray, scale: float
    ) -> tuple[float, float]:
        return kernels.elastic_net_gap(self.compiled, coef, gradient, noise, scale)

    def _by_row(self, strength: float, term: int, n_columns: int) -> np.ndarray:
        if self._of_terms is not None:
            return with_intercept(strength * self._of_terms[:, term], 0)
        each = np.full(n_columns + 1, strength)
        each[-1] = 0
        return each

    def ridge(self, n_columns: int) -> np.ndarray:
        return self._by_row(self.l2, 1, n_columns)

    def thresholds(self, n_columns: int) -> np.ndarray:
        return self._by_row(self.l1, 0, n_columns)

    def kink_change(self, before: np.ndarray, after: np.ndarray) -> float:
        return float(self.thresholds(len(before) - 1) @ (abs(after) - abs(before)).sum(axis=1))

    def kink_slope(self, coef: np.ndarray) -> np.ndarray:
        return self.thresholds(len(coef) - 1)[:, None] * np.sign(coef)

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        pulls = -gradient if self.positive else np.abs(gradient)
        return pulls[:, 0] if pulls.shape[1] == 1 else pulls.max(axis=1)

    def project(self, coef: np.ndarray) -> None:
        if self.positive:
            np.maximum(coef[:-1], 0, out=coef[:-1])

    def take_columns(self, columns: np.ndarray) -> Self:
        if self.factors is None:
            return self
        scales = None if self.scales is None else self.scales[columns]
        return type(self)(self.l1, self.l2, self.factors[columns], self.positive, scales)

    def times(self, multiple: float) -> Self:
        return type(self)(
            multiple * self.l1, multiple * self.l2, self.factors, self.positive, self.scales
        )

    def differs_only_in_strength(self, other: Penalty) -> bool:
        return (
            isinstance(other, ElasticNet)
            and (self.l1 > 0, self.l2 > 0) == (other.l1 > 0, other.l2 > 0)
            and self.positive == other.positive
            and np.array_equal(np.asarray(self.factors), np.asarray(other.factors))
            and np.array_equal(np.asarray(self.scales), np.asarray(other.scales))
        )
