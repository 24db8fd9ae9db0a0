"""Dask collections as lists of row blocks, and other values cut to match them."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from operator import call
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.array import core as classic
from dask.core import flatten, get_dependencies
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


def _is_array(values: Any) -> bool:
    """The two classes differ under Dask's setting ``array.query-planning``."""
    return isinstance(values, da.Array | classic.Array)


def check_table(X: Any) -> None:
    if not _is_array(X) and not hasattr(type(X), "to_dask_array"):
        raise TypeError(
            f"Of Dask's collections, X can be an array or a data frame. Got {type(X).__name__}."
        )
    if X.ndim != 2:
        raise ValueError(f"X must be 2-D. Got a Dask collection of {X.ndim} dimension(s).")


def header_of(X: Any) -> Any:
    """A Dask data frame's columns as a pandas frame with no rows; None for an array."""
    return None if _is_array(X) else X.columns.to_frame().T.iloc[:0]


def with_known_width(X: Any) -> Any:
    if np.isnan(X.shape[1]):
        raise ValueError(
            "categorical_features, missing and offset_column need the number of columns, which "
            "this Dask array does not know. Call X.compute_chunk_sizes() first."
        )
    return X


def map_rows(
    function: Callable[..., np.ndarray], X: Any, no_rows: np.ndarray, columns: dict[str, Any]
) -> da.Array:
    """The lazy array of ``function(number, X=block, **columns)``, with rows like ``no_rows``'s."""
    if columns:
        matched = Partitions(X, columns)
        # Unlike a fit, a lazy result cannot try the pairs and then think again.
        blocks = matched.paired() if matched.share_their_cuts() else None
        if blocks is None:
            blocks = matched.cut(lambda lazy: dask.compute(lazy)[0])
            # Under new keys: a scheduler objects if it later meets the measured tasks fused.
            for block, rows in zip(blocks, row_blocks("X", X, not matched.joined), strict=True):
                block["X"] = rows
    else:
        blocks = [{"X": block} for block in row_blocks("X", X)]
    lengths = X.chunks[0] if _is_array(X) else [np.nan] * len(blocks)
    # One node holds the function, so that its coefficients are in the graph only once.
    shared = dask.delayed(function, pure=False, traverse=False)
    parts = [
        classic.from_delayed(
            dask.delayed(call)(shared, number, **block), (length, *no_rows.shape[1:]), meta=no_rows
        )
        for number, (block, length) in enumerate(zip(blocks, lengths, strict=True))
    ]
    return _as_configured(classic.concatenate(parts))


def _as_configured(array: Any) -> Any:
    """Under ``array.query-planning``, an array that combines with the user's others."""
    if isinstance(array, da.Array) or np.isnan(array.shape[0]):  # a planned one needs lengths
        return array
    from dask.array._array_expr._collection import from_graph  # there is no public way

    keys = list(flatten(array.__dask_keys__()))
    return from_graph(dict(array.dask), array._meta, array.chunks, keys, "sagakit-predict")


def row_blocks(name: str, collection: Any, optimize: bool = True) -> list[Delayed]:
    """The partitions of a Dask array, data frame or series, each with all its columns in order."""
    blocks = _to_delayed(collection, optimize)
    if collection.ndim == 1:
        return list(blocks)
    if _is_array(collection):
        return [row[0] if len(row) == 1 else dask.delayed(_join_columns)(*row) for row in blocks]
    reorder = dask.delayed(partial(_in_order, name, collection.columns), pure=False, traverse=False)
    return [reorder(number, block) for number, block in enumerate(blocks)]


def _to_delayed(collection: Any, optimize: bool) -> Any:
    if not hasattr(collection, "expr"):
        return collection.to_delayed(optimize_graph=optimize)
    # In Dask 2024 a frame's to_delayed optimises whatever it is told. A planned array has none.
    lowered = (collection.optimize() if optimize else collection).expr.lower_completely()
    name = f"sagakit-source-{uuid4().hex}"
    tasks = {key: _well_named(key, task) for key, task in lowered.__dask_graph__().items()}
    graph = HighLevelGraph({name: tasks}, {name: set()})

    def wrap(keys: Any) -> Any:
        return list(map(wrap, keys)) if isinstance(keys, list) else Delayed(keys, graph, layer=name)

    return wrap(lowered.__dask_keys__())


def _well_named(key: Any, task: Any) -> Any:
    """``dd.from_delayed`` gives an alias its target's key, and fusing tasks then loses it."""
    if type(task).__name__ == "Alias" and task.key != key:
        return type(task)(key, task.target)
    return task


def _in_order(name: str, columns: Any, number: int, block: Any) -> Any:
    """Dask lets a partition, such as one file of several, order its columns in its own way."""
    own = getattr(block, "columns", columns)
    if own.equals(columns) or not len(block):
        return block
    missing, unknown = columns[~columns.isin(own)], own[~own.isin(columns)]
    if len(missing) or len(unknown) or not (own.is_unique and columns.is_unique):
        raise ValueError(
            f"Partition {number} of {name} does not have the columns that the Dask frame declares, "
            f"each once: it lacks {missing.tolist()}, and has {unknown.tolist()} besides."
        )
    return block.iloc[:, own.get_indexer(columns)]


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
        self.blocks = {name: row_blocks(name, values, False) for name, values in lazy.items()}
        keys = {name: set(blocks[0].dask) for name, blocks in self.blocks.items()}
        self.joined = {name for name in list(lazy)[1:] if not keys[name].isdisjoint(keys["X"])}
        if not self.joined:
            self.blocks = {name: row_blocks(name, values) for name, values in lazy.items()}
        shuffles = {name: set(filter(_is_shuffle, keys[name])) for name in lazy}
        self.is_shuffled = any(shuffles.values())
        for name, values in self._columns.items():
            if _is_vector(values) and shuffles.get(name, set()) != shuffles["X"]:
                warnings.warn(_UNPAIRED.format(name=name), stacklevel=2)
        self._lengths = {
            name: values.chunks[0]
            for name, values in lazy.items()
            if _is_array(values) and not np.isnan(values.shape[0])
        }

    @property
    def must_be_measured(self) -> bool:
        return len(self._lengths) < len(self.blocks) and self.paired() is None

    def share_their_cuts(self) -> bool:
        """Whether each lazy column and X come from one source, by steps within each block."""
        if len(self.joined) < len(self.blocks) - 1:
            return False
        of_x = dict(self.blocks["X"][0].dask)
        for name in self.joined:
            own = dict(self.blocks[name][0].dask)
            graph = of_x | own
            if not all(_stays_in_block(graph, key) for key in of_x.keys() ^ own.keys()):
                return False
        return True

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
    if hasattr(type(values), "dims"):  # xarray, around an array of NumPy's or Dask's
        values = getattr(values, "data", values)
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


def _stays_in_block(graph: dict[Any, Any], key: Any) -> bool:
    """Whether the task reads only the block of its own number. That follows a key's name."""
    if not isinstance(key, tuple):
        return True
    return {read[1:2] for read in get_dependencies(graph, key) if type(read) is tuple} == {key[1:2]}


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
