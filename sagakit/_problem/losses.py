"""The losses. Values and derivatives are compiled; this is what the gap and the steps need besides.

Every loss is non-negative with an infimum of zero, so zero is always a feasible dual point.
Margins ``z`` and derivatives have shape (rows, outputs); ``y`` has shape (rows,).
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import softmax

from .._kernels import kernels
from .design import LARGEST_SQUARE, Design

_TINY = 1e-300


def _x_log_x(x: np.ndarray) -> np.ndarray:
    return x * np.log(np.maximum(x, _TINY))


class Loss(ABC):
    kind: kernels.LossKind
    parameter = 0.0
    n_outputs = 1
    is_quadratic = False
    separable_below = 0.0  # a row with a smaller loss is classified correctly

    def check_targets(self, design: Design, y: np.ndarray) -> None:
        largest = max(y.max(), -y.min())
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

    def curvature_bound(self, y: np.ndarray) -> float:
        """The largest second derivative."""
        return 1.0

    @abstractmethod
    def best_constant(self, design: Design, y: np.ndarray) -> np.ndarray:
        """The margins of the best model with an intercept alone, or nearly."""

    @abstractmethod
    def hessian(self, z: np.ndarray, y: np.ndarray, caution: float = 0.0) -> np.ndarray:
        """Each row's second derivative, moved towards a safe overestimate as caution nears 1."""

    @abstractmethod
    def dual_part(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each row's ``conjugate(dual) - dual @ z``. Adding the loss gives its share of the gap."""

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray
    ) -> np.ndarray:
        """``hessian @ shift``, cut short where the derivatives would leave the conjugate's domain.

        The move adds at most ``move @ shift`` to a row's share of the gap: a chi-square divergence
        bounds a Kullback-Leibler one.
        """
        return hessian * np.clip(shift, -1, 1)

    def gram(
        self, design: Design, rows: np.ndarray, scales: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray:
        """The sum of the rows' Hessians with respect to the flattened coefficients."""
        return design.gram(rows, scales * hessian[:, 0])


class SquaredLoss(Loss):
    kind = kernels.LossKind.SQUARED
    is_quadratic = True

    def best_constant(self, design: Design, y: np.ndarray) -> np.ndarray:
        return np.array([design.average(y)])

    def hessian(self, z: np.ndarray, y: np.ndarray, caution: float = 0.0) -> np.ndarray:
        return np.ones_like(z)

    def dual_part(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return dual[:, 0] * (0.5 * dual[:, 0] + (y - z[:, 0]))

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray
    ) -> np.ndarray:
        return shift


class HuberLoss(SquaredLoss):
    """Squared up to a residual of ``epsilon``, and linear beyond."""

    kind = kernels.LossKind.HUBER
    is_quadratic = False

    def __init__(self, epsilon: float) -> None:
        self.parameter = float(epsilon)

    def best_constant(self, design: Design, y: np.ndarray) -> np.ndarray:
        return np.array([np.median(y if design.weights is None else y[design.weights > 0])])

    def hessian(self, z: np.ndarray, y: np.ndarray, caution: float = 0.0) -> np.ndarray:
        secant = self.parameter / np.maximum(self.parameter, np.abs(z - y[:, None]))
        return np.where(secant == 1, 1.0, caution * secant)

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray
    ) -> np.ndarray:
        limit = self.parameter
        return np.clip(hessian * shift, -limit - derivatives, limit - derivatives)


class PoissonLoss(Loss):
    """Half the deviance, with a log link."""

    kind = kernels.LossKind.POISSON

    def check_targets(self, design: Design, y: np.ndarray) -> None:
        super().check_targets(design, y)
        if y.min() < 0:
            raise ValueError(
                f"The Poisson loss needs counts that are not negative; y holds {y.min():g}."
            )
        if design.average(y) == 0:
            raise ValueError("The Poisson loss needs a positive count, but all of y is zero.")

    def curvature_bound(self, y: np.ndarray) -> float:
        """There is none. This holds while no prediction passes the largest count, or 1."""
        return max(1.0, float(y.max()))

    def best_constant(self, design: Design, y: np.ndarray) -> np.ndarray:
        return np.log([design.average(y)])

    def hessian(self, z: np.ndarray, y: np.ndarray, caution: float = 0.0) -> np.ndarray:
        mean = np.exp(np.minimum(z, 700))
        return mean + caution * np.maximum(y[:, None] - mean, 0)

    def dual_part(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        change = dual[:, 0]
        return _x_log_x(y + change) - _x_log_x(y) - change * (1 + z[:, 0])


class LogisticLoss(Loss):
    """Targets are 0 and 1."""

    kind = kernels.LossKind.LOGISTIC
    separable_below = float(np.log(2))

    def check_targets(self, design: Design, y: np.ndarray) -> None:
        """The estimator has encoded them."""

    def curvature_bound(self, y: np.ndarray) -> float:
        return 0.25

    def best_constant(self, design: Design, y: np.ndarray) -> np.ndarray:
        share = design.average(y)
        rest = 1 - share if share < 0.999 else design.average(1 - y)
        return np.log([max(share, _TINY) / max(rest, _TINY)])

    def hessian(self, z: np.ndarray, y: np.ndarray, caution: float = 0.0) -> np.ndarray:
        odds = np.exp(-np.abs(z))
        hessian = odds / (1 + odds) ** 2
        return hessian + caution * (odds**0.25 / 4 - hessian) if caution else hessian

    def dual_part(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        error = np.abs(dual[:, 0])
        return (
            _x_log_x(error)
            + (1 - error) * np.log1p(-np.minimum(error, 1 - 1e-16))
            - (dual[:, 0] * z[:, 0])
        )


class SoftmaxLoss(Loss):
    """Targets are class numbers. A row's Hessian ``diag(p) - pp'`` is kept as ``p``."""

    kind = kernels.LossKind.SOFTMAX
    separable_below = float(np.log(2))

    def __init__(self, n_classes: int) -> None:
        self.n_outputs = n_classes

    def check_targets(self, design: Design, y: np.ndarray) -> None:
        if not 0 <= y.min() <= y.max() < self.n_outputs:
            raise ValueError(f"Class numbers must lie between 0 and {self.n_outputs - 1}.")

    def curvature_bound(self, y: np.ndarray) -> float:
        return 0.5

    def best_constant(self, design: Design, y: np.ndarray) -> np.ndarray:
        totals = np.bincount(y.astype(np.intp), design.weights, self.n_outputs)
        logs = np.log(np.maximum(totals, _TINY))
        return logs - logs.mean()

    def hessian(self, z: np.ndarray, y: np.ndarray, caution: float = 0.0) -> np.ndarray:
        p = softmax(z, axis=1)
        return p + caution * (softmax(z / 4, axis=1) - p) if caution else p

    def dual_part(self, dual: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        p = dual.copy()
        p[np.arange(len(y)), y.astype(np.intp)] += 1
        return (_x_log_x(p) - dual * z).sum(axis=1)

    def dual_move(
        self, shift: np.ndarray, hessian: np.ndarray, derivatives: np.ndarray
    ) -> np.ndarray:
        relative = shift - np.einsum("ik,ik->i", hessian, shift)[:, None]
        if relative.min() < -1:
            # Cutting each class alone would let a negligible one hold back the others.
            clipped = np.maximum(relative, -1)
            gains = hessian * np.maximum(clipped, 0)
            losses = hessian * np.minimum(clipped, 0)
            ratio = -losses.sum(axis=1) / np.maximum(gains.sum(axis=1), _TINY)
            return losses + gains * ratio[:, None]
        return hessian * relative

    def gram(
        self, design: Design, rows: np.ndarray, scales: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray:
        k, width = self.n_outputs, design.n_columns + 1
        total = np.zeros((k * width, k * width))
        roots = hessian * np.sqrt(scales)[:, None]
        for part, block in design.dense_blocks(rows, copies=k):
            spread = (roots[part, :, None] * block[:, None, :]).reshape(len(block), -1)
            total -= spread.T @ spread
        blocks = total.reshape(k, width, k, width)
        for c in range(k):
            # Shifting all classes changes nothing, so blocks sum to zero; p - p * p would cancel.
            blocks[c, :, c] = 0
            blocks[c, :, c] = -blocks[c].sum(axis=1)
        return blocks.transpose(1, 0, 3, 2).reshape(k * width, k * width)
