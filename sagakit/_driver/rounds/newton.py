"""Rounds of one proximal Newton step on the whole gradient, with a line search where it misses.

On Dask such a round is one exchange: the next matrix comes back with the pass. In memory they take
over a fit on which stochastic steps are slow.
"""

import numpy as np

from ..._data import Blocks
from ..._problem import Objective, Point
from ..._problem.block import RowState
from .. import preconditioners
from ..line_search import Line
from ..preconditioners import Preconditioner
from .base import Method
from .preconditioned import PreconditionedRounds

# Nearly all fits in memory are over after so many rounds of mini-batches, which cost less.
ROUNDS_BEFORE_RESCUE = 25
_EXCHANGES_SAVED = 3  # by a matrix on Dask, in epochs, even on an easy problem
_FIRST_SAMPLE_MULTIPLIER = 2.0  # no further steps make up for the matrix's error
_SLOW = 0.05  # a round that leaves this share of the predicted gain asks for a larger sample
# The full step stands if the slope at its end lies within these multiples of that at its start.
_GOOD_SLOPES = (-0.5, 0.5)
_FAR_TOO_LONG = 0.2  # a step cut to this length shows that the matrix lacks curvature
_MAJORISATION_DECAY, _NEGLIGIBLE_MAJORISATION = 30.0, 1e-7  # an exact matrix also serves the proof


class NewtonRounds(PreconditionedRounds):
    gains_from_extrapolation = False

    def __init__(self, objective: Objective, point: Point, method: Method) -> None:
        super().__init__(objective, point, method)
        self._sample_multiplier = _FIRST_SAMPLE_MULTIPLIER
        self._descent = np.inf  # the last step's slope, as a measure of progress
        self._matrix = self._build(point.rows, self._importance(point.rows), None)
        self._next: Preconditioner | None = None  # built beside the last pass

    @classmethod
    def delay(cls, objective: Objective, method: Method) -> float:
        is_local = objective.problem.blocks.is_local
        wait = ROUNDS_BEFORE_RESCUE if is_local else -_EXCHANGES_SAVED
        return preconditioners.least_cost(objective) + wait

    def _suits(self, matrix: Preconditioner, rows: Blocks[RowState]) -> bool:
        request = matrix.request
        if request.sample_multiplier != self._sample_multiplier and not matrix.has_all_rows:
            return False
        is_current = request.rows is rows and request.majorisation >= self._majorisation
        return is_current or self.objective.problem.loss.is_quadratic

    def _prefetch(self, rows: Blocks[RowState]) -> None:
        self._next = None
        if not self._suits(self._matrix, rows):
            self._next = self._build(rows, self._importance(rows), self._matrix)

    def _preconditioner_at(self, point: Point) -> Preconditioner:
        if self._next is None or not self._suits(self._next, point.rows):
            self._prefetch(point.rows)
        self._matrix, self._next = self._next or self._matrix, None
        return self._matrix

    def run(self, point: Point, origin: np.ndarray) -> Point:
        objective, problem = self.objective, self.objective.problem
        target = point.coef.copy()
        self._preconditioner_at(point).metric(objective, point).step(target, point.gradient, 1.0)
        line = Line(objective, point, target)
        if line.descent > _SLOW * self._descent:
            self.enlarge_samples()
        self._descent, self.step_size = line.descent, 1.0
        used = self._majorisation
        self._majorisation = used / _MAJORISATION_DECAY * (used > _NEGLIGIBLE_MAJORISATION)
        after = problem.evaluate(target, self._prefetch)
        if line.ends_well(after, *_GOOD_SLOPES):
            return after
        self.step_size = line.best_length()
        if self.step_size < _FAR_TOO_LONG:
            self._majorisation = used
            self._majorise()
        if self.step_size in (0, 1):
            return after
        return problem.evaluate(line.at(self.step_size), self._prefetch)

    def succeed(self) -> None:
        """The line search has told all that there is to know."""

    def back_off(self) -> None:
        self._majorise()
        self.enlarge_samples()
