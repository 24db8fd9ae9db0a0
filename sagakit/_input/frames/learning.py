"""From an estimator's options and a census of the cells to the encoding of X."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .. import parameters as checks
from ..columns import labels_of, list_columns
from ..diagnosis import refuse_counted
from .cells import BlockCensus, Layout, read_cells
from .encoding import Encoding
from .levels import Census, as_number, factor_of, is_factor, joined, levels_of, positions_in
from .libraries import OTHER, TIME, Coded, frame_reader

_FACTORS = "'auto', None, a list of columns' names or positions, or a mask"


class ColumnOptions(NamedTuple):
    categorical_features: Any = "auto"
    missing: str = "error"
    offset_column: Any = None

    @classmethod
    def of(cls, estimator: Any) -> "ColumnOptions":
        checks.check_option("missing", estimator.missing, ("error", "indicator"))
        options = cls(estimator.categorical_features, estimator.missing, estimator.offset_column)
        if isinstance(options.categorical_features, str) and options.categorical_features != "auto":
            checks.refuse("categorical_features", options.categorical_features, _FACTORS)
        return options

    @property
    def finds_factors(self) -> bool:
        return isinstance(self.categorical_features, str)

    def leave_as_it_is(self, X: Any) -> bool:
        """Whether each column of X is simply a number with its own coefficient."""
        names_factors = not (self.finds_factors or self.categorical_features is None)
        if names_factors or self.missing != "error" or self.offset_column is not None:
            return False
        if type(X) is np.ndarray or (reader := frame_reader(X)) is None:
            return True
        n_texts = sum(isinstance(label, str) for label in labels_of(X) or ())
        return OTHER not in reader.kinds() and n_texts in (0, X.shape[1])

    def layout(self, X: Any) -> Layout:
        labels = labels_of(X) or range(X.shape[1])
        if not isinstance(labels, range) and len(set(labels)) < len(labels):
            repeated = [label for label, count in Counter(labels).items() if count > 1]
            raise ValueError(
                f"X repeats the name of {list_columns(repeated)}. Rename them, or drop the copies."
            )
        offset = self.offset_column
        offset = None if offset is None else _position("offset_column", offset, labels)
        if self.finds_factors:
            kinds = reader.kinds() if (reader := frame_reader(X)) else []
            coded = {column for column, kind in enumerate(kinds) if kind == OTHER} - {offset}
        elif offset in (coded := self._named_factors(labels)):
            raise ValueError(
                f"offset_column {self.offset_column!r} is in categorical_features too."
            )
        if offset is not None and len(labels) == 1:
            raise ValueError("X has no feature: its only column is offset_column.")
        return Layout(labels, coded, offset)

    def _named_factors(self, labels: Sequence[Any]) -> set[Any]:
        given, name = self.categorical_features, "categorical_features"
        if hasattr(given, "iloc") and given.dtype == bool and set(given.index) == set(labels):
            given = given.index[given]
        try:
            keys = [] if given is None else list(given)
        except TypeError:
            checks.refuse(name, given, _FACTORS)
        if not (keys and all(isinstance(key, bool | np.bool_) for key in keys)):
            return {_position(name, key, labels) for key in keys}
        if len(keys) != len(labels):
            checks.refuse(name, given, f"a mask with an entry for each of {len(labels)} columns")
        return set(np.flatnonzero(keys).tolist())

    def learn(self, layout: Layout, blocks: Sequence[BlockCensus]) -> Encoding:
        """Its fill values are still zeros."""
        labels, levels, as_numbers = layout.labels, {}, []
        n_missing = np.sum([block.n_missing for block in blocks], axis=0)
        n_infinite = np.sum([block.n_infinite for block in blocks], axis=0)
        for column in sorted(layout.coded):
            census = joined([block.columns[column] for block in blocks])
            n_missing[column] = census.n_missing
            if not self.finds_factors or is_factor(census, labels[column]):
                levels[column] = levels_of(census)
                continue
            n_missing[column] += _count(census, math.isnan)
            n_infinite[column] = _count(census, math.isinf)
            types = set(map(type, census.counts))
            if str in types or (census.is_category and types != {bool}):
                as_numbers.append(labels[column])
        has_fills = self.missing == "indicator"
        refuse_counted(n_missing * (not has_fills), n_infinite, labels)
        if as_numbers:
            warnings.warn(
                f"X has numbers stored as text or as categories, in {list_columns(as_numbers)}. "
                "Each such column is fitted as one number. For a coefficient for each value, name "
                "it in categorical_features; otherwise convert it to numbers.",
                stacklevel=2,
            )
        n_missing[list(levels)] = 0
        fills = np.zeros(len(labels)) if has_fills else None
        own = None if isinstance(labels, range) else labels
        return Encoding(len(labels), own, levels, np.flatnonzero(n_missing), layout.offset, fills)


def with_new_levels(known: Encoding, X: Any) -> tuple[Encoding, np.ndarray]:
    """With the levels and gaps of further rows; and where the known coefficients then are."""
    options = ColumnOptions(None, "error" if known.fills is None else "indicator")
    cells, levels = read_cells(X, known.layout), {}
    found = options.learn(known.layout, [cells.census()])
    for column, own in known.levels.items():
        label, seen = known.layout.labels[column], found.levels[column]
        as_factor = factor_of(Coded(seen.tolist(), np.arange(len(seen))))
        new = seen[positions_in(own, as_factor, label)[1:] < 0].tolist()
        counts = dict.fromkeys([*own.tolist(), *new], 1)
        n_missing, before = counts.pop(None, 0), [each for each in own.tolist() if each is not None]
        order = None if before == sorted(before) else list(counts)  # that of a category's type
        levels[column] = levels_of(Census(order, counts, n_missing, False, None)) if new else own
    indicated = np.union1d(known.indicated, found.indicated)
    grown = replace(known, levels=levels, indicated=indicated)
    places = (
        grown.starts[known.sources] + np.arange(known.n_coefficients) - known.starts[known.sources]
    )
    for column, own in known.levels.items():
        as_factor = factor_of(Coded(own.tolist(), np.arange(len(own))))
        places[known.run_of(column)] = (
            grown.starts[column] + positions_in(levels[column], as_factor, column)[1:]
        )
    return grown, places


def warn_of_times(X: Any) -> None:
    """Some frames with dates convert to numbers all the same."""
    kinds = reader.kinds() if type(X) is not np.ndarray and (reader := frame_reader(X)) else []
    if TIME in kinds:
        pairs = zip(labels_of(X) or (), kinds, strict=True)
        columns = [label for label, kind in pairs if kind == TIME]
        warnings.warn(
            f"X has dates or times in {list_columns(columns)}, which are fitted as numbers in the "
            "unit that they are stored in. Give dates as numbers, such as the days since a start.",
            stacklevel=2,
        )


def _count(census: Census, test: Any) -> int:
    return sum(count for level, count in census.counts.items() if test(as_number(level)))


def _position(name: str, key: Any, labels: Sequence[Any]) -> int:
    """A whole number is a position, unless a column has it as its name."""
    is_whole = isinstance(key, Integral) and not isinstance(key, bool)
    if (is_whole or isinstance(key, str | tuple | float)) and key in labels:
        return labels.index(key)
    if is_whole and -len(labels) <= key < len(labels):
        return int(key) % len(labels)
    hint = " X has no names, so give positions." * (isinstance(labels, range) and not is_whole)
    raise ValueError(f"{name} names {key!r}, but X has no such column.{hint}")
