"""Half the Poisson deviance, with a log link."""

from collections.abc import Callable

import numpy as np

from ..._kernels import kernels
from .base import AsymptoticLoss, x_log_x


class PoissonLoss(AsymptoticLoss):
    kind = kernels.LossKind.POISSON

    def check_targets(self, low: float, high: float) -> None:
        super().check_targets(low, high)
        if low < 0:
            raise ValueError(
                f"The Poisson loss needs counts that are not negative; y holds {low:g}."
            )
        if high == 0:
            raise ValueError("The Poisson loss needs a positive count, but all of y is zero.")

    def curvature_bound(self, high: float) -> float:
        """There is none. This holds while no prediction passes the largest count, or 1."""
        return max(1.0, high)

    def best_constant(self, typical: np.ndarray, slope: Callable[[float], float]) -> np.ndarray:
        return np.log(typical)

    def hessian(self, z: np.ndarray, y: np.ndarray, majorisation: float = 0.0) -> np.ndarray:
        mean = np.exp(np.minimum(z, 700))
        return mean + majorisation * np.maximum(y[:, None] - mean, 0)

    def dual_part(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        change = dual[:, 0]
        return x_log_x(y + change) - x_log_x(y) - change * (1 + z[:, 0])

    def advantage(self, shift: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -np.where(y[:, None] > 0, np.abs(shift), shift)

    def groups(self, y: np.ndarray) -> tuple[np.ndarray, int]:
        return (y > 0).astype(np.int64), 2

    def cuts(
        self, least: np.ndarray, greatest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows with counts must all lie on the threshold."""
        top, bottom = greatest.max(axis=0), least.min(axis=0)
        return np.array([top, greatest[1]]), np.array([least[1], bottom]), np.array([True, False])
