"""One block of a table, read into numbers and coded columns before its levels are known."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._matrix.csr import checked_csr
from ..diagnosis import count_non_finite, refuse_lazy_frame
from ..sparse import FLOAT_TYPES, to_plain_csr
from .levels import Census, Factor, as_numbers, census_of, factor_of, refuse_times
from .libraries import NUMBER, TIME, ArrayReader, Reader, frame_reader

# So that a copy from columns into rows stays in the cache.
_ENTRIES_AT_ONCE, _FEWEST_ROWS_AT_ONCE = 2**15, 2**11


class Layout(NamedTuple):
    """How the columns of X are to be read. ``labels`` name them in messages."""

    labels: Sequence[Any]
    coded: Collection[int]
    offset: int | None


class BlockCensus(NamedTuple):
    columns: dict[int, Census]  # the coded ones
    n_missing: np.ndarray  # in each of the others
    n_infinite: np.ndarray


@dataclass
class Cells:
    """``numbers`` is a float array or CSR matrix of the columns ``number_columns``."""

    numbers: Any
    number_columns: np.ndarray
    coded: dict[int, Factor]
    offsets: np.ndarray | None
    shape: tuple[int, int]

    @property
    def nbytes(self) -> int:
        numbers = self.numbers
        held = [numbers.data, numbers.indices] if sparse.issparse(numbers) else [numbers]
        return sum(a.nbytes for a in held) + sum(c.codes.nbytes for c in self.coded.values())

    def census(self) -> BlockCensus:
        counts = np.zeros((2, self.shape[1]), np.int64)
        counts[:, self.number_columns] = count_non_finite(self.numbers)
        columns = {column: census_of(coded) for column, coded in self.coded.items()}
        return BlockCensus(columns, counts[0], counts[1])


def as_table(X: Any) -> Any:
    """A data frame, a sparse matrix or an array, of two dimensions and not empty."""
    refuse_lazy_frame("X", X)
    if isinstance(X, list | tuple):
        has_masks = any(map(np.ma.isMaskedArray, X))
        X = np.ma.array(X) if has_masks else np.array(X, dtype=object)
    elif not (sparse.issparse(X) or np.ma.isMaskedArray(X) or frame_reader(X)):
        X = np.asarray(X)
    if len(X.shape) != 2 or 0 in X.shape:
        raise ValueError(
            f"X must be 2-D, with at least one sample and one feature. Got the shape {X.shape}. "
            "Reshape your data: a single sample is a list of one row."
        )
    return X


def read_cells(X: Any, layout: Layout) -> Cells:
    """Of what ``as_table`` gives. The numbers may be X's own memory."""
    is_number = np.ones(X.shape[1], bool)
    is_number[[*layout.coded, *([] if layout.offset is None else [layout.offset])]] = False
    columns = np.flatnonzero(is_number)
    if sparse.issparse(X) and layout.coded:
        raise ValueError(
            "categorical_features needs a data frame or a dense array, but X is a sparse matrix."
        )
    if sparse.issparse(X) or (not layout.coded and _is_array_of_numbers(X)):
        return _of_matrix(X, columns, layout.offset)
    reader = frame_reader(X) or ArrayReader(X)
    kinds = reader.kinds()

    def numbers_in(column: int) -> np.ndarray:
        return _numbers_in(reader, column, kinds[column], layout.labels[column])

    vectors = [numbers_in(column) for column in columns.tolist()]
    is_single = not layout.coded and all(vector.dtype == np.float32 for vector in vectors)
    numbers = np.empty((X.shape[0], len(vectors)), np.float32 if is_single else np.float64)
    count = max(_ENTRIES_AT_ONCE // max(len(vectors), 1), _FEWEST_ROWS_AT_ONCE)
    for start in range(0, len(numbers), count):
        for at, vector in enumerate(vectors):
            numbers[start : start + count, at] = vector[start : start + count]
    coded = {column: factor_of(reader.coded(column)) for column in sorted(layout.coded)}
    offsets = None if layout.offset is None else numbers_in(layout.offset)
    return Cells(numbers, columns, coded, offsets, X.shape)


def _is_array_of_numbers(X: Any) -> bool:
    return isinstance(X, np.ndarray) and X.dtype.kind in "biuf"


def _numbers_in(reader: Reader, column: int, kind: str, label: Any) -> np.ndarray:
    if kind == TIME:
        refuse_times(label)
    if kind == NUMBER:
        return reader.numbers(column)
    return as_numbers(factor_of(reader.coded(column)), label)


def _of_matrix(X: Any, columns: np.ndarray, offset: int | None) -> Cells:
    if sparse.issparse(X):
        X = checked_csr(to_plain_csr(X), 1).as_scipy()
    else:
        X = np.ma.filled(X if X.dtype in FLOAT_TYPES else X.astype(np.float64), np.nan)
    if offset is None:
        return Cells(X, columns, {}, None, X.shape)
    if sparse.issparse(X):
        return Cells(X[:, columns], columns, {}, X[:, [offset]].toarray()[:, 0], X.shape)
    return Cells(X.take(columns, axis=1), columns, {}, X[:, offset], X.shape)
