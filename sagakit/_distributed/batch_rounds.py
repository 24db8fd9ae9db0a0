"""Mini-batch SVRG in the metric of a sampled Hessian, for few coefficients or few in use.

Every batch is drawn from all the blocks and the client takes the step. So it does not matter how
much the blocks differ, and the matrix is never sent back to them.
"""

from collections.abc import Iterator

import numpy as np

from .._kernels import kernels
from .._problem import Penalty, Point
from .._problem.objective import Objective
from .block import BlockProblem
from .curvature import Metric, Sampling, sample_size
from .problem import RemoteProblem

# A pass over this many entries takes about as long as an exchange.
_ENTRIES_PER_EXCHANGE = 2**23


class BatchRounds:
    """A round is a step along the full gradient, steps on mini-batches, and a pass."""

    def __init__(self, objective: Objective, seeds: Iterator[int]) -> None:
        assert isinstance(objective.problem, RemoteProblem)
        self._objective, self._problem, self._seeds = objective, objective.problem, seeds
        self.step_size = 1.0
        self.n_gradients = 0
        self._caution = 0.01
        self._thoroughness = 1.0  # multiplies the rows in the batches and in the Hessian's sample
        self._metric: Metric | None = None
        self._columns: np.ndarray | None = None
        self._last_gain = np.inf

    def prepare(self, point: Point, columns: np.ndarray | None) -> float:
        """Get ready to step on these columns (None: all), and forecast the gap."""
        metric, self._columns = self._metric, columns
        if metric is not None and not _covers(metric.columns, columns):
            metric = None
        if metric is not None:
            gain = metric.predicted_gain(point)
            if self._problem.loss.is_quadratic:
                if gain > 0.1 * self._last_gain and self._sampled_share(metric) < 1:
                    self._thoroughness *= 2
                    metric = None
            elif gain > 0.01 * self._last_gain or gain > 1e-4 * self._objective(point):
                metric = None
        self._metric = metric = metric or self._measure(point, self._caution)
        self._last_gain = metric.predicted_gain(point)
        return self._last_gain / self._sampled_share(metric)  # what a sampled correction loses

    def exact_metric(self, point: Point) -> Metric | None:
        assert self._metric is not None
        return self._metric if self._metric.is_exact_at(point) else self._measure(point, 0.0)

    def advance(self, point: Point) -> Point | None:
        """A point that is no worse, or None. A poor round makes the next one more careful."""
        objective, metric, design = self._objective, self._metric, self._problem.design
        assert metric is not None
        size = min(max(4 * metric.sampling.size, design.n_rows / 10), design.n_rows)
        n_batches = int(np.clip(design.largest_block // _ENTRIES_PER_EXCHANGE, 1, 3))
        coef = metric.step(point.coef, point.gradient, self.step_size)
        for _ in range(n_batches):
            sampling = Sampling(size, next(self._seeds))
            (change,) = self._problem.mean_over_blocks(_gradient_change, coef, point.coef, sampling)
            if not np.isfinite(change).all():
                break
            coef = metric.step(coef, point.gradient + change, self.step_size)
        after = self._problem.evaluate(coef)
        self.n_gradients = round(design.n_rows + 2 * n_batches * size)
        gain = objective(point) - objective(after) + objective.rounding(point).objective
        # Two steps that overshoot can end where they began, so some gain is required.
        if gain >= 0.01 * self.step_size * max(0, min(self._last_gain, objective(point))):
            self.step_size = min(1.0, 1.5 * self.step_size)
            self._caution /= 3
            return after
        self.step_size /= 2
        self._caution = min(1.0, max(30 * self._caution, 1e-3))
        self._thoroughness = min(2 * self._thoroughness, design.n_rows)
        self._metric = None
        return after if objective(after) < objective(point) else None

    def _measure(self, point: Point, caution: float) -> Metric:
        width, k = self._problem.shape
        size = k * (width if self._columns is None else len(self._columns) + 1)
        sampling = Sampling(self._thoroughness * sample_size(size), next(self._seeds))
        return Metric(self._objective, point, self._columns, sampling, caution)

    def _sampled_share(self, metric: Metric) -> float:
        share = metric.sampling.size / self._problem.design.n_rows
        return share if share < 0.5 else 1.0


def _covers(columns: np.ndarray | None, wanted: np.ndarray | None) -> bool:
    return columns is None or (wanted is not None and bool(np.isin(wanted, columns).all()))


class _KeepEstimate:
    """In place of a metric: takes no step, and keeps the gradient's estimate for the client."""

    def step(self, coef: np.ndarray, gradient: np.ndarray, length: float) -> None:
        self.estimate = gradient.copy()


def _gradient_change(
    problem: BlockProblem, coef: np.ndarray, snapshot: np.ndarray, sampling: Sampling
) -> tuple[np.ndarray]:
    """A batch's unbiased estimate of the gradient at ``coef`` less that at the snapshot."""
    sample, n_rows = sampling.draw(problem), problem.design.n_rows
    rows = np.arange(n_rows, dtype=np.int64) if sample.rows is None else sample.rows
    run = kernels.Steps(
        kernels.Rule.SVRG,
        problem.design.matrix,
        problem.response,
        Penalty(0, 0).compiled,
        rows,
        coef=coef.copy(),
        mean=np.zeros_like(coef),
        scales=None if sample.boost is None else sample.boost * (len(rows) / n_rows),
        other=snapshot.copy(),
    )
    keeper = _KeepEstimate()
    kernels.batch_steps(run, keeper, np.ones(1))
    return (keeper.estimate,)
