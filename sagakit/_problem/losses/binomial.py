"""Half the binomial deviance of a share of successes, with a logit link."""

import numpy as np
from scipy.special import gammaln, logit

from ..._matrix import DesignMatrix
from .base import TINY, TargetSummary, x_log_x
from .logistic import LogisticLoss
from .recession import Cuts, Recession

_LARGEST_EXPONENT = 700.0


def bernoulli_divergence(share: np.ndarray, rest: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Kullback and Leibler's, from a share in (0, 1) to one whose log-odds are ``excess`` more.

    ``rest`` is ``1 - share``. No large terms cancel, however near the two shares are.
    """
    rising, falling = rest * excess, -share * excess
    beyond = np.maximum(np.maximum(rising, falling) - _LARGEST_EXPONENT, 0)
    rising, falling = (np.expm1(np.minimum(e, _LARGEST_EXPONENT)) for e in (rising, falling))
    return np.log1p(share * rising + rest * falling) + beyond


def count_conjugate(count: np.ndarray | float, change: np.ndarray) -> np.ndarray:
    """One outcome's part of the conjugate, for a dual value that adds ``change`` to its count.

    It omits ``change * log(count)``, which the caller sets against the linear predictor.
    """
    after, is_positive = np.maximum(count + change, 0), np.greater(count, TINY)
    ratio = np.maximum(change / np.where(is_positive, count, 1), 1e-16 - 1)
    return np.where(is_positive, after * np.log1p(ratio), x_log_x(after)) - change


def log_count(count: np.ndarray) -> np.ndarray:
    """The logarithm that ``count_conjugate`` omits, which is none for a count of zero."""
    return np.log(np.where(count > TINY, count, 1))


class OfShares(Recession):
    """The loss of a 0 or a 1 decreases for ever. That of any other share has a minimum."""

    def advantage(self, shift: np.ndarray, y: np.ndarray) -> np.ndarray:
        y = y[:, None]
        return np.where(y == 1, shift, -np.where(y == 0, shift, np.abs(shift)))

    def groups(self, y: np.ndarray) -> tuple[np.ndarray, int]:
        return (y > 0).astype(np.int64) + (y == 1), 3

    def cuts(self, least: np.ndarray, greatest: np.ndarray) -> Cuts:
        """The shares between 0 and 1 count on both sides, and so must lie on the threshold."""
        starts = np.array([greatest[:2].max(axis=0), greatest[1:].max(axis=0)])
        ends = np.array([least[1:].min(axis=0), least[:2].min(axis=0)])
        return starts, ends, np.array([True, False])


class BinomialLoss(LogisticLoss):
    """The logistic loss of a fractional target, less its minimum. A row's weight is its trials."""

    name = "binomial"
    nominal_curvature = None
    recession = OfShares()
    rounding_size = 1.0
    has_dual_coordinate_step = False  # those steps start from rows that are all 0 or 1

    def check_domain(self, low: float, high: float) -> None:
        if low < 0 or high > 1:
            raise ValueError(
                "The binomial loss needs shares between 0 and 1; y holds "
                f"{float(low if low < 0 else high)}. Pass the successes divided by the trials as "
                "y, and the trials as sample_weight."
            )

    def check_targets(self, low: float, high: float) -> None:
        super().check_targets(low, high)
        if high == 0 or low == 1:
            raise ValueError(
                f"The binomial loss needs both successes and failures, but all of y is {low:g}."
            )

    def summarise(self, design: DesignMatrix, y: np.ndarray) -> TargetSummary:
        return super().summarise(design, y)._replace(low=y.min(), high=y.max())

    def half_deviance(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        is_inside = (y > 0) & (y < 1)
        share = np.where(is_inside, y, 0.5)
        inside = bernoulli_divergence(share, 1 - share, z - logit(share))
        return np.where(is_inside, inside, np.logaddexp(0, np.where(y > 0, -z, z)))

    def saturated_log_likelihood(self, y: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """As in statsmodels, the weight is a power of the likelihood of one trial."""
        return precisions * (x_log_x(y) + x_log_x(1 - y) - gammaln(1 + y) - gammaln(2 - y))

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        change, excess = dual[:, 0], z[:, 0] - (log_count(y) - log_count(1 - y))
        return count_conjugate(y, change) + count_conjugate(1 - y, -change) - change * excess
