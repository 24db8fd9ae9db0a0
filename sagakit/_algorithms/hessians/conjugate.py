"""Newton steps under an l2 penalty by conjugate gradients (Lin, Weng and Keerthi 2008)."""

import numpy as np

from ..._blocks import only
from ..._kernels import kernels
from ..._matrix import DesignMatrix
from ..._problem import Iterate, Objective
from ..._problem.structure import Structure
from .. import costs
from ..line_search import Line
from ..linear.conjugate_gradients import ConjugateGradients, Operator
from ..linear.woodbury import Woodbury
from ..options import Options
from ..scaling import damped_diagonal
from ..single_precision import single_passes
from .implicit import ImplicitHessian, RowHessians, remove_shift

_DWINDLED = 0.5  # the steps go on while one gains this share of their mean decrease
# A row is stiff if it adds so many times the diagonal. Their matrix may cost so many passes.
_STIFF_ROW, _MOST_STIFF_ROWS, _PASSES_FOR_STIFF_ROWS = 10.0, 1024, 4.0
# A step of fewer passes may have mistaken what the proof needs, so the next aims so much lower.
_FEW_PASSES, _LOWER = 10, 0.1
_DAMPING = 1e-12
_MOST_FOR_SINGLE = 1e7  # the Hessian's trace, in units of the l2 term


class ConjugateGradientHessian(ImplicitHessian):
    title, name = "conjugate gradients", "newton_cg"
    least_slowness = 0.25
    _share_of_goal = 1.0

    def __init__(self, objective: Objective, point: Iterate, options: Options) -> None:
        super().__init__(objective, point, options)
        self._single = single_passes(objective)
        if self._single is not None:  # a softmax on a table
            self.polishes = costs.softmax_pass(objective) < costs.CHEAP_PASS

    @staticmethod
    def supports(structure: Structure) -> bool:
        return structure.is_local and structure.penalty.is_smooth

    def _solve(
        self, objective: Objective, point: Iterate, most_passes: float
    ) -> tuple[np.ndarray, float]:
        slope = point.gradient + objective.l2_weights[:, None] * point.coef
        goal = self._share_of_goal * self._options.criterion.goal_at(objective, point) / 2
        if self.polishes and objective.l2_bound(slope).sum() <= 2 * goal:
            goal = 0.0  # only the last digits are left
        solver = ConjugateGradients(*self._operators(objective, point), slope)
        enough = self._forcing * solver.error
        while solver.step() and solver.n_steps < most_passes:
            has_dwindled = solver.n_steps * solver.last_decrease < _DWINDLED * solver.decrease
            if solver.error < enough and has_dwindled:
                break
            if solver.error < 2 * goal and objective.l2_bound(solver.residual).sum() < goal:
                break
        return point.coef + solver.move, solver.n_steps

    def adapt(self, line: Line, slope: float, length: float) -> None:
        super().adapt(line, slope, length)
        self._share_of_goal *= _LOWER if self._n_passes < _FEW_PASSES else 1

    def _operators(self, objective: Objective, point: Iterate) -> tuple[Operator, Operator]:
        """The Hessian, and its preconditioner."""
        rows = RowHessians(objective, point, self.damping)
        precondition = _preconditioner(objective, only(objective.designs), rows)
        if self._single is not None and _is_well_posed(objective, rows.traces):
            product = _single_product(objective, self._single, rows.scales, rows.hessians)
            return product, precondition
        return rows.product(), precondition


def _is_well_posed(objective: Objective, traces: np.ndarray) -> bool:
    """Whether the l2 term outweighs what float32 would add to the Hessian."""
    trace = traces.sum() * (objective.inverse_l2_weights @ objective.stats.mean_square)
    return bool(trace <= _MOST_FOR_SINGLE)


def _single_product(
    objective: Objective, single: kernels.SinglePasses, scales: np.ndarray, shares: np.ndarray
) -> Operator:
    spreads = np.sqrt(np.abs(objective.stats.mean_square))[:, None]

    def product(direction: np.ndarray, out: np.ndarray) -> None:
        size = np.abs(spreads * direction).max() or 1.0  # predictors near 1 keep float32 in range
        single.curved(scales, shares, direction / size, out)
        out *= size
        out += objective.l2_weights[:, None] * direction

    return product


def _preconditioner(objective: Objective, design: DesignMatrix, own: RowHessians) -> Operator:
    """The inverse of a diagonal (Hsia, Chiang and Lin 2018) plus the stiffest rows' Hessians.

    In text, those are long documents that the model cannot settle. Each would cost a step.
    """
    traces, scales, hessians = own.traces, own.scales, own.hessians
    inverse, system = damped_diagonal(objective, design, traces / objective.loss.n_coupled), None
    shiftable = np.flatnonzero(objective.unpenalised & (objective.loss.n_coupled > 1))
    if len(rows := _stiff_rows(objective, design, inverse, traces)):
        stiff, roots = design.take_rows(rows), np.sqrt(scales[rows, None])
        if objective.loss.n_coupled > 1:
            roots = roots * _leading_roots(hessians[rows])
        system = Woodbury(stiff.row_gram(inverse[:-1]) + inverse[-1], roots, 1.0, _DAMPING)

    def precondition(slope: np.ndarray, out: np.ndarray) -> None:
        np.multiply(slope, inverse[:, None], out=out)
        if system is not None and not system.has_failed:
            np.subtract(slope, stiff.rmatvec(system.solve(stiff.matvec(out))), out=out)
            out *= inverse[:, None]
        remove_shift(out, shiftable)

    return precondition


def _stiff_rows(
    objective: Objective, design: DesignMatrix, inverse: np.ndarray, traces: np.ndarray
) -> np.ndarray:
    # On tall data the columns hold one another, and a few rows in full would only skew that.
    if design.n_rows > 2 * objective.size:
        return np.empty(0, np.intp)
    budget = _PASSES_FOR_STIFF_ROWS * costs.one_pass(objective.stats, objective.loss.n_outputs)
    most = min(_MOST_STIFF_ROWS, costs.rows_within(objective.stats, budget))
    stiffness = traces * design.squared_norms(inverse)
    rows = np.flatnonzero(stiffness > _STIFF_ROW)
    if len(rows) <= most:
        return rows
    return np.sort(rows[np.argpartition(-stiffness[rows], most)[:most]])


def _leading_roots(shares: np.ndarray) -> np.ndarray:
    """The first column of each softmax Hessian's Cholesky factor, led by the likeliest class."""
    top = np.arange(len(shares)), shares.argmax(axis=1)
    roots = -shares
    roots[top] = 0
    roots[top] = rest = np.maximum(-roots.sum(axis=1), 1e-300)
    return roots * np.sqrt(shares[top] / rest)[:, None]
