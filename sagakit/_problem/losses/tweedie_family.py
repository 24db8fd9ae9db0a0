"""What the Tweedie family shares: half the deviance for a power from 1 to 2, with a log link.

With ``a = 2 - power`` and ``b = power - 1``, that is ``exp(a z) / a + y exp(-b z) / b`` less its
minimum: a term that rises with the linear predictor, and one that falls.
"""

import numpy as np

from .base import TINY, Loss, MeansAtOffsets, Slope
from .links import LOG

_LARGEST_EXPONENT = 700


def _divergence(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Kullback and Leibler's, in a form that does not cancel for a small change."""
    before = np.maximum(before, TINY)
    change = after - before
    return after * np.log1p(np.maximum(change / before, 1e-16 - 1)) - change


class TweedieFamily(Loss):
    """``parameter`` is the power."""

    link = LOG
    has_bounded_curvature = False

    def __init__(self, power: float) -> None:
        self.parameter, self.has_dispersion = float(power), power > 1

    def half_deviance(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        a, b, is_positive = 2 - self.parameter, self.parameter - 1, y > 0
        log_ratio = np.where(is_positive, z - np.log(np.where(is_positive, y, 1)), 0)
        rising = np.expm1(a * log_ratio) / a if a else log_ratio
        falling = np.expm1(-b * log_ratio) / b if b else -log_ratio
        return np.where(is_positive, y**a * (rising + falling), np.exp(a * z) / a if a else np.inf)

    def curvature_bound(self, high: float, typical: float) -> float:
        """There is none. This holds for predictions between y's mean, its largest value and 1."""
        a, b = 2 - self.parameter, self.parameter - 1
        return a * max(1.0, high) ** a + b * high * min(1.0, typical) ** -b

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        return np.log(typical)

    def best_constant_with_offsets(
        self, typical: np.ndarray, slope: Slope, offsets: tuple[float, float], means: MeansAtOffsets
    ) -> np.ndarray:
        rising, falling = means(self.term_slopes)
        return np.log([falling / rising])

    def term_slopes(self, z: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sizes of the two terms' derivatives."""
        a, b = 2 - self.parameter, self.parameter - 1
        falling = y * np.exp(np.minimum(-b * z, _LARGEST_EXPONENT)) if b else y
        return np.exp(np.minimum(a * z, _LARGEST_EXPONENT)), falling

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        a, b = 2 - self.parameter, self.parameter - 1
        rising, falling = self.term_slopes(z, y[:, None])
        hessian = a * rising + b * falling if b else rising
        if not damping:
            return hessian
        return hessian + damping * np.maximum(y[:, None] ** a - hessian, 0)

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        """An upper bound: each term takes the part of the dual value that Newton's step gives it.

        Any such split bounds the conjugate of a sum, and at either end of the family it is exact.
        """
        a, b, wanted = 2 - self.parameter, self.parameter - 1, dual[:, 0]
        rising, falling = self.term_slopes(z[:, 0], y)
        shift = (wanted - rising + falling) / np.maximum(a * rising + b * falling, TINY)
        lower = np.maximum(falling * (1 - b * shift), np.maximum(-wanted, 0)) * (y > 0)
        gaps = _divergence(rising, np.maximum(wanted + lower, 0)) / a if a else 0.0
        gaps = gaps + (_divergence(falling, lower) / b if b else 0.0)
        return gaps - self.half_deviance(y, z[:, 0])
