"""From the arguments of ``fit`` to a checked data set, in memory or on Dask."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import column_or_1d
from sklearn.utils.validation import validate_data

from .._blocks import Blocks, OneBlock, only
from .._matrix.csr import checked_csr
from .._runtime.memory import require_memory
from . import arrays, labels
from .alignment import Header
from .columns import column_labels, labels_of
from .dataset import Dataset, Part
from .diagnosis import refuse_hidden_missing, refuse_non_finite
from .frames.cells import BlockCensus, Cells, Layout, as_table, read_cells
from .frames.encoding import Encoding
from .frames.fitted import encoding_of, is_encoded, offsets_of, record_columns, refuse_bad_cells
from .frames.learning import ColumnOptions, warn_of_times
from .imputation import with_fills

_NUMBERS_PER_COLUMN = 4  # that measuring X takes, on each thread and once more

# A block's rows without their X, from their number, X's length, y, the weights and the offsets.
ReadRows = Callable[..., Part]


@dataclass
class Unencoded:
    """A block whose X is still to be encoded."""

    part: Part
    cells: Cells

    def __sizeof__(self) -> int:
        return sys.getsizeof(self.part) + 2 * self.cells.nbytes  # it will be held in both forms


@contextmanager
def open_dataset(
    estimator: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    n_threads: int,
    *,
    offset: Any = None,
    ravels_a_column: bool = False,
    keeps_order: bool = False,
    extras: dict[str, Any] | None = None,
    is_fitted: bool = False,
) -> Iterator[Dataset]:
    """Check the data, and record its features on the estimator, or read them as it ``is_fitted``.

    Dask's workers hold their blocks until the context ends. ``extras`` are further Dask columns.
    A column-major X is copied into rows unless the caller ``keeps_order``.
    """
    arrays.require_target(estimator, y)
    read = partial(_read_rows, isinstance(estimator, ClassifierMixin), ravels_a_column)
    options = None if is_fitted else ColumnOptions.of(estimator)
    columns = {"y": y, "sample_weight": sample_weight, "offset": offset}
    if arrays.is_dask(X):
        with _open_blocks(estimator, options, read, X, columns | (extras or {})) as data:
            yield data
    elif _is_plain(estimator, options, X):
        matrix = arrays.check_training_matrix(estimator, X, keeps_order)
        part = _with_matrix(read(0, matrix.shape[0], **columns), matrix, n_threads)
        data = Dataset(OneBlock(part), [part.survey()], matrix, header=_header(X, y, matrix.dtype))
        yield _recorded(estimator, X, data)
    else:
        layout = _layout(estimator, options, X := as_table(X), offset)
        block = _read_cells(read, layout, 0, X, **columns)
        blocks = OneBlock(block), [_census(block)]
        data = _encoded(estimator, options, layout, X, y, *blocks, n_threads, keeps_order)
        del block, blocks
        yield data


@contextmanager
def _open_blocks(
    estimator: Any, options: ColumnOptions | None, read: ReadRows, X: Any, columns: dict[str, Any]
) -> Iterator[Dataset]:
    from .._blocks import dask

    dask.check_table(X)
    if not _is_plain(estimator, options, X):
        layout = _layout(estimator, options, dask.with_known_width(X), columns["offset"])
        read_block = partial(_read_cells_of_block, read, layout)
        with dask.open_blocks(X, columns, read_block, _census) as blocks:
            yield _encoded(estimator, options, layout, X, columns["y"], *blocks, 1, False)
        return
    with dask.open_blocks(X, columns, partial(_read_block, read), Part.survey) as (parts, surveys):
        dtype = np.result_type(*{survey.dtype for survey in surveys})
        data = Dataset(parts, surveys, header=_header(X, columns["y"], dtype))
        estimator.n_features_in_ = data.n_features
        vars(estimator).pop("feature_names_in_", None)
        if (no_rows := dask.header_of(X)) is not None:
            validate_data(estimator, no_rows, skip_check_array=True)
        yield _recorded(estimator, X, data)


# With no ``options``, the functions below read X as the estimator was fitted.


def _is_plain(estimator: Any, options: ColumnOptions | None, X: Any) -> bool:
    return options.leave_as_it_is(X) if options else not is_encoded(estimator)


def _layout(estimator: Any, options: ColumnOptions | None, X: Any, offset: Any) -> Layout:
    layout = options.layout(X) if options else encoding_of(estimator).layout
    if layout.offset is not None and offset is not None:
        raise ValueError("Give either offset or offset_column, not both.")
    return layout


def _recorded(estimator: Any, X: Any, data: Dataset) -> Dataset:
    has_labels = data.header.features is not None
    record_columns(estimator, labels_of(X) if has_labels else None, data.header.encoding)
    if has_labels and data.header.encoding is None:
        warn_of_times(X)
    return data


def _header(X: Any, y: Any, dtype: np.dtype, encoding: Encoding | None = None) -> Header | None:
    is_as_given = (type(X) is np.ndarray or sparse.issparse(X)) and X.dtype == dtype
    if is_as_given and type(y) is np.ndarray and encoding is None:
        return None
    epsilons = None if is_as_given else arrays.stored_epsilons(X, dtype)
    if epsilons is not None and encoding is not None:
        epsilons = np.where(encoding.is_number, epsilons[encoding.sources], np.finfo(float).eps)
    return Header(column_labels(X), column_labels(y), epsilons, encoding)


def _read_rows(
    has_labels: bool,
    ravels_a_column: bool,
    number: int,
    n_rows: int,
    y: Any,
    sample_weight: Any,
    offset: Any,
    is_whole: bool = True,
    **extras: Any,
) -> Part:
    refuse_hidden_missing("y", y)
    classes = None
    if has_labels:
        classes, y = labels.encode_labels(y, n_rows, is_whole)
    else:
        y = arrays.check_regression_target(y, n_rows)
        y = column_or_1d(y, warn=True) if ravels_a_column and y.shape[1:] == (1,) else y
    weights = arrays.check_sample_weight(sample_weight, n_rows)
    extras = {name: np.asarray(values) for name, values in extras.items()}
    return Part(
        number, None, y, weights, classes, extras, None, arrays.check_offset(offset, n_rows)
    )


def _with_matrix(part: Part, X: Any, n_threads: int) -> Part:
    n_columns = X.shape[1]
    n_bytes = 8 * _NUMBERS_PER_COLUMN * (n_threads + 1) * n_columns
    require_memory(n_bytes, f"X with {n_columns} columns")
    part.X = checked_csr(X, n_threads) if sparse.issparse(X) else X
    return part


def _read_block(read: ReadRows, number: int, X: Any, **columns: Any) -> Part:
    from .._blocks.dask import as_numpy_or_scipy

    X = arrays.check_training_matrix(BaseEstimator(), as_numpy_or_scipy(X))
    part = _with_matrix(read(number, X.shape[0], is_whole=False, **columns), X, 1)
    if part.weights is not None and not part.weights.any():  # no fit will look at it
        refuse_non_finite(X)
    return part


def _read_cells(read: ReadRows, layout: Layout, number: int, X: Any, **columns: Any) -> Unencoded:
    cells, part = read_cells(X, layout), read(number, X.shape[0], **columns)
    if layout.offset is not None:
        part.offsets = offsets_of(cells, layout.labels, layout.offset)
    return Unencoded(part, cells)


def _read_cells_of_block(
    read: ReadRows, layout: Layout, number: int, X: Any, **columns: Any
) -> Unencoded:
    from .._blocks.dask import as_numpy_or_scipy

    X = as_table(X if np.ma.isMaskedArray(X) else as_numpy_or_scipy(X))
    if X.shape[1] != len(layout.labels):
        raise ValueError(f"It has {X.shape[1]} columns, and X {len(layout.labels)}.")
    return _read_cells(read, layout, number, X, is_whole=False, **columns)


def _census(block: Unencoded) -> BlockCensus:
    return block.cells.census()


def _encoded(
    estimator: Any,
    options: ColumnOptions | None,
    layout: Layout,
    X: Any,
    y: Any,
    blocks: Blocks[Unencoded],
    censuses: list[BlockCensus],
    n_threads: int,
    keeps_order: bool,
) -> Dataset:
    encoding = options.learn(layout, censuses) if options else encoding_of(estimator)
    parts = blocks.map(_encode_block, encoding, n_threads, keeps_order, options is None)
    surveys = parts.gather(Part.survey)
    dtype = np.result_type(*{survey.dtype for survey in surveys})
    matrix = only(parts).matrix if parts.is_local else None
    data = Dataset(parts, surveys, matrix, header=_header(X, y, dtype, encoding))
    return _recorded(estimator, X, with_fills(data)) if options else data


def _encode_block(
    block: Unencoded, encoding: Encoding, n_threads: int, keeps_order: bool, is_unchecked: bool
) -> Part:
    if is_unchecked:
        refuse_bad_cells(block.cells, encoding)
    X, gaps = encoding.encode(block.cells)
    X = arrays.contiguous(X, keeps_order) if isinstance(X, np.ndarray) else X
    return _with_matrix(replace(block.part, gaps=gaps), X, n_threads)
