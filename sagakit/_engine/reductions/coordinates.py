"""From a solve's coefficients, on centred columns in float64, to the user's and back."""

import numpy as np

from ..._algorithms import Solution, Status
from ..._kernels import kernels
from ..._matrix import Statistics
from ..._matrix.precision import SINGLE_EPSILON
from ..._matrix.statistics import EPSILON
from ..._problem import Iterate, Objective
from ..._problem.penalties import Bounds
from ..._problem.rounding import OF_A_VALUE
from ..monitor import Monitor
from .collinearity import Basis

# Rounding to float32 may cost this share of the objective whatever tol is. An exact fit's objective
# is nothing but rounding, so it may also cost the second share of the null model's.
_FLOAT32_LOSS, _FLOAT32_LOSS_OF_NULL = 1e-6, 1e-10
_INVISIBLE = 1e-10  # a share of the objective for which rounding the model is not worth a pass


class Coordinates:
    """``stats`` describes the centred columns, and ``offset`` was taken from the targets.

    Coefficients may have leading axes, for several models at once. Under ``bounds`` a solve's are
    measured from the anchor, and with a ``basis`` they are those of its columns.
    """

    def __init__(
        self,
        stats: Statistics,
        bounds: Bounds | None,
        offset: float | np.ndarray,
        is_softmax: bool = False,
    ) -> None:
        self._stats, self._bounds, self._offset = stats, bounds, offset
        self._anchor = None if bounds is None else bounds.anchor[:, None]
        self._is_softmax = is_softmax
        self.basis: Basis | None = None

    def from_user(self, parameters: np.ndarray) -> np.ndarray:
        coef = np.array(parameters, float, order="C")
        coef[..., -1, :] -= self._offset
        if self._anchor is not None:
            coef[..., :-1, :] -= self._anchor
        if self._stats.centre is not None:
            coef[..., -1, :] += self._stats.centre @ coef[..., :-1, :]
        return coef if self.basis is None else self.basis.from_given(coef)

    def to_user(
        self, coef: np.ndarray, columns: np.ndarray | None = None, dtype: np.dtype | None = None
    ) -> np.ndarray:
        """Rounded to the floats of X. A wider ``dtype`` lets the intercept keep more digits."""
        stats, coef = self._stats, coef if self.basis is None else self.basis.to_given(coef)
        own = slice(stats.n_columns) if columns is None else columns
        whole = np.zeros(
            (*coef.shape[:-2], stats.n_columns + 1, coef.shape[-1]), dtype or stats.dtype
        )
        moves = kept = coef[..., :-1, :].astype(stats.dtype, copy=False)
        if self._bounds is not None and (anchor := self._anchor) is not None:
            kept = np.clip(
                coef[..., :-1, :] + anchor[own], *(side[own, None] for side in self._bounds[:2])
            )
            whole[..., :-1, :], kept = anchor, kept.astype(stats.dtype)
            moves = kept - anchor[own]
        intercept = coef[..., -1, :]
        if stats.centre is not None:
            intercept = intercept - stats.centre[own] @ moves
        if self._is_softmax:  # it ignores a common shift
            intercept = intercept - intercept.mean(axis=-1, keepdims=True)
        whole[..., own, :] = kept
        np.add(intercept, self._offset, out=whole[..., -1, :])
        return whole

    def rounded(self, minima: Solution, curvature: float, tol: float) -> Solution:
        """Several minima for the user, with no pass. A gap is infinite where rounding spoils it."""
        stats, sizes, columns = self._stats, minima.parameters, minima.columns
        parameters, is_double = self.to_user(sizes, columns), stats.dtype == np.float64
        own = slice(None) if columns is None else columns
        if self._anchor is not None:
            sizes = np.abs(sizes)
            sizes[:, :-1] += np.abs(self._anchor[own])
        gaps = kernels.rounded_gaps(
            np.ascontiguousarray(sizes),
            np.ascontiguousarray(parameters[:, -1], float),
            np.ascontiguousarray(minima.value),
            minima.dual_gap * minima.value,
            stats.mean_square[own],
            None if stats.centre is None else stats.centre[own],
            EPSILON if is_double else SINGLE_EPSILON,
            curvature,
            tol if is_double else max(tol, _FLOAT32_LOSS),
            self._is_softmax,
        )
        how = minima.n_epochs, minima.method, minima.step_size
        return Solution(parameters, minima.value, gaps, *how)

    def rounded_point(
        self, objective: Objective, point: Iterate, monitor: Monitor
    ) -> tuple[np.ndarray, float]:
        """One model for the user, and its objective.

        Columns that cancel each other can need more digits than X's floats have, and then the fit
        has not converged. An intercept that cannot hold y's offset is given as float64 instead.
        """
        problem, value, dtype, allowed = (
            objective.problem,
            objective(point),
            self._stats.dtype,
            np.inf,
        )
        may_cancel = dtype == np.float32 or (self.basis and len(self.basis.found.weak_columns))
        if may_cancel and monitor.status is Status.CONVERGED:
            allowed = max(monitor.tol, _FLOAT32_LOSS) * value
            # Beside a corner the loss grows with an error, and not with its square.
            of_null = _FLOAT32_LOSS_OF_NULL ** (0.5 if problem.loss.has_corner else 1)
            allowed = max(allowed, of_null * objective.null.point.loss)
        holds_offset = (float(np.finfo(dtype).eps) * np.abs(self._offset).max()) ** 2 <= allowed
        parameters = self.to_user(point.coef, None, dtype if holds_offset else np.dtype(float))
        coef = self.from_user(parameters)
        error = coef - point.coef
        if self._is_softmax:
            error[-1] -= error[-1].mean()
        spread = np.sqrt(np.abs(problem.stats.mean_square)) @ np.abs(error).max(axis=1)
        lost = spread if problem.loss.has_corner else problem.curvature_bound * spread**2
        if lost > OF_A_VALUE * value and dtype == np.float64 and objective.is_exact_fit(point):
            lost = 0.0  # the objective is itself nothing but rounding
        elif not lost <= _INVISIBLE * value:
            lost = max(0.0, objective(problem.evaluate(coef)) - value)
        if lost > allowed:
            monitor.status = Status.STALLED
        return parameters, value + lost
