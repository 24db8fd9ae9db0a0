"""The squared loss for all targets at once, through one matrix: of the columns, or of the rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs

from ..._data import Design, Statistics
from ..._data.statistics import EPSILON, LARGEST_SQUARE, SMALLEST_SQUARE
from ..._kernels import kernels
from ..._problem import Penalty
from ..._problem.rounding import OF_A_MARGIN, OF_A_VALUE, of_a_sum
from .. import costs
from ..finish import finished_share
from ..ridge_proof import are_proved
from . import plan
from .leg import BLURRED
from .rough_ridge import rough_ridge

_NUMBERS_AT_ONCE = 2**21  # of the targets, centred
_FEWEST_TARGETS_AT_ONCE = 8
# With a smaller eigenvalue of the scaled matrix, a solve's digits need refining on the rows.
_WELL_POSED = 1e-9
_DAMPING = 1e-14  # of the rows' matrix's diagonal, which may have no other
_REFINEMENTS = 4
# A matrix is tried in float32 if it costs so many passes, and kept if each refinement
# leaves at most this share of the gap.
_PASSES_FOR_SINGLE, _QUICK = 30, 1e-3


class Answers(NamedTuple):
    """Coefficients with a column for each target, and then an entry for each."""

    coef: np.ndarray  # for the centred columns, and targets less their offsets
    offsets: np.ndarray
    null_losses: np.ndarray
    values: np.ndarray
    gaps: np.ndarray  # infinite where the coefficients are only a start
    method: str
    n_epochs: int = 1
    step_size: float = 1.0


class LeastSquares:
    """Keeps its products from one penalty to the next. ``targets`` has a column for each."""

    def __init__(self, design: Design, stats: Statistics, targets: np.ndarray) -> None:
        self.stats, self._design, self._targets = stats, design.centred(stats.centre), targets
        self._columns: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._rows: np.ndarray | None = None
        self._row_scales = np.zeros(0)
        self._offsets: np.ndarray | None = None
        self._has_tried_single = False

    def pays(self, penalties: Sequence[Penalty]) -> bool:
        """Whether a matrix is quicker than rounds. It also chooses which matrix."""
        stats, penalty, n_targets = self.stats, penalties[0], len(penalties)
        distinct = set(penalties)
        if not penalty.is_separable or (not penalty.is_smooth and len(distinct) > 1):
            return False
        cost = self._cost(stats.n_columns + 1, len(distinct), False)
        self._by_rows = stats.n_rows < stats.n_columns and all(map(self._stays_in_span, distinct))
        if self._by_rows:
            by_rows = self._cost(stats.n_rows, len(distinct), True)
            # With no penalty, the columns' matrix is singular.
            self._by_rows = by_rows < cost or not penalty.is_strongly_convex
            cost = by_rows if self._by_rows else cost
        ridge = float(penalty.ridge(stats.n_columns)[:-1].min())
        return plan.beats_the_loop(cost / n_targets, self._design, stats, 1, ridge, True)

    def _cost(self, side: int, n_factors: int, by_rows: bool) -> float:
        if side > plan.LARGEST_EXACT:
            return np.inf
        cost = n_factors * costs.factoring(side)
        if by_rows:
            return cost + (costs.row_gram(self.stats) if self._rows is None else 0)
        return cost + (costs.gram(self.stats) if self._columns is None else 0)

    def _stays_in_span(self, penalty: Penalty) -> bool:
        ridge = penalty.ridge(self.stats.n_columns)[:-1][self._movable(penalty)[:-1]]
        return penalty.is_smooth and len(ridge) > 0 and (ridge.all() or not ridge.any())

    def _movable(self, penalty: Penalty) -> np.ndarray:
        movable = self.stats.mean_square > SMALLEST_SQUARE
        if penalty.left_out is not None:
            movable[:-1] &= ~penalty.left_out
        return movable

    def solve(self, penalties: Sequence[Penalty], tol: float) -> Answers:
        """By the matrix last chosen."""
        targets, weights, n_targets = self._targets, self._design.weights, len(penalties)
        if self._offsets is None:
            sums = (np.ones(len(targets)) if weights is None else weights) @ targets
            self._offsets = sums * (self.stats.fit_intercept / len(targets))
        coef = np.zeros((self.stats.n_columns + 1, n_targets))
        method = "cholesky" if penalties[0].is_smooth else "active_set"
        null_losses, values, gaps = np.full((3, n_targets), np.inf)
        answers = Answers(coef, self._offsets, null_losses, values, gaps, method)
        groups: dict[Penalty, list[int]] = {}
        for number, penalty in enumerate(penalties):
            groups.setdefault(penalty, []).append(number)
        for penalty, numbers in groups.items():
            chosen = np.array(numbers) if len(groups) > 1 else slice(None)
            if not penalty.is_smooth:
                self._solve_with_kink(penalty, tol, answers)
            elif self._by_rows:
                self._solve_by_rows(penalty, tol, chosen, answers)
            elif len(groups) > 1 or not self._solve_roughly(penalty, tol, answers):
                self._solve_by_columns(penalty, tol, chosen, answers)
        # The loop refuses, with the reason, a target whose squares leave the range of floats.
        sizes = answers.null_losses + answers.offsets**2
        is_in_range = (sizes < LARGEST_SQUARE / len(targets) / 4) & (sizes > SMALLEST_SQUARE)
        answers.gaps[~is_in_range] = np.inf
        return answers

    def _column_products(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Gram matrix; and the gradients and losses where the coefficients are zero."""
        if self._columns is None:
            assert self._offsets is not None
            design, (n, n_targets) = self._design, self._targets.shape
            if (products := self._uncentred_products()) is not None:
                self._columns = design.mean_gram(), *products
                return self._columns
            gradients, losses = np.empty((design.n_columns + 1, n_targets)), np.empty(n_targets)
            count = max(_FEWEST_TARGETS_AT_ONCE, _NUMBERS_AT_ONCE // n)
            for start in range(0, n_targets, count):
                part = slice(start, start + count)
                residuals = np.subtract(self._offsets[part], self._targets[:, part], order="C")
                gradients[:, part] = design.combine(residuals)
                losses[part] = design.mean_squares(residuals) / 2
            self._columns = design.mean_gram(), gradients, losses
        return self._columns

    def _uncentred_products(self) -> tuple[np.ndarray, np.ndarray] | None:
        """With no copy of many targets, if their means are too small to cancel anything."""
        design, targets, offsets = self._design, self._targets, self._offsets
        assert offsets is not None
        if (
            targets.size <= _NUMBERS_AT_ONCE
            or design.weights is not None
            or not targets.flags.c_contiguous
        ):
            return None
        squares = design.mean_squares(targets)
        if not (2 * offsets**2 <= squares).all():
            return None
        return np.outer(self.stats.mean, offsets) - design.combine(targets), (
            squares - offsets**2
        ) / 2

    def _solve_by_columns(
        self, penalty: Penalty, tol: float, chosen: slice | np.ndarray, out: Answers
    ) -> None:
        gram, gradients, losses = self._column_products()
        gradients, losses, movable = gradients[:, chosen], losses[chosen], self._movable(penalty)
        diagonal = gram.diagonal() + penalty.ridge(self.stats.n_columns)
        scales = (movable / np.sqrt(np.where(movable, diagonal, 1)))[:, None]
        matrix = gram * scales
        matrix *= scales.T
        matrix.flat[:: len(matrix) + 1] = 1
        factor, failed = dpotrf(matrix.T, clean=False, overwrite_a=True)
        if failed:
            return
        coef = dpotrs(factor, -scales * gradients)[0] * scales
        out.coef[:, chosen], out.null_losses[chosen] = coef, losses
        least = dpocon(factor, 1.0)[0]  # below the least eigenvalue, but for an estimate's error
        if not least >= _WELL_POSED:
            return
        gains = -0.5 * np.einsum("jt,jt->t", coef, gradients)
        values = losses - gains
        # Each gradient is known to this share of its column's size, and is zero within that.
        reach = np.sqrt(np.abs(gram.diagonal())) @ np.abs(coef) + np.sqrt(2 * losses)
        precision = of_a_sum(self.stats.n_rows) + of_a_sum(len(gram))
        shares = float(gram.diagonal() @ scales[:, 0] ** 2)
        gaps = 4 * shares * (precision * reach) ** 2 / least
        gains -= 0.5 * gradients[-1] ** 2  # what the intercept gains alone
        is_proved = are_proved(values, gains, gaps, precision * reach**2, tol)
        out.values[chosen] = values
        out.gaps[chosen] = np.where(is_proved, gaps + OF_A_VALUE * values, np.inf)

    def _solve_roughly(self, penalty: Penalty, tol: float, out: Answers) -> bool:
        """By the columns' matrix in float32, if that pays and serves."""
        stats, n_targets = self.stats, self._targets.shape[1]
        if not self._single_pays(costs.gram(stats), n_targets) or self._columns is not None:
            return False
        if not penalty.ridge(stats.n_columns)[:-1].all():
            return False
        targets = np.subtract(self._targets, out.offsets, order="C")
        found = rough_ridge(self._design, stats, penalty.ridge(stats.n_columns), targets, tol)
        if found is None:
            return False
        out.coef[:], out.null_losses[:], out.values[:], out.gaps[:] = found
        return True

    def _solve_with_kink(self, penalty: Penalty, tol: float, out: Answers) -> None:
        (gram, gradients, losses), stats = self._column_products(), self.stats
        model = kernels.QuadraticModel(
            gram,
            stats.mean_square * self._movable(penalty),
            penalty.thresholds(stats.n_columns),
            penalty.ridge(stats.n_columns),
            penalty.sides(stats.n_columns),
            of_a_sum(stats.n_rows),
        )
        zero, once = np.zeros(len(gram)), np.ones(1)
        out.null_losses[:] = losses
        for target, gradient in enumerate(np.ascontiguousarray(gradients.T)):
            coef = zero.copy()
            _, values, gaps = model.follow(zero, gradient, losses[target], once, tol, BLURRED, coef)
            out.coef[:, target] = coef
            if len(values):
                out.values[target], out.gaps[target] = values[0], gaps[0]

    def _solve_by_rows(
        self, penalty: Penalty, tol: float, chosen: slice | np.ndarray, out: Answers
    ) -> None:
        """The coefficients are ``X' a``, scaled. With ``a`` as the dual point, the gap is half the
        mean square of what the residuals lack of ``n * l2 * a``."""
        design, stats = self._design, self.stats
        ridge, movable = penalty.ridge(stats.n_columns), self._movable(penalty)
        movable[-1] = False
        l2 = float(ridge[movable].min())
        scales = movable * (l2 / np.where(movable, ridge, 1) if l2 else 1.0)
        softness = stats.n_rows * l2 / design.weigh(np.ones(stats.n_rows))
        targets = np.subtract(self._targets[:, chosen], out.offsets[chosen], order="C")
        losses = design.mean_squares(targets) / 2
        enough = finished_share(tol) * losses * _WELL_POSED**0.5
        found = None
        if (
            self._rows is None
            and l2 > 0
            and self._single_pays(costs.row_gram(stats), targets.shape[1])
        ):
            # Residuals come from the rows, so a rough matrix costs only further refinements.
            found = self._refine(
                design.row_gram(scales[:-1], True), scales, softness, targets, enough, True
            )
        if found is None:
            if self._rows is None or not np.allclose(scales, self._row_scales, 8 * EPSILON, 0):
                self._rows, self._row_scales = design.row_gram(scales[:-1]), scales
            found = self._refine(self._rows.copy(), scales, softness, targets, enough, False)
        if found is None:
            return
        coef, duals, residuals, gaps = found
        slopes = design.mean_squares(residuals)
        values = (slopes + ridge @ coef**2) / 2
        margin = OF_A_MARGIN * np.sqrt(np.abs(stats.mean_square) @ coef**2)
        # The sum X'a is rounded too, which leaves the coefficients off their dual point.
        of_sums = l2 * (scales @ stats.mean_square) * of_a_sum(stats.n_rows) ** 2 * stats.n_rows
        gaps = (np.sqrt(gaps) + margin) ** 2 + of_sums * stats.n_rows * design.mean_squares(
            duals / design.weigh(np.ones(stats.n_rows))[:, None]
        )
        is_proved = are_proved(values, losses - values, gaps, margin * np.sqrt(slopes), tol)
        out.coef[:, chosen], out.null_losses[chosen], out.values[chosen] = coef, losses, values
        out.gaps[chosen] = np.where(is_proved & (l2 > 0), gaps + OF_A_VALUE * values, np.inf)

    def _single_pays(self, cost: float, n_targets: int) -> bool:
        """Only for the first solve: a path keeps its matrix."""
        passes = _PASSES_FOR_SINGLE * costs.one_pass(self.stats, n_targets)
        is_first, self._has_tried_single = not self._has_tried_single, True
        return is_first and cost > passes and self.stats.suits_float32

    def _refine(
        self,
        matrix: np.ndarray,
        scales: np.ndarray,
        softness: np.ndarray,
        targets: np.ndarray,
        enough: np.ndarray,
        is_single: bool,
    ) -> tuple[np.ndarray, ...] | None:
        """The coefficients, dual values, residuals and gaps; None if the matrix does not serve."""
        design, stats = self._design, self.stats
        # With an intercept a sums to zero, so a constant only mends the rank lost to centring.
        matrix += stats.fit_intercept * matrix.trace() / stats.n_rows**2
        matrix.flat[:: len(matrix) + 1] = matrix.diagonal() * (1 + _DAMPING) + softness
        factor, failed = dpotrf(matrix.T, clean=False, overwrite_a=True)
        if failed:
            return None
        to_intercept = dpotrs(factor, np.ones(stats.n_rows))[0]
        lack, duals, intercept = targets, np.zeros_like(targets), np.zeros(targets.shape[1])
        gaps = design.mean_squares(targets) / 2
        for _ in range(_REFINEMENTS * (1 + is_single)):
            duals += dpotrs(factor, lack)[0]
            if stats.fit_intercept:
                shift = duals.sum(axis=0) / to_intercept.sum()
                duals -= np.outer(to_intercept, shift)
                intercept += shift
            coef = design.sum_rows(duals) * scales[:, None]
            coef[-1] = intercept
            residuals = targets - design.margins(coef)
            lack = residuals - softness[:, None] * duals
            before, gaps = gaps, design.mean_squares(lack) / 2
            if (gaps <= enough).all():
                break
            if is_single and not (gaps <= np.maximum(_QUICK * before, enough)).all():
                if not (gaps <= enough / _WELL_POSED**0.5).all():
                    return None
                break
        return coef, duals, residuals, gaps
