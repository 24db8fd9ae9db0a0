"""L-BFGS for each of several labels at once, so that one pass over X serves them all.

Arrays have a column for each label. A label's first guess at its Hessian is the columns' covariance
times its mean curvature, plus the l2 term; so one eigendecomposition preconditions every label.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._blocks import only
from ..._matrix.schur import LARGEST_MATRIX
from ..._problem import Iterate, Objective
from ..._problem.structure import Structure

_PAIRS, _MOST_IN_PAIRS = 16, 2**24  # and their numbers
_RENEWALS = 6, 14  # the steps after which the guess is made anew
_OVERSHOT = 0.9  # of the slope at a step's start: with more at its end, the step is not taken
_LONGEST = 1.0  # a step's root mean square change of the predictors


class Covariance:
    """Of the columns, in units of their l2 weights. Of too many it has only the diagonal."""

    def __init__(self, structure: Structure) -> None:
        stats, self._structure, self._vectors = structure.stats, structure, None
        mean = stats.mean[:-1, None] * stats.fit_intercept
        self._roots = np.sqrt(structure.inverse_l2_weights[:-1, None])
        self._variances = values = (stats.mean_square[:-1, None] - mean**2) * self._roots**2
        if stats.n_columns <= min(LARGEST_MATRIX, 2 * stats.n_rows):
            matrix = only(structure.designs).gram()[:-1, :-1] - mean * mean.T
            values, vectors = np.linalg.eigh(matrix * self._roots * self._roots.T)
            self._vectors = vectors.astype(np.float32)
        self._values = np.maximum(values.reshape(-1, 1), 0)

    def guess_at(self, point: Iterate) -> "Guess":
        """Each label's curvature lies on rows of its own, which give its centres and scales."""
        design, errors = only(self._structure.designs), np.abs(only(point.rows).derivatives.T)
        by_row = np.ascontiguousarray(errors * (1 - errors))
        if not point.coef[:-1].any():  # every row has the same
            curvatures, mean = by_row[:, 0], self._structure.stats.mean[:-1, None]
            inverses = 1 / (1 + self._values * curvatures)
            return Guess(
                curvatures, mean * design.fit_intercept + 0 * curvatures, self._roots, inverses
            )
        curvatures = np.maximum([design.average(own) for own in by_row], 1e-300)
        sums, squares = np.stack([design.moments(own) for own in by_row], axis=2)
        centres = sums * (design.fit_intercept / curvatures)
        own = np.maximum(squares - sums * centres, 0) * self._roots**2
        scales = self._roots * np.sqrt((1 + np.abs(self._variances) * curvatures) / (1 + own))
        return Guess(curvatures, centres, scales, 1 / (1 + self._values * curvatures))

    def solve(self, guess: "Guess", slopes: np.ndarray) -> np.ndarray:
        moves, own = (
            np.empty(slopes.shape),
            (slopes[:-1] - guess.centres * slopes[-1]) * guess.scales,
        )
        if self._vectors is None:
            own *= guess.inverses
        else:
            sizes = np.abs(own).max(axis=0) + 1e-300
            inner = guess.inverses * (self._vectors.T @ (own / sizes).astype(np.float32))
            own = self._vectors @ inner.astype(np.float32) * sizes
        np.multiply(own, guess.scales, out=moves[:-1])
        moves[-1] = self._structure.stats.fit_intercept * slopes[-1] / guess.curvatures
        moves[-1] -= _dots(guess.centres, moves[:-1])
        return moves


class Guess(NamedTuple):
    """At each label's inverse Hessian."""

    curvatures: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    inverses: np.ndarray  # of the eigenvalues


class _Pair(NamedTuple):
    move: np.ndarray
    change: np.ndarray  # of the slopes
    scaled: np.ndarray  # that, under the guess
    inverse: np.ndarray  # of the product of the first two


class LabelSteps:
    name = "quasi_newton"

    def __init__(self, objective: Objective, point: Iterate, covariance: Covariance) -> None:
        self._objective, self._covariance = objective, covariance
        count = min(_PAIRS, max(_MOST_IN_PAIRS // (3 * point.coef.size), 3))
        self._pairs: deque[_Pair] = deque(maxlen=count)
        self._coef, self._slopes = point.coef, self._slopes_at(point)
        self._lengths, self._n_steps = np.ones(1), 0
        self._renew(point)

    def _renew(self, point: Iterate) -> None:
        self._guess = self._covariance.guess_at(point)
        self._scaled = self._covariance.solve(self._guess, self._slopes)
        for pair in self._pairs:
            pair.scaled[:] = self._covariance.solve(self._guess, pair.change)

    def keep(self, objective: Objective, labels: np.ndarray) -> None:
        """Go on with some labels alone, whose objective that is."""

        def narrowed(*arrays: np.ndarray) -> list[np.ndarray]:
            return [own if own.shape[-1] == 1 else own.take(labels, axis=-1) for own in arrays]

        state = narrowed(self._coef, self._slopes, self._scaled, self._lengths)
        self._coef, self._slopes, self._scaled, self._lengths = state
        self._objective, self._guess = objective, Guess(*narrowed(*self._guess))
        self._pairs = deque((_Pair(*narrowed(*pair)) for pair in self._pairs), self._pairs.maxlen)

    def _slopes_at(self, point: Iterate) -> np.ndarray:
        objective = self._objective
        slopes = point.gradient + objective.l2_weights[:, None] * point.coef
        return slopes * objective.movable[:, None]

    def _direction(self) -> np.ndarray:
        """By the two loops of Nocedal (1980)."""
        left, direction, amounts = self._slopes.copy(), self._scaled.copy(), []
        for pair in reversed(self._pairs):
            amounts.append(pair.inverse * _dots(pair.move, left))
            left -= amounts[-1] * pair.change
            direction -= amounts[-1] * pair.scaled
        if self._pairs:
            last = self._pairs[-1]
            sizes = last.inverse * _dots(last.change, last.scaled)
            direction /= np.where(sizes > 0, sizes, 1)
        for pair in self._pairs:
            direction += (amounts.pop() - pair.inverse * _dots(pair.change, direction)) * pair.move
        return -direction

    def iterate(self) -> Iterate:
        move = self._direction()
        reach = np.sqrt(np.abs(_dots(move, self._slopes)) / self._guess.curvatures)
        move *= self._lengths * _LONGEST / np.maximum(reach, _LONGEST)
        point = self._objective.problem.evaluate(self._coef + move)
        slopes = self._slopes_at(point)
        scaled = self._covariance.solve(self._guess, slopes)
        first, last = _dots(move, self._slopes), _dots(move, slopes)
        is_taken, bend = last <= -_OVERSHOT * first, last - first
        inverse = np.divide(1, bend, out=np.zeros(len(bend)), where=bend > 1e-300)
        self._pairs.append(_Pair(move, slopes - self._slopes, scaled - self._scaled, inverse))
        self._coef = np.where(is_taken, point.coef, self._coef)
        self._slopes = np.where(is_taken, slopes, self._slopes)
        self._scaled = np.where(is_taken, scaled, self._scaled)
        self._lengths, self._n_steps = np.where(is_taken, 1, self._lengths / 2), self._n_steps + 1
        if self._n_steps in _RENEWALS:
            self._renew(point)
        return point


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("jl,jl->l", first, second)
