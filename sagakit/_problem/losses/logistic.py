"""The logistic loss. Targets are 0 and 1."""

import numpy as np

from ..._matrix import DesignMatrix
from .base import TINY, Loss, Slope, TargetSummary, x_log_x
from .links import LOGIT
from .recession import OfTwoClasses, Recession

# Damping divides the predictors by this, which gives well-fitted rows some curvature back.
_TEMPERATURE = 4


class LogisticLoss(Loss):
    name = "logistic"
    link = LOGIT
    nominal_curvature: float | None = 0.25
    recession: Recession = OfTwoClasses()

    def curvature_bound(self, high: float, typical: float) -> float:
        return 0.25

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        logs = np.log(np.maximum(typical, TINY))
        return logs[1:] - logs[0]

    def summarise(self, design: DesignMatrix, y: np.ndarray) -> TargetSummary:
        share = design.average(y)
        rest = 1 - share if share < 0.5 else design.average(1 - y)  # a tiny one would cancel
        return TargetSummary(0, 1, 0.0, np.array([rest, share]))

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        odds = np.exp(-np.abs(z))
        hessian = odds / (1 + odds) ** 2
        if not damping:
            return hessian
        return hessian + damping * (odds ** (1 / _TEMPERATURE) / 4 - hessian)

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        error = np.abs(dual[:, 0])
        return (
            x_log_x(error)
            + (1 - error) * np.log1p(-np.minimum(error, 1 - 1e-16))
            - (dual[:, 0] * z[:, 0])
        )
