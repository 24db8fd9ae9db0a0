"""The ``fit`` of the estimators that choose their penalty by cross-validation."""

import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import column_or_1d
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._driver import Settings
from ._base import LinearModel, all_or_nothing
from ._callbacks import Hooks, fit_hooks, with_callbacks
from ._convergence import Shortfall, warn_of
from ._folds import run_in_turns
from ._path import walk_path
from ._progress import ProgressBar, progress_bar
from ._single_fit import SingleFitModel
from ._task import Task
from ._validation import Floats, check_sample_weight, require_target, sum_of_weights

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Table:
    """Validated samples, from which folds are cut."""

    X: Any
    y: NDArray[Any]
    weights: Floats | None

    def take(self, rows: Rows) -> "Table":
        return Table(
            self.X[rows], self.y[rows], None if self.weights is None else self.weights[rows]
        )

    def held_out(self, rows: Rows) -> "Table":
        """Rows to score on, which must have some weight."""
        part = self.take(rows)
        sum_of_weights(part.weights, len(rows), "In a held-out fold, sample_weight")
        return part

    def rows_of(self, arguments: dict[str, Any], rows: Rows) -> dict[str, Any]:
        """The rows of the arguments that have an entry for each sample, and the others whole."""
        return {
            name: np.asarray(value)[rows] if np.shape(value)[:1] == self.y.shape else value
            for name, value in arguments.items()
        }


@dataclass(frozen=True)
class Grid:
    """The cells to try: a path over ``values`` for each variant of the other parameters."""

    values: Floats
    variants: Sequence[dict[str, Any]]


@dataclass
class FoldResult:
    """What one fold found, cell by cell: variant after variant, each from its strongest penalty."""

    cells: list[Any] = field(default_factory=list)
    epochs: list[int] = field(default_factory=list)
    shortfalls: list[Shortfall] = field(default_factory=list)


class CrossValidatedModel(LinearModel):
    """A model that walks a path of penalties on each fold, and then fits the best on all rows."""

    cv: Any

    @abstractmethod
    def _plain_model(self) -> SingleFitModel:
        """An unfitted estimator for one cell."""

    @abstractmethod
    def _grid(self, task: Task, settings: Settings) -> Grid:
        """Check the parameters that define the cells, and list them."""

    @abstractmethod
    def _judge(
        self, held_out: Table, score_params: dict[str, Any]
    ) -> Callable[[SingleFitModel], Any]:
        """A function that returns what is to be kept of a cell, given its fitted model."""

    @abstractmethod
    def _choose(self, task: Task, grid: Grid, folds: list[FoldResult]) -> dict[str, Any] | None:
        """Store the results, and return the parameters for the final fit, if there is to be one."""

    def _adopt(self, final: SingleFitModel) -> None:
        for name in ("coef_", "intercept_", "converged_", "dual_gap_", "step_size_", "history_"):
            setattr(self, name, getattr(final, name))

    def _shared_parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in LinearModel._get_param_names()}

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> Self:
        """Choose the penalty by cross-validation, and fit the model with it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data. Each running fold holds a copy of its rows.
        y : array-like of shape (n_samples,)
            The targets.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the scores on held-out rows.
        **params : dict
            ``groups`` for the splitter. With metadata routing enabled, whatever the splitter or
            the scorer has requested.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with all_or_nothing(self):
            settings = self._settings()
            shortfalls, n_solves = self._fit(X, y, sample_weight, params, settings)
            warn_of(shortfalls, n_solves, type(self).__name__, settings, stacklevel=2)
        return self

    @with_callbacks
    def _fit(
        self, X: Any, y: Any, sample_weight: Any, params: dict[str, Any], settings: Settings
    ) -> tuple[list[Shortfall], int]:
        require_target(self, y)
        labels = column_or_1d(y, warn=True)
        task = self._task(X, labels, sample_weight)
        grid = self._grid(task, settings)
        n_samples = task.X.shape[0]
        table = Table(task.X, labels, check_sample_weight(sample_weight, n_samples))
        split_params, score_params = self._route(table.weights, params)
        splitter = check_cv(self.cv, table.y, classifier=is_classifier(self))
        splits = list(splitter.split(table.X, table.y, **split_params))
        if not splits:
            raise ValueError("cv gave no splits. If it is a generator, it may have been used up.")

        n_cells = len(splits) * len(grid.variants) * len(grid.values)
        with (
            fit_hooks(self, X, y, sample_weight, n_steps=len(splits)) as hooks,
            progress_bar(self.verbose, type(self).__name__, n_cells, "fit") as bar,
        ):
            folds = self._run_folds(table, splits, score_params, grid, settings, hooks, bar)
            shortfalls = [shortfall for fold in folds for shortfall in fold.shortfalls]
            best = self._choose(task, grid, folds)
            if best is not None:
                final = self._plain_model().set_params(**best, verbose=0)
                shortfalls += final._fit(table.X, table.y, table.weights, settings).shortfalls
                self._adopt(final)
        return shortfalls, n_cells + (best is not None)

    def _run_folds(
        self,
        table: Table,
        splits: list[Any],
        score_params: dict[str, Any],
        grid: Grid,
        settings: Settings,
        hooks: Hooks | None,
        bar: ProgressBar | None,
    ) -> list[FoldResult]:
        # Whole folds scale better than the threads inside one fit, so they get the threads first.
        n_threads = self._n_threads()
        n_workers = min(n_threads, len(splits))
        cancelled, hook_lock = threading.Event(), threading.Lock()

        def run(split: Any, result: FoldResult) -> Iterator[None]:
            train, test = (np.arange(len(table.y))[rows] for rows in split)
            judge = self._judge(table.held_out(test), table.rows_of(score_params, test))
            training = table.take(train)
            # The fold is validated afresh, so its classes and balanced weights are its own, as
            # they would be in a separate fit.
            model = self._plain_model()
            task = model._task(training.X, training.y, training.weights)
            workspace = task.prepare(n_threads // n_workers)
            for variant in grid.variants:
                model.set_params(**variant)
                for fit in walk_path(
                    model, workspace, settings, grid.values, lambda *_: cancelled.is_set()
                ):
                    result.cells.append(judge(model))
                    result.epochs.append(fit.n_epochs)
                    result.shortfalls += fit.shortfalls
                    if bar is not None:
                        bar.advance(fit.dual_gap)
                    yield
            if hooks is not None:
                with hook_lock:
                    hooks.step("fold")

        results = [FoldResult() for _ in splits]
        run_in_turns(list(map(run, splits, results)), n_workers, cancelled)
        return results

    def _route(
        self, weights: Floats | None, params: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keyword arguments for the splitter and for the scorer."""
        if get_config()["enable_metadata_routing"]:
            if weights is not None:
                params = {**params, "sample_weight": weights}
            routed = process_routing(self, "fit", **params)
            has_scorer = getattr(self, "scoring", None) is not None
            return dict(routed.splitter.split), dict(routed.scorer.score) if has_scorer else {}
        if unknown := sorted(set(params) - {"groups"}):
            raise ValueError(
                f"{type(self).__name__}.fit takes {unknown} only with metadata routing. Enable it "
                "with sklearn.set_config(enable_metadata_routing=True)."
            )
        return params, self._unrouted_score_params(weights)

    def _unrouted_score_params(self, weights: Any) -> dict[str, Any]:
        return {}

    def get_metadata_routing(self) -> MetadataRouter:
        """Get the routing of metadata to this estimator and to what it holds.

        Returns
        -------
        MetadataRouter
            Sends the metadata of ``fit`` on to the splitter and the scorer, as they request it.
        """
        # check_cv would use up a generator of splits, which requests nothing anyway.
        splitter = self.cv if hasattr(self.cv, "split") else check_cv()
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(
            splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )
