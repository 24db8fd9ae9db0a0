"""The Fisher information at a point, and equations in it.

A *line* is a position in the flattened coefficients: the intercept's come last, and a softmax has
one for each class of each column. Vectors of lines stand side by side.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrs, dpstrf

from .._algorithms.linear.newton_system import NewtonSystem, hessian_products, partition_for
from .._algorithms.quadratic_model import LARGEST_EXACT
from .._matrix import with_intercept
from .._matrix.schur import LARGEST_MATRIX
from .._problem import ElasticNet, Objective
from .._problem.block import Block, RowState
from ._fit import Point

_SINGULAR = 1e-12  # of a line's information: if the others leave less, they determine it
_ERROR_LEFT = 1e-20  # by conjugate gradients, of the squared residual
_UNSOLVED = 1e-5  # of the right-hand side: an equation with such a residual has no solution


class Information:
    """The mean of the rows' Hessians: as observed, or as expected under the model."""

    def __init__(self, point: Point, is_observed: bool, n_solves: int = 0) -> None:
        self.problem = problem = point.problem
        self._most_factored = max(LARGEST_EXACT, 2 * n_solves)
        self.hessians = problem.blocks.map(row_hessians, point.iterate.rows, is_observed)
        self.is_small = problem.size <= (LARGEST_EXACT if problem.shape[1] > 1 else LARGEST_MATRIX)

    @cached_property
    def matrix(self) -> np.ndarray:
        """Only if it ``is_small``."""
        return self.problem.blocks.mean(_matrix, self.hessians)[0]

    @cached_property
    def diagonal(self) -> np.ndarray:
        if self.is_small:
            return self.matrix.diagonal()
        return self.problem.blocks.mean(_diagonal, self.hessians)[0].ravel()

    def times(self, vectors: np.ndarray) -> np.ndarray:
        if self.is_small:
            return self.matrix @ vectors
        directions = list(vectors.T.reshape(-1, *self.problem.shape))
        products = self.problem.blocks.mean(hessian_products, self.hessians, *directions)
        return np.column_stack([product.ravel() for product in products])

    def inverse(self, is_free: np.ndarray, l2: np.ndarray | None = None) -> "Inverse":
        """On the lines of a mask, with ``l2`` added to the diagonal for each column."""
        l2 = np.zeros(self.problem.shape[0]) if l2 is None else l2
        is_free, count = is_free.reshape(self.problem.shape), np.count_nonzero(is_free)
        if not self.is_small and count > LARGEST_MATRIX:
            eliminated = _Eliminated(self, is_free, l2)
            if eliminated.is_direct or count > self._most_factored:
                return eliminated
        return _Factored(self, is_free, l2)


class Inverse(ABC):
    """A generalised one. Its solutions are zero on the lines that are not free."""

    rank: int

    def __init__(self, information: Information, is_free: np.ndarray, l2: np.ndarray) -> None:
        self._is_free, self._problem = is_free, information.problem
        sizes = np.sqrt(np.abs(self._problem.stats.mean_square))[:, None] * is_free
        self._scales = np.divide(1, sizes, out=0 * sizes, where=sizes > 0).reshape(-1, 1)

    @abstractmethod
    def _solve(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solutions, and the largest of each one's residuals times ``_scales``."""

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.solve_if_possible(right)[0]

    def solve_if_possible(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Also whether each has a solution: whether the data determine ``right @ coef``."""
        solutions, residuals = self._solve(right)
        return solutions, residuals <= _UNSOLVED * _largest(right * self._scales)


class _Factored(Inverse):
    def __init__(self, information: Information, is_free: np.ndarray, l2: np.ndarray) -> None:
        super().__init__(information, is_free, l2)
        lines = np.flatnonzero(is_free)
        if information.is_small:
            matrix = information.matrix[np.ix_(lines, lines)]
        else:
            columns = np.flatnonzero(is_free[:-1].any(axis=1))
            blocks, own = self._problem.take_columns(columns).blocks, with_intercept(columns, -1)
            own = np.flatnonzero(is_free[own])
            matrix = blocks.mean(_matrix, information.hessians)[0][np.ix_(own, own)]
        matrix.flat[:: len(matrix) + 1] += l2[lines // is_free.shape[1]]
        diagonal = matrix.diagonal()
        roots = np.divide(1, np.sqrt(np.abs(diagonal)), out=0 * diagonal, where=diagonal > 0)
        upper, order, self.rank = matrix, 1 + np.arange(len(lines)), 0
        if roots.any():
            upper, order, self.rank, _ = dpstrf(matrix * roots * roots[:, None], tol=_SINGULAR)
        kept, others = np.split(order - 1, [self.rank])
        self._kept, self._others, self._roots = lines[kept], lines[others], roots[kept, None]
        self._factor = np.asfortranarray(upper[: self.rank, : self.rank])
        self._coupling = matrix[np.ix_(others, kept)]

    def _solve(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solutions, kept, others = np.zeros(right.shape), self._kept, self._others
        if self.rank and right.size:
            solutions[kept] = self._roots * dpotrs(self._factor, self._roots * right[kept])[0]
        residuals = right[others] - self._coupling @ solutions[kept]
        return solutions, _largest(residuals * self._scales[others])


class _Eliminated(Inverse):
    """The largest factor is eliminated. If too much is left, conjugate gradients finish."""

    def __init__(self, information: Information, is_free: np.ndarray, l2: np.ndarray) -> None:
        super().__init__(information, is_free, l2)
        problem, k = self._problem, is_free.shape[1]
        columns = np.flatnonzero(is_free[:-1].any(axis=1))
        partition = partition_for(Objective(problem, ElasticNet(0, 0)), columns, k)
        self._system = NewtonSystem(problem, partition, information.hessians, l2)
        self._schur = schur = self._system.by_class[-1]
        self.is_direct = k == 1 and not len(partition.rest)
        self.is_direct &= is_free[-1, 0] == problem.stats.fit_intercept
        is_flat = (schur.diagonal <= 0) & is_free.any(axis=1)
        self._flat, is_flat[schur.left_out] = np.flatnonzero(is_flat), True
        counts = is_free.sum(axis=1)
        counts -= (counts == k) & (l2 == 0) & (k > 1)  # a softmax ignores a common shift
        self.rank = int(counts[~is_flat].sum())

    def _solve(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.is_direct:
            solutions, residuals = zip(*map(self._iterate, right.T), strict=True)
            return np.column_stack(solutions), np.array(residuals)
        schur, scales = self._schur, self._scales
        solutions = schur.solve(right)
        residuals = schur.reduce(right) - schur.complement @ solutions[schur.lines]
        of_flat = _largest(right[self._flat] * scales[self._flat])
        return solutions, np.maximum(_largest(residuals * scales[schur.lines]), of_flat)

    def _iterate(self, right: np.ndarray) -> tuple[np.ndarray, float]:
        right = right.reshape(self._is_free.shape) * self._is_free
        solution = self._system.solve(right, _ERROR_LEFT, np.where(self._is_free, 0, np.inf))
        residual = (right - self._system.times(solution)).reshape(-1, 1)
        return solution.ravel(), _largest(residual * self._scales)[0]


def _largest(vectors: np.ndarray) -> np.ndarray:
    return np.abs(vectors).max(axis=0, initial=0)


def row_hessians(block: Block, state: RowState, is_observed: bool) -> np.ndarray:
    """A Hessian is linear in y, so its expected value is that at the prediction."""
    z, loss = state.predictors, block.loss
    return loss.hessian(z, block.y if is_observed else loss.link.inverse(z[:, 0]))


def _matrix(block: Block, hessians: np.ndarray) -> tuple[np.ndarray]:
    design = block.design
    scales = design.row_shares()
    return (block.loss.information(design, scales, hessians),)


def _diagonal(block: Block, hessians: np.ndarray) -> tuple[np.ndarray]:
    design, own = (
        block.design,
        hessians * (1 - hessians) if block.loss.n_coupled > 1 else hessians[:, :1],
    )
    by_class = [
        with_intercept(design.moments(factors)[1], design.fit_intercept * design.average(factors))
        for factors in np.ascontiguousarray(own.T)
    ]
    return (np.column_stack(by_class),)
