"""The sandwich of a quantile regression (Powell 1991).

The loss has no curvature, but its mean has: the density of each row's residual at zero. That is
estimated by a normal kernel, with the bandwidth of Hall and Sheather (1988), as R's quantreg does
under ``se="ker"``.
"""

import copy
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._engine import Optimizer
from .._problem.block import Block, RowState
from .._problem.corners import residuals_at
from .._problem.losses.pinball import PinballLoss
from ._estimates import Estimates
from ._fit import Fit
from ._newton_step import by_newton_step

_NORMAL_QUARTILES = 1.34  # apart, in standard deviations
_MOST_TIED, _ZERO = 0.05, 1e-9  # of the rows, at a residual below this share of their spread
_FEWEST_IN_THE_TAIL = 3  # rows for each coefficient


class _WithDensity(PinballLoss):
    """At the optimum only, whose dual point it gives as its derivatives."""

    def __init__(self, quantile: float, bandwidth: float, duals: np.ndarray) -> None:
        super().__init__(quantile)
        self._bandwidth, self._duals = bandwidth, duals

    def evaluate(
        self, z: np.ndarray, y: np.ndarray, weights: np.ndarray | None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        return super().evaluate(z, y, weights)[0], self._duals, self.hessian(z, y)[:, 0]

    def hessian(self, z: np.ndarray, y: np.ndarray, damping: float = 0.0) -> np.ndarray:
        return _normal((z - y[:, None]) / self._bandwidth) / self._bandwidth


def by_density(
    fit: Fit, lines: np.ndarray, is_fixed: np.ndarray, has_clusters: bool
) -> tuple[Estimates, list[str]]:
    """Also what the user must be told."""
    optimizer = Optimizer(fit.problem, replace(fit.model._settings(), tol=1e-10))
    solution, at_optimum = optimizer.solve(fit.penalty, fit.parameters), copy.copy(fit)
    rows, level = optimizer.last_point().rows, fit.problem.loss.parameter
    if fit.is_penalised:  # or else the user's optimum may be another that is just as good
        at_optimum.parameters = solution.parameters.astype(float)
    residuals = np.concatenate(fit.centred.blocks.gather(residuals_at, rows))
    spread = min(
        residuals.std(ddof=1), np.ptp(np.percentile(residuals, [25, 75])) / _NORMAL_QUARTILES
    )
    if not spread > _ZERO * np.abs(residuals).max():
        raise ValueError(
            "At least half of the residuals are equal, so they have no density from which to find "
            "standard errors. For counts, use loss='poisson' or loss='negative_binomial'."
        )
    width = _hall_sheather(level, len(residuals))
    bandwidth = spread * (ndtri(level + width) - ndtri(level - width))
    at_optimum.centred = copy.copy(fit.centred)
    at_optimum.centred.blocks = fit.centred.blocks.map(_with_density, rows, bandwidth)
    at_optimum.forget_point()
    found = by_newton_step(at_optimum, lines, is_fixed, True)
    found.derivatives = rows.map(_scores, None if has_clusters else level)
    found.largest_shift = 0.0

    n_rows, cautions = len(residuals), []
    used, n_tied = n_rows - found.df_resid, np.count_nonzero(abs(residuals) <= _ZERO * spread)
    if n_tied > used + _MOST_TIED * n_rows:
        cautions.append(
            f"{n_tied:,} residuals are zero, so y is far from continuous there. The errors assume "
            "that it is, and may be far off."
        )
    if min(level, 1 - level) * n_rows < _FEWEST_IN_THE_TAIL * used:
        cautions.append(
            f"Only about {min(level, 1 - level) * n_rows:.0f} rows lie beyond this quantile, too "
            f"few for sound errors of {used:.0f} coefficients."
        )
    return found, cautions


def _normal(x: np.ndarray) -> np.ndarray:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def _hall_sheather(level: float, n_rows: int) -> float:
    """Half the range of levels over which the density is taken, for 95 % intervals."""
    x = ndtri(level)
    width = (1.5 * (ndtri(0.975) * _normal(x)) ** 2 / (2 * x**2 + 1) / n_rows) ** (1 / 3)
    while width >= min(level, 1 - level):
        width /= 2
    return float(width)


def _with_density(block: Block, state: RowState, bandwidth: float) -> Block:
    return block.with_loss(_WithDensity(block.loss.parameter, bandwidth, state.derivatives))


def _scores(state: RowState, level: float | None) -> np.ndarray:
    """Of independent rows, the known standard deviation serves better than the score itself."""
    if level is None:
        return state.derivatives
    return np.full(state.derivatives.shape, (level * (1 - level)) ** 0.5)
