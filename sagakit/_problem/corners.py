"""Rows under a loss with a corner: their dual values, and the best model that uses no column."""

from typing import NamedTuple

import numpy as np

from .._blocks import Blocks
from .._kernels import kernels
from .._matrix import DesignMatrix
from .block import Block, RowState
from .losses.corner import typical_curvature
from .losses.quantiles import quantile_of

_SEEN = 2048  # rows, for a typical residual
_CANDIDATES = 64  # from each block, in an exchange that looks for a quantile


class Corners(NamedTuple):
    """Some rows of a block. The positions allow for the offsets, and the shares are the block's."""

    design: DesignMatrix
    positions: np.ndarray
    levels: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, block: Block) -> "Corners":
        positions, levels = block.loss.corners(block.y)
        positions = positions if block.offsets is None else positions - block.offsets
        return cls(block.design, positions, levels, block.design.row_shares())

    def residuals(self, coef: np.ndarray) -> np.ndarray:
        return self.design.matvec(coef)[:, 0] - self.positions

    def gradient(self, duals: np.ndarray) -> np.ndarray:
        return self.design.rmatvec((self.shares * duals)[:, None])

    def take(self, rows: np.ndarray) -> "Corners":
        """A copy."""
        return Corners(self.design.copy_rows(rows), *(each[rows] for each in self[1:]))


def mean_gradient(rows: Corners, duals: np.ndarray) -> tuple[np.ndarray]:
    return (rows.gradient(duals),)


def state_with_duals(block: Block, rows: Corners, coef: np.ndarray, duals: np.ndarray) -> RowState:
    """The true loss at ``coef``, with a dual point in place of its derivatives."""
    predictors = rows.design.matvec(coef)
    residuals = predictors[:, 0] - rows.positions
    loss = kernels.corner_sums(residuals, duals, rows.levels, rows.shares)[0]
    if block.offsets is not None:
        predictors += block.offsets[:, None]
    curvature = np.full(len(duals), typical_curvature(loss, predictors))
    return RowState(loss, rows.gradient(duals), predictors, duals[:, None], curvature)


def residuals_at(block: Block, state: RowState) -> np.ndarray:
    return state.predictors[:, 0] - block.loss.corners(block.y)[0]


def typical_size(residuals: np.ndarray) -> float:
    """The median size of those that are not zero, from a subsample if that has any."""
    some = residuals[:: 1 + len(residuals) // _SEEN]
    some = some if some.any() else residuals
    return quantile_of(np.abs(some[some != 0]), None, 0.5) if some.any() else 0.0


def best_constant(rows: Blocks[Corners]) -> float:
    """A quantile of the corners. Each round narrows a bracket by a selection from every block."""
    if rows.is_local:
        return rows.mean(_own_quantile)[0]
    low, high = -np.inf, np.inf
    while len(candidates := np.unique(np.concatenate(rows.gather(_candidates, low, high)))):
        n_falling = np.count_nonzero(rows.mean(_slopes_past, candidates)[0] < 0)
        if n_falling == len(candidates) and high == np.inf:  # past the last corner, by rounding
            n_falling -= 1
        low = candidates[n_falling - 1] if n_falling else low
        high = candidates[n_falling] if n_falling < len(candidates) else high
    return float(high)


def _own_quantile(rows: Corners) -> tuple[float]:
    level = float(rows.shares @ rows.levels)
    return (quantile_of(rows.positions, rows.design.weights, level),)


def _candidates(rows: Corners, low: float, high: float) -> np.ndarray:
    inside = np.sort(rows.positions[(low < rows.positions) & (rows.positions < high)])
    return inside[::-1][:: 1 + len(inside) // _CANDIDATES]


def _slopes_past(rows: Corners, constants: np.ndarray) -> tuple[np.ndarray]:
    places = np.searchsorted(constants, rows.positions)
    below = np.cumsum(np.bincount(places, rows.shares, len(constants) + 1))[:-1]
    return (below - rows.shares @ rows.levels,)


def duals_at_constant(rows: Blocks[Corners], constant: float, is_free: bool) -> Blocks[np.ndarray]:
    """The rows at their corners share alike what it takes to make the intercept's gradient zero."""
    lack, tied = rows.mean(_balance_at, constant)
    part = float(np.clip(lack / tied, 0, 1)) if is_free and tied else None
    return rows.map(_duals_at, constant, part)


def _balance_at(rows: Corners, constant: float) -> tuple[float, float]:
    slopes = (constant > rows.positions) - rows.levels
    return -float(rows.shares @ slopes), float(rows.shares @ (rows.positions == constant))


def _duals_at(rows: Corners, constant: float, part: float | None) -> np.ndarray:
    duals = (constant > rows.positions) - rows.levels
    is_tied = rows.positions == constant
    duals[is_tied] = 0.0 if part is None else part - rows.levels[is_tied]
    return duals
