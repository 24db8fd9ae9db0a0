"""The one place that chooses how to solve a problem: from shapes, entries and the penalty."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

import numpy as np

from .._algorithms import LBFGS, SDCA, MiniBatchSteps, Newton, Settings, SingleRowSteps, costs
from .._algorithms.hessians import (
    IMPLICIT,
    STORED,
    CoordinateHessian,
    ExactHessian,
    SampledHessian,
    SchurHessian,
)
from .._algorithms.hessians.stored import StoredHessian
from .._algorithms.lbfgs import preconditioner
from .._algorithms.least_squares import ByColumns, ByRows
from .._algorithms.quadratic_model import LARGEST_EXACT
from .._blocks import only
from .._kernels import kernels
from .._matrix.schur import LARGEST_MATRIX
from .._problem.structure import Structure
from .corners.dual_ascent import DualAscent, SmoothDualAscent
from .corners.interior import InteriorPointMethod
from .corners.multipliers import Multipliers
from .fixed_step import FixedStepLoop
from .joint_targets import JointTargets
from .loop import OuterLoop
from .path import ExactPath, SweptPath
from .plan import Plan, Stage
from .reductions.row_span import RowSpan
from .reductions.smoothing import Smoothing
from .step_sizes import ConstantStep, CurvatureStep, HalvedStep
from .working_set import WorkingSet

Planner = Callable[[Structure, Settings, int], Plan]

_FEW_COLUMNS = 32  # their whole matrix costs about as much as choosing among them would
_NARROWER = 2  # times fewer entries in the span of the rows than in X, at least
_FACTORS = 4  # with so few entries in a row beyond the factored columns, X is a table of factors
# SDCA needs so many coefficients for each row, or two chains of primal steps are quicker; and a
# row's step may move its own predictor only so far.
_COEFFICIENTS_FOR_SDCA, _LONGEST_REACH = 4, 12.0
# Under a corner: the epochs of an easy dual ascent, and the columns from which a working set pays.
_DUAL_EPOCHS, _COLUMNS_FOR_SETS = 20, 128
_STILL_SLOW = 0.01  # of an earlier decrease: a fit that gains as much again is far from over
_PROBED_ROWS, _UNCORRELATED = 48, 0.4  # the columns' effective number, over their number


def make_plan(structure: Structure, settings: Settings, n_points: int = 1) -> Plan:
    """For ``n_points`` strengths of the penalty, of which this is the weakest.

    With none, no exact path is wanted.
    """
    return Plan(_stages(structure, settings, n_points))


_current: ContextVar[Planner] = ContextVar("planner", default=make_plan)
current_planner = _current.get


@contextmanager
def planned_by(planner: Planner) -> Iterator[None]:
    """The fits begun within it follow another planner, as tests and benchmarks need."""
    token = _current.set(planner)
    try:
        yield
    finally:
        _current.reset(token)


def _stages(structure: Structure, settings: Settings, n_points: int) -> Iterator[Stage]:
    if structure.loss.has_corner:
        yield from _for_corners(structure)
        return
    is_open = settings.allows_any_method and structure.is_local
    if is_open and structure.n_targets:
        yield from _for_all_targets(structure, n_points)
    if is_open and n_points and _suits_sweeps(structure):
        yield Stage(SweptPath, WorkingSet)
    direct = (_in_row_span(structure) or _exact_path(structure, n_points)) if is_open else None
    if is_open and n_points and (direct or structure.side > LARGEST_MATRIX):
        yield from _dual_ascent(SmoothDualAscent, structure, direct.cost if direct else np.inf)
    if direct:
        yield direct
    if (rule := settings.adaptive_rule) is None:
        yield Stage(FixedStepLoop, HalvedStep if settings.is_automatic else ConstantStep)
        return
    epoch, (cost, hessian) = costs.epoch(structure), _cheapest_hessian(structure)
    if (
        rule == kernels.Rule.SAG
    ):  # the outer loop runs it in the metric of a matrix, which single rows may spare
        cost = cost if hessian in MiniBatchSteps.hessians else np.inf
        if cost > costs.CHEAP_FOR_SAG * epoch:
            yield Stage(FixedStepLoop, CurvatureStep, costs.BUILDS * cost)
    is_cheap = SampledHessian.supports(structure) and SampledHessian.cost(structure) <= epoch
    is_cheap = is_cheap or (is_open and _suits_coordinates(structure))  # they choose their columns
    part = None if structure.penalty.is_smooth or is_cheap else WorkingSet
    if structure.loss.smoothing_width is not None:
        yield Stage(Smoothing, part, 2 * _patience(structure, settings) * epoch)
    yield Stage(OuterLoop, part)
    # A solve never goes back along the algorithms, so it starts at the last that need not wait.
    stages = list(_algorithms(structure, settings, cost, hessian))
    ready = [at for at, stage in enumerate(stages) if stage.delay <= 0 and not stage.slowness]
    yield from stages[max(ready, default=0) :]


def _for_corners(structure: Structure) -> Iterator[Stage]:
    stats, has_interior = structure.stats, InteriorPointMethod.supports(structure)
    cost = costs.interior_solve(structure, costs.rows_in_a_band(structure))
    in_span = _in_row_span(structure, is_always_worth=True)
    cost = in_span.cost if in_span else cost if has_interior else np.inf
    yield from _dual_ascent(DualAscent, structure, cost)
    if in_span:
        yield in_span
    if has_interior:
        has_sets = not structure.penalty.is_smooth and stats.n_columns > _COLUMNS_FOR_SETS
        yield Stage(InteriorPointMethod, WorkingSet if has_sets else None)
    yield Stage(Multipliers, None if structure.penalty.is_smooth else WorkingSet)


def _dual_ascent(
    kind: type[DualAscent | SmoothDualAscent], structure: Structure, rival: float
) -> Iterator[Stage]:
    """Its epochs cannot be foreseen, so it may try for as long as a direct solver would take."""
    epoch = costs.epoch(structure)
    if kind.supports(structure) and rival > _DUAL_EPOCHS * epoch:
        is_smooth = not structure.loss.has_corner
        patience = costs.PATIENCE_IF_NAMED if is_smooth else costs.PATIENCE_OF_DUAL
        yield Stage(kind, cost=min(rival, patience * epoch))


def _for_all_targets(structure: Structure, n_penalties: int) -> Iterator[Stage]:
    is_alone = structure.n_targets == 1 and structure.stats.n_columns > _FEW_COLUMNS
    if not structure.penalty.is_smooth and (is_alone or n_penalties > 1):
        return  # a target's own solve can leave out columns
    kinds = [kind for kind in (ByRows, ByColumns) if kind.supports(structure)]
    if len(kinds) > 1 and structure.penalty.is_strongly_convex:  # or else X'X is singular
        kinds.sort(key=lambda kind: kind.cost(structure, n_penalties))
    cost = kinds[0].cost(structure, n_penalties) if kinds else np.inf
    if _beats_the_loop(structure, cost / structure.n_targets):
        yield Stage(kinds[0], cost=cost)
    elif n_penalties == 1 and structure.side > LARGEST_MATRIX and JointTargets.supports(structure):
        yield Stage(JointTargets)


def _in_row_span(structure: Structure, is_always_worth: bool = False) -> Stage | None:
    stats, n = structure.stats, structure.stats.n_rows
    if _NARROWER * n * n > stats.n_stored or n > LARGEST_EXACT or not RowSpan.supports(structure):
        return None
    cost = costs.row_gram(stats) + costs.PIVOTING * costs.factoring(n)
    return (
        Stage(RowSpan, cost=cost) if is_always_worth or _beats_the_loop(structure, cost) else None
    )


def _suits_sweeps(structure: Structure) -> bool:
    """Under groups each step needs a new factor, which costs more than sweeps on short columns."""
    is_wide = structure.stats.n_columns > max(structure.stats.n_rows, _FEW_COLUMNS)
    return is_wide and not structure.penalty.is_separable and SweptPath.supports(structure)


def _exact_path(structure: Structure, n_points: int) -> Stage | None:
    if not (n_points and ExactPath.supports(structure)):
        return None
    is_worth, is_smooth = partial(_is_worth_solving, structure), structure.penalty.is_smooth
    matrix = costs.newton_matrix(structure, structure.stats)
    if is_smooth or matrix <= costs.matrix_worth_a_working_set(structure, n_points):
        cost = costs.exact_path(structure, structure.stats, n_points)
        if structure.side <= LARGEST_EXACT and _beats_the_loop(structure, cost, n_points):
            return Stage(ExactPath, cost=cost)
    return None if is_smooth else Stage(ExactPath, WorkingSet, is_worth=is_worth)


def _is_worth_solving(
    structure: Structure, columns: np.ndarray | None, n_points: int, likely_share: float = 1.0
) -> bool:
    stats = structure.stats if columns is None else structure.stats.take_columns(columns)
    cost = likely_share * costs.exact_path(structure, stats, n_points)
    if n_points == 1 and _suits_coordinates(structure):
        cost += (likely_share < 1) * costs.growing_a_working_set(structure)
    n_in_use = 0 if columns is None or likely_share < 1 else len(columns)
    return _beats_the_loop(structure, cost, n_points, n_in_use)


def _beats_the_loop(
    structure: Structure, cost: float, n_points: int = 1, n_in_use: int = 0
) -> bool:
    if cost <= costs.LOOP_START * n_points:
        return True
    if n_points == 1 and _suits_coordinates(structure):
        return cost <= costs.LOOP_START + costs.coordinate_descent(structure)
    if_easy, if_hard = costs.loop(structure, n_points, n_in_use)
    return cost <= if_easy or (cost <= if_hard and not _is_easy(structure))


def _suits_coordinates(structure: Structure) -> bool:
    """Whether sweeps over the columns beat steps on rows, which may be too short for their cost."""
    stats, is_smooth = structure.stats, structure.penalty.is_smooth
    if not (CoordinateHessian.supports(structure) and structure.loss.is_twice_differentiable):
        return False
    if structure.unpenalised[:-1].any() or (is_smooth and stats.n_rows < stats.n_columns):
        return False
    return costs.coordinate_descent(structure) < costs.easy_single_rows(structure)


def _is_easy(structure: Structure) -> bool:
    """Whether X is far from square, and a few rows show nearly uncorrelated columns."""
    stats, n, d = structure.stats, structure.stats.n_rows, structure.stats.n_columns
    if structure.has_short_rows or max(n, d) < 4 * min(n, d) or n < _PROBED_ROWS:
        return False
    rows = only(structure.designs).dense_rows(np.arange(_PROBED_ROWS) * n // _PROBED_ROWS)[:, :-1]
    rows /= np.sqrt(np.maximum(stats.mean_square[:-1], 1e-280))
    products = (rows @ rows.T) ** 2
    own = products.trace()
    return bool(own * (_PROBED_ROWS - 1) > _UNCORRELATED * d * (products.sum() - own))


def _cheapest_hessian(structure: Structure) -> tuple[float, type[StoredHessian] | None]:
    n_free = np.count_nonzero(structure.unpenalised[:-1])
    has_many_free = n_free and (n_free + 1) * structure.loss.n_coupled > LARGEST_MATRIX
    eliminates = has_many_free or SchurHessian.is_direct(structure)
    kinds = (kind for kind in STORED if kind is not SchurHessian or eliminates)
    offers = [(kind.cost(structure), kind) for kind in kinds if kind.supports(structure)]
    return min(offers, key=lambda offer: offer[0]) if offers else (np.inf, None)


def _patience(structure: Structure, settings: Settings) -> int:
    is_named = structure.is_local and not settings.may_choose
    return costs.PATIENCE_IF_NAMED if is_named else costs.PATIENCE


def _algorithms(
    structure: Structure, settings: Settings, cost: float, hessian: type[StoredHessian] | None
) -> Iterator[Stage]:
    """From the cheapest to set up to the surest. ``cost`` is the Hessian's."""
    is_open, epoch = settings.allows_any_method and structure.is_local, costs.epoch(structure)
    cost += is_open * costs.BUILDS * costs.refactoring(structure, structure.side)
    is_swept = is_open and _suits_coordinates(structure)
    if starts_dual := is_open and _suits_sdca(structure):
        yield Stage(SDCA)
    if has_steps := SingleRowSteps.supports(structure):
        yield Stage(SingleRowSteps, delay=starts_dual * costs.PATIENCE * epoch)
    if has_lbfgs := is_open and LBFGS.supports(structure):
        solve, saved = costs.lbfgs(structure, preconditioner.cost(structure))
        yield Stage(LBFGS, delay=(lbfgs_delay := solve - saved * epoch))
    for kind in IMPLICIT:
        is_spare = kind is CoordinateHessian and structure.penalty.is_smooth and not is_swept
        if is_open and kind.supports(structure) and not is_spare:
            # Where the curvature jumps, the quadratic model is seldom worth solving well.
            has_jumps = not structure.loss.is_twice_differentiable
            n_epochs = costs.PATIENCE if has_jumps and (has_steps or has_lbfgs) else 0
            waits = has_steps and not (kind is CoordinateHessian and is_swept)
            delay = (n_epochs + waits * kind.patience) * epoch
            yield Stage(Newton, kind, delay=delay, slowness=waits * kind.least_slowness)
    if has_lbfgs:  # for a fit that is still slow, it builds a thorough preconditioner
        delay = max(lbfgs_delay, 0) + costs.PATIENCE_WITH_PRODUCTS * epoch
        yield Stage(LBFGS, delay=delay, slowness=_STILL_SLOW)
    if hessian in MiniBatchSteps.hessians and MiniBatchSteps.supports(structure):
        has_rival = is_open and structure.penalty.is_smooth and not structure.loss.is_quadratic
        delay = (costs.BUILDS if has_rival else 1) * cost - costs.SAVED_BY_BATCHES * epoch
        # One row at a time, SAG overshoots from a freshly filled table.
        is_sag = settings.adaptive_rule == kernels.Rule.SAG
        yield Stage(MiniBatchSteps, hessian, delay=0.0 if is_sag else delay)
    if hessian is not None:
        delay = cost + _epochs_before_newton(structure, settings, hessian) * epoch
        yield Stage(Newton, hessian, delay=delay if has_steps else 0.0)
    elif is_open and not has_lbfgs and ExactHessian.supports(structure):  # the last resort
        delay = costs.BUILDS * ExactHessian.cost(structure) + costs.PATIENCE * epoch
        yield Stage(Newton, ExactHessian, delay=has_steps * delay)


def _suits_sdca(structure: Structure) -> bool:
    n = structure.stats.n_rows
    is_wide = structure.stats.n_columns >= n and structure.size >= _COEFFICIENTS_FOR_SDCA * n
    if not (is_wide and structure.has_short_rows and SDCA.supports(structure)):
        return False
    # With a softmax it soon settles the rows, if not always the fit.
    return structure.loss.n_coupled > 1 or SDCA.reach(structure) <= _LONGEST_REACH


def _epochs_before_newton(
    structure: Structure, settings: Settings, hessian: type[StoredHessian]
) -> float:
    """Beyond the cost of its matrix; negative where it saves some."""
    stats, is_free = structure.stats, settings.may_choose or not structure.is_local
    if is_free and hessian is SchurHessian and structure.loss.n_coupled == 1:
        beyond = np.sort(stats.counts[structure.movable[:-1]])[:-LARGEST_MATRIX].sum()
        if beyond <= _FACTORS * stats.n_rows > _FACTORS * np.count_nonzero(structure.unpenalised):
            return -np.inf
    if is_free and not structure.penalty.is_separable:
        return -costs.SAVED_UNDER_GROUPS
    if stats.is_column_major:
        # A softmax's sample soon grows to all the rows, and then costs more than a copy of X.
        for_classes = costs.gram(stats, structure.loss.n_coupled) - costs.gram(stats)
        if costs.BUILDS * for_classes <= costs.SAVED_IN_PLACE * costs.epoch(structure):
            return -costs.SAVED_IN_PLACE
    return _patience(structure, settings) if structure.is_local else -costs.SAVED_ON_DASK
