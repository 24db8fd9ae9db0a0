"""Losses that are linear on either side of a corner, with the slopes ``-level`` and ``1 - level``.

They have no curvature to steer by, and a derivative that is not unique at the optimum. So they
have methods of their own, in ``_engine/corners``, which ask a loss for nothing but ``corners``.
"""

from abc import abstractmethod

import numpy as np

from ..._matrix.statistics import EPSILON
from .base import TINY, Loss, Slope


class CornerLoss(Loss):
    has_corner = True
    is_compiled = is_twice_differentiable = is_likelihood = has_bounded_curvature = False

    @abstractmethod
    def corners(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    def of_rows(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        positions, levels = self.corners(y)
        return ((z > positions) - levels) * (z - positions)

    def evaluate(
        self, z: np.ndarray, y: np.ndarray, weights: np.ndarray | None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        positions, levels = self.corners(y)
        residuals = z[:, 0] - positions
        slopes = (residuals > 0) - levels
        residuals *= slopes
        total = float(residuals.sum() if weights is None else residuals @ weights)
        return total, slopes[:, None], np.full(len(y), typical_curvature(total / len(y), z))

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        return self.evaluate(z, y, None)[2][:, None]

    def curvature_bound(self, high: float, typical: float) -> float:
        return np.inf

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        raise NotImplementedError("It is a quantile of the corners, which the problem selects.")

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return dual[:, 0] * (self.corners(y)[0] - z[:, 0])


def typical_curvature(mean_loss: float, z: np.ndarray) -> float:
    """That of the mean of many such losses: their slope turns by 1 over a typical residual."""
    return 1 / max(mean_loss, EPSILON * abs(float(z.flat[0])), TINY)
