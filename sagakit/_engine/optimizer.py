"""Carries out the plan for one problem, and gives its solutions in the user's coordinates."""

from itertools import islice, takewhile
from typing import Any

import numpy as np

from .._algorithms import Settings, Solution, Status
from .._problem import ElasticNet, Iterate, Objective, Penalty, Problem
from .._problem.objective import NullModel
from .._runtime.blas import one_blas_thread
from .monitor import Monitor, OnEpoch
from .path import ExactPath
from .plan import Method, Stage
from .reductions.collinearity import Basis
from .reductions.coordinates import Coordinates
from .reductions.least_norm import may_have_many_minima, of_least_norm
from .step_sizes import make_stepper, safe_step
from .working_set import with_zeros

_MOST_FAILURES = 2  # of an exact path, before the other stages get all the rest
_OVERFLOW: Any = {"over": "ignore", "invalid": "ignore"}  # a diverging step shows in the objective


class Optimizer:
    """Solves one problem under one penalty after another, each from where the last one ended."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._given, self._settings = problem, settings
        self._problem = self._plain = problem.centred() if settings.is_automatic else problem
        is_softmax = problem.loss.n_coupled > 1
        self._user = Coordinates(self._plain.stats, problem.bounds, problem.offset, is_softmax)
        self._basis: Basis | None = None  # None while a penalty holds every column
        self._latest: Iterate | np.ndarray | None = None
        self._null: NullModel | None = None
        self._methods: dict[type[Method], Method] = {}
        self._path: ExactPath | None = None
        self._n_failures = 0

    def safe_step_size(self) -> float:
        """The numeric step that theory gives the solver on the data as given."""
        stepper = make_stepper(Objective(self._given, ElasticNet(0, 0)), self._settings)
        return safe_step(stepper, self._settings)

    def last_point(self) -> Iterate:
        """Where the last solve ended. If the loss has a corner, with that solve's dual point."""
        assert self._latest is not None
        self._latest = self._evaluated(self._latest)
        return self._latest

    def solve(
        self,
        penalty: Penalty,
        start: np.ndarray | None = None,
        on_epoch: OnEpoch | None = None,
        tries_exact: bool = True,
    ) -> Solution:
        settings, user = self._settings, self._user
        report = on_epoch and (lambda progress: on_epoch(progress.through(user.to_user)))
        monitor = Monitor(settings.tol, settings.max_iter, report, settings.shows_gap)
        is_open = settings.may_choose and settings.is_automatic
        monitor.method = "none" if is_open else settings.solver._name
        with one_blas_thread(self._problem.largest_array), np.errstate(**_OVERFLOW):
            objective = self._objective(penalty)
            point = self._starting_point(objective, start)
            for stage in settings.planner(objective, settings, int(tries_exact)):
                found = self._run(stage, objective, point, monitor)
                point = found if isinstance(found, Iterate) else point
                if monitor.status is not None:
                    break
            solution = self._finish(objective, found, monitor)
        self._null = objective.known_null
        return solution

    def follow(self, penalty: Penalty, strengths: np.ndarray) -> Solution | None:
        """The minima under the first few multiples of a penalty, if an exact path has them.

        Further calls must give the same penalty, and the multiples that are left.
        """
        if self._n_failures == _MOST_FAILURES or not strengths[0]:
            return None
        with one_blas_thread(self._problem.largest_array), np.errstate(**_OVERFLOW):
            self._path = self._path or self._new_path(penalty, strengths)
            positive = strengths[: np.count_nonzero(strengths)]
            minima = self._path.follow(positive) if self._path else None
            found = minima and self._for_user(minima)
        if found is None:
            self._n_failures = self._n_failures + 1 if self._path else _MOST_FAILURES
            self._path = None
        return found

    def _run(
        self, stage: Stage, objective: Objective, point: Iterate, monitor: Monitor
    ) -> Iterate | Solution:
        if (kind := stage.method) not in self._methods:
            self._methods[kind] = kind(self._settings, objective.is_local)
        if kind.needs_full_rank and self._basis is not None:
            objective, point = self._basis.without_redundant(objective, point)
        if kind.is_iterative:
            self._problem.require_memory(is_iterative=True)
        return self._methods[kind].solve(objective, point, monitor, stage)

    def _finish(
        self, objective: Objective, found: Iterate | Solution, monitor: Monitor
    ) -> Solution:
        """Choose among equal minima, and round to the user's floats."""
        basis = self._basis if self._settings.is_automatic else None
        basis = basis if basis and may_have_many_minima(objective, basis) else None
        if isinstance(found, Solution):
            if rounded := basis is None and self._for_user(found):
                value = float(rounded.value[0])
                monitor.note_gap(value, float(rounded.dual_gap[0]) * value, overrules=True)
                return monitor.solution(rounded.parameters[0], value)
            gap = float(found.dual_gap[0] * found.value[0])
            found = self._evaluated(self._in_all_columns(found.take(0)))
            monitor.note_gap(objective(found), gap, overrules=True)
        if basis is not None:
            basis.check_ignored_noise(objective, self._plain, found, monitor)
            # The move changes no prediction, so the point's relative gap goes with it.
            gap, moved = monitor.gap_at(objective(found)), of_least_norm(objective, found, basis)
            if moved is not found:
                monitor.note_gap(objective(found := moved), gap * objective(moved), overrules=True)
        self._latest = found
        solution = monitor.solution(*self._user.rounded_point(objective, found, monitor))
        if solution.status is not Status.CONVERGED and solution.dual_gap <= monitor.tol:
            solution.decrease = objective.decrease_from_null(found)
        return solution

    def _new_path(self, penalty: Penalty, strengths: np.ndarray) -> ExactPath | None:
        weakest, settings = (
            self._objective(penalty.times(strengths[strengths > 0].min())),
            self._settings,
        )
        plan = settings.planner(weakest, settings, len(strengths))
        paths = takewhile(lambda stage: issubclass(stage.method, ExactPath), plan)
        stages = list(islice(paths, 1 + self._n_failures))  # after a failure, the next kind
        if not stages or (self._basis and may_have_many_minima(weakest, self._basis)):
            return None
        objective, stage = Objective(self._problem, penalty, self._null), stages[-1]
        path: ExactPath = stage.method(settings, True)
        path.begin(objective, self._starting_point(objective, None), stage, len(strengths))
        self._null = objective.known_null
        return path

    def _objective(self, penalty: Penalty) -> Objective:
        """On the basis of columns that the penalty needs."""
        plain, before = Objective(self._plain, penalty), self._user.basis
        plain.refuse_tiny_columns(self._given.stats)
        self._basis = Basis.for_objective(plain, self._settings.is_automatic, self._basis)
        after = self._basis if self._basis is not None and len(self._basis.columns) else None
        if after is not before:
            if self._latest is not None:
                coef = self._latest.coef if isinstance(self._latest, Iterate) else self._latest
                coef = coef if before is None else before.to_given(coef)
                self._latest = coef if after is None else after.from_given(coef)
            self._null, self._path, self._methods = None, None, {}
            self._problem, self._user.basis = self._plain, after
            if after is not None:
                self._problem = self._plain.with_combinations(after.columns, after.terms)
        plain.known_null = self._null
        return plain if after is None else Objective(self._problem, penalty, self._null)

    def _for_user(self, minima: Solution) -> Solution | None:
        """The first ones, as far as rounding to the user's floats leaves their proofs."""
        rounded = self._user.rounded(minima, self._problem.curvature_bound, self._settings.tol)
        worst = int(rounded.dual_gap.argmax())
        if not (count := len(minima.value) if rounded.dual_gap[worst] < np.inf else worst):
            return None
        self._latest = self._in_all_columns(minima.take(count - 1))
        return rounded if count == len(minima.value) else rounded.take(slice(count))

    def _in_all_columns(self, solution: Solution) -> np.ndarray:
        return with_zeros(solution.parameters, solution.columns, self._problem.stats.n_columns)

    def _evaluated(self, latest: Iterate | np.ndarray) -> Iterate:
        return latest if isinstance(latest, Iterate) else self._problem.evaluate(latest)

    def _starting_point(self, objective: Objective, start: np.ndarray | None) -> Iterate:
        problem, is_automatic = self._problem, self._settings.is_automatic
        fallback = None if self._latest is None else self._evaluated(self._latest)
        if fallback is None:
            is_null = is_automatic and self._settings.max_iter > 0  # with no epoch, fit nothing
            fallback = problem.evaluate(problem.null_coef() if is_null else problem.zero_coef())
            if is_null:
                objective.known_null = NullModel.at(problem, fallback)
        elif not np.array_equal(coef := objective.feasible(fallback.coef), fallback.coef):
            fallback = problem.evaluate(coef)
        if start is None:
            return fallback
        warm = problem.evaluate(objective.feasible(self._user.from_user(start)))
        if not is_automatic:
            return warm if np.isfinite(objective(warm)) else fallback
        # Coefficients from other data can be far worse than none.
        return warm if objective.decrease(fallback, warm).amount >= 0 else fallback
