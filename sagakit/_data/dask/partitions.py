"""Dask collections as lists of row blocks, and other values cut to match them."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from operator import call
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from scipy import sparse

# Words in the names of the tasks whose rows come in no fixed order.
_UNORDERED = (
    "diskshuffle",
    "p2pshuffle",
    "shuffle-p2p",
    "shuffle-collect",
    "hash-join-",
    "hashjoinp2p",
)
_UNPAIRED = (
    "X and {name} do not come from the same Dask shuffle (of set_index, merge, sort_values or the "
    "like), which orders its rows anew each time, so their rows may not match. Pass columns of one "
    "data frame, as frame[columns] and frame[name], or call frame.persist() first."
)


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


def map_rows(
    function: Callable[..., np.ndarray], X: Any, no_rows: np.ndarray, columns: dict[str, Any]
) -> da.Array:
    """The lazy array of ``function(number, X=block, **columns)``, with rows like ``no_rows``'s."""
    if columns:
        matched = Partitions(X, columns)
        blocks = matched.paired() or matched.cut(lambda lazy: dask.compute(lazy)[0])
    else:
        blocks = [{"X": block} for block in row_blocks(X)]
    lengths = X.chunks[0] if isinstance(X, da.Array) else [np.nan] * len(blocks)
    # One node holds the function, so that its coefficients are in the graph only once.
    shared = dask.delayed(function, pure=False, traverse=False)
    parts = [
        da.from_delayed(
            dask.delayed(call)(shared, number, **block), (length, *no_rows.shape[1:]), meta=no_rows
        )
        for number, (block, length) in enumerate(zip(blocks, lengths, strict=True))
    ]
    return da.concatenate(parts)


def row_blocks(collection: Any, optimize: bool = True) -> list[Delayed]:
    """The partitions of a Dask array, data frame or series, each with all its columns."""
    if not optimize and hasattr(collection, "expr") and not isinstance(collection, da.Array):
        # In Dask 2024 a frame's to_delayed optimises whatever it is told.
        lowered = collection.expr.lower_completely()
        name = f"sagakit-frame-{uuid4().hex}"
        graph = HighLevelGraph({name: lowered.__dask_graph__()}, {name: set()})
        return [Delayed(key, graph, layer=name) for key in lowered.__dask_keys__()]
    blocks = collection.to_delayed(optimize_graph=optimize)
    if not isinstance(collection, da.Array) or collection.ndim == 1:
        return list(blocks)
    return [row[0] if len(row) == 1 else dask.delayed(_join_columns)(*row) for row in blocks]


@contextmanager
def naming_block(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In row block {number}: {error}") from error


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


class Partitions:
    """The row blocks of X, and of the other columns that go with its rows.

    A shuffle orders its rows anew in each computation. So collections that share any work are left
    unoptimised, which keeps that work shared, and must be computed together.
    """

    def __init__(self, X: Any, columns: dict[str, Any]) -> None:
        self._columns = {name: _as_column(name, values) for name, values in columns.items()}
        lazy = {name: c for name, c in self._columns.items() if dask.is_dask_collection(c)}
        lazy = {"X": X, **lazy}
        self.blocks = {name: row_blocks(values, optimize=False) for name, values in lazy.items()}
        keys = {name: set(blocks[0].dask) for name, blocks in self.blocks.items()}
        self.joined = {name for name in list(lazy)[1:] if not keys[name].isdisjoint(keys["X"])}
        if not self.joined:
            self.blocks = {name: row_blocks(values) for name, values in lazy.items()}
        shuffles = {name: set(filter(_is_shuffle, keys[name])) for name in lazy}
        self.is_shuffled = any(shuffles.values())
        for name, values in self._columns.items():
            if _is_vector(values) and shuffles.get(name, set()) != shuffles["X"]:
                warnings.warn(_UNPAIRED.format(name=name), stacklevel=2)
        self._lengths = {
            name: values.chunks[0]
            for name, values in lazy.items()
            if isinstance(values, da.Array) and not np.isnan(values.shape[0])
        }

    @property
    def must_be_measured(self) -> bool:
        return len(self._lengths) < len(self.blocks) and self.paired() is None

    def paired(self) -> list[dict[str, Any]] | None:
        """Each block's X and columns, if they seem to be cut alike. Only their rows can tell."""
        count = len(self.blocks["X"])
        if len(self._lengths) == len(self.blocks) or any(
            _is_vector(values) and len(self.blocks.get(name, ())) != count
            for name, values in self._columns.items()
        ):
            return None
        repeated = {name: [values] * count for name, values in self._columns.items()}
        return _by_block({"X": [], **repeated, **self.blocks})

    def cut(self, compute: Callable[[Any], Any]) -> list[dict[str, Any]]:
        """Each block's X, and the columns cut to match it."""
        unknown = {
            name: [dask.delayed(_length)(block) for block in blocks]
            for name, blocks in self.blocks.items()
            if name not in self._lengths
        }
        lengths = self._lengths | (compute(unknown) if unknown else {})
        parts = {
            name: _cut_like(name, self.blocks.get(name, values), lengths.get(name), lengths["X"])
            for name, values in self._columns.items()
        }
        return _by_block({"X": self.blocks["X"], **parts})


def _as_column(name: str, values: Any) -> Any:
    if values is None or np.isscalar(values):
        return values
    if not dask.is_dask_collection(values):
        values = np.asanyarray(values)
    if getattr(values, "ndim", None) not in (1, 2):
        raise ValueError(f"{name} must be an array, series or data frame of 1 or 2 dimensions.")
    return values


def _is_vector(values: Any) -> bool:
    return values is not None and not np.isscalar(values)


def _is_shuffle(key: Any) -> bool:
    name = str(key[0] if isinstance(key, tuple) else key).lower()
    return any(word in name for word in _UNORDERED)


def _by_block(parts: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(parts, block, strict=True)) for block in zip(*parts.values(), strict=True)]


def _length(block: Any) -> int:
    return block.shape[0]


def _cut_like(name: str, values: Any, own: Any, lengths: Sequence[int]) -> list[Any]:
    """An array, or blocks of their ``own`` lengths, in parts of these lengths. Scalars repeat."""
    if isinstance(values, np.ndarray):
        _check_length(name, len(values), sum(lengths))
        return np.split(values, np.cumsum(lengths)[:-1])
    if own is None:
        return [values] * len(lengths)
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
            parts.append(dask.delayed(_cut)(offset, length, *(values[i] for i in overlapping)))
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
