"""Half the deviance of a Tweedie distribution with zeros, with a log link."""

import numpy as np

from ..._kernels import kernels
from .base import AsymptoticLoss
from .log_link import LogLinkLoss


class TweedieLoss(LogLinkLoss, AsymptoticLoss):
    """The power is below 2. The loss of a zero falls for ever, and any other has a minimum."""

    kind = kernels.LossKind.TWEEDIE

    def __init__(self, power: float) -> None:
        self.parameter = float(power)

    def check_targets(self, low: float, high: float) -> None:
        super().check_targets(low, high)
        name, noun = ("Poisson", "count") if self.parameter == 1 else ("Tweedie", "target")
        if low < 0:
            raise ValueError(
                f"The {name} loss needs {noun}s that are not negative; y holds {low:g}."
            )
        if high == 0:
            raise ValueError(f"The {name} loss needs a positive {noun}, but all of y is zero.")

    def advantage(self, shift: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -np.where(y[:, None] > 0, np.abs(shift), shift)

    def groups(self, y: np.ndarray) -> tuple[np.ndarray, int]:
        return (y > 0).astype(np.int64), 2

    def cuts(
        self, least: np.ndarray, greatest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows above zero must all lie on the threshold."""
        top, bottom = greatest.max(axis=0), least.min(axis=0)
        return np.array([top, greatest[1]]), np.array([least[1], bottom]), np.array([True, False])
