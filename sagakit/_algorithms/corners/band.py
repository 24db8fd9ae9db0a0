"""Finding the few rows that may lie at their corners, so that the others count as linear.

Portnoy and Koenker (1997) predict the residuals' signs from a subsample. Here Newton's method finds
them on all the rows, with the corners rounded off ever more narrowly (Madsen and Nielsen 1993). The
rounded loss's derivatives are a dual point, so the problem on its curved rows has a minimum.

A row's width goes with its leverage. Each column then has rows in the band, however rare it is.
"""

from typing import NamedTuple

import numpy as np

from ..._blocks import Blocks, Totals
from ..._kernels import kernels
from ..._matrix.statistics import SMALLEST_SQUARE
from ..._problem import Objective
from ..._problem.corners import Corners, typical_size
from .weighted_squares import WeightedSquares

_NARROWING = 3.0
# The mean square of a step's shifts, in widths: below the first the width may shrink, and below
# the second the band holds the answer.
_NEAR, _SETTLED = 0.5, 0.1
_SOUND = 0.3  # a shorter step shows a poor model
# The lengths that a search tries first; its reach below them, and the ratio at which it ends.
_LENGTHS, _FAR, _BRACKET, _MOST_SEARCHES = np.array([0.15, 0.3, 0.6, 1.0]), 1e3, 2.0, 8
# Rows in a matrix: for each coefficient, and at least; and as a share of those, from outside.
_ROWS_IN_A_MATRIX, _FEWEST_DRAWN, _OUTER_SHARE = 20, 500, 0.5
_FIRST_DAMPING, _LESS_DAMPING, _MORE_DAMPING = 0.05, 0.7, 3.0


class _Rounded(NamedTuple):
    gradient: np.ndarray
    n_inside: int
    sample: np.ndarray
    scales: np.ndarray
    mass: float  # the rows' shares times their widths


class Band:
    """``count`` rows lie within their widths of their corners, at ``coef``."""

    def __init__(
        self, objective: Objective, rows: Blocks[Corners], coef: np.ndarray, width: float
    ) -> None:
        """The width is at most a typical residual."""
        self._objective, self._rows, self.coef = objective, rows, coef
        self._squares = WeightedSquares(objective, rows)
        # A level that is held at zero counts too: only its rows tell the others from the intercept.
        squares = objective.stats.mean_square
        norms = rows.map(_norms, (squares > SMALLEST_SQUARE) / np.maximum(squares, SMALLEST_SQUARE))
        self._sharpness = norms.map(_sharpness, norms.mean(_mean)[0])
        self._residuals = rows.map(Corners.residuals, coef)
        self.typical = self._residuals.mean(_typical, self._sharpness)[0] or 1.0
        self.width, self.count = min(width, self.typical), objective.stats.n_rows
        self.is_near = self.is_settled = False
        self._n_steps = 0
        self._earlier: tuple[np.ndarray, Blocks[np.ndarray]] | None = None
        most = _ROWS_IN_A_MATRIX * objective.size / self.count
        self._outer = self._sharpness.map(_sample_of_all, most * _OUTER_SHARE)
        self._most, self._damping = most, _FIRST_DAMPING

    def narrow(self) -> None:
        """While the same rows stay in the band, the minimum is linear in the width."""
        self.width /= _NARROWING
        earlier, self._earlier = self._earlier, (self.coef, self._residuals)
        if earlier is not None:
            target = self.coef + (self.coef - earlier[0]) / _NARROWING
            if np.array_equal(self._objective.feasible(target), target):
                self._search(target, self._residuals.map(_onward, earlier[1]), None)

    def step(self) -> None:
        rows = self._rows
        given = self._residuals, self._sharpness, self.width
        self._n_steps += 1
        rounded = rows.map(_round, *given, self._most, self._n_steps, self._outer, self._damping)
        request = rounded.defer(_totals)
        steps = self._squares.subproblem(rounded.map(_scales), rounded.map(_sample))
        gradient, counts, mass = request()
        self.count, (move, target) = sum(counts), steps.from_point(self.coef, gradient)
        slope = float(np.vdot(gradient, move))
        length, descent = self._search(target, rows.map(_shift, move), slope)
        spread = 2 * length * descent / max(mass, 1e-300)
        is_sound = length > _SOUND or not descent > _SETTLED * mass
        self._damping = min(1.0, self._damping * (_LESS_DAMPING if is_sound else _MORE_DAMPING))
        self.is_near, self.is_settled = is_sound and spread < _NEAR, is_sound and spread < _SETTLED

    def _search(
        self, target: np.ndarray, shift: Blocks[np.ndarray], slope: float | None
    ) -> tuple[float, float]:
        """Move along the line, given the loss's first slope if it is known.

        Give the length, and the objective's first rate of decrease less the l2 term's share.
        """
        objective, start, move = self._objective, self.coef, target - self.coef
        of_l2 = objective.l2_weights[:, None] * move
        curvature, of_penalty = float(np.vdot(of_l2, move)), float(np.vdot(of_l2, start))
        of_penalty += objective.penalty.nonsmooth_change(start, target)
        low, high = (0.0, -np.inf if slope is None else slope + of_penalty), (1.0, np.inf)
        descent, lengths = -low[1], _LENGTHS
        for _ in range(_MOST_SEARCHES if descent > 0 else 0):
            given = self._residuals, self._sharpness, self.width, shift, lengths
            slopes = self._rows.mean(_slopes, *given)[0] + of_penalty + curvature * lengths
            pairs, n_falling = list(zip(lengths, slopes, strict=True)), np.count_nonzero(slopes < 0)
            low, high = [low, *pairs][n_falling], [*pairs, high][n_falling]
            if high[0] <= _BRACKET * low[0] or slope is None:
                break
            lengths = np.geomspace(low[0] or high[0] / _FAR, high[0], 6)[1:-1]
        length = low[0]
        if length and high[1] < np.inf:
            length += (high[0] - low[0]) * low[1] / (low[1] - high[1])
        if length:
            self.coef = target if length == 1 else start + length * move
            self._residuals = self._residuals.map(_moved, shift, length)
        return length, descent - length * curvature

    def within(self, multiple: float) -> Blocks[np.ndarray]:
        """A mask of the rows within so many of their widths."""
        return self._residuals.map(_is_within, self._sharpness, multiple * self.width)

    def duals(self) -> Blocks[np.ndarray]:
        """The true loss's derivatives."""
        return self._rows.map(_slopes_of_rows, self._residuals)


def _norms(rows: Corners, column_scales: np.ndarray) -> np.ndarray:
    return rows.design.row_norms(column_scales)


def _mean(values: np.ndarray) -> tuple[float]:
    return (float(values.mean()),)


def _sharpness(norms: np.ndarray, mean: float) -> np.ndarray:
    return 2 / (1 + norms / (mean or 1.0))


def _typical(residuals: np.ndarray, sharpness: np.ndarray) -> tuple[float]:
    return (typical_size(residuals * sharpness),)


def _drawn(importance: np.ndarray, count: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """About so many positions, and the chances that they had."""
    chances = np.minimum(1.0, importance * (count / importance.sum()))
    drawn = np.flatnonzero(kernels.Generator(seed).fractions(len(chances)) < chances)
    return drawn, chances[drawn]


def _sample_of_all(sharpness: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    return _drawn(1 / sharpness, max(share * len(sharpness), _FEWEST_DRAWN), 0)


def _round(
    rows: Corners,
    residuals: np.ndarray,
    sharpness: np.ndarray,
    width: float,
    share: float,
    seed: int,
    outer: tuple[np.ndarray, np.ndarray],
    damping: float,
) -> _Rounded:
    """The matrix takes about this share of the rows from the band.

    Some others add part of their secants' curvature, for any direction that the band lacks.
    """
    derivatives, band = kernels.smoothed_rows(residuals, rows.levels, rows.shares, sharpness, width)
    shares, widths = rows.shares[band], width / sharpness[band]
    count, scales, mass = len(band), shares / (2 * widths), float(shares @ widths)
    if count > 2 * (most := max(share * len(residuals), _FEWEST_DRAWN)):
        drawn, chances = _drawn(widths, most, seed)
        band, scales = band[drawn], scales[drawn] / chances
    others, chances = outer
    distances = np.maximum(np.abs(residuals[others]), width / sharpness[others])
    secants = damping * rows.shares[others] / (2 * distances * chances)
    sample = np.concatenate([band, others]), np.concatenate([scales, secants])
    return _Rounded(rows.design.rmatvec(derivatives), count, *sample, mass)


def _totals(rounded: _Rounded) -> Totals:
    return rounded.gradient, [rounded.n_inside], rounded.mass


def _scales(rounded: _Rounded) -> np.ndarray:
    return rounded.scales


def _sample(rounded: _Rounded) -> np.ndarray:
    return rounded.sample


def _shift(rows: Corners, move: np.ndarray) -> np.ndarray:
    return rows.design.matvec(move)[:, 0]


def _slopes(
    rows: Corners,
    residuals: np.ndarray,
    sharpness: np.ndarray,
    width: float,
    shift: np.ndarray,
    lengths: np.ndarray,
) -> Totals:
    given = residuals, rows.levels, rows.shares, sharpness, width
    return (kernels.smoothed_slopes(*given, shift, lengths),)


def _onward(residuals: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    return (residuals - earlier) / _NARROWING


def _moved(residuals: np.ndarray, shift: np.ndarray, length: float) -> np.ndarray:
    return residuals + (shift if length == 1 else length * shift)


def _is_within(residuals: np.ndarray, sharpness: np.ndarray, width: float) -> np.ndarray:
    return np.abs(residuals * sharpness) < width


def _slopes_of_rows(rows: Corners, residuals: np.ndarray) -> np.ndarray:
    return (residuals > 0) - rows.levels
