"""Least squares on targets that share X, before any gets a solve of its own."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from .._algorithms import Settings, Solution
from .._algorithms.least_squares import ByRows
from .._algorithms.least_squares.base import LeastSquares
from .._blocks import OneBlock
from .._matrix import DesignMatrix
from .._matrix.dependence import find_dependences, may_hide_noise
from .._matrix.row_gram import RowGram
from .._matrix.statistics import LARGEST_SQUARE, SMALLEST_SQUARE
from .._problem import Loss, Penalty, Table
from .._problem.structure import Structure
from .._runtime.blas import one_blas_thread
from .monitor import as_history
from .reductions.collinearity import loose_columns
from .reductions.coordinates import Coordinates

# A target's solution; or else a start for its own solve, or nothing.
Result = Solution | np.ndarray | None
_RANGE_OF_TARGETS = 8.0  # about so many roots of their loss


class SharedTargets:
    """``targets`` has a column for each. The matrix is kept from one penalty to the next."""

    def __init__(
        self,
        design: DesignMatrix,
        table: Table,
        targets: np.ndarray,
        loss: Loss,
        settings: Settings,
        row_gram: RowGram | None = None,
    ) -> None:
        self._row_gram = row_gram
        self._data = OneBlock(design.centred(table.centred.centre)), table.centred, loss
        self._table, self._targets, self._settings = table, targets, settings
        self._solvers: dict[type[LeastSquares], LeastSquares] = {}

    def solve(self, penalties: Sequence[Penalty], may_iterate: bool) -> list[Result]:
        """With a penalty for each target. Unless it ``may_iterate``, only a matrix is tried."""
        started, settings, stats = time.perf_counter(), self._settings, self._table.given
        results: list[Result] = [None] * len(penalties)
        groups: dict[Penalty, list[int]] = {}
        for number, penalty in enumerate(penalties):
            groups.setdefault(penalty, []).append(number)
        is_only_use, width = len(groups) == 1 and not self._solvers, stats.n_columns + len(results)
        with one_blas_thread(max(stats.n_rows, width) * width), np.errstate(all="ignore"):
            for penalty, numbers in groups.items():
                structure = Structure(*self._data, penalty, len(results))
                structure.refuse_tiny_columns(stats)
                kind = next(iter(settings.planner(structure, settings, len(groups)))).method
                if not issubclass(kind, LeastSquares) or (kind.is_iterative and not may_iterate):
                    continue
                if (solver := self._solvers.get(kind)) is None:
                    solver = self._solvers[kind] = kind(structure, self._targets, settings)
                    if isinstance(solver, ByRows):
                        solver.gram = self._row_gram
                for block in solver.blocks(numbers):
                    chosen = slice(None) if len(block) == len(results) else np.array(block)
                    found = solver.solve(structure, chosen, is_only_use)
                    if found is None or self._may_fit_noise(structure, found):
                        break
                    own = self._results(found, solver.offsets[chosen], started)
                    for number, result in zip(block, own, strict=True):
                        results[number] = result
        return results

    def _may_fit_noise(self, structure: Structure, found: Solution) -> bool:
        """Whether the solutions may have fitted the rounding of collinear columns."""
        is_suspect = np.inf in found.dual_gap.tolist() or may_hide_noise(structure.stats)
        if not np.count_nonzero(is_suspect):
            return False
        nulls = found.value + np.where(found.decrease < np.inf, found.decrease, 0)
        is_loose = loose_columns(structure, _RANGE_OF_TARGETS * np.nan_to_num(nulls).max() ** 0.5)
        if not (is_loose & is_suspect).any():
            return False
        dependences = find_dependences(structure.designs, structure.stats, np.flatnonzero(is_loose))
        return bool(dependences.is_noisy.any())

    def _results(self, found: Solution, offsets: np.ndarray, started: float) -> Iterator[Result]:
        user = Coordinates(self._table.centred, self._table.bounds, offsets[:, None])
        rounded, n_rows = user.rounded(found, 1.0, self._settings.tol), self._table.given.n_rows
        seconds, n_epochs = time.perf_counter() - started, int(found.n_epochs[0])
        figures = found.value, found.decrease, rounded.dual_gap, offsets
        each = zip(rounded.parameters, *(values.tolist() for values in figures), strict=True)
        for parameters, value, decrease, gap, offset in each:
            null = value + decrease if decrease < np.inf else value
            # A solve of its own refuses, with the reason, a target whose squares leave the floats.
            if (
                gap < np.inf
                and SMALLEST_SQUARE < null + offset * offset < LARGEST_SQUARE / n_rows / 4
            ):
                first = [0, n_rows, 0, null, 1 - (1 - gap) * value / null]
                history = as_history(
                    [first, [n_epochs, (1 + n_epochs) * n_rows, seconds, value, gap]]
                )
                how = n_epochs, found.method, found.step_size
                yield Solution(parameters, value, gap, *how, history=history)
            else:
                yield (
                    parameters if parameters[:-1].any() and np.isfinite(parameters).all() else None
                )
