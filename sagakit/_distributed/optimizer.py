"""The loop of rounds over the blocks: which kind to run, when to ask for a proof, when to stop."""

import itertools

import numpy as np

from .._driver import Optimizer, Settings
from .._driver.ledger import Ledger, Status
from .._kernels import kernels
from .._problem import Point
from .._problem.curvature import LARGEST_MATRIX
from .._problem.objective import Objective
from .batch_rounds import BatchRounds
from .certificate import certify
from .row_rounds import RowRounds

_FAILURES_IN_A_ROW = 40
_ROUNDS_BETWEEN_PROOFS = 10
_FIRST_WORKING_SET = 200  # coefficients


def check_settings(settings: Settings) -> None:
    """Raise ``ValueError`` for what only an in-memory fit can do."""
    solver = settings.solver
    if solver._adaptive_rule not in (kernels.Rule.SAGA, kernels.Rule.SVRG) or (
        not solver._has_default_options()
    ):
        raise ValueError(
            "On Dask input, solver must be 'saga', 'svrg' or 'loopless_svrg', with default "
            f"options. Got {solver!r}."
        )
    if settings.step_size != "auto":
        raise ValueError(
            "On Dask input, step_size must be 'auto': a number asks for the published method, "
            f"which visits the rows of all blocks in one sequence. Got {settings.step_size!r}."
        )


class RemoteOptimizer(Optimizer):
    """Solves a ``RemoteProblem``. The ledger counts each round as an epoch."""

    def _run(self, objective: Objective, start: Point, ledger: Ledger) -> Point:
        point = start
        ledger.n_gradients = objective.design.n_rows
        ledger.record(objective(point), point.coef.copy)
        if not objective.movable.any():
            certify(objective, point, ledger, None)
            ledger.end(Status.CONVERGED)
            return point

        seeds = itertools.count(self._settings.seed << 32)
        batches = BatchRounds(objective, seeds)
        rows = RowRounds(objective, point, self._settings.sampling, seeds)
        certified, worth_a_proof, n_failures = None, np.inf, 0
        for n_rounds in itertools.count():
            columns = _working_set(objective, point)
            rounds = batches if _matrix_pays(objective, columns, n_rounds) else rows
            value = objective(point)
            forecast = min(rounds.prepare(point, columns), value)
            goal = max(ledger.tol * value, objective.rounding(point).objective)
            is_due = (
                forecast <= min(goal, worth_a_proof)
                or (n_rounds + 1) % _ROUNDS_BETWEEN_PROOFS == 0
                or n_rounds == ledger.max_iter
                or ledger.status is not None
                or objective.separates(point)
            )
            if is_due and point is not certified:
                gap = certify(objective, point, ledger, rounds.exact_metric(point))
                # The forecast was too hopeful by this much, and probably will be again.
                certified, worth_a_proof = point, forecast * max(goal / max(gap, 1e-300), 0.01)
            if not ledger.spend(1):
                break
            after = rounds.advance(point)
            point, n_failures = (point, n_failures + 1) if after is None else (after, 0)
            ledger.n_gradients += rounds.n_gradients
            ledger.step_size = rounds.step_size
            ledger.record(objective(point), point.coef.copy)
            if n_failures == _FAILURES_IN_A_ROW and ledger.tol > 0:
                ledger.end(Status.STALLED)
        return point


def _working_set(objective: Objective, point: Point) -> np.ndarray | None:
    """The columns in use and the most promising of the rest; None for all."""
    penalty, (width, k) = objective.penalty, objective.problem.shape
    if penalty.is_smooth or width * k <= 2 * _FIRST_WORKING_SET:
        return None
    movable, gradient = objective.movable[:-1], point.gradient[:-1]
    used = point.coef[:-1].any(axis=1) | objective.unpenalised[:-1]
    pull = (-gradient if penalty.positive else np.abs(gradient)).max(axis=1)
    excess = pull - penalty.l1 * objective.factors[:-1]
    wanted = np.flatnonzero(movable & ~used & (excess > 0))
    promise = excess[wanted] / np.sqrt(objective.design.mean_square[wanted])
    room = max(int(used.sum()) // 2, _FIRST_WORKING_SET // k, 1)
    used[wanted[np.argsort(-promise, kind="stable")[:room]]] = True
    return np.flatnonzero(used)


def _matrix_pays(objective: Objective, columns: np.ndarray | None, n_rounds: int) -> bool:
    """Whether the rounds so far have cost as much as a few matrices would, counted in traffic."""
    width, k = objective.problem.shape
    size = k * (width if columns is None else len(columns) + 1)
    # An exchange's delay is worth about 10**5 numbers.
    return size <= LARGEST_MATRIX and size**2 <= (n_rounds + 3) * (1e5 + width * k)
