"""The smooth part of the objective: a weighted mean of losses."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels import kernels
from .design import Design
from .losses import Loss
from .memory import require_memory


@dataclass(eq=False)
class Point:
    """Coefficients, and what one pass over the data says about them."""

    coef: np.ndarray
    loss: float
    gradient: np.ndarray
    margins: np.ndarray
    derivatives: np.ndarray  # of each row's loss, before its weight: a fresh gradient table
    curvature: np.ndarray | None  # of each row's loss; None where it is always 1
    mean_curvature: float | None = None  # filled in on first use


class Problem:
    """``mean(weights * loss(X @ coef, y))``."""

    def __init__(self, design: Design, y: np.ndarray, loss: Loss) -> None:
        n, d, k = design.n_rows, design.n_columns, loss.n_outputs
        require_memory(
            8 * k * (6 * n + 16 * d), f"{n:,} rows and {d:,} columns with {k:,} output(s)"
        )
        self.design = design
        self.y = np.require(y, np.float64, ["C", "A"])
        self.loss = loss
        loss.check_targets(design, self.y)
        self.response = kernels.Response(loss.kind, loss.parameter, k, self.y, design.weights)
        self.curvature_bound = loss.curvature_bound(self.y)

    def on(self, design: Design) -> "Problem":
        """The same targets and loss on another view of the rows."""
        other = copy.copy(self)
        other.design = design
        return other

    @property
    def shape(self) -> tuple[int, int]:
        """Of the coefficients, the intercept included."""
        return self.design.n_columns + 1, self.loss.n_outputs

    @cached_property
    def best_constant(self) -> np.ndarray:
        return self.loss.best_constant(self.design, self.y)

    def null_coef(self) -> np.ndarray:
        """The best model with an intercept alone, or nearly."""
        coef = np.zeros(self.shape)
        if self.design.fit_intercept:
            coef[-1] = self.best_constant
        return coef

    def evaluate(self, coef: np.ndarray) -> Point:
        n, k = self.design.n_rows, self.loss.n_outputs
        margins, derivatives = np.empty((n, k)), np.empty((n, k))
        curvature = None if self.loss.is_quadratic else np.empty(n)
        loss, gradient = kernels.evaluate(
            self.design.matrix, self.response, coef, margins, derivatives, curvature
        )
        gradient /= n
        return Point(coef, loss / n, gradient, margins, derivatives, curvature)

    def mean_curvature(self, point: Point) -> float:
        if point.curvature is not None and point.mean_curvature is None:
            point.mean_curvature = self.design.average(point.curvature)
        return 1.0 if point.mean_curvature is None else point.mean_curvature

    def null_gradient(self) -> np.ndarray:
        """The gradient for the columns where their coefficients are 0 and the intercept is best."""
        coef = self.null_coef()
        if self.design.fit_intercept:
            coef[-1] = self._polish(coef[-1:])
        return self.on(self.design.centred).evaluate(coef).gradient[:-1]

    def _polish(self, intercept: np.ndarray) -> np.ndarray:
        """Reweighted steps, for a loss whose best constant has no closed form."""
        alone = self.on(self.design.take_columns(np.empty(0, dtype=np.intp)))
        point = alone.evaluate(intercept)
        for _ in range(200):
            trial = alone.evaluate(point.coef - point.gradient / alone.mean_curvature(point))
            if not trial.loss < point.loss:
                break
            point = trial
        return point.coef[0]
