"""The automatic mode: rounds on all the columns, or on a growing working set of them."""

from dataclasses import replace

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.design import with_intercept
from .._problem.duality import forecast_gap
from .._problem.objective import Objective
from . import rules
from .rules import K
from .certifier import Certifier
from .descent import Descent
from .draws import RowDrawer
from .ledger import Ledger, Status
from .working_set import choose_columns


class AdaptiveDriver:
    def __init__(self, rule: kernels.Rule, sampling: str, seed: int) -> None:
        self._rule = rule
        self._drawer = RowDrawer(rule, sampling, seed)

    def solve(self, objective: Objective, point: Point, ledger: Ledger) -> Point:
        certifier = Certifier(objective)
        ledger.n_gradients = objective.design.n_rows
        ledger.record(objective(point), point.coef.copy)
        if not objective.movable.any():
            certifier.certify(point, ledger)
            ledger.end(Status.CONVERGED)
            return point
        if (
            not objective.penalty.is_smooth
            and rules.matrix_cost(objective) > K("wscheap", 1)
            and K("ws", 1)
        ):
            point = self._on_working_sets(objective, point, certifier, ledger)
        if ledger.status is None:
            point = self._on_all_columns(objective, point, certifier, ledger)
        return point

    def _on_all_columns(
        self, objective: Objective, point: Point, certifier: Certifier, ledger: Ledger
    ) -> Point:
        descent = Descent(objective, point, self._rule, self._drawer, ledger)
        certified, next_proof = None, 0.0
        while True:
            point, value = descent.point, descent.value
            if point is not certified:
                forecast = descent.rounds.forecast(point)
                goal = max(ledger.tol * value, objective.rounding(point)[0])
                if K("trace", 0):
                    print(f"      forecast {forecast / value:.1e}")
                if min(forecast, value) <= max(goal, next_proof) or objective.separates(point):
                    gap = certifier.certify(point, ledger, descent.rounds.correction(point))
                    if K("trace", 0):
                        print(f"      gap {gap / value:.1e}")
                    certified, next_proof = point, forecast / 100
                elif certified is None:
                    next_proof = value * K("firstproof", 1e-3)
            if ledger.epoch > getattr(ledger, "_last", 0):
                ledger._last = ledger.epoch
                ledger.record(value, point.coef.copy)
            if not descent.advance():
                break
        if point is not certified:
            certifier.certify(point, ledger, descent.rounds.correction(point))
        return point

    def _on_working_sets(
        self, objective: Objective, point: Point, certifier: Certifier, ledger: Ledger
    ) -> Point:
        design = objective.design
        columns, descent = None, None
        if forecast_gap(objective, point) <= ledger.tol * objective(point):
            certifier.certify(point, ledger)
        while ledger.status is None and not ledger.at_floor:
            wanted, outside = choose_columns(objective, point, columns)
            if wanted is None:
                break
            if wanted is not columns:
                columns, kept = wanted, with_intercept(wanted, -1)
                descent = None
                inner = objective.take_columns(columns)
                start = replace(point, coef=point.coef[kept], gradient=point.gradient[kept])
                share = max(0.01, inner.design.n_stored / max(design.n_stored, 1))
                descent = Descent(inner, start, self._rule, self._drawer, ledger, share)

            def lifted() -> np.ndarray:
                coef = np.zeros(objective.problem.shape)
                coef[kept] = descent.point.coef
                return coef

            first = descent.value
            if K("trace", 0):
                print(f"  WS {len(columns)} share {share:.2f} outside {outside / first:.1e}")
            goal = max(ledger.tol * first, objective.rounding(point)[0])
            nr = 0
            while descent.advance():
                nr += 1
                ledger.record(descent.value, lifted)
                forecast = descent.rounds.forecast(descent.point)
                if (
                    forecast <= 0.5 * ledger.tol * descent.value
                    or forecast <= inner.rounding(descent.point)[0]
                ):
                    break
                if outside > 0 and min(descent.gain, forecast) <= K("inner", 0.1) * (
                    first - descent.value
                ):
                    break
                if nr >= K("innermax", 8):
                    break
            point = replace(
                descent.point, coef=lifted(), gradient=design.combine(descent.point.derivatives)
            )
            ledger.n_gradients += design.n_rows
            if ledger.status is not None or forecast <= max(
                goal, 0.01 * ledger.gap_at(descent.value) * descent.value
            ):
                correction = descent.rounds.correction(descent.point)
                gap = certifier.certify(
                    point, ledger, correction and replace(correction, columns=columns)
                )
                if K("trace", 0):
                    print(f"      gap {gap / first:.1e}")
        return point
