"""The squared loss: one Gram matrix serves a whole path, and no step reads the rows.

Coordinate steps on that matrix (Friedman, Hastie and Tibshirani 2010) choose the non-zero columns,
and a factor that is updated as they come and go solves for them (Osborne and others 2000).
"""

import math
from itertools import starmap, takewhile

import numpy as np

from .._blocks import only
from .._problem import Iterate, Objective
from .._problem.criterion import Criterion
from .path_solver import PathSolver, Watcher
from .quadratic_model import quadratic_model
from .solution import Solution


class ActiveSet(PathSolver):
    name = "active_set"
    keeps_its_matrix = True
    _gram: np.ndarray

    def move_to(
        self, objective: Objective, start: Iterate | np.ndarray, n_kept: int, is_whole: bool
    ) -> None:
        self._null = objective.null.point
        self.coef = start.coef.copy() if isinstance(start, Iterate) else start
        self._block = only(objective.problem.blocks)
        gram = lines = self._block.design.gram(n_kept)
        if n_kept:
            gram = np.empty((lines.shape[1],) * 2)
            gram[:n_kept, :n_kept] = self._gram[:n_kept, :n_kept]
            gram[n_kept:], gram[:n_kept, n_kept:] = lines, lines[:, :n_kept].T
        model = quadratic_model(objective, gram)
        if n_kept:
            model.adopt(self._model)  # type: ignore[arg-type,has-type]
        self._gram, self._model = gram, model

    def follow(self, strengths: np.ndarray, is_rough: bool, watch: Watcher | None) -> Solution:
        null, criterion = self._null, Criterion(self._settings.tol)
        coefs, figures = self._model.follow(
            null.coef, null.gradient, null.loss, strengths, criterion.tol, self.coef
        )
        gaps = list(takewhile(math.isfinite, starmap(criterion.proved_gap, figures.tolist())))
        if (count := len(gaps)) and watch:
            watch(float(figures[count - 1, 0]), coefs[count - 1])
        return Solution(
            coefs[:count], figures[:count, 0], np.array(gaps), np.ones(count), self.name
        )

    def duals(self, segment: Solution) -> np.ndarray:
        count, width, k = segment.parameters.shape
        residuals = self._block.matvec(segment.parameters.swapaxes(0, 1).reshape(width, -1).copy())
        residuals.reshape(-1, count, k)[:] -= self._block.y.reshape(-1, 1, k)
        return residuals
