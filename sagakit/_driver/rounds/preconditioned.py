"""What the rounds that step in a matrix's metric share."""

from abc import abstractmethod

import numpy as np

from ..._data import Blocks
from ..._problem import Objective, Point
from ..._problem.block import Block, RowState
from ..._problem.duality import Correction
from .. import preconditioners
from ..preconditioners import Preconditioner
from ..scaling import SAMPLE_FLOOR, row_importance, standardising_scales
from .base import Method, Rounds

# After a failure the matrix moves towards a majorising one: by this factor, and at least so far.
_MAJORISATION_GROWTH, _LEAST_MAJORISATION = 30.0, 1e-3
_FEW_ROWS = 20  # for each coefficient: then one row's importance could crowd out the rest


class PreconditionedRounds(Rounds):
    finishes_cheaply = True

    def __init__(self, objective: Objective, point: Point, method: Method) -> None:
        super().__init__(objective, point, method)
        self._kind = preconditioners.cheapest(objective)[1]
        self._majorisation = 0.0
        self._sample_multiplier = 1.0
        # With standardised columns, a row's norm stands in for its leverage.
        scales = standardising_scales(objective, point.curvature)
        self._norms = objective.problem.blocks.map(Block.row_norms, scales)

    @abstractmethod
    def _preconditioner_at(self, point: Point) -> Preconditioner: ...

    def _importance(self, rows: Blocks[RowState]) -> Blocks[np.ndarray]:
        problem = self.objective.problem
        importance = self._norms.map(row_importance, rows, SAMPLE_FLOOR)
        if problem.stats.n_rows < _FEW_ROWS * problem.size:
            return importance.map(_capped, problem.size)
        return importance

    def _build(
        self,
        rows: Blocks[RowState],
        importance: Blocks[np.ndarray],
        earlier: Preconditioner | None,
    ) -> Preconditioner:
        request = preconditioners.Request(
            rows, importance, self._majorisation, self._sample_multiplier, self._method.new_seed()
        )
        return self._kind(self.objective, request, earlier)

    def forecast(self, point: Point) -> float:
        return self._preconditioner_at(point).forecast(self.objective, point)

    def correction(self, point: Point) -> Correction | None:
        return self._preconditioner_at(point).correction(self.objective, point)

    def _majorise(self) -> None:
        grown = max(_MAJORISATION_GROWTH * self._majorisation, _LEAST_MAJORISATION)
        self._majorisation = min(1.0, grown)

    def enlarge_samples(self) -> None:
        self._sample_multiplier = min(2 * self._sample_multiplier, self.objective.stats.n_rows)


def _capped(importance: np.ndarray, n_coefficients: int) -> np.ndarray:
    """No row's leverage passes 1, and their sum is the rank."""
    return np.minimum(importance, importance.sum() / min(n_coefficients, len(importance)))
