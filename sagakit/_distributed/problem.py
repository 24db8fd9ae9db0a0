"""The whole problem as the client sees it: a few numbers for each column, and no rows."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._kernels import kernels
from .._problem import Design, HuberLoss, Point, Problem
from .._problem.design import with_intercept
from .._problem.memory import require_memory
from .block import Block, BlockProblem, Lens, weighted_result
from .workers import Workers

_NO_ROWS = np.empty((0, 0))


class Shape(NamedTuple):
    """What stands for X on the client."""

    shape: tuple[int, int]
    dtype: np.dtype
    is_sparse: bool


class RemoteDesign(Design):
    """The column moments of all the blocks, each of which must have some weight.

    Of the ``weights``, only the lightest is kept: it decides when classes are separated.
    """

    def __init__(self, workers: Workers, X: Shape, lens: Lens) -> None:
        self.workers, self.lens = workers, lens
        self.n_rows = X.shape[0]
        self.fit_intercept = lens.fit_intercept
        self._attach(X, None)
        counts, sizes, lightest = workers.exchange(partial(_count, lens))
        self.column_counts, self.n_stored = counts, sum(sizes)
        self.largest_block: int = max(sizes)  # in stored entries
        self.n_blocks = len(sizes)
        self.weights = np.array([min(lightest) / lens.total_weight * self.n_rows])
        self._measure()

    def _attach(self, X: Any, centre: np.ndarray | None) -> None:
        self.X, self.centre = X, centre
        self.n_columns, self.is_sparse = X.shape[1], X.is_sparse

    def _measure(self) -> None:
        moments = self.mean_over_blocks(self.lens, _moments)
        self.mean, self.mean_square = (with_intercept(m, self.fit_intercept) for m in moments)

    def take_columns(self, columns: np.ndarray) -> Design:
        """The moments of some columns. Jobs cannot run on the result."""
        view, kept = copy.copy(self), with_intercept(columns, -1)
        view.n_columns, view.column_counts = len(columns), self.column_counts[columns]
        view.mean, view.mean_square = self.mean[kept], self.mean_square[kept]
        del view.workers
        return view

    def mean_over_blocks(
        self, lens: Lens, work: Callable[..., tuple[Any, ...]], *arguments: Any
    ) -> tuple[Any, ...]:
        lens = replace(lens, centre=self.centre)
        return self.workers.exchange(partial(weighted_result, work, lens, arguments))


class RemoteProblem(Problem):
    """One target's loss over all the blocks. Its points hold a mean curvature, and no rows."""

    design: RemoteDesign

    def __init__(self, design: RemoteDesign, target: int) -> None:
        self.design, self.loss = design, design.lens.loss
        self._lens = replace(design.lens, target=target)
        n_columns, k = design.n_columns, self.loss.n_outputs
        require_memory(8 * 24 * k * n_columns, f"{n_columns:,} columns with {k:,} output(s)")
        digests = design.workers.each(partial(_digest, self._lens))
        y, weights = map(np.concatenate, zip(*digests, strict=True))
        rows = Design(np.zeros((len(y), 1)), weights, fit_intercept=True, n_threads=1)
        digest = Problem(rows, y, self.loss)  # checks the targets
        self.best_constant, self.curvature_bound = digest.best_constant, digest.curvature_bound

    def mean_over_blocks(
        self, work: Callable[..., tuple[Any, ...]], *arguments: Any
    ) -> tuple[Any, ...]:
        """One exchange: the weighted mean of ``work(block_problem, *arguments)``."""
        return self.design.mean_over_blocks(self._lens, work, *arguments)

    def evaluate(self, coef: np.ndarray) -> Point:
        loss, gradient, curvature = self.mean_over_blocks(_evaluate, coef)
        return Point(coef, loss, gradient, _NO_ROWS, _NO_ROWS, np.array([curvature]))

    def mean_curvature(self, point: Point) -> float:
        assert point.curvature is not None
        return float(point.curvature[0])


def _count(lens: Lens, block: Block) -> tuple[np.ndarray, list[int], list[float]]:
    design, weights = BlockProblem(block, lens).design, lens.weights(block)
    lightest = 1.0 if weights is None else float(weights[weights > 0].min())
    return design.column_counts.astype(np.int64), [design.n_stored], [lightest]


def _moments(problem: BlockProblem) -> tuple[np.ndarray, np.ndarray]:
    design = problem.design
    sums, squares = kernels.column_moments(design.matrix, design.weights)
    return sums / design.n_rows, squares / design.n_rows


def _digest(lens: Lens, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """A few weighted targets with the same range as the block's, and the same best constant."""
    problem = BlockProblem(block, lens)
    design, y = problem.design, problem.y
    if lens.classes is not None:
        totals = np.bincount(y.astype(np.intp), design.weights)
        return np.arange(len(totals), dtype=np.float64), problem.share * totals / len(y)
    middle = problem.best_constant[0] if isinstance(lens.loss, HuberLoss) else design.average(y)
    return np.array([y.min(), middle, y.max()]), np.array([0, problem.share, 0])


def _evaluate(problem: BlockProblem, coef: np.ndarray) -> tuple[float, np.ndarray, float]:
    point = problem.evaluate(coef)
    return point.loss, point.gradient, problem.mean_curvature(point)
