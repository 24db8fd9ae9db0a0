"""Cox's negative log partial likelihood (1972), with ties by Efron's rule (1977) or Breslow's.

It is measured from its infimum, as half a deviance. Each event time is a softmax over its risk
set, so the loss ignores a common shift of the predictors. An intercept then only serves to centre
the columns. Under Efron's rule tied events share their mean weight, as in R's ``survival``.
"""

import numpy as np
from scipy.special import gammaln

from ..._kernels import kernels
from ..._matrix import DesignMatrix
from ..._matrix.design import shallow_copy
from .base import Loss, MeansAtOffsets, Slope, TargetSummary
from .recession import OfRiskSets
from .risk_sets import EVENT, RiskSets, risk_sets

_FLAT = 1e-12  # of the diagonal that bounds it: a curvature below this is rounding
_WIDEST_MOVE = 700.0


class CoxLoss(Loss):
    """Targets have the columns of ``risk_sets``. A Hessian is its bounding diagonal beside z."""

    name = "cox"
    is_compiled = is_row_separable = has_bounded_curvature = False
    rounding_size = 8.0  # the logarithm of a risk set's size
    # ``on_rows`` sets these.
    sets: RiskSets
    _weights: np.ndarray | None
    _log_weights: np.ndarray | float
    _events: np.ndarray
    _failing: np.ndarray  # the weights of the rows with an event
    _least_logs: np.ndarray
    _recent: list[tuple[np.ndarray, kernels.RiskSums]]

    def __init__(self, ties: str) -> None:
        self._is_efron = ties == "efron"

    def on_rows(self, y: np.ndarray, weights: np.ndarray | None) -> "CoxLoss":
        if not y[:, EVENT].any():
            raise ValueError(
                "y has no event in any row that has weight, so there is no partial likelihood. An "
                "event is True or 1, and a censored row False or 0."
            )
        own = shallow_copy(self)
        own.sets = sets = risk_sets(y, weights, self._is_efron)
        own.n_coupling_terms = len(sets.times) + int(np.count_nonzero(sets.tie_sizes > 1))
        own.recession = OfRiskSets(sets)
        own._weights, own._events = weights, y[:, EVENT].copy()
        own._log_weights = 0.0 if weights is None else np.log(weights)
        own._failing = np.ones(len(sets.failed)) if weights is None else weights[sets.failed]
        sizes = sets.tie_sizes  # at the infimum, only the failing rows have any risk
        own._least_logs = np.log(sets.event_weights / sizes) + gammaln(sizes + 1) / sizes
        own._recent = []
        return own

    def sums_at(self, z: np.ndarray) -> kernels.RiskSums:
        """The last two are kept: the point in hand, and that of a Hessian."""
        for known, sums in self._recent:
            if known[-1] == z[-1] and np.array_equal(known, z):
                return sums
        sums = kernels.RiskSums(self.sets.graph, z + self._log_weights)
        self._recent = [(z.copy(), sums), *self._recent[:1]]
        return sums

    def _per_weight(self, values: np.ndarray) -> np.ndarray:
        return values if self._weights is None else values / self._weights

    def evaluate(
        self, z: np.ndarray, y: np.ndarray, weights: np.ndarray | None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        sums, sets = self.sums_at(z[:, 0]), self.sets
        terms = (sums.log_sums - self._least_logs)[sets.failed_at] - z[sets.failed, 0]
        expected = self._per_weight(sums.expected)
        total = float(np.add.reduce(self._failing * terms))
        return max(total, 0.0), (expected - self._events)[:, None], expected

    def saturated_log_likelihood(self, y: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """Of each event time."""
        scale = precisions.mean()
        return -scale * self.sets.event_weights * (self._least_logs + np.log(scale))

    def summarise(self, design: DesignMatrix, y: np.ndarray) -> TargetSummary:
        return TargetSummary(0, 1, 0.0, np.zeros(1))

    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        return np.zeros(1)

    def best_constant_with_offsets(
        self, typical: np.ndarray, slope: Slope, offsets: tuple[float, float], means: MeansAtOffsets
    ) -> np.ndarray:
        return np.array([-sum(offsets) / 2])

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        return np.column_stack([self._per_weight(self.sums_at(z[:, 0]).expected), z])

    def hessian_times(self, hessian: np.ndarray, shift: np.ndarray) -> np.ndarray:
        product = self.sums_at(hessian[:, 1]).times(np.ascontiguousarray(shift))[0]
        return self._per_weight(product)[:, None]

    def _matrix(
        self, design: DesignMatrix, scales: np.ndarray, hessian: np.ndarray, flat_share: float
    ) -> np.ndarray:
        """A line that no risk set varies in gets this share of its bound, and nothing else."""
        matrix, side = design.sandwich(None, scales * hessian[:, 0]), design.n_columns + 1
        means = self.sums_at(hessian[:, 1]).column_means(design.matrix)
        bounds = matrix.diagonal().copy()
        matrix -= (means.T @ means)[:side, :side] / design.n_rows
        flat = np.flatnonzero(matrix.diagonal() <= _FLAT * bounds)
        matrix[flat], matrix[:, flat] = 0, 0
        matrix[flat, flat] = flat_share * bounds[flat]
        return matrix

    def sandwich(
        self, design: DesignMatrix, rows: np.ndarray | None, scales: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray:
        """Of all the rows. The gradient on a flat line is rounding, and must lead to no step."""
        return self._matrix(design, scales, hessian, 1.0)

    def information(
        self, design: DesignMatrix, scales: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray:
        return self._matrix(design, scales, hessian, 0.0)

    def influences(
        self, hessian: np.ndarray, derivatives: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        """The score residuals (Lin and Wei 1989), with the sign of a loss."""
        sums, sets, found = self.sums_at(hessian[:, 1]), self.sets, np.empty(shifts[:, 0].T.shape)
        for own, shift in zip(found, np.ascontiguousarray(shifts[:, 0].T), strict=True):
            product, means = sums.times(shift)
            own[:] = self._per_weight(product)
            own[sets.failed] -= shift[sets.failed] - means[sets.failed_at]
        return found.T

    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError("The partial likelihood's conjugate has no closed form.")

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        """As for a softmax: no risk set's shares turn negative if the shift spans at most 1."""
        return self.hessian_times(hessian, shift / max(1.0, float(np.ptp(shift))))

    def follow_step(
        self, hessian: np.ndarray, z: np.ndarray, shift: np.ndarray
    ) -> tuple[np.ndarray, float, float]:
        change = self.hessian_times(hessian, shift)
        # Since that Hessian, no row's share of a risk set has fallen by more than this factor.
        drift = np.exp(min(float(np.ptp(hessian[:, 1] - z[:, 0])), _WIDEST_MOVE))
        weighted = shift[:, 0] if self._weights is None else self._weights * shift[:, 0]
        cost = drift * abs(float(weighted @ change[:, 0])) / len(shift)
        return change, cost, drift * float(np.ptp(shift))
