"""Rounds of steps on mini-batches, preconditioned by the Hessian of a sample of rows."""

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.curvature import Curvature, draw_sample, full_metric
from .._problem.duality import Correction
from .._problem.objective import Objective
from . import rules
from .rules import K
from .draws import RowDrawer


class BatchRounds:
    """The metric makes the problem well-conditioned, so a few batches make a round.

    The table is written only by the pass that ends a round, so SAGA and SVRG take the same steps.
    """

    def __init__(
        self,
        objective: Objective,
        point: Point,
        rule: kernels.Rule,
        drawer: RowDrawer,
        whole_epochs: bool,
    ) -> None:
        self.objective = objective
        self.step_size = 0.0
        self._rule = kernels.Rule.SVRG if rule == kernels.Rule.SAGA else rule
        self._drawer = drawer
        self._whole_epochs = whole_epochs
        self._boldness = 1.0
        self._caution = K("caution", 0.01)
        self._thoroughness = 1.0  # multiplies the rows in a round and in the Hessian's sample
        design = objective.design
        diagonal = design.mean_square + objective.penalty.l2 * objective.factors / max(
            objective.problem.mean_curvature(point), 1e-300
        )
        self._norms = design.row_norms(objective.movable / np.where(objective.movable, diagonal, 1))
        self._curvature: Curvature | None = None
        self._seen: Point | None = None

    @property
    def share(self) -> float:
        rows = K("roundrows", 400) * self._thoroughness * rules.n_coefficients(self.objective)
        return (
            1.0
            if self._whole_epochs
            else min(1.0, max(rows / self.objective.design.n_rows, K("minshare", 0.1)))
        )

    def _adapt(self, point: Point) -> None:
        if self._seen is point and self._curvature is not None:
            return
        self._seen = point
        self._importance = rules.row_importance(self._norms, point, K("bfloor", 0.3))
        if self._curvature is None or self._has_drifted(point):
            self._rebuild(point, self._caution)

    def _has_drifted(self, point: Point) -> bool:
        if point.curvature is None:
            return False
        now = self._curvature.sample.pick(point.curvature)
        change = np.abs(now - self._built_for) / (
            now + self._built_for + 1e-3 * now.mean() + 1e-300
        )
        return (
            np.mean(change**2) ** 0.5 > K("drift", 0.03)
            or self._caution < 0.1 * self._built_caution
        )

    def _rebuild(self, point: Point, caution: float) -> None:
        size = self._thoroughness * rules.sample_size(self.objective)
        sample = draw_sample(self._drawer.generator, self._importance, size)
        self._curvature = Curvature(self.objective.problem, point, sample, caution)
        self._metric = full_metric(self.objective, self._curvature.matrix, point.coef)
        self._built_caution = caution
        if point.curvature is not None:
            self._built_for = sample.pick(point.curvature)

    def forecast(self, point: Point) -> float:
        """What a Newton step would gain, times the factor that a sampled correction loses."""
        self._adapt(point)
        target = point.coef.copy()
        self._metric.step(target, point.gradient, 1.0)
        move = (target - point.coef).ravel()
        penalty = self.objective.penalty
        gain = penalty(point.coef) - penalty(target) - move @ point.gradient.ravel()
        gain -= 0.5 * move @ self._curvature.matrix @ move
        rows = self._curvature.sample.rows
        return float(gain) * (
            1 if rows is None else self.objective.design.n_rows / max(len(rows), 1)
        )

    def correction(self, point: Point) -> Correction | None:
        self._adapt(point)
        if not self._curvature.is_exact_at(point):
            curvature = Curvature(self.objective.problem, point, self._curvature.sample)
            return Correction(curvature, full_metric(self.objective, curvature.matrix, point.coef))
        return Correction(self._curvature, self._metric)

    def run(self, point: Point, origin: np.ndarray) -> np.ndarray:
        self._adapt(point)
        objective, n = self.objective, self.objective.design.n_rows
        draw = self._drawer.draw(self._importance, max(1, round(self.share * n)))
        count = len(draw.rows)
        size = rules.n_coefficients(objective)
        if not objective.penalty.is_smooth:
            size = min(size, 1 + 2 * np.count_nonzero(point.coef) + size // 4)
        spread = K("spread", 1.0) * min(size, n) * draw.smoothness / self._importance.mean()
        n_batches = int(
            min(max(count / (K("bper", 2) * spread), K("minb", 4)), K("maxb", 16), max(count, 1))
        )
        self.step_size = self._boldness / (1 + spread * n_batches / max(count, 1))
        lengths = self.step_size / (1 + K("decay", 0.3) * self.step_size * np.arange(n_batches))
        is_sag = self._rule == kernels.Rule.SAG
        if is_sag:  # its mean lags by a whole epoch
            lengths *= min(1.0, 1.2 * self._boldness / lengths.sum())
        coef = origin.copy()
        run = kernels.Steps(
            self._rule,
            objective.design.matrix,
            objective.problem.response,
            objective.penalty.compiled,
            draw.rows,
            coef=coef,
            mean=point.gradient.copy(),
            scales=draw.scales,
            table=point.derivatives.copy() if is_sag else point.derivatives,
            other=point.coef.copy() if self._rule == kernels.Rule.SARAH else None,
        )
        kernels.batch_steps(run, self._metric, lengths)
        return coef

    def succeed(self) -> None:
        self._boldness = min(1.0, 1.5 * self._boldness)
        self._caution /= K("relax", 3)

    def back_off(self) -> None:
        self._boldness /= 2
        self._caution = min(1.0, max(30 * self._caution, 1e-3))
        self._thoroughness *= 2
        self._curvature = None
