"""Leaving out the empty columns of a sparse X, as hashed text has by the million."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._matrix.csr import Csr
from .._matrix.design import shallow_copy
from .dataset import Dataset, Part

_ENTRIES_PER_COEFFICIENT = 30  # a coefficient's state costs as much as copying so many indices
_NEGLIGIBLE_ENTRIES = 2**16


@dataclass(frozen=True, eq=False)
class UsedColumns:
    """The rising ``positions`` of the columns that a fit sees (None: all), among X's."""

    positions: NDArray[np.intp] | None
    n_features: int

    @classmethod
    def of(cls, data: Dataset, n_outputs: int) -> "UsedColumns":
        """Those that hold an entry, if the others' state would outweigh a copy of the indices."""
        width, per_column = data.n_features, _ENTRIES_PER_COEFFICIENT * n_outputs
        if data.matrix_class.stored_type is not Csr or per_column * width <= _NEGLIGIBLE_ENTRIES:
            return cls(None, width)
        (found,) = data.parts.mean(_occupancy)
        is_used = np.unpackbits(found.bits, count=width).view(bool)
        is_used[0] |= not found.n_stored  # a fit needs a column
        spared = per_column * (width - np.count_nonzero(is_used))
        pays = spared > found.n_stored + _NEGLIGIBLE_ENTRIES
        return cls(np.flatnonzero(is_used) if pays else None, width)

    @property
    def count(self) -> int:
        return self.n_features if self.positions is None else len(self.positions)

    def of_data(self, data: Dataset) -> Dataset:
        """It shares X's values, and copies its indices."""
        if self.positions is None:
            return data
        narrow, width = shallow_copy(data), len(self.positions)
        narrow.parts, narrow.X = data.parts.map(_narrowed, self.positions), None
        narrow.surveys = [each._replace(shape=(each.shape[0], width)) for each in data.surveys]
        narrow.n_features = width
        return narrow

    def take(self, values: NDArray[Any]) -> NDArray[Any]:
        """Along the last axis."""
        return values if self.positions is None else values.take(self.positions, axis=-1)

    def put_back(self, values: NDArray[Any], others: float) -> NDArray[Any]:
        """One value for each column of X."""
        if self.positions is None:
            return values
        whole = np.full(self.n_features, others, values.dtype)
        whole[self.positions] = values
        return whole

    def numbers(self, columns: Any) -> Any:
        """What the user calls one of these columns, or a list of them."""
        return columns if self.positions is None else self.positions[columns].tolist()


@dataclass(frozen=True, eq=False)
class _Occupancy:
    """A bit for each column. The mean over blocks is their union, whatever their weights."""

    bits: NDArray[np.uint8]
    n_stored: int

    def __rmul__(self, share: float) -> "_Occupancy":
        return self

    def __add__(self, other: "_Occupancy") -> "_Occupancy":
        return _Occupancy(self.bits | other.bits, self.n_stored + other.n_stored)


def _occupancy(part: Part) -> tuple[_Occupancy]:
    if not isinstance(part.X, Csr):
        return (_Occupancy(np.packbits(np.ones(part.X.shape[1], bool)), part.X.size),)
    return (_Occupancy(np.packbits(part.X.has_entries()), int(part.X.indptr[-1])),)


def _narrowed(part: Part, positions: NDArray[np.intp]) -> Part:
    assert isinstance(part.X, Csr)
    return replace(part, X=part.X.without_empty_columns(positions))
