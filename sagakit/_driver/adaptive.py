"""The automatic mode: rounds on a working set or on all columns, until a proof ends them."""

from dataclasses import replace

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.objective import Objective
from . import rules
from .batch_rounds import BatchRounds
from .certifier import Certifier
from .descent import Descent
from .draws import RowDrawer
from .ledger import Ledger, Status
from .working_set import WorkingSet, choose_columns

_LONGEST_STAY = 8  # rounds on a working set between looks at the other columns
_POLISH_BELOW = 1e-10


class AdaptiveDriver:
    """Keeps its working set, scales and matrix from one solve to the next, for paths."""

    def __init__(self, rule: kernels.Rule, sampling: str, seed: int) -> None:
        self._rule = rule
        self._drawer = RowDrawer(rule, sampling, seed)
        self._set: WorkingSet
        self._descent: Descent
        self._has_begun = False

    def solve(self, objective: Objective, point: Point, ledger: Ledger) -> Point:
        self._whole, self._ledger, self._certifier = objective, ledger, Certifier(objective)
        ledger.n_gradients = objective.design.n_rows
        ledger.record(objective(point), point.coef.copy)
        if not objective.movable.any():
            ledger.prove(objective(point), 0.0, 0.0)
            ledger.end(Status.CONVERGED)
            return point

        self._is_complete = True  # whether the working set lacked nothing at the last look
        self._wants_set = rules.wants_working_set(objective)
        self._carry_over(point)
        self._choose_set(point)
        if self._is_complete:
            self._prove_if_due(point, self._descent.rounds.forecast(self._descent.point))
        while ledger.status is None:
            point = self._stay_on_set()
            if ledger.status is None:
                self._choose_set(point)
        if ledger.status is Status.CONVERGED and ledger.tol <= _POLISH_BELOW:
            return self._polish(point)
        if not self._certifier.has_seen(point):
            self._prove(point)
        return point

    def _carry_over(self, point: Point) -> None:
        """Keep the last solve's state if only the penalty's strength has changed."""
        if not self._has_begun:
            return
        old, new = self._set.whole, self._whole
        columns = self._set.columns
        self._has_begun = (
            np.array_equal(old.factors, new.factors)
            and np.array_equal(old.movable, new.movable)
            and np.array_equal(old.unpenalised, new.unpenalised)
            and old.penalty.is_smooth == new.penalty.is_smooth
            and (
                columns is None
                or (self._wants_set and not np.delete(point.coef[:-1], columns, 0).any())
            )
        )
        if self._has_begun:
            self._set = self._set.under(new)
            self._descent.resume(self._set.objective, self._set.restrict(point), self._ledger)
            self._descent.n_rounds = 0

    def _choose_set(self, point: Point) -> None:
        current = self._set.columns if self._has_begun else None
        n_rounds = self._descent.n_rounds if self._has_begun else 0
        columns = None
        # At the floor, only tol=0 is still running: whole epochs get that done soonest.
        if self._wants_set and not self._ledger.at_floor:
            if self._has_begun and current is None and n_rounds > 4 and n_rounds % 4:
                return
            columns, self._is_complete = choose_columns(self._whole, point, current)
        if self._has_begun and columns is current:
            return
        if self._has_begun:
            del self._descent, self._set  # one copy at a time
        self._set = WorkingSet.of(self._whole, columns)
        self._descent = Descent(
            self._set.objective,
            self._set.restrict(point),
            self._rule,
            self._drawer,
            self._ledger,
            self._set.data_share,
            n_rounds // 2,
        )
        self._has_begun = True

    def _stay_on_set(self) -> Point:
        """Run rounds until the other columns deserve a look; return the point among them all."""
        descent, ledger = self._descent, self._ledger
        first, n_rounds = descent.value, 0
        while descent.advance():
            n_rounds += 1
            forecast = descent.rounds.forecast(descent.point)
            value = descent.value
            goal = max(ledger.tol * value, descent.objective.rounding(descent.point).objective)
            patience = 0.003 if self._is_complete else 0.2
            if (
                self._set.columns is None
                or forecast <= goal
                or min(descent.gain, forecast) <= patience * (first - value)
                or n_rounds == _LONGEST_STAY
            ):
                point = self._look_at_all()
                self._prove_if_due(point, forecast)
                self._record()
                return point
            self._record()
        return self._look_at_all()

    def _look_at_all(self) -> Point:
        return self._set.extend(self._descent.point)

    def _record(self) -> None:
        coef = self._descent.point.coef
        self._ledger.record(self._descent.value, lambda: self._set.extend_coef(coef))

    def _prove_if_due(self, point: Point, forecast: float) -> None:
        if self._certifier.has_seen(point) or not self._certifier.is_due(
            point, forecast, self._ledger
        ):
            return
        gap = self._prove(point)
        if gap >= self._whole(point) > 1e4 * forecast and self._ledger.status is None:
            self._descent.rounds.look_closer()

    def _prove(self, point: Point) -> float:
        correction = self._descent.rounds.correction(self._descent.point)
        if correction is not None:
            correction = replace(correction, columns=self._set.columns)
        return self._certifier.certify(point, self._ledger, correction)

    def _polish(self, point: Point) -> Point:
        """Go on while the Newton step shrinks, where a matrix makes that quick.

        Whoever asks for such a tolerance wants the coefficients' digits, and the objective is too
        flat to show the last half of them.
        """
        descent = self._descent
        if not isinstance(descent.rounds, BatchRounds):
            return point
        smallest, n_idle = descent.rounds.forecast(descent.point), 0
        with self._ledger.overtime():
            while smallest > 1e-24 * descent.value and n_idle < 4 and descent.advance():
                forecast = descent.rounds.forecast(descent.point)
                n_idle = 0 if forecast < 0.7 * smallest else n_idle + 1
                smallest = min(smallest, forecast)
                self._record()
        return self._look_at_all()
