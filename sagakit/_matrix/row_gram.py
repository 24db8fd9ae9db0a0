"""The rows' inner products ``X diag(scales) X'``, for data with few rows."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._blocks import Blocks, only
from .design import DesignMatrix
from .statistics import EPSILON, Statistics

_SLAB_ENTRIES = 2**20  # on Dask, columns come to the client so many entries at a time
_TINY = 1e-300


class RowGram:
    """Keeps the matrix, so that a multiple of the scales needs no second reading of X."""

    def __init__(self, designs: Blocks[DesignMatrix], stats: Statistics) -> None:
        self._designs, self._stats = designs, stats
        self._scales = self._matrix = np.zeros(0)

    @property
    def is_built(self) -> bool:
        return len(self._scales) > 0

    def under(self, scales: np.ndarray) -> np.ndarray:
        """A fresh array. There is a scale for each column, and none for the intercept."""
        largest = max(scales.max(), _TINY)
        scales = scales / largest
        if not (len(self._scales) and np.allclose(scales, self._scales, 16 * EPSILON, 0)):
            self._scales, self._matrix = scales, self._build(scales)
        return largest * self._matrix

    def _build(self, scales: np.ndarray) -> np.ndarray:
        if self._designs.is_local:
            return only(self._designs).row_gram(scales)
        stats, slab_of = self._stats, np.cumsum(self._stats.counts) // _SLAB_ENTRIES
        edges = [0, *(np.flatnonzero(np.diff(slab_of)) + 1).tolist(), stats.n_columns]
        matrix = np.zeros((stats.n_rows, stats.n_rows))
        for start, stop in pairwise(edges):
            parts = self._designs.gather(_column_slab, start, stop)
            matrix += _inner_products(parts, np.sqrt(scales[start:stop]))
        return matrix


def _column_slab(design: DesignMatrix, start: int, stop: int) -> Any:
    return design.column_slab(start, stop)


def _inner_products(parts: list[Any], roots: np.ndarray) -> np.ndarray:
    if any(map(sparse.issparse, parts)):
        slab = sparse.vstack(list(map(sparse.csr_array, parts))).multiply(roots).tocsr()
        return (slab @ slab.T).toarray()
    slab = np.vstack(parts) * roots
    return slab @ slab.T
