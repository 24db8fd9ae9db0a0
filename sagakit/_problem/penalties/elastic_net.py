"""The elastic net (Zou and Hastie, 2005), with a factor for each column and a sign constraint."""

from functools import partial
from typing import Any, Self

import numpy as np

from ..._kernels import kernels
from ..._matrix import with_intercept
from ..._matrix.design import shallow_copy
from .base import Penalty


class ElasticNet(Penalty):
    """``sum_j factors[j] * (l1 * |v_j| + l2 / 2 * v_j**2)``, with ``v = scales * w``.

    An infinite factor fixes w_j at 0.
    """

    _is_plain = True  # separable, and with no breakpoint but zero

    def __init__(
        self,
        l1: float,
        l2: float,
        factors: np.ndarray | None = None,
        positive: bool = False,
        scales: np.ndarray | None = None,
    ) -> None:
        self.l1, self.l2 = float(l1), float(l2)
        self.positive = bool(positive)
        self.factors = np.ones(len(scales)) if factors is None and scales is not None else factors
        self.scales = scales
        self.left_out = None if self.factors is None else np.isinf(self.factors)
        self._own: Any = None if self._is_plain and self.factors is None else self._by_column()
        self.compiled = kernels.ElasticNet(self.l1, self.l2, self._own, self.positive)

    def _by_column(self, n_columns: int = 0) -> np.ndarray:
        """Each column's l1, l2 and bounds."""
        factors = np.ones(n_columns) if self.factors is None else self.factors
        lower = 0.0 if self.positive else -np.inf
        own = np.tile([self.l1, self.l2, lower, np.inf], (len(factors), 1))
        own[:, :2] *= np.where(np.isinf(factors), 0.0, factors)[:, None]
        if self.scales is not None:
            own[:, :2] *= self.scales[:, None] ** (1, 2)
        return own

    def _options(self) -> dict[str, Any]:
        names = "l1", "l2", "factors", "positive", "scales"
        return {name: getattr(self, name) for name in names}

    def _with(self, **changes: Any) -> Self:
        return type(self)(**self._options() | changes)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._options()), ()

    @property
    def is_smooth(self) -> bool:
        return self.l1 == 0 and not self.positive

    @property
    def is_strongly_convex(self) -> bool:
        return self.l2 > 0

    def __call__(self, coef: np.ndarray) -> float:
        return kernels.elastic_net_value(self.compiled, coef)

    def prox(self, coef: np.ndarray, steps: np.ndarray) -> np.ndarray:
        reach = (steps * self.l1_weights(len(coef) - 1))[:, None]
        result = coef - np.clip(coef, -reach, reach)
        result /= 1 + (steps * self.l2_weights(len(coef) - 1))[:, None]
        self.project(result)
        return result

    def gap(
        self, coef: np.ndarray, gradient: np.ndarray, noise: np.ndarray, scale: float
    ) -> tuple[float, float]:
        return kernels.elastic_net_gap(self.compiled, coef, gradient, noise, scale)

    def _by_row(self, strength: float, term: int, n_columns: int) -> np.ndarray:
        if self._own is not None:
            return with_intercept(self._own[:, term], 0)
        each = np.zeros(n_columns + 1)
        each[:-1] = strength
        return each

    def l2_weights(self, n_columns: int) -> np.ndarray:
        return self._by_row(self.l2, 1, n_columns)

    def l1_weights(self, n_columns: int) -> np.ndarray:
        return self._by_row(self.l1, 0, n_columns)

    def nonsmooth_change(self, before: np.ndarray, after: np.ndarray) -> float:
        return float(self.l1_weights(len(before) - 1) @ (abs(after) - abs(before)).sum(axis=1))

    def subgradient(self, coef: np.ndarray) -> np.ndarray:
        return self.l1_weights(len(coef) - 1)[:, None] * np.sign(coef)

    def dual_correlations(self, gradient: np.ndarray) -> np.ndarray:
        correlations = -gradient if self.positive else np.abs(gradient)
        return correlations[:, 0] if correlations.shape[1] == 1 else correlations.max(axis=1)

    def first_violated(
        self, gradients: np.ndarray, noise: np.ndarray, limits: np.ndarray, strengths: np.ndarray
    ) -> int:
        if not self._is_plain:
            return super().first_violated(gradients, noise, limits, strengths)
        return kernels.first_violated(gradients, limits, noise, strengths, self.positive)

    def project(self, coef: np.ndarray) -> None:
        if self.positive:
            np.maximum(coef[:-1], 0, out=coef[:-1])

    def sides(self, n_columns: int) -> np.ndarray | None:
        if not self.positive:
            return None
        box = np.full((2, n_columns + 1), np.inf)
        box[0], box[0, -1] = 0, -np.inf
        return box

    def _breaks_at_zero(self, coef: np.ndarray) -> np.ndarray:
        breaks = (self.l1_weights(len(coef) - 1) > 0) | self.positive
        breaks[-1] = False
        return breaks[:, None]

    def is_at_breakpoint(self, coef: np.ndarray) -> np.ndarray:
        return self._breaks_at_zero(coef) & (coef == 0)

    def stop_at_breakpoints(self, before: np.ndarray, after: np.ndarray) -> None:
        after[self._breaks_at_zero(before) & (after * before <= 0)] = 0

    def longest_move(self, coef: np.ndarray, move: np.ndarray) -> float:
        shrinks = self._breaks_at_zero(coef) & (coef * move < 0)
        return max(1.0, np.min(-coef[shrinks] / move[shrinks], initial=np.inf))

    def chain(self, run: kernels.Steps, is_lazy: bool, is_exact: bool) -> kernels.Chain:
        return kernels.sparse_chain(run, is_exact) if is_lazy else kernels.DenseChain(run)

    def sparing(self, is_spared: np.ndarray) -> Self:
        factors = np.ones(len(is_spared)) if self.factors is None else self.factors
        return self._with(factors=np.where(is_spared & np.isfinite(factors), 0.0, factors))

    def on_free_columns(self) -> Self:
        assert self.factors is not None
        return self._with(factors=np.where(self.factors > 0, np.inf, 0.0))

    def _of_columns(self, columns: np.ndarray) -> dict[str, Any]:
        arrays = {"factors": self.factors, "scales": self.scales}
        return {name: values[columns] for name, values in arrays.items() if values is not None}

    def take_columns(self, columns: np.ndarray) -> Self:
        return self if self.factors is None else self._with(**self._of_columns(columns))

    def with_scales(self, scales: np.ndarray) -> Self:
        return self._with(scales=scales)

    def times(self, multiple: float) -> Self:
        other = shallow_copy(self)  # a path asks at each of its points
        other.l1, other.l2 = multiple * self.l1, multiple * self.l2
        other.constant = multiple * self.constant
        if self._own is not None:
            other._own = self._own.copy()
            other._own[:, :2] *= multiple
        other.compiled = kernels.ElasticNet(other.l1, other.l2, other._own, self.positive)
        return other

    def differs_only_in_strength(self, other: Penalty) -> bool:
        if not (isinstance(other, ElasticNet) and type(other) is type(self)):
            return False
        ours, theirs = (p._options() | {"l1": p.l1 > 0, "l2": p.l2 > 0} for p in (self, other))
        return all(np.array_equal(ours[name], theirs[name]) for name in ours)
