"""Newton's equations on any number of columns, by conjugate gradients around a Schur complement."""

from functools import cached_property

import numpy as np

from ..._blocks import Blocks, Totals
from ..._kernels import kernels
from ..._matrix import DesignMatrix
from ..._matrix.design import shallow_copy
from ..._matrix.schur import LARGEST_MATRIX, Partition, SchurSystem, gram_parts
from ..._problem import Loss, Problem
from ..._problem.block import Block
from ..._problem.structure import Structure
from .conjugate_gradients import ConjugateGradients, Operator

_MOST_IN_FACTORS = 2**23  # entries, for all the classes of a softmax
_SINGULAR = 1e-11  # of a column's curvature: if the others leave less, it is collinear with them
_MOST_STEPS = 1000
# Rounding ends the progress of conjugate gradients, after which their residual grows.
_ASTRAY = 1e4


def partition_for(
    structure: Structure, columns: np.ndarray, n_matrices: int, is_first: np.ndarray | None = None
) -> Partition:
    most = min(LARGEST_MATRIX, int((_MOST_IN_FACTORS / n_matrices) ** 0.5)) - 1
    return Partition.of(structure.designs, structure.stats, columns, most, is_first)


class NewtonSystem:
    """The loss's Hessian plus an l2 term, on the columns of a partition and the intercept.

    ``hessians`` are the rows'; None stands for the squared loss. A softmax is preconditioned by
    each class's own block.
    """

    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        hessians: Blocks[np.ndarray] | None,
        l2: np.ndarray,
    ) -> None:
        self._problem, self._partition = problem, partition
        self._hessians, self._l2 = hessians, l2
        self.n_passes = 0

    @cached_property
    def _parts(self) -> list[Totals]:
        blocks, hessians = self._problem.blocks, self._hessians
        count = 1 if hessians is None else self._problem.loss.n_coupled
        return [blocks.mean(_class_parts, hessians, self._partition, c) for c in range(count)]

    def with_l2(self, l2: np.ndarray) -> "NewtonSystem":
        other = shallow_copy(self)
        other._l2, other._parts = l2, self._parts
        vars(other).pop("by_class", None)
        return other

    @cached_property
    def by_class(self) -> list[SchurSystem]:
        stats, partition = self._problem.stats, self._partition
        return [SchurSystem(stats, partition, part, self._l2, _SINGULAR) for part in self._parts]

    @property
    def diagonal(self) -> np.ndarray:
        """Of the loss's Hessian: the least of the classes'."""
        return np.min([part[0] for part in self._parts], axis=0)

    def times(self, direction: np.ndarray) -> np.ndarray:
        self.n_passes += 1
        (product,) = self._problem.blocks.mean(hessian_products, self._hessians, direction.copy())
        return product + self._l2[:, None] * direction

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        parts = zip(self.by_class, np.hsplit(residual, len(self.by_class)), strict=True)
        return np.hstack([system.solve(own) for system, own in parts])

    def solve(
        self, right: np.ndarray, error_left: float, noise: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Until that share of the squared residual is left, or each entry is within its noise.

        An entry whose noise is infinite stays at zero.
        """
        moves = np.less(noise, np.inf)

        def precondition(residual: np.ndarray, out: np.ndarray) -> None:
            np.multiply(self._precondition(residual * moves), moves, out=out)

        def product(direction: np.ndarray, out: np.ndarray) -> None:
            out[:] = self.times(direction)

        solver = ConjugateGradients(product, precondition, -right)
        enough, least, best = error_left * solver.error, solver.error, solver.move.copy()
        while solver.error > enough and solver.error < _ASTRAY * least and solver.step():
            if (np.abs(solver.residual) <= noise).all() or solver.n_steps == _MOST_STEPS:
                break
            if solver.error < least:
                least, best = solver.error, solver.move.copy()
        return solver.move if solver.error < _ASTRAY * least else best


def _class_parts(
    block: Block, hessians: np.ndarray | None, partition: Partition, number: int
) -> Totals:
    factors = None if hessians is None else hessians[:, number]
    if factors is not None and block.loss.n_coupled > 1:
        factors = factors * (1 - factors)
    return gram_parts(block.design, partition, factors)


def hessian_products(block: Block, hessians: np.ndarray | None, *directions: np.ndarray) -> Totals:
    products = tuple(np.empty(each.shape) for each in directions)
    no_l2, k = np.zeros(len(directions[0])), directions[0].shape[1]
    product = hessian_operator(block.loss, block.design, hessians, no_l2, k)
    for direction, out in zip(directions, products, strict=True):
        product(np.ascontiguousarray(direction), out)
    return products


def hessian_operator(
    loss: Loss, design: DesignMatrix, hessians: np.ndarray | None, l2: np.ndarray, k: int
) -> Operator:
    """Of the mean loss and an l2 term, for k outputs. None stands for the squared loss's rows."""
    scales, shares = design.row_shares(), None
    if hessians is not None and not loss.is_row_separable:

        def product(direction: np.ndarray, out: np.ndarray) -> None:
            moves = loss.hessian_times(hessians, design.matvec(direction))
            np.add(design.mean_rmatvec(moves), l2[:, None] * direction, out=out)

        return product
    if hessians is not None and loss.n_coupled > 1:
        shares = hessians
    elif hessians is not None:
        scales *= hessians[:, 0]
    return kernels.HessianProduct(design.matrix, k, scales, shares, l2).apply
