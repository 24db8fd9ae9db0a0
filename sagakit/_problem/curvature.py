"""The Hessian of the loss on a sample of rows, and Newton-like steps in its metric."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._kernels import kernels
from .objective import Objective
from .problem import Point, Problem

# The most coefficients for which a full matrix is ever built.
LARGEST_MATRIX = 2048


@dataclass
class Sample:
    """Distinct rows, each standing for ``boost`` rows of the data. None means all rows, once."""

    rows: np.ndarray | None = None
    boost: np.ndarray | None = None

    def pick(self, values: np.ndarray) -> np.ndarray:
        return values if self.rows is None else values[self.rows]

    def rows_and_scales(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and the scales that turn a sum over them into the weighted mean."""
        n, weights = problem.design.n_rows, problem.design.weights
        scales = np.full(n, 1 / n) if self.boost is None else self.boost / n
        if weights is not None:
            scales *= self.pick(weights)
        return np.arange(n, dtype=np.int64) if self.rows is None else self.rows, scales


def draw_sample(generator: kernels.Generator, importance: np.ndarray, size: float) -> Sample:
    """About ``size`` rows, each with a chance in proportion to its importance."""
    total = importance.sum()
    if 2 * size >= len(importance) or not total > 0:
        return Sample()
    rows = generator.repeat_rows(importance, size / total, 1).copy()
    return Sample(rows, np.maximum(1, total / size / importance[rows]))


class Curvature:
    """The sample's estimate of the loss's Hessian at a point."""

    def __init__(self, problem: Problem, point: Point, sample: Sample, caution: float = 0.0):
        self.sample = sample
        self.design = problem.design
        self._loss = problem.loss
        self._margins = point.margins
        self._caution = caution
        self.row_hessians = problem.loss.hessian(
            sample.pick(point.margins), sample.pick(problem.y), caution
        )
        self.matrix = problem.loss.gram(
            problem.design, *sample.rows_and_scales(problem), self.row_hessians
        )

    def is_exact_at(self, point: Point) -> bool:
        """Whether ``row_hessians`` are the true ones at this point."""
        return self._loss.is_quadratic or (self._margins is point.margins and not self._caution)


def full_metric(objective: Objective, hessian: np.ndarray, coef: np.ndarray) -> kernels.FullMetric:
    """Proximal steps in the metric of ``hessian`` plus the l2 term, to be taken near ``coef``."""
    penalty, k = objective.penalty, coef.shape[1]
    factors = np.repeat(objective.factors, k)
    l1, l2 = penalty.l1 * factors, penalty.l2 * factors
    barrier = np.zeros(len(factors))
    if penalty.positive:
        barrier[:-k] = np.inf
    # A column whose rows have lost all curvature must still get a finite step.
    least = 1e-18 * np.repeat(objective.design.mean_square, k)
    diagonal = np.maximum(hessian.diagonal() + l2, least)
    movable = np.repeat(objective.movable, k)
    scale = movable / np.sqrt(np.where(movable, diagonal, 1))
    matrix = hessian * scale
    matrix *= scale[:, None]
    active = np.flatnonzero(movable & ((coef.ravel() != 0) | (l1 + barrier == 0))).astype(np.int64)
    factor = np.zeros_like(matrix)
    # Collinear columns make the matrix singular; damp it as little as rounding allows.
    for damping in (1e-12, 1e-9, 1e-6, 1e-3, 1.0):
        matrix.flat[:: len(matrix) + 1] = 1 + damping
        corner = matrix if len(active) == len(matrix) else matrix[active][:, active]
        upper, failed = dpotrf(corner.T) if len(active) else (corner, False)
        if not failed:
            break
    factor[: len(active), : len(active)] = upper.T
    return kernels.FullMetric(matrix, factor, active, scale, l1, l2, barrier)
