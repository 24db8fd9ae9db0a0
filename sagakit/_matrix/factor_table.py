"""A table of numbers and factors, in which a row holds only the code of each factor's level."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class FactorTable:
    """It stands for a matrix with a 0/1 column for each level. Both arrays are in row-major order.

    A code is the number of its level's column. For ``times`` alone it may be -1, for no level.
    """

    numbers: np.ndarray
    number_columns: np.ndarray  # int32, as the codes are
    codes: np.ndarray
    counts: np.ndarray  # of each column's entries
    factors: np.ndarray  # for each column, a number that its factor's levels share; or -1

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), len(self.counts)

    @property
    def dtype(self) -> np.dtype:
        return self.numbers.dtype

    @property
    def nbytes(self) -> int:
        return self.numbers.nbytes + self.codes.nbytes

    @property
    def row_size(self) -> int:
        return self.numbers.shape[1] + self.codes.shape[1]

    def __getitem__(self, rows: Any) -> sparse.csr_array:
        """Some rows, for code that knows only SciPy's matrices."""
        return replace(self, numbers=self.numbers[rows], codes=self.codes[rows]).as_scipy()

    def as_scipy(self) -> sparse.csr_array:
        values = np.hstack([self.numbers, np.ones(self.codes.shape, self.dtype)])
        columns = np.hstack([np.broadcast_to(self.number_columns, self.numbers.shape), self.codes])
        starts = self.row_size * np.arange(len(values) + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=self.shape)

    def times(self, coef: np.ndarray) -> np.ndarray:
        """``X @ coef.T``."""
        product = self.numbers @ coef[..., self.number_columns].T
        effects = np.concatenate([coef.T, np.zeros_like(coef.T[:1])])  # the last is for -1
        for codes in self.codes.T:
            product += effects[codes]
        return product
