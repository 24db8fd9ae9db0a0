"""The logistic loss, summed over labels that share the passes over X."""

import numpy as np

from ..._matrix import DesignMatrix
from .base import TINY, Slope, TargetSummary
from .logistic import LogisticLoss


class JointLogisticLoss(LogisticLoss):
    """y has a 0/1 column for each output. It serves passes and dual steps, and has no joint gap."""

    def __init__(self, n_labels: int) -> None:
        self.n_outputs = n_labels

    @property
    def n_coupled(self) -> int:
        return 1

    def summarise(self, design: DesignMatrix, y: np.ndarray) -> TargetSummary:
        shares = design.row_shares() @ y
        return TargetSummary(0, 1, 0.0, np.array([1 - shares, shares]))

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        logs = np.log(np.maximum(typical, TINY))
        return logs[1] - logs[0]
