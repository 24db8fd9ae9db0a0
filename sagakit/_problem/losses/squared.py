"""Half the squared error."""

import numpy as np

from .base import Loss, Slope


class SquaredLoss(Loss):
    name = "squared_error"
    is_quadratic = True
    is_of_residual = True
    has_dispersion = True
    nominal_curvature = 1.0

    def half_deviance(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return 0.5 * (y - z) ** 2

    def saturated_log_likelihood(self, y: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        return 0.5 * np.log(precisions / (2 * np.pi))

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        return typical

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        return np.ones_like(z)

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return dual[:, 0] * (0.5 * dual[:, 0] + (y - z[:, 0]))

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        return shift
