"""The softmax loss, for three classes or more."""

import numpy as np

from ..._kernels import kernels
from ..._matrix import DesignMatrix
from .base import TINY, Loss, Slope, TargetSummary, x_log_x
from .links import LOGIT
from .recession import OfClasses


class SoftmaxLoss(Loss):
    """Targets are class numbers. A row's Hessian ``diag(p) - pp'`` is kept as ``p``."""

    name = "softmax"
    link = LOGIT  # between any two classes, of the difference of their predictors
    nominal_curvature = 0.25

    def __init__(self, n_classes: int) -> None:
        self.n_outputs, self.recession = n_classes, OfClasses(n_classes)

    def check_domain(self, low: float, high: float) -> None:
        if not 0 <= low <= high < self.n_outputs:
            raise ValueError(f"Class numbers must lie between 0 and {self.n_outputs - 1}.")

    def curvature_bound(self, high: float, typical: float) -> float:
        return 0.5

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        logs = np.log(np.maximum(typical, TINY))
        return logs - logs.mean()

    def summarise(self, design: DesignMatrix, y: np.ndarray) -> TargetSummary:
        totals = np.bincount(y.astype(np.intp), design.weights, self.n_outputs)
        return TargetSummary(y.min(), y.max(), 0.0, totals / len(y))

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        return kernels.softmax_shares(np.ascontiguousarray(z), damping)

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        p = dual.copy()
        p[np.arange(len(y)), y.astype(np.intp)] += 1
        return (x_log_x(p) - dual * z).sum(axis=1)

    def hessian_times(self, hessian: np.ndarray, shift: np.ndarray) -> np.ndarray:
        return hessian * (shift - np.einsum("ik,ik->i", hessian, shift)[:, None])

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        relative = shift - np.einsum("ik,ik->i", hessian, shift)[:, None]
        if relative.min() < -1:
            # Cutting each class alone would let a negligible one hold back the others.
            clipped = np.maximum(relative, -1)
            gains = hessian * np.maximum(clipped, 0)
            losses = hessian * np.minimum(clipped, 0)
            ratio = -losses.sum(axis=1) / np.maximum(gains.sum(axis=1), TINY)
            return losses + gains * ratio[:, None]
        return hessian * relative

    def sandwich(
        self, design: DesignMatrix, rows: np.ndarray | None, scales: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray:
        return design.softmax_sandwich(rows, scales, hessian)
