"""What a fit has learnt of the columns of X, and the matrix that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels import kernels
from ..._matrix.factor_table import FactorTable
from .cells import Cells, Layout
from .levels import as_numbers, positions_in

_STATE = "levels", "indicated", "offset", "fills"


class Gaps(NamedTuple):
    """The missing numbers: their places among the stored values, and their columns in X."""

    places: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class Encoding:
    """Columns go by their positions in X. Each has a run of coefficients, in that order.

    ``fills`` has a value for each column's missing numbers. If it is None, no cell may be missing.
    """

    n_features: int
    labels: Sequence[Any] | None
    levels: dict[int, np.ndarray]
    indicated: np.ndarray  # the columns whose number is followed by a 0/1 for its absence
    offset: int | None = None
    fills: np.ndarray | None = None

    def state(self) -> dict[str, Any]:
        """Plain values for the estimator, which keeps the columns' labels itself."""
        return {name: getattr(self, name) for name in _STATE}

    @classmethod
    def of_numbers(cls, n_features: int, labels: Sequence[Any] | None) -> "Encoding":
        """Of a table in which each column is its own coefficient."""
        return cls(n_features, labels, {}, np.empty(0, np.intp))

    @property
    def layout(self) -> Layout:
        labels = range(self.n_features) if self.labels is None else self.labels
        return Layout(labels, self.levels.keys(), self.offset)

    @cached_property
    def starts(self) -> np.ndarray:
        """Each column's first coefficient, and then their number."""
        counts = np.ones(self.n_features, np.intp)
        counts[self.indicated] = 2
        counts[list(self.levels)] = list(map(len, self.levels.values()))
        if self.offset is not None:
            counts[self.offset] = 0
        return np.append(0, counts.cumsum())

    @property
    def n_coefficients(self) -> int:
        return int(self.starts[-1])

    def run_of(self, column: int) -> slice:
        return slice(*self.starts[column : column + 2].tolist())

    @cached_property
    def sources(self) -> np.ndarray:
        """Each coefficient's column."""
        return np.repeat(np.arange(self.n_features), np.diff(self.starts))

    @property
    def indicators(self) -> np.ndarray:
        """The coefficients of the missing numbers."""
        return self.starts[self.indicated] + 1

    @cached_property
    def is_number(self) -> np.ndarray:
        """For each coefficient, whether it is neither a level's nor an indicator's."""
        mask = ~np.isin(self.sources, list(self.levels))
        mask[self.indicators] = False
        return mask

    def names(self) -> np.ndarray:
        """Of the coefficients."""
        labels = map("x{}".format, range(self.n_features)) if self.labels is None else self.labels
        names = np.array(list(map(str, labels)), object)[self.sources]
        names[self.indicators] += "[missing]"
        for column, levels in self.levels.items():
            run, known = self.run_of(column), levels.tolist()
            if known[-1] is None:
                known[-1] = "<missing>" if "missing" in known else "missing"
            label = names[run.start]
            names[run] = [f"{label}[{level}]" for level in known]
        return names

    def encode(self, cells: Cells) -> tuple[Any, Gaps | None]:
        """An array, a CSR matrix or a table of factors. It shares the cells' memory if it can."""
        numbers, targets = self._numbers_and_indicators(cells)
        if not self.levels and (np.diff(targets) < 0).any():
            order = targets.argsort()
            numbers = numbers[:, order] if sparse.issparse(numbers) else numbers.take(order, axis=1)
            targets = targets[order]
        gaps = None if self.fills is None else _gaps_in(numbers, self.sources[targets])
        if gaps is not None:
            assert self.fills is not None
            numbers = numbers.copy() if numbers is cells.numbers else numbers
            stored_values(numbers)[gaps.places] = self.fills[gaps.columns]
        return self._beside_factors(numbers, targets, cells) if self.levels else numbers, gaps

    def _numbers_and_indicators(self, cells: Cells) -> tuple[Any, np.ndarray]:
        """Side by side, with NaN still in the gaps; and the coefficient of each."""
        numbers, columns, labels = cells.numbers, cells.number_columns, self.layout.labels
        if texts := [column for column in cells.coded if column not in self.levels]:
            parsed = [as_numbers(cells.coded[column], labels[column]) for column in texts]
            numbers, columns = np.column_stack([numbers, *parsed]), np.append(columns, texts)
        if not len(self.indicated):
            return numbers, self.starts[columns]
        places = np.flatnonzero(np.isin(columns, self.indicated))
        targets = np.append(self.starts[columns], self.starts[columns[places]] + 1)
        if not sparse.issparse(numbers):
            both = np.hstack([numbers, np.isnan(numbers[:, places])])
            return np.ascontiguousarray(both), targets
        flags = numbers[:, places]
        flags.data = np.isnan(flags.data).astype(numbers.dtype)
        flags.eliminate_zeros()
        return sparse.csr_array(sparse.hstack([numbers, flags], format="csr")), targets

    def _beside_factors(
        self, numbers: np.ndarray, targets: np.ndarray, cells: Cells
    ) -> FactorTable:
        factors, labels = [cells.coded[column] for column in self.levels], self.layout.labels
        places = []
        for (column, levels), factor in zip(self.levels.items(), factors, strict=True):
            own = positions_in(levels, factor, labels[column])
            places.append(np.where(own < 0, -1, own + self.starts[column]).astype(np.int32))
        codes = kernels.joined_codes([factor.codes for factor in factors], places, len(numbers))
        tallies = np.concatenate([factor.tally for factor in factors])
        counts = np.bincount(np.concatenate(places) + 1, tallies, self.n_coefficients + 1)[1:]
        counts, sources = counts.astype(np.int64), self.sources.copy()
        counts[targets], sources[targets] = len(numbers), -1
        return FactorTable(numbers, targets.astype(np.int32), codes, counts, sources)


def stored_values(numbers: Any) -> np.ndarray:
    """A flat view of a CSR matrix's values, or of an array's in row-major order."""
    return numbers.data if sparse.issparse(numbers) else numbers.reshape(-1)


def _gaps_in(numbers: Any, columns: np.ndarray) -> Gaps | None:
    if sparse.issparse(numbers):
        places = np.flatnonzero(np.isnan(numbers.data[: numbers.indptr[-1]]))
        own = numbers.indices[places]
    else:
        places = np.flatnonzero(np.isnan(numbers))
        own = places % max(numbers.shape[1], 1)
    return Gaps(places, columns[own]) if len(places) else None
