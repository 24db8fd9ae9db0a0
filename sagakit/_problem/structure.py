"""What is known of an objective before its rows are read, which is enough to plan a solve."""

from functools import cached_property

import numpy as np

from .._blocks import Blocks
from .._matrix import DesignMatrix, Statistics, with_intercept
from .._matrix.statistics import SMALLEST_SQUARE
from .losses import Loss
from .penalties import Penalty

_NO_PENALTY = 1e-100  # too weak to hold at zero a column whose squares underflow


class Structure:
    """Masks and weights have an entry for each row of the coefficients, the intercept's last.

    ``n_targets`` counts the least-squares targets that may be solved for together.
    """

    curvature_bound = 1.0
    has_offsets = False

    def __init__(
        self,
        designs: Blocks[DesignMatrix],
        stats: Statistics,
        loss: Loss,
        penalty: Penalty,
        n_targets: int = 0,
    ) -> None:
        self.designs, self.stats, self.loss, self.penalty = designs, stats, loss, penalty
        self.n_targets, self.is_local = n_targets, designs.is_local
        self.size = (stats.n_columns + 1) * loss.n_outputs
        self.side = (stats.n_columns + 1) * loss.n_coupled  # of the Hessian
        self.l2_weights = penalty.l2_weights(stats.n_columns)
        self.l1_weights = penalty.l1_weights(stats.n_columns)
        self.movable = stats.mean_square > SMALLEST_SQUARE
        if penalty.left_out is not None:
            self.movable[:-1] &= ~penalty.left_out

    def structure_on(self, columns: np.ndarray) -> "Structure":
        """Of some columns, with no copy of them. Its ``designs`` are still the whole."""
        stats, penalty = self.stats.take_columns(columns), self.penalty.take_columns(columns)
        other = Structure(self.designs, stats, self.loss, penalty)
        other.movable &= self.movable[with_intercept(columns, -1)]
        return other

    @cached_property
    def unpenalised(self) -> np.ndarray:
        return self.movable & (self.l2_weights + self.l1_weights == 0)

    @cached_property
    def box(self) -> np.ndarray | None:
        return self.penalty.sides(self.stats.n_columns)

    @cached_property
    def has_nonsmooth_term(self) -> np.ndarray:
        """An l1 weight or a bound."""
        has_l1 = self.l1_weights > 0
        return has_l1 if self.box is None else has_l1 | np.isfinite(self.box).any(axis=0)

    @cached_property
    def least_l2_weight(self) -> float:
        """Among the columns that can move."""
        weights = self.l2_weights[:-1][self.movable[:-1]]
        return float(weights.min()) if len(weights) else 0.0

    @cached_property
    def inverse_l2_weights(self) -> np.ndarray:
        """Zero for what cannot move. The intercept has the squared loss's curvature instead."""
        inverse = self.movable / np.maximum(self.l2_weights, 1e-300)
        inverse[-1] = self.movable[-1]
        return inverse

    def with_best_intercept(self, gradient: np.ndarray) -> np.ndarray:
        """The columns' gradient once the intercept has moved to its best. Its own is kept."""
        moved = gradient - self.stats.mean[:, None] * gradient[-1]
        moved[-1] = gradient[-1]
        return moved

    def l2_bound(self, slope: np.ndarray) -> np.ndarray:
        """For each output, the gap that the l2 term proves of a smooth objective's gradient."""
        moved = self.with_best_intercept(slope)
        return self.inverse_l2_weights @ np.square(moved, out=moved) / 2

    @property
    def condition(self) -> float:
        """A typical row's smoothness over the l2 term, for each row: SVRG's cost in epochs."""
        if not self.least_l2_weight:
            return np.inf
        smoothness = self.curvature_bound * float(self.stats.mean_square[:-1].sum())
        return smoothness / self.stats.n_rows / self.least_l2_weight

    @property
    def has_short_rows(self) -> bool:
        """Whether a row has entries in at most half of the columns."""
        return 2 * self.stats.n_stored <= self.stats.n_rows * self.stats.n_columns

    @property
    def null_curvature(self) -> float:
        """Of the loss, at the best model that uses no column."""
        return self.curvature_bound

    def refuse_tiny_columns(self, given: Statistics) -> None:
        """Columns too small to square stay at zero, which is right only if they are penalised."""
        if np.count_nonzero(self.movable[:-1]) == given.n_columns:
            return
        is_tiny = (given.mean_square <= SMALLEST_SQUARE) & (given.mean != 0)
        is_tiny = (is_tiny & (self.l2_weights + self.l1_weights < _NO_PENALTY))[:-1]
        if self.penalty.left_out is not None:
            is_tiny &= ~self.penalty.left_out
        if is_tiny.any():
            raise ValueError(
                f"Column {is_tiny.argmax()} of X has values too small to fit without a penalty: "
                "below about 1e-140 their squares underflow. Rescale it."
            )
