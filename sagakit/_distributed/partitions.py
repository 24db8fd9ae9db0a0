"""Dask collections as lists of row blocks, and other values cut to match them."""

from collections.abc import Callable, Sequence
from operator import call
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from scipy import sparse


def check_table(X: Any) -> None:
    if not isinstance(X, da.Array) and not hasattr(type(X), "to_dask_array"):
        raise TypeError(
            f"Of Dask's collections, X can be an array or a data frame. Got {type(X).__name__}."
        )
    if X.ndim != 2:
        raise ValueError(f"X must be 2-D. Got a Dask collection of {X.ndim} dimension(s).")


def header_of(X: Any) -> Any:
    """A Dask data frame's columns as a pandas frame with no rows; None for an array."""
    return None if isinstance(X, da.Array) else X.columns.to_frame().T.iloc[:0]


def map_rows(function: Callable[[int, Any], np.ndarray], X: Any, no_rows: np.ndarray) -> da.Array:
    """The lazy array of ``function(number, block)``, whose rows are like those of ``no_rows``."""
    blocks = row_blocks(X)
    lengths = X.chunks[0] if isinstance(X, da.Array) else [np.nan] * len(blocks)
    # One node holds the function, so that its coefficients are in the graph only once.
    shared = dask.delayed(function, pure=False, traverse=False)
    parts = [
        da.from_delayed(
            dask.delayed(call)(shared, number, block), (length, *no_rows.shape[1:]), meta=no_rows
        )
        for number, (block, length) in enumerate(zip(blocks, lengths, strict=True))
    ]
    return da.concatenate(parts)


def row_blocks(collection: Any) -> list[Delayed]:
    """The partitions of a Dask array, data frame or series, each with all its columns."""
    blocks = collection.to_delayed()
    if not isinstance(collection, da.Array) or collection.ndim == 1:
        return list(blocks)
    return [row[0] if len(row) == 1 else dask.delayed(_join_columns)(*row) for row in blocks]


def as_numpy_or_scipy(block: Any) -> Any:
    """A block of the ``sparse`` package as a SciPy matrix, and a masked array as a plain one."""
    if np.ma.isMaskedArray(block):
        if np.ma.is_masked(block):
            raise ValueError("Input contains masked (missing) values.")
        return block.data
    return block.to_scipy_sparse() if hasattr(block, "to_scipy_sparse") else block


def _join_columns(*pieces: Any) -> Any:
    blocks = [as_numpy_or_scipy(piece) for piece in pieces]
    if any(map(sparse.issparse, blocks)):
        return sparse.hstack([b if sparse.issparse(b) else sparse.csr_array(b) for b in blocks])
    return np.hstack(blocks)


def cut_like(name: str, values: Any, lengths: Sequence[int]) -> list[Any]:
    """``values`` in parts of these lengths; lazy parts of a Dask collection. Scalars repeat."""
    if not dask.is_dask_collection(values):
        if values is None or np.isscalar(values):
            return [values] * len(lengths)
        values = np.asarray(values)
    if getattr(values, "ndim", None) not in (1, 2):
        raise ValueError(f"{name} must be an array, series or data frame of 1 or 2 dimensions.")
    if isinstance(values, np.ndarray):
        _check_length(name, len(values), sum(lengths))
        return np.split(values, np.cumsum(lengths)[:-1])

    blocks = row_blocks(values)
    own: Any = values.chunks[0] if isinstance(values, da.Array) else [np.nan]
    if np.isnan(own).any():
        own = dask.compute(*map(dask.delayed(len), blocks))
    _check_length(name, sum(own), sum(lengths))
    own_ends = np.cumsum(own)
    own_starts = own_ends - own
    parts: list[Any] = []
    for stop, length in zip(np.cumsum(lengths), lengths, strict=True):
        start = stop - length
        overlapping = np.flatnonzero(np.minimum(own_ends, stop) > np.maximum(own_starts, start))
        if length == 0:
            parts.append(None)
        else:
            offset = int(start - own_starts[overlapping[0]])
            parts.append(dask.delayed(_cut)(offset, length, *(blocks[i] for i in overlapping)))
    return parts


def _cut(offset: int, length: int, *blocks: Any) -> np.ndarray:
    arrays = [np.asarray(as_numpy_or_scipy(block)) for block in blocks]
    return np.concatenate(arrays)[offset : offset + length].copy()


def _check_length(name: str, length: int, n_rows: int) -> None:
    if length != n_rows:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: X has {n_rows} "
            f"and {name} has {length}."
        )
