"""Scores a grid by leave-one-out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.single_fit import SingleFitModel
from ..._blocks import only
from ..._engine.reductions.coordinates import Coordinates
from ..._input.arrays import Floats
from ..._input.dataset import Dataset
from ..._input.task import Workspace
from ..._matrix.row_gram import RowGram
from ..._problem import Objective
from ..._reporting.callbacks import Hooks
from ..._reporting.progress import ProgressBar
from ..._runtime.blas import one_blas_thread
from ..cells import Cells
from ..grid import unit_penalty_on
from ..path import PathSegment, fit_path
from ..path_end import PathEnd
from ..scoring import score_predictors
from ..search import Grid, Search
from . import lasso, ridge
from .newton_step import NewtonStep, span_of_rows
from .tally import Tally

# Of the leave-one-out loss: with more in doubt, rows are refitted until the second share is left.
_DOUBTFUL, _SETTLED = 0.02, 0.005
_MOST_REFITS, _MOST_ENTRIES_REFITTED = 300, 2e9  # the latter for each output and epoch


@dataclass(frozen=True)
class LeaveOneOut(Search):
    score_params: dict[str, Any]

    def __post_init__(self) -> None:
        if not self.task.data.parts.is_local or self.task.is_joint:
            raise ValueError(
                "Leave-one-out does not run on Dask, or with joint_outputs. Pass a number of folds "
                "as cv."
            )
        if self.task.loss.has_corner or not self.task.loss.is_row_separable:
            raise ValueError(
                f"cv='loo' does not take the {self.task.loss.name} loss, since it needs each row's "
                "own curvature. Pass a number of folds as cv, or LeaveOneOut()."
            )
        if _rows_with_weight(self.task.data) == 1:
            raise ValueError("Leave-one-out needs at least 2 rows with weight, but X has 1 sample.")

    @property
    def n_paths(self) -> int:
        return 1

    def on(self, data: Dataset) -> "LeaveOneOut":
        task, threads = self.estimator._plain_model()._task(data), self.estimator._n_threads()
        return replace(self, workspace=Workspace(task, threads, columns=self.workspace.columns))

    def run(
        self,
        grid: Grid,
        keeps_models: bool = False,
        hooks: Hooks | None = None,
        bar: ProgressBar | None = None,
    ) -> Cells:
        estimator, cells = self.estimator, self._cells(1, grid, keeps_models)
        model, workspace = estimator._plain_model(), self.workspace
        task = model._task(workspace.task.data)
        means, scores = [], []
        for number, values in enumerate(grid.values):
            path = _Path(self, model.set_params(**grid.variants[number]), workspace, values)
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                tally = path.tally(cells, (0, number, grid.places))
            means.append(tally.means())
            cells.predictors = tally.predictors
            scores.append(self._scored(model, tally) if estimator._has_scorer else means[-1])
            if bar is not None:
                bar.advance(float(cells.dual_gaps[0, number].max()), len(values))
        if hooks is not None:
            hooks.step("fold")
        order = np.argsort(grid.places)
        by_target = np.stack(scores, axis=1)[:, :, order]
        cells.scores, cells.by_target = by_target.mean(axis=3), np.moveaxis(by_target, 3, 0)
        cells.deviances = np.full(cells.scores.shape, np.nan)
        if task.labelling is None:
            each = np.stack(means, axis=1).mean(axis=3)[:, :, order]
            cells.deviances = -(each.mean(axis=0, keepdims=True) if estimator._has_scorer else each)
        return cells

    def _scored(self, model: SingleFitModel, tally: Tally) -> Floats:
        """A scorer sees all the rows at once, so there is one fold."""
        data, rows, scorer = self.task.data, tally.rows, self.estimator._fold_scorer()
        assert tally.predictors is not None
        params = {
            name: np.asarray(value)[rows] if np.shape(value)[:1] == (data.n_rows,) else value
            for name, value in self.score_params.items()
        }
        y, is_each = data.columns()["y"][rows], self.estimator._chooses_by_target(self.task)
        by_value = tally.predictors.swapaxes(0, 1)
        return np.array(
            [[score_predictors(scorer, model, z, y, params, is_each) for z in by_value]]
        )


class _Path:
    """One variant's values."""

    def __init__(
        self, search: LeaveOneOut, model: SingleFitModel, workspace: Workspace, values: Floats
    ) -> None:
        self._search, self._model, self._workspace, self._values = search, model, workspace, values
        self._unit, task = unit_penalty_on(workspace, model), workspace.task
        self._n_rows = n = _rows_with_weight(task.data)
        # Beside the mean of all the rows, this gives the others the penalty that they would have.
        lighter = replace(task, total_weight=task.total_weight * (n - 1) / n)
        model._set_strength(1.0)
        unit = model._finite_strengths(lighter)[0] if task.targets else 1.0
        self._strengths = unit * (n - 1) / n * values**model._strength_power

    def _new_tally(self, refitted: dict[int, np.ndarray]) -> Tally:
        return Tally(self._search.estimator, self._workspace.task, len(self._values), refitted)

    def tally(self, cells: Cells, at: tuple[int, int, np.ndarray]) -> Tally:
        workspace, tally = self._workspace, self._new_tally({})
        if not workspace.task.targets:  # a constant label
            shape = self._n_rows, len(self._values), len(workspace.task.default_intercept)
            constant = np.zeros(shape) + workspace.task.default_intercept
            tally.add(slice(0, shape[0]), slice(None), slice(None), constant)
            return tally
        if (shared := workspace.least_squares_data()) and self._strengths.all():
            structure = Objective(workspace.problem(0).centred(), self._unit)
            if ridge.supports(structure):
                gram = workspace.row_gram or RowGram(structure.designs, structure.stats)
                ridge.report_residuals(structure, shared[2], self._strengths, gram, tally.add)
                workspace.row_gram = gram if gram.is_built else None
                if self._search.estimator._may_widen():
                    (last,) = fit_path(
                        self._model, workspace, self._search.settings, self._values[-1:]
                    )
                    cells.ends[at[1]] = PathEnd.of(workspace, last)
                return tally
        self._fit(cells, at)
        with one_blas_thread():
            self._add_steps(tally)
            means = np.nan_to_num(tally.means().mean(axis=(0, 2)), nan=-np.inf)
            doubts = self._doubts(int(means.argmax()), means.max())
            if doubts.sum() > _DOUBTFUL:
                self._add_steps(tally := self._new_tally(self._refit(doubts, tally.rows, cells)))
        return tally

    def _fit(self, cells: Cells, at: tuple[int, int, np.ndarray]) -> None:
        workspace, search, done = self._workspace, self._search, 0
        values = self._model._parameter_for(self._strengths, workspace.task)
        segments = list(fit_path(self._model, workspace, search.settings, values))
        for fits in segments:
            cells.record((*at[:2], at[2][done : done + len(fits.values)]), fits)
            cells.shortfalls += fits.shortfalls
            done += len(fits.values)
        self._parameters = _parameters(segments)
        self._n_epochs = sum(int(np.maximum(fits.n_epochs, 1).sum()) for fits in segments)
        for place, own in zip(at[2], self._parameters, strict=True) if cells.coefs.size else ():
            cell, width = (*at[:2], place), workspace.task.data.n_features
            workspace.put_back(own[:, :-1], out=cells.coefs[cell][:, :width])
            cells.intercepts[cell] = own[:, -1]
        if search.estimator._may_widen():
            cells.ends[at[1]] = PathEnd.of(workspace, segments[-1])

    def _posed(self, target: int) -> tuple[Objective, np.ndarray]:
        """At a strength of one; and the path in its coordinates, as (values, lines, outputs)."""
        problem = self._workspace.problem(target).centred()
        user = Coordinates(problem.stats, problem.bounds, problem.offset)
        own = self._parameters[:, self._workspace.task.targets[target]].transpose(0, 2, 1)
        return Objective(problem, self._unit), user.from_user(own)

    def _at(self, objective: Objective, value: int) -> Objective:
        return Objective(objective.problem, self._unit.times(self._strengths[value]))

    def _add_steps(self, tally: Tally) -> None:
        """A saturated row keeps its result from the last value at which it was not."""
        every = slice(0, self._n_rows)
        for target in range(len(self._workspace.task.targets)):
            (objective, coefs), own = self._posed(target), slice(target, target + 1)
            block = only(objective.problem.blocks)
            last = block.evaluate(objective.problem.null_coef()).predictors
            y = block.y[:, None] * objective.loss.is_of_residual
            if lasso.supports(objective):
                for rows, found in lasso.residuals(
                    objective, np.ascontiguousarray(coefs[:, :, 0].T)
                ):
                    tally.add(rows, slice(None), own, _filled(found, (last - y)[rows])[:, :, None])
                continue
            span = span_of_rows(objective) if self._strengths.all() else None
            for value, coef in enumerate(coefs):
                found = NewtonStep(self._at(objective, value), coef, span).predictors()
                last = np.where(np.isnan(found), last, found)
                tally.add(every, slice(value, value + 1), own, (last - y)[:, None])

    def _doubts(self, value: int, score: float) -> np.ndarray:
        """Each row's share of the leave-one-out loss that rests on a doubtful part of its step."""
        doubts = np.zeros(self._n_rows)
        for target in range(n_targets := len(self._workspace.task.targets)):
            objective, coefs = self._posed(target)
            if n_targets == 1 and self._workspace.task.labelling is None:
                loss = objective.problem.evaluate(coefs[value]).loss
                if -score / 2 - loss < _DOUBTFUL * loss:  # all the steps together add less
                    break
            span = span_of_rows(objective) if self._strengths.all() else None
            doubts += (
                NewtonStep(self._at(objective, value), coefs[value], span).doubts() / n_targets
            )
        return doubts

    def _refit(self, doubts: np.ndarray, rows: np.ndarray, cells: Cells) -> dict[int, np.ndarray]:
        search, task, order = self._search, self._workspace.task, np.argsort(-doubts)
        problem, part = self._workspace.problem(0), only(task.data.parts)
        left = doubts.sum() - np.append(0, doubts[order].cumsum())
        work = problem.stats.n_stored * len(task.default_intercept) * self._n_epochs
        most = min(_MOST_REFITS, _MOST_ENTRIES_REFITTED // max(work, 1))
        count = int(min((left <= _SETTLED).argmax(), most))
        if left[count] > _DOUBTFUL:
            cells.cautions.append(
                f"cv='loo' approximates leave-one-out, and {doubts.sum():.0%} of the loss at the "
                "best penalty rests on rows for which that is doubtful: too many to refit. Pass a "
                "number of folds as cv."
            )
            return {}
        refitted, model = {}, self._model
        for row in order[:count].tolist():
            others = task.data.take(np.delete(rows, row))
            if others.totals.size < task.data.totals.size:  # the last row of its class
                continue
            if (
                task.labelling is None
                and task.loss.link.limits
                and np.ptp(only(others.parts).y) == 0
            ):
                continue
            workspace = Workspace(model._task(others), 1, columns=search.workspace.columns)
            own = _parameters(list(fit_path(model, workspace, search.settings, self._values)))
            x = only(problem.designs).dense_rows(np.array([row]))[0, : own.shape[2]]
            offset = 0 if part.offsets is None else part.offsets[rows[row]]
            refitted[row] = own @ x + offset - part.y[rows[row]] * task.loss.is_of_residual
        return refitted


def _rows_with_weight(data: Dataset) -> int:
    weights = only(data.parts).weights
    return data.n_rows if weights is None else int(np.count_nonzero(weights))


def _parameters(segments: list[PathSegment]) -> np.ndarray:
    """(values, outputs, columns), with the intercept last."""
    return np.concatenate([np.dstack([own.coefs, own.intercepts]) for own in segments], dtype=float)


def _filled(found: np.ndarray, first: np.ndarray) -> np.ndarray:
    """With the entry to its left, or else ``first``, in place of each NaN."""
    for row in np.flatnonzero(np.isnan(found @ np.ones(found.shape[1]))):
        own = np.append(first[row], found[row])
        found[row] = own[np.maximum.accumulate(np.arange(len(own)) * ~np.isnan(own))][1:]
    return found
