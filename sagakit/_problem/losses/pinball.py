"""The loss of quantile regression (Koenker and Bassett 1978)."""

from collections.abc import Sequence

import numpy as np

from ..._matrix import DesignMatrix
from .base import TargetSummary
from .corner import CornerLoss
from .quantiles import quantile_of


class PinballLoss(CornerLoss):
    """Its score is R², as that of scikit-learn's ``QuantileRegressor`` is."""

    name = "quantile"
    is_of_residual = has_linear_tails = True

    def __init__(self, quantile: float) -> None:
        self.parameter = float(quantile)

    def corners(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return y, np.full(y.shape, self.parameter)

    def half_deviance(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (z - y) ** 2 / 2

    def summarise(self, design: DesignMatrix, y: np.ndarray) -> TargetSummary:
        typical = y[:: 1 + len(y) // 1000]  # it only keeps a large offset out of the predictors
        return TargetSummary(y.min(), y.max(), quantile_of(typical, None, 0.5), np.zeros(1))

    def typical_target(
        self, parts: Sequence[TargetSummary], shares: np.ndarray
    ) -> tuple[float, np.ndarray]:
        return quantile_of(np.array([part.origin for part in parts]), shares, 0.5), np.zeros(1)

    def movable_part(self, z: np.ndarray, derivatives: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each row's loss less that at a predictor of zero."""
        slopes = (z[:, 0] > y) - self.parameter
        return slopes * z[:, 0] - y * (1.0 * (z[:, 0] > y) - (y < 0))
