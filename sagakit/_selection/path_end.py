"""What the last fit of a path says of weaker penalties."""

import math
from typing import NamedTuple

import numpy as np

from .._engine.reductions.coordinates import Coordinates
from .._input.task import Workspace
from .path import PathSegment

_MOST_TARGETS = 3  # are looked at
_BEYOND_CHANCE = 1.0  # standard errors past the largest score that noise would give


class PathEnd(NamedTuple):
    loss: float  # the mean over the training rows
    null_loss: float
    # The penalty holds back a column that clearly helps, as it does one in small units.
    is_held_back: bool

    def is_improved_by(self, other: "PathEnd", share: float) -> bool:
        """Held-out rows gain no more than the training rows do."""
        least = share * min(self.loss, self.null_loss - self.loss)
        return other.is_held_back or other.loss < self.loss - least

    @classmethod
    def of(cls, workspace: Workspace, fits: PathSegment) -> "PathEnd":
        figures, is_held_back = np.zeros(2), False
        targets = workspace.task.targets[:_MOST_TARGETS]
        for target, outputs in enumerate(targets):
            problem = workspace.problem(target).centred()
            stats, user = problem.stats, Coordinates(problem.stats, problem.bounds, problem.offset)
            parameters = np.vstack([fits.coefs[-1][outputs].T, fits.intercepts[-1][outputs]])
            point = problem.evaluate(user.from_user(parameters))
            figures += np.array([point.loss, problem.evaluate(problem.null_coef()).loss]) / len(
                targets
            )
            variances = (stats.mean_square - stats.mean**2 * stats.fit_intercept)[:-1]
            limit = (math.sqrt(2 * math.log(problem.size)) + _BEYOND_CHANCE) ** 2
            scores = (point.gradient[:-1] ** 2).sum(axis=1) * stats.n_rows
            is_strong = (variances > 0) & (scores > limit * variances * point.mean_square_slope)
            is_held_back |= bool(is_strong.any())
        return cls(float(figures[0]), float(figures[1]), is_held_back)
