"""The group lasso (Yuan and Lin, 2006): an elastic net whose l1 term takes norms of groups."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._kernels import kernels
from .base import GroupForm
from .elastic_net import ElasticNet


class GroupLasso(ElasticNet):
    """The l1 term is ``l1 * sum_g factor_g * sqrt(size_g) * |v_g|``, with ``v = scales * w``.

    ``groups`` labels the columns with integers, and ``sizes`` gives each the size that its group
    has in the whole problem. A *block* is a group's coefficients for one output, or for all if
    ``is_joint``. A row's l1 weight is its block's, in the row's own units.
    """

    _is_plain = False
    is_separable = False

    def __init__(
        self,
        l1: float,
        l2: float,
        *,
        groups: np.ndarray,
        sizes: np.ndarray,
        is_joint: bool,
        **options: Any,
    ) -> None:
        self.groups, self.sizes, self.is_joint = groups, sizes, is_joint
        super().__init__(l1, l2, **options)

    def _options(self) -> dict[str, Any]:
        own = {"groups": self.groups, "sizes": self.sizes, "is_joint": self.is_joint}
        return super()._options() | own

    def _by_column(self, n_columns: int = 0) -> np.ndarray:
        own = super()._by_column(len(self.groups))
        own[:, 0] *= np.sqrt(self.sizes)
        return own

    @cached_property
    def layout(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The columns group after group, where each group starts there, and each column's group."""
        _, numbers, counts = np.unique(self.groups, return_inverse=True, return_counts=True)
        starts = np.concatenate([[0], np.cumsum(counts)])
        order = np.argsort(numbers, kind="stable")
        return order.astype(np.int64), starts.astype(np.int64), numbers.astype(np.int64)

    @property
    def is_smooth(self) -> bool:
        return False

    def as_groups(self) -> GroupForm:
        return GroupForm(self.layout[2], self.is_joint)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        """Over each block, given one value for each column and output."""
        order, starts, numbers = self.layout
        values = values.sum(axis=1, keepdims=True) if self.is_joint else values
        if values.shape[1] == 1:
            return np.bincount(numbers, values[:, 0])[:, None] if len(order) else values
        return np.add.reduceat(values.take(order, 0), starts[:-1]) if len(order) else values

    def _spread(self, by_block: np.ndarray) -> np.ndarray:
        return by_block.take(self.layout[2], 0)

    def _norms(self, coef: np.ndarray) -> np.ndarray:
        """Each block's share of the l1 term."""
        return self._block_norms(coef, self._own[:, 0].copy(), coef.shape[1])

    def _block_norms(self, values: np.ndarray, factors: np.ndarray | None, k: int) -> np.ndarray:
        """Of ``factors[:, None] * values``, in which models of k outputs may stand side by side."""
        (_, starts, numbers), n_joined = self.layout, k if self.is_joint else 1
        values = np.ascontiguousarray(values)
        return kernels.block_norms(values, factors, numbers, len(starts) - 1, n_joined)

    def __call__(self, coef: np.ndarray) -> float:
        return float(self._norms(coef).sum() + (self._own[:, 1] @ coef[:-1] ** 2).sum() / 2)

    def prox(self, coef: np.ndarray, steps: np.ndarray) -> np.ndarray:
        result = np.array(coef, order="C")
        kernels.shrink_groups(self.compiled, self.layout, self.is_joint, result, steps)
        return result

    def chain(self, run: kernels.Steps, is_lazy: bool, is_exact: bool) -> kernels.Chain:
        return kernels.GroupChain(run, self.layout, self.is_joint, is_lazy and not is_exact)

    def gap(
        self, coef: np.ndarray, gradient: np.ndarray, noise: np.ndarray, scale: float
    ) -> tuple[float, float]:
        groups = self.layout[2], len(self.layout[1]) - 1, self.is_joint
        return kernels.group_gap(self.compiled, self.scales, *groups, coef, gradient, noise, scale)

    def nonsmooth_change(self, before: np.ndarray, after: np.ndarray) -> float:
        squares = self._own[:, :1] ** 2 * ((after - before) * (after + before))[:-1]
        both = self._norms(before) + self._norms(after)
        return float((self._sums(squares) / np.where(both > 0, both, 1)).sum())

    def subgradient(self, coef: np.ndarray) -> np.ndarray:
        slope, norms = np.zeros_like(coef), self._spread(self._norms(coef))
        slope[:-1] = self._own[:, :1] * coef[:-1] / np.where(norms > 0, norms, 1) * self._own[:, :1]
        return slope

    def curvatures(self, coef: np.ndarray) -> np.ndarray:
        norms, slopes = self._spread(self._norms(coef)), self.subgradient(coef)[:-1]
        bends = np.maximum(self._own[:, :1] ** 2 - slopes**2, 0) / np.where(
            norms > 0, norms, np.inf
        )
        means = bends.mean(axis=1) / np.maximum((norms > 0).mean(axis=1), 1e-300)
        return super().curvatures(coef) + np.append(means, 0)

    def _dual_norms(self, gradients: np.ndarray, k: int) -> np.ndarray:
        """Of each block, in the units that the penalty acts on."""
        return self._block_norms(gradients, None if self.scales is None else 1 / self.scales, k)

    @property
    def _scale_column(self) -> np.ndarray | float:
        return 1.0 if self.scales is None else self.scales[:, None]

    def dual_correlations(self, gradient: np.ndarray) -> np.ndarray:
        largest = self._dual_norms(gradient, gradient.shape[1]).max(axis=1, keepdims=True)
        return (self._spread(largest) * self._scale_column)[:, 0]

    def first_violated(
        self, gradients: np.ndarray, noise: np.ndarray, limits: np.ndarray, strengths: np.ndarray
    ) -> int:
        k, (order, starts, _) = gradients.shape[1] // len(strengths), self.layout
        errors = self._dual_norms(noise[:, None], 1) * (k**0.5 if self.is_joint else 1)
        limits = np.minimum.reduceat((limits[:, None] / self._scale_column)[order, 0], starts[:-1])
        norms = self._dual_norms(gradients, k)
        return kernels.first_violated(norms, limits, errors[:, 0], strengths, False)

    def _on_penalised_blocks(self, by_block: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        mask = np.zeros(shape, dtype=bool)
        mask[:-1] = self._spread(by_block) & (self._own[:, :1] > 0)
        return mask

    def is_at_breakpoint(self, coef: np.ndarray) -> np.ndarray:
        return self._on_penalised_blocks(self._norms(coef) == 0, coef.shape)

    def is_held_off_zero(self, coef: np.ndarray) -> np.ndarray:
        # A lone coefficient's slope is its sign, as under l1.
        is_shared = self._sums(np.ones(coef[:-1].shape)) > 1
        return self._on_penalised_blocks(is_shared & (self._norms(coef) > 0), coef.shape)

    def stop_at_breakpoints(self, before: np.ndarray, after: np.ndarray) -> None:
        products = self._sums(self._own[:, :1] ** 2 * (before * after)[:-1])
        after[self._on_penalised_blocks(products <= 0, after.shape)] = 0

    def take_columns(self, columns: np.ndarray) -> Self:
        own = {"groups": self.groups[columns], "sizes": self.sizes[columns]}
        return self._with(**self._of_columns(columns), **own)
