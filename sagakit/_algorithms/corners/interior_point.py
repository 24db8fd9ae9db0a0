"""Mehrotra's predictor-corrector method (1992), as Portnoy and Koenker (1997) use it for quantiles.

Only the loss gets a barrier. Each step minimises its quadratic model with the penalty as it is, as
in proximal path-following (Tran-Dinh, Kyrillidis and Cevher 2014). So any penalty is served, and
the zeros are exact.
"""

from typing import NamedTuple

import numpy as np

from ..._blocks import Blocks, Totals
from ..._kernels import kernels
from ..._problem import Objective
from ..._problem.corners import Corners
from .weighted_squares import WeightedSquares

_TO_THE_BOUNDARY = 0.9995  # of the longest step
_FEASIBLE = 1e-7  # of the first dual residual: the proof can remove what is left


class _Direction(NamedTuple):
    lines: np.ndarray
    totals: Totals


class InteriorPoint:
    """The loss of ``rows``, plus a linear term for any other rows, plus the penalty.

    ``coef`` is the last step's target, which unlike the iterate has the penalty's zeros. ``gap``
    is the loss's share of the duality gap there, and ``value`` the iterate's objective.
    """

    def __init__(
        self,
        objective: Objective,
        rows: Blocks[Corners],
        linear: np.ndarray,
        start: np.ndarray,
        barrier: float,
    ) -> None:
        """The first ``barrier`` parameter should be about the error of a residual at the start."""
        self._objective, self._rows, self._linear = objective, rows, linear
        self._squares = WeightedSquares(objective, rows)
        self._iterate = self.coef = start
        self._state = rows.map(_centred, start, barrier)
        (self._share,) = rows.mean(_total_share)
        self.gap, self.value, self._infeasibility = np.inf, np.inf, 1.0
        # Unless it is a linear program, the primal and the dual variables share their equations.
        is_curved = objective.l2_weights[objective.movable].any()
        self._has_one_length = bool(is_curved or not objective.penalty.is_separable)

    @property
    def duals(self) -> Blocks[np.ndarray]:
        return self._rows.map(_duals, self._state)

    def has_reached(self, gap: float) -> bool:
        return self.gap <= gap and self._infeasibility <= _FEASIBLE

    def step(self) -> bool:
        """False if rounding has ended the progress."""
        rows, state, start = self._rows, self._state, self._iterate
        terms = rows.map(_predictor_terms, state)
        request = rows.defer(_predictor_gradient, terms)
        steps = self._squares.subproblem(terms.map(_curvatures))
        gradient = request()[0] + self._linear
        predicted = rows.map(_direction, state, steps.from_point(start, gradient)[0], None, 0.0)
        *lengths, sums = self._lengths(predicted, 1.0)
        before, reached = sums[0], max(_complementarity(sums, *lengths), 0.0)
        barrier = (reached / before) ** 2 * reached / (2 * self._share)

        (change,) = rows.mean(_corrector_gradient, state, terms, predicted, barrier)
        move, target = steps.from_point(start, gradient + change)
        corrected = rows.map(_direction, state, move, predicted, barrier)
        primal, dual, sums = self._lengths(corrected, _TO_THE_BOUNDARY)
        if not (0 < _complementarity(sums, primal, dual) < np.inf and primal > 0):
            return False
        self._state = state.map(_advanced, corrected, primal, dual)
        self._iterate, self.coef = start + primal * move, target
        (self.gap,) = rows.mean(_gap_at_target, self._state, corrected, primal)
        self._infeasibility *= 1 - dual
        self.value = sums[4] + primal * sums[5] + float(np.vdot(self._linear, self._iterate))
        self.value += self._objective.penalty(self._iterate)
        return True

    def _lengths(self, found: Blocks[_Direction], share: float) -> tuple[float, float, np.ndarray]:
        of_dual, of_primal, sums = found.mean(_totals)
        primal, dual = (share / max(share, *taken) for taken in (of_primal, of_dual))
        if self._has_one_length:
            primal = dual = min(primal, dual)
        return primal, dual, sums


def _complementarity(sums: np.ndarray, primal: float, dual: float) -> float:
    return float(sums[0] + primal * sums[1] + dual * (sums[2] + primal * sums[3]))


def _centred(rows: Corners, coef: np.ndarray, barrier: float) -> np.ndarray:
    """The state with these residuals that lies on the central path."""
    residuals = rows.residuals(coef)
    half, own = np.abs(residuals) / 2, barrier * rows.shares.mean() / rows.shares
    smaller = own * (1 + own / (np.hypot(own, half) + half))
    u, v = smaller + np.maximum(residuals, 0), smaller + np.maximum(-residuals, 0)
    return np.array([u / (u + v), v / (u + v), u, v])


def _total_share(rows: Corners) -> tuple[float]:
    return (float(rows.shares.sum()),)


def _duals(rows: Corners, state: np.ndarray) -> np.ndarray:
    p, q = state[:2]
    return np.where(p < q, p - rows.levels, 1 - rows.levels - q)


def _gap_at_target(rows: Corners, state: np.ndarray, step: _Direction, length: float) -> Totals:
    return (kernels.interior_gap(state, step.lines, rows.shares, 1 - length),)


def _predictor_terms(rows: Corners, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return kernels.predictor_rows(state, rows.levels, rows.shares)


def _curvatures(terms: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return terms[0]


def _predictor_gradient(rows: Corners, terms: tuple[np.ndarray, np.ndarray]) -> Totals:
    return (rows.design.rmatvec(terms[1]),)


def _corrector_gradient(
    rows: Corners,
    state: np.ndarray,
    terms: tuple[np.ndarray, np.ndarray],
    predicted: _Direction,
    barrier: float,
) -> Totals:
    changes = kernels.corrector_rows(state, terms[0], rows.shares, predicted.lines, barrier)
    return (rows.design.rmatvec(changes),)


def _direction(
    rows: Corners, state: np.ndarray, move: np.ndarray, predicted: _Direction | None, barrier: float
) -> _Direction:
    shift, first = rows.design.matvec(move), predicted and predicted.lines
    lines, of_dual, of_primal, sums = kernels.interior_direction(
        state, rows.levels, rows.shares, shift, first, barrier
    )
    return _Direction(lines, ([of_dual], [of_primal], sums))


def _totals(direction: _Direction) -> Totals:
    return direction.totals


def _advanced(state: np.ndarray, direction: _Direction, primal: float, dual: float) -> np.ndarray:
    return state + np.array([[dual], [dual], [primal], [primal]]) * direction.lines
