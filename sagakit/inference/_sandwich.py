"""Covariances from the rows' own scores (White 1980), or their clusters' (Liang and Zeger 1986)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._input.dataset import Part
from .._input.frames.levels import Factor, labels_as_factor
from .._matrix.design import PREDICTORS_AT_ONCE
from .._problem.block import Block
from ._estimates import Estimates
from ._fit import Fit


def by_rows(found: Estimates) -> np.ndarray:
    information, directions = found.information, found.directions
    blocks = information.problem.blocks
    loss = information.problem.loss
    if information.is_small and loss.n_outputs == 1 and loss.is_row_separable:
        return directions.T @ blocks.mean(_score_gram, found.derivatives)[0] @ directions
    return blocks.mean(_influence_gram, information.hessians, found.derivatives, directions)[0]


def by_clusters(fit: Fit, found: Estimates) -> tuple[np.ndarray, int]:
    """Also the number of clusters. One may lie in several blocks."""
    blocks, place = found.information.problem.blocks, dict[Any, int]()
    given = found.information.hessians, found.derivatives, found.directions
    pieces = blocks.gather(_cluster_sums, fit.data.parts, *given)
    numbers = [place.setdefault(label, len(place)) for labels, _ in pieces for label in labels]
    if len(place) < 2:
        raise ValueError("clusters must name at least two clusters, but all rows are in one.")
    sums = _summed(np.array(numbers), len(place), np.vstack([own for _, own in pieces]))
    return sums.T @ sums, len(place)


def check_clusters(part: Part) -> None:
    _clusters_of(part)


def _clusters_of(part: Part) -> Factor:
    return labels_as_factor("clusters", part.extras["clusters"], len(part.y))


def _score_gram(block: Block, derivatives: np.ndarray) -> tuple[np.ndarray]:
    return (
        block.design.sandwich(None, (block.row_shares() * derivatives[:, 0]) ** 2) / block.share,
    )


def _influences(
    block: Block, hessians: np.ndarray, derivatives: np.ndarray, directions: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some rows at a time: their numbers, and their influence on each estimate."""
    design, shares = block.design, block.row_shares()[:, None]
    coef = np.ascontiguousarray(directions.reshape(design.n_columns + 1, -1))
    count = max(256, PREDICTORS_AT_ONCE // coef.shape[1])
    count = count if block.loss.is_row_separable else design.n_rows
    for start in range(0, design.n_rows, count):
        rows = np.arange(start, min(start + count, design.n_rows), dtype=np.int64)
        shifts = design.matvec(coef, rows).reshape(len(rows), derivatives.shape[1], -1)
        yield rows, shares[rows] * block.loss.influences(hessians[rows], derivatives[rows], shifts)


def _influence_gram(block: Block, *given: np.ndarray) -> tuple[Any]:
    total = sum(own.T @ own for _, own in _influences(block, *given))
    return (total / block.share,)


def _cluster_sums(
    block: Block, part: Part, hessians: np.ndarray, derivatives: np.ndarray, directions: np.ndarray
) -> tuple[list[Any], np.ndarray]:
    clusters, subset = _clusters_of(part), block.design.subset
    codes = clusters.codes if subset is None else clusters.codes[subset]
    sums = np.zeros((len(clusters.levels), directions.shape[1]))
    for rows, influences in _influences(block, hessians, derivatives, directions):
        present, own = np.unique(codes[rows], return_inverse=True)
        sums[present] += _summed(own, len(present), influences)
    present = np.flatnonzero(np.bincount(codes))
    return [clusters.levels[code] for code in present], sums[present]


def _summed(groups: np.ndarray, n_groups: int, values: np.ndarray) -> np.ndarray:
    count = len(groups)
    members = sparse.csc_array((np.ones(count), groups, np.arange(count + 1)), (n_groups, count))
    return members @ values
