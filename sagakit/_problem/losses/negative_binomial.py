"""Half the negative binomial deviance, with a log link and a given dispersion.

The variance is ``mean + dispersion * mean**2``. The loss is the binomial one of ``y`` successes
and ``1 / dispersion`` failures, at odds of ``dispersion * mean``. Its formulas are arranged so that
they tend to Poisson's with no cancellation as the dispersion vanishes.
"""

import numpy as np
from scipy.special import betaln

from .base import Loss, Slope
from .binomial import bernoulli_divergence, count_conjugate, log_count
from .links import LOG
from .recession import OfZeros

# Within these limits, no product of the dispersion with a target or a mean overflows.
_LEAST_DISPERSION, _MOST_DISPERSION = 1e-100, 1e100
_LARGEST_LOG_MEAN = 400.0  # the loss is linear from there on


def _means(z: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(z, _LARGEST_LOG_MEAN))


class NegativeBinomialLoss(Loss):
    """``parameter`` is the dispersion."""

    name = "negative_binomial"
    link = LOG
    has_bounded_curvature = False  # the bound, (y + 1 / dispersion) / 4, is too loose to use
    recession = OfZeros()
    rounding_size = 1.0

    def __init__(self, dispersion: float) -> None:
        if not _LEAST_DISPERSION <= dispersion <= _MOST_DISPERSION:
            raise ValueError(
                f"The 'dispersion' parameter must be between {_LEAST_DISPERSION:g} and "
                f"{_MOST_DISPERSION:g}. Got {dispersion!r} instead."
            )
        self.parameter = float(dispersion)

    def check_domain(self, low: float, high: float) -> None:
        if low < 0:
            raise ValueError(
                f"The negative binomial loss needs counts that are not negative; y holds {low:g}."
            )

    def check_targets(self, low: float, high: float) -> None:
        super().check_targets(low, high)
        if high == 0:
            raise ValueError(
                "The negative binomial loss needs a positive count, but all of y is zero."
            )

    def curvature_bound(self, high: float, typical: float) -> float:
        """This holds for predictions up to y's largest value or 1, and peaks at even odds."""
        k = self.parameter
        mean = min(max(1.0, high), 1 / k)
        return (1 + k * high) * mean / (1 + k * mean) ** 2

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        return np.log(typical)

    def half_deviance(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        k, count = self.parameter, np.where(y > 0, y, 1)
        rest = 1 / (1 + k * count)
        divergence = bernoulli_divergence(k * count * rest, rest, z - np.log(count))
        of_zero = np.log1p(k * _means(z)) + np.maximum(z - _LARGEST_LOG_MEAN, 0)
        return np.where(y > 0, divergence / rest, of_zero) / k

    def saturated_log_likelihood(self, y: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        k, count = self.parameter, np.where(y > 0, y, 1)
        logs = -count * np.log1p(1 / (k * count)) - np.log1p(k * count) / k
        return precisions * (y > 0) * (logs - np.log(count) - betaln(count, 1 / k))

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        k, means, y = self.parameter, _means(z), y[:, None]
        hessian = (1 + k * y) / (1 + k * means) * (means / (1 + k * means))
        if not damping:
            return hessian
        larger = np.maximum(y, means)  # the expected information there is a safe curvature
        return hessian + damping * np.maximum(larger / (1 + k * larger) - hessian, 0)

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        change, excess = dual[:, 0], z[:, 0] - log_count(y)
        of_failures = count_conjugate(1 / self.parameter, -change)
        return count_conjugate(y, change) + of_failures - change * excess
