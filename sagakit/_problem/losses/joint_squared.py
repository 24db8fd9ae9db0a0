"""Half the squared error, summed over targets that a penalty ties together."""

from collections.abc import Sequence

import numpy as np

from ..._matrix import DesignMatrix
from .base import TargetSummary
from .squared import SquaredLoss


class JointSquaredLoss(SquaredLoss):
    """y has a column for each output, and so a summary's ``origin`` has an entry for each."""

    def __init__(self, n_targets: int) -> None:
        self.n_outputs = n_targets

    def summarise(self, design: DesignMatrix, y: np.ndarray) -> TargetSummary:
        shares = design.row_shares()
        mean = shares @ y
        return TargetSummary(float(y.min()), float(y.max()), mean, shares @ (y - mean))

    def typical_target(
        self, parts: Sequence[TargetSummary], shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        origins, rests = np.array([(part.origin, part.rest) for part in parts]).swapaxes(0, 1)
        origin = shares @ origins
        return origin, shares @ (origins - origin + rests)

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.einsum("ik,ik->i", dual, 0.5 * dual + (y - z))
