"""The Hessian of the loss on a sample of rows, and the quadratic subproblem that it defines."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .._blocks import Blocks
from .._kernels import kernels
from .._matrix import DesignMatrix
from .block import Block, RowState
from .group_subproblem import GroupSubproblem
from .problem import Iterate, Problem
from .structure import Structure

# However light a block is, it may hold the only rows of some columns.
_LEAST_ROWS = 200
_DAMPING = 1e-12  # of the diagonal, since collinear columns make a Hessian singular


class Subproblem(Protocol):
    def step(self, coef: np.ndarray, gradient: np.ndarray, length: float) -> None:
        """Take a proximal step in place, given the gradient of the loss."""


@dataclass
class Sample:
    """Distinct rows, and how many rows of the data each stands for. None means all, once."""

    rows: np.ndarray | None = None
    inverse_probability: np.ndarray | None = None

    def pick(self, values: np.ndarray) -> np.ndarray:
        return values if self.rows is None else values.take(self.rows, axis=0)

    def rows_and_scales(self, design: DesignMatrix) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and the scales that turn a sum over them into the weighted mean."""
        n, weights = design.n_rows, design.weights
        scales = (
            np.full(n, 1 / n) if self.inverse_probability is None else self.inverse_probability / n
        )
        if weights is not None:
            scales *= self.pick(weights)
        return np.arange(n, dtype=np.int64) if self.rows is None else self.rows, scales


def draw_sample(block: Block, importance: np.ndarray, size: float, seed: int) -> Sample:
    """The block's share of about ``size`` rows, with chances in proportion to importance."""
    total, size = importance.sum(), max(block.share * size, min(size, _LEAST_ROWS))
    if 2 * size >= len(importance) or not (0 < total < np.inf and block.loss.is_row_separable):
        return Sample()
    rows = kernels.Generator(block.seed(seed)).repeat_rows(importance, size / total, 1).copy()
    return Sample(rows, np.maximum(1, total / size / importance[rows]))


def all_rows(block: Block) -> Sample:
    return Sample()


class RowCurvature(ABC):
    """The Hessians of a sample of the rows, at the given state."""

    def __init__(
        self,
        problem: Problem,
        rows: Blocks[RowState],
        sample: Blocks[Sample],
        damping: float = 0.0,
    ) -> None:
        self.problem, self.sample, self._damping = problem, sample, damping
        self._rows = None if problem.loss.is_quadratic else rows
        self.row_hessians = problem.blocks.map(_row_hessians, rows, sample, damping)

    @property
    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """Of their sum, for each row of the coefficients: the least of the outputs'."""

    def is_exact_at(self, point: Iterate) -> bool:
        """Whether ``row_hessians`` are the true ones at this point."""
        return self._rows is None or (self._rows is point.rows and not self._damping)


class Curvature(RowCurvature):
    """Their sum as a matrix: an estimate of the loss's Hessian."""

    def __init__(
        self,
        problem: Problem,
        rows: Blocks[RowState],
        sample: Blocks[Sample],
        damping: float = 0.0,
    ) -> None:
        super().__init__(problem, rows, sample, damping)
        self._request = problem.blocks.defer(_matrix, sample, self.row_hessians)

    @cached_property
    def _totals(self) -> tuple[np.ndarray, ...]:
        return self._request()

    @property
    def matrix(self) -> np.ndarray:
        return self._totals[0]

    @property
    def inverse_probability(self) -> float:
        """How many rows a sampled one stands for."""
        return float(self._totals[1])

    @property
    def diagonal(self) -> np.ndarray:
        return self.matrix.diagonal().reshape(self.problem.shape[0], -1).min(axis=1)


def _row_hessians(block: Block, state: RowState, sample: Sample, damping: float) -> np.ndarray:
    return block.loss.hessian(sample.pick(state.predictors), sample.pick(block.y), damping)


def _matrix(block: Block, sample: Sample, hessians: np.ndarray) -> tuple[np.ndarray, float]:
    matrix = block.loss.sandwich(block.design, *sample.rows_and_scales(block.design), hessians)
    return matrix, block.design.n_rows / max(len(hessians), 1)


def times(matrix: np.ndarray, move: np.ndarray) -> np.ndarray:
    """A Hessian's product with coefficients, whether or not the outputs share it."""
    return (matrix @ move.reshape(len(matrix), -1)).reshape(move.shape)


def subproblem_of(
    objective: Structure, hessian: np.ndarray, damping: float = _DAMPING
) -> Subproblem:
    """The quadratic subproblem whose Hessian is ``hessian`` plus the l2 term."""
    if not objective.penalty.is_separable:
        return GroupSubproblem(objective, hessian, damping)
    return kernels.QuadraticSubproblem(
        np.ascontiguousarray(hessian),
        objective.stats.mean_square * objective.movable,
        objective.l1_weights,
        objective.l2_weights,
        objective.box,
        damping,
    )
