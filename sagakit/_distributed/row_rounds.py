"""Distributed SVRG for many coefficients: every block steps on its own rows, one at a time.

A block corrects its rows' gradients by the whole gradient at the snapshot, so the optimum is a
fixed point of every block's steps, however much the blocks differ. The difference only limits how
far a block should go alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._driver import rules
from .._driver.acceleration import Accelerator
from .._driver.draws import RowDrawer
from .._kernels import kernels
from .._problem import Penalty, Point
from .._problem.duality import forecast_gap
from .._problem.objective import Objective
from .block import BlockProblem
from .problem import RemoteProblem

# Steps on this many entries take less time than an exchange.
_FREE_ENTRIES = 2**20


@dataclass(frozen=True)
class Orders:
    """What every block is told for one round."""

    sampling: str
    seed: int
    penalty: tuple[float, float, np.ndarray | None, bool]
    snapshot: np.ndarray
    gradient: np.ndarray  # of the whole loss, at the snapshot
    scales: np.ndarray  # each column's share of the step
    smoothness: float  # of the average row
    boldness: float
    epochs: float  # of a block's own rows


class RowRounds:
    """A round is the blocks' steps, a pass at their mean, and a pass at an extrapolated point."""

    def __init__(
        self, objective: Objective, point: Point, sampling: str, seeds: Iterator[int]
    ) -> None:
        assert isinstance(objective.problem, RemoteProblem)
        self._objective, self._problem = objective, objective.problem
        self._sampling, self._seeds = sampling, seeds
        self.step_size = 0.0
        self.n_gradients = 0
        self._accelerator = Accelerator(objective)
        self._scales = rules.column_scales(objective, self._problem.mean_curvature(point))
        self._boldness = self._epochs = 1.0
        block_cost = max(1, self._problem.design.largest_block) * self._problem.loss.n_outputs
        self._most_epochs = float(np.clip(_FREE_ENTRIES / block_cost, 4, 64))

    def prepare(self, point: Point, columns: np.ndarray | None) -> float:
        """Forecast the gap. These rounds always step on all the columns."""
        return forecast_gap(self._objective, point)

    def exact_metric(self, point: Point) -> None:
        """There is no matrix to help with a proof."""

    def advance(self, point: Point) -> Point | None:
        """A point that is no worse, or None after becoming more careful."""
        objective, problem = self._objective, self._problem
        coef, self.step_size = problem.mean_over_blocks(_local_steps, self._orders(point))
        candidates = [problem.evaluate(coef)]
        if np.isfinite(objective(candidates[0])):
            # Even a mean that overshoots tells the accelerator of a direction and its curvature.
            further = self._accelerator.extrapolate(point, candidates[0])
            candidates += [] if further is None else [problem.evaluate(further)]
        self.n_gradients = round((1 + self._epochs + len(candidates)) * problem.design.n_rows)
        self._adapt_epochs(point, candidates[0])

        best, rounding = point, objective.rounding(point).objective
        for candidate in candidates:
            if objective(candidate) <= objective(best) + rounding:
                best = candidate
        if best is not candidates[-1]:
            self._accelerator.forget()
        elif len(candidates) == 2:  # as in conjugate gradients, the whole move is worth keeping
            self._accelerator.observe(point, best)
        if best is point:
            self._boldness /= 2
            return None
        self._boldness = min(1.0, 1.2 * self._boldness)
        return best

    def _orders(self, point: Point) -> Orders:
        penalty, problem = self._objective.penalty, self._problem
        return Orders(
            self._sampling,
            next(self._seeds),
            (penalty.l1, penalty.l2, penalty.factors, penalty.positive),
            point.coef,
            point.gradient,
            self._scales,
            problem.mean_curvature(point) * float(self._scales @ problem.design.mean_square),
            self._boldness,
            self._epochs,
        )

    def _adapt_epochs(self, before: Point, after: Point) -> None:
        """Blocks go further while their mean hardly overshoots the best point in its direction."""
        penalty, move = self._objective.penalty, after.coef - before.coef
        l2_bend = penalty.l2 * float(self._objective.factors @ (move**2).sum(axis=1))
        bend = np.vdot(move, after.gradient - before.gradient) + l2_bend
        fall = penalty(before.coef) - penalty(after.coef) - np.vdot(move, before.gradient)
        fall += 0.5 * l2_bend
        if not fall >= 0.25 * bend:
            self._epochs = max(self._epochs / 2, 1e-3)
        elif fall > 0.7 * bend:
            self._epochs = min(1.5 * self._epochs, self._most_epochs)


def _local_steps(problem: BlockProblem, orders: Orders) -> tuple[np.ndarray, float]:
    """Where the block's steps end, and their size."""
    design = problem.design
    point = problem.evaluate(orders.snapshot)
    importance = rules.row_importance(design.row_norms(orders.scales), point, 0.5 / orders.boldness)
    if not importance.any():  # rows of zeros still follow the whole gradient
        importance = np.full(design.n_rows, orders.smoothness)
    drawer = RowDrawer(kernels.Rule.SVRG, orders.sampling, problem.seed(orders.seed))
    draw = drawer.draw(importance, max(1, round(orders.epochs * design.n_rows)))
    # Rows that are flatter than the rest are no licence for long steps along the whole gradient.
    step = 1.4 * orders.boldness / max(draw.smoothness, orders.smoothness)
    coef = orders.snapshot.copy()
    run = kernels.Steps(
        kernels.Rule.SVRG,
        design.matrix,
        problem.response,
        Penalty(*orders.penalty).compiled,
        draw.rows,
        coef=coef,
        mean=orders.gradient.copy(),
        steps=step * orders.scales,
        scales=draw.scales,
        lengths=rules.step_lengths(len(draw.rows)),
        table=point.derivatives,
    )
    if design.is_sparse:
        kernels.run_chains(kernels.SparseChain(run, False))
    else:
        kernels.run_chains(kernels.DenseChain(run))
    return coef, step
