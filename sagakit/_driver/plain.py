"""Running a method as published: one epoch, one look at the objective and the gap, and again."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from .._problem import Point
from .._problem.duality import forecast_gap
from .._problem.objective import Objective
from ..solvers._base import Solver
from ..solvers._walk import Walk
from .certifier import Certifier
from .ledger import Ledger, Status

_PROOFS_ARE_CHEAP = 2**20  # stored entries
_BLOW_UP = 1e3
_EPOCHS_ABOVE_START = 10


def run_fixed_step(solver: Solver, walk: Walk, step: float, start: Point, ledger: Ledger) -> Point:
    """Exactly this step. A run that diverges ends with its best iterate."""
    objective, certifier = walk.objective, Certifier(walk.objective)
    is_warm = bool(start.coef.any())
    point = best = start
    lowest = ceiling = objective(start)
    if is_warm:  # noise may lift an iterate above a good start, but not above no model at all
        ceiling = max(ceiling, objective.problem.evaluate(np.zeros_like(start.coef)).loss)
    ceiling += objective.rounding(start).objective
    ledger.step_size = step
    is_small = objective.design.n_stored < _PROOFS_ARE_CHEAP
    if is_small or is_warm:
        certifier.certify(start, ledger)
    ledger.record(lowest, lambda: start.coef)
    walk.restart(start, step, is_warm)
    overlaps = not (is_small or solver._makes_passes) and objective.design.n_threads > 1
    epochs = (_points_overlapped if overlaps else _points)(solver, walk, ledger.max_iter)
    n_above = 0
    while ledger.spend(1):
        point, ledger.n_gradients = next(epochs)
        value = objective(point)
        if value < lowest:
            best, lowest = point, value
        # A bounded derivative never blows up: the objective just stays above where it began.
        n_above = n_above + 1 if value > ceiling else 0
        is_stuck = ledger.tol > 0 and n_above >= min(_EPOCHS_ABOVE_START, ledger.max_iter)
        if not value <= _BLOW_UP * ceiling or (is_stuck and step > safe_step(solver, walk)):
            ledger.end(Status.DIVERGED)
            point = best
        elif is_small or (
            (ledger.tol > 0 or ledger.is_watched)
            and certifier.is_due(point, forecast_gap(objective, point), ledger)
        ):
            certifier.certify(point, ledger)
        ledger.record(value if value < np.inf else np.inf, point.coef.copy)
    certifier.certify(point, ledger)
    return point


def run_backing_off(solver: Solver, walk: Walk, start: Point, ledger: Ledger) -> Point:
    """An automatic step: when epochs stop gaining, go back to the best iterate with half of it.

    Each halving doubles the wait for the next, so the steps never shrink too fast to converge.
    """
    objective, certifier = walk.objective, Certifier(walk.objective)
    step = solver._first_step(solver._smoothness(walk), walk.n_rows)
    best, lowest = start, objective(start)
    ceiling, patience = 2 * lowest, 4
    ledger.step_size = step
    certifier.certify(start, ledger)
    ledger.record(lowest, lambda: start.coef)
    while ledger.status is None:
        ledger.step_size = step
        walk.restart(best, step, is_warm=bool(best.coef[:-1].any()))
        epochs, n_idle = _points(solver, walk, ledger.max_iter), 0
        while n_idle < patience and ledger.spend(1):
            point, ledger.n_gradients = next(epochs)
            value = objective(point)
            n_idle += 1
            if value <= lowest + objective.rounding(best).objective:
                best, lowest, n_idle = point, value, 0
                certifier.certify(point, ledger)
            ledger.record(lowest, best.coef.copy)
            if not value <= ceiling:
                break
        else:
            patience *= 2
        step /= 2
    return best


def _points(solver: Solver, walk: Walk, n_epochs: int) -> Iterator[tuple[Point, int]]:
    """After each epoch, the point that it reached and the gradients used so far."""
    for coef in islice(solver._epochs(walk), n_epochs):
        yield walk.evaluate(coef), walk.n_gradients


def _points_overlapped(solver: Solver, walk: Walk, n_epochs: int) -> Iterator[tuple[Point, int]]:
    """The same, with each pass made on the other cores while the next epoch runs."""
    problem = walk.objective.problem
    aside = problem.on(problem.design.with_threads(problem.design.n_threads - 1))
    epochs = islice(solver._epochs(walk), n_epochs)
    coef = next(epochs, None)
    while coef is not None:
        with ThreadPoolExecutor(1) as pool:
            pending, n_gradients = pool.submit(aside.evaluate, coef.copy()), walk.n_gradients
            coef = next(epochs, None)
        yield pending.result(), n_gradients


def safe_step(solver: Solver, walk: Walk) -> float:
    return solver._safe_step(solver._smoothness(walk), walk.n_rows)


def make_walk(
    solver: Solver, objective: Objective, sampling: str, seed: int, scales: np.ndarray | None = None
) -> Walk:
    if sampling == "auto":
        sampling = solver._default_sampling
        if scales is not None and sampling == "uniform":
            sampling = "importance"
    return Walk(objective, sampling, seed, scales)
