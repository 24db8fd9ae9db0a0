"""The driver's face: from a problem and settings to solutions."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._problem import Design, Penalty, Point, Problem
from .._problem.design import SMALLEST_SQUARE
from .._problem.objective import Objective
from ..solvers._base import Solver
from . import plain, rules
from .adaptive import AdaptiveDriver
from .blas import one_blas_thread
from .ledger import Ledger, Parameters, Progress, Status


@dataclass(frozen=True)
class Settings:
    solver: Solver
    step_size: float | str = "auto"
    sampling: str = "auto"
    tol: float = 1e-6
    max_iter: int = 1000
    seed: int = 0
    shows_gap: bool = False  # so it is worth proving before the end


@dataclass
class Solution:
    coef: np.ndarray  # (columns, outputs)
    intercept: np.ndarray
    status: Status
    dual_gap: float  # relative to the objective
    n_epochs: int
    step_size: float
    history: dict[str, np.ndarray]


class Optimizer:
    """Solves one problem under one penalty after another, each from where the last one ended."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._given = problem
        self._settings = settings
        self._is_automatic = isinstance(settings.step_size, str)
        self._columns = rules.columns_to_keep(problem) if self._is_automatic else None
        if self._columns is not None:
            problem = problem.on(problem.design.take_columns(self._columns))
        self._problem = problem.on(problem.design.centred) if self._is_automatic else problem
        self._latest: Point | None = None
        self._adaptive: AdaptiveDriver | None = None

    def safe_step_size(self) -> float:
        """The numeric step that theory gives the solver on the data as given."""
        settings, objective = self._settings, Objective(self._given, Penalty(0, 0))
        walk = plain.make_walk(settings.solver, objective, settings.sampling, 0)
        return plain.safe_step(settings.solver, walk)

    def solve(
        self,
        penalty: Penalty,
        start: Parameters | None = None,
        on_epoch: Callable[[Progress], bool] | None = None,
    ) -> Solution:
        def report(epoch: float, value: float, gap: float, coef: Callable[[], np.ndarray]) -> bool:
            progress = Progress(epoch, value, gap, lambda: self._to_user(coef()))
            return bool(on_epoch and on_epoch(progress))

        settings = self._settings
        ledger = Ledger(settings.tol, settings.max_iter, on_epoch and report, settings.shows_gap)
        _refuse_tiny_columns(self._given.design, penalty)
        if self._columns is not None:
            penalty = penalty.take_columns(self._columns)
        objective = Objective(self._problem, penalty)
        # A diverging step overflows; the objective's value says so.
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            point = self._run(objective, self._starting_point(objective, start), ledger)
            self._latest = point
            coef, intercept = self._to_user(point.coef)
            value = self._rounded_value(objective, point, (coef, intercept))
        # Columns that cancel each other can need more digits than float32 has. An exact fit,
        # whose objective is nothing but rounding, is no such case.
        lost = value - objective(point)
        if (
            ledger.status is Status.CONVERGED
            and lost > max(ledger.tol, 1e-6) * value
            and lost > 1e-10 * self._problem.evaluate(np.zeros_like(point.coef)).loss
        ):
            ledger.status = Status.STALLED
        assert ledger.status is not None
        return Solution(
            coef,
            intercept,
            ledger.status,
            ledger.gap_at(value),
            math.ceil(ledger.epoch - 1e-9),
            ledger.step_size,
            ledger.history(),
        )

    def _run(self, objective: Objective, start: Point, ledger: Ledger) -> Point:
        settings, solver = self._settings, self._settings.solver
        if not isinstance(settings.step_size, str):
            walk = plain.make_walk(solver, objective, settings.sampling, settings.seed)
            return plain.run_fixed_step(solver, walk, float(settings.step_size), start, ledger)
        rule = rules.adaptive_rule(solver, objective)
        if rule is None:
            scales = rules.standardising_scales(objective, objective.problem.curvature_bound)
            walk = plain.make_walk(solver, objective, settings.sampling, settings.seed, scales)
            return plain.run_backing_off(solver, walk, start, ledger)
        self._adaptive = self._adaptive or AdaptiveDriver(rule, settings.sampling, settings.seed)
        return self._adaptive.solve(objective, start, ledger)

    def _starting_point(self, objective: Objective, start: Parameters | None) -> Point:
        problem, latest = self._problem, self._latest
        if latest is None:
            coef = problem.null_coef() if self._is_automatic else np.zeros(problem.shape)
        else:
            coef = objective.feasible(latest.coef)
        is_known = latest is not None and np.array_equal(coef, latest.coef)
        fallback = latest if latest is not None and is_known else problem.evaluate(coef)
        if start is None:
            return fallback
        warm = problem.evaluate(objective.feasible(self._from_user(start)))
        # Coefficients from other data can be far worse than none.
        limit = objective(fallback) if self._is_automatic else np.finfo(float).max
        return warm if objective(warm) <= limit else fallback

    def _rounded_value(self, objective: Objective, point: Point, parameters: Parameters) -> float:
        """The objective of the float32 model, if rounding to it could show in the gap."""
        value = objective(point)
        if parameters[0].dtype == np.float64:
            return value
        coef = self._from_user(parameters)
        error = coef - point.coef
        if error.shape[1] > 1:
            error[-1] -= error[-1].mean()
        spread = np.sqrt(np.abs(objective.design.mean_square)) @ np.abs(error).max(axis=1)
        if self._problem.curvature_bound * spread**2 <= 1e-10 * value:
            return value
        return max(value, objective(self._problem.evaluate(coef)))

    def _from_user(self, parameters: Parameters) -> np.ndarray:
        columns = parameters[0] if self._columns is None else parameters[0][self._columns]
        coef = np.vstack([columns, np.reshape(parameters[1], (1, -1))]).astype(float, order="C")
        if self._problem.design.centre is not None:
            coef[-1] += self._problem.design.centre @ coef[:-1]
        return coef

    def _to_user(self, coef: np.ndarray) -> Parameters:
        design = self._problem.design
        columns = coef[:-1].astype(design.X.dtype)
        intercept = coef[-1].copy()
        if design.centre is not None:
            intercept -= design.centre @ columns
        if len(intercept) > 1:
            intercept -= intercept.mean()  # softmax ignores a common shift
        if self._columns is not None:
            kept, columns = columns, np.zeros_like(columns, shape=self._given.shape)[:-1]
            columns[self._columns] = kept
        return columns, intercept.astype(design.X.dtype)


def _refuse_tiny_columns(design: Design, penalty: Penalty) -> None:
    """Columns too small to square stay at zero, which is right only if they are penalised."""
    if design.mean_square[:-1].min() > SMALLEST_SQUARE:
        return
    tiny = np.flatnonzero(((design.mean_square <= SMALLEST_SQUARE) & (design.mean != 0))[:-1])
    factors = np.ones(len(tiny)) if penalty.factors is None else penalty.factors[tiny]
    tiny = tiny[factors * max(penalty.l1 + penalty.l2, 1e-300) < 1e-100]
    if len(tiny):
        raise ValueError(
            f"Column {tiny[0]} of X has values too small to fit without a penalty: below about "
            "1e-140 their squares underflow. Rescale it."
        )
