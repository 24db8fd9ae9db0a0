"""What either way of making the scores orthogonal gives back, and what both must know."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._blocks import Blocks
from .._problem.block import Block, RowState
from ._fit import Fit, Point
from ._information import Information, Inverse, row_hessians
from ._terms import Mark

_MOST_TRACED, _PROBES = 2048, 32  # lines; beyond them a trace is estimated from random signs


@dataclass
class Estimates:
    """One for each line that was asked for.

    A row's influence on an estimate is its score, by ``derivatives``, times a column of
    ``directions``. ``covariance`` is that of a total weight of 1 and a dispersion of 1.
    """

    values: np.ndarray
    marks: dict[int, Mark]
    covariance: np.ndarray
    dispersion: float
    df_resid: float
    information: Information
    directions: np.ndarray
    derivatives: Blocks[np.ndarray]
    largest_shift: float = np.inf  # of a predictor by the step, in units in which the loss bends


class Residuals(NamedTuple):
    """Weighted means over the rows."""

    pearson: float  # the squared derivative over the expected curvature
    square: float
    curvature: float  # expected
    weighted_square: float  # times the row's share of the weight

    @classmethod
    def of(cls, point: Point, derivatives: Blocks[np.ndarray] | None = None) -> "Residuals":
        return cls(*point.problem.blocks.mean(_residuals, point.iterate.rows, derivatives))


def _residuals(block: Block, state: RowState, derivatives: np.ndarray | None) -> tuple[float, ...]:
    hessians = row_hessians(block, state, is_observed=False)
    traces = 1 - (hessians**2).sum(axis=1) if block.loss.n_coupled > 1 else hessians[:, 0]
    squares = ((state.derivatives if derivatives is None else derivatives) ** 2).sum(axis=1)
    by_row = squares / np.maximum(traces, 1e-300), squares, traces, squares * block.row_shares()
    return tuple(map(block.design.average, by_row))


def derivatives_of(state: RowState) -> np.ndarray:
    return state.derivatives


def free_lines(fit: Fit, is_held: np.ndarray) -> np.ndarray:
    """A mask without the columns that are held or cannot move, or a softmax's first class."""
    is_free = fit.objective.movable & np.append(~is_held, fit.model._reports_intercept)
    k = fit.problem.shape[1]
    return is_free[:, None] & (np.arange(k) >= (k > 1))


def against_first_class(coef: np.ndarray) -> np.ndarray:
    return coef - coef[:, :1] if coef.shape[1] > 1 else coef


class Jacobian:
    """How the penalised fit follows its gradient: by the lines in use, against their curvature."""

    def __init__(self, fit: Fit, point: Point, information: Information) -> None:
        # The penalty is that of the user's columns, whatever basis the point is in.
        coef, penalty = point.iterate.coef, fit.penalty
        self.is_active = (fit.objective.movable[:, None] & ~penalty.is_at_breakpoint(coef)).ravel()
        self._l2 = np.repeat(curvatures := penalty.curvatures(coef), coef.shape[1])
        self.inverse: Inverse = information.inverse(self.is_active, curvatures)

    def degrees_of_freedom(self) -> float:
        """The trace of the hat matrix (Zou, Hastie and Tibshirani 2007; Hutchinson 1989)."""
        lines = np.flatnonzero(self.is_active & (self._l2 > 0))
        if len(lines) <= _MOST_TRACED:
            signs = np.eye(len(lines))
        else:
            signs = np.random.default_rng(0).choice([-1, 1], (len(lines), _PROBES)) / _PROBES**0.5
        trace = 0.0
        for start in range(0, signs.shape[1], _PROBES):
            some = signs[:, start : start + _PROBES]
            probes = np.zeros((len(self._l2), some.shape[1]))
            probes[lines] = np.sqrt(self._l2[lines, None]) * some
            trace += float(np.vdot(probes, self.inverse.solve(probes)))
        return self.inverse.rank - trace


def require_degrees_of_freedom(df_resid: float, n_rows: int) -> None:
    if df_resid < 1:
        raise ValueError(
            f"There are no residual degrees of freedom: the model uses {n_rows - df_resid:.4g} of "
            f"them, and X has {n_rows} rows. Add rows, drop columns, or use a stronger l1 penalty."
        )
