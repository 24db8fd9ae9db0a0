"""Newton's method with the exact Hessian along a path, where each step is its own proof.

The iterations are compiled, since on a small table Python would take longer than their arithmetic.
"""

from functools import partial
from typing import Any

import numpy as np

from .._blocks import only
from .._kernels import kernels
from .._problem import Iterate, Objective, separation
from .._problem.criterion import Criterion
from .._problem.rounding import OF_A_PREDICTOR, OF_A_VALUE
from . import costs
from .path_solver import ROUGH_TOL, PathSolver, Watcher
from .quadratic_model import Model, quadratic_model
from .solution import Solution

_MOST_ITERATIONS = 50


class NewtonPath(PathSolver):
    name = "newton"

    def move_to(
        self, objective: Objective, start: Iterate | np.ndarray, n_kept: int, is_whole: bool
    ) -> None:
        block, stats, k = only(objective.problem.blocks), objective.stats, objective.loss.n_outputs
        scales = block.design.row_shares()
        sizes = objective.problem.largest_row_offset + objective.loss.rounding_size
        self._shape, self._is_whole = (stats.n_rows, k), is_whole
        if block.loss.is_compiled:
            kind: Any = partial(kernels.NewtonSteps, block.design.matrix, block.response)
        else:
            kind = partial(kernels.CoupledNewtonSteps, block)
        self._steps = kind(
            objective.penalty,
            lambda predictors, damping: block.loss.hessian(predictors, block.y, damping),
            partial(_model, objective, scales),
            costs.newton_matrix(objective, stats) / costs.exact_iteration(stats, k),
            objective.null.point.loss,
            (OF_A_VALUE, OF_A_PREDICTOR, sizes),
            separation.is_possible(objective),
        )
        if isinstance(start, Iterate):
            rows = only(start.rows)
            state = start.loss, start.gradient, rows.predictors, rows.derivatives, rows.curvature
            self._steps.start_at(start.coef, state)
        else:
            self._steps.start_at(start, None)
        self.coef = self._steps.coef

    def follow(self, strengths: np.ndarray, is_rough: bool, watch: Watcher | None) -> Solution:
        criterion = Criterion(max(self._settings.tol, is_rough * ROUGH_TOL))
        finer, (n_rows, k) = -1.0 if is_rough else criterion.polishing().tol, self._shape
        most = min(self._settings.max_iter, _MOST_ITERATIONS)
        self._duals = np.empty((0 if self._is_whole else n_rows, k * len(strengths)))
        coefs, figures = self._steps.follow(
            strengths, criterion.tol, finer, most, watch, None if self._is_whole else self._duals
        )
        self.coef = self._steps.coef
        values, gaps, epochs = figures.T
        return Solution(coefs, values, gaps, epochs, self.name)

    def duals(self, segment: Solution) -> np.ndarray:
        return np.ascontiguousarray(self._duals[:, : len(segment.value) * self._shape[1]])


def _model(objective: Objective, scales: np.ndarray, hessians: np.ndarray) -> Model:
    matrix = objective.loss.sandwich(only(objective.designs), None, scales, hessians)
    if (k := objective.loss.n_coupled) > 1:
        # Softmax ignores a common shift, so curvature along it changes no step.
        is_free = objective.unpenalised & objective.is_unbounded.all(axis=0)
        for start in k * np.flatnonzero(is_free):
            own = matrix[start : start + k, start : start + k]
            own += own.trace() / k**2
    return quadratic_model(objective, matrix)
