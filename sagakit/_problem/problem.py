"""The smooth part of the objective, as the solvers see it: sums over blocks, and no rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._blocks import Blocks, Totals
from .._matrix import DesignMatrix, Statistics
from .._matrix.design import shallow_copy
from .._runtime.memory import require_memory
from .block import Block, RowState
from .corners import Corners, best_constant, duals_at_constant, mean_gradient
from .losses import Loss
from .losses.base import RowFunction, TargetSummary
from .penalties import Bounds
from .working_memory import working_bytes

_LARGEST_LOG_OFFSET = 150.0  # squared predictions stay finite across twice this range


class Table(NamedTuple):
    """What all the targets of one X share."""

    given: Statistics
    centred: Statistics
    shares: np.ndarray  # of the total weight, for each block
    bounds: Bounds | None = None  # the user's, from whose anchor coefficients are measured


@dataclass(eq=False)
class Iterate:
    """Coefficients, and what one pass over the data says about them."""

    coef: np.ndarray
    rows: Blocks[RowState]
    loss: float
    gradient: np.ndarray
    curvature: float  # the mean of the rows'
    mean_square_slope: float
    notes: Any = field(default=None, init=False)  # an objective's

    def with_columns(self, coef: np.ndarray, gradient: np.ndarray) -> "Iterate":
        """The same model in a problem of more or fewer columns."""
        return Iterate(coef, self.rows, self.loss, gradient, self.curvature, self.mean_square_slope)


class Problem:
    """``mean(weights * loss(X @ coef, y - offset))``.

    With an intercept, the offset takes from y what a constant can explain, so that the linear
    predictors need not carry it. ``best_constant`` is the best intercept for what is left. The
    blocks add the user's offsets, one for each row, to the predictors; ``row_offsets`` is their
    range. Under a link that can overflow, a large part that they share moves to the offset.
    """

    def __init__(
        self, blocks: Blocks[Block], loss: Loss, table: Table, targets: Sequence[TargetSummary]
    ) -> None:
        self.stats, self._centred_stats, self.loss = table.given, table.centred, loss
        self.bounds = table.bounds
        self.blocks = blocks
        self.require_memory(is_iterative=False)
        low, high = min(part.low for part in targets), max(part.high for part in targets)
        loss.check_targets(low, high)
        self.target_range = float(high - low)
        origin, rest = loss.typical_target(targets, table.shares)
        self.curvature_bound = loss.curvature_bound(float(high), origin)
        ends = [float(end) for part in targets for end in part.offsets or ()]
        self._common_offset = _common_offset(ends, loss, self.stats.fit_intercept)
        ends = [end - self._common_offset for end in ends]
        self.row_offsets = (min(ends), max(ends)) if ends else None
        self.largest_row_offset = max(map(abs, ends), default=0.0)
        self.offset = origin if loss.is_of_residual and self.stats.fit_intercept else 0.0
        self._typical = origin - self.offset + rest
        if np.count_nonzero(self.offset):
            blocks = blocks.map(Block.with_loss, loss, self.offset)
        if self._common_offset:
            blocks = blocks.map(Block.with_offsets_less, self._common_offset)
            self.offset = -self._common_offset
        self.blocks = blocks

    def require_memory(self, is_iterative: bool) -> None:
        n, d, loss = self.stats.n_rows, self.stats.n_columns, self.loss
        require_memory(
            working_bytes(loss, n * self.blocks.is_local, d, loss.n_outputs, is_iterative),
            f"{n:,} rows and {d:,} columns with {loss.n_outputs:,} output(s)",
        )

    def _view(self, blocks: Blocks[Block], given: Statistics, centred: Statistics) -> "Problem":
        other = shallow_copy(self)
        other.blocks, other.stats, other._centred_stats = blocks, given, centred
        return other

    def centred(self) -> "Problem":
        """The same problem with column means subtracted as rows are read."""
        stats = self._centred_stats
        if stats is self.stats:
            return self
        return self._view(self.blocks.map(Block.centred, stats.centre), stats, stats)

    def take_columns(self, columns: np.ndarray) -> "Problem":
        given = centred = self.stats.take_columns(columns)
        if self._centred_stats is not self.stats:
            centred = self._centred_stats.take_columns(columns)
        return self._view(self.blocks.map(Block.take_columns, columns), given, centred)

    def with_combinations(self, columns: np.ndarray, terms: np.ndarray) -> "Problem":
        """On a copy of X in which each of ``columns`` is X times a column of ``terms``."""
        stats = self.stats
        n_bytes = stats.bytes_with_combinations(len(columns))
        require_memory(n_bytes * self.blocks.is_local, "collinear columns without a penalty")
        blocks = self.blocks.map(Block.with_combinations, columns, terms)
        mean, square = stats.mean.copy(), stats.mean_square.copy()
        mean[columns], square[columns], counts = blocks.mean(_describe, columns)
        centre = None if stats.centre is None else stats.centre.copy()
        if centre is not None:
            centre[columns] = 0
        stats = replace(stats, counts=np.sum(counts, axis=0), mean=mean, mean_square=square)
        stats = replace(stats, centre=centre, is_column_major=False)
        return self._view(blocks, stats, stats)

    def with_threads(self, n_threads: int) -> "Problem":
        blocks = self.blocks.map(Block.with_threads, n_threads)
        return self._view(blocks, self.stats, self._centred_stats)

    def with_loss(self, loss: Loss) -> "Problem":
        other = self._view(self.blocks.map(Block.with_loss, loss), self.stats, self._centred_stats)
        other.loss = loss
        vars(other).pop("best_constant", None)
        return other

    def with_blocks(self, blocks: Blocks[Block], loss: Loss) -> "Problem":
        """The same X under other targets and offsets, which need no checks."""
        other = self._view(blocks, self.stats, self._centred_stats)
        ends = np.array(blocks.gather(_offset_range))
        other.loss, other.curvature_bound = loss, loss.curvature_bound(0.0, 0.0)
        other.row_offsets = float(ends.min()), float(ends.max())
        other.largest_row_offset = float(np.abs(ends).max())
        vars(other).pop("best_constant", None)
        return other

    @property
    def designs(self) -> Blocks[DesignMatrix]:
        return self.blocks.map(_design)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the coefficients, the intercept included."""
        return self.stats.n_columns + 1, self.loss.n_outputs

    @property
    def size(self) -> int:
        return (self.stats.n_columns + 1) * self.loss.n_outputs

    @property
    def side(self) -> int:
        """Of the Hessian. Outputs that are not coupled share one."""
        return (self.stats.n_columns + 1) * self.loss.n_coupled

    @property
    def largest_array(self) -> int:
        """The entries in X, the predictors or a full matrix."""
        return max(self.stats.n_rows, self.size) * self.size

    @cached_property
    def best_constant(self) -> np.ndarray:
        def slope(constant: float) -> float:
            return self.blocks.mean(Block.slope_at_constant, constant)[0]

        def means(function: RowFunction) -> tuple[float, ...]:
            return self.blocks.mean(_means_at_offsets, function)

        if self.loss.has_corner:
            return np.array([best_constant(self.blocks.map(Corners.of))])
        if self.row_offsets is None:
            return self.loss.best_constant(self._typical, slope)
        return self.loss.best_constant_with_offsets(self._typical, slope, self.row_offsets, means)

    def zero_coef(self) -> np.ndarray:
        """The model that has a linear predictor of zero, before the offset was taken out."""
        coef = np.zeros(self.shape)
        coef[-1] -= self.offset + self._common_offset  # such offsets would overflow
        return coef

    def null_coef(self) -> np.ndarray:
        """The best model that uses no column."""
        coef = np.zeros(self.shape)
        if self.stats.fit_intercept:
            coef[-1] = self.best_constant
        return coef

    def evaluate(
        self, coef: np.ndarray, prefetch: Callable[[Blocks[RowState]], None] | None = None
    ) -> Iterate:
        """One pass. What ``prefetch`` defers about the new rows travels in the same exchange."""
        rows = self.blocks.map(Block.evaluate, coef)
        if prefetch is not None:
            prefetch(rows)
        return Iterate(coef, rows, *self.blocks.mean(Block.totals, rows))

    def evaluate_mean(
        self, function: Callable[..., Totals], *arguments: Any
    ) -> tuple[Iterate, Totals]:
        """A pass at the coefficients that lead ``blocks.mean(function)``, in the same exchange."""
        shared, result = self.blocks.broadcast(function, *arguments)
        rows = self.blocks.map(_evaluate_first, shared)
        totals = self.blocks.mean(Block.totals, rows)
        return Iterate(result()[0], rows, *totals), result()[1:]

    def null_gradient(self) -> np.ndarray:
        """The gradient for the columns where their coefficients are 0 and the intercept is best."""
        centred, coef = self.centred(), self.null_coef()
        if not self.loss.has_corner:
            return centred.evaluate(coef).gradient[:-1]
        rows = centred.blocks.map(Corners.of)
        duals = duals_at_constant(rows, float(coef[-1, 0]), self.stats.fit_intercept)
        return rows.mean(mean_gradient, duals)[0][:-1]

    def movable_loss(self, point: Iterate) -> float | None:
        """The loss less a constant that holds the outliers' size, if the loss has linear tails."""
        if not self.loss.has_linear_tails:
            return None
        return self.blocks.mean(_movable_loss, point.rows)[0]


def _common_offset(ends: list[float], loss: Loss, fit_intercept: bool) -> float:
    """What the intercept must take over from the rows' offsets, lest the predictions overflow."""
    if not loss.link.can_overflow or max(map(abs, ends), default=0) <= _LARGEST_LOG_OFFSET:
        return 0.0
    if fit_intercept and max(ends) - min(ends) <= _LARGEST_LOG_OFFSET:
        return (max(ends) + min(ends)) / 2
    raise ValueError(
        f"offset reaches {max(ends, key=abs):g}, but it is added to the logarithm of the "
        "prediction. For an exposure, pass its logarithm. Bounds off zero add to it."
    )


def _design(block: Block) -> DesignMatrix:
    return block.design


def _offset_range(block: Block) -> tuple[float, float]:
    return (0.0, 0.0) if block.offsets is None else (block.offsets.min(), block.offsets.max())


def _describe(block: Block, columns: np.ndarray) -> Totals:
    mean, square = block.design.moments()
    return mean[columns], square[columns], [block.design.counts]


def _evaluate_first(block: Block, totals: Totals) -> RowState:
    return block.evaluate(totals[0])


def _means_at_offsets(block: Block, function: RowFunction) -> tuple[float, ...]:
    assert block.offsets is not None
    return tuple(map(block.design.average, function(block.offsets, block.y)))


def _movable_loss(block: Block, state: RowState) -> tuple[float]:
    parts = block.loss.movable_part(state.predictors, state.derivatives, block.y)
    return (block.design.average(parts),)
