"""A data set together with an estimator's loss and class weights, made into problems."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._blocks import Blocks, listed, only
from .._matrix import DesignMatrix, Moments, design_matrix
from .._matrix.row_gram import RowGram
from .._matrix.statistics import LARGEST_SQUARE, SMALLEST_SQUARE, summarise
from .._problem import Loss, Penalty, Problem, Table
from .._problem.block import Block
from .._problem.losses.base import TargetSummary
from .._problem.penalties import Bounds
from .._runtime.memory import require_memory
from .arrays import Floats
from .dataset import Dataset, Part
from .diagnosis import refuse_non_finite
from .frames.encoding import Encoding
from .used_columns import UsedColumns

# The rows of the coefficient matrix that one solve fills.
Outputs = slice | NDArray[np.intp]


class Labelling(NamedTuple):
    """The sorted classes, with the number that each has in the loss, and its weight."""

    classes: NDArray[Any]
    codes: Floats
    factors: Floats | None


@dataclass
class Task:
    """One solve for each target, on one X.

    An output that no target fills keeps zero coefficients and its entry in ``default_intercept``.
    """

    data: Dataset
    targets: Sequence[Outputs]
    total_weight: float
    loss: Loss
    fit_intercept: bool
    default_intercept: Floats
    y_ndim: int = 1
    labelling: Labelling | None = None
    is_standardized: bool = False
    bounds: Bounds | None = None
    is_joint: bool = False  # the l1 term ties the outputs together
    subtasks: Sequence["Task"] = ()  # for each target, if they differ in their rows' weights

    @property
    def model_bytes(self) -> int:
        """Of one model's coefficients and intercepts."""
        return len(self.default_intercept) * (self.data.n_features + 1) * self.data.dtype.itemsize


class Rows(NamedTuple):
    """A block as the kernels read it, with a row of ``targets`` for each solve."""

    number: int
    design: DesignMatrix
    targets: Floats
    weight: float
    offsets: Floats | None
    loss: Loss  # on these rows


class Workspace:
    """A task's X, read and checked once for all targets and penalties.

    Rows of no weight are left out. A published method must draw from all the rows, so
    ``keeps_row_count`` puts a harmless row of no weight in the place of each.

    So are empty columns, if there are many: the problems have only ``columns``, which a fold
    takes from the whole data set. ``task`` covers all of X, as the user's parameters do.
    """

    row_gram: RowGram | None = None  # of the centred columns, once some solve has had to build it

    def __init__(
        self,
        task: Task,
        n_threads: int,
        keeps_row_count: bool = False,
        columns: UsedColumns | None = None,
    ) -> None:
        self.task, n_outputs, width = task, len(task.default_intercept), task.data.n_features
        self._options = n_threads, keeps_row_count
        self.columns = columns or UsedColumns.of(task.data, n_outputs)
        self._read(n_threads, keeps_row_count)
        if self.columns.positions is not None:
            require_memory(task.model_bytes, f"{width:,} columns with {n_outputs:,} output(s)")
            stats = self.table.given
            # The engine may refuse a column too small to square, and names it by its position.
            if stats.mean[stats.mean_square <= SMALLEST_SQUARE].any():
                self.columns = UsedColumns(None, width)
                self._read(n_threads, keeps_row_count)

    def _read(self, n_threads: int, keeps_row_count: bool) -> None:
        task = _on_columns(self.task, self.columns)
        data, labelling = task.data, task.labelling
        factors = 1 if labelling is None or labelling.factors is None else labelling.factors
        shares = {0: 1.0}
        if not data.parts.is_local:
            shares = data.shares((data.totals * factors).sum(axis=1))
        n_threads = n_threads if data.parts.is_local else 1  # Dask runs a task on each core
        self._rows = data.parts.with_shares(shares).map(
            _prepare,
            labelling,
            task.loss,
            task.bounds,
            task.fit_intercept,
            n_threads,
            keeps_row_count,
            self.columns,
        )
        # On Dask these travel with the moments. In memory, a shared solve never needs them.
        every = None if data.parts.is_local or task.subtasks else range(len(task.targets))
        summaries = every and self._rows.defer(listed, _summaries, task.loss, every)
        epsilons = data.header.epsilons
        epsilons = None if epsilons is None else self.columns.take(epsilons)
        (moments,) = self._rows.mean(_moments, task.is_standardized, epsilons, self.columns)
        self._spreads = moments.spreads() if task.is_standardized else None
        if self._spreads is not None and self.encoding is not None:
            # Scaled, a rare level would hardly be penalised.
            self._spreads[~self.columns.take(self.encoding.is_number)] = 1
        local = only(self._rows).design if data.parts.is_local else None
        statistics = summarise(
            moments,
            fit_intercept=task.fit_intercept,
            matrix_class=data.matrix_class,
            dtype=data.dtype,
            n_threads=n_threads,
            is_column_major=local is not None and local.is_column_major,
            unevenness=1.0 if local is None else local.unevenness,
            epsilons=epsilons,
        )
        self.table = Table(*statistics, np.array(list(shares.values())), task.bounds)
        self._summaries: list[list[TargetSummary]] = summaries()[0] if summaries else []

    @property
    def encoding(self) -> Encoding | None:
        return self.task.data.header.encoding

    @property
    def has_a_mean(self) -> NDArray[np.bool_]:
        """For each column of the task. A level has one if any of its rows has weight."""
        return self.columns.put_back(self.table.given.mean[:-1] != 0, False)

    @property
    def spreads(self) -> Floats | None:
        """The scales of a standardized task's columns, unless ``on_columns`` will add them.

        A penalty with scales holds a dozen numbers for each column. Only bounds need that for
        the empty ones too, whose anchors add to the objective.
        """
        if self._spreads is None or self._adds_scales:
            return None
        return self.columns.put_back(self._spreads, 1.0)

    @property
    def _adds_scales(self) -> bool:
        is_narrow = self.columns.positions is not None
        return is_narrow and self.task.is_standardized and self.task.bounds is None

    def on_columns(self, penalty: Penalty) -> Penalty:
        """A penalty on all of X, cut down to the problems' columns."""
        if self.columns.positions is None:
            return penalty
        penalty = penalty.take_columns(self.columns.positions)
        if self._spreads is None or not self._adds_scales:
            return penalty
        return penalty.with_scales(self._spreads)

    def put_back(self, coefs: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Coefficients of shape (..., outputs, columns), for all of X. ``out`` must hold zeros."""
        task, positions = self.task, self.columns.positions
        if out is None:
            if positions is None:
                return coefs
            out = np.zeros((*coefs.shape[:-1], task.data.n_features), coefs.dtype, order="F")
        if positions is None:
            out[...] = coefs
            return out
        if task.bounds is not None:  # an empty column stays at its anchor
            for outputs in task.targets:
                out[..., outputs, :] = task.bounds.anchor
        out[..., positions] = coefs
        return out

    def blocks(self, target: int) -> Blocks[Block]:
        return self._rows.map(_block, target, self.task.total_weight)

    def on(self, data: Dataset) -> "Workspace":
        """For other rows of the same regression."""
        task = replace(self.task, data=data, total_weight=float(data.totals.sum()))
        return Workspace(task, *self._options, self.columns)

    def predictors(self, coef: NDArray[Any]) -> Floats:
        """Of the rows in memory, with no intercept. ``coef`` is the user's, on ``columns``."""
        rows, bounds = only(self._rows), self.task.bounds
        moves = coef if bounds is None else coef - self.columns.take(bounds.anchor)
        predictors = rows.design.matvec(np.append(moves, 0.0)[:, None])
        return predictors if rows.offsets is None else predictors + rows.offsets[:, None]

    def problem(self, target: int) -> Problem:
        if self.task.subtasks:
            return Workspace(self.task.subtasks[target], *self._options, self.columns).problem(0)
        task, blocks = self.task, self.blocks(target)
        summaries = [part[target] for part in self._summaries]
        summaries = summaries or _summaries(only(self._rows), task.loss, [target])
        loss = only(blocks).loss if blocks.is_local else task.loss
        return Problem(blocks, loss, self.table, summaries)

    def least_squares_data(self) -> tuple[DesignMatrix, Table, Floats] | None:
        """X, its table and a column for each target, if those are separate least squares here."""
        if not (self.task.loss.is_quadratic and self._rows.is_local) or self.task.is_joint:
            return None
        rows = only(self._rows)
        return rows.design, self.table, rows.targets.T


def _on_columns(task: Task, columns: UsedColumns) -> Task:
    if columns.positions is None:
        return task
    bounds = None if task.bounds is None else task.bounds.take_columns(columns.positions)
    return replace(task, data=columns.of_data(task.data), bounds=bounds)


def _refuse_non_finite(X: Any, columns: UsedColumns) -> None:
    refuse_non_finite(X, None if columns.positions is None else columns.positions.tolist())


def _prepare(
    part: Part,
    labelling: Labelling | None,
    loss: Loss,
    bounds: Bounds | None,
    fit_intercept: bool,
    n_threads: int,
    keeps_count: bool,
    columns: UsedColumns,
) -> Rows:
    y, weights, subset, offsets = part.y, part.weights, part.rows, part.offsets
    if labelling is not None and part.classes is not None:
        own = labelling.classes.searchsorted(part.classes)
        if labelling.factors is not None:
            by_row = labelling.factors[own][y.astype(np.intp)]
            weights = by_row if weights is None else by_row * weights
        if (labelling.codes[own] != np.arange(len(own))).any():
            y = labelling.codes[own][y.astype(np.intp)]
    if weights is not None and weights.min() == 0:
        if subset is None:
            _refuse_non_finite(part.matrix, columns)
        kept = np.flatnonzero(weights).astype(np.int64)
        if keeps_count:
            kept = np.where(weights > 0, np.arange(len(y), dtype=np.int64), kept[0])
        else:
            weights = weights[kept]
        y, subset = y[kept], kept if subset is None else subset[kept]
        offsets = None if offsets is None else offsets[kept]
    design = design_matrix(
        part.X, weights, fit_intercept=fit_intercept, n_threads=n_threads, subset=subset
    )
    targets = y.reshape(len(y), -1).T
    # Coefficients are measured from the anchor, whose predictors are offsets. Softmax ignores them.
    if bounds is not None and loss.n_outputs == 1 and bounds.anchor.any():
        predictors = design.matvec(np.append(bounds.anchor, 0)[:, None])[:, 0]
        offsets = predictors if offsets is None else predictors + offsets
    if offsets is not None and loss.is_of_residual:
        with np.errstate(over="ignore"):  # the problem refuses such a y
            targets, offsets = targets - offsets, None
    if loss.n_outputs > loss.n_coupled or not loss.is_row_separable:  # one solve reads all of y
        targets = targets.T[None]
    weight = len(y) if weights is None else float(weights.sum())
    return Rows(part.number, design, targets, weight, offsets, loss.on_rows(y, design.weights))


def _moments(
    rows: Rows, needs_variance: bool, epsilons: Floats | None, columns: UsedColumns
) -> tuple[Moments]:
    with np.errstate(over="ignore", invalid="ignore"):
        moments = Moments.of(rows.design, needs_variance, epsilons)
        is_fine = moments.variance + (moments.origin + moments.mean) ** 2 <= LARGEST_SQUARE
    if np.count_nonzero(is_fine) < len(is_fine):
        _refuse_non_finite(rows.design.as_array(), columns)
        raise ValueError(
            f"Column {columns.numbers(is_fine.argmin())} of X has values too large to fit: past "
            "about 1e140 their squares overflow. Rescale it."
        )
    return (moments,)


def _summaries(rows: Rows, loss: Loss, targets: Sequence[int]) -> list[TargetSummary]:
    with np.errstate(over="ignore", invalid="ignore"):  # the problem refuses such a y
        return [
            loss.summarise(rows.design, rows.targets[target]).beside(rows.offsets)
            for target in targets
        ]


def _block(rows: Rows, target: int, total_weight: float) -> Block:
    return Block(
        rows.design,
        rows.targets[target],
        rows.loss,
        rows.number,
        rows.weight / total_weight,
        rows.offsets,
    )
