"""Options with an entry for each column or coefficient, matched to them by name."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .columns import list_columns
from .frames.encoding import Encoding


class Header(NamedTuple):
    """The column labels of X and of y, of any type. Each is None unless that is a data frame.

    ``epsilons`` has the precision of each coefficient's column, if some were read into wider
    floats. With no ``encoding``, each column of X has one coefficient.
    """

    features: Sequence[Any] | None = None
    targets: Sequence[Any] | None = None
    epsilons: np.ndarray | None = None
    encoding: Encoding | None = None


def for_coefficients(
    name: str, option: Any, header: Header, count: int, default: Any, serves_indicators: bool = True
) -> Any:
    """An option given by name or for each column, with an entry for each of so many coefficients.

    Any other is returned as it is. An entry that ``serves_indicators`` holds for its column's too.
    """
    if option is None:
        return None
    if _is_series(option) and header.features is not None:
        matched = _matched(name, option, list(header.features), "X")
        if matched is None and not option.index.is_unique:
            raise ValueError(f"{name} is matched to X by label, but some labels are repeated.")
        option = option.to_dict() if matched is None else matched
    encoding = header.encoding
    if isinstance(option, Mapping):
        labels = None if header.features is None else list(header.features)
        encoding = encoding or Encoding.of_numbers(count, labels)
        return _by_name(name, option, encoding, default, serves_indicators)
    if encoding is None or np.shape(np.asarray(option, object)) != (encoding.n_features,):
        return option
    entries = np.asarray(option, object)[encoding.sources]
    if not serves_indicators:
        entries[encoding.indicators] = default
    return entries.tolist()


def _by_name(
    name: str, option: Mapping[Any, Any], encoding: Encoding, default: Any, serves_indicators: bool
) -> list[Any]:
    """A column's name comes before a coefficient's, whose entry overrules its column's."""
    entries = [default] * encoding.n_coefficients
    columns, others = _places(encoding.layout.labels), {}
    for key, value in option.items():
        if key not in columns:
            others[key] = value
        elif (column := _only(name, key, columns)) == encoding.offset:
            raise ValueError(
                f"{name} names {key!r}, which is offset_column and has no coefficient."
            )
        else:
            run = encoding.run_of(column)
            is_whole = serves_indicators or column in encoding.levels
            count = run.stop - run.start if is_whole else 1
            entries[run.start : run.start + count] = [value] * count
    coefficients = _places(encoding.names().tolist()) if others else {}
    if unknown := [key for key in others if key not in coefficients]:
        raise ValueError(
            f"{name} is matched by name, but X has no {list_columns(unknown)}, nor the model such "
            "a coefficient. Correct the names, or pass an array to match by position."
        )
    for key, value in others.items():
        entries[_only(name, key, coefficients)] = value
    return entries


def _places(labels: Sequence[Any]) -> dict[Any, int | None]:
    """None for a label that is repeated."""
    places: dict[Any, int | None] = {}
    for place, label in enumerate(labels):
        places[label] = None if label in places else place
    return places


def _only(name: str, key: Any, places: dict[Any, int | None]) -> int:
    if (place := places[key]) is None:
        raise ValueError(f"{name} names {key!r}, but that name is repeated. Rename the columns.")
    return place


def _is_series(option: Any) -> bool:
    return hasattr(option, "iloc") and option.ndim == 1


def aligned(name: str, option: Any, columns: Sequence[Any] | None, table: str) -> Any:
    """A pandas Series in the order of the columns. Any other option is returned as it is."""
    if columns is None or not _is_series(option):
        return option
    if (matched := _matched(name, option, list(columns), table)) is not None:
        return matched
    faults = []
    if missing := [column for column in columns if column not in option.index]:
        faults.append(f"it has no entry for {list_columns(missing)}")
    if unknown := [label for label in option.index if label not in list(columns)]:
        faults.append(f"{table} has no {list_columns(unknown)}")
    raise ValueError(
        f"{name} is a Series, so it is matched to the columns of {table} by label, but "
        f"{', and '.join(faults) or 'some labels are repeated'}. Correct the labels, or pass an "
        "array to match by position."
    )


def _matched(name: str, option: Any, columns: list[Any], table: str) -> Any:
    """None unless the Series has an entry for each column, or no labels to match."""
    labels = list(option.index)
    if labels == columns:
        return option
    position, known = {label: i for i, label in enumerate(labels)}, set(columns)
    if position.keys() == known and len(labels) == len(columns) == len(known):
        if type(option.index).__name__ == "RangeIndex" and labels == list(range(len(labels))):
            warnings.warn(
                f"{name} has pandas' default index, so it is matched by position, but the columns "
                f"of {table} have the same numbers in another order. Pass an array to match by "
                "position, or give the index as a list to match by label.",
                stacklevel=2,
            )
            return option
        return option.iloc[[position[column] for column in columns]]
    return option if _are_positions(labels, columns) else None


def _are_positions(labels: list[Any], columns: list[Any]) -> bool:
    """Whether pandas merely numbered one side, so that there are no names to match."""
    numbers = list(range(len(columns)))
    if all(isinstance(label, Integral) for label in labels):
        # A filter leaves gaps in the numbers, but only a sort can have lost the columns' order.
        is_rising = all(first < second for first, second in pairwise(labels))
        return labels == numbers or (is_rising and all(isinstance(c, str) for c in columns))
    return columns == numbers
