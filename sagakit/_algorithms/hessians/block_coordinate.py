"""Proximal Newton steps on small groups of dense columns, by block coordinate descent.

Each block's step is exact (Qin, Scheinberg and Goldfarb 2013), so a sweep settles correlated
groups that a gradient step would not.
"""

import numpy as np

from ..._blocks import only
from ..._kernels import kernels
from ..._problem import Iterate, Objective
from ..._problem.structure import Structure
from .implicit import ImplicitHessian, RowHessians

_STORAGES = ("dense",)
_MOST_COPIED = 2**27  # entries, of 4 bytes each: a larger X may be a file beyond the memory
_WIDEST = 64  # columns in a group
_NEARLY_IN = 0.7  # of its l1 weight: a block with a lower dual correlation stays out of the step
_MOST_SWEEPS_IN_A_PASS, _MOST_SWEEPS = 100, 10**5  # or no limit on passes would bound the time
_LEAST_EIGENVALUE = 1e-12  # of the block's largest, since the copy is rounded


class BlockCoordinateHessian(ImplicitHessian):
    title, name = "block coordinate descent", "newton_cd"
    least_slowness = 0.0  # steps on single rows pay for the prox of whole groups
    _copy: "BlockCopy | None" = None

    @staticmethod
    def supports(structure: Structure) -> bool:
        stats, groups = structure.stats, structure.penalty.as_groups()
        if groups is None or not (structure.is_local and structure.loss.n_outputs == 1):
            return False
        sizes = np.bincount(groups.numbers[structure.movable[:-1]])
        may_copy = stats.storage in _STORAGES and stats.n_stored <= _MOST_COPIED
        return may_copy and 0 < int(sizes.max(initial=0)) <= _WIDEST

    def _solve(
        self, objective: Objective, point: Iterate, most_passes: float
    ) -> tuple[np.ndarray, float]:
        if self._copy is None or not self._copy.serves(objective):
            self._copy = None  # one at a time
            self._copy = BlockCopy(objective, RowHessians(objective, point, self.damping).scales)
        share = self._share_left_by_sweeps(objective, point)
        return self._copy.minimise(objective, point, share, most_passes)


class BlockCopy:
    """The columns in ``order``, over their ``units``, times the roots of the rows' curvatures.

    They are centred under those curvatures, which keeps the intercept at its best.
    """

    def __init__(self, objective: Objective, curvatures: np.ndarray) -> None:
        design, stats, groups = (
            only(objective.designs),
            objective.stats,
            objective.penalty.as_groups(),
        )
        assert groups is not None
        self._objective, movable = objective, np.flatnonzero(objective.movable[:-1])
        self.order = order = movable[np.argsort(groups.numbers[movable], kind="stable")]
        self.firsts = np.flatnonzero(np.diff(groups.numbers[order], prepend=-1))
        starts = np.append(self.firsts, len(order))
        sizes, self.total = np.diff(starts), curvatures.sum() + 1e-200
        scales = np.ones(len(order))
        if objective.penalty.scales is not None:
            scales = objective.penalty.scales[order]
        # One factor for each block keeps float32 in range, and the block's norm round.
        spreads = np.maximum.reduceat(np.sqrt(stats.mean_square[order]) / scales, self.firsts)
        units = scales * spreads.repeat(sizes)
        self.units, shares = units * self.total**0.5, curvatures / self.total
        self.means = stats.fit_intercept * design.rmatvec(shares[:, None])[order, 0]
        self.columns = kernels.GroupColumns(
            design.matrix, order, self.means, 1 / units, np.sqrt(shares), starts, sizes.max()
        )
        grams = self.columns.grams()
        # A negative eigenvalue keeps the padding apart from a block's own null directions.
        np.einsum("bii->bi", grams)[np.arange(sizes.max()) >= sizes[:, None]] = -1
        values, vectors = np.linalg.eigh(grams)
        least = _LEAST_EIGENVALUE * np.maximum(values[:, -1:], _LEAST_EIGENVALUE)
        self.columns.set_bases(np.ascontiguousarray(vectors), np.maximum(values, least))

    def serves(self, objective: Objective) -> bool:
        own = self._objective
        is_alike = objective.problem is own.problem and objective.loss.is_quadratic
        return is_alike and objective.penalty.differs_only_in_strength(own.penalty)

    def minimise(
        self, objective: Objective, point: Iterate, share: float, most_passes: float
    ) -> tuple[np.ndarray, float]:
        """Until a sweep's error is that share of the first. Give the target, and the passes."""
        order, units, stats = self.order, self.units, objective.stats
        terms = np.tile([0, 0, 1, 0, 0, -np.inf, np.inf], (len(order), 1))
        terms[:, 0] = (point.gradient[order, 0] - self.means * point.gradient[-1]) / units
        terms[:, 3] = objective.l1_weights[order] / units
        terms[:, 4] = objective.l2_weights[order] / units**2
        coef, shift = point.coef[order, 0] * units, np.zeros(stats.n_rows)
        squares = np.add.reduceat(np.where(coef, np.inf, terms[:, 0] ** 2), self.firsts)
        near = np.flatnonzero(squares >= (_NEARLY_IN * terms[self.firsts, 3]) ** 2)
        in_a_pass = min(len(squares) / max(len(near), 1), _MOST_SWEEPS_IN_A_PASS)
        most = int(min(most_passes * in_a_pass, _MOST_SWEEPS))
        n_read = self.columns.descend(near, terms, coef, shift, 0.0, share, 0.0, most)[2]
        target = point.coef.copy()
        target[order, 0] = coef / units
        along = self.means @ (target - point.coef)[order, 0]
        target[-1] -= stats.fit_intercept * (point.gradient[-1] / self.total + along)
        return target, 1 + n_read / stats.n_stored
