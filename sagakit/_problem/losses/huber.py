"""Half the squared error up to a residual of ``epsilon``, and linear beyond."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from ..._matrix import DesignMatrix
from ..._matrix.statistics import EPSILON
from .base import Slope, TargetSummary
from .squared import SquaredLoss

# A residual is far if it is this many times the largest prediction, offset aside.
_FAR = 100.0


class HuberLoss(SquaredLoss):
    """It keeps the deviance of the squared loss, so that its score is R²."""

    name = "huber"
    is_quadratic = is_twice_differentiable = is_likelihood = False
    has_linear_tails = True

    def __init__(self, epsilon: float) -> None:
        self.parameter = self.smoothing_width = float(epsilon)

    def smoothed(self, width: float) -> "HuberLoss":
        return HuberLoss(width)

    def of_rows(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        slopes = np.clip(z - y, -self.parameter, self.parameter)
        return slopes * (z - y - slopes / 2)

    def summarise(self, design: DesignMatrix, y: np.ndarray) -> TargetSummary:
        return TargetSummary(y.min(), y.max(), median(y, design.weights), np.zeros(1))

    def typical_target(
        self, parts: Sequence[TargetSummary], shares: np.ndarray
    ) -> tuple[float, np.ndarray]:
        return median(np.array([part.origin for part in parts]), shares), np.zeros(1)

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        """It is within epsilon of the median. A median of blocks' medians may be further off."""
        start, reach = float(typical[0]), self.parameter
        side = -np.sign(slope(start))
        near, growth = start, 2.0
        while side and side * slope(start + side * reach) < 0:
            near, reach, growth = start + side * reach, growth * reach, 2 * growth
        if not side:
            return typical
        end, precision = start + side * reach, EPSILON * self.parameter
        return np.array([brentq(slope, near, end, xtol=precision, maxiter=200, disp=False)])

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        secant = self.parameter / np.maximum(self.parameter, np.abs(z - y[:, None]))
        return np.where(secant == 1, 1.0, damping * secant)

    def gap(
        self, design: DesignMatrix, value: float, dual: np.ndarray, z: np.ndarray, y: np.ndarray
    ) -> tuple[float, float]:
        residual = z[:, 0] - y
        derivative = np.clip(residual, -self.parameter, self.parameter)
        change, beyond = np.abs(derivative - dual[:, 0]), np.abs(residual - derivative)
        far = _FAR * (np.abs(z).max() + self.parameter)
        return (
            design.average(change * (0.5 * change + beyond)),
            design.average(change * (0.5 * change + np.minimum(beyond, far))),
        )

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        limit = self.parameter
        return np.clip(hessian * shift, -limit - derivatives, limit - derivatives)

    def movable_part(self, z: np.ndarray, derivatives: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each row's loss less ``epsilon * |y|``, in which an outlier's size cancels exactly."""
        slope = derivatives[:, 0]
        return slope * (z[:, 0] - 0.5 * slope) - y * (slope + np.copysign(self.parameter, y))


def median(values: np.ndarray, weights: np.ndarray | None) -> float:
    """One of the values, with at most half of the weight on either side."""
    if weights is None:
        return float(np.partition(values, len(values) // 2)[len(values) // 2])
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])
