"""One block's share of a problem. Everything here runs beside the rows."""

from dataclasses import dataclass

import numpy as np

from .._kernels import kernels
from .._matrix import DesignMatrix
from .._matrix.design import shallow_copy
from .losses import Loss

_GOLDEN = 0x9E3779B97F4A7C15  # multiples of it spread evenly over the 64-bit seeds


@dataclass(eq=False)
class RowState:
    """What a pass over a block finds at some coefficients."""

    loss: float
    gradient: np.ndarray
    predictors: np.ndarray  # with the rows' offsets
    derivatives: np.ndarray  # of each row's loss, before its weight: a fresh gradient table
    curvature: np.ndarray | None  # of each row's loss; None where it is always 1


class Block:
    """``mean(weights * loss(X @ coef + offsets, y))`` over rows with ``share`` of all weight."""

    response: kernels.Response  # absent unless the loss is compiled

    def __init__(
        self,
        design: DesignMatrix,
        y: np.ndarray,
        loss: Loss,
        number: int = 0,
        share: float = 1.0,
        offsets: np.ndarray | None = None,
    ) -> None:
        self.design, self.loss, self.number, self.share = design, loss, number, share
        self.y = np.require(y, np.float64, ["C", "A"])
        self.offsets = offsets
        if loss.is_compiled:
            self.response = kernels.make_response(
                loss.name, loss.parameter, loss.n_outputs, self.y, design.weights, offsets
            )

    def on(self, design: DesignMatrix) -> "Block":
        """The same targets and loss on another view of the rows."""
        other = shallow_copy(self)
        other.design = design
        return other

    def centred(self, centre: np.ndarray | None) -> "Block":
        return self.on(self.design.centred(centre))

    def take_columns(self, columns: np.ndarray) -> "Block":
        return self.on(self.design.take_columns(columns))

    def with_combinations(self, columns: np.ndarray, terms: np.ndarray) -> "Block":
        return self.on(self.design.with_combinations(columns, terms))

    def row_major(self) -> "Block":
        """A copy for steps that draw single rows, which a column-major X would scatter."""
        return self.take_columns(np.arange(self.design.n_columns))

    def with_threads(self, n_threads: int) -> "Block":
        return self.on(self.design.with_threads(n_threads))

    def with_loss(self, loss: Loss, offset: float | np.ndarray = 0.0) -> "Block":
        y = self.y - offset if np.count_nonzero(offset) else self.y
        return Block(self.design, y, loss, self.number, self.share, self.offsets)

    def with_offsets_less(self, common: float) -> "Block":
        assert self.offsets is not None
        return Block(self.design, self.y, self.loss, self.number, self.share, self.offsets - common)

    def row_shares(self) -> np.ndarray:
        """Of the weight of all blocks."""
        return self.design.weigh(np.full(self.design.n_rows, self.share / self.design.n_rows))

    def seed(self, common: int) -> int:
        """This block's own seed, from one that all blocks were sent."""
        return (common + self.number * _GOLDEN) % 2**64

    def evaluate(self, coef: np.ndarray) -> RowState:
        if not self.loss.is_compiled:
            return self._evaluate_in_numpy(coef)
        n, k = self.design.n_rows, self.loss.n_outputs
        predictors, derivatives = np.empty((n, k)), np.empty((n, k))
        curvature = None if self.loss.is_quadratic else np.empty(n)
        loss, gradient = kernels.evaluate(
            self.design.matrix, self.response, coef, predictors, derivatives, curvature
        )
        gradient /= n
        return RowState(loss / n, gradient, predictors, derivatives, curvature)

    def _evaluate_in_numpy(self, coef: np.ndarray) -> RowState:
        design = self.design
        if coef[:-1].any():
            predictors = design.matvec(coef)
        else:
            predictors = np.tile(design.fit_intercept * coef[-1], (design.n_rows, 1))
        if self.offsets is not None:
            predictors += self.offsets[:, None]
        loss, derivatives, curvature = self.loss.evaluate(predictors, self.y, self.design.weights)
        derivatives, curvature = map(np.ascontiguousarray, (derivatives, curvature))
        gradient = self.design.mean_rmatvec(derivatives)
        return RowState(loss / len(predictors), gradient, predictors, derivatives, curvature)

    def totals(self, state: RowState) -> tuple[float, np.ndarray, float, float]:
        """The mean loss, gradient, curvature and squared derivative."""
        means = kernels.row_means(state.derivatives, state.curvature, self.design.weights)
        return state.loss, state.gradient, *means

    def gradient(self, state: RowState) -> tuple[np.ndarray]:
        """At a state that may come from other columns of the same rows."""
        return (self.design.mean_rmatvec(state.derivatives),)

    def matvec(self, coef: np.ndarray) -> np.ndarray:
        return self.design.matvec(coef)

    def row_norms(self, column_scales: np.ndarray) -> np.ndarray:
        return self.design.row_norms(column_scales)

    def slopes_along(
        self, state: RowState, shift: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray]:
        """The mean loss's derivative along a shift of the predictors, at these multiples of it."""
        return (self.summed_slopes(state.predictors, shift, lengths) / len(shift),)

    def slope_at_constant(self, constant: float) -> tuple[float]:
        predictors = self._constant_predictors(constant)
        slopes = self.summed_slopes(predictors, np.ones_like(predictors), np.zeros(1))
        return (float(slopes[0]) / len(predictors),)

    def summed_slopes(
        self, predictors: np.ndarray, shift: np.ndarray, lengths: np.ndarray
    ) -> np.ndarray:
        if self.loss.is_compiled:
            return kernels.slopes_along(self.response, predictors, shift, lengths)
        weights = self.design.weights
        weighted = shift if weights is None else weights[:, None] * shift
        trials = (self.loss.evaluate(predictors + t * shift, self.y, weights) for t in lengths)
        return np.array([np.vdot(derivatives, weighted) for _, derivatives, _ in trials])

    def curvature_at_constant(self, constant: float) -> tuple[float]:
        hessians = self.loss.hessian(self._constant_predictors(constant), self.y)
        return (self.design.average(hessians[:, 0]),)

    def _constant_predictors(self, constant: float) -> np.ndarray:
        offsets = np.zeros(self.design.n_rows) if self.offsets is None else self.offsets
        return (offsets + constant)[:, None]
