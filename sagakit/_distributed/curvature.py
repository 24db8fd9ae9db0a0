"""The Hessian of a sample of each block's rows, and the metric that it gives the client."""

from dataclasses import dataclass

import numpy as np

from .._driver import rules
from .._kernels import kernels
from .._problem import Point
from .._problem.curvature import Curvature, Sample, draw_sample, full_metric
from .._problem.design import with_intercept
from .._problem.objective import Objective
from .block import BlockProblem
from .problem import RemoteProblem

# However light a block is, it may hold the only rows of some columns.
_LEAST_ROWS = 200


@dataclass(frozen=True)
class Sampling:
    """About ``size`` rows in all. A block draws the same ones whenever it is sent this."""

    size: float
    seed: int

    def draw(self, problem: BlockProblem, point: Point | None = None) -> Sample:
        importance, weights = problem.block.leverage, problem.design.weights
        if weights is not None:
            importance = importance * weights
        if point is not None:
            importance = rules.row_importance(importance, point, 0.3)
        generator = kernels.Generator(problem.seed(self.seed))
        return draw_sample(generator, importance, problem.share * self.size + _LEAST_ROWS)


class Metric:
    """Newton-like steps on some columns (None: all) and the intercept. It stays on the client."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        columns: np.ndarray | None,
        sampling: Sampling,
        caution: float = 0.0,
    ) -> None:
        problem = objective.problem
        assert isinstance(problem, RemoteProblem)
        self.columns, self.sampling = columns, sampling
        self._point, self._caution, self._is_quadratic = point, caution, problem.loss.is_quadratic
        self._penalty = objective.penalty
        self._kept = slice(None) if columns is None else with_intercept(columns, -1)
        (self._hessian,) = problem.mean_over_blocks(
            _hessian, point.coef, columns, sampling, caution
        )
        inner = objective if columns is None else objective.take_columns(columns)
        self.compiled = full_metric(inner, self._hessian, point.coef[self._kept])

    def is_exact_at(self, point: Point) -> bool:
        """Whether this is the sample's true Hessian at the point."""
        return self._is_quadratic or (point is self._point and not self._caution)

    def step(self, coef: np.ndarray, gradient: np.ndarray, length: float) -> np.ndarray:
        moved, result = coef[self._kept].copy(), coef.copy()
        self.compiled.step(moved, gradient[self._kept], length)
        result[self._kept] = moved
        return result

    def predicted_gain(self, point: Point) -> float:
        """How far a whole step would lower the objective, were the loss this quadratic."""
        target = self.step(point.coef, point.gradient, 1.0)
        move = (target - point.coef)[self._kept].ravel()
        slope = point.gradient[self._kept].ravel() + 0.5 * self._hessian @ move
        return self._penalty(point.coef) - self._penalty(target) - float(move @ slope)


def sample_size(n_coefficients: int) -> float:
    """Rows for a Hessian: enough for its size, and more while they cost less than an exchange."""
    return max(20 * n_coefficients, min(4000 + 1000 * n_coefficients, 2e9 / n_coefficients**2))


def block_curvature(
    problem: BlockProblem,
    point: Point,
    columns: np.ndarray | None,
    sampling: Sampling,
    caution: float = 0.0,
) -> Curvature:
    inner = problem if columns is None else problem.on(problem.design.take_columns(columns))
    return Curvature(inner, point, sampling.draw(problem, point), caution)


def _hessian(
    problem: BlockProblem,
    coef: np.ndarray,
    columns: np.ndarray | None,
    sampling: Sampling,
    caution: float,
) -> tuple[np.ndarray]:
    return (block_curvature(problem, problem.evaluate(coef), columns, sampling, caution).matrix,)
