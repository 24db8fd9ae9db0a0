"""The fits of a cross-validated estimator on its folds."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.single_fit import SingleFitModel
from .._engine import Settings
from .._input.arrays import Floats
from .._input.dataset import Dataset
from .._input.task import Task, Workspace
from .._reporting.callbacks import Hooks
from .._reporting.convergence import Shortfall
from .._reporting.progress import ProgressBar
from .cells import Cells
from .folds import Fold
from .path import PathSegment, fit_path
from .path_end import PathEnd
from .scheduling import run_in_turns

# The fold, the variant, and the positions of some values.
Place = tuple[int, int, NDArray[np.intp]]
# Scores some fits of a model into their cells. It yields often, so that it can be cancelled.
Judge = Callable[[SingleFitModel, PathSegment, Place], Iterator[None]]


@dataclass(frozen=True)
class Grid:
    """The cells to try: for each variant of the other parameters, a path over a row of values.

    A path runs from its strongest penalty. ``places`` gives each value's position in the results.
    """

    values: Floats
    variants: Sequence[dict[str, Any]]
    places: NDArray[np.intp]


@dataclass(frozen=True)
class Search(ABC):
    """A way to score a grid, for the cross-validated ``estimator``."""

    estimator: Any
    workspace: Workspace  # of all the rows
    settings: Settings

    @property
    def task(self) -> Task:
        return self.workspace.task

    @property
    @abstractmethod
    def n_paths(self) -> int:
        """For each variant."""

    @abstractmethod
    def on(self, data: Dataset) -> "Search":
        """For another target on the same rows."""

    def on_last_fold(self) -> "Search":
        """The least that gives the same ``ends``."""
        return self

    @abstractmethod
    def run(
        self,
        grid: Grid,
        keeps_models: bool = False,
        hooks: Hooks | None = None,
        bar: ProgressBar | None = None,
    ) -> Cells: ...

    def _cells(self, n_folds: int, grid: Grid, keeps_models: bool) -> Cells:
        task = self.task
        shape = len(task.default_intercept), task.data.n_features + task.fit_intercept
        model_shape = shape if keeps_models else (0, 0)
        cells = Cells((n_folds, *grid.values.shape), model_shape, task.data.dtype)
        if self.estimator._chooses_by_target(task):
            cells.by_target = np.full((len(task.targets), *cells.scores.shape), np.nan)
        return cells


@dataclass(frozen=True)
class FoldSearch(Search):
    """``folds`` are those of the ``n_folds`` that can be fitted."""

    folds: list[Fold]
    n_folds: int

    @property
    def n_paths(self) -> int:
        return len(self.folds)

    def on(self, data: Dataset) -> "FoldSearch":
        columns = data.columns()
        return replace(self, folds=[replace(f, whole=data, columns=columns) for f in self.folds])

    def on_last_fold(self) -> "FoldSearch":
        return replace(self, folds=self.folds[-1:])

    def run(
        self,
        grid: Grid,
        keeps_models: bool = False,
        hooks: Hooks | None = None,
        bar: ProgressBar | None = None,
    ) -> Cells:
        # Whole folds scale better than the threads inside one fit, so they get the threads first.
        # On Dask, one fold's blocks keep the workers busy.
        estimator, folds, settings = self.estimator, self.folds, self.settings
        n_threads, cells = estimator._n_threads(), self._cells(self.n_folds, grid, keeps_models)
        n_workers = min(n_threads, len(folds)) if folds[0].whole.parts.is_local else 1
        cancelled, hook_lock = threading.Event(), threading.Lock()

        def fit_fold(fold: Fold, shortfalls: list[Shortfall]) -> Iterator[None]:
            fold = fold.with_own_fills()
            held_out = fold.held_out()
            # The fold's classes and balanced weights are its own, as in a separate fit.
            model = estimator._plain_model()
            model.n_features_in_ = fold.whole.n_features
            task = model._task(fold.training())
            workspace = Workspace(
                task, n_threads // n_workers, not settings.is_automatic, self.workspace.columns
            )
            judge = estimator._judge(held_out, workspace, cells)
            for number, values in enumerate(grid.values):
                model.set_params(**grid.variants[number])
                left = grid.places
                for fits in fit_path(model, workspace, settings, values, cancelled.is_set):
                    yield
                    places, left = left[: len(fits.values)], left[len(fits.values) :]
                    at = fold.number, number, places
                    cells.record(at, fits)
                    shortfalls += fits.shortfalls
                    yield from judge(model, fits, at)
                    if bar is not None:
                        bar.advance(fits.dual_gaps[-1], len(fits.values))
                    if not len(left) and fold.number == folds[-1].number and estimator._may_widen():
                        cells.ends[number] = PathEnd.of(workspace, fits)
                if cancelled.is_set():
                    return

        def run(fold: Fold, shortfalls: list[Shortfall]) -> Iterator[None]:
            with fold.named_in_errors():
                yield from fit_fold(fold, shortfalls)
            if hooks is not None and not cancelled.is_set():
                with hook_lock:
                    hooks.step("fold")

        by_fold: list[list[Shortfall]] = [[] for _ in folds]
        run_in_turns(list(map(run, folds, by_fold)), n_workers, cancelled)
        cells.shortfalls = [shortfall for shortfalls in by_fold for shortfall in shortfalls]
        return cells


@dataclass(frozen=True)
class LabelSearch(Search):
    """Each of many labels in turn. A cell's score is the mean of theirs."""

    each: Search
    datasets: Callable[[], Iterator[Dataset]]
    n_labels: int

    @property
    def n_paths(self) -> int:
        return self.n_labels * self.each.n_paths

    def on(self, data: Dataset) -> Search:
        return self.each.on(data)

    def run(
        self,
        grid: Grid,
        keeps_models: bool = False,
        hooks: Hooks | None = None,
        bar: ProgressBar | None = None,
    ) -> Cells:
        whole, scores = self._cells(1, grid, False), []
        for data in self.datasets():
            own = self.on(data).run(grid, False, hooks, bar)
            scores.append(own.scores)
            whole.n_epochs = np.maximum(whole.n_epochs, own.n_epochs)
            whole.shortfalls += own.shortfalls
            whole.cautions = whole.cautions or own.cautions
        # A fold in which a label does not occur may not define its score.
        whole.by_target = np.array(scores)
        whole.scores = np.ma.masked_array(scores, np.isnan(scores)).mean(axis=0).filled(np.nan)
        return whole
