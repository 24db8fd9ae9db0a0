"""The interface of a loss: its traits, its link, and what the solvers and the gap compute with it.

Every loss is convex and non-negative with an infimum of zero, so zero is always a feasible dual
point. Linear predictors ``z`` and derivatives have shape (rows, outputs); ``y`` has shape (rows,).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._matrix import DesignMatrix
from ..._matrix.statistics import EPSILON, LARGEST_SQUARE
from .links import IDENTITY, Link
from .recession import Recession

TINY = 1e-300

# The mean loss's derivative where every predictor is this constant plus the row's offset.
Slope = Callable[[float], float]
# The means over all rows of what a function of ``z`` and ``y`` returns, at the rows' offsets.
RowFunction = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]
MeansAtOffsets = Callable[[RowFunction], tuple[float, ...]]


def x_log_x(x: np.ndarray) -> np.ndarray:
    return x * np.log(np.maximum(x, TINY))


class TargetSummary(NamedTuple):
    """A block's range of y, and its typical value: ``origin + rest``, or the classes' shares."""

    low: float
    high: float
    origin: Any  # a number, or one for each column of y
    rest: np.ndarray
    offsets: tuple[float, float] | None = None  # the range of the rows' offsets, if they have any

    def beside(self, offsets: np.ndarray | None) -> "TargetSummary":
        return self if offsets is None else self._replace(offsets=(offsets.min(), offsets.max()))


class Loss(ABC):
    name: str  # for printed plans; ``_kernels/losses.pxi`` knows the compiled form by it
    link: Link = IDENTITY
    parameter = 0.0  # the one number that the compiled form takes
    n_outputs = 1
    # Whether the kernels evaluate it row by row, as stochastic steps need. If not, ``evaluate``
    # does, and the loss need not be a sum over rows.
    is_compiled = True
    # If not, the Hessian couples the rows. ``hessian`` then gives a diagonal that bounds it, and in
    # further columns whatever ``sandwich`` and ``hessian_times`` need. It must run in memory.
    is_row_separable = True
    n_coupling_terms = 0  # the rank of what such a Hessian lacks of that diagonal
    has_corner = False  # it is linear on either side of one
    conjugate_curvature = 0.0  # of a loss that squares the distance past a corner
    is_quadratic = False
    is_of_residual = False  # a function of z - y, so that an intercept absorbs an offset in y
    is_twice_differentiable = True  # so that a quadratic model is worth solving well
    has_bounded_curvature = True  # so that ``curvature_bound`` holds at any predictor
    has_linear_tails = False  # so that an outlier adds a constant, which ``movable_part`` omits
    # The curvature that scales a grid of l2 penalties. None: that of the best constant model.
    nominal_curvature: float | None = None
    # A loss that rounds off a corner declares over what residual; ``smoothed`` widens that.
    smoothing_width: float | None = None
    # The loss's own arithmetic errs as much as rounding a linear predictor of this size would.
    rounding_size = 0.0
    is_likelihood = True  # over a dispersion, it is a negative log-likelihood but for a constant
    has_dispersion = False  # which is not 1, and must be estimated
    recession: Recession | None = None  # for a loss that may have no optimum

    @property
    def has_dual_coordinate_step(self) -> bool:
        """Without a bound on the curvature, a row's equation has no safe bracket."""
        return self.is_compiled and self.has_bounded_curvature

    @property
    def n_coupled(self) -> int:
        """The outputs that a row's Hessian ties together. Only softmax has several."""
        return 1 if self.is_quadratic else self.n_outputs

    def evaluate(
        self, z: np.ndarray, y: np.ndarray, weights: np.ndarray | None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """A block's weighted total loss, and each row's derivatives and curvature, in NumPy.

        The last two are per unit of the row's weight, with shapes (rows, outputs) and (rows,).
        Only a loss that is not compiled has this.
        """
        raise NotImplementedError(f"The {self.name} loss has no NumPy form.")

    def on_rows(self, y: np.ndarray, weights: np.ndarray | None) -> "Loss":
        """The same loss, with whatever it can work out once for a block."""
        return self

    def corners(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's corner, and its level: the slope is ``-level`` below, ``1 - level`` above."""
        raise NotImplementedError(f"The {self.name} loss has no corner.")

    def half_deviance(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """What a regressor's ``score`` compares with a constant model's, entry by entry.

        ``y`` and ``z`` broadcast, and ``z`` may be infinite.
        """
        raise NotImplementedError(f"The {self.name} loss has no deviance.")

    def of_rows(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """A regressor's loss, entry by entry."""
        return self.half_deviance(y, z)

    def saturated_log_likelihood(self, y: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """Of each row at a loss of zero, given its weight over the dispersion."""
        return np.zeros(len(y))

    def smoothed(self, width: float) -> "Loss":
        raise NotImplementedError(f"The {self.name} loss has no corner to smooth.")

    def movable_part(self, z: np.ndarray, derivatives: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each row's loss, less a constant that holds an outlier's size."""
        raise NotImplementedError(f"The {self.name} loss has no linear tails.")

    def check_domain(self, low: float, high: float) -> None:  # noqa: B027
        """Refuse a range of y on which the loss is not defined."""

    def check_targets(self, low: float, high: float) -> None:
        """Refuse a range of y that cannot be fitted."""
        self.check_domain(low, high)
        largest = max(high, -low)
        if not largest <= LARGEST_SQUARE**0.5:
            raise ValueError(
                "y has values too large to fit: past about 1e140 their squares overflow. "
                "Rescale it."
            )
        if 0 < largest < 1 / LARGEST_SQUARE**0.5:
            raise ValueError(
                "y has values too small to fit: below about 1e-140 their squares underflow. "
                "Rescale it."
            )

    def check_batch(self, low: float, high: float) -> None:
        """The same for some of the rows, which need not have an optimum of their own."""
        Loss.check_targets(self, low, high)

    def curvature_bound(self, high: float, typical: float) -> float:
        """The largest second derivative, given the largest target and a typical one."""
        return 1.0

    def summarise(self, design: DesignMatrix, y: np.ndarray) -> TargetSummary:
        mean = design.average(y)
        low, high = float(y[y.argmin()]), float(y[y.argmax()])
        return TargetSummary(low, high, mean, np.array([design.average(y - mean)]))

    def typical_target(
        self, parts: Sequence[TargetSummary], shares: np.ndarray
    ) -> tuple[Any, np.ndarray]:
        """The ``origin`` and ``rest`` of all the blocks together."""
        if len(parts) == 1:
            return parts[0].origin, parts[0].rest
        origin = float(shares @ [part.origin for part in parts])
        return origin, shares @ np.array([part.origin - origin + part.rest for part in parts])

    @abstractmethod
    def best_constant(self, typical: np.ndarray, slope: Slope) -> np.ndarray:
        """The predictors of the best model with an intercept alone, if rows have no offsets."""

    def best_constant_with_offsets(
        self, typical: np.ndarray, slope: Slope, offsets: tuple[float, float], means: MeansAtOffsets
    ) -> np.ndarray:
        """The same, given the range of the rows' offsets."""
        (best,) = self.best_constant(typical, slope)
        # Beyond these ends, every row's predictor is on one side of the best without offsets.
        low, high = best - offsets[1] - 1, best - offsets[0] + 1
        return np.array([brentq(slope, low, high, xtol=EPSILON, maxiter=200, disp=False)])

    @abstractmethod
    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        """Each row's second derivative, moved towards a safe overestimate by this share."""

    def sandwich(
        self, design: DesignMatrix, rows: np.ndarray | None, scales: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray:
        """The sum of the rows' Hessians with respect to the flattened coefficients."""
        return design.sandwich(rows, scales * hessian[:, 0])

    def information(
        self, design: DesignMatrix, scales: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray:
        """The ``sandwich`` of all the rows, without anything that it adds for the solvers' sake."""
        return self.sandwich(design, None, scales, hessian)

    def hessian_times(self, hessian: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """How the derivatives follow a shift of the predictors, to first order."""
        return hessian * shift

    def follow_step(
        self, hessian: np.ndarray, z: np.ndarray, shift: np.ndarray
    ) -> tuple[np.ndarray, float, float]:
        """If the rows are coupled: move the derivatives at z, by a Hessian that may be older.

        Also the most that this adds to the gap, and a figure that must not pass 1 for that to hold.
        """
        raise NotImplementedError(f"The kernels move the derivatives of the {self.name} loss.")

    def influences(
        self, hessian: np.ndarray, derivatives: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        """The derivative of the loss's slope along each of some shifts, in each row's weight.

        ``shifts`` has the shape (rows, outputs, shifts).
        """
        return np.einsum("ik,ikt->it", derivatives, shifts)

    @abstractmethod
    def conjugate_term(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each row's ``conjugate(dual) - dual @ z``. Adding the loss gives its share of the gap."""

    def gap(
        self, design: DesignMatrix, value: float, dual: np.ndarray, z: np.ndarray, y: np.ndarray
    ) -> tuple[float, float]:
        """The mean loss's share of the gap, and the same with far outliers clipped."""
        gap = value + design.average(self.conjugate_term(dual, z, y))
        return gap, gap

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        """``hessian @ shift``, cut short where the derivatives would leave the conjugate's domain.

        The move adds at most ``move @ shift`` to a row's share of the gap: a chi-square divergence
        bounds a Kullback-Leibler one.
        """
        return hessian * np.clip(shift, -1, 1)
