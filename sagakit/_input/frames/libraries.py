"""The columns of pandas, polars and Arrow tables, and of arrays, as plain NumPy and Python values.

A library is imported only once a table of its own has been seen.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

NUMBER, TIME, OTHER = "number", "time", "other"  # the kinds of a column's type


class Coded(NamedTuple):
    """A column as positions in ``levels``, or -1. Levels may be unused, repeated or missing."""

    levels: list[Any]
    codes: np.ndarray
    is_category: bool = False
    is_ordered: bool = False  # the type gives the levels their order


class Reader(ABC):
    def __init__(self, table: Any) -> None:
        self._table = table

    @abstractmethod
    def kinds(self) -> list[str]:
        """Of each column. It reads no row."""

    @abstractmethod
    def numbers(self, column: int) -> np.ndarray:
        """A column of that kind, with NaN for what is missing. It may be the table's own memory."""

    @abstractmethod
    def coded(self, column: int) -> Coded:
        """A column of any kind."""


def frame_reader(X: Any) -> Reader | None:
    """None unless X is a data frame. Of a Dask frame it gives only the kinds."""
    kind = type(X)
    if hasattr(kind, "iloc") and X.ndim == 2:
        return _Pandas(X)
    if hasattr(kind, "get_columns") and hasattr(kind, "to_series"):
        return _Polars(X)
    return _Arrow(X) if hasattr(kind, "column_names") else None


class _Pandas(Reader):
    def kinds(self) -> list[str]:
        return [_kind_of(dtype) for dtype in self._table.dtypes]

    def numbers(self, column: int) -> np.ndarray:
        series = self._table.iloc[:, column]
        if isinstance(series.dtype, np.dtype):
            return series.to_numpy()
        is_single = getattr(series.dtype, "numpy_dtype", None) == np.float32
        return series.to_numpy(np.float32 if is_single else np.float64, na_value=np.nan)

    def coded(self, column: int) -> Coded:
        series = self._table.iloc[:, column]
        if hasattr(series.dtype, "categories"):
            return Coded(series.dtype.categories.tolist(), series.array.codes, True, True)
        if hasattr(series.dtype, "pyarrow_dtype"):
            return _coded_arrow(series.array.__arrow_array__())
        try:
            codes, levels = series.factorize()
        except TypeError:  # a cell that has no hash
            return _coded_objects(series.tolist())
        return Coded(levels.tolist(), codes)


class _Polars(Reader):
    def kinds(self) -> list[str]:
        import polars as pl

        return [
            NUMBER if dtype.is_numeric() or dtype == pl.Boolean else _time_if(dtype.is_temporal())
            for dtype in self._table.dtypes
        ]

    def numbers(self, column: int) -> np.ndarray:
        import polars as pl

        series = self._table.to_series(column)
        return (series if series.dtype == pl.Float32 else series.cast(pl.Float64)).to_numpy()

    def coded(self, column: int) -> Coded:
        import polars as pl

        series = self._table.to_series(column)
        is_ordered, is_category = series.dtype == pl.Enum, series.dtype != pl.String
        if series.dtype == pl.Categorical:  # its codes may be shared with any other column's
            used = series.drop_nulls().unique()
            stored = used.to_physical().to_numpy()
            place = np.full(int(stored.max(initial=0)) + 2, -1, np.int32)
            place[stored] = np.arange(len(used))
            return Coded(used.cast(pl.String).to_list(), place[_physical(series)], True)
        if series.dtype == pl.String:
            series = series.cast(pl.Enum(series.drop_nulls().unique()))
        if series.dtype == pl.Enum:
            levels = series.dtype.categories.to_list()
            return Coded(levels, _physical(series), is_category, is_ordered)
        if series.dtype.is_numeric() and not series.null_count():
            return _coded_array(series.to_numpy())
        return _coded_objects(series.to_list())


def _physical(series: Any) -> np.ndarray:
    import polars as pl

    codes = series.to_physical()
    return (codes.cast(pl.Int64).fill_null(-1) if codes.null_count() else codes).to_numpy()


class _Arrow(Reader):
    def kinds(self) -> list[str]:
        from pyarrow import types

        tests = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal
        return [
            NUMBER if any(test(each) for test in tests) else _time_if(types.is_temporal(each))
            for each in self._table.schema.types
        ]

    def numbers(self, column: int) -> np.ndarray:
        values = self._table.column(column)
        values = values if values.type == "float32" else values.cast("float64", safe=False)
        return np.asarray(values.fill_null(np.nan))

    def coded(self, column: int) -> Coded:
        return _coded_arrow(self._table.column(column))


def _coded_arrow(values: Any) -> Coded:
    import pyarrow as pa

    is_category = pa.types.is_dictionary(values.type)
    try:
        if not is_category:
            values = values.dictionary_encode()
        values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    except pa.ArrowException:  # a type that has no hash, or dictionaries that cannot be joined
        return _coded_objects(values.to_pylist())._replace(is_category=is_category)
    codes = values.indices.cast("int64").fill_null(-1) if values.null_count else values.indices
    return Coded(values.dictionary.to_pylist(), np.asarray(codes), is_category, values.type.ordered)


class ArrayReader(Reader):
    """Of a two-dimensional array of any type, which may be masked."""

    def kinds(self) -> list[str]:
        return [_kind_of(self._table.dtype)] * self._table.shape[1]

    def numbers(self, column: int) -> np.ndarray:
        values = self._table[:, column]
        return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values

    def coded(self, column: int) -> Coded:
        values = self._table[:, column]
        if values.dtype == object or np.ma.isMaskedArray(values):
            return _coded_objects(values.tolist())
        return _coded_array(values)


def _kind_of(dtype: Any) -> str:
    return NUMBER if dtype.kind in "biuf" else _time_if(dtype.kind in "mM")


def _time_if(is_time: bool) -> str:
    return TIME if is_time else OTHER


def _coded_array(values: np.ndarray) -> Coded:
    levels, codes = np.unique(values, return_inverse=True)
    return Coded(list(levels) if values.dtype.kind in "mM" else levels.tolist(), codes)


def _coded_objects(cells: Sequence[Any]) -> Coded:
    place: dict[Any, int] = {}
    levels: list[Any] = []
    codes = np.full(len(cells), -1, np.int32)
    for row, cell in enumerate(cells):
        if cell is None or cell is np.ma.masked or (isinstance(cell, float) and cell != cell):
            continue
        try:
            code = place.setdefault(cell, len(levels))
        except TypeError:
            code = place.setdefault((type(cell), repr(cell)), len(levels))
        if code == len(levels):
            levels.append(cell)
        codes[row] = code
    return Coded(levels, codes)
