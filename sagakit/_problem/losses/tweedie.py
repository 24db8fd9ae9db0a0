"""Half the deviance of a Tweedie distribution with zeros, with a log link."""

import numpy as np
from scipy.special import gammaln, logsumexp

from .recession import OfZeros
from .tweedie_family import TweedieFamily

_TERMS = np.arange(-28, 29)  # of the series, around its largest
_ROWS_AT_ONCE = 2**13


def _log_series(counts: np.ndarray, shape: float) -> np.ndarray:
    """Of a Poisson number of gamma amounts: the density at its mean, times that mean.

    ``counts`` are the expected numbers. Only the terms near them count (Dunn and Smyth 2005), and
    where those are many, a sum in strides of half their spread has all the digits.
    """
    result = np.empty(len(counts))
    for start in range(0, len(counts), _ROWS_AT_ONCE):
        mean = counts[start : start + _ROWS_AT_ONCE, None]
        stride = np.maximum(np.floor(np.sqrt(mean / (1 + shape)) / 2), 1)
        number = np.maximum(np.round(mean), 1 - _TERMS[0] * stride) + stride * _TERMS
        logs = number * (np.log(mean) + shape * np.log(shape * mean)) - (1 + shape) * mean
        logs += np.log(stride) - gammaln(number + 1) - gammaln(shape * number)
        result[start : start + _ROWS_AT_ONCE] = logsumexp(logs, axis=1)
    return result


class TweedieLoss(TweedieFamily):
    """The power is below 2."""

    name = "tweedie"
    recession = OfZeros()

    def saturated_log_likelihood(self, y: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        a, b, is_positive = 2 - self.parameter, self.parameter - 1, y > 0
        y, precisions, result = y[is_positive], precisions[is_positive], np.zeros(len(y))
        if b:
            result[is_positive] = _log_series(precisions * y**a / a, a / b) - np.log(y)
        else:
            result[is_positive] = precisions * (y * np.log(y) - y - gammaln(y + 1))
        return result

    @property
    def _words(self) -> tuple[str, str]:
        return ("Poisson", "count") if self.parameter == 1 else ("Tweedie", "target")

    def check_domain(self, low: float, high: float) -> None:
        name, noun = self._words
        if low < 0:
            raise ValueError(
                f"The {name} loss needs {noun}s that are not negative; y holds {low:g}."
            )

    def check_targets(self, low: float, high: float) -> None:
        super().check_targets(low, high)
        name, noun = self._words
        if high == 0:
            raise ValueError(f"The {name} loss needs a positive {noun}, but all of y is zero.")
