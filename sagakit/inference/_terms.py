"""The rows of a table: their names, which of them a user asks for, and why one has no figures."""

import enum
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._input.columns import list_columns
from .._input.frames.encoding import Encoding

INTERCEPT = "intercept"


class Mark(enum.Enum):
    """The value is shown in the table, and ``reason`` in a warning."""

    COLLINEAR = "collinear"
    SEPARATED = "separated"
    AT_A_BOUND = "at a bound"
    TOO_FEW_ROWS = "too few rows"
    NO_ROBUST_ERROR = "no robust error"

    @property
    def reason(self) -> str:
        return _REASONS[self]


_REASONS = {
    Mark.COLLINEAR: (
        "the other columns determine them. The other figures are those of the model without them"
    ),
    Mark.SEPARATED: (
        "they, or their reference level, predict the outcome of some rows perfectly (separation), "
        "so they have no finite estimate. Merge rare levels"
    ),
    Mark.AT_A_BOUND: "they are at a bound, where estimates are not normal. Fit without that bound",
    Mark.TOO_FEW_ROWS: "the rows are too few to tell their effects from those of the other columns",
    Mark.NO_ROBUST_ERROR: (
        "each rests on a single row or cluster, so the sandwich would give it an error of zero"
    ),
}


class Terms(NamedTuple):
    """Some coefficients: their names, and their columns' positions among ``labels``, or -1."""

    names: np.ndarray
    sources: np.ndarray
    labels: Sequence[Any]

    @classmethod
    def of(cls, encoding: Encoding) -> "Terms":
        """All of a model's, and last the intercept."""
        names = np.append(encoding.names(), INTERCEPT)
        return cls(names, np.append(encoding.sources, -1), encoding.layout.labels)

    def take(self, positions: np.ndarray) -> "Terms":
        return Terms(self.names[positions], self.sources[positions], self.labels)

    def find(self, keys: Any, among: str) -> np.ndarray:
        """A mask. A key is a column's label or position, or else a coefficient's name."""
        columns = {label: position for position, label in enumerate(self.labels)}
        is_one = isinstance(keys, str) or not isinstance(keys, Iterable)
        keys = [keys] if is_one or (type(keys) is tuple and keys in columns) else list(keys)
        if not keys or any(isinstance(key, bool | np.bool_ | list) for key in keys):
            raise ValueError(
                f"terms must list the names or positions of columns, or the names of coefficients. "
                f"Got {keys[:5]!r}."
            )
        present, known = set(self.sources.tolist()), set(self.names.tolist())
        sources, names, unknown = set[Any](), set[Any](), []
        for key in keys:
            is_position = isinstance(key, Integral) and 0 <= int(key) < len(columns)
            if (source := columns.get(key, key if is_position else None)) in present:
                sources.add(source)
            elif key in known:
                names.add(key)
            else:
                unknown.append(key)
        if unknown:
            raise ValueError(
                f"terms names {list_columns(unknown)}, but {among} has no such column or "
                "coefficient."
            )
        is_named = np.fromiter(map(names.__contains__, self.names), bool, len(self.names))
        return is_named | np.isin(self.sources, list(sources))
