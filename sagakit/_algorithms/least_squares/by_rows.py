"""Wide least squares by the rows' inner products.

The coefficients are ``X' a``, scaled. With ``a`` as the dual point, the gap is half the mean square
of what the residuals lack of ``n * l2 * a``.
"""

import numpy as np

from ..._matrix.row_gram import RowGram
from ..._problem.rounding import OF_A_PREDICTOR, of_a_sum
from ..._problem.structure import Structure
from .. import costs
from ..linear.woodbury import Woodbury
from ..quadratic_model import LARGEST_EXACT
from ..solution import Solution
from .base import WELL_POSED, Chosen, LeastSquares

_DAMPING = 1e-14  # of the matrix's mean diagonal, which may have no other
_REFINEMENTS = 4
_QUICK = 1e-3  # a float32 matrix is kept if each refinement leaves at most this share of the gap


class ByRows(LeastSquares):
    title = "least squares through X X'"
    gram: RowGram | None = None  # a caller that has built it may hand it over

    @staticmethod
    def supports(structure: Structure) -> bool:
        """The solution must lie in the span of the rows."""
        if structure.stats.n_rows > min(structure.stats.n_columns - 1, LARGEST_EXACT):
            return False
        l2 = structure.l2_weights[:-1][structure.movable[:-1]]
        return structure.penalty.is_smooth and len(l2) > 0 and bool(l2.all() or not l2.any())

    @staticmethod
    def cost(structure: Structure, n_factors: int) -> float:
        return costs.row_gram(structure.stats) + n_factors * costs.factoring(structure.stats.n_rows)

    def solve(self, structure: Structure, chosen: Chosen, is_only_use: bool) -> Solution | None:
        design, stats, l2 = self._design, self._stats, structure.least_l2_weight
        scales = l2 * structure.inverse_l2_weights if l2 else 1.0 * structure.movable
        scales[-1] = 0
        (targets, losses), found = self._centred(chosen), None
        if is_only_use and not self.gram and l2 > 0 and self._suits_single(costs.row_gram(stats)):
            found = self._refine(design.row_gram(scales[:-1], True), scales, l2, targets, True)
        if found is None:
            self.gram = self.gram or RowGram(structure.designs, stats)
            found = self._refine(self.gram.under(scales[:-1]), scales, l2, targets, False)
        if found is None:
            return None
        coef, duals, slopes, gaps = found
        values = (slopes + structure.l2_weights @ coef**2) / 2
        error = OF_A_PREDICTOR * np.sqrt(np.abs(stats.mean_square) @ coef**2)
        # The sum X'a is rounded too, which leaves the coefficients off their dual point.
        of_sums = l2 * (scales @ stats.mean_square) * (of_a_sum(stats.n_rows) * stats.n_rows) ** 2
        gaps = (np.sqrt(gaps) + error) ** 2 + (
            of_sums * design.mean_squares(duals) if l2 else np.inf
        )
        return self._solution(coef, (values, losses - values, gaps, error * slopes**0.5))

    def _refine(
        self,
        matrix: np.ndarray,
        scales: np.ndarray,
        l2: float,
        targets: np.ndarray,
        is_single: bool,
    ) -> tuple[np.ndarray, ...] | None:
        """The coefficients, the unweighted dual point, the residuals' mean squares and the gaps."""
        design, n = self._design, self._stats.n_rows
        weights = design.weigh(np.ones(n))[:, None]
        # With an intercept a sums to zero, so a constant only mends the rank lost to centring.
        matrix += design.fit_intercept * matrix.trace() / n**2
        system = Woodbury(matrix, np.sqrt(weights), n * l2, _DAMPING / n)
        if system.has_failed:
            return None
        lack, duals, intercept = targets, np.zeros_like(targets), np.zeros(targets.shape[1])
        gaps = design.mean_squares(targets) / 2
        near = self._criterion.polishing().tol * gaps
        for _ in range(_REFINEMENTS * (1 + is_single)):
            duals += system.solve(lack)
            if design.fit_intercept:
                intercept += system.eliminate_intercept(duals, 0.0)
            coef = design.rmatvec(duals) * scales[:, None]
            coef[-1] = intercept
            residuals = targets - design.matvec(coef)
            lack = residuals - n * l2 / weights * duals
            before, gaps, enough = gaps, design.mean_squares(lack) / 2, near * WELL_POSED**0.5
            if (gaps <= enough).all():
                break
            if is_single and not (gaps <= np.maximum(_QUICK * before, enough)).all():
                if not (gaps <= near).all():
                    return None
                break
        return coef, duals / weights, design.mean_squares(residuals), gaps
