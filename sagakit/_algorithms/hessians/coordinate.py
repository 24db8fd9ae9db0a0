"""Proximal Newton steps by coordinate descent on sparse columns (Yuan, Ho and Lin 2012).

A sweep over the levels of a factor solves for them exactly, so crossed factors take few. Where the
sweeps are slow, conjugate gradients find the values on the support. Both crawl where a few rare
columns are nearly dependent, so those get an exact solve. If the loss couples its rows, the sweeps
use the diagonal that bounds its Hessian, and conjugate gradients the Hessian itself.
"""

import numpy as np

from ..._blocks import only
from ..._kernels import kernels
from ..._problem import Iterate, Objective
from ..._problem.structure import Structure
from ..linear.conjugate_gradients import ConjugateGradients
from .implicit import ImplicitHessian, RowHessians

_STORAGES = ("csr", "factors")  # dense rows are quicker one by one
MOST_COPIED = 2**27  # entries, of 12 bytes each: a larger X may be a file beyond the memory
# Of its l1 weight: with a lower dual correlation a column stays out of the step, and of the copy.
NEARLY_IN, _WORTH_COPYING = 0.85, 0.7
_NEARLY_ALL = 0.5  # of the entries: then the rest are copied too, lest they need another copy
_FIRST_SWEEPS, _SWEEPS = 30, 4  # before a run of conjugate gradients, and between two
_MARGIN = 0.3  # of the error that may be left, for those runs: they see only the support
_BEYOND = 1.0  # they stop when their way past the breakpoints weighs this share of their decrease
_LENGTHS = 0.5 ** np.arange(8)
# The exact solve has at most so many columns, none with over this share of the copy's entries.
# Their matrix may cost so many passes.
_MOST_EXACT, _RARE, _PASSES_FOR_EXACT = 512, 1e-3, 2.0
_LEAST_SHARE = 0.01  # of a pass, for some sweeps: or the limit on passes would not bound the time
_DAMPING = 1e-9
_LEAST_DIAGONAL = 1e-6  # of the uncentred one, since the copy is rounded
_LEAST_CURVATURE = 1e-12  # of the rows' mean


class CoordinateHessian(ImplicitHessian):
    title, name = "coordinate descent", "newton_cd"
    least_slowness = 0.1  # the proof under l1 needs twice the digits
    _copy: "_Copy | None" = None

    @staticmethod
    def supports(structure: Structure) -> bool:
        stats, penalty = structure.stats, structure.penalty
        is_wanted = stats.storage in _STORAGES or not structure.loss.is_compiled
        may_copy = is_wanted and max(stats.n_stored, stats.n_rows) <= MOST_COPIED
        is_plain = structure.is_local and structure.loss.n_outputs == 1
        return may_copy and is_plain and penalty.is_separable

    def _solve(
        self, objective: Objective, point: Iterate, most_passes: float
    ) -> tuple[np.ndarray, float]:
        correlations = objective.penalty.dual_correlations(point.gradient[:-1])
        correlations[point.coef[:-1, 0] != 0] = np.inf
        limits = np.where(objective.movable, objective.l1_weights, np.nan)[:-1]
        is_near = correlations >= NEARLY_IN * limits
        if self._copy is None or not self._copy.serves(objective, is_near):
            self._copy = None  # one at a time
            is_copied, counts = correlations >= _WORTH_COPYING * limits, objective.stats.counts
            if counts @ is_copied > _NEARLY_ALL * objective.stats.n_stored:
                is_copied = objective.movable[:-1]
            self._copy = _Copy(objective, np.flatnonzero(is_copied))
        self._copy.weigh(objective, point, self.damping)
        model = _Model(self._copy, objective, point, is_near)
        share = self._share_left_by_sweeps(objective, point)
        first, error = model.descend(share, 0.0, min(_FIRST_SWEEPS, most_passes))
        enough = share * first
        while error > enough and model.n_passes < most_passes:
            model.solve_exactly(model.solve_on_support(_MARGIN * enough, most_passes))
            error = model.descend(0.0, enough, _SWEEPS)[1]
        return model.target(), model.n_passes


class _Copy:
    """The ``chosen`` columns, times the roots of the rows' shares of the curvature.

    The fullest come first. They then take what rare ones would otherwise have to give back.
    """

    def __init__(self, objective: Objective, columns: np.ndarray) -> None:
        design, self._problem = only(objective.designs), objective.problem
        counts = design.counts_as_read
        self.chosen = chosen = columns[np.argsort(-counts[columns], kind="stable")]
        self.counts, self._sizes = counts[chosen], np.sqrt(objective.stats.mean_square[chosen])
        self.columns = kernels.Columns(design.matrix, chosen, self.counts, self._sizes)
        self.total = 0.0  # of the curvature

    def serves(self, objective: Objective, is_near: np.ndarray) -> bool:
        if objective.problem is not self._problem:
            return False
        return np.count_nonzero(is_near[self.chosen]) == np.count_nonzero(is_near)

    def weigh(self, objective: Objective, point: Iterate, damping: float) -> None:
        """Find the columns' squares, and their parts ``along`` the intercept's ``unit`` vector."""
        if self.total and objective.loss.is_quadratic:
            return
        rows = RowHessians(objective, point, damping)
        curvatures, self._hessians = rows.scales, rows.hessians
        np.maximum(curvatures, _LEAST_CURVATURE * curvatures.mean() + 1e-200, out=curvatures)
        self.total = float(curvatures.sum())
        curvatures /= self.total
        self.unit = np.sqrt(curvatures, out=curvatures)
        along, squares = self.columns.weigh(self.unit)
        self.along = along * objective.stats.fit_intercept
        squares = np.maximum(squares, _LEAST_CURVATURE * self._sizes**2)
        self.diagonal = np.maximum(squares - self.along**2, _LEAST_DIAGONAL * squares)

    def curved(self, shift: np.ndarray) -> np.ndarray:
        """The rows' Hessian times a shift of the weighted predictors."""
        if self._problem.loss.is_row_separable:
            return shift
        block = only(self._problem.blocks)
        product = block.loss.hessian_times(self._hessians, (shift / self.unit)[:, None])[:, 0]
        return block.design.row_shares() * product / (self.total * self.unit)


class _Model:
    """The quadratic model, over the total curvature.

    The intercept is kept at its best, or the common columns would crawl. So the columns count
    without their parts along the intercept's.
    """

    def __init__(
        self, copy: _Copy, objective: Objective, point: Iterate, is_near: np.ndarray
    ) -> None:
        self._copy, self._columns, self._point, chosen = copy, copy.columns, point, copy.chosen
        self._near, self._n_stored = np.flatnonzero(is_near[chosen]), objective.stats.n_stored or 1
        self._counts, self._along = copy.counts, copy.along
        self._slopes = (point.gradient[chosen, 0] - copy.along * point.gradient[-1]) / copy.total
        self._l1 = objective.l1_weights[chosen] / copy.total
        self._l2 = objective.l2_weights[chosen] / copy.total
        self._diagonal = copy.diagonal + self._l2
        unbounded = np.repeat([[-np.inf], [np.inf]], len(chosen), axis=1)
        self._box = unbounded if objective.box is None else objective.box.take(chosen, axis=1)
        self._terms = np.column_stack(
            [self._slopes, self._along, self._diagonal, self._l1, self._l2, *self._box]
        )
        self._coef = point.coef[chosen, 0]
        self._shift = np.zeros(len(copy.unit))  # of the weighted predictors, since the point
        self._part = 0.0  # of that, along the intercept's column
        self._is_bound, self.n_passes = not objective.loss.is_row_separable, 1.0

    def descend(self, share: float, enough: float, most: float) -> tuple[float, float]:
        """Give the first and the last sweep's error."""
        if self._is_bound and self._shift.any():  # make the bound touch the model here
            shift = self._shift - self._part * self._copy.unit
            excess = self._columns.products(self._near, shift - self._copy.curved(shift))
            self._terms[self._near, 0] = self._slopes[self._near] - excess
        state = self._coef, self._shift, self._part
        first, error, n_read, self._part = self._columns.descend(
            self._near, self._terms, *state, share, enough, int(most)
        )
        self.n_passes += max(n_read / self._n_stored, _LEAST_SHARE)
        return first, first if self._is_bound else error

    def _shift_by(self, some: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        shift = self._columns.combine(some, amounts)
        shift -= (self._along[some] @ amounts) * self._copy.unit
        return shift

    def _gradient(self, some: np.ndarray) -> np.ndarray:
        curved = self._copy.curved(self._shift - self._part * self._copy.unit)
        return self._slopes[some] + self._columns.products(some, curved)

    def solve_on_support(self, enough: float, most_passes: float) -> np.ndarray:
        """Head for the best point with today's signs. Give how far each wanted to go, scaled."""
        coef, (lower, upper) = self._coef, self._box
        free = np.flatnonzero(((coef != 0) | (self._l1 == 0)) & (lower < coef) & (coef < upper))
        start, l1, l2, diagonal = coef[free], self._l1[free], self._l2[free], self._diagonal[free]
        lower = np.where((l1 > 0) & (start > 0), 0, lower[free])
        upper = np.where((l1 > 0) & (start < 0), 0, upper[free])
        slopes = self._gradient(free) + l2 * start + np.copysign(l1, start)

        def product(move: np.ndarray, out: np.ndarray) -> None:
            curved = self._copy.curved(self._shift_by(free, move))
            np.add(self._columns.products(free, curved), l2 * move, out=out)

        solver = ConjugateGradients(product, lambda r, out: np.divide(r, diagonal, out=out), slopes)
        share = self._counts[free].sum() / self._n_stored
        self.n_passes += share
        while solver.error > enough and self.n_passes < most_passes and solver.step():
            self.n_passes += share
            straight = start + solver.move
            if (
                diagonal @ (straight - np.clip(straight, lower, upper)) ** 2
                > _BEYOND * solver.decrease
            ):
                break

        whole, best, best_shift = self._shift_by(free, solver.move), 0.0, np.zeros(1)
        for length in _LENGTHS:
            straight = start + length * solver.move
            end = np.clip(straight, lower, upper)
            held, move = np.flatnonzero(end != straight), end - start
            shift = length * whole + self._shift_by(free[held], (end - straight)[held])
            decrease = -(slopes + 0.5 * l2 * move) @ move - 0.5 * shift @ self._copy.curved(shift)
            if decrease > best:
                best, best_shift, coef[free] = decrease, shift, end
            if decrease < best > 0 or not len(held):
                break
        self._shift += best_shift
        travel = np.zeros(len(coef))
        travel[free] = diagonal * solver.move**2
        return travel

    def solve_exactly(self, travel: np.ndarray) -> None:
        """On the rare columns that travel furthest."""
        n_entries = self._counts.sum()
        rare = np.flatnonzero((travel > 0) & (self._counts <= _RARE * n_entries))
        rare = rare[np.argsort(-travel[rare])[:_MOST_EXACT]]
        number = np.arange(1, len(rare) + 1)
        work = number * (np.cumsum(self._counts[rare]) + number**2 / 20) / 2
        rare = np.sort(rare[work <= _PASSES_FOR_EXACT * n_entries])
        if len(rare) < 2:
            return
        matrix = self._columns.gram(rare) - np.outer(self._along[rare], self._along[rare])
        terms = self._diagonal[rare], self._l1[rare], self._l2[rare], self._box.take(rare, axis=1)
        end = self._coef[rare]
        kernels.QuadraticSubproblem(matrix, *terms, _DAMPING).step(end, self._gradient(rare), 1.0)
        self._shift += self._shift_by(rare, end - self._coef[rare])
        self._coef[rare] = end

    def target(self) -> np.ndarray:
        copy, target = self._copy, self._point.coef.copy()
        along = self._along @ (self._coef - target[copy.chosen, 0])
        target[copy.chosen, 0] = self._coef
        target[-1] -= self._point.gradient[-1] / copy.total + along
        return target
