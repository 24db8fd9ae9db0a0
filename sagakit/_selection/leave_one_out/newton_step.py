"""Leave-one-out predictors by one Newton step from the fit on all rows (Rad and Maleki 2020).

The step moves the coefficients that are off the penalty's breakpoints. It is exact for the squared
loss, unless a coefficient would reach or leave one.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from ..._algorithms.quadratic_model import LARGEST_EXACT
from ..._blocks import only
from ..._matrix import DesignMatrix
from ..._problem import Objective
from ..._problem.block import RowState

_NUMBERS_AT_ONCE, _FEWEST_ROWS = 2**17, 256
_SINGULAR = 1e-11  # of a line's curvature
SATURATED = 0.999  # a row of such leverage has a coefficient to itself, and the step is of no use


def chunks(n_rows: int, width: int) -> Iterator[np.ndarray]:
    count = max(_FEWEST_ROWS, _NUMBERS_AT_ONCE // max(width, 1))
    return (
        np.arange(at, min(at + count, n_rows), dtype=np.int64) for at in range(0, n_rows, count)
    )


def refuse_size(n_lines: int) -> None:
    if n_lines > LARGEST_EXACT:
        raise ValueError(
            f"cv='loo' needs the inverse of a matrix with a line for each of {n_lines:,} "
            f"coefficients in use, and takes at most {LARGEST_EXACT:,}. Pass a number of folds."
        )


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """``root @ root.T`` is a generalised inverse."""
    diagonal = matrix.diagonal()
    if not (diagonal > 0).any():
        return np.zeros((len(matrix), 1))
    scales = np.divide(1, np.sqrt(np.abs(diagonal)), out=0 * diagonal, where=diagonal > 0)
    upper, order, rank, _ = dpstrf(matrix * scales * scales[:, None], tol=_SINGULAR)
    root, kept = np.zeros((len(matrix), rank)), order[:rank] - 1
    root[kept] = scales[kept, None] * solve_triangular(
        upper[:rank, :rank], np.eye(rank), check_finite=False
    )
    return root


class NewtonStep:
    """At one fit. ``design`` has its columns in use, or else as many as span them."""

    def __init__(self, objective: Objective, coef: np.ndarray, span: DesignMatrix | None) -> None:
        self._objective, self._coef, self._block = objective, coef, only(objective.problem.blocks)
        self.state: RowState = self._block.evaluate(coef)
        penalty, design, k = objective.penalty, self._block.design, coef.shape[1]
        self._is_active = objective.movable[:, None] & ~penalty.is_at_breakpoint(coef)
        self._lines = np.append(np.flatnonzero(self._is_active[:-1].any(axis=1)), -1)
        is_active, l2 = self._is_active[self._lines], penalty.curvatures(coef)[self._lines]
        if span is not None:
            l2 = np.append(np.full(span.n_columns, objective.least_l2_weight), 0)
            design, is_active = span, np.repeat(np.append(l2[:-1] > 0, is_active[-1, 0]), k)
        elif len(self._lines) <= design.n_columns:
            design = design.take_columns(self._lines[:-1])
        refuse_size(is_active.size)
        self._design, self._shares = design, design.row_shares()
        self._hessians = self._block.loss.hessian(self.state.predictors, self._block.y)
        matrix = self._block.loss.sandwich(design, None, self._shares, self._hessians)
        matrix.flat[:: len(matrix) + 1] += np.repeat(l2, k)
        self._root = inverse_root(matrix * np.outer(is_active, is_active))

    def _steps(self) -> Iterator[tuple[np.ndarray, ...]]:
        """For some rows: their numbers, products with the root, pulls, shifts and leverages."""
        design, k = self._design, self._coef.shape[1]
        root = np.ascontiguousarray(self._root.reshape(design.n_columns + 1, -1))
        for rows in chunks(design.n_rows, root.shape[1]):
            scores = design.matvec(root, rows).reshape(len(rows), k, -1)
            shares, hessians = self._shares[rows, None], self._hessians[rows]
            pulls = shares * self.state.derivatives[rows]
            if k == 1:
                norms = np.einsum("ikm,ikm->ik", scores, scores)
                leverages = shares * hessians * norms
                pulls /= 1 - np.minimum(leverages, SATURATED)
                yield rows, scores, pulls, norms * pulls, leverages[:, 0]
                continue
            norms = scores @ scores.transpose(0, 2, 1)
            own = (shares * hessians)[:, :, None] * (np.eye(k) - hessians[:, None]) @ norms
            pulls = np.linalg.solve(np.eye(k) - SATURATED * own, pulls[:, :, None])
            leverages = np.sqrt(np.abs(np.einsum("ikc,ick->i", own, own)) / (k - 1))
            yield rows, scores, pulls[:, :, 0], (norms @ pulls)[:, :, 0], leverages

    def predictors(self) -> np.ndarray:
        """NaN for a saturated row."""
        result = self.state.predictors.copy()
        for rows, _, _, shifts, leverages in self._steps():
            result[rows] += np.where(leverages[:, None] < SATURATED, shifts, np.nan)
        return result

    def doubts(self) -> np.ndarray:
        """For each row, about the share of all the loss that its step may have got wrong.

        That is the loss that it adds, times the part of it for which the model does not hold.
        """
        objective, doubts = self._objective, np.zeros(self._design.n_rows)
        rises, k = np.zeros(len(doubts)), self._coef.shape[1]
        for rows, scores, pulls, shifts, leverages in self._steps():
            if not objective.loss.is_quadratic:
                doubts[rows] = leverages * np.minimum(np.abs(shifts).max(axis=1), 1)
            moved = shifts * np.where(leverages < SATURATED, 1, 1 - SATURATED)[:, None]
            slopes = self.state.derivatives[rows] + (k == 1) * self._hessians[rows] * moved / 2
            rises[rows] = self._shares[rows] * np.abs(np.einsum("ik,ik->i", slopes, moved))
            doubts[rows[leverages >= SATURATED]] = 1
            if objective.penalty.is_separable and not objective.penalty.is_smooth:
                moves = np.einsum("ik,ikm->im", pulls, scores) @ self._root.T
                doubts[rows] = np.maximum(doubts[rows], self._past_a_breakpoint(moves))
        return doubts * rises / max(self.state.loss + rises.sum(), 1e-300)

    def _past_a_breakpoint(self, moves: np.ndarray) -> np.ndarray:
        """The share of each move that lies past the first. One that would enter is not seen."""
        objective, lines, k = self._objective, self._lines, self._coef.shape[1]
        coef, sides = self._coef[lines], np.array([[-np.inf], [np.inf]])
        box = (sides if objective.box is None else objective.box[:, lines])[:, :, None]
        has_kink = (objective.l1_weights[lines] > 0)[:, None]
        below = np.where(has_kink & (coef > 0), 0, box[0]) - coef
        above = np.where(has_kink & (coef < 0), 0, box[1]) - coef
        moves = moves.reshape(len(moves), -1, k)
        with np.errstate(divide="ignore", invalid="ignore"):
            multiples = np.nan_to_num(moves / np.where(moves > 0, above, below)).max(axis=(1, 2))
        return 1 - 1 / np.maximum(multiples, 1)


def span_of_rows(objective: Objective) -> DesignMatrix | None:
    """For a wide problem under l2: fewer columns with the same inner products of the rows."""
    design, least = only(objective.designs), objective.least_l2_weight
    if not (objective.penalty.is_smooth and least and design.n_columns > design.n_rows):
        return None
    refuse_size(design.n_rows * objective.loss.n_coupled)
    upper, order, rank, _ = dpstrf(design.row_gram(least * objective.inverse_l2_weights[:-1]))
    factor = np.empty((design.n_rows, rank))
    factor[order - 1] = np.triu(upper[:rank]).T
    return design.with_values(factor)
