"""Rounds of variance-reduced steps on mini-batches, preconditioned by a matrix."""

import numpy as np

from .._kernels import kernels
from .._problem import Point
from .._problem.curvature import Sample
from .._problem.duality import Correction
from .._problem.objective import Objective
from . import rules
from .draws import RowDrawer
from .low_rank import LowRankHessian
from .sampled_hessian import SampledHessian

_FEWEST_BATCHES, _MOST_BATCHES = 4, 24
_TOLERATED_DRIFT = 0.05


class BatchRounds:
    """The matrix makes the problem well-conditioned, so a few batches make a round."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        rule: kernels.Rule,
        drawer: RowDrawer,
        preconditioner: SampledHessian | LowRankHessian,
        whole_epochs: bool,
    ) -> None:
        self.objective = objective
        self.step_size = 0.0
        self._rule = rule
        self._drawer = drawer
        self._preconditioner = preconditioner
        self._whole_epochs = whole_epochs
        self._boldness = 1.0
        self._caution = 0.01  # how far the matrix errs towards more curvature
        self._thoroughness = 1.0  # multiplies the rows in a round and in the matrix's sample
        self._sample: Sample | None = None
        self._seen: np.ndarray | None = None
        # With standardised columns, a row's norm stands in for its leverage.
        scales = rules.standardising_scales(objective, objective.problem.mean_curvature(point))
        self._norms = objective.design.row_norms(scales)

    @property
    def share(self) -> float:
        """Of the rows, in one round."""
        rows = self._thoroughness * rules.batch_round_rows(self.objective)
        return 1.0 if self._whole_epochs else min(1.0, rows / self.objective.design.n_rows)

    def adopt(self, objective: Objective) -> None:
        """Go on under another strength of the penalty."""
        self.objective = objective
        self._seen = None

    def _adapt(self, point: Point) -> None:
        """Bring the importances and, if it has drifted, the matrix up to date."""
        if self._seen is point.margins and self._sample is not None:
            return
        self._seen = point.margins
        importance = rules.row_importance(self._norms, point, 0.3)
        size = rules.n_coefficients(self.objective)
        if len(importance) < 20 * size:  # no row's leverage passes 1
            importance = np.minimum(importance, importance.sum() / min(size, len(importance)))
        self._importance = importance
        if self._sample is None or self._has_drifted(self._sample, point):
            self._sample = self._preconditioner.rebuild(
                self.objective, point, importance, self._caution, self._thoroughness
            )
            self._caution_when_built = self._caution
            if point.curvature is not None:
                self._curvature_when_built = self._sample.pick(point.curvature)
        elif self._preconditioner.objective is not self.objective:
            self._preconditioner.adopt(self.objective, point)

    def _has_drifted(self, sample: Sample, point: Point) -> bool:
        if point.curvature is None:
            return False
        if self._caution < 0.1 * self._caution_when_built and self._caution_when_built > 1e-12:
            return True
        now, then = sample.pick(point.curvature), self._curvature_when_built
        change = (now - then) / (now + then + (1e-3 * now.sum() / max(len(now), 1) + 1e-300))
        return bool(change @ change > _TOLERATED_DRIFT**2 * len(change))

    def forecast(self, point: Point) -> float:
        self._adapt(point)
        return self._preconditioner.forecast(point)

    def correction(self, point: Point) -> Correction | None:
        self._adapt(point)
        return self._preconditioner.correction(point)

    def run(self, point: Point, origin: np.ndarray) -> np.ndarray:
        """Step from ``origin``, with the table of ``point``."""
        self._adapt(point)
        objective, n = self.objective, self.objective.design.n_rows
        draw = self._drawer.draw(self._importance, max(1, round(self.share * n)))
        unevenness = draw.smoothness * n / self._importance.sum()
        lengths = self._lengths(point, max(len(draw.rows), 1), unevenness)
        self.step_size = float(lengths[0])
        coef = origin.copy()
        is_sag, is_sarah = self._rule == kernels.Rule.SAG, self._rule == kernels.Rule.SARAH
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
            other=point.coef.copy() if is_sarah else None,
        )
        kernels.batch_steps(run, self._preconditioner.metric, lengths)
        return coef

    def _lengths(self, point: Point, count: int, unevenness: float) -> np.ndarray:
        """A step for each batch.

        In the matrix's metric the mean loss has smoothness 1, and a sampled row's is about half
        the number of coefficients in play.
        """
        size, most = rules.n_coefficients(self.objective), _MOST_BATCHES
        if not self.objective.penalty.is_smooth:
            most = most if size < 200 else most // 3  # there, each step takes many large solves
            size = min(size, 1 + 2 * int(np.count_nonzero(point.coef)) + size // 4)
        smoothness = 0.5 * min(size, self.objective.design.n_rows) * unevenness
        n_batches = min(max(int(count / (2 * smoothness)), _FEWEST_BATCHES), most, count)
        step = self._boldness / (1 + smoothness * n_batches / count)
        lengths = step / (1 + 0.3 * step * np.arange(n_batches))
        if self._rule == kernels.Rule.SAG:  # its mean lags by a whole epoch
            lengths *= min(1.0, 1.2 * self._boldness / lengths.sum())
        return lengths

    def succeed(self) -> None:
        self._boldness = min(1.0, 1.5 * self._boldness)
        self._caution /= 3

    def back_off(self) -> None:
        self._boldness /= 2
        self._caution = min(1.0, max(30 * self._caution, 1e-3))
        self.look_closer()

    def look_closer(self) -> None:
        """The matrix misled a round or a proof, so build it from more rows."""
        self._thoroughness = min(2 * self._thoroughness, self.objective.design.n_rows)
        self._sample = None
