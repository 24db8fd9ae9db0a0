"""The losses of support vector machines. Targets are 0 and 1."""

import numpy as np

from ..._matrix import DesignMatrix
from .base import Loss, Slope, TargetSummary
from .corner import CornerLoss


class _OfMargins(Loss):
    is_likelihood = False
    rounding_size = 1.0  # the margin, from which a predictor is subtracted

    def corners(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 2 * y - 1, y

    def summarise(self, design: DesignMatrix, y: np.ndarray) -> TargetSummary:
        return TargetSummary(0, 1, 0.0, np.array([design.average(y)]))


class HingeLoss(_OfMargins, CornerLoss):
    """``max(0, 1 - sign * z)``."""

    name = "hinge"
    nominal_curvature = 1.0


class SquaredHingeLoss(_OfMargins):
    """The square of the hinge. Its curvature jumps, but Newton's method soon finds the rows that
    count, and then ends in one step (Mangasarian 2002).
    """

    name = "squared_hinge"
    nominal_curvature = 2.0
    conjugate_curvature = 0.5

    def curvature_bound(self, high: float, typical: float) -> float:
        return 2.0

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        return 2 * typical - 1

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        beyond = z * (2 * y - 1)[:, None] - 1
        return np.where(beyond < 0, 2.0, damping and 2 * damping / (1 + np.abs(beyond)) ** 2)

    def sandwich(
        self, design: DesignMatrix, rows: np.ndarray | None, scales: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray:
        """Most rows may lie beyond the margin, and add nothing."""
        inside = np.flatnonzero(hessian[:, 0])
        chosen = inside if rows is None else rows[inside]
        return design.sandwich(chosen, scales[inside] * hessian[inside, 0])

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return dual[:, 0] * (dual[:, 0] / 4 + 2 * y - 1 - z[:, 0])

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        move = hessian * shift
        return np.where((derivatives + move) * derivatives > 0, move, -derivatives)
