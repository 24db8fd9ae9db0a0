"""Least squares by the columns' inner products: the normal equations.

A dear matrix is built in float32, and its answer refined on the rows (Carson and Higham 2018).
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs

from ..._problem.rounding import OF_A_VALUE, of_a_sum
from ..._problem.structure import Structure
from .. import costs
from ..quadratic_model import LARGEST_EXACT, quadratic_model
from ..solution import Solution
from .base import WELL_POSED, Chosen, LeastSquares, ridge_figures

_NUMBERS_AT_ONCE = 2**21  # of the targets, centred
_FEWEST_TARGETS_AT_ONCE = 8
_MOST_REFINEMENTS = 6
_WELL_POSED_IN_SINGLE = 1e-7  # float32 would not find a smaller eigenvalue
_ONCE, _UNSOLVED = np.ones(1), np.full(4, np.nan)


class ByColumns(LeastSquares):
    title = "least squares through X'X"

    @staticmethod
    def supports(structure: Structure) -> bool:
        return structure.side <= LARGEST_EXACT and structure.penalty.is_separable

    @staticmethod
    def cost(structure: Structure, n_factors: int) -> float:
        return costs.gram(structure.stats) + n_factors * costs.factoring(structure.side)

    def solve(self, structure: Structure, chosen: Chosen, is_only_use: bool) -> Solution | None:
        if not structure.penalty.is_smooth:
            return self._by_active_set(structure, chosen)
        may_refine = is_only_use and self._suits_single(costs.gram(self._stats))
        if may_refine and structure.least_l2_weight and (found := self._refined(structure, chosen)):
            return found
        gram, gradients, losses = self._products
        gradients, losses = gradients[:, chosen], losses[chosen]
        if (factored := _factored(gram.copy(), structure)) is None:
            return None
        factor, scales, least = factored
        coef = dpotrs(factor, -scales * gradients)[0] * scales
        decreases = -0.5 * np.einsum("jt,jt->t", coef, gradients)
        # Each gradient is known to this share of its column's size, and is zero within that.
        precision = of_a_sum(self._stats.n_rows) + of_a_sum(len(gram))
        reach = np.sqrt(np.abs(gram.diagonal())) @ np.abs(coef) + np.sqrt(2 * losses)
        errors, shares = precision * reach**2, float(gram.diagonal() @ scales[:, 0] ** 2)
        gaps = errors * (4 * shares * precision / least if least >= WELL_POSED else np.inf)
        of_columns = decreases - 0.5 * gradients[-1] ** 2  # less what the intercept gains alone
        return self._solution(coef, (losses - decreases, of_columns, gaps, errors))

    def _refined(self, structure: Structure, chosen: Chosen) -> Solution | None:
        """From a float32 matrix, if that proves every target."""
        design, criterion = self._design, self._criterion
        factored = _factored(design.gram(is_single=True), structure)
        if factored is None or not factored[2] >= _WELL_POSED_IN_SINGLE:
            return None
        (factor, scales, _), (targets, losses) = factored, self._centred(chosen)
        finished = max(criterion.polishing().tol, OF_A_VALUE**1.5)
        coef = dpotrs(factor, scales * design.mean_rmatvec(targets))[0] * scales
        for _ in range(_MOST_REFINEMENTS):
            coef = np.ascontiguousarray(coef)
            residuals = design.matvec(coef) - targets
            gradient, slopes = design.mean_rmatvec(residuals), design.mean_squares(residuals)
            figures = ridge_figures(structure, coef, gradient, slopes, losses)
            slope = gradient + structure.l2_weights[:, None] * coef
            move = dpotrs(factor, scales * slope)[0] * scales
            found, scales_of_goal = self._solution(coef, figures), np.minimum(*figures[:2])
            is_finished = np.einsum("jt,jt->t", move, slope) <= finished * scales_of_goal
            if is_finished.all() and found.dual_gap.max() < np.inf:
                return found
            coef -= move
        return None

    def _by_active_set(self, structure: Structure, chosen: Chosen) -> Solution:
        gram, gradients, losses = self._products
        model, zero, tol = (
            quadratic_model(structure, gram),
            np.zeros(len(gram)),
            self._criterion.tol,
        )
        gradients, figures = np.ascontiguousarray(gradients.T[chosen]), []
        coefs = np.zeros(gradients.shape)
        for gradient, loss, coef in zip(gradients, losses[chosen].tolist(), coefs, strict=True):
            own = model.follow(zero, gradient, loss, _ONCE, tol, coef)[1]
            figures.append(own[0] if len(own) else _UNSOLVED)
        return self._solution(coefs.T, np.array(figures).T, "active_set")

    @cached_property
    def _products(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Gram matrix; and the gradients and losses where the coefficients are zero."""
        design, targets, offsets = self._design, self._targets, self.offsets
        # Many targets need no copy, if their means are too small to cancel anything.
        if (
            targets.size > _NUMBERS_AT_ONCE
            and design.weights is None
            and targets.flags.c_contiguous
        ):
            squares = design.mean_squares(targets)
            if (2 * offsets**2 <= squares).all():
                gradients = np.outer(self._stats.mean, offsets) - design.mean_rmatvec(targets)
                return design.gram(), gradients, (squares - offsets**2) / 2
        count = max(_FEWEST_TARGETS_AT_ONCE, _NUMBERS_AT_ONCE // len(targets))
        if len(offsets) <= count:
            centred, losses = self._centred(slice(None))
            gram, products = design.normal_equations(centred)
            return gram, -products, losses
        gradients, losses = np.empty((design.n_columns + 1, len(offsets))), np.empty(len(offsets))
        for start in range(0, len(offsets), count):
            part = slice(start, start + count)
            centred, losses[part] = self._centred(part)
            gradients[:, part] = -design.mean_rmatvec(centred)
        return design.gram(), gradients, losses


def _factored(
    gram: np.ndarray, structure: Structure
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Overwrite ``gram`` with the factor of the Hessian, scaled to a unit diagonal.

    With it come the scales, and a number that is below its least eigenvalue, but for an
    estimate's error.
    """
    diagonal = np.where(structure.movable, gram.diagonal() + structure.l2_weights, 1)
    scales = (structure.movable / np.sqrt(diagonal))[:, None]
    gram *= scales
    gram *= scales.T
    gram.flat[:: len(gram) + 1] = 1
    factor, failed = dpotrf(gram.T, clean=False, overwrite_a=True)
    return None if failed else (factor, scales, dpocon(factor, 1.0)[0])
