"""The quadratic subproblem of rows with given curvatures, by a matrix or a Schur complement."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..._blocks import Blocks, Totals
from ..._matrix import Statistics
from ..._matrix.schur import LARGEST_MATRIX, Partition, SchurSystem, gram_parts
from ..._problem import Objective
from ..._problem.corners import Corners
from ..._problem.curvature import Subproblem, subproblem_of
from ..._problem.structure import Structure
from ..linear.schur_subproblem import SchurSubproblem
from ..quadratic_model import LARGEST_EXACT

_FEW_COLUMNS = 256  # their whole matrix is no dearer than an elimination
_SHORT, _REACH = 1e-9, 1e3  # of a coefficient; and times a move, for its origin
_DAMPING = 1e-14  # of the diagonal: the curvatures of an interior point lie very far apart


_known: WeakKeyDictionary[Structure, Partition | None] = WeakKeyDictionary()


def partition_of(structure: Structure) -> Partition | None:
    """The columns to factor and to eliminate; None if no direct solve can take them all."""
    if structure not in _known:  # it may take a pass
        _known[structure] = _partition(structure)
    return _known[structure]


def _partition(structure: Structure) -> Partition | None:
    stats, is_nonsmooth = structure.stats, structure.has_nonsmooth_term[:-1]
    whole = Partition.whole(np.arange(stats.n_columns))
    columns = np.flatnonzero(structure.movable[:-1])
    n_smooth = len(columns) - np.count_nonzero(is_nonsmooth[columns])
    may_eliminate = n_smooth > max(_FEW_COLUMNS, len(columns) - LARGEST_MATRIX)
    # Columns that share no row have at most an entry for each, which spares text the search.
    if may_eliminate and structure.has_short_rows and _beyond_a_matrix(stats) <= stats.n_rows:
        found = Partition.of(structure.designs, stats, columns, is_first=is_nonsmooth, most_whole=0)
        if not len(found.rest) and len(found.eliminated) > len(found.factored):
            return found
    return whole if structure.side <= LARGEST_EXACT else None


def _beyond_a_matrix(stats: Statistics) -> int:
    return int(np.sort(stats.counts)[:-LARGEST_MATRIX].sum())


class WeightedSquares:
    def __init__(self, objective: Objective, rows: Blocks[Corners]) -> None:
        partition = partition_of(objective)
        assert partition is not None
        self._objective, self._rows, self._partition = objective, rows, partition

    def subproblem(
        self, scales: Blocks[np.ndarray], chosen: Blocks[np.ndarray] | None = None
    ) -> "Steps":
        """``scales`` are the shares times the curvatures, of the ``chosen`` rows or of all."""
        objective, partition = self._objective, self._partition
        if not len(partition.eliminated):
            (matrix,) = self._rows.mean(_matrix, scales, chosen)
            return Steps(objective, subproblem_of(objective, matrix, _DAMPING))
        parts = self._rows.mean(_parts, scales, chosen, partition)
        system = SchurSystem(objective.stats, partition, parts, objective.l2_weights, _DAMPING)
        return Steps(objective, SchurSubproblem(objective, system))


class Steps(NamedTuple):
    objective: Objective
    subproblem: Subproblem

    def from_point(self, coef: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The move to the minimum, and the minimum itself.

        Vast curvatures would turn the coefficients' rounding into that of the dual values. So a
        short move is found from small coefficients of the same signs, if the penalty allows.
        """
        objective, origin = self.objective, np.zeros(coef.shape)
        if not objective.penalty.is_smooth:
            target = coef.copy()
            self.subproblem.step(target, gradient, 1.0)
            reach = _REACH * np.abs(target - coef)
            if not reach.max() < np.abs(coef).max():
                return target - coef, target
            origin = np.clip(coef, -reach - _SHORT * abs(coef), reach + _SHORT * abs(coef))
            origin = np.where(objective.penalty.is_held_off_zero(target), coef, origin)
        target, rest = origin.copy(), coef - origin
        self.subproblem.step(target, gradient + objective.l2_weights[:, None] * rest, 1.0)
        return target - origin, target + rest


def _matrix(rows: Corners, scales: np.ndarray, chosen: np.ndarray | None) -> Totals:
    return (rows.design.sandwich(chosen, scales),)


def _parts(
    rows: Corners, scales: np.ndarray, chosen: np.ndarray | None, partition: Partition
) -> Totals:
    design = rows.design if chosen is None else rows.design.copy_rows(chosen)
    return gram_parts(design, partition, scales / design.row_shares())
