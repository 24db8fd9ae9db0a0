"""The adaptive loop on one set of columns, and its safeguard."""

from collections.abc import Iterator

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.objective import Objective
from . import rules
from .rules import K
from .acceleration import Accelerator
from .batch_rounds import BatchRounds
from .draws import RowDrawer
from .ledger import Ledger, Status
from .row_rounds import RowRounds

_FAILURES_IN_A_ROW = 40


class Descent:
    """Rounds of steps, each ended by a pass. A round that raises the objective is undone."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        rule: kernels.Rule,
        drawer: RowDrawer,
        ledger: Ledger,
        data_share: float = 1.0,
    ) -> None:
        self.objective = objective
        self.point = self._last_end = point
        self.value = objective(point)
        self.gain = np.inf
        self._rule, self._drawer, self._ledger = rule, drawer, ledger
        self._data_share = data_share
        self._matrix_cost = rules.matrix_cost(objective)
        self._n_rounds = self._n_failures = 0
        self._origin: np.ndarray | None = None
        self._accelerator = Accelerator(objective)
        self.rounds: RowRounds | BatchRounds
        if self._matrix_cost <= K("cheap", 3) or rule == kernels.Rule.SAG:
            self._use_matrix()
        else:
            self.rounds = RowRounds(objective, point, rule, drawer)

    def _use_matrix(self) -> None:
        self.rounds = BatchRounds(
            self.objective, self.point, self._rule, self._drawer, self._ledger.tol == 0
        )
        self._matrix_cost = np.inf

    def advance(self) -> bool:
        """Run one round; False if the fit has ended instead."""
        if self._n_rounds >= K("switch", 1.5) * self._matrix_cost:
            self._use_matrix()  # single rows have by now cost as much as a few matrices
        objective, ledger, rounds, before = self.objective, self._ledger, self.rounds, self.point
        share = rounds.share
        if not ledger.spend(share * self._data_share):
            return False
        origin = before.coef if self._origin is None else self._origin
        after = objective.problem.evaluate(rounds.run(before, origin))
        ledger.n_gradients += round((1 + share) * objective.design.n_rows)
        ledger.step_size = rounds.step_size
        self._n_rounds += 1
        value = objective(after)
        if K("trace", 0):
            print(
                "   ",
                type(rounds).__name__,
                objective.problem.shape,
                f"{value:.12g} gain {(self.value - value) / value:.1e} step {rounds.step_size:.2g} nnz {np.count_nonzero(after.coef)} acc {self._origin is not None}",
            )
        if value <= self.value or value <= self.value + objective.rounding(before)[0]:
            self.point, self.value, self.gain = after, value, self.value - value
            self._n_failures = 0
            rounds.succeed()
            self._origin = None
            leap = self._accelerator.propose(self._last_end, after) if K("acc", 1) else None
            self._last_end = after
            if leap and leap.gain < K("check", 0.3) * self.gain:
                self._origin = self._accelerator.land(after.coef, leap)
            elif leap:
                for length in K("lens", (1, 0.3, 0.1)):
                    trial = objective.problem.evaluate(self._accelerator.land(after.coef, leap, length))
                    ledger.n_gradients += objective.design.n_rows
                    if K("trace", 0):
                        print(f"        leap {length} pred {leap.gain/value:.1e} got {(value-objective(trial))/value:.1e}")
                    if objective(trial) < value:
                        self.point, self.value = trial, objective(trial)
                        self.gain += value - self.value
                        if K("pairs", 0) == 1:
                            self._last_end = trial
                        if K("pairs", 0) == 2:
                            self._accelerator.propose(after, trial)
                            self._last_end = trial
                        break
                else:
                    if K("forget", 1):
                        self._accelerator.forget()
            return True
        if self._origin is None :
            rounds.back_off()
        self._origin, self.gain = None, np.inf
        self._accelerator.forget()
        self._last_end = self.point
        self._n_failures += 1
        if self._n_failures == _FAILURES_IN_A_ROW and ledger.tol > 0:
            ledger.end(Status.STALLED)
        return True
