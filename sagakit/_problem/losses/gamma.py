"""Half the gamma deviance, with a log link."""

import numpy as np
from scipy.special import gammaln

from .tweedie_family import TweedieFamily


class GammaLoss(TweedieFamily):
    name = "gamma"

    def __init__(self) -> None:
        super().__init__(2.0)

    def saturated_log_likelihood(self, y: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        return precisions * (np.log(precisions) - 1) - gammaln(precisions) - np.log(y)

    def check_domain(self, low: float, high: float) -> None:
        if low <= 0:
            cure = ", or use loss='tweedie', which allows zeros" if low == 0 else ""
            raise ValueError(
                f"The gamma loss needs targets above zero; y holds {low:g}. Leave such rows "
                f"out{cure}."
            )
