"""Proximal Newton steps for a softmax under l1 or bounds, on the coefficients that are in play.

Few of a column's classes are non-zero, so they are far fewer than a working set's coefficients.
Coordinate sweeps find the support. Where those crawl, the slowest coordinates get an exact solve.
"""

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk

from ..._blocks import only
from ..._kernels import kernels
from ..._matrix import DesignMatrix, with_intercept
from ..._matrix.csr import checked_csr
from ..._matrix.csr_matrix import CsrMatrix
from ..._problem import Iterate, Objective
from ..._problem.structure import Structure
from .. import costs
from ..quadratic_model import LARGEST_EXACT
from .coordinate import MOST_COPIED, NEARLY_IN
from .implicit import ImplicitHessian, RowHessians

_FEWEST_SWEEPS, _MOST_SWEEPS = 4, 30  # between two exact solves
_MATRIX_BUDGET = 2.0  # times the cost of the step's sweeps so far
_FLAT_ROW = 1e-9  # of the mean curvature: such a row stays out of the matrix
_LEAST_CURVATURE = 1e-18  # of a column's mean square
_DAMPING = 1e-11
_ENTRIES_AT_ONCE = 2**21


class ClassCoordinateHessian(ImplicitHessian):
    title, name = "coordinate descent on each class's columns", "newton_cd"
    least_slowness, patience = 0.25, 150
    _copy: tuple[object, kernels.Columns] | None = None

    @staticmethod
    def supports(structure: Structure) -> bool:
        stats, penalty = structure.stats, structure.penalty
        may_copy = structure.is_local and stats.n_stored + stats.n_rows <= MOST_COPIED
        is_nonsmooth = penalty.is_separable and not penalty.is_smooth
        return may_copy and is_nonsmooth and structure.loss.n_coupled > 1

    def _solve(
        self, objective: Objective, point: Iterate, most_passes: float
    ) -> tuple[np.ndarray, float]:
        if self._copy is None or self._copy[0] is not objective.problem:
            self._copy = None  # one at a time
            self._copy = objective.problem, _weighted_columns(objective)
        model = _Model(self._copy[1], objective, point, self.damping)
        share = self._share_left_by_sweeps(objective, point)
        first, error = model.descend(share, 0.0, model.sweeps_like_a_matrix())
        while error > share * first and model.n_passes < most_passes:
            model.solve_exactly()
            error = model.descend(0.0, share * first, model.sweeps_like_a_matrix())[1]
        return model.target(), model.n_passes


def _weighted_columns(objective: Objective) -> kernels.Columns:
    """All of them, the intercept's too."""
    design, squares = only(objective.designs), objective.stats.mean_square
    counts, sizes = with_intercept(design.counts_as_read, design.n_rows), np.sqrt(np.abs(squares))
    sizes[~objective.movable] = 1
    columns = kernels.Columns(design.matrix, np.arange(len(counts)), counts, sizes)
    columns.weigh(np.sqrt(design.row_shares()))
    return columns


class _Model:
    """The quadratic model, on coordinates that are pairs of ``_columns`` and ``_classes``."""

    def __init__(
        self, copy: kernels.Columns, objective: Objective, point: Iterate, damping: float
    ) -> None:
        self._design, self._point, stats = only(objective.designs), point, objective.stats
        self._stats = stats
        self._rows = RowHessians(objective, point, damping)
        is_near = np.abs(point.gradient) >= NEARLY_IN * objective.l1_weights[:, None]
        columns, classes = np.nonzero((is_near | (point.coef != 0)) & objective.movable[:, None])
        counts = with_intercept(self._design.counts_as_read, stats.n_rows)[columns]
        order = np.lexsort((-counts, classes))  # a class's lines stay in the cache
        self._columns, self._classes, self._counts = columns[order], classes[order], counts[order]
        at = self._columns, self._classes
        self._descent = kernels.ClassColumns(copy, *at, self._rows.hessians.T.copy())
        l1, l2 = objective.l1_weights[at[0]], objective.l2_weights[at[0]]
        diagonal = np.maximum(self._descent.diagonal(), _LEAST_CURVATURE * stats.mean_square[at[0]])
        box = np.array([[-np.inf], [np.inf]]) if objective.box is None else objective.box[:, at[0]]
        terms = np.broadcast_arrays(point.gradient[at], 0.0, diagonal + l2, l1, l2, *box)
        self._terms, self._coef = np.column_stack(terms), point.coef[at]
        self._shift = np.zeros((point.coef.shape[1] + 1) * stats.n_rows)
        self._pass_cost, self.n_passes = costs.one_pass(stats, point.coef.shape[1]), 1.0
        self._sweep_cost = costs.class_sweep(float(counts.sum()), len(self._shift))

    def descend(self, share: float, enough: float, most: float) -> tuple[float, float]:
        """Give the first and the last sweep's error."""
        before, every = self._coef.copy(), np.arange(len(self._coef))
        first, error, n_read, _ = self._descent.descend(
            every, self._terms, self._coef, self._shift, 0.0, share, enough, int(most)
        )
        self._travel = self._terms[:, 2] * (self._coef - before) ** 2
        n_sweeps = 1 + n_read / max(self._counts.sum(), 1)
        self.n_passes += n_sweeps * self._sweep_cost / self._pass_cost
        return first, error

    def _matrix_costs(self, chosen: np.ndarray) -> np.ndarray:
        """For each number of the first ones."""
        return costs.class_matrix(self._stats, np.cumsum(self._counts[chosen]))

    def _support(self) -> np.ndarray:
        return np.flatnonzero((self._coef != 0) | (self._terms[:, 3] == 0))

    def sweeps_like_a_matrix(self) -> float:
        """So many pay for an exact solve on the whole support, if those are not too many."""
        cost = self._matrix_costs(self._support()).max(initial=0)
        return min(_FEWEST_SWEEPS + cost / (_MATRIX_BUDGET * self._sweep_cost), _MOST_SWEEPS)

    def solve_exactly(self) -> None:
        """On the coordinates that the last sweeps moved furthest."""
        chosen = self._support()
        chosen = chosen[np.argsort(-self._travel[chosen], kind="stable")[:LARGEST_EXACT]]
        budget = _MATRIX_BUDGET * self.n_passes * self._pass_cost
        if not len(chosen := np.sort(chosen[self._matrix_costs(chosen) <= budget])):
            return
        slopes, _, diagonal, l1, l2, *box = self._terms[chosen].T.copy()
        matrix = _hessian(self._design, self._rows, self._columns[chosen], self._classes[chosen])
        matrix.flat[:: len(matrix) + 1] = np.maximum(matrix.diagonal(), diagonal - l2)
        subproblem = kernels.QuadraticSubproblem(matrix, diagonal, l1, l2, np.array(box), _DAMPING)
        end = self._coef[chosen]
        subproblem.step(end, slopes + self._descent.products(chosen, self._shift), 1.0)
        self._descent.add(chosen, end - self._coef[chosen], self._shift)
        self._coef[chosen] = end
        self.n_passes += 1

    def target(self) -> np.ndarray:
        target = self._point.coef.copy()
        target[self._columns, self._classes] = self._coef
        return target


def _hessian(
    design: DesignMatrix, rows: RowHessians, columns: np.ndarray, classes: np.ndarray
) -> np.ndarray:
    """Of the loss, on coordinates that come class by class."""
    used, places = np.unique(columns, return_inverse=True)
    narrow = design.take_columns(used[used < design.n_columns])
    own, shared = (_by_pairs if design.has_sparse_gram else _by_tiles)(
        narrow, rows, places, classes
    )
    # A class's own block would cancel as a difference.
    return np.where(classes == classes[:, None], own, -shared)


def _by_pairs(
    design: DesignMatrix, rows: RowHessians, columns: np.ndarray, classes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The columns' products under ``p * (1 - p)``, and under ``p`` twice."""
    ones = np.full((design.n_rows, 1), float(design.fit_intercept))
    slab = sparse.hstack([sparse.csr_array(design.column_slab(0, design.n_columns)), ones], "csc")
    entries = sparse.coo_array(slab[:, columns])
    values = entries.data * np.sqrt(rows.scales[entries.row])
    shares, products = rows.hessians[entries.row, classes[entries.col]], []
    for factors in (np.sqrt(shares * (1 - shares)), shares):
        scaled = sparse.csr_array((values * factors, (entries.row, entries.col)), entries.shape)
        matrix = CsrMatrix(checked_csr(scaled, 1), None, False, design.n_threads)
        products.append(matrix.sandwich(None, None)[:-1, :-1])
    return products[0], products[1]


def _by_tiles(
    design: DesignMatrix, rows: RowHessians, columns: np.ndarray, classes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same, but the first only within each class."""
    curved = np.flatnonzero(rows.traces > _FLAT_ROW * rows.traces.mean())
    edges, count = np.flatnonzero(np.diff(classes, prepend=-1, append=-1)), len(columns)
    matrix, own = np.zeros((count, count), order="F"), np.zeros((count, count))
    for part in np.array_split(curved, 1 + len(curved) * count // _ENTRIES_AT_ONCE):
        values = design.dense_rows(part).take(columns, axis=1) * np.sqrt(rows.scales[part, None])
        shares = rows.hessians[part].take(classes, axis=1)
        roots = values * np.sqrt(shares * (1 - shares))
        for at in map(slice, edges[:-1], edges[1:]):
            own[at, at] += roots[:, at].T @ roots[:, at]
        values *= shares
        matrix = dsyrk(1.0, values.T, 1.0, matrix, overwrite_c=True)
    return own, np.add(matrix, matrix.T, order="C")
