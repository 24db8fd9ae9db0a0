"""The interior point method, on the rows near their corners and a working set of columns."""

from collections.abc import Iterator

import numpy as np

from ..._algorithms import costs
from ..._algorithms.corners.band import Band
from ..._algorithms.corners.interior_point import InteriorPoint
from ..._algorithms.corners.weighted_squares import partition_of
from ..._blocks import Blocks, Totals
from ..._problem import Iterate, Objective
from ..._problem.block import Block, RowState
from ..._problem.corners import Corners, residuals_at
from ..._problem.structure import Structure
from ..monitor import Monitor
from ..plan import Stage
from ..working_set import Candidates, WorkingSet, among, copy_is_allowed, in_whole_groups
from .base import CornerMethod
from .proof import CornerProof
from .refinement import refinements

_FEWEST_NEW, _NEARLY_IN = 40, 0.9  # columns in a larger set; and of an l1 weight, to be added
_GAINED = 0.95  # of the objective, on one set
_ROUGH = 1e-3  # a tolerance at which the other columns are first checked
_SHARE_OF_GOAL, _LOWER = 0.2, 1e-3  # aimed at, and after a failed proof
_ALL_DIGITS = 1e-11  # where iterations are cheap, since the last few each gain several
_MOST_ITERATIONS, _MOST_BAND_STEPS = 120, 60
_MARGIN, _WIDER = 2.0, 3.0  # of the band over the rounded part, and after it has proved too narrow
_MOST = 0.6  # of the rows: a band with more is not worth its copy
_TIED = 0.7  # of its rows: if two narrowings leave so many, they lie at their corners
_NARROWEST = 1e-6  # of a typical residual
_RESTART = 10.0  # times the last width, at the next point of a path


class InteriorPointMethod(CornerMethod):
    title, name = "an interior point method", "interior_point"
    needs_full_rank = True
    _width = np.inf

    @staticmethod
    def supports(structure: Structure) -> bool:
        has_few = not structure.penalty.is_smooth or partition_of(structure) is not None
        return structure.loss.has_corner and has_few

    def _points(
        self, proof: CornerProof, start: Iterate, monitor: Monitor, stage: Stage
    ) -> Iterator[Iterate]:
        whole, point, columns = proof.objective, start, None
        if stage.part is WorkingSet:
            guide = self._last or proof.null
            columns = _grown(whole, guide.with_columns(start.coef, guide.gradient), None, False)
        while monitor.status is None:
            chosen = WorkingSet(whole, columns if _is_worth_a_copy(whole, columns) else None)
            if partition_of(chosen.objective) is None:
                return
            own = CornerProof(chosen.objective, monitor) if chosen.columns is not None else proof
            before = whole(point)
            for found in self._on_columns(own, chosen.restrict(point), monitor, chosen):
                yield (point := chosen.extend(found))
                if chosen.columns is not None:
                    # With little gained, columns that left could come back for ever.
                    columns = _grown(whole, point, chosen.columns, whole(point) > _GAINED * before)
                    if columns is not chosen.columns:
                        break
            else:
                return

    def _on_columns(
        self, proof: CornerProof, start: Iterate, monitor: Monitor, chosen: WorkingSet
    ) -> Iterator[Iterate]:
        """Ever more precise minima."""
        objective, rows, share = proof.objective, proof.rows, chosen.data_share
        band = self._band(objective, rows, start.coef, monitor, share)
        coef, multiple, strays = band.coef, _MARGIN, None
        if band.count == objective.stats.n_rows:
            multiple = np.inf
        point, sides = start, band.duals()
        while monitor.status is None:
            masks = band.within(multiple)
            masks = masks if strays is None else masks.map(np.logical_or, strays)
            numbers = masks.map(_numbers)
            if (
                objective.stats.n_rows
                > (count := sum(numbers.gather(len)))
                > _MOST * objective.stats.n_rows
            ):
                multiple = np.inf
                continue
            near, is_whole = rows.map(_take, numbers), count == objective.stats.n_rows
            linear = 0 * coef if is_whole else rows.mean(_gradient_of_others, sides, numbers)[0]
            barrier = proof.spread if is_whole else band.width * multiple / 4
            solver = InteriorPoint(objective, near, linear, coef, barrier)
            epochs = share * count / objective.stats.n_rows
            tol = _SHARE_OF_GOAL * monitor.tol
            if (
                monitor.tol <= 1e-6
                and costs.interior_iteration(objective, count) < costs.CHEAP_PASS
            ):
                tol = min(tol, _ALL_DIGITS)
            # Until a point shows the decrease from the null model, half of the value stands in.
            scale, lowest, n_left = objective(point) / 2, -np.inf, _MOST_ITERATIONS
            for aim in [_ROUGH] * (chosen.columns is not None) + [tol, tol, _LOWER * tol]:
                goal = max(aim * scale, proof.goal(point, 0.0) * _SHARE_OF_GOAL)
                is_sound = True
                while is_sound and not solver.has_reached(goal) and monitor.spend(epochs):
                    monitor.n_gradients += count
                    is_sound, n_left = solver.step() and n_left > 0, n_left - 1
                    if lowest == -np.inf and not is_whole:  # no true objective falls so far
                        lowest = solver.value - 2 * objective(start)
                    is_sound &= solver.value >= lowest
                duals = sides.map(_with_band, numbers, solver.duals)
                point = proof.point(solver.coef, duals)
                outside = objective.problem.blocks.map(_strays, point.rows, masks)
                n_strays = sum(outside.gather(np.count_nonzero))
                if n_strays and proof.loss_gap(point) > 2 * max(goal, solver.gap):
                    break
                yield proof.corrected(point, on_all_columns=True)
                if not is_sound:
                    break
                scale = proof.goal(point, 1.0)
            if is_whole or (is_sound and not n_strays):
                for refined in refinements(proof, point):
                    if not monitor.spend(share):
                        return
                    yield refined
                return
            if is_sound and n_strays < count:
                strays = outside.map(np.logical_or, masks)
                multiple *= _WIDER**0.5
            else:
                multiple, strays, point = multiple * _WIDER, None, start

    def _band(
        self,
        objective: Objective,
        rows: Blocks[Corners],
        coef: np.ndarray,
        monitor: Monitor,
        share: float,
    ) -> Band:
        """It narrows for as long as that costs less than it may spare."""
        band, spent = Band(objective, rows, coef, _RESTART * self._width), 0.0
        a_step, fewest = costs.band_step(objective), costs.FEWEST_IN_A_BAND * objective.size

        counts: list[int] = []  # at each narrowing

        def is_worth_narrowing() -> bool:
            spared = costs.interior_solve(objective, min(2 * band.count, objective.stats.n_rows))
            spared -= costs.interior_solve(objective, max(2 * band.count // 3, fewest))
            is_tied = len(counts) > 2 and max(counts[-1], band.count) > _TIED * counts[-3]
            return (
                not is_tied
                and spared > max(2 * a_step, spent / 2)
                and band.width > _NARROWEST * band.typical
            )

        if not is_worth_narrowing():
            return band
        for _ in range(_MOST_BAND_STEPS):
            if not monitor.spend(share):
                break
            band.step()
            monitor.n_gradients, spent = (
                monitor.n_gradients + objective.stats.n_rows,
                spent + a_step,
            )
            if not is_worth_narrowing():
                if band.is_settled:
                    break
            elif band.is_near:
                counts.append(band.count)
                band.narrow()
        self._width = band.width
        return band


def _grown(
    whole: Objective, point: Iterate, current: np.ndarray | None, keeps_all: bool
) -> np.ndarray:
    """``current`` itself, if it lacks no column."""
    correlations = whole.penalty.dual_correlations(point.gradient[:-1])
    limits = (whole.l1_weights + whole.rounding(point).summation)[:-1]
    found = Candidates.of(whole, point.coef, correlations, limits, _NEARLY_IN)
    n_used, n_columns = len(found.used), whole.stats.n_columns
    if current is not None and among(found.needed, current, n_columns).all():
        return current
    is_kept = found.scores == np.inf
    if current is not None:
        is_kept |= among(found.columns, current, n_columns)
    others = found.columns[~is_kept][np.argsort(-found.scores[~is_kept])]
    kept = current if keeps_all and current is not None else found.columns[is_kept]
    columns = np.concatenate([kept, others[: max(n_used, _FEWEST_NEW)]])
    return in_whole_groups(whole, columns if len(columns) else correlations.argmax()[None])


def _is_worth_a_copy(whole: Objective, columns: np.ndarray | None) -> bool:
    if columns is None or partition_of(whole) is None:
        return columns is not None
    is_most = 2 * len(columns) > whole.stats.n_columns
    return not is_most and copy_is_allowed(whole.stats, columns)


def _numbers(mask: np.ndarray) -> np.ndarray:
    """No block is left without a row."""
    return np.flatnonzero(mask) if mask.any() else np.zeros(1, np.int64)


def _take(rows: Corners, numbers: np.ndarray) -> Corners:
    return rows if len(numbers) == len(rows.shares) else rows.take(numbers)


def _gradient_of_others(rows: Corners, duals: np.ndarray, numbers: np.ndarray) -> Totals:
    return (rows.gradient(_with_band(duals, numbers, 0.0)),)


def _with_band(duals: np.ndarray, numbers: np.ndarray, own: np.ndarray | float) -> np.ndarray:
    duals = duals.copy()
    duals[numbers] = own
    return duals


def _strays(block: Block, state: RowState, is_near: np.ndarray) -> np.ndarray:
    """The rows outside the band that have crossed their corners."""
    levels = block.loss.corners(block.y)[1]
    is_high = state.derivatives[:, 0] + levels > 0.5
    return ~is_near & (is_high != (residuals_at(block, state) > 0))
