"""Which columns are factors, what their levels are, and which level a value is."""

import datetime
import enum
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import compress
from numbers import Integral, Real
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..._kernels import kernels
from ..arrays import check_length
from .libraries import ArrayReader, Coded

# Past this share of the rows, and the second number, so many levels identify rows.
_NEARLY_ALL, _FEWEST_IDENTIFIERS = 0.9, 20
_FEWEST_MEASUREMENTS = 10  # distinct numbers: they outweigh a word that fills most of the rows
# As a program writes a number, or as people do.
_LOOKS_LIKE_A_NUMBER = re.compile(
    r"\s*[-+]?[$€£]?\s?(\d+([ ,.']\d{3})*([.,]\d*)?|\.\d+)([eE][-+]?\d+)?\s?[%€]?\s*"
)
_TIMES = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64
_QUOTED = 40  # characters of a cell


class Census(NamedTuple):
    """What some rows hold in a coded column. Its levels are text or numbers, each once."""

    declared: list[Any] | None  # all the levels of its type, if that orders them
    counts: dict[Any, int]
    n_missing: int
    is_category: bool
    odd_type: type | None  # of a cell that is neither text nor a number


class Factor(NamedTuple):
    """A coded column whose levels are text, numbers or None, and whose codes have been checked."""

    levels: list[Any]
    codes: np.ndarray
    tally: np.ndarray  # of the code -1, and then of each level
    is_category: bool
    is_ordered: bool
    odd_type: type | None  # of a level that had to become text


def factor_of(column: Coded) -> Factor:
    levels, codes, odd_type = column.levels, column.codes, None
    if not set(map(type, levels)) <= {str, int, bool}:
        levels = list(map(_plain, levels))
        odd = (
            type(given)
            for given, level in zip(column.levels, levels, strict=True)
            if type(level) is str and not isinstance(given, str | bytes | enum.Enum)
        )
        odd_type = next(odd, None)
    codes = np.ascontiguousarray(codes, codes.dtype if codes.dtype.kind == "i" else np.int32)
    tally = kernels.count_codes(codes, len(levels))
    return Factor(levels, codes, tally, column.is_category, column.is_ordered, odd_type)


def labels_as_factor(name: str, labels: Any, n_rows: int) -> Factor:
    """An argument with one label for each row."""
    labels = np.asanyarray(labels)
    if labels.ndim != 1 and labels.shape[1:] != (1,):
        raise ValueError(f"{name} must have one label for each row. Got the shape {labels.shape}.")
    check_length(name, labels, n_rows)
    factor = factor_of(ArrayReader(labels.reshape(-1, 1)).coded(0))
    if factor.tally[0] or None in factor.levels:
        raise ValueError(f"{name} has missing labels. Give each row one.")
    return factor


def _plain(level: Any) -> Any:
    if isinstance(level, enum.Enum):
        return level.value if type(level.value) is str else level.name
    if level is None or type(level).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(level, np.datetime64):
        return _plain(level.astype("datetime64[us]").item())
    if isinstance(level, np.timedelta64):
        return _plain(level.astype("timedelta64[us]").item())
    if isinstance(level, bool | np.bool_):
        return bool(level)
    if isinstance(level, Integral):
        return int(level)
    if isinstance(level, Real | Decimal):  # a gap turns a column of whole numbers into floats
        number = float(level)
        return None if math.isnan(number) else int(number) if number.is_integer() else number
    if isinstance(level, datetime.datetime) and level.time() == datetime.time():
        return str(level.date())  # the libraries differ on whether a day has a time
    return level.decode(errors="replace") if isinstance(level, bytes) else str(level)


def census_of(column: Factor) -> Census:
    tally = column.tally[1:].tolist()
    counts = dict(zip(column.levels, tally, strict=True))
    if len(counts) < len(tally):
        counts = _added([{level: n} for level, n in zip(column.levels, tally, strict=True)])
    n_missing = int(column.tally[0]) + counts.pop(None, 0)
    declared = list(counts) if column.is_ordered else None
    for at in np.flatnonzero(column.tally[1:] == 0).tolist():
        if counts.get(column.levels[at]) == 0:
            del counts[column.levels[at]]
    return Census(declared, counts, n_missing, column.is_category, column.odd_type)


def joined(blocks: Sequence[Census]) -> Census:
    """An order holds only if all the blocks agree on it."""
    if len(blocks) == 1:
        return blocks[0]
    declared = blocks[0].declared
    return Census(
        declared if all(block.declared == declared for block in blocks) else None,
        _added([block.counts for block in blocks]),
        sum(block.n_missing for block in blocks),
        any(block.is_category for block in blocks),
        next((block.odd_type for block in blocks if block.odd_type), None),
    )


def _added(tallies: Sequence[dict[Any, int]]) -> dict[Any, int]:
    total: dict[Any, int] = {}
    for tally in tallies:
        for level, count in tally.items():
            total[level] = total.get(level, 0) + count
    return total


def as_number(level: Any) -> float | None:
    """NaN if it is missing, and None if it is no number."""
    try:
        return math.nan if level is None else float(level)
    except ValueError:
        return None
    except OverflowError:
        return math.inf


def as_numbers(column: Factor, label: Any) -> np.ndarray:
    numbers = list(map(as_number, column.levels))
    if column.odd_type is not None:
        _refuse_odd_type(column.odd_type, label)
    if None in numbers:
        is_stray = np.array([number is None for number in numbers] + [False])[column.codes]
        if is_stray.any():
            raise ValueError(
                f"X is not numeric in column {label!r}, which holds "
                f"{_quoted(column.levels[column.codes[is_stray.argmax()]])}. Correct its cells, or "
                "name it in categorical_features to fit it as a factor."
            )
    return np.array([*numbers, math.nan], float)[column.codes]


def is_factor(census: Census, label: Any) -> bool:
    """Under "auto". What is ambiguous is refused."""
    counts = census.counts
    if census.odd_type is not None and not census.is_category:
        _refuse_odd_type(census.odd_type, label)
    if counts and str not in set(map(type, counts)):
        return False
    if counts and not census.is_category:
        if all(as_number(level) is not None for level in counts):
            return False
        _refuse_spoilt_numbers(counts, label)
    n_rows = sum(counts.values())
    if len(counts) >= _FEWEST_IDENTIFIERS and len(counts) > _NEARLY_ALL * n_rows:
        raise ValueError(
            f"Column {label!r} of X has {len(counts):,} levels in {n_rows:,} rows, as an "
            "identifier or free text would. Drop it, or encode documents with TfidfVectorizer. If "
            "it is a factor, name it in categorical_features."
        )
    return True


def _refuse_spoilt_numbers(counts: dict[Any, int], label: Any) -> None:
    cells = {str(level): count for level, count in counts.items() if level != ""}
    numbers = list(filter(_LOOKS_LIKE_A_NUMBER.fullmatch, cells))
    has_most_rows = 2 * sum(map(cells.__getitem__, numbers)) > sum(cells.values())
    if has_most_rows or len(numbers) >= max(_FEWEST_MEASUREMENTS, _NEARLY_ALL * len(cells)):
        stray = min(level for level in counts if as_number(level) is None)
        raise ValueError(
            f"Column {label!r} of X is text that holds mostly numbers, but also {_quoted(stray)}. "
            "Convert it to numbers, with NaN for what is missing; or, if it is a factor, make it a "
            "category or name it in categorical_features."
        )


def _refuse_odd_type(odd_type: type, label: Any) -> NoReturn:
    if issubclass(odd_type, _TIMES) or odd_type.__name__ == "Period":
        refuse_times(label)
    raise ValueError(
        f"X is not numeric in column {label!r}, which holds values of the type "
        f"{odd_type.__name__}. Convert it to numbers or text, or drop it."
    )


def refuse_times(label: Any) -> NoReturn:
    raise ValueError(
        f"X is not numeric in column {label!r}, which holds dates or times. Give dates as numbers, "
        "such as the days since a start; or, for a coefficient for each, name the column in "
        "categorical_features."
    )


def _quoted(cell: Any) -> str:
    text = str(cell)
    return repr(text if len(text) <= _QUOTED else f"{text[:_QUOTED]}...")


def levels_of(census: Census) -> np.ndarray:
    """Those that occur, in order; then None, if any cell is missing."""
    counts, types = census.counts, set(map(type, census.counts))
    levels = census.declared or list(counts)
    if len(levels) > len(counts):
        levels = list(filter(counts.get, levels))
    if str in types and len(types) > 1:  # as when a file is read in pieces: 7 and "7" are one
        levels = list(dict.fromkeys(map(str, levels)))
    if census.declared is None:
        levels.sort()
    if not census.n_missing and types in ({int}, {float}, {bool}):
        array = np.array(levels)
        if array.tolist() == levels:  # vast integers can become floats
            return array
    levels = levels + [None] * (census.n_missing > 0)
    return np.fromiter(levels, object, len(levels))


def positions_in(levels: np.ndarray, column: Factor, label: Any) -> np.ndarray:
    """The place among the levels of a missing cell, and then of each of the column's; or -1."""
    known, is_used = levels.tolist(), column.tally[1:] > 0
    places = np.full(len(column.tally), len(known) - 1 if known[-1] is None else -1)
    given = list(compress(column.levels, is_used.tolist()))
    is_alike = given == known[: len(given)]
    places[1:][is_used] = np.arange(len(given)) if is_alike else _looked_up(known, given, label)
    return places


def _looked_up(known: list[Any], given: list[Any], label: Any) -> list[int]:
    place = dict(zip(known, range(len(known)), strict=True))
    found = [place.get(value, -1) for value in given]
    is_text = type(known[0]) is str
    # One file may be read as text and another as numbers.
    unlike = [
        at
        for at, value in enumerate(given)
        if found[at] < 0 and value is not None and (type(value) is str) != is_text
    ]
    if unlike and known[0] is not None:
        by_number = {as_number(level): at for level, at in place.items() if level is not None}
        by_number.pop(None, None)
        for at in unlike:
            found[at] = place.get(str(given[at]), by_number.get(as_number(given[at]), -1))
        could_match = by_number and any(as_number(given[at]) is not None for at in unlike)
        if not could_match and max(found) < 0 and len(unlike) == len(given) - given.count(None):
            raise ValueError(
                f"Column {label!r} of X holds {given[unlike[0]]!r}, but its levels in fit were "
                f"{'text' if is_text else 'numbers'}, such as {known[0]!r}. Pass the levels "
                "themselves, as in fit."
            )
    return found
