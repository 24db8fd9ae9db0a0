"""The adaptive loop on one set of columns, and its safeguard."""

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.objective import Objective
from . import rules
from .acceleration import Accelerator
from .batch_rounds import BatchRounds
from .draws import RowDrawer
from .ledger import Ledger, Status
from .low_rank import LowRankHessian
from .row_rounds import RowRounds
from .sampled_hessian import SampledHessian

_FAILURES_IN_A_ROW = 40
_LEAP_LENGTHS = (1.0, 0.3, 0.1)


class Descent:
    """Rounds of steps, each ended by a pass. A round that raises the objective is undone.

    ``data_share`` is the part of the data that these columns hold, by which epochs are counted.
    """

    def __init__(
        self,
        objective: Objective,
        point: Point,
        rule: kernels.Rule,
        drawer: RowDrawer,
        ledger: Ledger,
        data_share: float = 1.0,
        n_rounds: int = 0,
    ) -> None:
        self.n_rounds = n_rounds
        self._rule, self._drawer, self._data_share = rule, drawer, data_share
        self._begin(objective, point, ledger)
        self.rounds = self._batch_rounds_if_they_pay() or RowRounds(objective, point, rule, drawer)

    def _begin(self, objective: Objective, point: Point, ledger: Ledger) -> None:
        self.objective, self._ledger = objective, ledger
        self.point = self._last_end = point
        self.gain = np.inf  # of the last round
        self._n_failures = 0
        self._origin: np.ndarray | None = None
        self._accelerator = Accelerator(objective)

    def resume(self, objective: Objective, point: Point, ledger: Ledger) -> None:
        """Go on under another strength of the penalty, with the same scales and matrix."""
        self._begin(objective, point, ledger)
        self.rounds.adopt(objective)

    @property
    def value(self) -> float:
        return self.objective(self.point)

    def _batch_rounds_if_they_pay(self) -> BatchRounds | None:
        objective = self.objective
        full, low_rank = rules.full_matrix_cost(objective), rules.low_rank_cost(objective)
        if self._rule != kernels.Rule.SAG and not rules.matrix_pays(
            min(full, low_rank), self.n_rounds
        ):
            return None
        matrix = (
            LowRankHessian(objective) if low_rank < full else SampledHessian(self._drawer.generator)
        )
        whole_epochs = self._ledger.tol == 0
        return BatchRounds(objective, self.point, self._rule, self._drawer, matrix, whole_epochs)

    def advance(self) -> bool:
        """Run one round; False if the fit has ended instead."""
        objective, ledger, before = self.objective, self._ledger, self.point
        if isinstance(self.rounds, RowRounds) and ledger.status is None:
            self.rounds = self._batch_rounds_if_they_pay() or self.rounds
        share = self.rounds.share
        if not ledger.spend(share * self._data_share):
            return False
        origin = before.coef if self._origin is None else self._origin
        after = self._evaluate(self.rounds.run(before, origin))
        ledger.n_gradients += round(share * objective.design.n_rows)
        ledger.step_size = self.rounds.step_size
        self.n_rounds += 1
        if objective(after) <= self.value + objective.rounding(before).objective:
            self._accept(after)
        else:
            self._reject()
        return True

    def _evaluate(self, coef: np.ndarray) -> Point:
        self._ledger.n_gradients += self.objective.design.n_rows
        return self.objective.problem.evaluate(coef)

    def _accept(self, after: Point) -> None:
        previous_gain, self.gain = self.gain, self.value - self.objective(after)
        self._accelerator.observe(self._last_end, after)
        self.point = self._last_end = after
        self._origin, self._n_failures = None, 0
        self.rounds.succeed()
        noise = 100 * self.objective.rounding(after).objective
        if self.gain < noise or rules.should_accelerate(self.gain, previous_gain):
            self._accelerate(max(0.3 * self.gain, noise))

    def _accelerate(self, small_gain: float) -> None:
        """A short leap only moves the next round's start. A long one must pass a test first."""
        accelerator, point = self._accelerator, self.point
        leap = accelerator.propose(point)
        if leap is None:
            return
        if leap.gain < small_gain:
            self._origin = accelerator.land(point.coef, leap)
            return
        for length in _LEAP_LENGTHS:
            trial = self._evaluate(accelerator.land(point.coef, leap, length))
            if self.objective(trial) < self.value:
                self.gain += self.value - self.objective(trial)
                self.point = trial
                return
        accelerator.forget()

    def _reject(self) -> None:
        if self._origin is None:  # else the leap may be to blame
            self.rounds.back_off()
        self._origin, self._last_end, self.gain = None, self.point, np.inf
        self._accelerator.forget()
        self._n_failures += 1
        if self._n_failures == _FAILURES_IN_A_ROW and self._ledger.tol > 0:
            self._ledger.end(Status.STALLED)
