"""Logistic regressions of many labels under l2: each pass over X serves a block of them.

Each label has its own duality gap. One that is left unproved goes on in a solve of its own.
"""

import time
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from .._algorithms import SDCA, Settings, Solution
from .._algorithms.lbfgs.by_label import Covariance, LabelSteps
from .._algorithms.options import Options
from .._blocks import OneBlock, only
from .._matrix.schur import LARGEST_MATRIX
from .._problem import Iterate, Objective, Penalty, Problem, Table
from .._problem.block import Block
from .._problem.criterion import Criterion
from .._problem.losses.joint_logistic import JointLogisticLoss
from .._problem.rounding import OF_A_VALUE, of_a_sum
from .._runtime.blas import one_blas_thread
from .monitor import as_history
from .reductions.coordinates import Coordinates
from .shared_targets import Result

_FEWEST_LABELS, _MOST_LABELS, _MOST_NUMBERS = 2, 32, 2**22  # in a block's rows, or its columns
_MOST_PASSES, _IDLE_PASSES = 150, 12  # the latter, in which the typical gap has not halved
_LEAVING, _LANES = 0.35, 4  # a share of a block's labels; and those in a vector
_SHARE_OF_TOL = 0.9  # the rest is for rounding to the user's floats
_LONGEST_REACH = 25.0  # of a dual step


class JointLabels:
    """``problem`` is that of any one label, and ``read`` gives some labels' columns of y."""

    def __init__(
        self,
        problem: Problem,
        penalty: Penalty,
        settings: Settings,
        read: Callable[..., np.ndarray],
    ) -> None:
        self._one, self._settings, self._read = (
            Objective(problem.centred(), penalty),
            settings,
            read,
        )
        self._criterion = Criterion(_SHARE_OF_TOL * settings.tol)
        self._most = min(_MOST_LABELS, _MOST_NUMBERS // max(problem.stats.n_rows, problem.size))

    @property
    def is_suitable(self) -> bool:
        one = self._one
        is_ridge = one.penalty.is_smooth and one.least_l2_weight > 0 and not one.has_offsets
        return is_ridge and self._settings.allows_any_method and self._most >= _FEWEST_LABELS

    @cached_property
    def _covariance(self) -> Covariance:
        return Covariance(self._one)

    def solve(self, labels: np.ndarray) -> Iterator[tuple[int, Result]]:
        """Labels that follow each other should be about as common, so that they end together."""
        for start in range(0, len(labels), self._most):
            if len(block := labels[start : start + self._most]) < _FEWEST_LABELS:
                return
            with one_blas_thread(), np.errstate(all="ignore"):
                results = self._solve_block(block)
            yield from zip(block.tolist(), results, strict=True)

    def _objective(self, y: np.ndarray) -> Objective:
        design, stats, loss = (
            only(self._one.designs),
            self._one.stats,
            JointLogisticLoss(y.shape[1]),
        )
        table, summaries = Table(stats, stats, np.ones(1)), [loss.summarise(design, y)]
        problem = Problem(OneBlock(Block(design, y, loss)), loss, table, summaries)
        return Objective(problem, self._one.penalty)

    def _solve_block(self, labels: np.ndarray) -> list[Result]:
        started, design, stats = time.perf_counter(), only(self._one.designs), self._one.stats
        y = self._read(labels) if design.subset is None else self._read(labels)[design.subset]
        objective = self._objective(y)
        start = objective.problem.evaluate(objective.problem.null_coef())
        shares, constants = design.row_shares() @ y, start.coef[-1]
        nulls = np.logaddexp(0, constants) - shares * constants
        proofs = _Proofs(self._criterion, start.coef, nulls)
        is_wide = stats.n_columns > LARGEST_MATRIX and objective.has_short_rows
        if is_wide and SDCA.supports(objective) and SDCA.reach(objective) <= _LONGEST_REACH:
            name = self._by_dual_steps(objective, start, proofs)
        else:
            name = self._by_lbfgs(objective, start, proofs)
        found = Solution(proofs.coef.T[:, :, None], proofs.values, proofs.gaps, proofs.passes, name)
        found = Coordinates(stats, None, 0.0).rounded(found, 0.25, self._settings.tol)
        seconds, n = time.perf_counter() - started, stats.n_rows
        results: list[Result] = []
        for at, null in enumerate(nulls.tolist()):
            own = found.take(at)
            first = [0, n, 0, null, 1 - (1 - own.dual_gap) * own.value / null]
            last = [own.n_epochs, (1 + own.n_epochs) * n, seconds, own.value, own.dual_gap]
            own.history = as_history([first, last])
            reached = own.parameters if np.isfinite(own.parameters).all() else None
            results.append(own if own.dual_gap < np.inf else reached)
        return results

    def _by_dual_steps(self, objective: Objective, start: Iterate, proofs: "_Proofs") -> str:
        steps = SDCA(objective, start, Options(self._settings, is_local=True))
        steps.epochs_left, every = _MOST_PASSES, np.arange(objective.loss.n_outputs)
        while proofs.may_go_on(passes := int(steps.plan_epochs()), self._settings.max_iter):
            proofs.look_at(objective, steps.iterate(start, start.coef), every, passes, 1.0)
        return steps.name

    def _by_lbfgs(self, objective: Objective, start: Iterate, proofs: "_Proofs") -> str:
        """Labels leave the block as they are proved."""
        steps, labels = (
            LabelSteps(objective, start, self._covariance),
            np.arange(start.coef.shape[1]),
        )
        while proofs.may_go_on(1, self._settings.max_iter):
            proofs.look_at(objective, steps.iterate(), labels, 1, _LEAVING)
            is_done = np.isfinite(proofs.gaps[labels])
            count = _LANES * -(-np.count_nonzero(~is_done) // _LANES)
            if 0 < count < len(labels):
                kept = np.argsort(is_done, kind="stable")[:count]
                objective = self._objective(only(objective.problem.blocks).y.take(kept, axis=1))
                steps.keep(objective, kept)
                labels = labels[kept]
        return steps.name


class _Proofs:
    """Each label's first point that is proved, or else its last."""

    def __init__(self, criterion: Criterion, coef: np.ndarray, nulls: np.ndarray) -> None:
        self._criterion, self._nulls, self.coef, self.values = (
            criterion,
            nulls,
            coef.copy(),
            nulls.copy(),
        )
        self.gaps, self.passes = np.full(len(nulls), np.inf), np.zeros(len(nulls), int)
        self._goals = criterion.tol * nulls / 20  # for the estimates, until a proof has been tried
        self._estimates, self._best = np.ones(len(nulls)), np.inf
        self._n_passes = self._n_idle = 0

    def may_go_on(self, passes: int, most: int) -> bool:
        has_time = (
            self._n_passes + passes <= min(most, _MOST_PASSES) and self._n_idle < _IDLE_PASSES
        )
        return has_time and bool(np.isinf(self.gaps).any())

    def look_at(
        self, objective: Objective, point: Iterate, labels: np.ndarray, passes: int, share: float
    ) -> None:
        """The point is that of ``labels``. A proof waits for that share of the open ones."""
        is_open, self._n_passes = np.isinf(self.gaps[labels]), self._n_passes + passes
        slopes = point.gradient + objective.l2_weights[:, None] * point.coef
        self._estimates[labels] = objective.l2_bound(slopes) + 1e-300
        self.coef[:, labels[is_open]] = point.coef[:, is_open]
        self.passes[labels[is_open]] = self._n_passes
        logs = np.log(self._estimates)
        has_gained = logs.sum() < self._best - np.log(2) * len(labels)
        self._best, self._n_idle = (logs.sum(), 0) if has_gained else (self._best, self._n_idle + 1)
        due = np.flatnonzero(is_open & (self._estimates <= self._goals)[labels])
        is_last = not self.may_go_on(passes, _MOST_PASSES)
        if len(due) and (is_last or len(due) >= share * np.count_nonzero(is_open)):
            self._prove(objective, point, slopes, due, labels[due])

    def _prove(
        self,
        objective: Objective,
        point: Iterate,
        slopes: np.ndarray,
        labels: np.ndarray,
        numbers: np.ndarray,
    ) -> None:
        """The dual point is the derivatives after a Newton step on the intercept alone."""
        design, state = only(objective.designs), only(point.rows)
        shares, coef = (
            design.row_shares(),
            point.coef[:, labels],
        )
        errors = np.abs(state.derivatives.take(labels, axis=1))
        losses = shares @ -np.log1p(-errors)
        # Near 1 an error has lost the digits of its loss.
        for at in np.flatnonzero(errors.max(axis=0) > 0.999):
            margins = state.predictors[:, labels[at]] * np.sign(state.derivatives[:, labels[at]])
            losses[at] = shares @ np.logaddexp(0, margins)
        values, slopes = losses + objective.l2_weights @ coef**2 / 2, slopes[:, labels]
        noise = of_a_sum(design.n_rows) * np.sqrt(design.mean_squares(errors))
        of_intercept = np.zeros(len(labels))
        if objective.stats.fit_intercept:
            pulls = design.mean_rmatvec(errors * (1 - errors))
            shifts = slopes[-1] / pulls[-1]
            of_intercept = np.where(np.abs(shifts) <= 1, shifts * slopes[-1], np.inf)
            slopes = slopes - pulls * shifts
        inverses, sizes = (
            objective.inverse_l2_weights[:-1],
            np.abs(objective.stats.mean_square[:-1]),
        )
        roots = np.sqrt(inverses @ slopes[:-1] ** 2) + 2 * noise * np.sqrt(inverses @ sizes)
        decreases, gaps = self._nulls[numbers] - values, of_intercept + roots**2 / 2
        for label, *own in zip(numbers, values, decreases, gaps, OF_A_VALUE * values, strict=True):
            self.values[label], self.gaps[label] = own[0], self._criterion.proved_gap(*own)
            share = self._criterion.goal(*own[:2]) / own[2]  # which the estimate must now reach
            self._goals[label] = self._estimates[label] * np.clip(np.nan_to_num(share), 1e-3, 1) / 2
