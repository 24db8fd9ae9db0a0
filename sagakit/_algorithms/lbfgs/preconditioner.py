"""Approximate inverses of a softmax Hessian, in far less memory than the Hessian itself."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import strsv
from scipy.linalg.lapack import spotrf

from ..._blocks import only
from ..._problem import Iterate, Objective
from ..._problem.block import Block
from ..._problem.curvature import draw_sample
from ..._problem.structure import Structure
from ..._runtime.interrupts import interruptibly
from .. import costs

Inverse = Callable[[np.ndarray], np.ndarray]  # of flattened coefficients

_ROWS_EACH, _FEWEST_ROWS = 8, 2000  # sampled for each column; and in all, or rare ones are missed
_LEAST_L2 = 1e-8  # of a column's curvature, which bounds the condition number
_DAMPING = 0.01  # of the probabilities in a thorough matrix
_PRODUCTS_AT_ONCE = 2**32  # between two chances to hear Ctrl-C
_MOST_IN_BLOCKS = 2**24  # entries


class _Effort(NamedTuple):
    """For a class's own block. Its l2 term is at least these shares of two curvatures."""

    rows_each: int
    of_usual: float
    of_own: float
    is_single: bool


# A small sample misses rare columns. A large one needs only the l2 term of a float32 factor.
_QUICK, _THOROUGH = _Effort(4, 1e-4, 1e-4, True), _Effort(32, _LEAST_L2, 1e-6, False)


def cost(structure: Structure) -> float:
    stats, width = structure.stats, structure.stats.n_columns + 1
    rows = min(1.0, max(_ROWS_EACH * width, _FEWEST_ROWS) / stats.n_rows)
    factoring = costs.factoring(width) + costs.factoring(structure.loss.n_outputs)
    return rows * costs.gram(stats) + costs.EIGENVECTORS * factoring


def _cost_by_class(objective: Objective, effort: _Effort) -> float:
    stats, (width, k) = objective.stats, objective.problem.shape
    if k * width**2 > _MOST_IN_BLOCKS:
        return np.inf
    rows = min(1.0, effort.rows_each * width / stats.n_rows)
    return k * (rows * costs.gram(stats) / 2 + costs.factoring(width))


def thorough_cost(objective: Objective) -> float:
    return cost(objective) + 2 * _cost_by_class(objective, _THOROUGH)


def quick_inverse(objective: Objective, point: Iterate, seed: int) -> Inverse:
    block, shares = _block_and_shares(objective, point)
    is_tall = _QUICK.rows_each * objective.size < objective.stats.n_rows
    affordable = cost(objective) + costs.SAVED_BY_CLASS_BLOCKS * costs.softmax_pass(objective)
    if is_tall and _cost_by_class(objective, _QUICK) < affordable:
        return _by_class(objective, block, shares, seed, _QUICK)
    return _kronecker(objective, block, shares, seed)


def thorough_inverse(objective: Objective, point: Iterate, seed: int) -> Inverse:
    """The sum of both kinds: one knows which classes are alike, the other their long rows."""
    block, shares = _block_and_shares(objective, point, _DAMPING)
    shared = _kronecker(objective, block, shares, seed)
    own = _by_class(objective, block, shares, seed, _THOROUGH)
    return lambda slope: shared(slope) + own(slope)


def _block_and_shares(
    objective: Objective, point: Iterate, damping: float = 0.0
) -> tuple[Block, np.ndarray]:
    block = only(objective.problem.blocks)
    return block, block.loss.hessian(only(point.rows).predictors, block.y, damping)


def _weighted_gram(
    block: Block, curvatures: np.ndarray, size: int, seed: int, is_single: bool = False
) -> np.ndarray:
    sample = draw_sample(block, block.design.weigh(curvatures) + 1e-300, size, seed)
    rows, scales = sample.rows_and_scales(block.design)
    return block.design.sandwich(rows, scales * sample.pick(curvatures), 0, is_single)


def _kronecker(objective: Objective, block: Block, shares: np.ndarray, seed: int) -> Inverse:
    """A matrix of the features times a matrix of the classes (Martens and Grosse 2015).

    A class has its curvature on rows of its own, so it measures the features from their centre.
    """
    design, (width, k) = block.design, objective.problem.shape
    scales, of_classes = design.row_shares(), np.zeros((k, k))
    for start in range(0, len(shares), size := _PRODUCTS_AT_ONCE // k**2):
        part = shares[start : start + size] * np.sqrt(scales[start : start + size, None])
        of_classes -= part.T @ part
    of_classes.flat[:: k + 1] = 0
    of_classes.flat[:: k + 1] = -of_classes.sum(axis=1)
    centres, of_features = _within_classes(block, shares, seed)
    mean = max(of_classes.trace() / k, 1e-30)
    l2 = np.maximum(objective.l2_weights, _LEAST_L2 * mean * objective.stats.mean_square)
    roots = objective.movable / np.sqrt(np.where(objective.movable, l2, 1))
    sizes, features = interruptibly(np.linalg.eigh, of_features * roots * roots[:, None])
    # A shift of all classes has no curvature but the penalty's, and no step needs one.
    spreads, classes = interruptibly(np.linalg.eigh, of_classes + mean / k)
    features *= roots[:, None]
    inverse = 1 / (1 + np.outer(np.abs(sizes), np.abs(spreads)))
    of_shift = (roots**2 / (1 + roots**2 * mean * objective.stats.mean_square))[:, None]

    def apply(slope: np.ndarray) -> np.ndarray:
        slopes = slope.reshape(width, k)
        shift = slopes.mean(axis=1, keepdims=True)
        own = slopes - shift
        own -= centres * own[-1]
        steps = features @ (features.T @ own @ classes * inverse) @ classes.T
        steps[-1] -= np.einsum("jc,jc->c", centres, steps)
        steps += of_shift * shift - steps.mean(axis=1, keepdims=True)
        return steps.ravel()

    return apply


def _within_classes(block: Block, shares: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each class's centre under its curvature, and the features' mean square around those."""
    design, own = block.design, shares * (1 - shares) + 1e-16
    curvatures, size = own.sum(axis=1), max(_ROWS_EACH * (design.n_columns + 1), _FEWEST_ROWS)
    sample = draw_sample(block, design.weigh(curvatures) + 1e-300, size, seed)
    rows, scales = sample.rows_and_scales(design)
    matrix = design.sandwich(rows, scales * sample.pick(curvatures))
    sums = design.mean_rmatvec(own)
    centres = sums * (design.fit_intercept / np.maximum(sums[-1], 1e-300))
    centres[-1] = 0
    if sample.rows is not None:
        sums = design.rmatvec(scales[:, None] * sample.pick(own), rows)
    products = (sums - centres * sums[-1] / 2) @ centres.T
    return centres, (matrix - products - products.T) / design.average(curvatures)


def _by_class(
    objective: Objective, block: Block, shares: np.ndarray, seed: int, effort: _Effort
) -> Inverse:
    """Each class's own block of the Hessian, scaled to a unit diagonal and kept in float32."""
    (width, k), movable, factors = objective.problem.shape, objective.movable, []
    size, is_single = width * effort.rows_each, effort.is_single and objective.stats.suits_float32
    scales = np.empty((width, k))
    for number, share in enumerate(shares.T):
        curvatures = np.maximum(share * (1 - share), 1e-16)
        matrix = _weighted_gram(block, curvatures, size, seed + number, is_single)
        usual = block.design.average(curvatures) * objective.stats.mean_square
        least = np.maximum(effort.of_usual * usual, effort.of_own * matrix.diagonal())
        diagonal = matrix.diagonal() + np.maximum(objective.l2_weights, least)
        scales[:, number] = scale = movable / np.sqrt(np.where(movable, diagonal, 1))
        matrix *= scale
        unit = np.multiply(matrix, scale[:, None], out=np.empty(matrix.shape, np.float32))
        unit.flat[:: width + 1] = 1
        factor, failed = spotrf(unit.T, clean=False, overwrite_a=True)
        factors.append(np.eye(width, dtype=np.float32) if failed else factor)
    of_shift = movable / np.where(objective.l2_weights > 0, objective.l2_weights, np.inf)

    def apply(slope: np.ndarray) -> np.ndarray:
        slopes = slope.reshape(width, k)
        steps = _centred(slopes) * scales
        largest = np.abs(steps).max() or 1.0
        for own, factor in zip(steps.T, factors, strict=True):
            own[:] = strsv(factor, strsv(factor, own / largest, trans=1))
        steps *= largest * scales
        return (_centred(steps) + (of_shift * slopes.mean(axis=1))[:, None]).ravel()

    return apply


def _centred(by_class: np.ndarray) -> np.ndarray:
    return by_class - by_class.mean(axis=1, keepdims=True)
