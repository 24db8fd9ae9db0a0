"""A corner at a predictor of zero, rounded off and multiplied by the width of the rounding.

Targets are the rows' levels. It is Huber's loss with a threshold for each side and row.
"""

import numpy as np
from scipy.optimize import brentq

from ..._matrix.statistics import EPSILON
from .base import Loss, MeansAtOffsets, Slope


class RoundedCornerLoss(Loss):
    name = "rounded_corner"
    is_twice_differentiable = is_likelihood = False

    def __init__(self, width: float) -> None:
        self.parameter = float(width)

    def _slopes(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.clip(z, -self.parameter * y, self.parameter * (1 - y))

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        beyond = z - self._slopes(z, y[:, None])
        secants = self.parameter / (self.parameter + np.abs(beyond))
        return np.where(beyond == 0, 1.0, damping * secants)

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        return np.zeros(1)

    def best_constant_with_offsets(
        self, typical: np.ndarray, slope: Slope, offsets: tuple[float, float], means: MeansAtOffsets
    ) -> np.ndarray:
        ends, precision = (-offsets[1], -offsets[0]), EPSILON * self.parameter
        return np.array([brentq(slope, *ends, xtol=precision, maxiter=200, disp=False)])

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return dual[:, 0] * (dual[:, 0] / 2 - z[:, 0])

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        return self._slopes(derivatives + hessian * shift, y[:, None]) - derivatives
