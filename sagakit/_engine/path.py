"""A solver with an exact matrix, on a growing working set. One product checks many points."""

from functools import partial

import numpy as np

from .._algorithms import Solution, Status, costs
from .._algorithms.active_set import ActiveSet
from .._algorithms.block_path import BlockPath
from .._algorithms.newton_path import NewtonPath
from .._algorithms.path_solver import PathSolver
from .._blocks import only
from .._matrix import with_intercept
from .._problem import Iterate, Objective
from .._problem.rounding import of_a_sum
from .._problem.structure import Structure
from .monitor import Monitor
from .plan import Method, Stage
from .working_set import ENTRIES_COPIED_FREELY, Candidates, WorkingSet, among, in_whole_groups

_FEWEST_NEW = 30  # columns in a larger set, which also adds as many as are in use, or as are cheap
_NEARLY_IN = 0.6  # of its l1 weight: a column with a lower dual correlation is not added
# A minimum seldom uses all the columns that are violated at first. Few are worth trying anyway.
_LIKELY_SHARE, _FEW_VIOLATED = 1 / 3, 48
# The other columns' correlations weaken with the penalty. A segment may go on until the strength is
# this share of the one at which the first of them would enter, were it to stay as it is.
_HORIZON = 0.85
_FAR_IN, _TALL = 10.0, 10  # times its l1 weight, and rows a coefficient: such a column will enter
_SPARE = 2  # new columns for each that is violated, at most, at the last point
_SHORT_SEGMENT = 3  # points: rather than check so few, the set grows
_MOST_CHECKED_AT_ONCE = 16  # points: more share the reading of X no better
_MOST_NUMBERS = 2**22  # in a segment's coefficients, and in its dual points
_MOST_WORK = 2**25  # entries of X and of the matrix, over the points of a segment


class ExactPath(Method):
    title = "the exact Hessian, by active sets or Newton's method"
    needs_full_rank, is_iterative = True, False

    @staticmethod
    def supports(structure: Structure) -> bool:
        movable = structure.movable[:-1]
        is_plain = structure.is_local and structure.loss.is_twice_differentiable
        is_plain &= structure.loss.is_compiled or not structure.loss.is_row_separable
        if not (is_plain and np.count_nonzero(movable)):
            return False
        # The proof under groups needs an l1 weight on every column.
        return structure.penalty.is_separable or bool(structure.l1_weights[:-1][movable].all())

    @staticmethod
    def _solver_for(structure: Structure) -> type[PathSolver]:
        return ActiveSet if structure.loss.is_quadratic else NewtonPath

    def solve(
        self, objective: Objective, start: Iterate, monitor: Monitor, stage: Stage
    ) -> Iterate | Solution:
        monitor.begin(objective, start)
        self.begin(objective, start, stage, 1)
        found = self.follow(np.ones(1), monitor)
        if monitor.epoch:
            monitor.method, monitor.step_size = self._solver.name, 1.0
        if found is not None:
            monitor.end(Status.CONVERGED)
            return found
        if not monitor.epoch:
            return start
        coef = self._coef if self._lacks_columns else self._set.extend_coef(self._solver.coef)
        reached = objective.problem.evaluate(coef)
        decrease = objective.decrease(start, reached)
        return reached if decrease.amount > decrease.error else start  # an empty model stays empty

    def begin(self, objective: Objective, start: Iterate, stage: Stage, n_points: int) -> None:
        """For multiples of the objective's penalty, from a point that suits the first."""
        self._whole, self._is_worth, self._n_left = objective, stage.is_worth, n_points
        self._solver = self._solver_for(objective)(self._settings)
        self._columns: np.ndarray | None = np.empty(0, dtype=np.int64)
        self._start: Iterate | None = start  # until the solver has moved on
        self._coef, self._share = start.coef, 1.0
        self._lacks_columns, self._is_complete = True, False
        if stage.part is WorkingSet:
            self._correlations = objective.penalty.dual_correlations(start.gradient[:-1])
        else:
            self._use(None, 0)

    def follow(self, strengths: np.ndarray, monitor: Monitor | None = None) -> Solution | None:
        """The first minimum, and as many more as come with it; None leaves it to the next stage."""
        watch = None if monitor is None else partial(self._watch, monitor)
        solver, epochs = self._solver, 0.0
        strengths = strengths[: self._most_points()]
        if not self._lacks_columns:
            n_in_reach = len(self._in_reach(strengths))
            self._lacks_columns = n_in_reach < min(_SHORT_SEGMENT, len(strengths))
        while monitor is None or monitor.may_spend(self._share):
            if self._lacks_columns and not self._grow(float(strengths[0]), not epochs):
                return None
            is_final = self._columns is None or self._is_complete or solver.keeps_its_matrix
            segment = solver.follow(ahead := self._in_reach(strengths), not is_final, watch)
            if not (count := len(segment.value)):
                return None
            segment.columns = self._columns
            segment.n_epochs = segment.n_epochs * self._share + epochs
            if self._columns is not None:
                count = self._count_optimal(segment, ahead[:count]) * is_final
            if count:
                self._n_left -= count
                return segment if count == len(segment.value) else segment.take(slice(count))
            epochs = segment.n_epochs[0]
        return None

    def _watch(self, monitor: Monitor, value: float, coef: np.ndarray) -> bool:
        monitor.spend(self._share)
        monitor.n_gradients += self._whole.stats.n_rows
        monitor.record(value, lambda: self._set.extend_coef(coef.copy()))
        return monitor.may_spend(self._share)

    def _most_points(self) -> int:
        """Of a segment. A fold's thread hears of Ctrl-C only between segments."""
        size, k = self._coef.size, self._coef.shape[1]
        side = size if self._columns is None else k * (len(self._columns) + 1)
        passes = 0 if self._solver.keeps_its_matrix else 2 * k * self._whole.stats.n_stored
        return max(1, min(_MOST_NUMBERS // size, _MOST_WORK // (side**2 + passes)))

    def _in_reach(self, strengths: np.ndarray) -> np.ndarray:
        """The first strengths, as far as the other columns are likely to stay out."""
        if self._columns is None:
            return strengths
        n_predictors = self._whole.stats.n_rows * self._coef.shape[1]
        strengths = strengths[: max(1, min(_MOST_CHECKED_AT_ONCE, _MOST_NUMBERS // n_predictors))]
        if len(strengths) == 1 or not self._is_complete:
            return strengths[:1]
        with np.errstate(divide="ignore"):  # a bound can hold a column that has no l1 weight
            entry = np.nanmax(self._correlations / self._limits, initial=0.0)
        return strengths[: max(1, np.count_nonzero(strengths >= _HORIZON * entry))]

    def _count_optimal(self, segment: Solution, strengths: np.ndarray) -> int:
        """How many of the segment's first points leave no other column violated."""
        whole, count, duals = self._whole, len(strengths), self._solver.duals(segment)
        design, k = only(whole.designs), self._coef.shape[1]
        gradients = design.mean_rmatvec(duals)[:-1]
        slope = design.mean_squares(duals).max() ** 0.5
        noise = of_a_sum(design.n_rows) * slope * np.sqrt(np.abs(whole.stats.mean_square[:-1]))
        first = whole.penalty.first_violated(gradients, noise, self._limits, strengths)
        last = min(first, count - 1)
        gradient = gradients[:, last * k : (last + 1) * k]
        self._correlations = whole.penalty.dual_correlations(gradient) + 2 * noise
        self._is_complete, self._lacks_columns = first == count, first < count
        self._coef = self._set.extend_coef(segment.parameters[last])
        return first

    def _grow(self, strength: float, is_new_point: bool) -> bool:
        """Add the columns of the highest scores; False if the next stage would be quicker."""
        assert self._columns is not None
        whole, current, stats = self._whole, self._columns, self._whole.stats
        limits = strength * whole.l1_weights[:-1]
        found = Candidates.of(whole, self._coef, self._correlations, limits, _NEARLY_IN)
        used = found.used
        if is_new_point and not self._solver.keeps_its_matrix:
            current = current[among(current, used, stats.n_columns)]
        is_new = ~among(found.columns, current, stats.n_columns)
        new, scores = found.columns[is_new], found.scores[is_new]
        n_needed = int(np.count_nonzero(scores > 0))
        most = max(len(used), _FEWEST_NEW, costs.cheap_columns(stats))
        if self._n_left == 1:  # no later point will need the columns that are only near
            most = min(most, _SPARE * n_needed + _FEWEST_NEW)
        most += int(np.count_nonzero(scores == np.inf))
        self._is_complete = n_needed <= most
        if not len(self._columns) and (count := min(n_needed, stats.n_rows)) > _FEW_VIOLATED:
            fullest = np.argpartition(-stats.counts, count - 1)[:count]
            if not self._is_worth(fullest, self._n_left, _LIKELY_SHARE):
                return False
            if self._is_weak(limits) and self._use(None, 0):
                return True
        if len(new) > most:
            new = new[np.argpartition(-scores, most)[:most]]
        if len(current) == len(self._columns) > 0 and not len(new):
            self._lacks_columns = False  # only a long stride along the path asked for more
            return True
        if not len(current) + len(new):
            new = np.array([self._correlations.argmax()])
        new = in_whole_groups(whole, new)
        new = new if whole.penalty.is_separable else new[~among(new, current, stats.n_columns)]
        if self._may_hold(columns := np.concatenate([current, new])):
            return self._use(columns, len(current))
        if self._may_hold(columns := np.union1d(used, new)):
            return self._use(columns, 0)
        return whole.side <= self._solver.largest_side and self._use(None, 0)

    def _is_weak(self, limits: np.ndarray) -> bool:
        """Whether the minimum is likely to use most of the columns."""
        side = self._whole.side
        is_tall = _TALL * side < self._whole.stats.n_rows and side <= self._solver.largest_side
        n_far_in = int(np.count_nonzero(self._correlations > _FAR_IN * limits))
        return is_tall and 2 * n_far_in > len(limits)

    def _may_hold(self, columns: np.ndarray) -> bool:
        stats, side = self._whole.stats, (len(columns) + 1) * self._whole.loss.n_coupled
        most_entries = max(ENTRIES_COPIED_FREELY, stats.n_stored // 4)
        return (
            side <= self._solver.largest_side and int(stats.counts[columns].sum()) <= most_entries
        )

    def _use(self, columns: np.ndarray | None, n_kept: int) -> bool:
        if not self._is_worth(columns, self._n_left):
            return False
        whole, coef = self._whole, self._coef
        if columns is not None:
            coef = coef[with_intercept(columns, -1)]
            self._limits = np.where(whole.movable, whole.l1_weights, np.inf)[:-1]
            self._limits[columns] = np.inf  # so only the other columns are checked
        self._set = WorkingSet(whole, columns)
        self._columns, self._share, self._lacks_columns = columns, self._set.data_share, False
        start, self._start = self._start and self._set.restrict(self._start), None
        self._solver.move_to(self._set.objective, start or coef, n_kept, columns is None)
        return True


class SweptPath(ExactPath):
    """The same working sets and checks, around sweeps in place of a matrix."""

    title = "block coordinate descent along the path"

    @staticmethod
    def supports(structure: Structure) -> bool:
        return ExactPath.supports(structure) and BlockPath.supports(structure)

    @staticmethod
    def _solver_for(structure: Structure) -> type[PathSolver]:
        return BlockPath
