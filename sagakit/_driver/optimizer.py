"""The driver's face: from a problem and settings to solutions, in the user's coordinates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._data.blas import one_blas_thread
from .._data.statistics import SMALLEST_SQUARE
from .._kernels import kernels
from .._problem import ElasticNet, Objective, Penalty, Point, Problem
from .._problem.curvature import LARGEST_MATRIX
from .._problem.objective import NullModel
from ..solvers._base import Solver
from . import continuation, costs, published
from .loop import AutomaticLoop
from .monitor import Monitor, Parameters, Progress, Status
from .rounds import Method
from .scaling import standardising_scales

# Rounding to float32 may cost this share of the objective whatever tol is, and the second share of
# the null model's loss: an exact fit's objective is nothing but rounding.
_FLOAT32_LOSS, _FLOAT32_LOSS_OF_NULL = 1e-6, 1e-10
_INVISIBLE = 1e-10  # a share of the objective for which rounding the model is not worth a pass
_NO_PENALTY = 1e-100  # too weak to hold at zero a column whose squares underflow


@dataclass(frozen=True)
class Settings:
    solver: Solver
    step_size: float | str = "auto"
    sampling: str = "auto"
    tol: float = 1e-6
    max_iter: int = 1000
    seed: int = 0
    shows_gap: bool = False  # so it is worth proving before the end

    @property
    def is_automatic(self) -> bool:
        return isinstance(self.step_size, str)

    @property
    def rule(self) -> kernels.Rule | None:
        """The step with which the automatic loop runs the solver; None if it runs as published."""
        if not (self.is_automatic and self.solver._has_default_options()):
            return None
        # Each pass rewrites SAGA's whole table. Writing to it in between only adds noise.
        rule = self.solver._adaptive_rule
        return kernels.Rule.SVRG if rule == kernels.Rule.SAGA else rule


@dataclass
class Solution:
    coef: np.ndarray  # (columns, outputs)
    intercept: np.ndarray
    status: Status
    dual_gap: float  # relative to the objective
    n_epochs: int
    step_size: float
    history: dict[str, np.ndarray]
    separating_columns: np.ndarray


class Optimizer:
    """Solves one problem under one penalty after another, each from where the last one ended."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._given, self._settings = problem, settings
        self._columns = costs.columns_to_keep(problem) if settings.is_automatic else None
        if self._columns is not None:
            problem = problem.take_columns(self._columns)
        self._problem = problem.centred() if settings.is_automatic else problem
        self._latest: Point | None = None
        self._null: NullModel | None = None
        rule = settings.rule
        if rule == kernels.Rule.SAG and problem.size > LARGEST_MATRIX:
            rule = None  # it needs a matrix there
        self._method = (
            None
            if rule is None
            else Method(rule, settings.sampling, settings.seed, not settings.tol)
        )
        self._loop = AutomaticLoop(self._method) if self._method else None

    def safe_step_size(self) -> float:
        """The numeric step that theory gives the solver on the data as given."""
        settings, objective = self._settings, Objective(self._given, ElasticNet(0, 0))
        stepper = published.make_stepper(settings.solver, objective, settings.sampling, 0)
        return published.safe_step(settings.solver, stepper)

    def gradient(self) -> np.ndarray:
        """Of the mean loss for each column, where the last solve ended."""
        assert self._latest is not None
        return self._with_all_columns(self._latest.gradient[:-1])

    def solve(
        self,
        penalty: Penalty,
        start: Parameters | None = None,
        on_epoch: Callable[[Progress], bool] | None = None,
    ) -> Solution:
        def report(epoch: float, value: float, gap: float, coef: Callable[[], np.ndarray]) -> bool:
            progress = Progress(epoch, value, gap, lambda: self._to_user(coef(), dtype))
            return bool(on_epoch and on_epoch(progress))

        settings, dtype = self._settings, self._given.stats.dtype
        monitor = Monitor(settings.tol, settings.max_iter, on_epoch and report, settings.shows_gap)
        _refuse_tiny_columns(self._given, penalty)
        if self._columns is not None:
            penalty = penalty.take_columns(self._columns)
        objective = Objective(self._problem, penalty, self._null)
        # A diverging step overflows; the objective's value says so.
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            point = self._run(objective, self._starting_point(objective, start), monitor)
            parameters, value = self._rounded(objective, point, monitor)
        monitor.stop_reporting()  # the loop keeps the monitor, and the report refers back here
        self._latest, self._null = point, objective.known_null
        assert monitor.status is not None
        separating = monitor.separating_columns
        return Solution(
            *parameters,
            monitor.status,
            monitor.gap_at(value),
            monitor.n_epochs,
            monitor.step_size,
            monitor.history(),
            separating if self._columns is None else self._columns[separating],
        )

    def _run(self, objective: Objective, start: Point, monitor: Monitor) -> Point:
        if self._method is not None and self._loop is not None:
            if continuation.is_needed(objective, start):
                return continuation.solve(objective, start, monitor, self._method)
            return self._loop.solve(objective, start, monitor)
        settings, solver, scales = self._settings, self._settings.solver, None
        if settings.is_automatic:
            scales = standardising_scales(objective, objective.problem.curvature_bound)
        stepper = published.make_stepper(
            solver, objective, settings.sampling, settings.seed, scales
        )
        if settings.is_automatic:
            return published.run_backing_off(solver, stepper, start, monitor)
        return published.run_fixed_step(solver, stepper, float(settings.step_size), start, monitor)

    def _starting_point(self, objective: Objective, start: Parameters | None) -> Point:
        problem, fallback, is_automatic = self._problem, self._latest, self._settings.is_automatic
        if fallback is None:
            fallback = problem.evaluate(
                problem.null_coef() if is_automatic else problem.zero_coef()
            )
            if is_automatic:
                objective.known_null = NullModel.at(problem, fallback)
        elif not np.array_equal(coef := objective.feasible(fallback.coef), fallback.coef):
            fallback = problem.evaluate(coef)
        if start is None:
            return fallback
        warm = problem.evaluate(objective.feasible(self._from_user(start)))
        if not is_automatic:
            return warm if np.isfinite(objective(warm)) else fallback
        # Coefficients from other data can be far worse than none.
        return warm if objective.fall(fallback, warm).amount >= 0 else fallback

    def _rounded(
        self, objective: Objective, point: Point, monitor: Monitor
    ) -> tuple[Parameters, float]:
        """The model in the float type of X, and its objective.

        Columns that cancel each other can need more digits than float32 has, and then the fit has
        not converged. An intercept that cannot hold y's offset is given as float64 instead.
        """
        problem, value, dtype = self._problem, objective(point), self._given.stats.dtype
        allowed = np.inf
        if dtype == np.float32 and monitor.status is Status.CONVERGED:
            allowed = max(monitor.tol, _FLOAT32_LOSS) * value
            allowed = max(allowed, _FLOAT32_LOSS_OF_NULL * objective.null.point.loss)
        holds_offset = (float(np.finfo(dtype).eps) * problem.offset) ** 2 <= allowed
        parameters = self._to_user(point.coef, dtype if holds_offset else np.dtype(float))
        coef = self._from_user(parameters)
        error = coef - point.coef
        if error.shape[1] > 1:
            error[-1] -= error[-1].mean()
        spread = np.sqrt(np.abs(problem.stats.mean_square)) @ np.abs(error).max(axis=1)
        if not (lost := problem.curvature_bound * spread**2) <= _INVISIBLE * value:
            is_exact = dtype == np.float64 and objective.is_exact_fit(point)
            lost = 0.0 if is_exact else max(0.0, objective(problem.evaluate(coef)) - value)
        if lost > allowed:
            monitor.status = Status.STALLED
        return parameters, value + lost

    def _from_user(self, parameters: Parameters) -> np.ndarray:
        columns = parameters[0] if self._columns is None else parameters[0][self._columns]
        coef = np.empty(self._problem.shape)
        coef[:-1], coef[-1] = columns, parameters[1]
        coef[-1] -= self._problem.offset
        if self._problem.stats.centre is not None:
            coef[-1] += self._problem.stats.centre @ coef[:-1]
        return coef

    def _to_user(self, coef: np.ndarray, intercept_type: np.dtype) -> Parameters:
        stats = self._problem.stats
        columns, intercept = coef[:-1].astype(stats.dtype), coef[-1].copy()
        if stats.centre is not None:
            intercept -= stats.centre @ columns
        if len(intercept) > 1:
            intercept -= intercept.mean()  # softmax ignores a common shift
        intercept += self._problem.offset
        return self._with_all_columns(columns), intercept.astype(intercept_type)

    def _with_all_columns(self, kept: np.ndarray) -> np.ndarray:
        if self._columns is None:
            return kept
        columns = np.zeros_like(kept, shape=self._given.shape)[:-1]
        columns[self._columns] = kept
        return columns


def _refuse_tiny_columns(problem: Problem, penalty: Penalty) -> None:
    """Columns too small to square stay at zero, which is right only if they are penalised."""
    stats = problem.stats
    if stats.mean_square[:-1].min() > SMALLEST_SQUARE:
        return
    is_tiny = ((stats.mean_square <= SMALLEST_SQUARE) & (stats.mean != 0))[:-1]
    if penalty.left_out is not None:
        is_tiny &= ~penalty.left_out
    strengths = penalty.ridge(stats.n_columns) + penalty.thresholds(stats.n_columns)
    if len(tiny := np.flatnonzero(is_tiny & (strengths[:-1] < _NO_PENALTY))):
        raise ValueError(
            f"Column {tiny[0]} of X has values too small to fit without a penalty: below about "
            "1e-140 their squares underflow. Rescale it."
        )
