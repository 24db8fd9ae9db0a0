"""What a model keeps of the rows that it has seen, in plain arrays.

Coefficients here are for the columns less ``origin``, so that raw columns keep their digits.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._matrix import DesignMatrix, Statistics, precision, with_intercept
from .curvature import Curvature


@dataclass(frozen=True)
class Past:
    """The last four have an entry for each target, and describe the sum of its rows' losses.

    The rows of a ``fit`` left only their weight, and the coefficients that were best for them.
    """

    model: dict[str, Any]  # the parameters that give the sums their meaning
    origin: np.ndarray
    weight_of_fit: float
    coef_of_fit: list[np.ndarray]
    n_rows: int
    weight: float
    column_sums: np.ndarray  # of each column, and of its squares
    anchors: list[np.ndarray]
    values: list[float]
    gradients: list[np.ndarray]
    curvatures: list[np.ndarray]  # under the squared loss, one array serves all

    def state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def with_rows(self, design: DesignMatrix, weight: float) -> "Past":
        """They count in the columns' moments, but their loss has yet to be added."""
        sums = self.column_sums + weight * np.array(design.moments())
        return replace(
            self, n_rows=self.n_rows + design.n_rows, weight=self.weight + weight, column_sums=sums
        )

    def statistics(self, of_batch: Statistics) -> Statistics:
        mean, square = (
            with_intercept(own / self.weight, of_batch.fit_intercept) for own in self.column_sums
        )
        return replace(of_batch, mean=mean, mean_square=square, centre=self.origin)

    def spreads(self, epsilon: Any) -> np.ndarray:
        """The columns' standard deviations; 1 for a constant one."""
        mean, square = self.column_sums / self.weight
        relative = precision.relative_noise(epsilon)
        noise = precision.column_noise((self.origin + mean) ** 2, 0.0, relative)
        variance = square - mean**2
        is_constant = precision.is_noise(variance - 64 * precision.EPSILON * square, noise)
        return np.sqrt(np.where(is_constant, 1.0, variance))

    def widened(self, columns: np.ndarray, count: int) -> "Past":
        """With its columns at those places among so many. The others were zero in every row."""
        lines = np.append(columns, count)

        def spread(values: np.ndarray) -> np.ndarray:
            whole = np.zeros((count + len(values) - len(columns), *values.shape[1:]))
            whole[lines[: len(values)]] = values
            return whole

        distinct = {id(own): own for own in self.curvatures}
        wide = {
            key: Curvature.stored(own).widened(lines, count + 1).values
            for key, own in distinct.items()
        }
        return replace(
            self,
            origin=spread(self.origin),
            column_sums=spread(self.column_sums.T).T,
            curvatures=[wide[id(own)] for own in self.curvatures],
            coef_of_fit=list(map(spread, self.coef_of_fit)),
            anchors=list(map(spread, self.anchors)),
            gradients=list(map(spread, self.gradients)),
        )
